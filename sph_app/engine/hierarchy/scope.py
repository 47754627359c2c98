"""Which points an embedding shows: a level, a refinement, a mix of levels, or objects."""

from dataclasses import dataclass, field

import numpy as np

from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.hierarchy.tree import Tree
from sph_app.engine.memory import require_free
from sph_app.engine.progress import Progress

FOCUS, ADDED, CONTEXT = 0, 1, 2


@dataclass(frozen=True, eq=False)
class Scope:
    """Points in order of level, then id. Where two overlap, the finer one has the pixels."""

    levels: np.ndarray  # int8; 0 for objects
    ids: np.ndarray  # int64
    roles: np.ndarray  # uint8: FOCUS, ADDED by γ, or CONTEXT
    _means: list = field(default_factory=list, repr=False)  # reading them may take a second

    @classmethod
    def of(cls, levels: np.ndarray | int, ids: np.ndarray, roles: np.ndarray | int) -> "Scope":
        """Sorted, and without repeats; of repeats, the lowest role stays."""
        levels, ids, roles = np.broadcast_arrays(levels, ids, roles)
        keys = np.sort(levels.astype(np.int64) << 40 | ids.astype(np.int64) << 2 | roles)
        keys = keys[np.diff(keys >> 2, prepend=-1) > 0]
        return cls((keys >> 40).astype(np.int8), keys >> 2 & 2**38 - 1, (keys & 3).astype(np.uint8))

    @classmethod
    def whole(cls, hierarchy: Tree, level: int) -> "Scope":
        hierarchy.require_level(level)
        count = hierarchy.counts[level]
        require_free(
            200 * count,
            f"taking all {count:,} superpixels of level {level}",
            "start from a coarser level and refine a part of it",
        )
        return cls.of(level, np.arange(count), FOCUS)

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

    def points(self, hierarchy: Tree) -> PixelMap:
        """For each pixel, the number of its point, or -1."""
        grains = hierarchy.grains
        result = PixelMap.full(grains, np.int32(-1))
        for level, points in self.by_level():
            ids = self.ids[points]
            if level >= grains.level:
                point_of_id = np.full(hierarchy.counts[level], -1, np.int32)
                point_of_id[ids] = points
                found = point_of_id[hierarchy.partition(level).labels]
                result = PixelMap.of_grains(
                    grains, np.where(found >= 0, found, result.of_grain[:-1]), -1
                )
            else:
                places = grains.places_in(np.unique(grains.ancestors(level, ids, grains.level)))
                labels = grains.labels_at(level, places)
                found = np.searchsorted(ids, labels).clip(max=len(ids) - 1)
                own = ids[found] == labels
                result = result.with_values(places[own], points[found[own]])
        return result

    def fine_means(self, hierarchy: Tree, progress: Progress) -> np.ndarray:
        """The mean spectra of the points below the grains, which come first."""
        if self._means[:1] != [hierarchy.grains]:
            fine = [each for each in self.by_level()[::-1] if each[0] < hierarchy.grains.level]
            means = [hierarchy.fine_means(level, self.ids[own], progress) for level, own in fine]
            self._means[:] = [hierarchy.grains, np.concatenate(means)]
        return self._means[1]
