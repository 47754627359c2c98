"""Superpixels with their places in the plane."""

from dataclasses import dataclass, field

import numpy as np

from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.hierarchy.scope import ADDED, CONTEXT, FOCUS, Scope
from sph_app.engine.hierarchy.tree import Tree
from sph_app.engine.objects.segmentation import Segmentation


@dataclass(frozen=True, eq=False)
class Embedding:
    """Superpixels as points in the plane.

    Attributes
    ----------
    positions : (points, 2) float32
    method : "tsne" or "umap"

    These, ``ids``, ``images``, ``level``, ``levels``, ``added`` and ``context`` are public.
    """

    scope: Scope = field(repr=False)
    positions: np.ndarray  # (points, 2) float32
    method: str
    done: int  # iterations behind these positions
    planned: int
    objects: Segmentation | None = field(default=None, repr=False)  # if the points are objects
    is_gathered: bool = False  # it began in a finished layout, which is its context

    @property
    def ids(self) -> np.ndarray:
        """Each point's superpixel, on the level given by ``levels``; or its object's label."""
        return self.objects.labels[self.scope.ids] if self.objects else self.scope.ids

    @property
    def images(self) -> np.ndarray | None:
        """For objects, the image of the study that each is in, from 0; else None."""
        return self.objects.images[self.scope.ids] if self.objects else None

    @property
    def levels(self) -> np.ndarray:
        """Each point's level. Only an embedding with context mixes levels; objects have -1."""
        return np.full_like(self.scope.levels, -1) if self.objects else self.scope.levels

    @property
    def level(self) -> int:
        """The level of the points in focus; if they are of several, the finest."""
        return int(self.levels[self.scope.roles == FOCUS].min())

    @property
    def added(self) -> np.ndarray:
        """Which points γ added."""
        return self.scope.roles == ADDED

    @property
    def context(self) -> np.ndarray:
        """Which points were kept from the coarser embedding."""
        return self.scope.roles == CONTEXT

    def points(self, tree: Tree) -> PixelMap:
        """For each pixel, the number of its point, or -1."""
        if self.objects:
            return self.objects.points(self.objects.on(tree.grains), self.scope.ids)
        return self.scope.points(tree)
