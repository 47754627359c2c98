"""What every format's reader returns: images described, with their pixels not yet read.

Nothing here holds a file open, so a series can be kept, dropped or read from any thread.
"""

import math
import mmap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.image import READING_RULES, Axis, Calibration, Georeference
from sph_app.io.errors import Refusal, file_error
from sph_app.lazy import FileMap

MOST_CHANNELS = 65_535
LONGEST_SIDE = 2**31 - 1
CUT_SHORT = "it has been cut short since it was opened; open it again"

Mask = Callable[[slice, slice], np.ndarray]  # rows, columns → bool, True where there is data

_rules = ContextVar("rules", default=READING_RULES)


@contextmanager
def reading_rules(rules: int) -> Iterator[None]:
    """Describe files as the release with these ``READING_RULES`` did."""
    token = _rules.set(rules)
    try:
        yield
    finally:
        _rules.reset(token)


def by_first_rules() -> bool:
    """Whether to pass over masks, sidecars and bad bands, as a project of format 1 expects."""
    return _rules.get() == 1


@dataclass(frozen=True)
class ChannelGroup:
    """Neighbouring channels that are stored together, such as one TIFF page."""

    channels: int
    read: Callable[[int, slice, slice], np.ndarray]  # plane, rows, columns → (rows, columns, c)


@dataclass(frozen=True)
class Resolution:
    """One resolution of a series. It has either ``groups`` or ``load``."""

    height: int
    width: int
    groups: tuple[ChannelGroup, ...] = ()
    chunk: tuple[int, int] = (1, 1)  # the fewest rows and columns that a group can decode
    load: Callable[[int, Progress], np.ndarray] | None = None  # plane → (height, width, channels)
    mapped: bool = False  # ``load`` maps the file, and so costs no memory
    direct: bool = False  # ...and the mapped values are aligned and in native byte order
    mask: Mask | None = None


@dataclass
class Metadata:
    """What a file says about its pixels, at full resolution."""

    channel_names: list[str] | None = None
    wavelengths: np.ndarray | None = None
    good_channels: np.ndarray | None = None
    default_channels: tuple[int, ...] | None = None
    alpha_channel: int | None = None
    nodata: float | None = None
    georeference: Georeference | None = None
    pixel_size: tuple[float, float] | None = None
    calibration: Calibration | None = None
    axis: Axis | None = None
    notes: list[str] = field(default_factory=list)
    ancillary: np.ndarray | None = None  # (channels,) bool: masks, quality flags and the like
    nodata_is_reserved: bool = False  # even 0 is never a measurement
    plane_names: list[list[str]] | None = None  # the channels' names in each plane, if they differ
    exposure: float | None = None  # in the camera's own unit
    white: Path | None = None  # the references that lie beside a capture
    dark: Path | None = None


@dataclass(frozen=True)
class Home:
    """Where one of a folder's images is found without looking at the others."""

    path: Path
    number: int | None  # of its series there, if there are several
    files: tuple[Path, ...]


@dataclass(frozen=True)
class Series:
    """One image in a file."""

    name: str
    resolutions: tuple[Resolution, ...]  # full resolution first
    channels: int
    dtype: np.dtype
    files: tuple[Path, ...]
    metadata: Metadata = field(default_factory=Metadata)
    plane_axes: tuple[tuple[str, int], ...] = ()  # such as (("T", 2), ("Z", 5)), slowest first
    auxiliary: bool = False  # a thumbnail or the like: on offer, but no reason to ask the user
    by_plane: "Series | None" = None  # where planes were joined as channels: the image with them
    alternative: bool = False  # the same values as the series before, with other axes
    home: Home | None = None

    def __post_init__(self) -> None:
        require_real(self.dtype)
        require_sane_size(self.height, self.width, self.channels)

    @property
    def height(self) -> int:
        return self.resolutions[0].height

    @property
    def width(self) -> int:
        return self.resolutions[0].width

    @property
    def planes(self) -> int:
        return int(np.prod([size for _, size in self.plane_axes]))

    def plane_name(self, plane: int) -> str:
        """The position of a plane on the file's own axes, such as "T 0, Z 3"."""
        position = np.unravel_index(plane, [size for _, size in self.plane_axes])
        return ", ".join(
            f"{axis} {index}" for (axis, _), index in zip(self.plane_axes, position, strict=True)
        )


def require_real(dtype: np.dtype) -> None:
    if dtype.kind not in "biuf" or dtype.itemsize > 8:
        raise Refusal(f"its values are of type {dtype.name}, and only real numbers can be read")


def require_sane_size(height: int, width: int, channels: int) -> None:
    size = f"{width:,} × {height:,} pixels and {channels:,} channels"
    if min(height, width, channels) < 1:
        raise Refusal(f"it is empty ({size})")
    if max(height, width) > LONGEST_SIDE or channels > MOST_CHANNELS:
        raise Refusal(
            f"it claims {size}; the limits are {LONGEST_SIDE:,} pixels a side "
            f"and {MOST_CHANNELS:,} channels"
        )


def require_length(path: Path, expected: int) -> None:
    actual = path.stat().st_size
    if actual < expected:
        raise Refusal(
            f"the data is cut short: expected {expected:,} bytes, but {path.name} has {actual:,}"
        )


def map_file(path: Path, dtype: np.dtype, offset: int, shape: tuple[int, ...]) -> np.ndarray:
    """A read-only array backed by the file."""
    length = offset + math.prod(shape) * dtype.itemsize
    require_length(path, length)
    with path.open("rb", buffering=0) as file:
        mapping = FileMap(file.fileno(), length, access=mmap.ACCESS_READ)
    mapping.cut_short = partial(file_error, path, CUT_SHORT)
    return np.ndarray(shape, dtype, mapping, offset)


def is_direct(dtype: np.dtype, offset: int) -> bool:
    """Whether values mapped from this offset can be computed on as they are."""
    return dtype.isnative and dtype.kind != "b" and offset % dtype.itemsize == 0
