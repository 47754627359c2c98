"""Reading GeoJSON, from QuPath or a GIS.

Not through GDAL, which follows a linked CRS to the network and cannot read QuPath's bare lists.
"""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from sph_app.image import Image, Notes
from sph_app.io.errors import Refusal, require_memory
from sph_app.io.reading.annotations.layers import Layer
from sph_app.io.text import decode_text, guess_notes

_MEMORY_PER_BYTE = 15  # Python's lists and floats, for each byte of text
_QUPATH_KEYS = ("objectType", "object_type", "isLocked")


def read_geojson(path: Path, image: Image) -> list[Layer]:
    import shapely

    require_memory(path.stat().st_size * _MEMORY_PER_BYTE, "export fewer shapes")
    # A ring that begins with NaN never closes, and would be refused for that and not for its cause.
    content = path.read_bytes()
    document = json.loads(decode_text(content), parse_constant=lambda _: np.inf)
    features = [feature for feature in _features(document) if feature.get("geometry")]
    notes = guess_notes(path.name, content)
    features = _on_the_plane(features, image, notes)
    outlines = [shapely.geometry.shape(feature["geometry"]) for feature in features]
    rows = [_flatten(feature.get("properties") or {}) for feature in features]
    keys = dict.fromkeys(key for row in rows for key in row)
    attributes = {key: [row.get(key) for row in rows] for key in keys}
    crs = _crs(document.get("crs")) if isinstance(document, dict) else None
    # GDAL stamps longitude and latitude on whatever it converts, QuPath's pixels too.
    is_pixels = any(map(_is_from_qupath, features)) and crs in (None, "EPSG:4326")
    space: Any = "pixels" if is_pixels else "map" if crs else "unstated GeoJSON"
    return [Layer(path.stem, np.array(outlines, object), attributes, space, crs, notes)]


def _features(document: Any) -> list[dict[str, Any]]:
    if isinstance(document, list):
        return [feature for item in document for feature in _features(item)]
    kind = document.get("type") if isinstance(document, dict) else None
    if kind == "FeatureCollection":
        return _features(document["features"])
    if kind == "Feature":
        return [document]
    if kind and ("coordinates" in document or "geometries" in document):
        return [{"geometry": document}]
    raise Refusal("it is JSON, but not GeoJSON")


def _is_from_qupath(feature: dict[str, Any]) -> bool:
    properties = feature.get("properties") or {}
    return (
        any(key in properties for key in _QUPATH_KEYS)
        or isinstance(properties.get("classification"), dict)
        or "plane" in feature["geometry"]
        or re.fullmatch(r"Path\w+Object", str(feature.get("id"))) is not None
    )


def _on_the_plane(features: list[Any], image: Image, notes: Notes) -> list[Any]:
    """Of shapes drawn on several planes, those on the image's. One plane's shapes serve for any."""
    stated = [feature["geometry"].get("plane") or {} for feature in features]
    planes = [(plane.get("z", 0), plane.get("t", 0)) for plane in stated]
    if len(set(planes)) < 2 or image.source.options.plane == "max":
        return features
    z, t = wanted = image.geometry.plane or (0, 0)
    if wanted not in planes:
        raise Refusal(f"its shapes are on several planes, but none on the image's (Z {z}, T {t})")
    notes.add(f"Only the shapes on plane Z {z}, T {t} were taken.")
    return [feature for feature, plane in zip(features, planes, strict=True) if plane == wanted]


def _flatten(properties: dict[str, Any]) -> dict[str, Any]:
    """QuPath nests a class's name and colour; before 0.4 it packed the colour into a number."""
    nested = properties.get("classification")
    if not isinstance(nested, dict):
        return properties
    color = nested.get("color", nested.get("colorRGB"))
    if isinstance(color, int):
        color = list((color & 0xFFFFFF).to_bytes(3))
    name = nested.get("name") or ": ".join(nested.get("names", ()))
    return properties | {"classification": name, "color": color}


def _crs(member: Any) -> str | None:
    """Only the code is taken from a name or an address, and no address is visited."""
    if not member:
        return None
    details = member.get("properties", {}) if isinstance(member, dict) else {"name": member}
    text = str(details.get("name") or details.get("href") or f"EPSG:{details.get('code')}")
    if re.search(r"CRS:?84$", text, re.IGNORECASE):
        return "EPSG:4326"
    if code := re.search(r"(EPSG|ESRI)[:/](?:[\d.]*[:/])?(\d{4,6})\b", text, re.IGNORECASE):
        return f"{code[1].upper()}:{code[2]}"
    if re.match(r"[A-Z_]+\[", text):
        return text
    raise Refusal("its CRS is a link or an unknown name, which is not looked up; save it as .gpkg")
