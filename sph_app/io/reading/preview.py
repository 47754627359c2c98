"""A small picture of a whole series, read as cheaply as its storage allows."""

import math
from dataclasses import replace

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.image import Image
from sph_app.io.errors import require_memory
from sph_app.io.formats.composing import windowed
from sph_app.io.formats.series import Series
from sph_app.io.reading.lazy.file_pixels import FilePixels
from sph_app.io.reading.plan import ReadPlan

_TRUE_COLOR_NANOMETRES = (640, 550, 460)
_MOST_PROJECTED_PLANES = 8
_BANDS = 16  # between them it can be cancelled
# Three rare markers show nothing of a tissue, so the brightest of some others take their place.
_LEAST_LIT, _MOST_TRIED = 0.1, 16


def render_preview(plan: ReadPlan, size: int, progress: Progress) -> np.ndarray:
    """(height, width, 3) uint8 with no side longer than ``size``."""
    series, step = plan.series, math.ceil(max(plan.shape) / size)
    planes = plan.planes[:: math.ceil(len(plan.planes) / _MOST_PROJECTED_PLANES)]
    level = windowed(series.resolutions[-1], series.channels)
    decoded = math.prod(level.chunk) * max(each.channels for each in level.groups)
    require_memory(2 * decoded * series.dtype.itemsize, "it is too large to preview")
    # In a preview, black may as well be missing.
    own = tuple(replace(each, is_reserved=True) for each in series.metadata.channels)
    pixels = [FilePixels(replace(plan, planes=range(z, z + 1)), series.files[0]) for z in planes]
    images = [Image(each, own) for each in pixels]
    rows = step * math.ceil(size / _BANDS)

    def stretched(channels: list[int]) -> np.ndarray:
        bands = []
        for top in range(0, plan.shape[0], rows):
            progress.update(top / plan.shape[0])
            window = np.s_[top : top + rows : step, ::step]
            bands.append(np.fmax.reduce([each.glimpse(window, channels)[0] for each in images]))
        return np.dstack([_stretch(each) for each in np.concatenate(bands).transpose(2, 0, 1)])

    picture = stretched(_telling_channels(series))
    if series.channels > 3 and picture.any(axis=2).mean() < _LEAST_LIT:
        others = stretched(list(range(0, series.channels, -(-series.channels // _MOST_TRIED))))
        picture = others[..., np.argsort(others.sum(axis=(0, 1)), kind="stable")[-3:]]
    return np.ascontiguousarray(picture)


def _telling_channels(series: Series) -> list[int]:
    metadata = series.metadata
    if metadata.default_channels:
        return list(metadata.default_channels * 3)[:3]
    centres = np.array([each.wavelength for each in metadata.channels], float)
    if (centres < 500).any():
        gaps = np.abs(centres[:, None] - _TRUE_COLOR_NANOMETRES)
        return np.nanargmin(gaps, axis=0).tolist()
    # The first channel of a tissue image is nearly always the nuclei, customarily blue.
    return [series.channels * 2 // 3, series.channels // 3, 0]


def _stretch(values: np.ndarray) -> np.ndarray:
    present = values[np.isfinite(values)]
    if not present.size:
        return np.zeros(values.shape, np.uint8)
    low, high = np.percentile(present, (1, 99.5))
    span = (high - low) or (present.max() - low) or 1
    return (np.nan_to_num(np.clip((values - low) / span, 0, 1)) ** 0.8 * 255).astype(np.uint8)
