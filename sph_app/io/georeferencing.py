"""Map coordinates: reading them through GDAL, and carrying them to a part of the image."""

import math
import os
import uuid
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from sph_app.image import Georeference

ENVI_MAP_KEYS = ("map info", "projection info", "coordinate system string")
_EARTH_RADIUS = 6_378_137.0
_FARTHEST = 1e12  # the Earth measures 4e10 even in millimetres
_SETTINGS = {
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",  # no /vsicurl/, /vsis3/ and so on
    # Said outright, since settings made in the main thread reach all others.
    "GDAL_DISABLE_READDIR_ON_OPEN": "FALSE",
    "GDAL_PAM_ENABLED": "YES",
}


@contextmanager
def quiet_rasterio(**settings: str) -> Iterator[Any]:
    """rasterio, imported late because that is slow: offline, and silent on unmapped images."""
    os.environ["PROJ_NETWORK"] = "OFF"  # PROJ has no other switch that rasterio can reach
    import rasterio

    warnings.filterwarnings("ignore", category=rasterio.errors.NotGeoreferencedWarning)
    with rasterio.Env(**_SETTINGS | settings):
        _use_own_proj_data(rasterio)
        yield rasterio


def _use_own_proj_data(rasterio: Any) -> None:
    """QGIS, PostGIS and conda point PROJ at their own database, of a version that ours cannot
    read. Every CRS would then become a nameless local one."""
    if "PROJ_LIB" in os.environ or "PROJ_DATA" in os.environ:
        own = rasterio.env.PROJDataFinder().search_wheel()
        if own and rasterio._env.get_proj_data_search_paths() != [own]:
            rasterio.env.set_proj_data_search_path(own)


@contextmanager
def open_described(path: Path, driver: str) -> Iterator[Any]:
    """The dataset with its sidecars. Ask it for metadata only: asked for pixels, masks, overviews
    or its files, GDAL opens whatever the sidecars refer to."""
    with quiet_rasterio() as rasterio, rasterio.open(path, driver=driver) as dataset:
        # A fault in one entry of a sidecar surfaces at the first question about a band.
        with suppress(rasterio._err.CPLE_BaseError):
            _ = dataset.colorinterp
        try:
            yield dataset
        except rasterio._err.CPLE_BaseError as error:
            raise ValueError(str(error)) from error


def from_envi_header(header: Mapping[str, str]) -> Georeference | None:
    """Let GDAL interpret a tidy copy of the map entries: it knows ENVI's datums and zones."""
    text = "ENVI\nsamples = 1\nlines = 1\nbands = 1\ndata type = 1\ninterleave = bsq\n"
    for key in ENVI_MAP_KEYS:
        if value := " ".join(header.get(key, "").split()):
            if key == "map info":
                value = _tidy_map_info(value)
            text += f"{key} = {{{value}}}\n"
    folder = uuid.uuid4().hex
    with (
        quiet_rasterio() as rasterio,
        rasterio.MemoryFile(text.encode(), dirname=folder, filename="map.hdr"),
        rasterio.MemoryFile(bytes(16), dirname=folder, filename="map.img") as data,
        data.open(driver="ENVI") as dataset,
    ):
        if not is_sound(dataset.transform[:6]):
            raise ValueError("map info has a number that is not finite or is out of range")
        return from_dataset(dataset)


def _tidy_map_info(value: str) -> str:
    """GDAL takes a word for the number 0, and misses named fields in any other spelling."""
    fields = [field.strip() for field in value.strip(", ").split(",")]
    if len([float(number) for number in fields[1:7]]) < 6:
        raise ValueError("map info has too few fields")
    for index, field in enumerate(fields):
        name, equals, setting = field.partition("=")
        if equals:
            fields[index] = f"{name.strip().lower()}={setting.strip()}"
        elif index > 6 and field.islower() != field.isupper():
            fields[index] = field.upper() if field.lower().startswith("wgs") else field.title()
    return ", ".join(fields)


def is_sound(transform: Sequence[float]) -> bool:
    """Whether pixels have an area, and no number is infinite, NaN or beyond any map."""
    a, b, _, d, e, _ = transform
    return math.hypot(*transform) < _FARTHEST and a * e != b * d


def from_dataset(dataset: Any) -> Georeference | None:
    unmapped = dataset.transform.is_identity and not dataset.crs
    if unmapped or not is_sound(transform := dataset.transform[:6]):
        return None
    return Georeference(transform, dataset.crs.to_wkt() if dataset.crs else None)


def same_crs(first: Georeference, second: Georeference) -> bool:
    if first.crs_wkt == second.crs_wkt or not (first.crs_wkt and second.crs_wkt):
        return first.crs_wkt == second.crs_wkt
    with quiet_rasterio() as rasterio:
        return bool(rasterio.CRS.from_wkt(first.crs_wkt) == rasterio.CRS.from_wkt(second.crs_wkt))


def pixel_map(source: Georeference, target: Georeference) -> np.ndarray:
    """The 2 × 3 matrix that takes (column, row, 1) of one grid to column and row of another."""
    first, second = (np.reshape([*each.transform, 0, 0, 1], (3, 3)) for each in (source, target))
    return np.linalg.solve(second, first)[:2]


def ground_pixel_size(georeference: Georeference, height: int) -> tuple[float, float] | None:
    """Metres per pixel along a row and a column, half way down the image."""
    if not georeference.crs_wkt:
        return None
    with quiet_rasterio() as rasterio:
        crs = rasterio.crs.CRS.from_wkt(georeference.crs_wkt)
        a, b, _, d, e, f = georeference.transform
        middle = f + e * height / 2
        if crs.is_geographic:
            radians = crs.units_factor[1]
            north = _EARTH_RADIUS * radians
            east = north * abs(math.cos(middle * radians))
        elif crs.is_projected:
            east = north = crs.linear_units_factor[1]
            if "Pseudo-Mercator" in georeference.crs_wkt:  # its metres shrink towards the poles
                east = north = east / math.cosh(middle / _EARTH_RADIUS)
        else:
            return None
    return math.hypot(a * east, d * north), math.hypot(b * east, e * north)


def for_window(
    georeference: Georeference, origin: tuple[float, float], step: tuple[float, float]
) -> Georeference:
    """The georeference of a grid that starts at ``origin`` and has pixels ``step`` wide."""
    a, b, c, d, e, f = georeference.transform
    (x, y), (across, down) = origin, step
    return Georeference(
        (a * across, b * down, c + a * x + b * y, d * across, e * down, f + d * x + e * y),
        georeference.crs_wkt,
    )
