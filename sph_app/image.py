"""An image with many channels, and where it came from."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, cast

import numpy as np

from sph_app.lazy import MappedPixels, fetch, map_behind
from sph_app.windows import Window

Color = tuple[int, int, int]

# A project must get the same pixels from its files for ever. So when a release comes to read some
# file differently, this number rises, and sources with a lower one are still read the earlier way.
READING_RULES = 2


class ImageError(ValueError):
    """A file cannot be read or written. The message is one line naming the file and the cause."""


@dataclass(frozen=True)
class Georeference:
    """Map coordinates of the image as loaded, so after any crop or binning.

    ``transform`` is (a, b, c, d, e, f) with x = a·column + b·row + c and y = d·column + e·row + f,
    where (0, 0) is the outer corner of the top left pixel.
    """

    transform: tuple[float, float, float, float, float, float]
    crs_wkt: str | None = None


@dataclass(frozen=True, eq=False)
class Calibration:
    """Physical value = stored value · scale + offset, for each channel."""

    scales: np.ndarray
    offsets: np.ndarray
    quantity: str = ""  # such as "reflectance", if the file says

    @classmethod
    def unless_plain(
        cls, scales: np.ndarray, offsets: np.ndarray, quantity: str = ""
    ) -> "Calibration | None":
        """None for one that changes nothing, or that would destroy the values."""
        sound = np.isfinite(scales + offsets).all() and scales.all()
        plain = (scales == 1).all() and not offsets.any()
        return cls(scales, offsets, quantity) if sound and not plain else None


@dataclass(frozen=True, eq=False)
class Axis:
    """Where the channels lie on a scale that is not wavelength, such as Raman shift or energy."""

    values: np.ndarray
    unit: str


@dataclass(frozen=True)
class ReadOptions:
    """The user's choices on opening a file. None leaves the choice to the reader."""

    series: int | None = None
    plane: int | Literal["max"] | None = None
    resolution: int = 0
    binning: int = 1
    crop: tuple[int, int, int, int] | None = None  # x, y, width, height in full-resolution pixels
    raw: bool = False  # a camera's counts, although it has a white reference
    white: str | None = None  # paths of references, in place of those found beside the capture
    dark: str | None = None


@dataclass(frozen=True)
class StudyOptions(ReadOptions):
    """The choice to open all the images as one study, each with these options."""


@dataclass(frozen=True)
class Source:
    """What it takes to read an image again."""

    paths: tuple[Path, ...] = ()  # as opened: a file, a folder, or several channel files
    files: tuple[Path, ...] = ()  # every file that was read, such as both halves of an ENVI pair
    options: ReadOptions = ReadOptions()
    sample: str | None = None  # the name of a built-in sample, in place of paths
    rules: int = READING_RULES
    order: tuple[int, ...] | None = None  # the file's channels, as a study arranges them
    stamp: str = field(default="", compare=False)  # of the files' sizes and times, when opened
    checksum: int | None = field(default=None, compare=False)  # of the pixels, where it is known


@dataclass(frozen=True, eq=False)
class Image:
    """Pixels as stored, with what the file says about them.

    Of a study, and of a large image in the window or on the command line, ``data``, ``valid`` and
    ``gappy`` are each a ``LazyArray``, which reads the windows that are asked of it.
    """

    data: np.ndarray  # (height, width, channels) in native byte order; may be mapped and strided
    channel_names: list[str]
    valid: np.ndarray  # (height, width) bool; valid pixels are finite in every usable channel
    usable: np.ndarray  # (channels,) bool: False for bad, constant and wholly missing bands
    wavelengths: np.ndarray | None = None  # nanometres; NaN for a layer that is not a band
    name: str = "image"
    default_channels: tuple[int, ...] | None = None  # the file's own choice to show, from 0
    georeference: Georeference | None = None
    pixel_size: tuple[float, float] | None = None  # metres per loaded pixel, (x, y)
    origin: tuple[float, float] = (0.0, 0.0)  # top left corner in full-resolution pixels, (x, y)
    step: tuple[float, float] = (1.0, 1.0)  # full-resolution pixels per loaded pixel, (x, y)
    notes: tuple[str, ...] = ()  # what was assumed while reading, a sentence each
    source: Source = Source()
    full_shape: tuple[int, int] | None = None  # height and width before any crop or binning
    nodata: float | None = None  # what marks one missing value in ``data``, besides NaN and ±∞
    gappy: np.ndarray | None = None  # (height, width) bool: not valid only for lacking some values
    calibration: Calibration | None = None
    axis: Axis | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """Height and width."""
        return self.data.shape[0], self.data.shape[1]

    @property
    def channel_count(self) -> int:
        return self.data.shape[2]

    def glimpse(self, window: Window, channels: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """Some channels of a window with steps, and the pixels that have them, for showing.

        The values may come from the file's pyramid, so nothing is to be measured on them.
        """
        channels = [int(channel) for channel in channels]
        values = np.array(fetch(self.data, window, channels, roughly=True))
        shown = fetch(self.valid, window, channels, roughly=True)
        if self.gappy is not None:
            gappy = fetch(self.gappy, window, channels, roughly=True)
            if gappy.any():
                shown = shown | gappy & (np.isfinite(values) & (values != self.nodata)).all(axis=2)
        return values, shown

    def guarded(self) -> "Image":
        """The same image, but a mapped file that is cut short gives an ImageError, not a crash."""
        mapping = map_behind(self.data)
        if mapping is None or self.data.ndim != 3:
            return self
        return replace(self, data=cast(np.ndarray, MappedPixels(self.data, mapping)))
