"""Nearest neighbours by squared Euclidean distance, among points sorted into buckets.

Sixteen queries share each pass over a bucket, one to a vector lane. They take the buckets nearest
first and stop when further buckets yield almost nothing, so easy data is searched quickly.
"""

import numpy as np

from sph_app.engine.kernels.compiled import HUGE, kernel
from sph_app.engine.kernels.parallel import map_chunks
from sph_app.engine.kernels.rows import group_sums, keep_smallest, starts_of
from sph_app.engine.kernels.simd import LANES, below, load, lowest_bit, minimum, splat, store
from sph_app.engine.progress import Progress

_SHORTLIST = 255  # other buckets that a bucket's points may search
_MOST_SCANNED = 80  # points looked at per neighbour wanted, at most
_LEAST_YIELD = 0.002  # stop when fewer of the comparisons than this find a nearer point
_TILE = 96  # points compared before their hits are collected; a multiple of six


class BucketSearch:
    """Approximate search in ``points``, whose buckets begin at ``starts``."""

    def __init__(self, points: np.ndarray, starts: np.ndarray, progress: Progress) -> None:
        self.points, self.starts = points, starts
        sizes = np.diff(starts)
        labels = np.repeat(np.arange(len(sizes)), sizes)
        sums = group_sums(points, np.arange(len(points)), labels, len(sizes), progress.silent())
        self.centres = (sums / sizes[:, None]).astype(np.float32)
        others = exhaustive_neighbors(self.centres, _SHORTLIST, progress.silent())
        self.shortlists = np.column_stack([np.arange(len(sizes), dtype=np.uint32), others])

    def neighbors(self, queries: np.ndarray, k: int, progress: Progress) -> np.ndarray:
        """(queries, k) nearest other points, in no order. Queries must ascend.

        Whole batches are searched, so a point's result does not depend on who else is asked for.
        """
        buckets = np.searchsorted(self.starts, queries, side="right") - 1
        firsts = queries - (queries - self.starts[buckets]) % LANES
        opens = np.diff(firsts, prepend=-1) > 0
        index = (self.points, self.starts, self.centres, self.shortlists)
        found, rows = _search_batches(index, firsts[opens], buckets[opens], k, progress)
        if len(found) == len(queries):
            return found
        return found[rows[np.cumsum(opens) - 1] + queries - firsts]


def exhaustive_neighbors(points: np.ndarray, k: int, progress: Progress) -> np.ndarray:
    """The exact k nearest other points of every point."""
    one_bucket = (points, np.array([0, len(points)]), points[:1], np.zeros((1, 1), np.uint32))
    firsts = np.arange(0, len(points), LANES)
    return _search_batches(one_bucket, firsts, np.zeros_like(firsts), k, progress)[0]


def _search_batches(
    index: tuple[np.ndarray, ...],
    firsts: np.ndarray,
    buckets: np.ndarray,
    k: int,
    progress: Progress,
) -> tuple[np.ndarray, np.ndarray]:
    """The neighbours of the points of some batches, and the row at which each batch begins."""
    points, starts = index[:2]
    rows = starts_of(np.minimum(starts[buckets + 1] - firsts, LANES))
    found = np.empty((rows[-1], min(k, len(points) - 1)), np.uint32)

    def search(a: int, b: int) -> None:
        _search(*index, firsts[a:b], buckets[a:b], found[rows[a] : rows[b]])

    if found.size:
        map_chunks(search, len(firsts), 64, progress)
    return found, rows


