"""Which attribute of a layer's shapes is their class, and what the classes are."""

import re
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
    is_no_value,
    one_spelling,
    parse_color,
    tidy,
    typed,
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
    colors = _first(layer, _COLORS, (str, list))[1]
    if name_key and wanted.classes:
        names = one_spelling(names, notes, list(zip(codes, colors, strict=True)))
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
    is_coded = _is_one_to_one(names, codes) and len(own) == len({*names} - {None})
    own = own if is_coded and all(0 <= code < 2**31 for code in own.values()) else {}
    if wanted.classes and name_key and code_key not in (None, name_key):
        unused = f"The numbers of “{code_key}” are not one for each class, and so are no codes."
        notes.add(f"Codes are from the attribute “{code_key}”." if own else unused)
    numbers = {name: at for at, name in enumerate(dict.fromkeys(filter(None, names)), 1)}
    if own and min(own.values()) > 0 and (not name_key or _is_usual(layer, code_key, wanted)):
        numbers = own
    legend: Legend = {}
    for name, color in zip(names, colors, strict=True):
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
            grouping = (each for each in _texts(layer) if _repeats(each[1]))
            alike = (n for n in (names, maybe, *grouping) if _is_one_to_one(n[1], numbers))
            return next((each for each in alike if each[0]), none), (keys[0], numbers)
        else:
            raise Refusal(f"the attribute “{keys[0]}” holds neither text nor whole numbers")
    elif not names[0] and _decides(codes[1], maybe[1]):
        names = maybe
    if not names[0] and not codes[0]:  # in whichever language: the first text that groups shapes
        names = next((each for each in _texts(layer) if _repeats(each[1])), none)
    if names[0] and not codes[0]:
        codes = _other_codes(layer, names) or none
    return names, codes


def _texts(layer: Layer) -> list[_Column]:
    return [(key, _column(layer, key, str)) for key in grouping_columns(layer)]


def _other_codes(layer: Layer, names: _Column) -> _Column | None:
    """Such as lc_code or cls_id, also as text. An id that never repeats numbers the shapes."""
    folded = [name and name.casefold() for name in names[1]]
    for pattern in ("code", r"(id|no|nr|num|number|value)$"):
        keys = [key for key in layer.attributes if re.search(pattern, plain(key))]
        for key in sorted(keys, key=lambda key: plain(key) == "id"):
            own = typed(
                [None if each is None else str(each) for each in _column(layer, key, object)]
            )
            is_whole = {type(each) for each in own} - {type(None)} == {int}
            is_even = _is_one_to_one(folded, own) or _is_one_to_one(names[1], own)
            if is_whole and is_even and key != names[0] and (pattern == "code" or _repeats(own)):
                return key, own
    return None


def _is_usual(layer: Layer, code_key: str | None, wanted: Wanted) -> bool:
    """Only such codes are the labels too, and so put the classes in order."""
    is_chosen = wanted.column is not None and plain(code_key or "") == plain(wanted.column)
    return is_chosen or code_key == _first(layer, _CLASS_NUMBERS, int)[0]


def _first(layer: Layer, keys: Sequence[str], kind: type | tuple[type, ...]) -> _Column:
    columns = {plain(key): key for key in layer.attributes}
    for key in (columns[key] for key in keys if key in columns):
        values = _column(layer, key, kind)
        if any(value is not None for value in values):
            return key, values
    return None, [None] * len(layer.shapes)


def _column(layer: Layer, key: str, kind: type | tuple[type, ...]) -> list[Any]:
    """One NA among whole numbers does not make text of them."""
    values = list(map(tidy, layer.attributes[key]))
    known = [None if isinstance(each, str) and is_no_value(each) else each for each in values]
    if known != values and any(known) and {type(each) for each in known} <= {str, type(None)}:
        numbers = typed(known)
        values = values if any(isinstance(each, str) for each in numbers) else numbers
    return [own if isinstance(own, kind) else None for own in values]


def _is_one_to_one(first: list[Any], second: list[Any]) -> bool:
    return _decides(first, second) and _decides(second, first)


def _decides(first: list[Any], second: list[Any]) -> bool:
    """Whether each value of one column goes with a single one of the other."""
    pairs = {pair for pair in zip(first, second, strict=True) if None not in pair}
    return len(pairs) == len(dict(pairs))


def _repeats(values: list[Any]) -> bool:
    given = [value for value in values if value is not None]
    return 1 < len(set(given)) < len(given)
