"""Shapes as a vector file gives them, and what labels mean."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from sph_app.image import Color, Notes

LONGITUDE_LATITUDE = "EPSG:4326"

# Attributes in order of preference, in lower case and without "_".
CODES = ("classvalue", "classid", "cid", "classcode", "class", "label", "category", "code")
PIXEL_VALUES = ("value", "dn", "gridcode")  # of a traced raster, in which 0 is outside
_LABELS = ("cellid", "objectid", "objectnumber", "label", "id")  # of single objects
_NO_VALUES = ("", "n/a", "#n/a", "#nv", "<na>", "nan", "null", "?", "-", "–", "cannot tell")


class Meaning(NamedTuple):
    """What a file says of a class."""

    name: str = ""
    color: Color | None = None
    code: int | None = None
    is_named: bool = True  # else the name is made of the code

    def is_same(self, other: "Meaning") -> bool:
        if self.is_named and other.is_named:
            return self.name.casefold() == other.name.casefold()
        return self.code is not None and self.code == other.code

    def completed(self, other: "Meaning") -> "Meaning":
        named, code = (
            self if self.is_named else other,
            other.code if self.code is None else self.code,
        )
        return Meaning(named.name, self.color or other.color, code, named.is_named)


Legend = dict[int, Meaning]  # by label


@dataclass(frozen=True)
class Wanted:
    """What a file of labels is read for."""

    classes: bool = False  # or else only where its labels are
    column: str | None = None  # the attribute that has the class
    has_zero: bool | None = None  # whether 0 is known to be a class's code
    columns: dict[str, None] = field(default_factory=dict)  # is told of all that could be chosen


@dataclass(frozen=True)
class Layer:
    name: str
    shapes: np.ndarray  # shapely geometries
    attributes: Mapping[str, Sequence[Any]]  # a value for each shape
    # "pixels" count from the top left at full resolution. "unstated" is a GIS file without a CRS.
    space: Literal["pixels", "map", "unstated", "unstated GeoJSON", "unstated table"]
    crs: str | None = None  # WKT, or a code such as EPSG:4326
    notes: Notes = field(default_factory=Notes)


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
    for key in (key for key in (*_LABELS, *PIXEL_VALUES, *CODES) if key in columns):
        codes = [tidy(value) for value, keep in zip(columns[key], kept, strict=True) if keep]
        if all(isinstance(code, int) and abs(code) < 2**31 for code in codes):
            own, is_traced = np.array(codes), key in PIXEL_VALUES
            positive = own[own > 0]
            if 2 * len(set(positive)) > len(positive) and (is_traced or len(positive) == len(own)):
                labels = np.zeros(len(kept), np.int32)
                labels[kept] = own.clip(0)
                return labels
    notes.add("The shapes were numbered from 1, in the file's order.")
    return (np.cumsum(kept) * kept).astype(np.int32)


def tidy(value: Any) -> Any:
    """Whole numbers as int, since a column with gaps comes as floats, and blanks as None."""
    if isinstance(value, float):
        return int(value) if math.isfinite(value) and value.is_integer() else None
    return (" ".join(value.split()) or None) if isinstance(value, str) else value


def unguarded(cell: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it."""
    return re.sub(r"^'(?=[=+@-])", "", cell)


def typed(cells: Sequence[str | None]) -> list[Any]:
    """A column of a text format; as whole numbers if all of it is."""
    texts = [unguarded((cell or "").strip()) or None for cell in cells]
    numbers = [text and re.fullmatch(r"(-?\d{1,18})(?:[.,]0*)?", text) for text in texts]
    if all(number or not text for number, text in zip(numbers, texts, strict=True)):
        return [int(number[1]) if number else None for number in numbers]
    return list(texts)


def decimal(cell: str | None) -> float:
    """With a point or a comma; NaN if it is anything else."""
    number = re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", cell or "")
    return float(number[0].replace(",", ".")) if number else math.nan


def is_no_value(cell: str) -> bool:
    """What people and programs write for one that they do not know."""
    return cell == "NA" or cell.casefold() in _NO_VALUES


def one_spelling(
    names: Sequence[str | None], notes: Notes, marks: Sequence[object] = ()
) -> list[str | None]:
    """The first spelling of each stands for those in another letter case, unless their ``marks``,
    such as codes, differ: in geology Qa is not QA."""
    first: dict[tuple[str, str], str] = {}
    own = [
        name and first.setdefault((name.casefold(), repr(mark)), name)
        for name, mark in zip(names, marks or [None] * len(names), strict=True)
    ]
    if joined := {f"{old} is {new}": 0 for old, new in zip(names, own, strict=True) if old != new}:
        notes.add("Names that differ only in letter case were joined", "doubt", list(joined))
    return own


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
