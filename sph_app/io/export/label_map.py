"""What every mask writer takes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from sph_app.engine.classification.models import CERTAIN
from sph_app.engine.grains.pixel_map import PixelMap, Raster
from sph_app.engine.hierarchy.tree import FineLabels
from sph_app.engine.progress import Progress
from sph_app.image import Color, Georeference, Image, LazyArray, Member, moved
from sph_app.io.errors import Refusal
from sph_app.io.text import writable

UNCLASSIFIED: tuple[str, Color] = ("Unclassified", (0, 0, 0))
_BAND_PIXELS = 1 << 18


def stored_values(codes: Sequence[int]) -> np.ndarray:
    """For each number from 0. If a class has the code 0, the rest gets a value above all codes."""
    above = (each for each in (255, 65_535, 2**32 - 1) if each > max(codes))
    return np.array([next(above) if 0 in codes else 0, *codes])


class Output(NamedTuple):
    """The files of one map, what fills their temporaries and returns notes for the user, and what
    then reads their position as a GIS would. None is for a format that is in pixels by design."""

    paths: list[Path]
    write: Callable[[list[Path], Progress], list[str] | None]
    read_back: Callable[[list[Path]], Georeference | None] | None = None


@dataclass(frozen=True)
class LabelMap:
    """A whole number for each pixel of an image, of which the pixels are not used.

    Confidence is from 0 to CERTAIN. It is stored from 0 to 1, and as NaN where there is no data.
    """

    kind: Literal["mask", "classes", "labels", "confidence"]
    values: Raster  # superpixel ids from 0 with -1 for none, or else 0 and i + 1 for classes[i]
    image: Image
    classes: Sequence[tuple[str, Color]] = ()
    codes: Sequence[int] = ()  # what the classes are stored as, if not as their numbers

    @property
    def background(self) -> int:
        return -1 if self.kind == "labels" else 0

    @cached_property
    def stored(self) -> np.ndarray:
        return stored_values(self.codes or range(1, len(self.classes) + 1))

    @property
    def nodata(self) -> float | None:
        own = {"mask": None, "labels": -1, "confidence": np.nan}
        return own.get(self.kind, int(self.stored[0]))

    @cached_property
    def legend(self) -> dict[int, tuple[str, Color]]:
        """By stored value: the name, as any format can hold it, and the colour."""
        named = [UNCLASSIFIED, *((writable(name), color) for name, color in self.classes)]
        return dict(zip(self.stored.tolist(), named, strict=True))

    @property
    def palette(self) -> list[tuple[str, Color]]:
        """The legend as a list from 0, with blanks in its gaps; none for codes beyond 16 bits."""
        count = max(self.legend) + 1 if self.dtype.itemsize <= 2 else 0
        return [self.legend.get(value, ("", (0, 0, 0))) for value in range(count)]

    def require_bytes(self, format_name: str) -> None:
        if len(self.classes) > 255:
            raise Refusal(f"{format_name} holds 255 classes, not {len(self.classes)}; use TIFF")
        if (highest := max(self.legend)) > 255:
            raise Refusal(f"{format_name} holds values up to 255, not {highest:,}; use TIFF")

    @property
    def dtype(self) -> np.dtype:
        """The narrowest type for the stored values, little-endian."""
        own = {"labels": np.int32, "confidence": np.float32}
        return np.dtype(own.get(self.kind, np.min_scalar_type(self.stored.max()))).newbyteorder("<")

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

    def stored_bands(self, progress: Progress) -> Iterator[np.ndarray]:
        for rows, band in self.bands(progress):
            if self.kind == "confidence":
                band = np.where(self.image.present((rows, slice(None))), band / CERTAIN, np.nan)
            yield (self.stored[band] if self.codes else band).astype(self.dtype, copy=False)

    def extremes(self, progress: Progress) -> tuple[int, int]:
        if isinstance(self.values, FineLabels):
            return -1, self.values.grains.counts[self.values.level] - 1
        if isinstance(self.values, PixelMap):
            present = self.values.entries[self.values.weights > 0]
            return int(present.min()), int(present.max())
        found = [(band.min(), band.max()) for _, band in self.bands(progress.silent())]
        return int(np.min(found)), int(np.max(found))
