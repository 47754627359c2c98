"""Where a grid lies, from its coordinates and grid mapping as the CF conventions give them."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from sph_app.deferred import scipy_io
from sph_app.image import Georeference
from sph_app.io.formats import wavelengths
from sph_app.io.formats.cubes.axes import coordinate, is_degrees, physical_values, unit_of
from sph_app.io.formats.cubes.container import Container, Variable, as_numbers, as_text
from sph_app.io.formats.cubes.layout import Layout
from sph_app.io.formats.series import Metadata
from sph_app.io.georeferencing import quiet_rasterio

_EVEN_WITHIN = 0.1  # pixels; coordinates are often rounded to float32
_SMALLEST_MAP_UNIT = 1e9  # nanometres: finer units are those of a microscope's stage


def crs_text(code_or_wkt: int | str) -> str | None:
    """WKT, or None for what is neither an EPSG code nor WKT. Nothing else is looked up."""
    with quiet_rasterio() as rasterio:
        try:
            if isinstance(code_or_wkt, int):
                return rasterio.crs.CRS.from_epsg(code_or_wkt).to_wkt()
            return rasterio.crs.CRS.from_wkt(code_or_wkt).to_wkt()
        except (ValueError, OverflowError):
            return None


def from_gdal_order(numbers: np.ndarray, crs_wkt: str | None) -> Georeference | None:
    if len(numbers) != 6:
        return None
    c, a, b, f, d, e = map(float, numbers)
    return Georeference((a, b, c, d, e, f), crs_wkt)


def place(container: Container, variable: Variable, layout: Layout, metadata: Metadata) -> Layout:
    """Fill in the position or pixel size. The layout returned has north at the top."""
    mapping = _grid_mapping(container, variable)
    x, y = (coordinate(container, variable, axis) for axis in (layout.columns, layout.rows))
    if not (x and y and x.is_numeric and y.is_numeric):
        if mapping:
            numbers = as_numbers(mapping.attributes.get("GeoTransform"))
            metadata.georeference = from_gdal_order(numbers, _crs(mapping))
        if not metadata.georeference and "lat" in variable.text("coordinates").lower():
            metadata.notes.add("It is a swath, not a map grid, so it has no map coordinates.")
        return layout
    across, down = _even_steps(x), _even_steps(y)
    if not (across and down):
        metadata.notes.add("Its coordinates are not evenly spaced and were ignored.")
        return layout
    (left, width), (top, height) = across, down
    units = [1e12 if unit_of(s) == "km" else wavelengths.nanometres_per(unit_of(s)) for s in (x, y)]
    crs = _crs(mapping) if mapping else None
    named = x.short_name.lower() in ("lon", "longitude") and not unit_of(x)
    if not crs and (is_degrees(x, "east") or named):
        crs = crs_text(4326)
        metadata.notes.add("The file names no datum, so WGS 84 was assumed.")
    if units[0] and units[1]:
        metadata.pixel_size = abs(width) * units[0] / 1e9, abs(height) * units[1] / 1e9
    projected = x.text("standard_name") == "projection_x_coordinate"
    if not (crs or (projected and (units[0] or 0) >= _SMALLEST_MAP_UNIT)):
        return layout
    if unit_of(x).startswith("rad"):
        metadata.notes.add("Its coordinates are scan angles, so it has no map coordinates.")
        return layout
    if crs and units[0]:
        factor = _in_units_of(crs, units[0] / 1e9)
        left, width, top, height = (factor * value for value in (left, width, top, height))
    if height > 0:
        layout = replace(layout, bottom_up=True)
        top, height = top + height * (y.shape[0] - 1), -height
    transform = (width, 0.0, left - width / 2, 0.0, height, top - height / 2)
    metadata.georeference = Georeference(transform, crs)
    return layout


def _even_steps(scale: Variable) -> tuple[float, float] | None:
    """The first pixel's centre and the step."""
    values = physical_values(scale)
    if len(values) < 2 or not np.isfinite(values).all():
        return None
    step = (values[-1] - values[0]) / (len(values) - 1)
    error = np.abs(values - values[0] - step * np.arange(len(values))).max()
    return (float(values[0]), float(step)) if error < _EVEN_WITHIN * abs(step) else None


def _in_units_of(crs_wkt: str, metres: float) -> float:
    with quiet_rasterio() as rasterio:
        crs = rasterio.crs.CRS.from_wkt(crs_wkt)
        return metres / crs.linear_units_factor[1] if crs.is_projected else 1.0


def _grid_mapping(container: Container, variable: Variable) -> Variable | None:
    name = variable.text("grid_mapping").partition(":")[0].strip("/")
    for short in [name] if name else ["spatial_ref", "crs"]:
        for full in (f"{variable.group}/{short}", short):
            if full in container.variables:
                return container.variables[full]
    return None


def _crs(mapping: Variable) -> str | None:
    if (wkt := mapping.text("crs_wkt", "spatial_ref")) and (crs := crs_text(wkt)):
        return crs
    code = mapping.text("epsg_code").rpartition(":")[2]
    if number := int(code) if code.isdecimal() else mapping.number("epsg_code"):
        return crs_text(int(number))
    return _from_parameters(mapping) if mapping.text("grid_mapping_name") else None


def _from_parameters(mapping: Variable) -> str | None:
    """Let GDAL interpret a copy that holds only the projection's name and numbers.

    It is never given the file itself, in which it would follow links.
    """
    with tempfile.TemporaryDirectory() as folder, quiet_rasterio() as rasterio:
        path = Path(folder, "mapping.nc")
        with scipy_io.netcdf_file(path, "w") as file:
            for name in "yx":
                file.createDimension(name, 2)
                scale = file.createVariable(name, "d", (name,))
                scale[:] = 0, 1
                scale.standard_name, scale.units = f"projection_{name}_coordinate", "m"
            file.createVariable("grid", "b", ("y", "x")).grid_mapping = "mapping"
            copy = file.createVariable("mapping", "i", ())
            copy.grid_mapping_name = as_text(mapping.attributes["grid_mapping_name"]).encode()
            for key, value in mapping.attributes.items():
                if "_" in key.strip("_") and key.isascii() and as_numbers(value).size:
                    setattr(copy, key, as_numbers(value))
        try:
            with rasterio.open(path, driver="netCDF") as dataset:
                return dataset.crs.to_wkt() if dataset.crs else None
        except rasterio.errors.RasterioError:
            return None
