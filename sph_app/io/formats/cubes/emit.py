"""NASA's EMIT: a swath of (downtrack, crosstrack, bands), and a table that puts it on a map."""

from dataclasses import replace
from functools import partial

import numpy as np

from sph_app.image import Note, Notes
from sph_app.io.formats.cubes.container import Container, Variable, as_numbers, as_text
from sph_app.io.formats.cubes.generic import cube_series, stack_series
from sph_app.io.formats.cubes.layout import Layout
from sph_app.io.formats.cubes.position import crs_text, from_gdal_order
from sph_app.io.formats.series import ChannelGroup, Resolution, Series
from sph_app.io.formats.wavelengths import set_widths

_BANDS = "sensor_band_parameters"
_FILL = -9999.0
# A map row crosses the swath at a slant. Taking many at once, from thin strips of the swath,
# keeps both the number of reads and what is read in vain small.
_MAP_ROWS = 64
_STRIP_ROWS = 16


def emit_series(container: Container) -> list[Series]:
    """Empty for any other file."""
    variables = container.variables
    lists = [each for each in container.lists if each.group == _BANDS]
    top = [each for each in variables.values() if not each.group and each.is_numeric]
    cubes = [each for each in top if len(each.shape) == 3]
    swaths = [
        _swath(container, cube, fitting)
        for cube in cubes
        if (fitting := [each for each in lists if each.shape == cube.shape[2:]])
    ]
    table = [variables[name] for name in ("location/glt_y", "location/glt_x") if name in variables]
    flat = [each for each in top if each.dimensions == ("downtrack", "crosstrack")]
    if flat and not cubes:  # the mineral products
        swaths = [stack_series(container, flat, Layout(0, 1))]
    for swath in swaths:
        swath.metadata.notes.clear()  # of guesses at units and position, which are known here
    attributes = container.attributes[""]
    if not swaths or len(table) < 2 or table[0].shape != table[1].shape or table[0].extent != 2:
        return swaths
    crs = crs_text(as_text(attributes.get("spatial_ref"))) or crs_text(4326)
    position = from_gdal_order(as_numbers(attributes.get("geotransform")), crs)
    maps = [_on_map(swath, table) for swath in swaths]
    for series in maps:
        series.metadata.georeference = position
    return maps + [replace(s, name=f"{s.name} (raw swath)", auxiliary=True) for s in swaths]


def _swath(container: Container, cube: Variable, lists: list[Variable]) -> Series:
    series = cube_series(container, cube, Layout(0, 1, 2))
    metadata = series.metadata
    if not metadata.get("nodata") and series.dtype.kind == "f":
        metadata.set(nodata=(_FILL,))
    for each in lists:
        if each.short_name == "good_wavelengths":
            metadata.set(usable=each.values() == 1)
        elif each.short_name == "fwhm":
            set_widths(metadata, as_numbers(each.values()))
        elif each.dtype.kind in "OSU":
            metadata.set(name=[as_text(name) for name in each.values()])
    return series


def _on_map(swath: Series, table: list[Variable]) -> Series:
    source, dtype = swath.resolutions[0], swath.dtype
    fill = next(iter(swath.metadata.channels[0].nodata), None)
    if fill is None or dtype.kind != "f":
        dtype = np.result_type(dtype, np.float32)
    gather = partial(_gather, source, table, dtype, np.nan if fill is None else fill)
    groups = tuple(ChannelGroup(each.channels, partial(gather, each)) for each in source.groups)
    height, width = table[0].shape
    chunk = min(max(_MAP_ROWS, source.chunk[0]), height), 1
    note = "The swath was put on its map grid by the file's lookup table."
    metadata = replace(swath.metadata, notes=Notes([*swath.metadata.notes, Note(note)]))
    resolution = Resolution(height, width, groups, chunk)
    return replace(swath, resolutions=(resolution,), dtype=dtype, metadata=metadata)


def _gather(
    source: Resolution,
    table: list[Variable],
    dtype: np.dtype,
    fill: float,
    group: ChannelGroup,
    plane: int,
    rows: slice,
    columns: slice,
) -> np.ndarray:
    # The table counts from 1, and has 0 where the swath does not reach.
    y, x = (np.nan_to_num(each.read((rows, columns))).astype(np.int64) - 1 for each in table)
    window = np.full((*y.shape, group.channels), fill, dtype)
    covered = np.flatnonzero((y >= 0) & (y < source.height) & (x >= 0) & (x < source.width))
    y, x = y.ravel()[covered], x.ravel()[covered]
    strips = y // (source.chunk[0] * -(-_STRIP_ROWS // source.chunk[0]))
    for strip in np.unique(strips):
        inside = strips == strip
        down, across = y[inside], x[inside]
        top, left = int(down.min()), int(across.min())
        block = group.read(plane, slice(top, down.max() + 1), slice(left, across.max() + 1))
        window.reshape(-1, group.channels)[covered[inside]] = block[down - top, across - left]
    return window
