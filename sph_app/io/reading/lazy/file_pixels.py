"""Windows of an image, read through its format's reader."""

import itertools
import math
import os
import weakref
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from sph_app.engine.memory import free_memory
from sph_app.engine.progress import Progress
from sph_app.image import Window, meeting, moved, overlap, shape_of, whole
from sph_app.image.pixels import QUICKLY_READ, Pixels, pick
from sph_app.io.errors import errors_naming
from sph_app.io.formats.composing import windowed
from sph_app.io.formats.series import Resolution
from sph_app.io.reading import pixels
from sph_app.io.reading.lazy import cache
from sph_app.io.reading.plan import ReadPlan

MOST_HELD = 200_000_000  # bytes; a smaller image is quicker to analyse from memory
_BLOCK_VALUES = 2**18  # small chunks are decoded and kept together, up to about this
_BLOCK_SIDE = 512
_TILE_SIDE = 256  # about what the analysis reads at once
_BAND_BYTES = 2**24
_GLIMPSE_BYTES = 2**25

_owners = itertools.count()
_Block = tuple[int, int, int]  # the group of channels, and the top left corner


def stays_in_files(plan: ReadPlan, budget: float) -> bool:
    """If it is large, unless its chunks are so large that every window would decode them again."""
    if pixels.loaded_bytes(plan) < budget and (math.isinf(budget) or not pixels.stays_mapped(plan)):
        return False
    stored = windowed(plan.resolution, plan.series.channels)
    depth = plan.series.channels * plan.series.dtype.itemsize
    rows, columns = stored.chunk
    if rows * columns * depth > cache.CACHE_BYTES / 2:
        return False
    touched = min(rows + _TILE_SIDE, stored.height) * min(columns + _TILE_SIDE, stored.width)
    return touched * depth <= cache.CACHE_BYTES or pixels.memory_needed(plan) > free_memory() / 2


def memory_needed(plan: ReadPlan) -> int:
    """The most bytes that the window and the command line use for the pixels."""
    if stays_in_files(plan, MOST_HELD):
        kept = 0 if _is_raw(plan) else cache.CACHE_BYTES
        return min(kept, pixels.loaded_bytes(plan)) + plan.shape[0] * plan.shape[1]
    return pixels.memory_needed(plan)


def _is_raw(plan: ReadPlan) -> bool:
    stored = windowed(plan.resolution, plan.series.channels)
    return stored.chunk == (1, 1) and plan.binning == 1 and len(plan.planes) == 1


