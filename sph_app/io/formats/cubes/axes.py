"""Telling an array's rows, columns and channels apart, and what its channels stand for."""

import re
from datetime import datetime, timedelta

import numpy as np

from sph_app.io.formats import wavelengths
from sph_app.io.formats.cubes.container import Container, Variable, as_numbers, as_text
from sph_app.io.formats.cubes.layout import Layout
from sph_app.io.formats.series import Metadata

_WAVELENGTH = r"(\w+_)?(wavelengths?|wvl?|wls?|lambda)(_\w+)?|band_?cent(er|re)s?"
_ROLES = {
    "X": r"x|lon|longitude|easting|col(umn)?s?|samples?|width|(a?cross|x)_?track"
    r"|pixels?(_per_line)?|grid_longitude|projection_x_coordinate",
    "Y": r"y|lat|latitude|northing|rows?|(scan_?)?lines?|height|(down|along)_?track|scans?"
    r"|grid_latitude|projection_y_coordinate",
    "C": rf"c|bands?|channels?|spectral|energy|wavenumbers?|mass|{_WAVELENGTH}",
}
_NOT_CENTRES = re.compile("good|bad|fwhm|width|mask|flag|bounds|bnds", re.I)
_NAME_LISTS = re.compile(r"(band|channel|marker|element)_?(name|label)?s?", re.I)
_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86_400}


def coordinate(container: Container, variable: Variable, axis: int) -> Variable | None:
    """The variable that gives a value for each step along an axis."""
    name = variable.dimensions[axis]
    for place in (name, f"{variable.group}/{name}"):
        found = container.variables.get(place)
        if found and found.shape == (variable.shape[axis],):
            return found
    return None


def is_degrees(scale: Variable, direction: str) -> bool:
    return bool(
        re.fullmatch(rf"degrees?[_ ]?{direction[0]}({direction[1:]})?", unit_of(scale), re.I)
    )


def unit_of(scale: Variable) -> str:
    return scale.text("units", "unit", "Units", "Unit")


def _role(container: Container, variable: Variable, axis: int) -> str:
    names = [variable.dimensions[axis].rpartition("/")[2]]
    if scale := coordinate(container, variable, axis):
        if scale.text("axis").upper() in ("X", "Y", "Z", "T"):
            return scale.text("axis").upper()
        if is_degrees(scale, "east") or is_degrees(scale, "north"):
            return "X" if is_degrees(scale, "east") else "Y"
        names.append(scale.text("standard_name"))
    for role, pattern in _ROLES.items():
        if any(
            re.fullmatch(rf"(n|n_|num_|number_of_)?({pattern})(_?dim)?", n, re.I) for n in names
        ):
            return role
    return ""


def layouts(container: Container, variable: Variable) -> list[Layout]:
    """The one layout that the file states, or else the possible ones, likeliest first."""
    shape = variable.shape
    axes = [axis for axis, size in enumerate(shape) if size > 1]
    roles = {_role(container, variable, axis): axis for axis in axes}
    if "X" in roles and "Y" in roles:
        others = [axis for axis in axes if axis not in (roles["X"], roles["Y"])]
        return [Layout(roles["Y"], roles["X"], roles.get("C", others[-1] if others else None))]
    if len(axes) == 2:
        return [Layout(axes[0], axes[1])]

    def with_channels(channels: int) -> Layout:
        *_, rows, columns = (axis for axis in axes if axis != channels)
        return Layout(rows, columns, channels)

    if "C" in roles:
        return [with_channels(roles["C"])]
    listed = [axis for axis in axes if _channel_lists(container, variable, shape[axis])]
    if len(listed) == 1:
        return [with_channels(listed[0])]
    first, middle, last = axes[-3:]
    leading = shape[first] != shape[middle] and (
        shape[middle] == shape[last] or 2 * shape[first] <= min(shape[middle], shape[last])
    )
    timed = "time" in variable.dimensions[first].lower()
    order = (first, last, middle) if leading or timed else (last, first, middle)
    return [with_channels(axis) for axis in order]


