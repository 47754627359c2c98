"""Reading a window in bands of rows, projecting and binning on the way."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.io.errors import require_memory
from sph_app.io.formats.series import Part
from sph_app.io.reading.nodata import find_missing, is_also_a_measurement, representable
from sph_app.io.reading.plan import Window

_BAND_VALUES = 2**22
_BAND_BYTES_PER_VALUE = 6  # masks and the float copy made while binning
_THREADS = min(os.cpu_count() or 1, 4)
# Anything smaller is copied, so that its file can be moved or rewritten while it is open.
SMALLEST_MAPPED = 2**26


def loaded_dtype(stored: np.dtype, binning: int) -> np.dtype:
    if binning > 1:
        return np.result_type(stored, np.float32)
    return np.dtype(np.uint8) if stored.kind == "b" else stored.newbyteorder("=")


def loaded_bytes(window: Window) -> int:
    height, width = window.shape
    itemsize = loaded_dtype(window.series.dtype, window.binning).itemsize
    return height * width * window.series.channels * itemsize


def memory_needed(window: Window) -> int:
    """The most bytes in use while reading. A file that stays mapped needs only its masks."""
    series, level = window.series, window.level
    height, width = window.shape
    masks = 3 * height * width
    if _stays_mapped(window):
        return masks
    if window.binning > 1 and is_also_a_measurement(series.metadata.nodata, series.dtype):
        masks += height * width * window.binning**2
    channels = level.parts[0].channels if level.parts else series.channels
    rows = min(_band_rows(window, channels), height * window.binning)
    columns = max(width * window.binning, level.chunk[1])
    band = max(rows, level.chunk[0]) * columns * channels
    per_value = 2 * series.dtype.itemsize + (_BAND_BYTES_PER_VALUE if window.binning > 1 else 0)
    working = band * per_value * min(_THREADS, len(level.parts) or 1)
    if level.load and not level.mapped:
        values = level.height * level.width * series.channels * series.planes
        working += values * series.dtype.itemsize
    return masks + loaded_bytes(window) + working


def read_pixels(window: Window, progress: Progress) -> np.ndarray:
    """The window as (height, width, channels). In a binned result, missing values are NaN."""
    level = window.level
    whole = level.load and not level.mapped
    advice = "crop it, bin it or choose a lower resolution"
    require_memory(
        memory_needed(window),
        "this format is decoded whole, so convert it to tiled TIFF or ENVI" if whole else advice,
    )
    if level.load is None:
        return _assemble(window, level.parts, window.series.dtype, progress)
    load, share = level.load, 0.7 if whole else 0.0
    loading = progress.part(0, share)
    load_plane = lru_cache(None if level.mapped else 1)(lambda plane: load(plane, loading))
    first = load_plane(window.planes[0])
    if _stays_mapped(window):
        return first[window.rows, window.columns]
    part = Part(first.shape[2], lambda plane, rows, columns: load_plane(plane)[rows, columns])
    return _assemble(window, (part,), first.dtype, progress.part(share, 1))


def _stays_mapped(window: Window) -> bool:
    unchanged = window.binning == 1 and len(window.planes) == 1
    return window.level.direct and unchanged and loaded_bytes(window) >= SMALLEST_MAPPED


def _band_rows(window: Window, channels: int) -> int:
    """Whole chunks, so that few are decoded twice, rounded up to whole bins."""
    level = window.level
    if level.load and not level.mapped and len(window.planes) > 1:
        return level.height  # each plane is decoded anew, so take all of it at once
    rows = _BAND_VALUES // ((window.columns.stop - window.columns.start) * channels)
    rows = max(rows // level.chunk[0], 1) * level.chunk[0]
    return -(-rows // window.binning) * window.binning


def _assemble(
    window: Window, parts: tuple[Part, ...], stored: np.dtype, progress: Progress
) -> np.ndarray:
    binning, (height, width) = window.binning, window.shape
    channels, dtype = sum(part.channels for part in parts), loaded_dtype(stored, binning)
    if len(parts) > 1:  # keep each channel in one piece, as it is stored
        result = np.moveaxis(np.empty((channels, height, width), dtype), 0, -1)
    else:
        result = np.empty((height, width, channels), dtype)
    nodata = representable(window.series.metadata.nodata, stored)
    fill = None
    if is_also_a_measurement(nodata, stored):
        fill, nodata = nodata, None
    tracks_fill = fill is not None and binning > 1
    measured = np.zeros((height * binning, width * binning) if tracks_fill else (0, 0), bool)

    def copy_band(task: tuple[Part, int, slice]) -> None:
        part, channel, rows = task
        band = _project(window, part, rows, nodata, progress)
        top = rows.start - window.rows.start
        if tracks_fill:
            np.copyto(measured[top : top + len(band)], True, where=(band != fill).any(axis=2))
        if binning > 1:
            band = _bin(band, binning, nodata, dtype)
        result[top // binning :][: len(band), :, channel : channel + part.channels] = band

    tasks = list(_bands(window, parts))
    pool = ThreadPoolExecutor(min(_THREADS, len(parts)))
    try:
        for done, _ in enumerate(pool.map(copy_band, tasks), 1):
            progress.update(done / len(tasks))
    finally:
        pool.shutdown(cancel_futures=True)
    if fill is not None and tracks_fill:
        _remove_fill(result, measured, binning, fill)
    return result


def _bands(window: Window, parts: tuple[Part, ...]) -> Iterator[tuple[Part, int, slice]]:
    channel = 0
    for part in parts:
        step = _band_rows(window, part.channels)
        for top in range(window.rows.start, window.rows.stop, step):
            yield part, channel, slice(top, min(top + step, window.rows.stop))
        channel += part.channels


def _project(
    window: Window, part: Part, rows: slice, nodata: float | None, progress: Progress
) -> np.ndarray:
    band = part.read(window.planes[0], rows, window.columns)
    for plane in window.planes[1:]:
        progress.check()
        other = part.read(plane, rows, window.columns)
        better = ~find_missing(other, nodata) & ((other > band) | find_missing(band, nodata))
        band = np.where(better, other, band)
    return band


def _sum_bins(values: np.ndarray, binning: int, dtype: np.dtype) -> np.ndarray:
    # Adding strided slices is many times faster than a reduction over short axes.
    rows = values[::binning].astype(dtype)
    for offset in range(1, binning):
        rows += values[offset::binning]
    total = rows[:, ::binning].copy(order="K")
    for offset in range(1, binning):
        total += rows[:, offset::binning]
    return total


def _bin(band: np.ndarray, binning: int, nodata: float | None, dtype: np.dtype) -> np.ndarray:
    """The mean of the values that are present in each bin."""
    missing = find_missing(band, nodata)
    with np.errstate(invalid="ignore", over="ignore"):
        if not missing.any():
            return _sum_bins(band, binning, dtype) / binning**2
        total = _sum_bins(np.where(missing, 0, band), binning, dtype)
        return total / _sum_bins(~missing, binning, dtype)


def _remove_fill(means: np.ndarray, measured: np.ndarray, binning: int, fill: float) -> None:
    """Take pixels that are ``fill`` in every channel back out of the means of their bins."""
    share = _sum_bins(measured, binning, means.dtype) / binning**2
    mixed = (share > 0) & (share < 1)
    kept = share[mixed][:, None]
    means[mixed] = (means[mixed] - fill * (1 - kept)) / kept
    means[share == 0] = np.nan
