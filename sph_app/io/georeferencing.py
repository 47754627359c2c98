"""Map coordinates: reading them through GDAL, and carrying them to a part of the image."""

import math
import uuid
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sph_app.image import Georeference

ENVI_MAP_KEYS = ("map info", "projection info", "coordinate system string")
_EARTH_RADIUS = 6_378_137.0


@contextmanager
def quiet_rasterio() -> Iterator[Any]:
    """rasterio, imported late because that is slow, and not warning of unmapped images."""
    import rasterio

    warnings.filterwarnings("ignore", category=rasterio.errors.NotGeoreferencedWarning)
    with rasterio.Env():
        yield rasterio


def from_geotiff(path: Path) -> Georeference | None:
    with quiet_rasterio() as rasterio, rasterio.open(path, driver="GTiff") as dataset:
        return _from_dataset(dataset)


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
        return _from_dataset(dataset)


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


def _from_dataset(dataset: Any) -> Georeference | None:
    a, b, c, d, e, f = dataset.transform[:6]
    unmapped = dataset.transform.is_identity and not dataset.crs
    if unmapped or a * e == b * d or not math.isfinite(a + b + c + d + e + f):
        return None
    return Georeference((a, b, c, d, e, f), dataset.crs.to_wkt() if dataset.crs else None)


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
