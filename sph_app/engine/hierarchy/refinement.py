"""Refining a selection: its descendants, and the superpixels that γ adds to them."""

from dataclasses import dataclass

import numpy as np

from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.pixel_spectra import StoredSpectra
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.hierarchy.scope import ADDED, CONTEXT, FOCUS, Scope
from sph_app.engine.progress import Progress
from sph_app.engine.similarity.affinities import Affinities

_WHOLE_FINE_LEVEL = 1_200_000  # superpixels whose means can be sorted for a search in a second
_POOL, _POOL_GRAINS = 40_000, 1500  # else γ looks at this many others, from this many grains


@dataclass(frozen=True)
class Refinement:
    children: Scope
    others: Scope
    reach: np.ndarray  # each other's largest affinity to a child

    @classmethod
    def of(
        cls, hierarchy: Hierarchy, selected: Scope, widen: bool, progress: Progress, depth: int = 1
    ) -> "Refinement":
        """Without ``widen`` there are no others, and no affinities are computed."""
        children = children_of(hierarchy, selected, depth)
        others, reaches = [children[np.empty(0, int)]], [np.empty(0, np.float32)]
        for level, points in children.by_level()[::-1] if widen else ():
            ids, reach = _reach(hierarchy, level, children.ids[points], progress)
            reach[np.searchsorted(ids, children.ids[points])] = 0
            others.append(Scope.of(level, ids[reach > 0], ADDED))
            reaches.append(reach[reach > 0])
        return cls(children, Scope.join(*others), np.concatenate(reaches))

    def added(self, gamma: float) -> Scope:
        if not 0 <= gamma <= 1:
            raise AnalysisError(f"gamma must be from 0 to 1, not {gamma}")
        return self.others[(self.reach > gamma) & (gamma < 1)]

    def scope(self, hierarchy: Hierarchy, gamma: float, context: Scope | None = None) -> Scope:
        """``context`` is the scope that was selected from; its other points are kept."""
        parts = [self.children, self.added(gamma)]
        if context is not None:
            parts.append(Scope.of(context.levels, context.ids, CONTEXT))
        scope = Scope.join(*parts)
        return scope[scope.points(hierarchy).counts(len(scope)) > 0] if scope.is_mixed else scope


def children_of(hierarchy: Hierarchy, selected: Scope, depth: int = 1) -> Scope:
    """So many levels down, or else single pixels. Objects have no parts, and stay themselves."""
    if not len(selected):
        raise AnalysisError("nothing is selected to refine")
    if selected.is_objects:
        return Scope.of(selected.levels, selected.ids, FOCUS)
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


def _reach(
    hierarchy: Hierarchy, level: int, children: np.ndarray, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """Ascending ids, the children among them, and the largest affinity of each to a child."""
    grains, count = hierarchy.grains, hierarchy.count_on(level)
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
    pool = hierarchy.loose(hierarchy.fine_means(level, ids, progress.part(0, 0.6)), progress)
    return ids, Affinities(pool).reach(np.searchsorted(ids, children), progress.part(0.6, 1))