@kernel
def _search(
    points: np.ndarray,
    starts: np.ndarray,
    centres: np.ndarray,
    shortlists: np.ndarray,
    firsts: np.ndarray,
    buckets: np.ndarray,
    result: np.ndarray,
) -> None:
    k = result.shape[1]
    room = k + k // 2 + 2 * _TILE
    lanes = np.empty((points.shape[1], LANES), np.float32)
    tile = np.empty((_TILE, LANES), np.float32)
    found, distances = np.empty((LANES, room), np.uint32), np.empty((LANES, room), np.float32)
    counts, limits = np.empty(LANES, np.int64), np.empty(LANES, np.float32)
    hit_rows = np.empty(_TILE + 1, np.int64)
    done = 0
    for batch in range(len(firsts)):
        first = firsts[batch]
        used = min(LANES, starts[buckets[batch] + 1] - first)
        for lane in range(LANES):
            query = first + min(lane, used - 1)
            for c in range(points.shape[1]):
                lanes[c, lane] = points[query, c]
            counts[lane], limits[lane] = 0, HUGE if lane < used else -1
        shortlist = shortlists[buckets[batch]]
        remoteness = _remoteness(lanes, centres, shortlist)

        scanned, recent_hits, recent_points = 0, 0.0, 0.0
        for _ in range(len(shortlist)):
            nearest = 0
            for other in range(len(shortlist)):
                nearest = other if remoteness[other] < remoteness[nearest] else nearest
            remoteness[nearest] = HUGE
            bucket_start, bucket_stop = starts[shortlist[nearest]], starts[shortlist[nearest] + 1]
            hits = 0
            for start in range(bucket_start, bucket_stop, _TILE):
                size = min(_TILE, bucket_stop - start)
                _compare(lanes, points, start, size, tile)
                limit, hit_count = load(limits, 0), 0
                for row in range(size):
                    hit_rows[hit_count] = row
                    hit_count += below(load(tile, row * LANES), limit) != 0
                for row in hit_rows[:hit_count]:
                    mask = below(load(tile, row * LANES), limit)
                    while mask:
                        lane = lowest_bit(mask)
                        mask &= mask - 1
                        found[lane, counts[lane]] = start + row
                        distances[lane, counts[lane]] = tile[row, lane]
                        counts[lane] += start + row != first + lane
                        hits += 1
                for lane in range(used):
                    if counts[lane] > room - _TILE - 32:
                        kept = keep_smallest(distances[lane], found[lane], counts[lane], k, k + 4)
                        counts[lane], limits[lane] = kept, _largest(distances[lane], kept)
            scanned += bucket_stop - bucket_start
            recent_hits = 0.8 * recent_hits + hits
            recent_points = 0.8 * recent_points + used * (bucket_stop - bucket_start)
            if scanned > k * _MOST_SCANNED or recent_hits < _LEAST_YIELD * recent_points:
                break

        for lane in range(used):
            kept = keep_smallest(distances[lane], found[lane], counts[lane], k, k)
            for rank in range(k):
                result[done + lane, rank] = found[lane, rank % kept]
        done += used


@kernel
def _largest(values: np.ndarray, count: int) -> np.float32:
    largest = np.float32(0)
    for index in range(count):
        largest = max(largest, values[index])
    return largest


@kernel
def _remoteness(lanes: np.ndarray, centres: np.ndarray, shortlist: np.ndarray) -> np.ndarray:
    """For each listed bucket, how much farther it is than the best bucket, to the keenest lane."""
    distances = np.empty((len(shortlist), LANES), np.float32)
    best = splat(HUGE)
    for index in range(len(shortlist)):
        distance = splat(0)
        for c in range(len(lanes)):
            difference = load(lanes, c * LANES) - splat(centres[shortlist[index], c])
            distance += difference * difference
        store(distances, index * LANES, distance)
        best = minimum(best, distance)
    remoteness = np.empty(len(shortlist), np.float32)
    for index in range(len(shortlist)):
        store(distances, index * LANES, load(distances, index * LANES) - best)
        least = HUGE
        for lane in range(LANES):
            least = min(least, distances[index, lane])
        remoteness[index] = least
    return remoteness


@kernel
def _compare(
    lanes: np.ndarray, points: np.ndarray, start: int, size: int, tile: np.ndarray
) -> None:
    """Distances from the lanes to consecutive points. Six sums at once fit every processor."""
    last = start + size - 1
    for row in range(0, size, 6):
        at = start + row
        i0, i1, i2 = np.uint32(at), np.uint32(min(at + 1, last)), np.uint32(min(at + 2, last))
        i3, i4 = np.uint32(min(at + 3, last)), np.uint32(min(at + 4, last))
        i5 = np.uint32(min(at + 5, last))
        s0 = s1 = s2 = s3 = s4 = s5 = splat(0)
        for c in range(len(lanes)):
            query = load(lanes, c * LANES)
            d0, d1 = query - splat(points[i0, c]), query - splat(points[i1, c])
            d2, d3 = query - splat(points[i2, c]), query - splat(points[i3, c])
            d4, d5 = query - splat(points[i4, c]), query - splat(points[i5, c])
            s0, s1, s2 = s0 + d0 * d0, s1 + d1 * d1, s2 + d2 * d2
            s3, s4, s5 = s3 + d3 * d3, s4 + d4 * d4, s5 + d5 * d5
        for offset, distance in enumerate((s0, s1, s2, s3, s4, s5)):
            store(tile, (row + offset) * LANES, distance)
