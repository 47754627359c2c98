"""Lispix's Ripple pairs, as X-ray software exports them: a .raw cube with a .rpl header."""

import math
import re
from pathlib import Path

import numpy as np

from sph_app.image import Notes
from sph_app.io.errors import Refusal
from sph_app.io.formats.envi_header import find_files
from sph_app.io.formats.series import Metadata, Resolution, Series, require_sane_size
from sph_app.io.formats.wavelengths import nanometres_per
from sph_app.io.text import read_text

_KINDS = {"signed": "i", "unsigned": "u", "float": "f"}
_BYTE_ORDERS = {"little-endian": "<", "big-endian": ">"}
_ENTRY = re.compile(r"([\w-]+)[\s=:]+(.*)")

_Header = dict[str, str]


def open_ripple(path: Path) -> list[Series]:
    """Either half of the pair."""
    header_path, data_path = _half(path, ".rpl"), _half(path, ".raw")
    header = parse_ripple(read_text(header_path))
    height, width = _whole(header, "height"), _whole(header, "width")
    depth, offset = _whole(header, "depth", 1), _whole(header, "offset", 0)
    require_sane_size(height, width, depth)
    metadata = Metadata.of(depth)
    metadata.pixel_size = _pixel_size(header)
    dtype = _dtype(header, metadata.notes)
    record = header.get("record-by", "").lower()
    if depth > 1 and record not in ("vector", "image"):
        raise Refusal(f"its header's record-by is “{record}”, where vector or image is needed")
    shape, first = ((depth, height, width), 0) if record == "image" else ((height, width, depth), 2)
    level = Resolution.of_raw(
        data_path, dtype, offset, shape, lambda a, _: np.moveaxis(a, first, 2)
    )
    expected = offset + height * width * depth * dtype.itemsize
    if spare := data_path.stat().st_size - expected:
        metadata.notes.add(f"The data has {spare:,} bytes more than its header describes.")
    _describe_depth(header, depth, metadata)
    return [Series("", (level,), dtype, (header_path, data_path), metadata)]


def parse_ripple(text: str) -> _Header:
    """Keys in lower case. Comments begin with a semicolon; Oxford's remarks are in brackets."""
    lines = (line.partition(";")[0].strip() for line in text.splitlines())
    entries = [re.sub(r"^\(\w+::|\)$", "", line) if line[:1] == "(" else line for line in lines]
    return {
        match[1].lower().replace("_", "-"): match[2].partition("\t")[0].strip()
        for entry in entries
        if (match := _ENTRY.match(entry))
    }


def _half(path: Path, suffix: str) -> Path:
    if path.suffix.lower() == suffix:
        return path
    for found in find_files(path.parent, [path.stem + suffix]):
        return found
    raise Refusal(f"the other half of the pair, {path.stem}{suffix}, is missing")


def _whole(header: _Header, key: str, default: int | None = None) -> int:
    if not header.get(key):
        if default is None:
            raise Refusal(f"its header gives no {key}")
        return default
    number = _number(header, key)
    if number is None or number < 0 or number % 1:
        raise Refusal(f"its header's {key} is “{header[key]}”, not a whole number")
    return int(number)


def _number(header: _Header, key: str) -> float | None:
    try:
        number = float(header.get(key, "").replace(",", "."))
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def _dtype(header: _Header, notes: Notes) -> np.dtype:
    name, length = header.get("data-type", "").lower(), _whole(header, "data-length")
    if name not in _KINDS or length not in ((4, 8) if name == "float" else (1, 2, 4, 8)):
        raise Refusal(f"its header gives an unknown data-type: “{name}” of {length} bytes")
    order = header.get("byte-order", "").lower()
    if order not in (*_BYTE_ORDERS, "dont-care", ""):
        raise Refusal(f"its header gives an unknown byte-order: “{order}”")
    if length > 1 and order not in _BYTE_ORDERS:
        notes.add("The header gives no byte order, so little-endian was assumed.")
    return np.dtype(f"{_BYTE_ORDERS.get(order, '<')}{_KINDS[name]}{length}")


def _pixel_size(header: _Header) -> tuple[float, float] | None:
    across, down = (
        abs(_number(header, f"{side}-scale") or 0)
        * (nanometres_per(header.get(f"{side}-units", "")) or 0)
        for side in ("width", "height")
    )
    return (across / 1e9, down / 1e9) if across and down else None


def _describe_depth(header: _Header, depth: int, metadata: Metadata) -> None:
    step, unit = _number(header, "depth-scale"), header.get("depth-units", "")
    origin = _number(header, "depth-origin") or 0
    if not step or unit in ("", "<undefined>"):
        step, unit = _number(header, "ev-per-chan"), "eV"
    if not step or depth == 1:
        return
    values = origin + step * np.arange(depth)
    if (factor := nanometres_per(unit)) and values.min() > 0:  # cathodoluminescence
        metadata.set(wavelength=values * factor)
    else:
        names = [f"{round(value, 9):g} {unit}" for value in values]
        metadata.set(name=names, position=values, position_unit=unit)
