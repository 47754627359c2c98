"""A second hierarchy over the same grains, whose members are alike but need not touch."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sph_app.engine.hierarchy.balanced import BalancedRule
from sph_app.engine.hierarchy.boruvka import cheapest_edges, mean_gaps
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.hierarchy.levels import edge_distances
from sph_app.engine.hierarchy.unusual import OWN_KIND, Unusual, find_unusual, nearest_groups
from sph_app.engine.kernels.edges import contract, pairs_of
from sph_app.engine.manifold.walks import TABLE_WIDTH
from sph_app.engine.progress import Progress
from sph_app.engine.settings import SHRINK
from sph_app.engine.similarity.partition import Partition

_LINKS = 4
_MOST_WALKED = 50_000  # groups; below them, linked ones differ too little for walks to tell
_ROOM = 0.02  # the share of a level that may go to unusual things
_ENOUGH_KEPT = 0.9  # of the grains' variance


def group_spectra(hierarchy: Hierarchy, *, progress: Progress | None = None) -> Hierarchy:
    """Group an image's pixels by their spectra, wherever they lie.

    On a large image a superpixel is a stretch of mixed ground. A group is one material, so a map
    of a few thousand groups still shows each field or cell. A small thing that is like nothing
    else stays a group of its own for as long as the level has room.

    Returns
    -------
    Hierarchy
        With the same lowest levels. ``labels``, ``embed``, ``refine`` and the rest work on it as
        on any other. Groups that a project holds are not made again.

    Examples
    --------
    >>> groups = group_spectra(hierarchy)
    >>> embedding = embed(groups, 3)
    """
    if not hierarchy.groups:
        progress = progress or Progress()
        parents = list(_group_levels(hierarchy, progress.part(0, 1, "Grouping look-alikes")))
        hierarchy.sibling.append(parents)
        progress.update(1.0)
    assert hierarchy.groups is not None
    return hierarchy.groups


def may_open_on_groups(hierarchy: Hierarchy) -> bool:
    return hierarchy.grains.level > 0 and hierarchy.settings.merging == "balanced"


def for_opening(hierarchy: Hierarchy, progress: Progress) -> Hierarchy:
    """The groups, if the first superpixels would average away what there is to see."""
    if not may_open_on_groups(hierarchy):
        return hierarchy
    if hierarchy.groups:  # as a project holds them, if they were found necessary
        return hierarchy.groups
    levels = hierarchy.grains.level, max(hierarchy.opening_level, hierarchy.grains.level)
    whole, kept = (_variance(hierarchy.partition(level), progress.silent()) for level in levels)
    return group_spectra(hierarchy, progress=progress) if kept < _ENOUGH_KEPT * whole else hierarchy


def _variance(partition: Partition, progress: Progress) -> float:
    means, sizes = partition.mean_spectra(progress), partition.sizes / partition.sizes.sum()
    means = means - np.einsum("i,ij->j", sizes, means).astype(np.float32)
    return float((sizes * np.einsum("ij,ij->i", means, means)).sum())


def _group_levels(hierarchy: Hierarchy, progress: Progress) -> Iterator[np.ndarray]:
    """As ``merge_levels``, along links of the graph in place of borders."""
    partition = hierarchy.partition(hierarchy.grains.level)
    settings = replace(partition.settings, merging="balanced", merge_threshold=0.0)
    partition = replace(partition, settings=settings)
    edges, rule, done = _links(partition), BalancedRule(), 0
    rule.means = partition.mean_spectra(progress.silent())
    # Groups that are near in the graph are near in the order of its nodes.
    places = partition.manifold.nodes.of_grain.astype(np.int64)
    while partition.count > 1:
        part, means = progress.part(1 - 0.6**done, 1 - 0.6 ** (done + 1)), rule.means
        edges = _shortest(edges, means, part.silent())
        distances = np.ones(len(edges), np.float32)
        if partition.count <= _MOST_WALKED or len(edges) < partition.count:
            nearest = nearest_groups(means, part.silent())
            edges = _united(partition.count, edges, pairs_of(nearest[:, :1]), _twins(partition))
            distances = edge_distances(partition, edges, places, 1, part.part(0, 0.5))
            unusual = find_unusual(partition, hierarchy.grains, means, nearest)
            distances[_would_swallow(unusual, edges, means)] = np.inf
        parent = rule(partition, edges, distances, part.part(0.5, 1))
        yield parent
        partition = replace(partition, labels=parent[partition.labels], count=int(parent.max()) + 1)
        edges, done = contract(edges, parent)[0], done + 1


def _links(partition: Partition) -> np.ndarray:
    """A few of each grain's steps."""
    nodes, every = partition.manifold.nodes, TABLE_WIDTH // _LINKS
    steps = partition.manifold.table[:, every // 2 :: every][nodes.of_grain]
    return _united(partition.count, pairs_of(_grain_of_node(partition)[steps]), _twins(partition))


def _grain_of_node(partition: Partition) -> np.ndarray:
    grains = np.empty(len(partition.manifold.nodes), np.int32)
    grains[partition.manifold.nodes.of_grain] = np.arange(len(partition.labels))
    return grains


def _twins(partition: Partition) -> np.ndarray:
    """Identical grains share a node, and so are linked by no step."""
    nodes = partition.manifold.nodes
    own = np.flatnonzero(nodes.is_shared[nodes.of_grain])
    return partition.labels[np.column_stack([own, _grain_of_node(partition)[nodes.of_grain[own]]])]


def _united(count: int, *pairs: np.ndarray) -> np.ndarray:
    return contract(np.concatenate(pairs), np.arange(count, dtype=np.int32))[0]


def _shortest(edges: np.ndarray, means: np.ndarray, progress: Progress) -> np.ndarray:
    """Merged groups inherit all their parts' links, which would soon be far too many."""
    if len(edges) <= _LINKS * len(means):
        return edges
    gaps, kept = mean_gaps(means, edges), np.zeros(len(edges), bool)
    for _ in range(_LINKS):
        progress.check()
        chosen = cheapest_edges(edges, gaps, len(means))
        kept[chosen[chosen >= 0]], gaps[chosen[chosen >= 0]] = True, np.inf
    return edges[kept]


def _would_swallow(unusual: Unusual, edges: np.ndarray, means: np.ndarray) -> np.ndarray:
    """An unusual group may still join its own kind."""
    reach, room = np.full(len(means), np.inf), int(_ROOM * len(means) / SHRINK)
    reach[unusual.ids[:room]] = unusual.isolation[:room] * OWN_KIND
    return mean_gaps(means, edges) > reach[edges].min(axis=1)
