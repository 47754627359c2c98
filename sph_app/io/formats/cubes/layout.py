"""Reading windows of an array of any number of dimensions, stored in chunks or not."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from sph_app.io.formats.series import ChannelGroup, Resolution, require_sane_size

Index = tuple[int | slice, ...]
ReadArray = Callable[[Index], np.ndarray]


@dataclass(frozen=True)
class Layout:
    """Which axis of an array is which. The other axes count planes."""

    rows: int
    columns: int
    channels: int | None = None
    bottom_up: bool = False

    def plane_axes(self, shape: tuple[int, ...]) -> list[int]:
        taken = (self.rows, self.columns, self.channels)
        return [axis for axis, size in enumerate(shape) if axis not in taken and size != 1]

    def channel_count(self, shape: tuple[int, ...]) -> int:
        return 1 if self.channels is None else shape[self.channels]


def windowed(
    read: ReadArray, shape: tuple[int, ...], chunks: tuple[int, ...] | None, layout: Layout
) -> Resolution:
    """A resolution with a group for each run of channels that is stored together."""
    height, width, count = shape[layout.rows], shape[layout.columns], layout.channel_count(shape)
    require_sane_size(height, width, count)
    step = min(layout.channel_count(chunks or shape), count)
    runs = [slice(first, min(first + step, count)) for first in range(0, count, step)]
    groups = tuple(
        ChannelGroup(run.stop - run.start, partial(_read_window, read, shape, layout, run))
        for run in runs
    )
    if not chunks:
        return Resolution(height, width, groups)
    chunk = min(chunks[layout.rows], height), min(chunks[layout.columns], width)
    return Resolution(height, width, groups, chunk)


def _read_window(
    read: ReadArray,
    shape: tuple[int, ...],
    layout: Layout,
    channels: slice,
    plane: int,
    rows: slice,
    columns: slice,
) -> np.ndarray:
    if layout.bottom_up:
        top, bottom, _ = rows.indices(shape[layout.rows])
        rows = slice(shape[layout.rows] - bottom, shape[layout.rows] - top)
    spans = {layout.rows: rows, layout.columns: columns}
    if layout.channels is not None:
        spans[layout.channels] = channels
    index: list[int | slice] = [spans.get(axis, 0) for axis in range(len(shape))]
    for axis in reversed(layout.plane_axes(shape)):
        plane, index[axis] = divmod(plane, shape[axis])
    stored = sorted(spans)
    window = np.atleast_3d(read(tuple(index)).transpose([stored.index(axis) for axis in spans]))
    return window[::-1] if layout.bottom_up else window
