"""Building one image from the windows of others, without reading more than is asked for."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import zip_longest

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.io.formats.series import ChannelGroup, Mask, Resolution, Series


def windowed(resolution: Resolution, channels: int) -> Resolution:
    """The same pixels through ``groups``, however they are stored."""
    if resolution.load is None:
        return resolution
    group = ChannelGroup(channels, partial(read_window, resolution))
    height, width = resolution.height, resolution.width
    chunk = (1, 1) if resolution.mapped else (height, width)
    return Resolution(height, width, (group,), chunk, mask=resolution.mask)


def read_window(resolution: Resolution, plane: int, rows: slice, columns: slice) -> np.ndarray:
    """All channels as (rows, columns, channels)."""
    if resolution.load:
        return resolution.load(plane, Progress())[rows, columns]
    parts = [group.read(plane, rows, columns) for group in resolution.groups]
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)


@dataclass(frozen=True)
class Span:
    """How one axis of a grid lies on a file's: position there = position · scale + shift."""

    size: int  # of the file's axis
    scale: float = 1.0
    shift: float = 0.0

    def under(self, window: slice) -> np.ndarray:
        """The file's pixel under the centre of each of the window's, which may be outside it."""
        centres = np.arange(window.start, window.stop) + 0.5
        return np.floor(centres * self.scale + self.shift).astype(np.int64)

    def covers(self, window: slice) -> np.ndarray:
        under = self.under(window)
        return (under >= 0) & (under < self.size)

    def spans(self, length: int) -> bool:
        """Whether the file reaches both ends of a grid of this length."""
        return bool(self.covers(slice(0, 1)) & self.covers(slice(length - 1, length)))


def read_nearest(
    read: Callable[[slice, slice], np.ndarray],
    down: Span,
    across: Span,
    rows: slice,
    columns: slice,
) -> np.ndarray:
    """A window of the grid. Values are repeated, never blended, so that each is a measured one."""
    wanted = [
        span.under(window).clip(0, span.size - 1)
        for span, window in ((down, rows), (across, columns))
    ]
    values = read(*(slice(int(each.min()), int(each.max()) + 1) for each in wanted))
    for axis, each in enumerate(wanted):
        if (np.diff(each) != 1).any():
            values = values.take(each - each.min(), axis)
    return values


def all_masks(masks: Sequence[Mask | None]) -> Mask | None:
    """The pixels that each of the masks keeps."""
    present = [mask for mask in masks if mask]
    if len(present) < 2:
        return present[0] if present else None
    return lambda rows, columns: np.logical_and.reduce([mask(rows, columns) for mask in present])


def with_common_nodata(series: Series) -> Series:
    """Where the bands disagree in their no-data values, those become NaN, and those that could be
    measurements become a mask. Quality layers keep their own."""
    channels = series.metadata.channels
    bands = [each for each in channels if each.role != "quality"]
    if len({each.nodata for each in bands}) < 2:
        return series
    fills, blanks = np.full(len(channels), np.nan), [tuple[float, ...]()] * len(channels)
    for at, each in enumerate(channels):
        if each.role != "quality":
            fill, channels[at] = each.fill(series.dtype), replace(each, nodata=())
            fills[at], blanks[at] = (np.nan, each.nodata) if fill is None else (fill, ())
    series = series if np.isnan(fills).all() else masked_where_all(series, fills)
    return blanked(series, blanks) if any(blanks) else series


def declared(nodata: float | None) -> tuple[float, ...]:
    """As a channel's ``nodata``."""
    return () if nodata is None or math.isnan(nodata) else (float(nodata),)


def masked_where_all(series: Series, fills: np.ndarray) -> Series:
    """Mask the pixels in which every channel with a fill, which is not NaN, has that value."""
    chosen = ~np.isnan(fills)

    def differs(resolution: Resolution, rows: slice, columns: slice) -> np.ndarray:
        return (read_window(resolution, 0, rows, columns)[..., chosen] != fills[chosen]).any(axis=2)

    return masked(series, lambda level: partial(differs, level))


def masked(series: Series, mask_of: Callable[[Resolution], Mask]) -> Series:
    """Each resolution with one more mask."""
    levels = (replace(r, mask=all_masks([r.mask, mask_of(r)])) for r in series.resolutions)
    return replace(series, resolutions=tuple(levels))


def blanked(series: Series, blanks: Sequence[tuple[float, ...]]) -> Series:
    """The series as floats, with NaN where a channel has one of its ``blanks``."""
    dtype = np.result_type(series.dtype, np.float32)
    with np.errstate(over="ignore"):
        table = np.array(list(zip_longest(*blanks, fillvalue=np.nan))).astype(dtype)

    def read(
        group: ChannelGroup, first: int, plane: int, rows: slice, columns: slice
    ) -> np.ndarray:
        values = group.read(plane, rows, columns).astype(dtype)
        for codes in table:
            values[values == codes[first : first + group.channels]] = np.nan
        return values

    def convert(level: Resolution) -> Resolution:
        firsts = np.cumsum([0, *(group.channels for group in level.groups)])
        groups = tuple(
            ChannelGroup(group.channels, partial(read, group, first))
            for group, first in zip(level.groups, firsts, strict=False)
        )
        return replace(level, groups=groups)

    levels = tuple(convert(windowed(level, series.channels)) for level in series.resolutions)
    return replace(series, resolutions=levels, dtype=dtype)
