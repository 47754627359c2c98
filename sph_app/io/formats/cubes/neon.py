"""NEON's airborne reflectance: a cube of (rows, columns, bands) under the name of its site."""

from dataclasses import replace

import numpy as np

from sph_app.image import Georeference, Notes
from sph_app.io.formats.cubes.container import Container, Variable, as_numbers, as_text
from sph_app.io.formats.cubes.generic import cube_series
from sph_app.io.formats.cubes.layout import Layout
from sph_app.io.formats.cubes.position import crs_text
from sph_app.io.formats.envi_map import read_position
from sph_app.io.formats.series import Series

_WATER_VAPOUR = ("Band_Window_1_Nanometers", "Band_Window_2_Nanometers")


def neon_series(container: Container) -> list[Series]:
    """Empty for any other file."""
    return [
        _reflectance(container, cube)
        for cube in container.variables.values()
        if cube.name.endswith("/Reflectance/Reflectance_Data") and len(cube.shape) == 3
    ]


def _reflectance(container: Container, cube: Variable) -> Series:
    series = cube_series(container, cube, Layout(0, 1, 2))
    metadata, count = series.metadata, series.channels
    centres = container.variables.get(f"{cube.group}/Metadata/Spectral_Data/Wavelength")
    if centres and centres.shape == (count,):
        nanometres, usable = as_numbers(centres.values()), np.ones(count, bool)
        metadata.notes.clear()  # the unit is no guess here
        for key in _WATER_VAPOUR:
            if len(window := as_numbers(container.attributes[cube.group].get(key))) == 2:
                usable &= (nanometres < window[0]) | (nanometres > window[1])
        metadata.set(wavelength=nanometres, usable=usable)
    if divisor := cube.number("Scale_Factor"):
        metadata.set(scale=1 / divisor, offset=0.0, quantity="reflectance")
    try:
        metadata.georeference = _position(
            container, f"{cube.group}/Metadata/Coordinate_System", series
        )
    except (KeyError, ValueError):
        metadata.notes.add("Its map information is missing or damaged.")
    return replace(series, name=cube.name.partition("/")[0])


def _position(container: Container, group: str, series: Series) -> Georeference | None:
    map_info = as_text(container.variables[f"{group}/Map_Info"].values())
    header, notes = {"map info": map_info.strip("{}")}, Notes()
    position, _ = read_position(header, (series.height, series.width), notes)
    code = container.variables.get(f"{group}/EPSG Code")
    if position and code and len(numbers := as_numbers(code.values())):
        return replace(position, crs_wkt=crs_text(int(numbers[0])) or position.crs_wkt)
    series.metadata.notes += notes
    return position
