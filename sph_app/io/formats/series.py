"""What every format's reader returns: images described, with their pixels not yet read.

Nothing here holds a file open, so a series can be kept, dropped or read from any thread.
"""

import math
import mmap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.image import READING_RULES, Channel, Georeference, Notes, Window
from sph_app.image.pixels import ArrayPixels
from sph_app.io.errors import Refusal, file_error

MOST_CHANNELS = 65_535
LONGEST_SIDE = 2**31 - 1
CUT_SHORT = "it has been cut short since it was opened; open it again"

Mask = Callable[[slice, slice], np.ndarray]  # rows, columns → bool, True where there is data
Arrange = Callable[[np.ndarray, int], np.ndarray]  # as stored, plane → (height, width, channels)

_rules = ContextVar("rules", default=READING_RULES)


@contextmanager
def reading_rules(rules: int) -> Iterator[None]:
    """Describe files as the release with these ``READING_RULES`` did."""
    token = _rules.set(rules)
    try:
        yield
    finally:
        _rules.reset(token)


def by_rules_before(rules: int) -> bool:
    """Before 2, masks, sidecars and bad bands were passed over; before 3, data masks;
    before 4, Micro-Manager's index outranked OME-XML."""
    return _rules.get() < rules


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

    @classmethod
    def of_raw(
        cls, path: Path, dtype: np.dtype, offset: int, shape: tuple[int, ...], arrange: Arrange
    ) -> "Resolution":
        """Of an array that lies in the file in one piece, as it would in memory."""
        require_length(path, offset + math.prod(shape) * dtype.itemsize)
        height, width, _ = arrange(np.broadcast_to(False, shape), 0).shape

        def load(plane: int, _: Progress) -> np.ndarray:
            return arrange(map_file(path, dtype, offset, shape), plane)

        direct = dtype.isnative and dtype.kind != "b" and offset % dtype.itemsize == 0
        return cls(height, width, load=load, mapped=True, direct=direct)


class Subset(NamedTuple):
    """Where a file lies in the scene that it was cut from. Pairs are (x, y)."""

    start: tuple[float, float]  # in the file's own pixels
    step: tuple[float, float] | None  # the scene's pixels in one of those, if that is known


@dataclass
class Metadata:
    """What a file says about its pixels, at full resolution."""

    channels: list[Channel]
    notes: Notes = field(default_factory=Notes)
    default_channels: tuple[int, ...] | None = None
    georeference: Georeference | None = None
    pixel_size: tuple[float, float] | None = None
    subset: Subset | None = None
    plane_names: list[list[str]] | None = None  # the channels' names in each plane, if they differ
    exposure: float | None = None  # in the camera's own unit
    white: Path | None = None  # the references that lie beside a capture
    dark: Path | None = None

    @classmethod
    def of(cls, count: int, notes: Notes | None = None, **fields: Any) -> "Metadata":
        """Of so many channels; the ``fields`` are as for ``set``."""
        if count > MOST_CHANNELS:
            raise Refusal(f"it claims {count:,} channels, and the limit is {MOST_CHANNELS:,}")
        metadata = cls([Channel()] * count, Notes() if notes is None else notes)
        metadata.set(**fields)
        return metadata

    def get(self, field: str) -> list[Any] | None:
        """A field of each channel, or None if the file has said nothing of it."""
        values = [getattr(each, field) for each in self.channels]
        return values if any(value != getattr(Channel, field) for value in values) else None

    def set(self, **fields: Any) -> None:
        """A list or an array has a value for each channel, None is nothing, and any other value
        is that of all."""
        given = {key: each for key, each in fields.items() if each is not None}
        columns = {key: v.tolist() if isinstance(v, np.ndarray) else v for key, v in given.items()}
        for at, channel in enumerate(self.channels if columns else ()):
            own = {key: v[at] if isinstance(v, list) else v for key, v in columns.items()}
            self.channels[at] = replace(channel, **own)

    def calibrate(self, scales: Any, offsets: Any, quantity: str = "") -> bool:
        """False if that would destroy the values, or they have another scale already."""
        scales, offsets = (np.broadcast_to(each, len(self.channels)) for each in (scales, offsets))
        if not (np.isfinite(scales + offsets).all() and scales.all()):
            return False
        if (scales == 1).all() and not offsets.any():
            return True
        if self.is_scaled:
            own = [(each.scale, each.offset) for each in self.channels]
            return np.allclose(own, np.column_stack([scales, offsets]), 1e-6, 0)
        self.set(scale=scales.astype(float), offset=offsets.astype(float), quantity=quantity)
        return True

    @property
    def is_scaled(self) -> bool:
        return any(each.is_scaled for each in self.channels)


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
    dtype: np.dtype
    files: tuple[Path, ...]
    metadata: Metadata
    plane_axes: tuple[tuple[str, int], ...] = ()  # such as (("T", 2), ("Z", 5)), slowest first
    auxiliary: bool = False  # a thumbnail or the like: on offer, but no reason to ask the user
    by_plane: "Series | None" = None  # where planes were joined as channels: the image with them
    alternative: bool = False  # the same values as the series before, with other axes
    home: Home | None = None

    def __post_init__(self) -> None:
        require_real(self.dtype)
        require_sane_size(self.height, self.width, self.channels)

    @property
    def channels(self) -> int:
        return len(self.metadata.channels)

    @property
    def height(self) -> int:
        return self.resolutions[0].height

    @property
    def width(self) -> int:
        return self.resolutions[0].width

    @property
    def planes(self) -> int:
        return int(np.prod([size for _, size in self.plane_axes]))

    def plane_position(self, plane: int) -> list[tuple[str, int]]:
        """On each of the file's own axes."""
        position = np.unravel_index(plane, [size for _, size in self.plane_axes])
        return [(axis, int(at)) for (axis, _), at in zip(self.plane_axes, position, strict=True)]

    def plane_name(self, plane: int) -> str:
        """Such as "T 0, Z 3"."""
        return ", ".join(f"{axis} {index}" for axis, index in self.plane_position(plane))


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


class _FileMap(mmap.mmap):
    path: Path


def map_file(path: Path, dtype: np.dtype, offset: int, shape: tuple[int, ...]) -> np.ndarray:
    """A read-only array backed by the file, which stays open for as long as a view of it lives."""
    length = offset + math.prod(shape) * dtype.itemsize
    require_length(path, length)
    with path.open("rb", buffering=0) as file:
        mapping = _FileMap(file.fileno(), length, access=mmap.ACCESS_READ)
    mapping.path = path
    return np.ndarray(shape, dtype, mapping, offset)


class MappedPixels(ArrayPixels):
    """Of a view of ``map_file``'s array. Touching what the file has lost would be fatal."""

    follows_files = True

    def read(self, window: Window, channels: list[int]) -> np.ndarray:
        mapping: Any = self._values
        while hasattr(mapping, "base"):
            mapping = mapping.base
        if mapping.size() < len(mapping):
            raise file_error(mapping.path, CUT_SHORT)
        values = np.array(super().read(window, channels))
        if hasattr(mmap, "MADV_DONTNEED"):  # or the pages would count as this program's memory
            mapping.madvise(mmap.MADV_DONTNEED)
        return values
