"""Sort points into small k-means buckets, so that like points lie together in memory."""

from dataclasses import dataclass

import numpy as np

from sph_app.engine.kernels.compiled import HUGE, kernel, squared_distance
from sph_app.engine.kernels.parallel import map_chunks
from sph_app.engine.kernels.rows import group, group_sums
from sph_app.engine.kernels.simd import LANES
from sph_app.engine.manifold.bucket_search import exhaustive_neighbors
from sph_app.engine.progress import Progress

_BUCKET_SIZE = 192  # buckets are split until they are no larger
_LLOYD_ROUNDS = 2
_LLOYD_CHOICES = 24  # a point may move to this many buckets near its own


@dataclass(frozen=True)
class Buckets:
    order: np.ndarray  # the points, bucket after bucket
    starts: np.ndarray  # where each bucket begins in that order


def sort_into_buckets(
    points: np.ndarray, chosen: np.ndarray, progress: Progress, size: float = _BUCKET_SIZE
) -> Buckets:
    """Buckets of ``points[chosen]``: recursive bisection, improved by local k-means rounds."""
    order = chosen.astype(np.uint32)
    starts = _bisect(points, order, np.array([0, len(order)]), int(size), progress.part(0, 0.4))
    for done in range(_LLOYD_ROUNDS):
        part = progress.part(0.4 + 0.2 * done, 0.6 + 0.2 * done)
        order, starts = _reassign(points, order, starts, part)
    # The search takes one lane-full of points at a time, and profits when they are alike.
    _bisect(points, order, starts, LANES, progress.part(0.8, 1.0))
    return Buckets(order, starts)


def _bisect(
    points: np.ndarray, order: np.ndarray, starts: np.ndarray, size: int, progress: Progress
) -> np.ndarray:
    while (large := np.flatnonzero(np.diff(starts) > size)).size:
        first, last = starts[large], starts[large + 1]
        middles = np.empty_like(first)

        def split(a: int, b: int, bounds: tuple = (first, last, middles)) -> None:
            _split(points, order, *(bound[a:b] for bound in bounds))

        map_chunks(split, len(large), max(len(large) // 32, 1), progress.silent())
        starts = np.sort(np.concatenate([starts, middles]))
    progress.update(1.0)
    return starts


def _reassign(
    points: np.ndarray, order: np.ndarray, starts: np.ndarray, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    sizes = np.diff(starts)
    labels = np.repeat(np.arange(len(sizes)), sizes)
    sums = group_sums(points, order, labels, len(sizes), progress.silent())
    centres = (sums / sizes[:, None]).astype(np.float32)
    choices = exhaustive_neighbors(centres, _LLOYD_CHOICES, progress.silent())
    map_chunks(
        lambda a, b: _move(points, order[a:b], centres, choices, labels[a:b]),
        len(order),
        1 << 15,
        progress,
    )
    starts, members = group(labels, len(sizes))
    return order[members], np.unique(starts)


@kernel
def _move(
    points: np.ndarray,
    items: np.ndarray,
    centres: np.ndarray,
    choices: np.ndarray,
    labels: np.ndarray,
) -> None:
    for index in range(len(items)):
        item, home, best = np.int64(items[index]), labels[index], HUGE
        for choice in range(-1, choices.shape[1]):
            bucket = home if choice < 0 else np.int64(choices[home, choice])
            distance = squared_distance(points, item, centres, bucket)
            if distance < best:
                best, labels[index] = distance, bucket


@kernel
def _split(
    points: np.ndarray, order: np.ndarray, first: np.ndarray, last: np.ndarray, middles: np.ndarray
) -> None:
    """Cut each range through its mean, across its main direction; both come from a sample."""
    dimensions = points.shape[1]
    work = np.empty((3, dimensions), np.float32)
    mean, axis, pull = work[0], work[1], work[2]
    for index in range(len(first)):
        start, stop = first[index], last[index]
        sample = order[start : stop : (stop - start) // 128 + 1]
        for c in range(dimensions):
            mean[c] = 0
        for item in sample:
            for c in range(dimensions):
                mean[c] += points[item, c] / np.float32(len(sample))
        for c in range(dimensions):
            axis[c] = points[sample[0], c] - mean[c]
        for _ in range(3):
            for c in range(dimensions):
                pull[c] = 0
            for item in sample:
                side = np.float32(1 if _height(points, item, mean, axis) > 0 else -1)
                for c in range(dimensions):
                    pull[c] += side * (points[item, c] - mean[c])
            for c in range(dimensions):
                axis[c] = pull[c]
        middle = start
        for at in range(start, stop):
            item = order[at]
            order[at], order[middle] = order[middle], item
            middle += _height(points, item, mean, axis) > 0
        middles[index] = middle if start < middle < stop else (start + stop) // 2


@kernel
def _height(points: np.ndarray, item: int, origin: np.ndarray, axis: np.ndarray) -> np.float32:
    height = np.float32(0)
    for c in range(len(axis)):
        height += (points[item, c] - origin[c]) * axis[c]
    return height
