"""What every mask writer takes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.image import Color, Image

UNCLASSIFIED: tuple[str, Color] = ("Unclassified", (0, 0, 0))
_BAND_PIXELS = 1 << 18


class Grid(Protocol):
    """An array, or anything that gives a rectangle of one for ``[rows, columns]``."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, window: tuple[slice, slice], /) -> Any: ...


@dataclass(frozen=True)
class LabelMap:
    """A whole number for each pixel of an image, of which the pixels are not used."""

    kind: Literal["mask", "classes", "labels"]
    values: Grid  # superpixel ids from 0 with -1 for none, or else 0 and i + 1 for classes[i]
    image: Image
    classes: Sequence[tuple[str, Color]] = ()

    @property
    def background(self) -> int:
        return -1 if self.kind == "labels" else 0

    @property
    def legend(self) -> list[tuple[str, Color]]:
        """The name and colour of each value from 0."""
        return [UNCLASSIFIED, *self.classes]

    @property
    def dtype(self) -> np.dtype:
        """The narrowest type for the values, little-endian."""
        narrowest = np.int32 if self.kind == "labels" else np.min_scalar_type(len(self.classes))
        return np.dtype(narrowest).newbyteorder("<")

    @property
    def band_height(self) -> int:
        height, width = self.image.shape
        return min(max(_BAND_PIXELS // width, 1), height)

    def bands(self, progress: Progress) -> Iterator[tuple[slice, np.ndarray]]:
        """A few rows at a time, so that no writer holds a second copy of a large map."""
        height, width = self.image.shape
        for top in range(0, height, self.band_height):
            progress.update(top / height)
            rows = slice(top, min(top + self.band_height, height))
            band = np.asarray(self.values[rows, 0:width])
            yield rows, band != 0 if self.kind == "mask" else band

    def extremes(self, progress: Progress) -> tuple[int, int]:
        found = [(band.min(), band.max()) for _, band in self.bands(progress.silent())]
        return int(np.min(found)), int(np.max(found))