def _channel_lists(container: Container, variable: Variable, count: int) -> list[Variable]:
    """Lists of this many wavelengths or names, as attributes or as arrays, the nearest first."""
    found = []
    for attributes in (variable.attributes, container.attributes.get(variable.group, {})):
        for key, value in attributes.items():
            if isinstance(value, np.ndarray | list | tuple) and _lists_channels(str(key)):
                values = np.asarray(value)
                unit = {"units": attributes.get("wavelength_units")}
                found.append(Variable(key, values.shape, values.dtype, values.__getitem__, unit))
    arrays = [other for other in container.lists if _lists_channels(other.short_name)]
    found += sorted(arrays, key=lambda other: other.group != variable.group)
    return [other for other in found if other.shape in ((count,), (1, count), (count, 1))]


def _lists_channels(name: str) -> bool:
    return _is_wavelength(name) or bool(_NAME_LISTS.fullmatch(name))


def _is_wavelength(name: str) -> bool:
    return bool(re.fullmatch(_WAVELENGTH, name, re.I)) and not _NOT_CENTRES.search(name)


def physical_values(scale: Variable) -> np.ndarray:
    factor, offset = scale.number("scale_factor") or 1, scale.number("add_offset") or 0
    return as_numbers(scale.values()) * factor + offset


def describe_channels(
    container: Container, variable: Variable, axis: int, metadata: Metadata
) -> None:
    """Fill in the names, and the wavelengths or other axis."""
    count = variable.shape[axis]
    own = coordinate(container, variable, axis)
    names = wavelengths.listed_names(variable.attributes.get("long_name"), count)
    for scale in filter(None, (own, *_channel_lists(container, variable, count))):
        unit = unit_of(scale)
        spectral = _is_wavelength(scale.short_name) or _is_wavelength(scale.text("standard_name"))
        is_placed = metadata.get("wavelength") or metadata.get("position_unit")
        if scale.dtype.kind in "OSU":
            names = names or [as_text(name) for name in scale.values().ravel()]
        elif not scale.is_numeric or is_placed:
            continue
        elif spectral or (_lists_channels(scale.short_name) and wavelengths.nanometres_per(unit)):
            values = [str(value) for value in physical_values(scale)]
            metadata.set(wavelength=wavelengths.to_nanometres(values, unit, metadata.notes))
        elif dates := _dates(scale):
            names = dates
        elif scale is own and unit not in ("", "1") and np.isfinite(physical_values(scale)).all():
            metadata.set(position=physical_values(scale), position_unit=unit)
            names = [f"{value:g} {unit}" for value in physical_values(scale)]
    metadata.set(name=names)
    if names and not (metadata.get("wavelength") or metadata.get("position_unit")):
        metadata.set(wavelength=wavelengths.from_names(names, metadata.notes))


def _dates(scale: Variable) -> list[str] | None:
    since = re.fullmatch(
        r"(second|minute|hour|day)s? since (\d+)-(\d+)-(\d+)(?:[ T](\d+):(\d+)(?::(\d+))?)?"
        r"(?:\.0*)? ?(?:Z|UTC|\+00:?00)?",
        unit_of(scale),
    )
    calendar = scale.text("calendar").lower()
    if not since or calendar not in ("", "standard", "gregorian", "proleptic_gregorian"):
        return None
    year, month, day, hour, minute, second = (int(part or 0) for part in since.groups()[1:])
    if year <= 1582 and calendar != "proleptic_gregorian":  # counted in the Julian calendar
        return None
    try:
        start = datetime(year, month, day, hour, minute, second)
        steps = physical_values(scale) * _SECONDS[since[1]]
        times = [start + timedelta(seconds=round(step)) for step in steps]
    except (ValueError, OverflowError):
        return None
    return [str(time).removesuffix(" 00:00:00") for time in times]
