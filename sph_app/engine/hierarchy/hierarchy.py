"""A superpixel hierarchy: a list of parent arrays over the valid pixels."""

from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral

import numpy as np
from scipy import sparse

from sph_app.engine.errors import AnalysisError
from sph_app.engine.manifold.manifold import Manifold
from sph_app.engine.progress import Progress
from sph_app.engine.settings import Settings
from sph_app.engine.similarity.affinities import Affinities
from sph_app.engine.similarity.geodesic import Geodesics
from sph_app.engine.similarity.partition import Partition


@dataclass(frozen=True, eq=False, repr=False)
class Hierarchy:
    """Public: ``counts``, ``labels``, ``affinities``, ``settings`` and ``notes``.

    On every level, superpixels are numbered in the raster order of their first pixels.
    """

    valid: np.ndarray  # (height, width) bool: the pixels of level 0
    parents: list[np.ndarray]  # parents[l][i] is the superpixel of level l + 1 that holds i
    settings: Settings  # with every choice made
    manifold: Manifold
    geodesics: Geodesics
    notes: tuple[str, ...] = ()  # what was picked from the data
    _levels: dict[int, Affinities] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"Hierarchy(counts={self.counts})"

    @cached_property
    def counts(self) -> list[int]:
        """Superpixels per level; level 0 is the valid pixels."""
        return [int(self.valid.sum()), *(int(parent.max()) + 1 for parent in self.parents)]

    def labels(self, level: int) -> np.ndarray:
        """(height, width) int32: 0..count-1, and -1 where not valid."""
        return self.as_image(self.partition(level).labels, -1)

    def affinities(
        self, level: int, method: str = "tsne", *, progress: Progress | None = None
    ) -> sparse.csr_matrix:
        """The level's symmetric affinities. For "tsne", rows sum to 1 on average."""
        return self.level(level).matrix(method, progress or Progress())

    def level(self, level: int) -> Affinities:
        if not isinstance(level, Integral) or not 0 <= level < len(self.counts):
            raise AnalysisError(
                f"there is no level {level}; the levels are 0 to {len(self.parents)}"
            )
        if level not in self._levels:
            labels = np.arange(self.counts[0], dtype=np.int32)
            if level:
                labels = self.parents[level - 1][self.partition(level - 1).labels]
            self._levels.setdefault(
                level, Affinities(self.partition_of(labels, self.counts[level]))
            )
        return self._levels[level]

    def partition(self, level: int) -> Partition:
        return self.level(level).partition

    def partition_of(self, labels: np.ndarray, count: int) -> Partition:
        return Partition(self.manifold, self.settings, labels, count, self.geodesics)

    def as_image(self, per_pixel: np.ndarray, fill: int) -> np.ndarray:
        image = np.full(self.valid.shape, fill, per_pixel.dtype)
        image[self.valid] = per_pixel
        return image

    def finest_level(self, most: int) -> int:
        """The finest level with at most so many superpixels, or else the top one."""
        fitting = [level for level, count in enumerate(self.counts) if count <= most]
        return fitting[0] if fitting else len(self.parents)
