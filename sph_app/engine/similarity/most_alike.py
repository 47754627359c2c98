"""Each superpixel's most similar superpixels, anywhere in the image, with their distances δ."""

from collections.abc import Callable

import numpy as np

from sph_app.engine.kernels.compiled import kernel
from sph_app.engine.kernels.parallel import map_chunks
from sph_app.engine.kernels.rows import Rows, keep_smallest, stack, starts_of, transpose
from sph_app.engine.kernels.simd import LANES, load, splat, store
from sph_app.engine.manifold.walks import Groups, Walker
from sph_app.engine.progress import Progress
from sph_app.engine.similarity.geodesic import sample
from sph_app.engine.similarity.partition import Partition

_COMPARE_ALL = 2500  # up to this count, every pair is compared
_CANDIDATES_PER_NEIGHBOR = 2.0  # with the next, keeps about 0.93 of the all-pairs probability
_LEAST_CANDIDATES = 400
_HUGE_LEVEL = 200_000  # its short walks visit hardly more than the least number anyway
_NEAR_IN_ORDER = 8  # candidates on each side in walking order, for walks that visit few others
# A superpixel's walks. The work of comparing grows with walks × count, and the noise in BC with
# count / walks; dividing by the count's root lets both grow alike. 1,400 walks at 5,000.
_WALKS_BY_ROOT = 100_000
_MOST_WALKS = 10_000  # BC hardly moves beyond this
_LEVEL_WALKS = 33e6  # for a whole level at most: a few seconds on two cores
_ROW_BY_ROOT, _LEAST_ROW = 2 * _WALKS_BY_ROOT, 256  # entries that a row of T is thinned to
SIZE_POWER = 0.25  # large superpixels are visited for their size alone, so √T is divided by this
_BATCH = 6000  # rows whose features are held at a time


def perplexity(count: int) -> float:
    """The paper's u for a level of so many superpixels."""
    return max(10.0, min(count / 100, 100.0))


def walker_for(partition: Partition) -> Walker:
    """The more superpixels, the fewer walks each: the wait stays at a second or two."""
    count = partition.count
    return partition.walker(
        int(min(_WALKS_BY_ROOT / count**0.5, _LEVEL_WALKS / count, _MOST_WALKS))
    )


