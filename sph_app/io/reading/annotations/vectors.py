"""Which files hold shapes, and reading any of them."""

from pathlib import Path

from sph_app.image import Image
from sph_app.io.errors import Refusal
from sph_app.io.reading.annotations import envi_regions, points
from sph_app.io.reading.annotations.geojson import read_geojson
from sph_app.io.reading.annotations.gis import read_gis
from sph_app.io.reading.annotations.kml import read_kml
from sph_app.io.reading.annotations.layers import Layer

_GEOJSON, _GIS, _KML = (".geojson", ".json"), (".gpkg", ".shp", ".zip"), (".kml", ".kmz")
VECTOR_SUFFIXES = (*_GEOJSON, *_GIS, *_KML)
OTHER_SUFFIXES = (".xml", ".roi", *points.TABLE_SUFFIXES)  # in a folder, they are seldom shapes


def holds_shapes(path: Path) -> bool:
    """By its name and first line. An archive or an XML file may as well be a product's."""
    suffix = path.suffix.lower()
    try:
        with path.open("rb") as file:
            start = file.read(300)
    except OSError:
        return False
    if suffix in points.TABLE_SUFFIXES:
        return envi_regions.is_region_text(path) or points.is_point_table(path)
    return suffix in (".geojson", ".gpkg", ".shp", ".roi", *_KML) or b"<RegionsOfInterest" in start


def read_layers(path: Path, image: Image) -> list[Layer] | None:
    """None unless it is a vector file."""
    suffix = path.suffix.lower()
    if path.is_dir() or not (suffix in VECTOR_SUFFIXES or holds_shapes(path)):
        return None
    if not path.stat().st_size or not path.is_file():
        raise Refusal("the file is empty")
    if suffix == ".roi":
        raise Refusal(f"a .roi is not read; {envi_regions.BINARY_ADVICE}, or from Fiji as a mask")
    if suffix in points.TABLE_SUFFIXES:
        is_envi = envi_regions.is_region_text(path)
        return (envi_regions.read_region_text if is_envi else points.read_points)(path, image)
    if suffix in _GEOJSON:
        return read_geojson(path, image)
    if suffix in _KML:
        return read_kml(path)
    return read_gis(path) if suffix in _GIS else envi_regions.read_region_xml(path)
