"""The files that GIS programs keep beside a map, and that outrank what is in it."""

from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from sph_app.io.export.label_map import LabelMap

_OF_RASTERS = (".aux.xml", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr", ".vat.dbf", ".vat.cpg")
_OF_DATABASES = ("-wal", "-shm", "-journal")


def stale_sidecars(path: Path) -> list[Path]:
    """Those that would go on showing an earlier file's labels, statistics or edits."""
    endings = _OF_DATABASES if path.suffix.lower() == ".gpkg" else _OF_RASTERS
    return [path.with_name(path.name + ending) for ending in endings]


def legend_xml(labels: LabelMap) -> bytes:
    """An .aux.xml with the classes' names, and a palette no longer than their list.

    A TIFF's own palette has an entry for every possible value, and QGIS would list them all.
    """
    dataset = Element("PAMDataset")
    band = SubElement(dataset, "PAMRasterBand", band="1")
    names, palette = SubElement(band, "CategoryNames"), SubElement(band, "ColorTable")
    for value, (name, color) in enumerate(labels.legend):
        SubElement(names, "Category").text = name
        parts = enumerate((*color, 255 if value else 0), 1)
        SubElement(palette, "Entry", {f"c{index}": str(part) for index, part in parts})
    indent(dataset)
    return tostring(dataset, "utf-8")