class FilePixels(Pixels):
    """Uncompressed values are read as they are asked for; others by blocks, which are cached.
    A file is open only while it is read. A pixel is present unless the file masks it."""

    def __init__(self, plan: ReadPlan, location: Path) -> None:
        self.shape = (*plan.shape, plan.series.channels)
        self.dtype = pixels.loaded_dtype(plan.series.dtype, plan.binning)
        self._plan, self._location, self._owner = plan, location, next(_owners)
        weakref.finalize(self, cache.shared.forget, self._owner)
        self._levels: dict[int, FilePixels] = {}
        stored = windowed(plan.resolution, plan.series.channels)
        self.is_raw = _is_raw(plan)
        self.is_quick = self.is_raw and pixels.loaded_bytes(plan) <= QUICKLY_READ
        self._groups: list[Callable[[slice, slice], np.ndarray]]
        if plan.binning > 1 or len(plan.planes) > 1:
            self._groups, counts = [partial(_derive, plan)], [self.shape[2]]
            self._corner = 0, 0
        else:
            self._groups = [partial(group.read, plan.planes[0]) for group in stored.groups]
            counts = [group.channels for group in stored.groups]
            self._corner = plan.rows.start, plan.columns.start  # blocks begin where chunks do
        self._places = [(group, at) for group, count in enumerate(counts) for at in range(count)]
        self._counts = counts
        rows, columns = (-(-side // plan.binning) for side in stored.chunk)
        values = _BLOCK_VALUES // max(counts)
        columns *= max(min(int(values**0.5), _BLOCK_SIDE) // columns, 1)
        self._block = rows * max(min(values // columns, _BLOCK_SIDE) // rows, 1), columns

    def read(self, window: Window, channels: list[int]) -> np.ndarray:
        wanted: dict[int, tuple[list[int], list[int]]] = {}
        for slot, channel in enumerate(channels):
            group, at = self._places[channel]
            slots, own = wanted.setdefault(group, ([], []))
            slots.append(slot)
            own.append(at)
        shape = shape_of(window)
        if max(self._counts) == 1:  # keep each channel in one piece, as it is stored
            result = np.moveaxis(np.empty((len(channels), *shape), self.dtype), 0, -1)
        else:
            result = np.empty((*shape, len(channels)), self.dtype)

        def paste(group: int, target: Window, values: np.ndarray) -> None:
            slots, own = wanted[group]
            is_run = slots[-1] - slots[0] == len(slots) - 1
            depth = slice(slots[0], slots[-1] + 1) if is_run else slots
            result[(*target, depth)] = pick(values, own)

        with errors_naming(self._location):
            read = self._read_raw if self.is_raw else self._read_blocks
            read(moved(window, *self._corner), list(wanted), paste)
        return result

    def present(self, window: Window, partly: bool) -> np.ndarray:
        if (mask := self._plan.resolution.mask) is None or self._plan.binning > 1:
            return np.ones(shape_of(window), bool)
        rows, columns = moved(window, self._plan.rows.start, self._plan.columns.start)
        stride = max(_BLOCK_SIDE // rows.step, 1) * rows.step
        across = slice(columns.start, columns.stop)
        with errors_naming(self._location):
            tops = range(rows.start, rows.stop, stride)
            bands = (mask(slice(top, min(top + stride, rows.stop)), across) for top in tops)
            return np.concatenate([band[:: rows.step, :: columns.step].copy() for band in bands])

    def glimpse(self, window: Window, channels: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """From the coarsest level of the pyramid that is sharp enough."""
        number, rows, columns = _level_under(self._plan, window)
        level = self if number is None else self._level(number)

        def sample(read: Callable[[Window], np.ndarray]) -> np.ndarray:
            return read(window) if number is None else _sampled(read, rows, columns)

        # Channels that are decoded together cost no more than one, and are asked for one by one.
        every = math.prod(shape_of(window)) * self.shape[2] * self.dtype.itemsize
        together = len(self._counts) == 1 and not self.is_raw and every <= _GLIMPSE_BYTES
        own = list(range(self.shape[2])) if together else channels
        key = (*((span.start, span.stop, span.step) for span in window), *own)
        read = partial(level._read_in_parts, channels=own)
        kept = cache.shared.get(self._owner, key, lambda _: sample(read).astype(self.dtype))
        shown = sample(partial(level.present, partly=False))
        return pick(kept, channels) if together else kept, shown

    def _level(self, number: int) -> "FilePixels":
        if number not in self._levels:
            level = self._plan.series.resolutions[number]
            rows, columns = whole((level.height, level.width))
            plan = replace(self._plan, resolution=level, binning=1, rows=rows, columns=columns)
            self._levels[number] = FilePixels(plan, self._location)
        return self._levels[number]

    def _read_in_parts(self, window: Window, channels: list[int]) -> np.ndarray:
        """On several cores, where there is decoding to share."""
        rows, columns = window
        parts = 1 if self.is_raw else min(os.cpu_count() or 1, 4)
        stride = -(-shape_of(window)[0] // parts) * rows.step
        bands = [
            (slice(top, min(top + stride, rows.stop), rows.step), columns)
            for top in range(rows.start, rows.stop, stride)
        ]
        with ThreadPoolExecutor(len(bands)) as pool:
            return np.concatenate(list(pool.map(partial(self.read, channels=channels), bands)))

    def _read_raw(self, window: Window, groups: list[int], paste: Callable[..., None]) -> None:
        rows, columns = window
        across = slice(columns.start, columns.stop)
        for group in groups:
            row_bytes = self._plan.resolution.width * self._counts[group] * self.dtype.itemsize
            # Skipping rows costs nothing in a mapped file, and in any other costs reading them.
            is_sparse = rows.step > 2 and not self._plan.resolution.mapped
            count = 1 if is_sparse else max(_BAND_BYTES // row_bytes // rows.step, 1)
            for done, top in enumerate(range(rows.start, rows.stop, count * rows.step)):
                down = slice(top, min(top + (count - 1) * rows.step + 1, rows.stop))
                values = self._groups[group](down, across)[:: rows.step, :: columns.step]
                paste(group, np.s_[done * count : (done + 1) * count, :], values)

    def _read_blocks(self, window: Window, groups: list[int], paste: Callable[..., None]) -> None:
        tops, lefts = (
            range(span.start - span.start % side, span.stop, side)
            for span, side in zip(window, self._block, strict=True)
        )
        met = {
            corner: shared
            for corner in itertools.product(tops, lefts)
            if (shared := meeting(window, self._frame(*corner)))
        }
        blocks = ((group, *corner) for corner in met for group in groups)
        for (group, top, left), values in cache.shared.each(self._owner, blocks, self._decode):
            inside, target = met[top, left]
            paste(group, target, values[inside])

    def _frame(self, top: int, left: int) -> Window:
        image = moved(np.s_[0 : self.shape[0], 0 : self.shape[1]], *self._corner)
        frame = overlap(moved(np.s_[0 : self._block[0], 0 : self._block[1]], top, left), image)
        assert frame
        return frame

    def _decode(self, block: _Block) -> np.ndarray:
        # A copy, since a view would keep more alive than the cache counts.
        return np.array(self._groups[block[0]](*self._frame(*block[1:])), self.dtype)


def _derive(plan: ReadPlan, rows: slice, columns: slice) -> np.ndarray:
    rows, columns = (
        slice(outer.start + span.start * plan.binning, outer.start + span.stop * plan.binning)
        for span, outer in ((rows, plan.rows), (columns, plan.columns))
    )
    return pixels.read_pixels(replace(plan, rows=rows, columns=columns), Progress())


def _level_under(plan: ReadPlan, window: Window) -> tuple[int | None, np.ndarray, np.ndarray]:
    """The coarsest level that can stand in for a window with steps, and its pixels under it.

    None stands for the plan's own level.
    """
    own, step = plan.resolution, min(span.step for span in window) * plan.binning

    def suits(level: Resolution) -> bool:
        is_whole = level.load is not None and not level.mapped and level.width > 4096
        return level.width < own.width <= (level.width + 1) * step and not is_whole

    levels = plan.series.resolutions
    number = max((at for at, level in enumerate(levels) if suits(level)), default=None)
    level = own if number is None else levels[number]
    rows, columns = (
        (outer.start + np.arange(span.start, span.stop, span.step) * plan.binning) * size // full
        for span, outer, size, full in (
            (window[0], plan.rows, level.height, own.height),
            (window[1], plan.columns, level.width, own.width),
        )
    )
    return number, rows, columns


def _sampled(
    read: Callable[[Window], np.ndarray], rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """The values at, or within a step of, rising and nearly even positions."""
    down, across = (
        slice(int(at[0]), int(at[-1]) + 1, max(int(at[-1] - at[0]) // max(len(at) - 1, 1), 1))
        for at in (rows, columns)
    )
    values = read((down, across))
    return values[(rows - down.start) // down.step][:, (columns - across.start) // across.step]
