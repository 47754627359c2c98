"""The spectra of some grains and of their surroundings, and the classes that models give them.

The surroundings are merged by Ward's cost up to fixed thresholds. That needs no search and nothing
from afar, so a tile of another image gets the same ones as the image that was learnt from.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from sph_app.engine.classification.models import CHANNELS, UNSMOOTHED, Scale, Scorer, decide
from sph_app.engine.grains.ward import Regions, fit_threshold
from sph_app.engine.kernels.compiled import kernel
from sph_app.engine.kernels.edges import contract
from sph_app.engine.kernels.parallel import map_chunks
from sph_app.engine.preprocessing.preprocessing import Preprocessing
from sph_app.engine.progress import Progress

MOST_STEPS = 9
_OWN_SHARE = 0.3  # of a superpixel's spectrum in a smoothing step; the rest is from those around
_SAMPLE_RUNS, _RUN = 3, 1200  # regions with consecutive ids, which lie together


class Scales:
    """Levels count from the grains' up."""

    def __init__(
        self,
        grains: Regions,
        depth: int,
        level: int,
        wanted: Collection[Scale],
        thresholds: Sequence[float] | None,
        progress: Progress,
    ) -> None:
        """Overwrites ``grains``, which are of that level. Without ``thresholds``, fits them."""
        self.thresholds, self.parents = list(thresholds or ()), list[np.ndarray]()
        self.spectra: dict[Scale, np.ndarray] = {}
        self.counts, regions = [len(grains.sizes)], grains
        borders, levels = np.ones(len(grains.edges), np.float32), []
        for above in range(max(wanted)[0] + 1):
            if above:
                if thresholds is None:
                    self.thresholds.append(fit_threshold(_sample(regions), level + above, progress))
                parent, count = regions.merge(level + above, self.thresholds[above - 1])
                edges = regions.edges
                edges, renumbered = contract(edges, parent) if len(edges) else (edges, edges[:, 0])
                borders = np.bincount(renumbered, borders)[: len(edges)].astype(np.float32)
                regions = Regions(regions.means[:count], regions.sizes[:count], edges)
                self.parents.append(parent)
                self.counts.append(count)
            progress.update(0.7 * (1 - 0.5 ** (above + 1)))
            levels.append((regions.means[:, :depth].copy(), regions.edges, borders))

        def smooth(above: int, _: int) -> None:
            smoothed, edges, borders = levels[above]
            most = max((steps for at, steps in wanted if at == above), default=-1)
            is_weighed = level + above > 0 and most > 0  # a pixel's differences are mostly noise
            pulls = _pulls(smoothed, edges, borders) if is_weighed else borders
            for steps in range(most + 1):
                progress.check()
                smoothed = _smooth(smoothed, edges, pulls) if steps else smoothed
                if (above, steps) in wanted:
                    self.spectra[above, steps] = smoothed

        map_chunks(smooth, len(levels), 1, progress.part(0.7, 1))

    def at(self, scale: Scale, ids: np.ndarray, level: int = 0) -> np.ndarray:
        """Of some members of a level that is no coarser."""
        return self.spectra[scale].take(self._ancestors(ids, level, scale[0]), axis=0)

    def classify(
        self, models: Sequence[Scorer], numbers: np.ndarray, progress: Progress
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each grain's class and confidence. Each level adds to the scores of its parents."""
        top, above, counts = max(each.level for each in models), None, self.counts
        classes, confidence = np.empty(counts[0], np.uint16), np.empty(counts[0], np.uint8)
        for level in range(top, -1, -1):
            scores = np.empty((counts[level] if level else 0, len(numbers)), np.float32)

            def score(
                start: int,
                stop: int,
                level: int = level,
                above: np.ndarray | None = above,
                scores: np.ndarray = scores,
            ) -> None:
                ids = np.arange(start, stop)
                total = np.zeros((len(ids), len(numbers)), np.float32)
                if above is not None:
                    total += above.take(self._ancestors(ids, level, level + 1), axis=0)
                for each in (each for each in models if each.level == level):
                    total += each.scores([self.at(scale, ids, level) for scale in each.scales])
                if level:
                    scores[start:stop] = total
                else:
                    classes[start:stop], confidence[start:stop] = decide(total, numbers)

            part = progress.part(0.5 ** (level + 1) * (level < top), 0.5**level)
            map_chunks(score, counts[level], 8192, part)
            above = scores
        return classes, confidence

    def _ancestors(self, ids: np.ndarray, level: int, above: int) -> np.ndarray:
        for parent in self.parents[level:above]:
            ids = parent[ids]
        return ids


def pixel_scales(
    fitted: Preprocessing, wanted: Collection[Scale], read: Callable[[Preprocessing], np.ndarray]
) -> dict[Scale, np.ndarray]:
    """Those that come before the grains. ``read`` gives the pixels' spectra by a preprocessing."""
    if CHANNELS not in wanted:
        return {UNSMOOTHED: read(replace(fitted, edge=0.0))} if UNSMOOTHED in wanted else {}
    found = {CHANNELS: read(replace(fitted, edge=0.0, axes=None))}
    return found | (
        {UNSMOOTHED: fitted.components(found[CHANNELS])} if UNSMOOTHED in wanted else {}
    )


def _sample(regions: Regions) -> Regions:
    count = len(regions.sizes)
    if count <= _SAMPLE_RUNS * _RUN:
        return regions
    starts = (np.arange(_SAMPLE_RUNS) + 0.5) * count // _SAMPLE_RUNS - _RUN // 2
    ids = (starts.astype(int)[:, None] + np.arange(_RUN)).ravel()
    place = np.full(count, -1, np.int32)
    place[ids] = np.arange(len(ids))
    edges = place[regions.edges[place[regions.edges[:, 0]] >= 0]]
    return Regions(regions.means[ids], regions.sizes[ids], edges[edges[:, 1] >= 0])


@kernel
def _pulls(spectra: np.ndarray, edges: np.ndarray, borders: np.ndarray) -> np.ndarray:
    """The shared border over the squared difference, so that smoothing stays within a field."""
    pulls = np.empty(len(edges), np.float32)
    for edge in range(len(edges)):
        square = size = np.float32(0)
        for c in range(spectra.shape[1]):
            first, second = spectra[edges[edge, 0], c], spectra[edges[edge, 1], c]
            square += (first - second) ** 2
            size += first**2
        pulls[edge] = borders[edge] / (square + 1e-8 * size + 1e-20)
    return pulls


@kernel
def _smooth(spectra: np.ndarray, edges: np.ndarray, borders: np.ndarray) -> np.ndarray:
    result, lengths = np.zeros_like(spectra), np.zeros(len(spectra), np.float32)
    for edge in range(len(edges)):
        first, second, length = edges[edge, 0], edges[edge, 1], borders[edge]
        lengths[first] += length
        lengths[second] += length
        for c in range(spectra.shape[1]):
            step = length * (spectra[second, c] - spectra[first, c])
            result[first, c] += step
            result[second, c] -= step
    for row in range(len(spectra)):
        share = np.float32(1 - _OWN_SHARE) / lengths[row] if lengths[row] else np.float32(0)
        for c in range(spectra.shape[1]):
            result[row, c] = spectra[row, c] + share * result[row, c]
    return result
