"""The neighbour graph: two-way and connected."""

from dataclasses import dataclass

import numpy as np

from sph_app.engine.kernels.compiled import HUGE, find_root, kernel, squared_distance
from sph_app.engine.kernels.parallel import loop_chunks
from sph_app.engine.kernels.rows import Rows, group, group_sums, starts_of, transpose
from sph_app.engine.kernels.simd import LANES, load, splat, total
from sph_app.engine.progress import Progress

_BRIDGE_CANDIDATES = 512  # of each component, when looking for the closest pair
_NO_VALUES = np.empty(0, np.float32)


@dataclass(frozen=True)
class Graph:
    """Edges are kept one way and reversed; two-way rows are put together chunk by chunk."""

    points: np.ndarray
    manhattan: bool
    forward: Rows
    reverse: Rows
    bridges: Rows

    @classmethod
    def connect(
        cls, points: np.ndarray, neighbors: np.ndarray, manhattan: bool, progress: Progress
    ) -> "Graph":
        forward = neighbor_rows(neighbors)
        reverse = transpose(forward, len(points), progress.part(0.0, 0.7))
        pairs = _bridges(points, neighbors, progress.part(0.7, 1.0))
        starts, entries = group(pairs.ravel(), len(points))
        bridges = Rows(starts, pairs[:, ::-1].ravel()[entries].astype(np.uint32), _NO_VALUES)
        return cls(points, manhattan, forward, reverse, bridges)

    def rows(self, start: int, stop: int) -> Rows:
        """Neighbours of points start..stop, with their distances δ."""
        parts = tuple(rows[:2] for rows in (self.forward, self.reverse, self.bridges))
        starts, columns = _unite(parts, start, stop, np.zeros(len(self.points), np.bool_))
        return measure(self.points, np.arange(start, stop), starts, columns, self.manhattan)


def neighbor_rows(neighbors: np.ndarray) -> Rows:
    return Rows(
        starts_of(np.full(len(neighbors), neighbors.shape[1])), neighbors.ravel(), _NO_VALUES
    )


def measure(
    points: np.ndarray, owners: np.ndarray, starts: np.ndarray, columns: np.ndarray, manhattan: bool
) -> Rows:
    """Rows holding δ, the squared Euclidean or squared Manhattan distance from their owner."""
    rows = Rows(starts, columns, np.empty(len(columns), np.float32))
    _measure(points, owners.astype(np.int64), *rows, manhattan)
    return rows


def _bridges(points: np.ndarray, neighbors: np.ndarray, progress: Progress) -> np.ndarray:
    """The closest pair for each edge of the minimum spanning tree over the components' means."""
    parent = np.arange(len(points), dtype=np.int32)
    for start, stop in loop_chunks(len(points), 1 << 16, progress):
        _join(parent, neighbors, start, stop)
    while not np.array_equal(grandparent := parent[parent], parent):
        parent = grandparent
    is_root = parent == np.arange(len(points))
    count = int(is_root.sum())
    pairs = np.empty((count - 1, 2), np.int64)
    if count == 1:
        return pairs
    labels = (np.cumsum(is_root) - 1)[parent]
    starts, members = group(labels, count)
    sums = group_sums(points, np.arange(len(points)), labels, count, progress.silent())
    means = (sums / np.diff(starts)[:, None]).astype(np.float32)

    gaps, nearest = np.full(count, np.inf), np.zeros(count, int)
    outside, newest = np.arange(count) > 0, 0
    for edge in range(count - 1):  # Prim's algorithm
        progress.check()
        gap = np.square(means - means[newest]).sum(axis=1)
        nearest[gap < gaps] = newest
        gaps = np.minimum(gaps, gap)
        newest = int(np.where(outside, gaps, np.inf).argmin())
        outside[newest] = False
        ends = (members[starts[c] : starts[c + 1]] for c in (newest, nearest[newest]))
        pairs[edge] = _closest_pair(points, *sorted(ends, key=len))
    return pairs


def _closest_pair(points: np.ndarray, small: np.ndarray, large: np.ndarray) -> tuple[int, int]:
    """Exact for small components; larger ones are first cut down to their facing sides."""

    def facing(side: np.ndarray, other: np.ndarray) -> np.ndarray:
        if len(side) <= _BRIDGE_CANDIDATES:
            return side
        target = points[other[:: len(other) // _BRIDGE_CANDIDATES + 1]].mean(axis=0, keepdims=True)
        gaps = _gaps(points, side, target)
        return side[np.argpartition(gaps, _BRIDGE_CANDIDATES)[:_BRIDGE_CANDIDATES]]

    large = facing(large, small)
    small = facing(small, large)
    first = small[_gaps(points, small, points[large]).argmin()]
    return first, large[_gaps(points, large, points[[first]]).argmin()]


@kernel
def _gaps(points: np.ndarray, items: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """From each item to its nearest target."""
    gaps = np.empty(len(items), np.float32)
    for index in range(len(items)):
        gap = HUGE
        for target in range(len(targets)):
            gap = min(gap, squared_distance(points, np.int64(items[index]), targets, target))
        gaps[index] = gap
    return gaps


@kernel
def _join(parent: np.ndarray, neighbors: np.ndarray, start: int, stop: int) -> None:
    for point in range(start, stop):
        root = find_root(parent, point)
        for neighbor in neighbors[point]:
            if parent[neighbor] != root:
                other = find_root(parent, np.int64(neighbor))
                parent[max(root, other)] = root = min(root, other)
                parent[neighbor] = root


@kernel
def _unite(parts: tuple, start: int, stop: int, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    room = 1
    for part_starts, _ in parts:
        room += part_starts[stop] - part_starts[start]
    starts, columns = np.zeros(stop - start + 1, np.int64), np.empty(room, np.uint32)
    count = 0
    for point in range(start, stop):
        seen[point] = True
        for part_starts, part_columns in parts:
            for column in part_columns[part_starts[point] : part_starts[point + 1]]:
                columns[np.uint64(count)] = column
                count += not seen[column]
                seen[column] = True
        seen[point] = False
        for column in columns[starts[point - start] : count]:
            seen[column] = False
        starts[point - start + 1] = count
    return starts, columns[:count]


@kernel
def _measure(
    points: np.ndarray,
    owners: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    manhattan: bool,
) -> None:
    width = points.shape[1]
    whole = width - width % LANES
    for row in range(len(owners)):
        owner = np.uint32(owners[row])
        for entry in range(starts[row], starts[row + 1]):
            other = columns[np.uint64(entry)]
            distance = np.float32(0)
            if manhattan:
                for c in range(width):
                    distance += abs(points[owner, c] - points[other, c])
                distance *= distance
            else:
                squares = splat(0)
                for c in range(0, whole, LANES):
                    step = load(points, owner * width + c) - load(points, other * width + c)
                    squares += step * step
                distance = total(squares)
                for c in range(width - whole):
                    last = np.uint32(whole + c)
                    distance += (points[owner, last] - points[other, last]) ** 2
            values[np.uint64(entry)] = distance
