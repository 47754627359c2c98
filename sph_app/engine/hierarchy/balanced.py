"""Balanced merging: the cheapest pairs first, in many small rounds to a level.

For superpixels of a and b pixels, cost = δ · (squared distance of their means)^⅛ · ab/(a+b). The
last factor is Ward's: it keeps sizes even, so that a level spends its superpixels where the image
has detail. docs/quality.md has the scores.
"""

from dataclasses import dataclass

import numpy as np

from sph_app.engine.hierarchy.boruvka import cheapest_edges, connect, mean_gaps
from sph_app.engine.kernels.compiled import kernel
from sph_app.engine.kernels.edges import contract
from sph_app.engine.kernels.parallel import map_chunks
from sph_app.engine.progress import Progress
from sph_app.engine.settings import SHRINK
from sph_app.engine.similarity.bhattacharyya import dissimilarity
from sph_app.engine.similarity.partition import Partition

_MEAN_POWER = 0.125  # chosen on Indian Pines and Salinas-A: more trades UE for EV
_GRAIN_MEAN_POWER = 0.3  # walks from few grains are noisier, and means of many pixels less so
_ROUND_SHARE = 0.3  # of the superpixels' cheapest edges, the share that a round considers
_DENSE_LIMIT = 1000  # up to this count, T is held whole and δ is exact in every round
_DENSE_WALKS = 2_000_000  # shared out over such a level, in about a tenth of a second
_MOST_DENSE_WALKS = 20_000


@dataclass
class _State:
    edges: np.ndarray
    distances: np.ndarray  # δ along each edge
    weights: np.ndarray  # how many of the level's edges each one stands for
    sizes: np.ndarray
    means: np.ndarray
    visits: np.ndarray | None  # T


class BalancedRule:
    """For one hierarchy's levels in order: it carries the mean spectra from each to the next."""

    def __init__(self) -> None:
        self.means: np.ndarray | None = None

    def __call__(
        self, partition: Partition, edges: np.ndarray, distances: np.ndarray, progress: Progress
    ) -> np.ndarray:
        """Parents of the next level. Infinite distances never merge."""
        state = _State(
            edges,
            distances,
            np.ones(len(edges), np.float32),
            partition.sizes.astype(np.float32),
            partition.mean_spectra(progress.silent()) if self.means is None else self.means,
            _dense_visits(partition, progress.silent()),
        )
        parent, self.means = _rounds(partition, state, progress)
        return parent


