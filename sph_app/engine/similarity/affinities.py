"""Affinities on a partition, computed for the rows that are needed."""

import numpy as np

from sph_app.engine.errors import AnalysisError
from sph_app.engine.kernels.compiled import kernel
from sph_app.engine.kernels.parallel import map_chunks
from sph_app.engine.kernels.probabilities import conditional
from sph_app.engine.kernels.rows import Matrix, Rows, stack, transpose
from sph_app.engine.memory import require_free
from sph_app.engine.progress import Progress
from sph_app.engine.similarity.landmarks import Pieces, landmark_roots, nearest_by_roots
from sph_app.engine.similarity.most_alike import most_similar, perplexity
from sph_app.engine.similarity.partition import Partition
from sph_app.engine.similarity.pixel_links import one_way_pixel_rows, two_way_pixel_rows

METHODS = ("tsne", "umap")
_WHOLE_COUNT, _WHOLE_PIXELS = 10_000, 100_000  # up to either, a whole level takes a second or two
_KEPT_ROWS = 50_000
_MOST_BY_LANDMARKS = 90  # neighbours, as of pixels; these have no noise that more would even out
_ANSWERS_PER_ROW, _LEAST_ANSWERS = 2, 2500  # keeps what γ adds within 15% of the definition


class Affinities:
    """A small partition is computed whole. Of a large one, only the rows asked for are.

    A slice needs only its own rows, but ``reach`` needs the answer p(i|j) to each p(j|i). On a
    large partition it computes that for the strongest j, where the two differ most, and takes
    p(j|i) for the rest. Pixels see one-way neighbours there.
    """

    def __init__(self, partition: Partition) -> None:
        self.partition, self.count = partition, partition.count
        self._is_grains = partition.count == len(partition.labels)
        self._is_small = partition.count <= _WHOLE_COUNT or len(partition.labels) <= _WHOLE_PIXELS
        self._whole: Rows | None = None
        self._recent: tuple[np.ndarray, Rows] | None = None  # previewing γ, then refining

    def matrix(self, method: str, progress: Progress) -> Matrix:
        rows = self.among(np.arange(self.count), method, progress)
        return rows.matrix(self.count)

    def among(self, ids: np.ndarray, method: str, progress: Progress) -> Rows:
        """The symmetric affinities' rows and columns for some ascending ids."""
        if method not in METHODS:
            raise AnalysisError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
        rows = self._conditional(ids, method, progress.part(0, 0.85))
        if len(ids) < self.count:
            place = np.full(self.count, len(ids), np.uint32)
            place[ids] = np.arange(len(ids))
            rows = rows._replace(columns=place[rows.columns])
            rows = rows.keep(rows.columns < len(ids))
        return symmetrise(rows, method, progress.part(0.85, 1))

    def reach(self, ids: np.ndarray, progress: Progress) -> np.ndarray:
        """For every superpixel j, the largest t-SNE affinity p(i, j) over i in ``ids``."""
        count = self.count
        if self._is_small:
            rows = self.among(np.arange(count), "tsne", progress).take(ids, progress)
            return _column_maxima(rows, count)
        largest = _column_maxima(self._conditional(ids, "tsne", progress.part(0, 0.3)), count)
        largest[ids] = 0
        answering = np.argsort(-largest, kind="stable")[: np.count_nonzero(largest)]
        known = np.union1d(ids, answering[: max(_ANSWERS_PER_ROW * len(ids), _LEAST_ANSWERS)])
        rows = self.among(known, "tsne", progress.part(0.3, 1))
        largest[known] = _column_maxima(
            rows.take(np.searchsorted(known, ids), progress), len(known)
        )
        return largest

    def _conditional(self, ids: np.ndarray, method: str, progress: Progress) -> Rows:
        distances = self._distances(ids, progress.part(0, 0.9))
        target = np.inf if self._is_grains else perplexity(self.count)
        values = np.empty_like(distances.values)

        def calibrate(start: int, stop: int) -> None:
            entries = slice(distances.starts[start], distances.starts[stop])
            values[entries] = conditional(distances.part(start, stop), method, target).values

        map_chunks(calibrate, len(ids), 2048, progress.part(0.9, 1))
        return distances._replace(values=values)

    def _distances(self, ids: np.ndarray, progress: Progress) -> Rows:
        count = self.count
        if not self._is_small and len(ids) < count:
            return self._some_distances(ids, progress)
        whole = self._whole
        if whole is None:
            self._require_room(count)
            if self._is_grains:
                whole = two_way_pixel_rows(self.partition, progress)
            else:
                whole = most_similar(self.partition, np.arange(count), progress)
            self._whole = whole if self._is_small or count <= _KEPT_ROWS else None
        return whole if len(ids) == count else whole.take(ids, progress)

    def _some_distances(self, ids: np.ndarray, progress: Progress) -> Rows:
        self._require_room(len(ids))
        recent = self._recent
        known, parts = (recent[0], [recent[1]]) if recent else (ids[:0], [])
        if len(missing := np.setdiff1d(ids, known)):
            find = one_way_pixel_rows if self._is_grains else most_similar
            parts.append(find(self.partition, missing, progress))
        held = np.concatenate([known, missing])
        order = np.argsort(held)
        rows = stack(parts, progress).take(order[np.searchsorted(held[order], ids)], progress)
        self._recent = (ids, rows) if len(ids) <= _KEPT_ROWS else None
        return rows

    def bytes_for(self, rows: int) -> int:
        """The peak memory of embedding so many."""
        return layout_bytes(
            rows, self.partition.settings.k if self._is_grains else None, self.count
        )

    def _require_room(self, rows: int) -> None:
        require_free(
            self.bytes_for(rows),
            f"embedding {rows:,} superpixels",
            "start from a coarser level and refine a part of it",
        )


