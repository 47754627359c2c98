"""What lies beside a raster: GDAL's notes, world files, masks and overviews."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from sph_app.io import georeferencing
from sph_app.io.errors import Refusal
from sph_app.io.formats.gdal import open_alone, reduced, resolutions, with_masks
from sph_app.io.formats.series import Resolution, Series, by_rules_before


def sidecar(path: Path, ending: str) -> Path | None:
    names = (path.name + ending, path.name + ending.upper())
    return next((file for name in names if (file := path.with_name(name)).is_file()), None)


def _describing_files(path: Path) -> list[Path]:
    """GDAL's own notes on a file, and world files."""
    suffix = path.suffix.lower()
    endings = (suffix[:2] + suffix[-1:] + "w", suffix + "w", ".wld", ".aux")
    found = [sidecar(path, ".aux.xml"), *(sidecar(path.with_suffix(""), end) for end in endings)]
    return list(dict.fromkeys(filter(None, found)))


def complete(series: Series, path: Path, driver: str, *, tagged: bool = False) -> Series:
    """Add what GDAL finds. It is slow to import, so it is asked only if the file is ``tagged``
    with something for it, or has a sidecar."""
    if by_rules_before(2) and driver != "GTiff":
        return series
    describing = _describing_files(path)
    if tagged or describing:
        from sph_app.io.formats.gdal_metadata import describe

        series = replace(series, files=(*series.files, *describing))
        try:
            series = describe(series, path, driver, describing, tagged)
        except (ValueError, OSError):
            series.metadata.notes.add(
                "GDAL cannot read the file's tags or sidecars, so map coordinates, band names "
                "or no-data values may be missing."
            )
    return series if by_rules_before(2) else _with_mask_file(_with_overviews(series, path), path)


def with_saved_position(series: Series, path: Path) -> Series:
    """For a format that GDAL does not know, from the .aux.xml that SPH writes beside it."""
    if file := sidecar(path, ".aux.xml"):
        try:
            series.metadata.georeference = georeferencing.from_aux_xml(file)
        except (ValueError, OSError):
            series.metadata.notes.doubt(f"{file.name} cannot be read and was ignored.")
        return replace(series, files=(*series.files, file))
    return series


def _with_mask_file(series: Series, path: Path) -> Series:
    if (file := sidecar(path, ".msk")) is None:
        return series
    masks = _tiff_levels(file)
    if not masks or (masks[0].height, masks[0].width) != (series.height, series.width):
        series.metadata.notes.add(f"{file.name} is no mask of this image and was ignored.")
        return series
    return replace(with_masks(series, masks), files=(*series.files, file))


def _with_overviews(series: Series, path: Path) -> Series:
    file = sidecar(path, ".ovr")
    full = series.resolutions[0]
    if file is None or len(series.resolutions) > 1 or series.planes > 1:
        return series
    levels = [
        level
        for level in _tiff_levels(file, series.dtype)
        if level.groups[0].channels == series.channels and level.width < full.width
    ]
    if not levels:
        return series
    if full.mask:
        levels = [replace(level, mask=reduced(full.mask, full, level)) for level in levels]
    return replace(series, resolutions=(full, *levels), files=(*series.files, file))


def _tiff_levels(path: Path, dtype: np.dtype | None = None) -> list[Resolution]:
    """Nothing for a sidecar that is not a TIFF of this type."""
    try:
        with open_alone(path, "GTiff") as dataset:
            if dtype is not None and dataset.dtypes[0] != dtype.name:
                return []
        return resolutions(path, "GTiff")
    except Refusal:
        return []
