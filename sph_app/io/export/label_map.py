"""What every mask writer takes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from sph_app.engine.grains.pixel_map import PixelMap, Raster
from sph_app.engine.hierarchy.tree import FineLabels
from sph_app.engine.progress import Progress
from sph_app.image import Color, Georeference, Image, LazyArray, Member, moved
from sph_app.io.text import writable

UNCLASSIFIED: tuple[str, Color] = ("Unclassified", (0, 0, 0))
_BAND_PIXELS = 1 << 18


class Output(NamedTuple):
    """The files of one map, what fills their temporaries and returns notes for the user, and what
    then reads their position as a GIS would. None is for a format that is in pixels by design."""

    paths: list[Path]
    write: Callable[[list[Path], Progress], list[str] | None]
    read_back: Callable[[list[Path]], Georeference | None] | None = None


@dataclass(frozen=True)
class LabelMap:
    """A whole number for each pixel of an image, of which the pixels are not used."""

    kind: Literal["mask", "classes", "labels"]
    values: Raster  # superpixel ids from 0 with -1 for none, or else 0 and i + 1 for classes[i]
    image: Image
    classes: Sequence[tuple[str, Color]] = ()

    @property
    def background(self) -> int:
        return -1 if self.kind == "labels" else 0

    @cached_property
    def legend(self) -> list[tuple[str, Color]]:
        """The name, as any format can hold it, and colour of each value from 0."""
        return [UNCLASSIFIED, *((writable(name), color) for name, color in self.classes)]

    @property
    def dtype(self) -> np.dtype:
        """The narrowest type for the values, little-endian."""
        narrowest = np.int32 if self.kind == "labels" else np.min_scalar_type(len(self.classes))
        return np.dtype(narrowest).newbyteorder("<")

    @property
    def band_height(self) -> int:
        height, width = self.image.shape
        return min(max(_BAND_PIXELS // width, 1), height)

    def of_member(self, member: Member) -> "LabelMap":
        """Its part of the map, with data where the whole image has."""
        corner, shape = (member.frame[0].start, member.frame[1].start), member.image.shape
        values = LazyArray(shape, self.values.dtype, lambda w, _: self.values[moved(w, *corner)])
        image = member.image.masked(lambda window: self.image.present(moved(window, *corner)))
        return replace(self, values=values, image=image)

    def bands(self, progress: Progress) -> Iterator[tuple[slice, np.ndarray]]:
        """A few rows at a time, so that no writer holds a second copy of a large map."""
        height, width = self.image.shape
        for top in range(0, height, self.band_height):
            progress.update(top / height)
            rows = slice(top, min(top + self.band_height, height))
            band = np.asarray(self.values[rows, 0:width])
            yield rows, band != 0 if self.kind == "mask" else band

    def extremes(self, progress: Progress) -> tuple[int, int]:
        if isinstance(self.values, FineLabels):
            return -1, self.values.grains.counts[self.values.level] - 1
        if isinstance(self.values, PixelMap):
            present = self.values.entries[self.values.weights > 0]
            return int(present.min()), int(present.max())
        found = [(band.min(), band.max()) for _, band in self.bands(progress.silent())]
        return int(np.min(found)), int(np.max(found))