def _rounds(
    partition: Partition, state: _State, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """The parents and their means.

    Walking again after every round would take several times as long, so on large levels a merged
    edge takes the mean δ of the edges that it replaces.
    """
    parent = np.arange(partition.count, dtype=np.int32)
    target = max(round(partition.count / SHRINK), 1)
    power = _GRAIN_MEAN_POWER if partition.settings.grain_level else _MEAN_POWER
    while (count := len(state.sizes)) > target and len(state.edges):
        progress.update((partition.count - count) / (partition.count - target))
        costs = _costs(state, power, progress.silent())
        pointed = np.zeros(len(costs) + 1, bool)  # the last place takes the -1 of "nobody"
        pointed[cheapest_edges(state.edges, costs, count)] = True
        offers = np.flatnonzero(pointed[:-1])
        if not len(offers):
            break
        # Costs are not negative, so their bits sort as they do; ties go by edge.
        ranked = np.sort(costs[offers].view(np.int32).astype(np.int64) << 32 | offers)
        ranked = ranked[: int(_ROUND_SHARE * len(ranked)) + 1] & 0xFFFFFFFF
        accepted = _accept(state.edges, costs, state.sizes, ranked)[: count - target]
        step = connect(state.edges, accepted, count)
        parent, state = step[parent], _merged(state, step, partition.settings.merge_threshold)
    return parent, state.means


def _dense_visits(partition: Partition, progress: Progress) -> np.ndarray | None:
    count = partition.count
    if count > _DENSE_LIMIT or partition.settings.similarity != "walks":
        return None
    walker = partition.walker(min(_DENSE_WALKS // count, _MOST_DENSE_WALKS))

    def square(start: int, stop: int) -> np.ndarray:
        rows = walker.roots(partition.groups, np.arange(start, stop))
        dense = np.zeros((stop - start, count), np.float32)
        dense[rows.owners(), rows.columns] = rows.values**2
        return dense

    return np.concatenate(map_chunks(square, count, count // 16 + 1, progress))


def _costs(state: _State, power: float, progress: Progress) -> np.ndarray:
    def cost(start: int, stop: int) -> np.ndarray:
        edges, distances = state.edges[start:stop], state.distances[start:stop]
        first, second = state.sizes[edges[:, 0]], state.sizes[edges[:, 1]]
        scale = mean_gaps(state.means, edges) ** power * first * second / (first + second)
        return np.multiply(distances, scale, out=distances.copy(), where=np.isfinite(distances))

    return np.concatenate(map_chunks(cost, len(state.edges), 1 << 17, progress))


def _merged(state: _State, step: np.ndarray, threshold: float) -> _State:
    sizes = np.bincount(step, state.sizes).astype(np.float32)
    shares = state.sizes / sizes[step]
    edges, new_edge = contract(state.edges, step)
    weights = np.bincount(new_edge, state.weights, len(edges) + 1)[:-1]
    visits = state.visits
    sums = np.bincount(new_edge, state.distances * state.weights, len(edges) + 1)[:-1]
    if visits is None:
        distances = (sums / weights).astype(np.float32)
    else:
        visits = _joined(visits * shares[:, None], step, len(sizes))
        roots = np.sqrt(visits)
        overlaps = np.einsum("ij,ij->i", roots[edges[:, 0]], roots[edges[:, 1]])
        barred = overlaps < threshold if threshold else np.isinf(sums)
        distances = np.where(barred, np.float32(np.inf), dissimilarity(overlaps))
    _blend_in_place(state.means, step, shares)
    return _State(edges, distances, weights, sizes, state.means[: len(sizes)], visits)


@kernel
def _joined(visits: np.ndarray, step: np.ndarray, count: int) -> np.ndarray:
    """The rows of each parent added up, and then its columns."""
    rows, both = np.zeros((count, len(step)), visits.dtype), np.zeros((count, count), visits.dtype)
    for item in range(len(step)):
        for column in range(len(step)):
            rows[step[item], column] += visits[item, column]
    for parent in range(count):
        for column in range(len(step)):
            both[parent, step[column]] += rows[parent, column]
    return both


@kernel
def _blend_in_place(means: np.ndarray, step: np.ndarray, shares: np.ndarray) -> None:
    """Parents are numbered by first member, so no row is overwritten before it is read."""
    fresh = 0
    for item in range(len(step)):
        parent, share = step[item], shares[item]
        if parent == fresh:
            fresh += 1
            for c in range(means.shape[1]):
                means[parent, c] = share * means[item, c]
        else:
            for c in range(means.shape[1]):
                means[parent, c] += share * means[item, c]


@kernel
def _accept(
    edges: np.ndarray, costs: np.ndarray, sizes: np.ndarray, ranked: np.ndarray
) -> np.ndarray:
    """Take edges in order, but never chain: two unlike superpixels must not join through a third.

    A superpixel merges once a round, or takes in several while it grows by less than half.
    """
    gained = np.zeros(len(sizes), np.float32)
    accepted, count = np.empty_like(ranked), 0
    for edge in ranked:
        small, large = edges[edge, 0], edges[edge, 1]
        if sizes[small] > sizes[large]:
            small, large = large, small
        has_room = gained[large] == 0 or gained[large] + sizes[small] < sizes[large] / 2
        if costs[edge] == 0 or (gained[small] == 0 and has_room):
            gained[large] += sizes[small]
            gained[small] = np.inf
            accepted[count] = edge
            count += 1
    return accepted[:count]
