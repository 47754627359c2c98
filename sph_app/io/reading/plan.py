"""Turning the user's choices into the exact pixels to read."""

import math
from dataclasses import dataclass, replace
from numbers import Integral

from sph_app.image import ABSURD, READING_RULES, Note, Notes, ReadOptions
from sph_app.image.channels import FILL_CODES
from sph_app.io.errors import Refusal
from sph_app.io.formats.series import Resolution, Series


@dataclass(frozen=True)
class ReadPlan:
    """A rectangle of one resolution of a series. Its sides are multiples of ``binning``."""

    series: Series
    resolution: Resolution
    planes: range  # several mean their maximum
    rows: slice
    columns: slice
    binning: int
    notes: tuple[Note, ...]

    @property
    def shape(self) -> tuple[int, int]:
        """Height and width after binning."""
        return (
            (self.rows.stop - self.rows.start) // self.binning,
            (self.columns.stop - self.columns.start) // self.binning,
        )


def default_series(found: tuple[Series, ...]) -> int:
    return next((index for index, series in enumerate(found) if not series.auxiliary), 0)


def series_index(found: tuple[Series, ...], choice: int | None) -> int:
    return default_series(found) if choice is None else _index("series", choice, len(found))


def plan_reading(
    found: tuple[Series, ...], options: ReadOptions, rules: int = READING_RULES
) -> ReadPlan:
    notes = Notes()
    series = _choose_series(found, options.series, notes)
    if series.by_plane and series.planes == 1 and isinstance(options.plane, Integral):
        series = series.by_plane
    planes = _choose_planes(series, options.plane, notes)
    if names := series.metadata.plane_names:
        series = _named_as_planes(series, [names[plane] for plane in planes])
    resolution = series.resolutions[
        _index("resolution level", options.resolution, len(series.resolutions))
    ]
    if options.resolution:
        notes.add(f"Resolution level {options.resolution} was read.")
    if not isinstance(options.binning, Integral) or options.binning < 1:
        raise Refusal(f"binning must be a whole number of 1 or more, not {options.binning!r}")
    binning = int(options.binning)
    x, y, width, height = _clip(series, options.crop, notes)
    columns = _span(x, width, series.width, resolution.width)
    rows = _span(y, height, series.height, resolution.height)
    if binning > min(len(rows), len(columns)):
        raise Refusal(f"{len(columns)} × {len(rows)} pixels are too few to bin by {binning}")
    if binning > 1 or len(planes) > 1:
        series = _for_combining(series, rules, binning > 1)
    spare_rows, spare_columns = len(rows) % binning, len(columns) % binning
    if binning > 1:
        trimmed = "; incomplete bins at the edge were dropped" if spare_rows + spare_columns else ""
        notes.add(f"Each pixel is the mean of {binning} × {binning}{trimmed}.")
    return ReadPlan(
        series,
        resolution,
        planes,
        slice(rows.start, rows.stop - spare_rows),
        slice(columns.start, columns.stop - spare_columns),
        binning,
        tuple(notes),
    )


def _for_combining(series: Series, rules: int, is_binned: bool) -> Series:
    """Once in a bin, fill that the file does not declare could not be recognised any more.
    Before rules 3, all channels were combined by the bands' no-data value, and by nothing else."""
    channels = series.metadata.channels
    if rules < 3:
        band = next((each for each in channels if each.role != "quality"), channels[0])
        shared = {"nodata": band.nodata, "is_reserved": band.is_reserved}
        channels = [replace(each.as_floats(), **shared) for each in channels]  # type: ignore[arg-type]
    elif is_binned:
        channels = [each.without(FILL_CODES, ABSURD) for each in channels]
    return replace(series, metadata=replace(series.metadata, channels=channels))


def _index(what: str, value: object, count: int) -> int:
    if not isinstance(value, Integral) or not 0 <= int(value) < count:
        choices = f"choose from 0 to {count - 1}" if count > 1 else "the only one is 0"
        raise Refusal(f"there is no {what} {value!r}; {choices}")
    return int(value)


def _choose_series(found: tuple[Series, ...], choice: int | None, notes: Notes) -> Series:
    index = series_index(found, choice)
    series = found[index]
    if series.auxiliary or sum(not other.auxiliary for other in found) > 1:
        name = f" ({series.name})" if series.name else ""
        notes.add(f"Of series 0 to {len(found) - 1}, series {index}{name} was read.")
    return series


def _choose_planes(series: Series, choice: int | str | None, notes: Notes) -> range:
    if choice == "max":
        if series.planes > 1:
            notes.add(f"This is the maximum projection of {series.planes} planes.")
        return range(series.planes)
    plane = 0 if choice is None else _index("plane", choice, series.planes)
    if series.planes > 1:
        notes.add(
            f"Of planes 0 to {series.planes - 1}, plane {plane} ({series.plane_name(plane)}) "
            "was read."
        )
    return range(plane, plane + 1)


def _named_as_planes(series: Series, names: list[list[str]]) -> Series:
    """A projection of planes with different names has none of them."""
    shared = [each[0] if len(set(each)) == 1 else "" for each in zip(*names, strict=True)]
    channels = [replace(c, name=n) for c, n in zip(series.metadata.channels, shared, strict=True)]
    return replace(series, metadata=replace(series.metadata, channels=channels))


def _clip(
    series: Series, crop: tuple[int, int, int, int] | None, notes: Notes
) -> tuple[int, int, int, int]:
    if crop is None:
        return 0, 0, series.width, series.height
    if len(crop) != 4 or not all(isinstance(number, Integral) for number in crop):
        raise Refusal(f"a crop is four whole numbers (x, y, width, height), not {crop!r}")
    x, y, width, height = map(int, crop)
    if not (0 <= x < series.width and 0 <= y < series.height and width > 0 and height > 0):
        raise Refusal(
            f"the crop {x},{y},{width},{height} is empty or starts outside the image "
            f"of {series.width} × {series.height} pixels"
        )
    width, height = min(width, series.width - x), min(height, series.height - y)
    notes.add(
        f"Cropped to {width} × {height} pixels at ({x}, {y}) of {series.width} × {series.height}."
    )
    return x, y, width, height


def _span(start: int, length: int, full_size: int, reduced_size: int) -> range:
    """The pixels of a resolution that cover a span of full-resolution pixels."""
    stop = math.ceil((start + length) * reduced_size / full_size)
    return range(start * reduced_size // full_size, min(stop, reduced_size))