def most_similar(partition: Partition, ids: np.ndarray, progress: Progress) -> Rows:
    """δ to the 3u most similar others, or to as many as overlap at all, which may be none.

    A row does not depend on which others are asked for.
    """
    wanted = int(3 * perplexity(partition.count))
    if partition.settings.similarity == "geodesic":
        return _by_geodesics(partition, ids, wanted, progress)
    order = np.argsort(partition.groups.places[ids], kind="stable")
    batches = np.array_split(order, -(-len(ids) // _BATCH))
    parts = []
    for number, batch in enumerate(batches):
        part = progress.part(number / len(batches), (number + 1) / len(batches))
        parts.append(_by_walks(partition, ids[batch], wanted, part))
    return stack(parts, progress).take(np.argsort(order), progress)


def features_of(walker: Walker, groups: Groups, ids: np.ndarray, progress: Progress) -> Rows:
    parts = map_chunks(lambda a, b: walker.roots(groups, ids[a:b]), len(ids), 128, progress)
    return stack(parts, progress)


def overlaps_with_all(features: Rows, partition: Partition, progress: Progress) -> np.ndarray:
    """BC between every superpixel and every row of ``features``, in that order."""
    overlaps = np.empty((partition.count, features.size), np.float32)

    def compare(ids: np.ndarray, rows: Rows, slots: np.ndarray) -> None:
        wanted_by = _everyone(len(ids), features.size)
        _dot_blocks(*rows, np.arange(len(ids)), *features, *wanted_by, slots)
        overlaps[ids] = wanted_by.values.reshape(len(ids), -1)

    _each_few(compare, partition.groups.walking_order, partition, progress)
    return overlaps


def _overlaps_with(
    features: Rows, candidates: Rows, partition: Partition, progress: Progress
) -> Rows:
    """BC between each row of ``features`` and the superpixels in its row of ``candidates``."""
    wanted_by = transpose(
        candidates._replace(values=candidates.values[:0]), partition.count, progress.silent()
    )
    wanted_by = wanted_by._replace(values=np.empty(len(wanted_by.columns), np.float32))
    compared = partition.groups.in_walking_order(np.flatnonzero(np.diff(wanted_by.starts)))

    def compare(ids: np.ndarray, rows: Rows, slots: np.ndarray) -> None:
        _dot_blocks(*rows, ids, *features, *wanted_by, slots)

    _each_few(compare, compared, partition, progress)
    return transpose(wanted_by, features.size, progress.silent())


def _each_few(
    compare: Callable[[np.ndarray, Rows, np.ndarray], None],
    compared: np.ndarray,
    partition: Partition,
    progress: Progress,
) -> None:
    """The superpixels' features are made a few at a time, and used for all rows that want them."""
    walker = walker_for(partition)

    def some(start: int, stop: int) -> None:
        ids = compared[start:stop]
        compare(ids, walker.roots(partition.groups, ids), np.zeros(partition.count, np.uint32))

    map_chunks(some, len(compared), LANES * int(np.clip(len(compared) // 1000, 1, 32)), progress)


def _everyone(rows: int, count: int) -> Rows:
    columns = np.tile(np.arange(count, dtype=np.uint32), rows)
    return Rows(starts_of(np.full(rows, count)), columns, np.empty(len(columns), np.float32))


def _by_walks(partition: Partition, ids: np.ndarray, wanted: int, progress: Progress) -> Rows:
    features = features_of(walker_for(partition), partition.groups, ids, progress.part(0, 0.2))
    if partition.count > _COMPARE_ALL:
        candidates = _candidates(partition, features, ids, wanted, progress.silent())
        features = Rows(
            *_thin(*features, max(int(_ROW_BY_ROOT / partition.count**0.5), _LEAST_ROW))
        )
        overlaps = _overlaps_with(features, candidates, partition, progress.part(0.25, 1))
        return _most_overlapping(overlaps, wanted)
    table = overlaps_with_all(features, partition, progress.part(0.25, 1))
    table[ids, np.arange(len(ids))] = 0

    def choose(start: int, stop: int) -> Rows:
        rows = _everyone(stop - start, partition.count)
        return _most_overlapping(rows._replace(values=table[:, start:stop].T.ravel()), wanted)

    return stack(map_chunks(choose, len(ids), 64, progress.silent()), progress)


def _most_overlapping(overlaps: Rows, wanted: int) -> Rows:
    overlaps = overlaps.keep(overlaps.values > 0)  # δ is infinite, so p is 0
    distances = np.abs(np.log(np.minimum(overlaps.values, 1)))
    return nearest_of(overlaps._replace(values=distances), wanted)


def _candidates(
    partition: Partition, features: Rows, ids: np.ndarray, wanted: int, progress: Progress
) -> Rows:
    """Superpixels with similar walks are those that the walks visit most densely."""
    count = max(int(_CANDIDATES_PER_NEIGHBOR * wanted), _LEAST_CANDIDATES)
    count = count if partition.count <= _HUGE_LEVEL else _LEAST_CANDIDATES
    order = partition.groups.walking_order
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order))
    size_weights = (partition.groups.sizes**SIZE_POWER).astype(np.float32)

    def choose(start: int, stop: int) -> Rows:
        own = ids[start:stop].astype(np.int64)
        return Rows(*_choose(*features.part(start, stop), own, size_weights, order, ranks, count))

    return stack(map_chunks(choose, len(ids), 512, progress), progress)


def _by_geodesics(partition: Partition, ids: np.ndarray, wanted: int, progress: Progress) -> Rows:
    partition.geodesics.paths(progress)
    samples = sample(partition.groups)

    def nearest(start: int, stop: int) -> Rows:
        distances = partition.geodesics.to_all(samples, ids[start:stop], progress)
        rows = _everyone(stop - start, partition.count)._replace(values=distances.ravel())
        return nearest_of(_without_self(rows, ids[start:stop]), wanted)

    return stack(map_chunks(nearest, len(ids), 32, progress), progress)


def _without_self(rows: Rows, ids: np.ndarray) -> Rows:
    return rows.keep(rows.columns != np.repeat(ids.astype(np.uint32), np.diff(rows.starts)))


def nearest_of(distances: Rows, wanted: int) -> Rows:
    """Overwrites ``distances``."""
    starts = starts_of(np.minimum(np.diff(distances.starts), wanted))
    _keep_nearest(*distances, starts)
    return Rows(starts, *(entries[: starts[-1]].copy() for entries in distances[1:]))


@kernel
def _keep_nearest(
    starts: np.ndarray, columns: np.ndarray, values: np.ndarray, new_starts: np.ndarray
) -> None:
    for row in range(len(starts) - 1):
        old, new, wanted = starts[row], new_starts[row], new_starts[row + 1] - new_starts[row]
        keep_smallest(values[old:], columns[old:], starts[row + 1] - old, wanted, wanted)
        for at in range(wanted):
            columns[new + at], values[new + at] = columns[old + at], values[old + at]


@kernel
def _thin(
    starts: np.ndarray, columns: np.ndarray, values: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Shorten long rows in place, without biasing their products with other rows.

    Large entries stay. Small ones are pooled until they reach a unit, which the last one takes.
    """
    new_starts, count = np.zeros_like(starts), 0
    for row in range(len(starts) - 1):
        unit = np.float32(0)
        if starts[row + 1] - starts[row] > most:
            for entry in range(starts[row], starts[row + 1]):
                unit += values[entry] / np.float32(most)
        pool = unit / np.float32(2)
        for entry in range(starts[row], starts[row + 1]):
            value = values[entry]
            columns[count], values[count] = columns[entry], max(value, unit)
            pool += min(value, unit)
            if pool >= unit:
                count, pool = count + 1, pool - unit
        new_starts[row + 1] = count
    return new_starts, columns[:count], values[:count]


@kernel
def _choose(
    starts: np.ndarray,
    columns: np.ndarray,
    roots: np.ndarray,
    ids: np.ndarray,
    size_weights: np.ndarray,
    order: np.ndarray,
    ranks: np.ndarray,
    count: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    room = len(ids) * (count + 2 * _NEAR_IN_ORDER) + len(order)
    chosen, scores = np.empty(room, np.uint32), np.empty(room, np.float32)
    new_starts = np.zeros(len(ids) + 1, np.int64)
    for row in range(len(ids)):
        rank, begin = ranks[ids[row]], new_starts[row]
        end = begin
        for entry in range(starts[row], starts[row + 1]):
            column = columns[entry]
            chosen[end], scores[end] = column, size_weights[column] / roots[entry]
            end += abs(ranks[column] - rank) > _NEAR_IN_ORDER
        end = begin + keep_smallest(scores[begin:], chosen[begin:], end - begin, count, count)
        for near in range(
            max(rank - _NEAR_IN_ORDER, 0), min(rank + _NEAR_IN_ORDER + 1, len(order))
        ):
            chosen[end] = order[near]
            end += near != rank
        new_starts[row + 1] = end
    return new_starts, chosen[: new_starts[-1]], scores[: new_starts[-1]]


@kernel
def _dot_blocks(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    ids: np.ndarray,
    other_starts: np.ndarray,
    other_columns: np.ndarray,
    other_values: np.ndarray,
    asker_starts: np.ndarray,
    askers: np.ndarray,
    results: np.ndarray,
    slots: np.ndarray,
) -> None:
    """Spread sixteen rows over the lanes, and multiply them at once with each row that asks."""
    room = 1
    for first in range(0, len(ids), LANES):
        room = max(room, starts[min(first + LANES, len(ids))] - starts[first] + 1)
    block = np.zeros((min(room, len(slots) + 1), LANES), np.float32)  # slot 0 stays zero
    products = np.empty((len(other_starts), LANES), np.float32)
    done_for = np.zeros(len(other_starts), np.int64)
    for first in range(0, len(ids), LANES):
        last, used = min(first + LANES, len(ids)), 1
        for row in range(first, last):
            for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                column = columns[entry]
                fresh = slots[column] == 0
                slots[column] = used if fresh else slots[column]
                used += fresh
                block[slots[column], row - first] = values[entry]
        for row in range(first, last):
            for request in range(asker_starts[ids[row]], asker_starts[ids[row] + 1]):
                other = askers[request]
                if done_for[other] != last:
                    done_for[other] = last
                    own = other_columns[other_starts[other] : other_starts[other + 1]]
                    weights = other_values[other_starts[other] :]
                    even = odd = splat(0)
                    for pair in range(len(own) // 2):
                        even += splat(weights[2 * pair]) * load(block, slots[own[2 * pair]] * LANES)
                        odd += splat(weights[2 * pair + 1]) * load(
                            block, slots[own[2 * pair + 1]] * LANES
                        )
                    if len(own) % 2:
                        even += splat(weights[len(own) - 1]) * load(block, slots[own[-1]] * LANES)
                    store(products, other * LANES, even + odd)
                results[request] = products[other, row - first]
        for slot in range(used):
            store(block, slot * LANES, splat(0))
        for column in columns[starts[first] : starts[last]]:
            slots[column] = 0
