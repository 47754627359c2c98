"""Importing masks and label images."""

import os
from pathlib import Path

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.image import Image, ReadOptions
from sph_app.io.errors import Refusal, errors_naming
from sph_app.io.formats.readers import open_file
from sph_app.io.formats.series import Series
from sph_app.io.reading.nodata import find_missing, representable
from sph_app.io.reading.pixels import read_pixels
from sph_app.io.reading.plan import plan_reading


def read_labels(path: str | os.PathLike[str], image: Image) -> np.ndarray:
    """A mask or label image as (height, width) int32 on the image's grid, with 0 for outside.

    The file has the size of the image as loaded, or of its source at full resolution, in which
    case each loaded pixel takes the label at its centre. Negative and missing values are outside.
    The colours of an RGB mask are numbered from 1, with black and transparent outside.
    """
    path = Path(path).absolute()
    with errors_naming(path):
        series = _choose(open_file(path, palette_indices=True), image)
        if (series.height, series.width) == image.shape:
            values = _read(series, None)
        else:
            rows = _centres(image.origin[1], image.step[1], image.shape[0], series.height)
            columns = _centres(image.origin[0], image.step[0], image.shape[1], series.width)
            x, y = columns[0], rows[0]
            plan = _read(series, (x, y, columns[-1] - x + 1, rows[-1] - y + 1))
            values = plan[np.ix_(rows - y, columns - x)]
        if series.channels > 1:
            values = _number_colors(values)
        return _whole_numbers(values[..., 0], series.metadata.nodata)


def _choose(found: list[Series], image: Image) -> Series:
    sizes = dict.fromkeys((image.shape, image.full_shape or image.shape))
    fitting = [series for series in found if (series.height, series.width) in sizes]
    if not fitting:
        wanted = ", or at full resolution ".join(f"{width} × {height}" for height, width in sizes)
        raise Refusal(f"it is {found[0].width} × {found[0].height} pixels; the image is {wanted}")
    series = min(fitting, key=lambda series: series.channels)
    colored = series.metadata.default_channels == (0, 1, 2) and series.channels <= 4
    plain = series.channels == 1 or series.metadata.alpha_channel == 1
    if series.planes > 1 or not (plain or colored):
        count = series.channels * series.planes
        raise Refusal(f"it has {count} channels or planes; a mask has one, or is an RGB picture")
    rivals = [other.name for other in fitting if other.channels == series.channels]
    if len(rivals) > 1:
        raise Refusal(f"it holds several masks ({', '.join(rivals)}); save one on its own")
    return series


def _read(series: Series, crop: tuple[int, int, int, int] | None) -> np.ndarray:
    return read_pixels(plan_reading((series,), ReadOptions(crop=crop)), Progress())


def _centres(origin: float, step: float, count: int, limit: int) -> np.ndarray:
    return (origin + (np.arange(count) + 0.5) * step).astype(int).clip(0, limit - 1)


def _number_colors(picture: np.ndarray) -> np.ndarray:
    has_alpha = picture.shape[2] in (2, 4)
    colors = picture[..., :-1] if has_alpha else picture
    shown = picture[..., -1:] != 0 if has_alpha else np.ones((*picture.shape[:2], 1), bool)
    if (colors == colors[..., :1]).all():
        grey = colors[..., :1] * shown
        # A shape painted in black on a transparent layer is marked by its opacity alone.
        return shown.astype(np.uint8) if not shown.all() and not grey.any() else grey
    if picture.dtype.kind != "u" or picture.dtype.itemsize > 2:
        raise Refusal("a colour mask must have 8 or 16 bits a channel")
    codes = (colors * shown) @ np.array([2**32, 2**16, 1])
    return np.searchsorted(np.union1d(codes, [0]), codes)[..., None]


def _whole_numbers(values: np.ndarray, nodata: float | None) -> np.ndarray:
    outside = find_missing(values, representable(nodata, values.dtype)) | (values < 0)
    values = np.where(outside, 0, values)
    if values.dtype.kind == "f" and (values % 1).any():
        raise Refusal("it holds fractions, so it is not a mask or label image")
    if int(values.max()) > np.iinfo(np.int32).max:
        raise Refusal(f"it has labels above the limit of {np.iinfo(np.int32).max:,}")
    return values.astype(np.int32)
