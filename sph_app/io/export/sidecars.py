"""The files that GIS programs keep beside a map, and that outrank what is in it."""

from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from sph_app.image import Color, Georeference

_OF_RASTERS = (".aux.xml", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr", ".vat.dbf", ".vat.cpg")
_WORLD_FILES = {".png": (".pgw", ".pngw"), ".tif": (".tfw", ".tifw"), ".tiff": (".tiffw",)}
_OF_DATABASES = ("-wal", "-shm", "-journal")


def stale_sidecars(path: Path) -> list[Path]:
    """Those that would go on showing an earlier file's labels, position, statistics or edits."""
    endings = _OF_DATABASES if path.suffix.lower() == ".gpkg" else _OF_RASTERS
    worlds = [path.with_suffix(each) for each in _WORLD_FILES.get(path.suffix.lower(), ())]
    return [*(path.with_name(path.name + ending) for ending in endings), *worlds]


def aux_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.aux.xml")


def aux_xml(
    place: Georeference | None, legend: Sequence[tuple[str, Color]] = (), nodata: float | None = 0
) -> bytes:
    """With the position, if the map itself cannot hold it, and the classes' names and colours.

    A TIFF's own palette has an entry for every possible value, and QGIS would list them all.
    """
    dataset = Element("PAMDataset")
    if place:
        if place.crs_wkt:  # without an order of axes, GDAL takes x and y as a GIS does
            SubElement(dataset, "SRS").text = place.crs_wkt
        a, b, c, d, e, f = map(float, place.transform)
        SubElement(dataset, "GeoTransform").text = ", ".join(map(repr, (c, a, b, f, d, e)))
    if legend:
        band = SubElement(dataset, "PAMRasterBand", band="1")
        names, palette = SubElement(band, "CategoryNames"), SubElement(band, "ColorTable")
        for value, (name, color) in enumerate(legend):
            SubElement(names, "Category").text = name
            parts = enumerate((*color, 255 if value != nodata else 0), 1)
            SubElement(palette, "Entry", {f"c{index}": str(part) for index, part in parts})
    indent(dataset)
    return tostring(dataset, "utf-8")
