"""Series from the arrays of a file that follows no mission's layout."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from sph_app.image import Channel
from sph_app.io.errors import Refusal
from sph_app.io.formats import wavelengths
from sph_app.io.formats.composing import blanked
from sph_app.io.formats.cubes.axes import describe_channels, layouts, unit_of
from sph_app.io.formats.cubes.container import Container, Variable, as_numbers
from sph_app.io.formats.cubes.layout import Layout, windowed
from sph_app.io.formats.cubes.position import place
from sph_app.io.formats.series import (
    LONGEST_SIDE,
    MOST_CHANNELS,
    Metadata,
    Series,
    require_sane_size,
)
from sph_app.io.text import natural_order

_FILL_KEYS = ("_FillValue", "missing_value", "Data_Ignore_Value", "data_ignore_value", "nodata")
_POSITIONS = ("lat", "lon", "latitude", "longitude")


def any_series(container: Container) -> list[Series]:
    """The largest come first. Only those of the first one's size are a reason to ask the user."""
    found: list[Series] = []
    alike: dict[object, list[Variable]] = defaultdict(list)
    for variable in _images(container):
        if variable.extent > 2:
            found += _readings(container, variable)
        alike[variable.group, variable.shape, variable.dimensions].append(variable)
    for variables in alike.values():
        layout, *others = layouts(container, variables[0])
        timed = layout.channels is not None and "time" in variables[0].dimensions[layout.channels]
        if variables[0].extent == 2 or (len(variables) > 1 and timed and not others):
            found.append(stack_series(container, variables, replace(layout, channels=None)))
    if not found:
        if container.passed_over:
            raise Refusal(
                f"the values of “{container.passed_over[0]}” lie in other files, which are never "
                "followed; open those, or save a copy that holds them"
            )
        raise Refusal(
            "it holds no numeric array with 2 or more dimensions (links are not followed)"
        )
    found.sort(key=lambda each: (each.auxiliary, -each.height * each.width * each.channels))
    first = found[0]
    if container.passed_over:
        first.metadata.notes.add(
            f"Arrays that lie in other files were left out, such as “{container.passed_over[0]}”."
        )

    def is_minor(series: Series) -> bool:
        smaller = series.height * series.width < first.height * first.width
        return series.channels == 1 < first.channels or (
            smaller and series.channels != first.channels
        )

    return [replace(each, auxiliary=each.auxiliary or is_minor(each)) for each in found]


def _images(container: Container) -> list[Variable]:
    """The arrays that hold measurements, and not the coordinates of others."""
    variables = container.variables.values()
    supporting = {
        name.rpartition("/")[2]
        for variable in variables
        for key in ("coordinates", "bounds", "climatology")
        for name in variable.text(key).split()
    }
    images = [
        variable
        for variable in variables
        if variable.is_numeric and variable.extent >= 2 and 0 not in variable.shape
        if variable.short_name not in supporting and variable.short_name.lower() not in _POSITIONS
    ]
    return sorted(images, key=lambda variable: natural_order(variable.name))


def _readings(container: Container, variable: Variable) -> list[Series]:
    possible = layouts(container, variable)
    shape = variable.shape
    fitting = [each for each in possible if each.channel_count(shape) <= MOST_CHANNELS]
    if max(shape) > LONGEST_SIDE or not fitting:
        fitting = possible[:1]  # to be refused with its size
    found = [cube_series(container, variable, layout) for layout in fitting]
    if len(possible) == 1:
        return found
    found[0].metadata.notes.add(
        f"The file does not name the axes of “{variable.name}”. They were taken as "
        f"{_axis_order(fitting[0])}; the other orders are further series."
    )
    return [
        replace(series, name=f"{variable.name} ({_axis_order(layout)})", auxiliary=index > 0)
        for index, (series, layout) in enumerate(zip(found, fitting, strict=True))
    ]


def _axis_order(layout: Layout) -> str:
    names = {layout.rows: "height", layout.columns: "width", layout.channels or 0: "channels"}
    return ", ".join(names[axis] for axis in sorted(names))


def cube_series(container: Container, variable: Variable, layout: Layout) -> Series:
    """One array, with what its attributes and coordinates say."""
    series = _join(container, variable.name, [variable], layout)
    if layout.channels is not None:
        describe_channels(container, variable, layout.channels, series.metadata)
    return series


