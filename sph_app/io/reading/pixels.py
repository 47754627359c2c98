"""Reading a window in bands of rows, projecting and binning on the way."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from itertools import accumulate

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.image import Channel, find_missing
from sph_app.io.errors import require_memory
from sph_app.io.formats.series import ChannelGroup
from sph_app.io.reading.plan import ReadPlan

_BAND_VALUES = 2**22
_BAND_BYTES_PER_VALUE = 6  # masks and the float copy made while binning
_THREADS = min(os.cpu_count() or 1, 4)
# Anything smaller is copied, so that its file can be moved or rewritten while it is open.
SMALLEST_MAPPED = 2**26


def loaded_dtype(stored: np.dtype, binning: int) -> np.dtype:
    if binning > 1:
        return np.result_type(stored, np.float32)
    return np.dtype(np.uint8) if stored.kind == "b" else stored.newbyteorder("=")


def loaded_bytes(plan: ReadPlan) -> int:
    height, width = plan.shape
    itemsize = loaded_dtype(plan.series.dtype, plan.binning).itemsize
    return height * width * plan.series.channels * itemsize


def memory_needed(plan: ReadPlan) -> int:
    """The most bytes in use while reading. A file that stays mapped needs only its masks."""
    series, resolution = plan.series, plan.resolution
    height, width = plan.shape
    masks = 3 * height * width
    if stays_mapped(plan):
        return masks
    if plan.binning > 1:
        unbinned = any(c.nodata for c in series.metadata.channels) + bool(resolution.mask)
        masks += unbinned * height * width * plan.binning**2
    channels = resolution.groups[0].channels if resolution.groups else series.channels
    rows = min(_band_rows(plan, channels), height * plan.binning)
    columns = max(width * plan.binning, resolution.chunk[1])
    band = max(rows, resolution.chunk[0]) * columns * channels
    per_value = 2 * series.dtype.itemsize + (_BAND_BYTES_PER_VALUE if plan.binning > 1 else 0)
    working = band * per_value * min(_THREADS, len(resolution.groups) or 1)
    if resolution.load and not resolution.mapped:
        values = resolution.height * resolution.width * series.channels * series.planes
        working += values * series.dtype.itemsize
    return masks + loaded_bytes(plan) + working


def read_pixels(plan: ReadPlan, progress: Progress) -> np.ndarray:
    """The window as (height, width, channels). In a binned result, missing values are NaN."""
    resolution = plan.resolution
    whole = resolution.load and not resolution.mapped
    advice = "crop it, bin it or choose a lower resolution"
    require_memory(
        memory_needed(plan),
        "this format is decoded whole, so convert it to tiled TIFF or ENVI" if whole else advice,
    )
    if resolution.load is None:
        return _assemble(plan, resolution.groups, plan.series.dtype, progress)
    load, share = resolution.load, 0.7 if whole else 0.0
    loading = progress.part(0, share)
    load_plane = lru_cache(None if resolution.mapped else 1)(lambda plane: load(plane, loading))
    first = load_plane(plan.planes[0])
    if stays_mapped(plan):
        return first[plan.rows, plan.columns]
    group = ChannelGroup(first.shape[2], lambda plane, y, x: load_plane(plane)[y, x])
    return _assemble(plan, (group,), first.dtype, progress.part(share, 1))


def stays_mapped(plan: ReadPlan) -> bool:
    unchanged = plan.binning == 1 and len(plan.planes) == 1
    return plan.resolution.direct and unchanged and loaded_bytes(plan) >= SMALLEST_MAPPED


def _band_rows(plan: ReadPlan, channels: int) -> int:
    """Whole chunks, so that few are decoded twice, rounded up to whole bins."""
    resolution = plan.resolution
    if resolution.load and not resolution.mapped and len(plan.planes) > 1:
        return resolution.height  # each plane is decoded anew, so take all of it at once
    rows = _BAND_VALUES // ((plan.columns.stop - plan.columns.start) * channels)
    rows = max(rows // resolution.chunk[0], 1) * resolution.chunk[0]
    return -(-rows // plan.binning) * plan.binning


def _assemble(
    plan: ReadPlan, groups: tuple[ChannelGroup, ...], stored: np.dtype, progress: Progress
) -> np.ndarray:
    binning, (height, width) = plan.binning, plan.shape
    channels, dtype = sum(group.channels for group in groups), loaded_dtype(stored, binning)
    if len(groups) > 1:  # keep each channel in one piece, as it is stored
        result = np.moveaxis(np.empty((channels, height, width), dtype), 0, -1)
    else:
        result = np.empty((height, width, channels), dtype)
    described = plan.series.metadata.channels
    fills = np.array([each.fill(stored) for each in described], float)
    fill = next((float(each) for each in fills if not np.isnan(each)), None)
    tracks_fill = fill is not None and binning > 1
    measured = np.zeros((height * binning, width * binning) if tracks_fill else (0, 0), bool)
    mask = None
    if binning > 1 and (masks := plan.resolution.mask):
        mask = np.concatenate([masks(rows, plan.columns) for rows in _row_bands(plan, channels)])

    def copy_band(task: tuple[ChannelGroup, int, slice]) -> None:
        group, channel, rows = task
        own = described[channel : channel + group.channels]
        band = _project(plan, group, rows, own, progress)
        top = rows.start - plan.rows.start
        if tracks_fill and own[0].role != "quality":
            np.copyto(measured[top : top + len(band)], True, where=(band != fill).any(axis=2))
        if binning > 1:
            shown = None if mask is None else mask[top : top + len(band)]
            band = _bin(band, binning, own, dtype, shown)
        result[top // binning :][: len(band), :, channel : channel + group.channels] = band

    firsts = zip(groups, accumulate((group.channels for group in groups), initial=0), strict=False)
    tasks = [(group, at, rows) for group, at in firsts for rows in _row_bands(plan, group.channels)]
    is_copied = plan.resolution.mapped and binning == len(plan.planes) == 1  # needs no work space
    pool = ThreadPoolExecutor(_THREADS if is_copied else min(_THREADS, len(groups)))
    try:
        for done, _ in enumerate(pool.map(copy_band, tasks), 1):
            progress.update(done / len(tasks))
    finally:
        pool.shutdown(cancel_futures=True)
    if fill is not None and tracks_fill:
        _remove_fill(result, measured, mask, binning, fills)
    return result


def _row_bands(plan: ReadPlan, channels: int) -> list[slice]:
    start, stop, step = plan.rows.start, plan.rows.stop, _band_rows(plan, channels)
    # Unbinned, the bands can end where the chunks do, so that none is decoded twice.
    first = start - start % plan.resolution.chunk[0] if plan.binning == 1 else start
    return [slice(max(top, start), min(top + step, stop)) for top in range(first, stop, step)]


def _project(
    plan: ReadPlan, group: ChannelGroup, rows: slice, own: list[Channel], progress: Progress
) -> np.ndarray:
    band = group.read(plan.planes[0], rows, plan.columns)
    for plane in plan.planes[1:]:
        progress.check()
        other = group.read(plane, rows, plan.columns)
        better = ~find_missing(other, own) & ((other > band) | find_missing(band, own))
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


def _bin(
    band: np.ndarray, binning: int, own: list[Channel], dtype: np.dtype, mask: np.ndarray | None
) -> np.ndarray:
    """The mean of the values that are present in each bin."""
    missing = find_missing(band, own)
    if mask is not None:
        missing |= ~mask[..., None]
    with np.errstate(invalid="ignore", over="ignore"):
        if not missing.any():
            return _sum_bins(band, binning, dtype) / binning**2
        total = _sum_bins(np.where(missing, 0, band), binning, dtype)
        return total / _sum_bins(~missing, binning, dtype)


def _remove_fill(
    means: np.ndarray,
    measured: np.ndarray,
    mask: np.ndarray | None,
    binning: int,
    fills: np.ndarray,
) -> None:
    """Take pixels that are fill in every band back out of the means of their bins."""
    if mask is None:
        share = _sum_bins(measured, binning, means.dtype) / binning**2
    else:
        counted = _sum_bins(mask, binning, means.dtype).clip(1)
        share = _sum_bins(measured & mask, binning, means.dtype) / counted
    mixed = (share > 0) & (share < 1)
    kept = share[mixed][:, None]
    mended = (means[mixed] - fills.astype(means.dtype) * (1 - kept)) / kept
    means[mixed] = np.where(np.isnan(fills), means[mixed], mended)
    means[share == 0] = np.nan