class LandmarkAffinities(Affinities):
    """Of points that are given by their pieces, and are no partition."""

    def __init__(self, pieces: Pieces, progress: Progress) -> None:
        self.count, self._is_grains, self._is_small = len(pieces), False, True
        self._roots, self._whole = landmark_roots(pieces, progress), None

    def _distances(self, ids: np.ndarray, progress: Progress) -> Rows:
        if self._whole is None:
            wanted = min(int(3 * perplexity(self.count)), _MOST_BY_LANDMARKS)
            self._whole = nearest_by_roots(self._roots, np.arange(self.count), wanted, progress)
        return self._whole if len(ids) == self.count else self._whole.take(ids, progress)


def layout_bytes(rows: int, k: int | None, count: int) -> int:
    """For some rows of a level of ``count``; ``k`` is given where the level is a graph's nodes."""
    return int(36 * rows * (1.4 * k if k else 3 * perplexity(count)))


def _column_maxima(rows: Rows, count: int) -> np.ndarray:
    largest = np.zeros(count, np.float32)
    np.maximum.at(largest, rows.columns, rows.values)
    return largest


def symmetrise(rows: Rows, method: str, progress: Progress) -> Rows:
    """(p + pᵀ)/2 for t-SNE, and p + pᵀ − p∘pᵀ for UMAP."""
    mirrored = transpose(rows, rows.size, progress.part(0, 0.5))

    def combine(start: int, stop: int) -> Rows:
        slots = np.zeros(rows.size, np.uint32)
        parts = (*rows.part(start, stop), *mirrored.part(start, stop))
        return Rows(*_combine(*parts, method == "umap", slots))

    parts = map_chunks(combine, rows.size, 8192, progress.part(0.5, 1))
    return stack(parts, progress)


@kernel
def _combine(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    other_starts: np.ndarray,
    other_columns: np.ndarray,
    other_values: np.ndarray,
    fuzzy_union: bool,
    slots: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    room = len(columns) + len(other_columns)
    united, sums = np.empty(room, np.uint32), np.empty(room, np.float32)
    new_starts, count = np.zeros(len(starts), np.int64), 0
    share = np.float32(1 if fuzzy_union else 0.5)
    for row in range(len(starts) - 1):
        for entry in range(starts[row], starts[row + 1]):
            united[count], sums[count] = columns[entry], share * values[entry]
            count += 1
            slots[columns[entry]] = count
        for entry in range(other_starts[row], other_starts[row + 1]):
            slot, value = slots[other_columns[entry]], share * other_values[entry]
            if slot <= new_starts[row]:
                united[count], sums[count] = other_columns[entry], value
                count += 1
            else:
                low, high = min(sums[slot - 1], value), max(sums[slot - 1], value)
                sums[slot - 1] = low + high - (low * high if fuzzy_union else np.float32(0))
        new_starts[row + 1] = count
    return new_starts, united[:count], sums[:count]
