"""Which superpixels an embedding shows: a level, a refinement, or a mix of levels."""

from dataclasses import dataclass

import numpy as np

from sph_app.engine.errors import AnalysisError
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.progress import Progress

FOCUS, ADDED, CONTEXT = 0, 1, 2


@dataclass(frozen=True, eq=False)
class Scope:
    """Points in order of level, then id. Where two overlap, the finer one has the pixels."""

    levels: np.ndarray  # int8
    ids: np.ndarray  # int64
    roles: np.ndarray  # uint8: FOCUS, ADDED by γ, or CONTEXT

    @classmethod
    def of(cls, levels: np.ndarray | int, ids: np.ndarray, roles: np.ndarray | int) -> "Scope":
        """Sorted, and without repeats; of repeats, the lowest role stays."""
        levels, ids, roles = np.broadcast_arrays(levels, ids, roles)
        keys = np.sort(levels.astype(np.int64) << 40 | ids.astype(np.int64) << 2 | roles)
        keys = keys[np.diff(keys >> 2, prepend=-1) > 0]
        return cls((keys >> 40).astype(np.int8), keys >> 2 & 2**38 - 1, (keys & 3).astype(np.uint8))

    @classmethod
    def whole(cls, hierarchy: Hierarchy, level: int) -> "Scope":
        return cls.of(level, np.arange(hierarchy.partition(level).count), FOCUS)

    @classmethod
    def join(cls, *scopes: "Scope") -> "Scope":
        parts = ((scope.levels, scope.ids, scope.roles) for scope in scopes)
        return cls.of(*map(np.concatenate, zip(*parts, strict=True)))

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, points: np.ndarray) -> "Scope":
        return Scope(self.levels[points], self.ids[points], self.roles[points])

    @property
    def is_mixed(self) -> bool:
        return bool(self.levels[0] != self.levels[-1])

    def by_level(self) -> list[tuple[int, np.ndarray]]:
        """Each level, coarsest first, with the numbers of its points."""
        present = np.flatnonzero(np.bincount(self.levels))[::-1]
        return [(int(level), np.flatnonzero(self.levels == level)) for level in present]

    def point_of_pixel(self, hierarchy: Hierarchy) -> np.ndarray:
        """For each valid pixel, the number of its point, or -1."""
        result = np.full(hierarchy.counts[0], -1, np.int32)
        for level, points in self.by_level():
            point_of_id = np.full(hierarchy.counts[level], -1, np.int32)
            point_of_id[self.ids[points]] = points
            found = point_of_id[hierarchy.partition(level).labels]
            result = np.where(found >= 0, found, result)
        return result


@dataclass(frozen=True)
class Refinement:
    """The children of a selection, and the superpixels that γ can add to them."""

    children: Scope
    others: Scope
    reach: np.ndarray  # each other's largest affinity to a child

    @classmethod
    def of(
        cls, hierarchy: Hierarchy, selected: Scope, widen: bool, progress: Progress
    ) -> "Refinement":
        """Without ``widen`` there are no others, and no affinities are computed."""
        children = children_of(hierarchy, selected)
        others, reaches = [children[np.empty(0, int)]], [np.empty(0, np.float32)]
        for level, points in children.by_level()[::-1] if widen else ():
            reach = hierarchy.level(level).reach(children.ids[points], progress)
            reach[children.ids[points]] = 0
            others.append(Scope.of(level, np.flatnonzero(reach), ADDED))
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
        if not scope.is_mixed:
            return scope
        sizes = np.bincount(scope.point_of_pixel(hierarchy) + 1, minlength=len(scope) + 1)
        return scope[sizes[1:] > 0]


def children_of(hierarchy: Hierarchy, selected: Scope) -> Scope:
    """One level down; single pixels stay as they are."""
    if not len(selected):
        raise AnalysisError("nothing is selected to refine")
    if not selected.levels.any():
        raise AnalysisError("level 0 is single pixels and cannot be refined")
    parts = []
    for level, points in selected.by_level():
        ids, count = selected.ids[points], hierarchy.partition(level).count
        if ids[-1] >= count:
            raise AnalysisError(f"level {level} has the ids 0 to {count - 1}, not {ids[-1]}")
        if level:
            chosen = np.zeros(count, bool)
            chosen[ids] = True
            ids = np.flatnonzero(chosen[hierarchy.parents[level - 1]])
        parts.append(Scope.of(max(level - 1, 0), ids, FOCUS))
    return Scope.join(*parts)
