"""Reading a table with a point in each row."""

from pathlib import Path
from typing import Any

import numpy as np

from sph_app.image import Image, Notes
from sph_app.io.errors import Refusal
from sph_app.io.georeferencing import is_mapped
from sph_app.io.reading.annotations.layers import LONGITUDE_LATITUDE, Layer, decimal, typed
from sph_app.io.text import first_row, plain, read_rows

TABLE_SUFFIXES = (".csv", ".tsv", ".txt")
NO_POSITIONS = "a table of points needs the columns x and y, or longitude and latitude"
_LARGEST = 2**28  # bytes
_DEGREES = tuple(
    tuple(form.format(name) for form in ("{}", "decimal{}", "{}deg", "{}dd") for name in names)
    for names in (("longitude", "lon", "long", "lng"), ("latitude", "lat"))
)
_MAP = (
    ("easting", "east", "mapx", "pointx", "xcoord", "eastingm", "utme", "utmx"),
    ("northing", "north", "mapy", "pointy", "ycoord", "northingm", "utmn", "utmy"),
)
_EITHER = ("x",), ("y",)
_PIXELS = ("column", "col"), ("row",)


def is_point_table(path: Path) -> bool:
    """By its first line alone. Mass cytometry's text has an X and a Y too, and is an image."""
    headings = first_row(path) if path.suffix.lower() in TABLE_SUFFIXES else []
    return bool(_axes(headings, True)) and "startpush" not in headings


def read_points(path: Path, image: Image) -> list[Layer]:
    """Every row counts, or is counted in a note."""
    import shapely

    headings, *rows = read_rows(path, notes := Notes(), _LARGEST)
    has_map = any(is_mapped(each.image.geometry.georeference) for each in image.members)
    if not (axes := _axes(list(map(plain, headings)), has_map)):
        raise Refusal(NO_POSITIONS)
    kind, at = axes
    rows = [row + [""] * (len(headings) - len(row)) for row in rows]
    points = np.array([[decimal(row[each]) for each in at] for row in rows]).reshape(-1, 2)
    if lacking := int((is_blank := np.isnan(points).any(axis=1)).sum()):
        notes.doubt(f"Rows without a position in decimal numbers were left out: {lacking:,}.")
    rows = [row for row, blank in zip(rows, is_blank, strict=True) if not blank]
    others = {key: column for column, key in enumerate(headings) if column not in at}
    attributes = {key: typed([row[column] for row in rows]) for key, column in others.items()}
    space: Any = {_PIXELS: "pixels", _EITHER: "unstated table"}.get(kind, "map")
    if kind == _MAP and has_map:
        notes.add("Its coordinates were taken to be in the image's CRS.")
    if kind == _PIXELS:
        notes.add("Its columns and rows were taken to count from 0.")
    shapes = shapely.points(points[~is_blank]) if rows else np.empty(0, object)
    crs = LONGITUDE_LATITUDE if kind == _DEGREES else None
    return [Layer(path.stem, shapes, attributes, space, crs, notes)]


def _axes(headings: list[str], has_map: bool) -> tuple[Any, list[int]] | None:
    """Degrees say which system they are in, so they come first if the image can use them."""
    for kind in (
        (_DEGREES, _MAP, _EITHER, _PIXELS) if has_map else (_PIXELS, _EITHER, _MAP, _DEGREES)
    ):
        found = [[headings.index(name) for name in names if name in headings] for names in kind]
        if all(found):
            return kind, [each[0] for each in found]
    return None
