"""Turning a project's JSON into typed values, or naming the field that is wrong."""

import reprlib
from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from sph_app.engine.errors import AnalysisError
from sph_app.io.errors import Refusal

_LARGEST_WHOLE = 2**53  # beyond this, whole numbers overflow arrays or lose digits as floats
_hints_of = cache(get_type_hints)
_WORDS = {
    bool: "true or false", int: "a whole number", float: "a finite number", str: "text",
    list: "a list", dict: "a record", NoneType: "null",
}  # fmt: skip


class Damage(Refusal):
    def __init__(self, fault: str) -> None:
        super().__init__(f"the project is damaged ({fault})")
        self.fault = fault


def require(condition: Any, fault: str) -> None:
    if not condition:
        raise Damage(fault)


def require_color(color: tuple[int, ...], where: str) -> None:
    require(all(0 <= part <= 255 for part in color), f"{where} must be from 0 to 255")


class Record:
    """A JSON object. ``where`` is its path in the document, for messages."""

    def __init__(self, value: Any, where: str = "") -> None:
        self._value, self._prefix = parse(dict, value, where), where and f"{where}."

    def __contains__(self, key: str) -> bool:
        return key in self._value

    def get(self, key: str, kind: Any, default: Any = MISSING) -> Any:
        """With a ``default``, the field may be absent, as it is in files older than the field."""
        if key not in self and default is not MISSING:
            return default
        require(key in self, f"{self._prefix}{key} is missing")
        return parse(kind, self._value[key], self._prefix + key)

    def record(self, key: str) -> "Record":
        return Record(self.get(key, dict), self._prefix + key)


def without_defaults(value: Any) -> dict[str, Any]:
    """The fields of a dataclass that ``parse`` would not fill in."""
    return {key: own for key, own in vars(value).items() if own != getattr(type(value), key)}


def parse(kind: Any, value: Any, where: str) -> Any:
    """The value as the annotation ``kind`` describes it. Raises Damage."""
    base, parts = get_origin(kind), get_args(kind)
    if kind in _WORDS and _is_a(kind, value):
        return float(value) if kind is float else value
    if base in (Union, UnionType):
        faults = []
        for part in parts:
            try:
                return parse(part, value, where)
            except Damage as fault:
                faults.append(fault)
        raise faults[0]
    if base is Literal:
        if value not in parts:
            raise Damage(f"{where} cannot be {reprlib.repr(value)}")
    elif base in (tuple, list):
        if not isinstance(value, list | tuple):
            raise Damage(f"{where} must be a list, not {reprlib.repr(value)}")
        if base is list or parts[-1] is ...:
            parts = parts[:1] * len(value)
        require(len(value) == len(parts), f"{where} must have {len(parts)} entries")
        return base(parse(part, value[i], f"{where}[{i}]") for i, part in enumerate(parts))
    elif base is dict:
        entries = parse(dict, value, where).items()
        return {key: parse(parts[1], each, f"{where}.{key}") for key, each in entries}
    elif isinstance(kind, type) and is_dataclass(kind):
        return _parse_dataclass(kind, value, where)
    elif kind is Path:
        require(isinstance(value, str) and "\0" not in value, f"{where} is not a path")
        return Path(value)
    elif kind in _WORDS:
        raise Damage(f"{where} must be {_WORDS[kind]}, not {reprlib.repr(value)}")
    return value


def _is_a(kind: type, value: Any) -> bool:
    if kind is float and isinstance(value, float):
        return abs(value) < float("inf")
    if kind in (int, float):
        return type(value) is int and abs(value) <= _LARGEST_WHOLE
    return isinstance(value, kind)


def _parse_dataclass(kind: Any, value: Any, where: str) -> Any:
    """Fields with a default may be absent, as they are in files older than the field."""
    record, hints = Record(value, where), _hints_of(kind)
    for key in value:
        require(key in hints, f"{where} has the unknown field {reprlib.repr(key)}")
    values = {
        each.name: record.get(each.name, hints[each.name])
        for each in fields(kind)
        if each.name in record or each.default is each.default_factory is MISSING
    }
    try:
        return kind(**values)
    except AnalysisError as error:
        raise Damage(f"{where}: {error}") from None
