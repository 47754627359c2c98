"""What a view shows: a hierarchy's superpixels or groups, or a mask's objects."""

from typing import Protocol

import numpy as np

from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.hierarchy.scope import Scope
from sph_app.engine.hierarchy.tree import Tree
from sph_app.engine.progress import Progress
from sph_app.engine.similarity.affinities import Affinities


class Subject(Protocol):
    """Layouts, refinements, clusters and the window know their points only through this."""

    @property
    def tree(self) -> Tree:
        """What gives the grains and the settings."""

    @property
    def counts(self) -> list[int]:
        """The points on each level."""

    @property
    def opening_level(self) -> int: ...

    def noun(self, level: int) -> str:
        """What a level consists of."""

    def name_of(self, level: int, number: int) -> str: ...

    def layout_bytes(self, level: int) -> int: ...

    def whole(self, level: int) -> Scope: ...

    def points(self, scope: Scope) -> PixelMap:
        """For each pixel, the number of its point, or -1."""

    def weights(self, scope: Scope) -> np.ndarray:
        """How much each point counts: a superpixel stands for its pixels, an object for itself."""

    def means(self, scope: Scope, progress: Progress) -> np.ndarray:
        """The points' preprocessed spectra, in an array of their own."""

    def compare(self, scope: Scope, progress: Progress) -> tuple[Affinities, np.ndarray]:
        """Affinities that hold the points, and their ids there."""

    def likeness(self, scope: Scope, selected: PixelMap, progress: Progress) -> PixelMap:
        """How like the selected pixels each pixel's point is, from 0 to 1; -1 where unknown."""

    def can_refine(self, selected: Scope) -> bool: ...

    def children(self, selected: Scope, depth: int = 1) -> Scope:
        """What a refinement lays out."""

    def reach(
        self, level: int, children: np.ndarray, progress: Progress
    ) -> tuple[np.ndarray, np.ndarray]:
        """Ascending ids, the children among them, and the largest affinity of each to a child."""