def stack_series(container: Container, variables: list[Variable], layout: Layout) -> Series:
    """Arrays of one shape, with a channel for each."""
    names = [variable.short_name for variable in variables]
    listed = ", ".join(names[:3]) + (", …" if len(names) > 3 else "")
    series = _join(container, f"{variables[0].group}/{listed}".lstrip("/"), variables, layout)
    metadata = series.metadata
    centres = [each.number("wavelength", "radiation_wavelength") for each in variables]
    if all(centres):
        unit = variables[0].text("wavelength_units", "wavelength_unit", "radiation_wavelength_unit")
        nanometres = wavelengths.to_nanometres(list(map(str, centres)), unit, metadata.notes)
    else:
        nanometres = wavelengths.from_names(names, metadata.notes)
    bands = ["flag_meanings" not in each.attributes for each in variables]
    metadata.set(name=names, wavelength=nanometres, usable=bands)
    return series


def _join(container: Container, name: str, variables: list[Variable], layout: Layout) -> Series:
    first = variables[0]
    count = layout.channel_count(first.shape)
    require_sane_size(first.shape[layout.rows], first.shape[layout.columns], count)
    metadata = Metadata.of(count * len(variables))
    layout = place(container, first, layout, metadata)
    dtype = np.result_type(*(variable.dtype for variable in variables))
    parts = [windowed(each.read, each.shape, each.chunks, layout) for each in variables]
    groups = tuple(group for part in parts for group in part.groups)
    resolution = replace(parts[0], groups=groups, chunk=max(part.chunk for part in parts))
    scales = np.concatenate([_each(each, "scale_factor", 1, count) for each in variables])
    offsets = np.concatenate([_each(each, "add_offset", 0, count) for each in variables])
    metadata.calibrate(scales, offsets)
    for at, channel in enumerate(metadata.channels):
        own = variables[at // count]
        is_listed = wavelengths.listed_names(own.attributes.get("long_name"), count)
        words = own.text(*["long_name"] * (not is_listed), "standard_name") * channel.is_scaled
        channel = replace(channel, quantity=words, unit=unit_of(own))
        metadata.channels[at] = replace(channel, limits=_limits(own, channel))
    planes = tuple(
        (first.dimensions[axis].rpartition("/")[2] or f"Axis {axis}", first.shape[axis])
        for axis in layout.plane_axes(first.shape)
    )
    series = Series(name, (resolution,), dtype, (container.path,), metadata, planes)
    fills = [own for each in variables for own in [tuple(sorted(_fills(each)))] * count]
    if len(set(fills)) > 1 or len(fills[0]) > 1:  # as where the bands of any other file disagree
        return blanked(series, fills)
    metadata.set(nodata=fills[0])
    return series


def _fills(variable: Variable) -> frozenset[float]:
    values = np.concatenate([as_numbers(variable.attributes.get(key)) for key in _FILL_KEYS])
    if variable.dtype.kind == "f":  # the attribute may be more precise than the values
        with np.errstate(over="ignore"):
            values = values.astype(variable.dtype)
    return frozenset(values[np.isfinite(values)].tolist())


def _limits(variable: Variable, channel: Channel) -> tuple[float, float]:
    """CF gives the valid range of packed values as they are stored, but some files unpack it."""
    limits = [-math.inf, math.inf]
    for end, key in enumerate(("valid_min", "valid_max")):
        given = variable.attributes.get("valid_range", variable.attributes.get(key))
        if len(numbers := as_numbers(given)) and math.isfinite(limit := float(numbers[-end])):
            is_unpacked = np.asarray(given).dtype.kind == "f" != variable.dtype.kind
            unpacked = np.round((limit - channel.offset) / channel.scale)
            limits[end] = float(unpacked) if is_unpacked and channel.is_scaled else limit
    return min(limits), max(limits)


def _each(variable: Variable, key: str, default: float, count: int) -> np.ndarray:
    values = as_numbers(variable.attributes.get(key))
    fits = len(values) in (1, count) and np.isfinite(values).all()
    return np.broadcast_to(values if fits else float(default), count)
