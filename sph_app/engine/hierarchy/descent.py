"""Going down a hierarchy: a selection's descendants, and what is like them on their level."""

import numpy as np

from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.pixel_spectra import StoredSpectra
from sph_app.engine.hierarchy.scope import FOCUS, Scope
from sph_app.engine.hierarchy.tree import Tree
from sph_app.engine.progress import Progress
from sph_app.engine.similarity.affinities import Affinities
from sph_app.engine.similarity.partition import loose

_WHOLE_FINE_LEVEL = 1_200_000  # superpixels whose means can be sorted for a search in a second
_POOL, _POOL_GRAINS = 40_000, 1500  # else γ looks at this many others, from this many grains


def children_of(hierarchy: Tree, selected: Scope, depth: int = 1) -> Scope:
    """So many levels down, or else single pixels."""
    if not len(selected):
        raise AnalysisError("nothing is selected to refine")
    if not selected.levels.any():
        raise AnalysisError("level 0 is single pixels and cannot be refined")
    parts = []
    for level, points in selected.by_level():
        hierarchy.require_level(level)
        ids, count, below = selected.ids[points], hierarchy.counts[level], max(level - depth, 0)
        if ids[-1] >= count:
            raise AnalysisError(f"level {level} has the ids 0 to {count - 1}, not {ids[-1]}")
        parts.append(Scope.of(below, hierarchy.descendants(level, ids, below), FOCUS))
    return Scope.join(*parts)


def reach(
    hierarchy: Tree, level: int, children: np.ndarray, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """Ascending ids, the children among them, and the largest affinity of each to a child."""
    grains, count = hierarchy.grains, hierarchy.counts[level]
    is_at_hand = isinstance(hierarchy.pixel_spectra, StoredSpectra) and count <= _WHOLE_FINE_LEVEL
    if level >= grains.level or is_at_hand:
        whole = hierarchy.level(level, progress.part(0, 0.3))
        return np.arange(count), whole.reach(children, progress.part(0.3, 1))
    # What is like a child lies in its own grain, or in those that walks from there step to.
    own, nodes = (
        np.unique(grains.ancestors(level, children, grains.level)),
        hierarchy.manifold.nodes,
    )
    steps = np.bincount(hierarchy.manifold.table[nodes.of_grain[own]].ravel(), minlength=len(nodes))
    visits = steps[nodes.of_grain]
    near = np.flatnonzero(visits)
    wanted = min(_POOL * grains.count // count, _POOL_GRAINS)
    near = near[np.argsort(-visits[near], kind="stable")[:wanted]]
    ids = grains.descendants(grains.level, np.union1d(own, near), level)
    means = hierarchy.fine_means(level, ids, progress.part(0, 0.6))
    pool = loose(means, hierarchy.settings, progress)
    return ids, Affinities(pool).reach(np.searchsorted(ids, children), progress.part(0.6, 1))
