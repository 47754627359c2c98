"""Which attribute of a layer's shapes is their class, and what the classes are."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sph_app.image import Notes, few
from sph_app.io.errors import Refusal
from sph_app.io.reading.annotations.layers import (
    CODES,
    PIXEL_VALUES,
    Layer,
    Legend,
    Meaning,
    Wanted,
    parse_color,
    tidy,
)
from sph_app.io.text import plain

# In order of preference, as ``plain`` gives them. A shapefile keeps ten letters.
CLASS_COLUMNS = (
    "classification", "classifica", "classname", "class", "cname", "label", "category",
    "landcover", "lithology", "unit",
)  # fmt: skip
_MAYBE_CLASSES = ("name", "type")  # as often, they name the single plot
_CLASS_NUMBERS = (*CODES, *PIXEL_VALUES, *CLASS_COLUMNS)
_COLORS = ("color", "colour", "fill", "rgb")

_Column = tuple[str | None, list[Any]]  # its key, and a value or None for each shape


def classify(layer: Layer, wanted: Wanted, notes: Notes) -> tuple[np.ndarray, Legend]:
    """Each shape's label, and what the labels mean.

    Labels are the layer's own codes if those are positive, and else count from 1.
    """
    (name_key, names), (code_key, codes) = _class_columns(layer, wanted.column)
    if key := name_key or code_key:
        notes.add(f"Names are from the attribute “{key}”.")
    if not name_key:
        names = [None if code is None else f"Class {code}" for code in codes]
    elif _decides(codes, names):
        known = {code: name for code, name in zip(codes, names, strict=True) if name and code}
        names = [name or known.get(code) for name, code in zip(names, codes, strict=True)]
    if key and wanted.classes and None in names:
        notes.doubt(f"Shapes without a class were left out: {names.count(None):,}.")
    else:
        names = [name or layer.name for name in names]
    if not name_key and plain(code_key or "") in PIXEL_VALUES:
        names = [name if (code or 0) > 0 else None for name, code in zip(names, codes, strict=True)]
    own = {n: c for n, c in zip(names, codes, strict=True) if n and c is not None}
    is_coded = (
        _decides(names, codes) and _decides(codes, names) and len(own) == len({*names} - {None})
    )
    own = own if is_coded and all(0 <= code < 2**31 for code in own.values()) else {}
    numbers = {name: at for at, name in enumerate(dict.fromkeys(filter(None, names)), 1)}
    if own and min(own.values()) > 0 and plain(code_key or "") != "id":
        numbers = own
    legend: Legend = {}
    for name, color in zip(names, _first(layer, _COLORS, (str, list))[1], strict=True):
        if name and not legend.get(numbers[name], Meaning()).color:
            is_named = bool(name_key or not code_key)
            legend[numbers[name]] = Meaning(name, parse_color(color), own.get(name), is_named)
    return np.array([numbers[name] if name else 0 for name in names], np.int32), legend


def grouping_columns(layer: Layer) -> list[str]:
    """Those that could be its class."""
    own = {key: _column(layer, key, (str, int)) for key in layer.attributes}
    return [key for key in own if len({*own[key]} - {None}) > 1 and plain(key) not in _COLORS]


def _class_columns(layer: Layer, chosen: str | None) -> tuple[_Column, _Column]:
    """That of the names, and that of the codes."""
    none: _Column = None, [None] * len(layer.shapes)
    names, codes = _first(layer, CLASS_COLUMNS, str), _first(layer, _CLASS_NUMBERS, int)
    maybe = _first(layer, _MAYBE_CLASSES, str)
    if chosen is not None:
        keys = [key for key in layer.attributes if key == chosen]
        if not (keys := keys or [key for key in layer.attributes if plain(key) == plain(chosen)]):
            others = few(list(layer.attributes), 12) or "none"
            raise Refusal(f"{layer.name} has no attribute “{chosen}”; it has {others}")
        if any(texts := _column(layer, keys[0], str)):
            names = keys[0], texts
        elif {*(numbers := _column(layer, keys[0], int))} - {None}:
            alike = (
                n for n in (names, maybe) if _decides(n[1], numbers) and _decides(numbers, n[1])
            )
            return next((each for each in alike if each[0]), none), (keys[0], numbers)
        else:
            raise Refusal(f"the attribute “{keys[0]}” holds neither text nor whole numbers")
    elif not names[0] and _decides(codes[1], maybe[1]):
        names = maybe
    if not names[0] and not codes[0]:  # in whichever language: the first text that groups shapes
        texts_of = {key: _column(layer, key, str) for key in grouping_columns(layer)}
        names = next((each for each in texts_of.items() if _repeats(each[1])), none)
    if not codes[0] and _repeats((ids := _first(layer, ("id",), int))[1]) and names[0]:
        codes = ids  # not one for each shape, so one for each class
    return names, codes


def _first(layer: Layer, keys: Sequence[str], kind: type | tuple[type, ...]) -> _Column:
    columns = {plain(key): key for key in layer.attributes}
    for key in (columns[key] for key in keys if key in columns):
        values = _column(layer, key, kind)
        if any(value is not None for value in values):
            return key, values
    return None, [None] * len(layer.shapes)


def _column(layer: Layer, key: str, kind: type | tuple[type, ...]) -> list[Any]:
    return [own if isinstance(own, kind) else None for own in map(tidy, layer.attributes[key])]


def _decides(first: list[Any], second: list[Any]) -> bool:
    """Whether each value of one column goes with a single one of the other."""
    pairs = {pair for pair in zip(first, second, strict=True) if None not in pair}
    return len(pairs) == len(dict(pairs))


def _repeats(values: list[Any]) -> bool:
    given = [value for value in values if value is not None]
    return 1 < len(set(given)) < len(given)
