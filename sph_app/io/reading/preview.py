"""A small picture of a whole series, read as cheaply as its storage allows."""

import math

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.io.errors import require_memory
from sph_app.io.formats.series import ChannelGroup, Resolution, Series
from sph_app.io.reading.nodata import find_missing, representable

_TRUE_COLOR_NANOMETRES = (640, 550, 460)
_MOST_PROJECTED_PLANES = 8
_BAND_VALUES = 2**22
# Three rare markers show nothing of a tissue, so the brightest of some others take their place.
_LEAST_LIT, _MOST_TRIED = 0.1, 16


def render_preview(series: Series, planes: range, size: int, progress: Progress) -> np.ndarray:
    """(height, width, 3) uint8 with no side longer than ``size``."""
    sharp_enough = [
        resolution
        for resolution in series.resolutions
        if max(resolution.height, resolution.width) >= size
    ]
    resolution = sharp_enough[-1] if sharp_enough else series.resolutions[0]
    stride = math.ceil(max(resolution.height, resolution.width) / size)
    nodata = representable(series.metadata.nodata, series.dtype)
    planes = planes[:: math.ceil(len(planes) / _MOST_PROJECTED_PLANES)]

    def stretched(channels: list[int]) -> np.ndarray:
        pictures = []
        for index, plane in enumerate(planes):
            part = progress.part(index / len(planes), (index + 1) / len(planes))
            values = _sample(series, resolution, plane, stride, channels, part)
            pictures.append(np.where(find_missing(values, nodata), np.nan, values.astype(float)))
        return np.dstack([_stretch(each) for each in np.fmax.reduce(pictures).transpose(2, 0, 1)])

    picture = stretched(_telling_channels(series))
    if series.channels > 3 and picture.any(axis=2).mean() < _LEAST_LIT:
        others = stretched(list(range(0, series.channels, -(-series.channels // _MOST_TRIED))))
        picture = others[..., np.argsort(others.sum(axis=(0, 1)), kind="stable")[-3:]]
    return np.ascontiguousarray(picture)


def _telling_channels(series: Series) -> list[int]:
    metadata = series.metadata
    if metadata.default_channels:
        return list(metadata.default_channels * 3)[:3]
    if metadata.wavelengths is not None and np.nanmin(metadata.wavelengths) < 500:
        gaps = np.abs(metadata.wavelengths[:, None] - _TRUE_COLOR_NANOMETRES)
        return np.nanargmin(gaps, axis=0).tolist()
    # The first channel of a tissue image is nearly always the nuclei, customarily blue.
    return [series.channels * 2 // 3, series.channels // 3, 0]


def _sample(
    series: Series,
    resolution: Resolution,
    plane: int,
    stride: int,
    channels: list[int],
    progress: Progress,
) -> np.ndarray:
    if resolution.load:
        decoded = resolution.height * resolution.width * series.channels * series.planes
        require_memory(
            0 if resolution.mapped else decoded * series.dtype.itemsize,
            "it is too large to preview",
        )
        return resolution.load(plane, progress)[::stride, ::stride][..., channels]
    owners = [
        (number, sample)
        for number, part in enumerate(resolution.groups)
        for sample in range(part.channels)
    ]
    sampled = {
        number: _sample_part(resolution, resolution.groups[number], plane, stride, progress)
        for number in {owners[channel][0] for channel in channels}
    }
    return np.dstack([sampled[owners[channel][0]][..., owners[channel][1]] for channel in channels])


def _sample_part(
    resolution: Resolution, part: ChannelGroup, plane: int, stride: int, progress: Progress
) -> np.ndarray:
    """Read only the chunks that hold a wanted row."""
    chunk = resolution.chunk[0]
    values = chunk * resolution.width * part.channels
    require_memory(values * 8 if values > _BAND_VALUES else 0, "it is too large to preview")
    bands = []
    row = 0
    while row < resolution.height:
        progress.check()
        stop = min((row // chunk + 1) * chunk, resolution.height)
        band = part.read(plane, slice(row, stop), slice(0, resolution.width))
        bands.append(band[::stride, ::stride].copy())
        row += len(bands[-1]) * stride
    return np.concatenate(bands)


def _stretch(values: np.ndarray) -> np.ndarray:
    present = values[np.isfinite(values)]
    if not present.size:
        return np.zeros(values.shape, np.uint8)
    low, high = np.percentile(present, (1, 99.5))
    span = (high - low) or (present.max() - low) or 1
    return (np.nan_to_num(np.clip((values - low) / span, 0, 1)) ** 0.8 * 255).astype(np.uint8)
