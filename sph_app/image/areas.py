"""The ground under each pixel, which a map projection stretches from place to place."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sph_app.image.windows import Window


@dataclass(frozen=True, eq=False)
class PixelAreas:
    """In square metres; NaN if the pixel size is not known."""

    shape: tuple[int, int]
    nodes: np.ndarray  # an even lattice from the first pixel to the last; 1 × 1 if all are alike

    @property
    def is_even(self) -> bool:
        return self.nodes.size == 1

    @property
    def mean(self) -> float:
        return float(self.nodes.mean())

    def over(self, window: Window) -> np.ndarray:
        """Of each pixel."""
        down, across = (own[span] for own, span in zip(self._weights, window, strict=True))
        if self.is_even:
            return np.broadcast_to(self.nodes, (len(down), len(across)))
        return down @ self.nodes @ across.T

    def within(self, ring: np.ndarray) -> float:
        """Of the pixels inside a closed outline along their edges, given as columns and rows."""
        (x, y), (down, across) = np.rint(ring).astype(int).T, self._sums
        strips = across[x[1:]] - across[x[:-1]]  # each edge adds the ground above it, or takes it
        return abs(float(np.vdot(down[y[1:]], strips)))

    @cached_property
    def _weights(self) -> list[np.ndarray]:
        """For each axis (pixels, nodes), to interpolate."""
        pairs = zip(self.shape, self.nodes.shape, strict=True)
        places = [(np.linspace(0, count - 1, size)[:, None], count) for size, count in pairs]
        return [(1 - np.abs(at - np.arange(count))).clip(0) for at, count in places]

    @cached_property
    def _sums(self) -> tuple[np.ndarray, np.ndarray]:
        down, across = (np.pad(each.cumsum(axis=0), ((1, 0), (0, 0))) for each in self._weights)
        return down @ self.nodes, across
