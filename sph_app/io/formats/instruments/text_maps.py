"""A map saved as a matrix of numbers in text, as microprobes and laser ablation export them."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.image import Notes
from sph_app.io.errors import Refusal, require_memory
from sph_app.io.formats.series import Metadata, Resolution, Series
from sph_app.io.text import decode_text

LARGEST_MAP = 256 * 2**20
_HEAD_BYTES = 2**18
_SAMPLE_LINES = 100  # titles end within these
_SAMPLE_CHARACTERS = 400  # of a line, for finding the separator
_SEPARATORS = "\t;|, "  # of those that fit equally well, the first is taken
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "#div/0!", "#value!", "#num!"}
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)(e[-+]?\d+)?|[-+]?inf(inity)?|nan", re.I)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+")
_NARROWEST_IN_FOLDER = 3  # two columns beside a set of maps are a spectrum or a profile


@dataclass(frozen=True)
class _Matrix:
    lines: list[tuple[int, str]]  # with their numbers in the file
    separator: str
    columns: slice
    notes: Notes

    @property
    def width(self) -> int:
        return self.columns.stop - self.columns.start


def is_text_map(path: Path) -> bool:
    """Judged by its beginning, so that a list, panel or readme is not taken for a channel."""
    with path.open("rb") as file:
        start = file.read(_HEAD_BYTES)
    text = decode_text(start)
    if len(start) == _HEAD_BYTES:
        text = text.rpartition("\n")[0]
    return _find_matrix(text).width >= _NARROWEST_IN_FOLDER


def open_text_map(path: Path) -> list[Series]:
    matrix = _read_matrix(path)
    shape = len(matrix.lines), matrix.width

    def load(_plane: int, progress: Progress) -> np.ndarray:
        return _parse(_read_matrix(path), progress).reshape(*shape, 1)

    level, metadata = Resolution(*shape, load=load), Metadata.of(1, matrix.notes, name=path.stem)
    return [Series("", (level,), np.dtype(float), (path,), metadata)]


def _read_matrix(path: Path) -> _Matrix:
    size = path.stat().st_size
    if size > LARGEST_MAP:
        raise Refusal("it is larger than the 256 MiB limit for text maps; save it as TIFF")
    require_memory(4 * size, "save it as TIFF")
    return _find_matrix(decode_text(path.read_bytes()))


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.replace('"', "").split()
    if '"' in line:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split(separator)


def _filled(cells: list[str]) -> list[str]:
    return [cell for cell in map(str.strip, cells) if cell]


def _holds_values(cells: list[str]) -> bool:
    """Whether these are numbers, but for missing ones and a label in front."""
    present = [cell for cell in map(str.strip, cells[1:]) if cell.lower() not in _MISSING]
    if present:
        return all(map(_NUMBER.fullmatch, present))
    first = cells[0].strip() if cells else ""
    return len(cells) > 1 and bool(_NUMBER.fullmatch(first) or first.lower() in _MISSING - {""})


def _find_matrix(text: str) -> _Matrix:
    lines = [
        (number, line)
        for number, line in enumerate(text.replace("−", "-").split("\n"), 1)
        if line.strip(" ") and not re.match(r"\s*#( |$)", line)
    ]
    sample = [line for _, line in lines[:_SAMPLE_LINES]]

    def fit(separator: str) -> int:
        starts = (_split(line[:_SAMPLE_CHARACTERS], separator) for line in sample)
        return sum(_holds_values(cells[:8]) for cells in starts)

    separator = max(_SEPARATORS, key=fit)
    rows = [_split(line, separator) for line in sample]
    lengths = Counter(len(cells) for cells in rows if _holds_values(cells))
    if not lengths:
        raise Refusal("it is text that holds no matrix of numbers")
    length = max(lengths, key=lambda length: (lengths[length], length))

    starts = (index for index, cells in enumerate(rows) if _is_data(cells, length))
    first = next(starts, len(lines))
    last = len(lines)
    while last > first and _is_footer(_split(lines[last - 1][1], separator), length):
        last -= 1
    above = next(filter(_filled, reversed(rows[:first])), [])
    matrix = _without_labels(lines[first:last], separator, length, above)
    if not matrix.notes and any(
        _filled(_split(line, separator)) for _, line in lines[:first] + lines[last:]
    ):
        matrix.notes.add(f"Only lines {lines[first][0]} to {lines[last - 1][0]} are pixels.")
    return matrix


def _is_data(cells: list[str], length: int) -> bool:
    """A row with a stray word is data too, so that it is reported and not dropped as a title."""
    filled = _filled(cells)
    values = [bool(_NUMBER.fullmatch(cell)) or cell.lower() in _MISSING for cell in filled]
    if 2 * sum(values) <= len(values):
        return False
    if len(cells) == length:
        return values[0] or 2 * len(filled) > length
    return values[0] and 2 * len(filled) > length


def _is_footer(cells: list[str], length: int) -> bool:
    filled = _filled(cells)
    if not filled:
        return True
    wordy = not _NUMBER.fullmatch(filled[0]) and filled[0].lower() not in _MISSING
    return wordy and 2 * len(filled) <= length


def _without_labels(
    lines: list[tuple[int, str]], separator: str, length: int, above: list[str]
) -> _Matrix:
    """Leave out empty margins, and the row and column that number the pixels."""
    if len(lines) < 2:
        raise Refusal("it is text that holds no matrix of numbers")
    left, right, notes = 0, length, Notes()
    if separator != " ":
        bare = [line.replace(" ", "") for _, line in lines]
        left = min(len(line) - len(line.lstrip(separator)) for line in bare)
        right -= min(len(line) - len(line.rstrip(separator)) for line in bare)
    top = [cell.strip() for cell in _split(lines[0][1], separator)[left:right]]
    labels = [_split(line, separator)[left : left + 1] for _, line in lines[:_SAMPLE_LINES]]
    side = [cell.strip() for cells in labels for cell in cells]
    headings = _filled(above)
    if top and not _NUMBER.fullmatch(top[0]) and _counts(top[1:]) and _counts(side[1:]):
        lines, left = lines[1:], left + 1
        notes.add("The first row and column give positions and were skipped.")
    elif len(headings) >= max(right - left - 1, 2) and (separator != " " or _counts(headings[1:])):
        if not _counts(headings[1:]):
            raise Refusal("it is a table with named columns, not a matrix of pixels")
        if (len(headings) < right - left or not _counts(headings)) and _counts(side):
            left += 1
        notes.add("The labels of the rows or columns were skipped.")
    elif separator == " " and len(headings) == right - left and len(headings) <= 4:
        raise Refusal("it is a table with named columns, not a matrix of pixels")
    elif _counts(top) and top[0] in ("0", "1") and len(top) > 3:
        notes.add("The first row counts upwards like a heading, but was read as pixels.")
    words = [not _NUMBER.fullmatch(cell) and cell.lower() not in _MISSING for cell in side]
    if not notes and 2 * sum(words) > len(words):
        raise Refusal("it is a table with named rows, not a matrix of pixels")
    return _Matrix(lines, separator, slice(left, right), notes)


def _counts(cells: list[str]) -> bool:
    """Whether these advance evenly, as do 0, 5, 10 or V1, V2, V3."""
    parts = [re.fullmatch(r"(\D*?)(-?\d{1,15}(?:[.,]\d+)?)(\D*)", cell) for cell in cells]
    found = [part for part in parts if part]
    if len(found) < max(len(cells), 2) or len({part.group(1, 3) for part in found}) > 1:
        return False
    steps = np.diff([float(part[2].replace(",", ".")) for part in found])
    return bool(steps[0] and np.allclose(steps, steps[0], rtol=0.1))


def _parse(matrix: _Matrix, progress: Progress) -> np.ndarray:
    values = np.empty((len(matrix.lines), matrix.width))
    _require_plain_numbers(matrix)
    for row, (number, line) in enumerate(matrix.lines):
        progress.update(row / len(values))
        cells = _split(line, matrix.separator)
        if len(cells) < matrix.columns.stop or _filled(cells[matrix.columns.stop :]):
            raise Refusal(
                f"line {number} has {len(cells)} values, but the others have {matrix.columns.stop}"
            )
        cells = cells[matrix.columns]
        try:
            values[row] = cells
        except ValueError:
            values[row] = [_value(cell.strip(), number) for cell in cells]
    return values


def _value(cell: str, line: int) -> float:
    try:
        return np.nan if cell.lower() in _MISSING else float(cell.replace(",", "."))
    except ValueError:
        advice = "; save it without thousands separators" if _NUMBER.fullmatch(cell) else ""
        raise Refusal(f"line {line} has “{cell[:40]}” where a number should be{advice}") from None


def _require_plain_numbers(matrix: _Matrix) -> None:
    """1,234 or 1.234 beside 987 is likelier a thousand than a fraction, but the file does not say.

    Any other fraction, such as 0.125 or 1.5, settles that the mark is a decimal one.
    """
    example, plain = "", False
    for _, line in matrix.lines:
        for cell in _filled(_split(line, matrix.separator)[matrix.columns]):
            if _THOUSANDS.fullmatch(cell):
                example = cell
            elif "," in cell or "." in cell:
                return
            else:
                plain = plain or (len(cell) > 1 and cell.isdecimal())
    if example and plain:
        raise Refusal(
            f"the mark in “{example}” may stand for thousands or decimals; "
            "save it without thousands separators"
        )
