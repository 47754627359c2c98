"""Reading the points of a check that were judged elsewhere."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sph_app.engine.classification.check import Check
from sph_app.image import Image, Notes, few
from sph_app.io.errors import Refusal, errors_naming
from sph_app.io.reading.annotations.layers import Layer, tidy
from sph_app.io.reading.annotations.positions import place_layer
from sph_app.io.reading.annotations.vectors import read_layers
from sph_app.io.text import plain, writable

_WHOLE = 1e-4  # a shapefile or a spreadsheet rounds the shares


def read_check(path: Path, image: Image, column: str | None, notes: Notes) -> Check | None:
    """None unless it has points with a ``stratum``. It has no shares if the file has lost them."""
    import shapely

    with errors_naming(path):
        layers = [each for each in read_layers(path, image) or () if _cells(each, "stratum")]
        if not layers or any(shapely.get_num_coordinates(each.shapes).max() > 1 for each in layers):
            return None
        if not all(_cells(each, column or "class") for each in layers):
            raise Refusal(f"it has no column “{column or 'class'}” with the points' true classes")
        rows = [row for layer in layers for row in _rows(layer, image, column or "class")]
        notes += (note for layer in layers for note in layer.notes if note.kind == "doubt")
        places, strata, answers, shares, areas = zip(*rows, strict=True)
        if lost := places.count(-1):
            raise Refusal(f"{lost:,} of its points are not on the image, so it checks another map")
        if None in strata:
            raise Refusal(f"{strata.count(None):,} of its points have no stratum")
        names = tuple(dict.fromkeys(strata))
        weights, ground = (dict(zip(strata, each, strict=True)) for each in (shares, areas))
        if not math.isnan(total := sum(weights.values())) and abs(total - 1) > _WHOLE:
            raise Refusal(
                f"its strata ({few(names, 6)}) make up {total:.1%} of the map; "
                "put back the points that were removed, or the shares as they were"
            )
        own = () if math.isnan(total) else tuple(weights[name] / total for name in names)
        area = None if math.isnan(area := sum(ground.values())) else area
        return Check(names, own, area, places, tuple(map(names.index, strata)), answers)


def _rows(layer: Layer, image: Image, column: str) -> list[tuple[Any, ...]]:
    blank = [None] * len(layer.shapes)
    texts = ([_text(cell) for cell in _cells(layer, key)] for key in ("stratum", column))
    keys = ("stratum_share", "stratum_sh"), ("stratum_m2",)  # a shapefile keeps ten letters
    numbers = (map(_number, _cells(layer, *each) or blank) for each in keys)
    return list(zip(_places(layer, image).tolist(), *texts, *numbers, strict=True))


def _places(layer: Layer, image: Image) -> np.ndarray:
    """-1 for a point that is not on its image."""
    import shapely

    places, given = np.full(len(layer.shapes), -1), list(map(_text, _cells(layer, "image")))
    if len(image.members) > 1 and not given:
        raise Refusal("it has no column “image”, to say which image each point is in")
    for member in image.members:
        own, name = np.arange(len(places)), _text(writable(member.image.name))
        if len(image.members) > 1:  # a spreadsheet makes a number of a name such as 007
            own = np.flatnonzero([each in (name, (name or "").lstrip("0")) for each in given])
        if len(own):
            shapes = place_layer(replace(layer, shapes=layer.shapes[own]), member.image)
            (x, y, _, _), (height, width) = np.floor(shapely.bounds(shapes)).T, member.image.shape
            is_on = (x >= 0) & (x < width) & (y >= 0) & (y < height)
            rows, columns = y + member.frame[0].start, x + member.frame[1].start
            places[own[is_on]] = (rows * image.shape[1] + columns)[is_on]
    return places


def _cells(layer: Layer, *keys: str) -> list[Any]:
    found = (own for key, own in layer.attributes.items() if plain(key) in map(plain, keys))
    return list(next(found, ()))


def _text(cell: Any) -> str | None:
    return None if (own := tidy(cell)) is None else str(own)


def _number(cell: Any) -> float:
    return math.nan if cell is None else float(str(cell).replace(",", "."))
