"""Reading the points of a check that were judged elsewhere."""

import math
import re
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sph_app.engine.classification.check import Check
from sph_app.image import Image, Notes, few
from sph_app.io.errors import Refusal, errors_naming
from sph_app.io.reading.annotations.layers import Layer, decimal, one_spelling, tidy
from sph_app.io.reading.annotations.positions import place_layer
from sph_app.io.reading.annotations.vectors import read_layers
from sph_app.io.text import plain, writable

_WHOLE = 1e-4  # a shapefile or a spreadsheet rounds the shares
_SHARE = "stratum_share", "stratum_sh"  # a shapefile keeps ten letters


class _Point(NamedTuple):
    place: int
    answer: str | None
    stratum: str | None
    share: str | None
    area: str | None
    pixels: str | None


def read_check(path: Path, image: Image, column: str | None, notes: Notes) -> Check | None:
    """None unless it has points with strata. Their names are empty if the file has lost them, and
    so are the shares."""
    with errors_naming(path):
        if not (layers := _sampled_layers(path, image, notes)):
            return None
        if not all(_cells(each, column or "class") for each in layers):
            raise Refusal(f"it has no column “{column or 'class'}” with the points' true classes")
        points = [each for layer in layers for each in _points(layer, image, column, notes)]
        notes += (note for layer in layers for note in layer.notes if note.kind == "doubt")
        places, answers, strata, shares, _, pixels = zip(*points, strict=True)
        if lost := places.count(-1):
            raise Refusal(f"{lost:,} of its points are not on the image, so it checks another map")
        if not any(answers):
            raise Refusal(f"none of its points has a class yet; fill in “{column or 'class'}”")
        keys = one_spelling(strata, notes, shares) if any(strata) else shares
        if None in keys:
            raise Refusal(f"{keys.count(None):,} of its points have no stratum")
        each_one = dict(zip(keys, points, strict=True))
        names = tuple(each.stratum or "" for each in each_one.values())
        weights = [decimal(each.share) for each in each_one.values()]  # not 28.5%, which is rounded
        if not math.isnan(total := sum(weights)) and abs(total - 1) > _WHOLE:
            raise Refusal(
                f"its strata ({few(list(map(str, each_one)), 6)}) make up {total:.2%} of the map; "
                "put back the points that were removed, or the strata and shares as they were"
            )
        own = () if math.isnan(total) else tuple(each / total for each in weights)
        area = sum(_amount(each.area) for each in each_one.values())
        size = int(given) if 1 <= (given := _amount(pixels[0])) < 2**63 else None
        numbers = tuple(map(list(each_one).index, keys))
        return Check(names, own, area if area > 0 else None, places, numbers, answers, size)


def holds_check(path: Path, image: Image) -> bool:
    with errors_naming(path):
        return bool(_sampled_layers(path, image, Notes()))


def answers_in(path: Path, image: Image) -> set[tuple[str | None, str]]:
    """The number and the class of each judged point, whichever map it checks.

    Points that have lost their numbers get negative ones.
    """
    with errors_naming(path):
        rows = (
            zip(_cells(layer, "point") or count(-1, -1), _cells(layer, "class"), strict=False)
            for layer in read_layers(path, image) or ()
        )
        return {(_text(at), told) for own in rows for at, cell in own if (told := _text(cell))}


def _sampled_layers(path: Path, image: Image, notes: Notes) -> list[Layer]:
    import shapely

    every = read_layers(path, image) or ()
    layers = [each for each in every if _cells(each, "stratum", *_SHARE)]
    if not layers and any(_cells(each, "point") and _cells(each, "image") for each in every):
        notes.doubt(
            "It has no strata, so all its points count alike. If they are SPH's check points, "
            "these figures are biased: put back the column “stratum_share”."
        )
    is_points = all(shapely.get_num_coordinates(each.shapes).max() <= 1 for each in layers)
    return layers if is_points else []


def _points(layer: Layer, image: Image, column: str | None, notes: Notes) -> list[_Point]:
    """Each counts once, however often it is listed."""
    import shapely

    blank, found = [None] * len(layer.shapes), dict[object, _Point]()
    keys = (column or "class",), ("stratum",), _SHARE, ("stratum_m2",), ("map_pixels",), ("point",)
    *texts, numbers = ([_text(cell) for cell in _cells(layer, *key) or blank] for key in keys)
    points = list(map(_Point, _places(layer, image).tolist(), *texts))
    for point, number, outline in zip(points, numbers, shapely.to_wkb(layer.shapes), strict=True):
        earlier = found.setdefault(key := (point.place, number, outline), point)
        if point.answer and earlier.answer and point.answer != earlier.answer:
            raise Refusal(f"one point is given as both {earlier.answer} and {point.answer}")
        found[key] = earlier if earlier.answer else point
    if repeats := len(points) - len(found):
        notes.doubt(f"Rows that repeat a point, and count once: {repeats:,}.")
    return list(found.values())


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
    if isinstance(cell, float) and math.isfinite(cell) and not cell.is_integer():
        return repr(float(cell))
    return None if (own := tidy(cell)) is None else str(own)


def _amount(text: str | None) -> float:
    """A spreadsheet may have grouped the digits."""
    is_grouped = text and re.fullmatch(r"\d{1,3}([ ,.'’])\d{3}(\1\d{3})*", text)
    return decimal(re.sub(r"\D", "", text or "") if is_grouped else text)
