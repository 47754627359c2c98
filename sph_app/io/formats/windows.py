"""Building one image from the windows of others, without reading more than is asked for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.io.formats.series import ChannelGroup, Mask, Resolution, Series


def windowed(resolution: Resolution, channels: int) -> Resolution:
    """The same pixels through ``groups``, however they are stored."""
    load = resolution.load
    if load is None:
        return resolution
    group = ChannelGroup(
        channels, lambda plane, rows, columns: load(plane, Progress())[rows, columns]
    )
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


def is_also_a_measurement(nodata: float | None, dtype: np.dtype) -> bool:
    """Black and 8-bit white occur in real pixels, so they mean no data only in every band."""
    return nodata == 0 or (nodata == 255 and dtype == np.uint8)


def with_nodata(series: Series, values: Sequence[float | None]) -> Series:
    """Give each channel a no-data value of its own; those of ancillary layers do not count.

    An image has one such value. Where the channels disagree, theirs become NaN, and those that
    could be measurements become a mask.
    """
    metadata = series.metadata
    counted = np.ones(series.channels, bool) if metadata.ancillary is None else ~metadata.ancillary
    declared = np.array([np.nan if value is None else value for value in values], float)
    declared[~counted] = np.nan
    if len(distinct := np.unique(declared[counted])) == 1:
        metadata.nodata = None if np.isnan(distinct[0]) else float(distinct[0])
        return series
    metadata.nodata = None
    shared = np.array([is_also_a_measurement(value, series.dtype) for value in declared])
    if shared.any():
        series = masked_where_all(series, np.where(shared, declared, np.nan))
    blanks = np.where(shared, np.nan, declared)
    return series if np.isnan(blanks).all() else blanked(series, blanks)


def masked_where_all(series: Series, fills: np.ndarray) -> Series:
    """Mask the pixels in which every channel with a fill, which is not NaN, has that value."""
    chosen = ~np.isnan(fills)

    def differs(resolution: Resolution, rows: slice, columns: slice) -> np.ndarray:
        return (read_window(resolution, 0, rows, columns)[..., chosen] != fills[chosen]).any(axis=2)

    levels = tuple(
        replace(level, mask=all_masks([level.mask, partial(differs, level)]))
        for level in series.resolutions
    )
    return replace(series, resolutions=levels)


def blanked(series: Series, blanks: np.ndarray) -> Series:
    """The series as floats, with NaN where a channel has its value of ``blanks``."""
    dtype = np.result_type(series.dtype, np.float32)
    with np.errstate(over="ignore"):
        blanks = blanks.astype(dtype)

    def read(
        group: ChannelGroup, first: int, plane: int, rows: slice, columns: slice
    ) -> np.ndarray:
        values = group.read(plane, rows, columns).astype(dtype)
        values[values == blanks[first : first + group.channels]] = np.nan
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
