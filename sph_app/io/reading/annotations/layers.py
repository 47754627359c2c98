"""Shapes as a vector file gives them, and the classes that their attributes name."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from sph_app.image import Color, Notes

Legend = dict[int, tuple[str, Color | None]]  # by label

# Attributes in order of preference, in lower case and without "_". A shapefile keeps ten letters.
_NAMES = (
    "classification", "classifica", "classname", "class", "cname", "label", "category",
    "landcover", "lithology", "unit", "name", "type",
)  # fmt: skip
_CODES = ("classvalue", "classid", "cid", "classcode", "class", "label", "category", "code")
_PIXEL_VALUES = ("value", "dn", "gridcode")  # of a traced raster, in which 0 is outside
_LABELS = ("cellid", "objectid", "objectnumber", "label", "id")  # of single objects
_COLORS = ("color", "colour", "fill", "rgb")


@dataclass(frozen=True)
class Layer:
    name: str
    shapes: np.ndarray  # shapely geometries
    attributes: Mapping[str, Sequence[Any]]  # a value for each shape
    # "pixels" count from the top left at full resolution. "unstated" is a GIS file without a CRS.
    space: Literal["pixels", "map", "unstated", "unstated GeoJSON"]
    crs: str | None = None  # WKT, or a code such as EPSG:4326
    notes: Notes = field(default_factory=Notes)


def classify(layer: Layer) -> tuple[np.ndarray, Legend, str | None]:
    """Each shape's label, what the labels mean, and the attribute that told.

    Labels are the layer's own codes if those are positive, and else count from 1.
    """
    columns = {re.sub(r"[\W_]", "", key).lower(): key for key in layer.attributes}

    def first(keys: Sequence[str], kind: type | tuple[type, ...]) -> tuple[str | None, list[Any]]:
        for key in (columns[key] for key in keys if key in columns):
            values = [_tidy(value) for value in layer.attributes[key]]
            if any(isinstance(value, kind) for value in values):
                return key, [value if isinstance(value, kind) else None for value in values]
        return None, [None] * len(layer.shapes)

    name_key, names = first(_NAMES, str)
    code_key, codes = first((*_CODES, *_PIXEL_VALUES), int)
    if not name_key and not code_key:  # in whichever language: the first text that groups shapes
        grouping = [key for key in columns if _repeats(layer.attributes[columns[key]])]
        name_key, names = first([key for key in grouping if key not in _COLORS], str)
    if not name_key:
        names = [None if code is None else f"Class {code}" for code in codes]
    names = [name or layer.name for name in names]
    is_traced = not name_key and code_key in [columns.get(key, "") for key in _PIXEL_VALUES]
    kept = [not is_traced or (code or 0) > 0 for code in codes]

    pairs = dict.fromkeys((n, c) for n, c, keep in zip(names, codes, kept, strict=True) if keep)
    numbers = dict(pairs.keys())
    distinct = {code for code in numbers.values() if code is not None and 0 < code < 2**31}
    if not len(pairs) == len(numbers) == len(distinct):
        numbers = {name: number for number, name in enumerate(numbers, 1)}
    labels = np.array([numbers.get(name, 0) for name in names], np.int32) * kept
    legend: Legend = {}
    for label, name, color in zip(
        labels.tolist(), names, first(_COLORS, (str, list))[1], strict=True
    ):
        if label and not legend.get(label, (name, None))[1]:
            legend[label] = name, parse_color(color)
    return labels.astype(np.int32), legend, name_key or code_key


def number_objects(layer: Layer, notes: Notes) -> np.ndarray:
    """Each shape's label as an object: the file's own if it has one, and else its place from 1.

    QuPath's annotations around its cells, and the outside of a traced raster, get 0.
    """
    columns = {re.sub(r"[\W_]", "", key).lower(): own for key, own in layer.attributes.items()}
    kinds = columns.get("objecttype", [None] * len(layer.shapes))
    best = next((each for each in ("cell", "detection") if each in kinds), None)
    kept = np.array([best in (None, kind) for kind in kinds], bool)
    if others := len(kept) - int(kept.sum()):
        notes.add(f"{others:,} shapes that are no {best}s, such as annotations, were left out.")
    for key in (key for key in (*_LABELS, *_PIXEL_VALUES, *_CODES) if key in columns):
        codes = [_tidy(value) for value, keep in zip(columns[key], kept, strict=True) if keep]
        if all(isinstance(code, int) and abs(code) < 2**31 for code in codes):
            own, is_traced = np.array(codes), key in _PIXEL_VALUES
            positive = own[own > 0]
            if 2 * len(set(positive)) > len(positive) and (is_traced or len(positive) == len(own)):
                labels = np.zeros(len(kept), np.int32)
                labels[kept] = own.clip(0)
                return labels
    notes.add("The shapes were numbered from 1, in the file's order.")
    return (np.cumsum(kept) * kept).astype(np.int32)


def _tidy(value: Any) -> Any:
    """Whole numbers as int, since a column with gaps comes as floats, and blanks as None."""
    if isinstance(value, float):
        return int(value) if math.isfinite(value) and value.is_integer() else None
    return (" ".join(value.split()) or None) if isinstance(value, str) else value


def _repeats(values: Sequence[Any]) -> bool:
    texts = [value for value in values if isinstance(value, str)]
    return 1 < len(set(texts)) < len(texts)


def parse_color(value: Any) -> Color | None:
    """From "#rrggbb", "r,g,b" or a list of numbers. An opacity after them is ignored."""
    if isinstance(value, str):
        if re.fullmatch(r"#?[0-9a-fA-F]{6}([0-9a-fA-F]{2})?", value):
            value = list(bytes.fromhex(value.lstrip("#")))
        else:
            value = [int(part) for part in re.findall(r"\d{1,4}", value)] if "," in value else None
    if not isinstance(value, list) or len(value) not in (3, 4):
        return None
    if not all(isinstance(part, int) and 0 <= part <= 255 for part in value[:3]):
        return None
    return value[0], value[1], value[2]
