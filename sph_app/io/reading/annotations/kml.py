"""Reading Google Earth's KML and KMZ. Not through GDAL, which would follow their links."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from sph_app.image import Notes
from sph_app.io.errors import Refusal, require_memory
from sph_app.io.reading.annotations.attributes import CLASS_COLUMNS
from sph_app.io.reading.annotations.layers import LONGITUDE_LATITUDE, Layer, typed
from sph_app.io.text import plain

_MEMORY_PER_BYTE = 15
_ADVICE = "save fewer shapes"


def read_kml(path: Path) -> list[Layer]:
    import shapely

    root, notes = fromstring(_content(path)), Notes()
    if root.tag.rpartition("}")[2] not in ("kml", "Document", "Folder"):
        raise Refusal("it is XML, but not KML")
    if root.find(".//{*}NetworkLink") is not None:
        notes.doubt("Its links to other files were not followed.")
    found = [(mark, folder, list(_shapes(mark))) for mark, folder in _placemarks(root, None)]
    if others := sum(not shapes for _, _, shapes in found):
        notes.doubt(f"Placemarks without a point, path or polygon were left out: {others:,}.")
    rows = [_fields(mark) | {"folder": folder} for mark, folder, shapes in found if shapes]
    keys = dict.fromkeys(key for row in rows for key in row)
    attributes = {key: typed([row.get(key) for row in rows]) for key in keys}
    if rows and _is_by_folder(attributes):
        attributes["category"] = attributes.pop("folder")
    elif rows and (stems := _numbered_kinds(attributes)):
        attributes["category"] = stems
        notes.add("Placemarks whose names differ only by a number were taken as one class.")
    outlines = [s[0] if len(s) == 1 else shapely.GeometryCollection(s) for _, _, s in found if s]
    shapes = np.array(outlines, object)
    return [Layer(path.stem, shapes, attributes, "map", LONGITUDE_LATITUDE, notes)]


def _content(path: Path) -> bytes:
    if not zipfile.is_zipfile(path):
        require_memory(path.stat().st_size * _MEMORY_PER_BYTE, _ADVICE)
        return path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        if not (own := [i for i in archive.infolist() if i.filename.lower().endswith(".kml")]):
            raise Refusal("it holds no .kml")
        if len(own) > 1:
            raise Refusal("it holds several .kml files; open it in Google Earth and save it again")
        require_memory(own[0].file_size * _MEMORY_PER_BYTE, _ADVICE)
        return archive.read(own[0])


def _placemarks(parent: Element, folder: str | None) -> Iterator[tuple[Element, str | None]]:
    yield from ((mark, folder) for mark in parent.iterfind("{*}Placemark"))
    for child in parent:
        if child.tag.rpartition("}")[2] in ("Folder", "Document"):
            yield from _placemarks(child, child.findtext("{*}name") or folder)


def _fields(mark: Element) -> dict[str, str | None]:
    fields = {"name": mark.findtext("{*}name")}
    fields |= {e.get("name", ""): e.findtext("{*}value") for e in mark.iterfind(".//{*}Data")}
    return fields | {e.get("name", ""): e.text for e in mark.iterfind(".//{*}SimpleData")}


def _is_by_folder(attributes: dict[str, list[Any]]) -> bool:
    """People draw each class in a folder, and leave the shapes untitled or numbered."""
    if len(set(attributes["folder"])) < 2 or {*map(plain, attributes)} & {*CLASS_COLUMNS}:
        return False
    names = [str(name or "") for name in attributes["name"]]
    untitled = sum(bool(re.search(r"\d$|^Untitled|^$", each)) for each in names)
    return len(set(names)) in (1, len(names)) or 2 * untitled > len(names)


def _numbered_kinds(attributes: dict[str, list[Any]]) -> list[str] | None:
    """Of Forest 1, Forest 2, Water 1 and so on, where nothing else could be the class."""
    names = [str(name or "") for name in attributes["name"]]
    stems = [re.sub(r"[ _-]\d+$", "", name) for name in names]
    is_numbered = len(set(names)) == len(names) and 1 < len(set(stems)) <= len(names) / 2
    return stems if is_numbered and {*attributes} == {"name", "folder"} else None


def _shapes(mark: Element) -> Iterator[Any]:
    import shapely

    for each in mark.iterfind(".//{*}Polygon"):
        shell = _points(each.find("{*}outerBoundaryIs//{*}coordinates"))
        holes = map(_points, each.iterfind("{*}innerBoundaryIs//{*}coordinates"))
        yield shapely.Polygon(shell, list(holes))
    for each in mark.iterfind(".//{*}LineString/{*}coordinates"):
        yield shapely.LineString(_points(each))
    for each in mark.iterfind(".//{*}Point/{*}coordinates"):
        yield shapely.MultiPoint(_points(each))


def _points(element: Element | None) -> list[tuple[float, ...]]:
    """Longitude, latitude and perhaps a height, which is dropped."""
    text = re.sub(r"\s*,\s*", ",", "" if element is None else element.text or "")
    return [tuple(map(float, each.split(",")[:2])) for each in text.split()]
