"""The entries of an ENVI header that say where a map lies."""

import math
import tempfile
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from sph_app.image import Georeference, Image
from sph_app.io import datums
from sph_app.io.export.proof import EXACT, pixels_off
from sph_app.io.formats.envi_header import read_header, split_list
from sph_app.io.formats.envi_map import MAP_KEYS, MapInfo, header_with
from sph_app.io.georeferencing import from_dataset, open_envi_text, parse_crs, quiet_rasterio

_WKT = "coordinate system string"


def position_entries(image: Image) -> dict[str, str]:
    geometry, entries = image.geometry, {}
    if geometry.is_part(image.shape):
        for axis, corner, step in zip("xy", geometry.corner, geometry.step, strict=True):
            entries[f"{axis} start"] = str(round(corner) + 1)
            entries[f"{axis} step"] = f"{step:.15g}"
    place = geometry.georeference
    if geometry.pixel_size and not (place and parse_crs(place.crs_wkt)):
        entries["pixel size"] = "{{{:.15g}, {:.15g}, units=Meters}}".format(*geometry.pixel_size)
    if place:
        entries |= {key: f"{{{value}}}" for key, value in _map_entries(image, place).items()}
    return entries


def as_gdal_reads(header: str) -> Georeference | None:
    with open_envi_text(header) as dataset:
        return from_dataset(dataset)


def _map_entries(image: Image, place: Georeference) -> dict[str, str]:
    """ENVI expects ESRI's WKT and its own word for feet. Each goes only if it moves the map."""
    a, b, c, d, e, f = map(float, place.transform)
    named, whole_wkt = dict(zip(MAP_KEYS, place.envi_entries, strict=False)), ""
    if not named:
        named, whole_wkt = _as_gdal_writes(place.crs_wkt)
    info = MapInfo.parse(named["map info"])
    numbers = map(repr, (1, 1, c, f, math.hypot(a, b), math.hypot(d, e)))
    fields = [info.projection, *numbers, *info.zone, *filter(None, [info.datum])]
    # By GDAL's convention, exactly 180° means that only the rows are flipped.
    turn = 180.0 if b == 0 and a > 0 and e > 0 else math.degrees(math.atan2(b, a))
    turn = math.copysign(180 - 1e-10, turn) if a < 0 and abs(turn) == 180 else turn
    rotation = [f"rotation={turn!r}"] if turn else []
    units = [f"units={info.named['units']}"] if "units" in info.named else []
    tried = []
    for wkt in dict.fromkeys((named.get(_WKT, ""), whole_wkt)):
        for unit in [units, []][: len(units) + 1]:
            entries = named | {"map info": ", ".join([*fields, *unit, *rotation]), _WKT: wkt}
            entries = {key: value for key, value in entries.items() if value}
            tried.append((pixels_off(image, as_gdal_reads(header_with(entries))), entries))
            if tried[-1][0] <= EXACT / 100:
                return entries
    return min(tried, key=lambda each: each[0])[1]


@lru_cache(32)
def _as_gdal_writes(crs_wkt: str | None) -> tuple[dict[str, str], str]:
    """Its entries for a CRS, but with the true datum; and the CRS as WKT 1, if that can be."""
    with tempfile.TemporaryDirectory() as folder, quiet_rasterio() as rasterio:
        north_up = rasterio.Affine(2, 0, 1, 0, -2, 1)
        data = Path(folder, "map.img")
        rasterio.open(data, "w", "ENVI", 2, 2, 1, crs_wkt, north_up, "uint8").close()
        written = read_header(data.with_suffix(".hdr"))
        entries = {"map info": "Arbitrary, 1, 1, 1, 1, 2, 2"}
        entries |= {key: written[key] for key in MAP_KEYS if key in written}
        if not (crs := parse_crs(crs_wkt)):
            return entries, ""
        whole = ""
        with suppress(ValueError):
            whole = crs.to_wkt(version="WKT1_GDAL")
    # GDAL leaves most datums out, and takes any name with WGS and 84 in it for WGS 84.
    name = datums.datum_of(crs)
    name = datums.ENVI_DATUMS.get(datums.code_of_datum(name) or 0) or datums.safe(name)
    info = MapInfo.parse(entries["map info"])
    named = (f"{key}={value}" for key, value in info.named.items())
    entries["map info"] = ", ".join([info.projection, "1, 1, 1, 1, 2, 2", *info.zone, name, *named])
    if info.datum and "projection info" in entries:
        fields = split_list(entries["projection info"])
        entries["projection info"] = ", ".join(name if f == info.datum else f for f in fields)
    return entries, whole
