"""Reading a label image, and bringing it onto an image's grid."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.image import (
    Channel,
    Georeference,
    Image,
    Notes,
    ReadOptions,
    applied,
    clipped,
    find_missing,
    whole,
)
from sph_app.io.errors import Refusal
from sph_app.io.formats.series import Series
from sph_app.io.georeferencing import is_mapped
from sph_app.io.reading.annotations.layers import Legend, Meaning
from sph_app.io.reading.annotations.placing import covered_window, is_same_grid, regrid
from sph_app.io.reading.lazy.file_pixels import FilePixels
from sph_app.io.reading.pixels import read_pixels
from sph_app.io.reading.plan import plan_reading

Crop = tuple[int, int, int, int]  # x, y, width and height


def placing(
    series: Series, image: Image, notes: Notes
) -> tuple[Crop, Callable[[np.ndarray], np.ndarray]]:
    """The part of the file that is needed, and what brings its labels onto the image's grid."""
    shape = series.height, series.width
    if _both_mapped(series, image):
        notes += (note for note in series.metadata.notes if note.kind == "doubt")
    elif _grids(series, image):
        notes.add("The mask is a part of a scene, and was placed where it says that it starts.")
    if grids := _grids(series, image):
        place, own = grids
        if not (shape == image.shape and is_same_grid(place, shape, own)):
            window = covered_window(place, image.shape, own, shape)
            part = own.part(window[:2], (1, 1))
            return window, lambda labels: regrid(labels, part, place, image.shape)
    if shape == image.shape:
        return (0, 0, shape[1], shape[0]), lambda labels: labels
    (height, width), to_file = image.shape, image.geometry.to_file
    if (times := shape[0] // (image.geometry.full_shape or image.shape)[0]) > 1:
        notes.add(f"The mask is {times} times the image's width and height, and was reduced to it.")
    columns = (times * applied(to_file, np.arange(width) + 0.5, 0)[0]).astype(int)
    rows = (times * applied(to_file, 0, np.arange(height) + 0.5)[1]).astype(int)
    rows, columns = rows.clip(0, shape[0] - 1), columns.clip(0, shape[1] - 1)
    x, y = int(columns[0]), int(rows[0])
    window = x, y, int(columns[-1]) - x + 1, int(rows[-1]) - y + 1
    return window, lambda labels: labels[np.ix_(rows - y, columns - x)]


def read_labels(
    series: Series,
    crop: Crop | None,
    plane: int | None = None,
    channel: int | None = None,
    zero: int = 0,
) -> tuple[np.ndarray, Legend]:
    """int32 with 0 outside. Without a ``channel``, several are a picture's colours.

    Where the file has another value for no data, its 0 becomes ``zero``.
    """
    plan = plan_reading(
        (series,), ReadOptions(crop=crop, plane=plane if series.planes > 1 else None)
    )
    shown = FilePixels(plan, series.files[0]).present(clipped(whole(plan.shape), plan.shape), False)
    values, colors = read_pixels(plan, Progress()), Legend()
    if not shown.all():
        values = np.where(shown[..., None], values, values.dtype.type(0))
    if channel is None and series.channels > 1:
        values, colors = _number_colors(values)
    values, own = values[..., channel or 0], series.metadata.channels[channel or 0]
    labels = _whole_numbers(values, own)
    may_be_class = zero and series.channels == 1 and 0 not in own.nodata
    if may_be_class and (own.nodata or np.isnan(values).any()):
        labels[(values == 0) & shown] = zero
    return labels, colors


def choose(
    found: list[Series], image: Image, enlargements: Sequence[int] = (1,), most: int = 1
) -> Series:
    """It may be so many times the image's size, and hold at ``most`` so many masks."""
    height, width = full = image.geometry.full_shape or image.shape
    sizes = {image.shape, *((times * height, times * width) for times in enlargements)}
    mapped = [s for s in found if _grids(s, image) and not s.auxiliary]
    fitting = mapped or [series for series in found if (series.height, series.width) in sizes]
    if not fitting:
        own = dict.fromkeys((image.shape, full))
        wanted = ", or at full resolution ".join(f"{width} × {height}" for height, width in own)
        first = max(found[:2], key=lambda each: each.alternative and each.channels <= most)
        raise Refusal(f"it is {first.width} × {first.height} pixels; the image is {wanted}")
    series = min(fitting, key=lambda series: (series.channels, series.auxiliary))
    fitting = [other for other in fitting if other.auxiliary == series.auxiliary]
    if not is_one_mask(series) and (count := series.channels * series.planes) > most:
        raise Refusal(f"it has {count} channels or planes; a mask has one, or is an RGB picture")
    rivals = [other.name for other in fitting if other.channels == series.channels]
    if len(rivals) > 1:
        raise Refusal(f"it holds several masks ({', '.join(rivals)}); save one on its own")
    return series


def is_one_mask(series: Series) -> bool:
    colored = series.metadata.default_channels == (0, 1, 2) and series.channels <= 4
    plain = series.channels == 1 or series.metadata.channels[1].role == "mask"
    return series.planes == 1 and (plain or colored)


def _grids(series: Series, image: Image) -> tuple[Georeference, Georeference] | None:
    """The image's and the mask's, on the map or else in the scene that both were cut from."""
    geometry, own, subset = image.geometry, series.metadata.georeference, series.metadata.subset
    if geometry.georeference and own and _both_mapped(series, image):
        return geometry.georeference, own
    if not (subset and subset.step) or (series.height, series.width) == geometry.full_shape:
        return None
    scene = Georeference((2, 0, 0, 0, -2, 0))  # GDAL takes unit pixels at 0, 0 for no grid
    place = scene.part(geometry.corner, geometry.step)
    mask = scene.part((0, 0), subset.step).part(subset.start, (1, 1))
    # ENVI keeps the start of what it resizes, and says nothing of the step.
    is_at_corner = np.allclose(place.transform[2::3], mask.transform[2::3], 0, 1)
    size, own_size = geometry.pixel_size, series.metadata.pixel_size
    ratio = np.divide(geometry.step, subset.step)
    if size and own_size and not np.allclose(np.divide(size, own_size), ratio, 0.01):
        return None
    return None if is_at_corner and (series.height, series.width) == image.shape else (place, mask)


def _both_mapped(series: Series, image: Image) -> bool:
    return is_mapped(image.geometry.georeference) and is_mapped(series.metadata.georeference)


def _number_colors(picture: np.ndarray) -> tuple[np.ndarray, Legend]:
    has_alpha = picture.shape[2] in (2, 4)
    colors = picture[..., :-1] if has_alpha else picture
    shown = picture[..., -1:] != 0 if has_alpha else np.ones((*picture.shape[:2], 1), bool)
    if (colors == colors[..., :1]).all():
        grey = colors[..., :1] * shown
        # A shape painted in black on a transparent layer is marked by its opacity alone.
        return shown.astype(np.uint8) if not shown.all() and not grey.any() else grey, {}
    if picture.dtype.kind != "u" or picture.dtype.itemsize > 2:
        raise Refusal("a colour mask must have 8 or 16 bits a channel")
    codes = (colors * shown) @ np.array([2**32, 2**16, 1])
    present = np.union1d(codes, [0])
    parts = (present[:, None] >> (32, 16, 0) & 0xFFFF) >> 8 * (picture.dtype.itemsize - 1)
    legend: Legend = {
        label: Meaning("", (r, g, b)) for label, (r, g, b) in enumerate(parts.tolist())
    }
    return np.searchsorted(present, codes)[..., None], legend


def _whole_numbers(values: np.ndarray, channel: Channel) -> np.ndarray:
    missing = find_missing(values[..., None], [replace(channel, is_reserved=True)])[..., 0]
    values = np.where(missing | (values < 0), 0, values)
    if values.dtype.kind == "f" and (values % 1).any():
        raise Refusal("it holds fractions, so it is not a mask or label image")
    if int(values.max()) > np.iinfo(np.int32).max:
        raise Refusal(f"it has labels above the limit of {np.iinfo(np.int32).max:,}")
    return values.astype(np.int32)
