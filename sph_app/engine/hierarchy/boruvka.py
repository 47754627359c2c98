"""The paper's merging rule: one Borůvka round."""

import numpy as np

from sph_app.engine.kernels.compiled import find_root, kernel, squared_distance
from sph_app.engine.progress import Progress
from sph_app.engine.similarity.partition import Partition

_STALLED = 0.7  # a round that keeps more than this share of the superpixels has stalled


def boruvka(
    partition: Partition, edges: np.ndarray, costs: np.ndarray, progress: Progress
) -> np.ndarray:
    """Parents after each superpixel joins its cheapest neighbour. Infinite costs join nobody.

    If merging stalls, those left alone join the neighbour with the nearest mean spectrum, unless
    a merge threshold asks that they stay apart.
    """
    chosen = cheapest_edges(edges, costs, partition.count)
    parent = connect(edges, chosen, partition.count)
    if parent.max() >= _STALLED * partition.count and not partition.settings.merge_threshold:
        gaps = mean_gaps(partition.mean_spectra(progress), edges)
        chosen = np.where(chosen < 0, cheapest_edges(edges, gaps, partition.count), chosen)
        parent = connect(edges, chosen, partition.count)
    return parent


@kernel
def cheapest_edges(edges: np.ndarray, costs: np.ndarray, count: int) -> np.ndarray:
    """Each superpixel's edge of least finite cost (the first, among equals), or -1."""
    chosen, least = np.empty(count, np.int64), np.empty(count, np.float32)
    for item in range(count):
        chosen[item], least[item] = -1, np.inf
    for edge in range(len(edges)):
        for end in edges[edge]:
            if costs[edge] < least[end]:
                chosen[end], least[end] = edge, costs[edge]
    return chosen


@kernel
def connect(edges: np.ndarray, chosen: np.ndarray, count: int) -> np.ndarray:
    """Number the groups that the chosen edges connect, in the order of their first members."""
    forest, parent = np.empty(count, np.int32), np.empty(count, np.int32)
    for item in range(count):
        forest[item] = item
    for edge in chosen:
        if edge >= 0:
            first = find_root(forest, np.int64(edges[edge, 0]))
            second = find_root(forest, np.int64(edges[edge, 1]))
            forest[max(first, second)] = min(first, second)
    groups = 0
    for item in range(count):
        root = find_root(forest, item)
        parent[item] = groups if root == item else parent[root]
        groups += root == item
    return parent


@kernel
def mean_gaps(means: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The squared distance of the mean spectra along each edge."""
    gaps = np.empty(len(edges), np.float32)
    for edge in range(len(edges)):
        gaps[edge] = squared_distance(
            means, np.int64(edges[edge, 0]), means, np.int64(edges[edge, 1])
        )
    return gaps
