"""Spectra in text: in columns beside the wavelengths, in rows under them, or one value a row."""

import csv
import math
import re
from dataclasses import dataclass, field
from itertools import compress, takewhile
from pathlib import Path

import numpy as np

from sph_app.image import Channel, Notes
from sph_app.image.library import Library
from sph_app.io.errors import Refusal, require_memory
from sph_app.io.formats.series import Metadata
from sph_app.io.formats.wavelengths import from_names, set_positions
from sph_app.io.libraries.assembling import assemble
from sph_app.io.reading.annotations.layers import decimal, is_no_value, unguarded
from sph_app.io.text import decode_text, plain, read_text

SUFFIXES = (".csv", ".tsv", ".txt", ".asc")
_LARGEST, _HEAD_BYTES = 256 * 2**20, 2**20
_JUDGED_LINES, _JUDGED_CHARACTERS = 100, 300
_SEPARATORS = "\t;|, "  # of those that fit nearly best, the first is taken
_NEARLY = 0.75  # a space also finds the number in a heading such as "Sample 1"
_FEWEST = 3  # wavelengths
_WIDEST = 300  # times the first; 1,650 that is read as 1.65 goes beyond
_AXIS = re.compile(r"wave|wellenl|longueur|longitud|lambda|λ|^(wl|wvl|nm|[uµμ]m|micro)", re.I)
_UNIT = re.compile(
    r"(?<![a-z])(nm|nanomet(?:er|re)s?|[uµμ]m|micromet(?:er|re)s?|microns?|wavenumber|cm-1)", re.I
)
_WIDTHS, _FLAGS = r"(fwhm|bandwidth|width)(nm|[uµμ]m)?", r"bbl|badbands?(list|multiplier)?"
_COUNTERS = r"|band(s|number|no|name|id)?|channel|index|id|n[or]?|unnamed0"
_NAMES = ("name", "spectraname", "spectranames", "spectrum", "class", "material", "mineral",
          "species", "label", "sample", "samplename", "sampleid", "id")  # fmt: skip
_THOUSANDS = re.compile(r"(?<=\b\d)[ \xa0\u202f'](?=\d{3}\b)")
_BAND_HEADING = re.compile(r"(?:x|r|b|wl|wvl)?[_ ]?(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)", re.I)

Rows = list[list[str]]


@dataclass
class _Table:
    names: list[str]
    positions: list[float]
    cells: Rows  # (names, positions)
    unit: str = ""
    widths: list[str] = field(default_factory=list)
    flags: list[str] = field(default_factory=list)
    strays: list[str] = field(default_factory=list)  # headings of numbers that may be a band's


def is_table_of_spectra(path: Path) -> bool:
    """By its beginning."""
    with path.open("rb") as file:
        start = file.read(_HEAD_BYTES)
    text = decode_text(start)
    text = text.rpartition("\n")[0] if len(start) == _HEAD_BYTES else text
    try:
        return bool(_find_table(text, ""))
    except Refusal:  # reading it will name the fault
        return any(_AXIS.search(line[:40]) for line in text.split("\n", 30)[:30])


def read_table_of_spectra(path: Path) -> Library:
    require_memory(12 * min(path.stat().st_size, _LARGEST), "save it as an ENVI spectral library")
    if not (table := _find_table(read_text(path, notes := Notes(), _LARGEST), path.stem)):
        raise Refusal("no spectra were found: they need a column, or a heading row, of wavelengths")
    if max(table.positions) > _WIDEST * min(table.positions):
        ends = f"{min(table.positions):g} to {max(table.positions):g}"
        raise Refusal(f"its wavelengths run from {ends}; use one unit, and no mark for thousands")
    if table.strays:
        notes.add("Left out, since the heading is no wavelength", names=table.strays)
    metadata = Metadata([Channel()] * len(table.positions), notes)
    widths = [repr(decimal(each)) for each in table.widths]
    set_positions(metadata, [*map(repr, table.positions)], table.unit, widths)
    metadata.set(usable=[decimal(each) != 0 for each in table.flags] or None)
    values = np.array([_numbers(*each) for each in zip(table.names, table.cells, strict=True)])
    return assemble([path], [*map(unguarded, table.names)], metadata.channels, values, notes)


def _numbers(name: str, cells: list[str]) -> np.ndarray:
    try:
        return np.array(cells, float)
    except ValueError:
        for cell in (each for each in cells if not _is_value(each)):
            raise Refusal(f"“{cell[:40]}” in the spectrum {name} is not a number") from None
        return np.array([*map(decimal, cells)])


def _is_number(cell: str) -> bool:
    return not math.isnan(decimal(cell))


def _is_value(cell: str) -> bool:
    return _is_number(cell) or is_no_value(cell) or cell.lower().lstrip("+-") in ("inf", "none")


def _split(line: str, separator: str) -> list[str]:
    line = " ".join(line.split()) if separator == " " else line
    is_quoted = '"' in line
    reader = csv.reader([line], delimiter=separator, skipinitialspace=True)
    cells = [cell.strip() for cell in (next(reader) if is_quoted else line.split(separator))]
    return [*map(_without_spaces, cells)] if _THOUSANDS.search(line) else cells


def _without_spaces(cell: str) -> str:
    """As in 1 650,5."""
    return joined if _is_number(joined := _THOUSANDS.sub("", cell)) else cell


def _find_table(text: str, stem: str) -> _Table | None:
    lines = [line for line in text.replace("−", "-").split("\n") if line.strip(_SEPARATORS)]

    def fit(separator: str) -> float:
        judged = (_split(line[:_JUDGED_CHARACTERS], separator) for line in lines[-_JUDGED_LINES:])
        filled = ([*filter(None, cells)] for cells in judged if len(cells) > 1)
        return sum(sum(map(_is_number, cells)) / len(cells) for cells in filled if cells)

    fits = {each: fit(each) for each in _SEPARATORS}
    separator = next(each for each in fits if fits[each] >= _NEARLY * max(fits.values()))
    rows = [_split(line.lstrip("# "), separator) for line in lines]
    if len({*map(len, rows)}) == 1 and not all(filled := [*map(any, zip(*rows, strict=True))]):
        rows = [[*compress(row, filled)] for row in rows]
    return _in_rows(rows) or _in_columns(rows, lines, stem)


def _are_wavelengths(numbers: list[float], is_named: bool) -> bool:
    """They mostly rise or fall: detectors overlap. Nameless ones must be of a likely size."""
    own = np.array(numbers)
    if len(own) < _FEWEST or not (own > 0).all():
        return False
    steps = np.sign(np.diff(own))
    is_likely = own.min() >= 200 or (own.min() >= 0.2 and own.max() < 30 and (own % 1).any())
    return bool(is_named or (is_likely and abs(steps.sum()) >= 0.8 * len(steps)))


def _unit_in(text: str) -> str:
    return found[1].replace("µ", "μ") if (found := _UNIT.search(text)) else ""


def _name_column(headings: list[str], first: list[str], free: list[int]) -> int | None:
    """A column of words before one of numbers, and among those one with a telling heading."""
    words = [at for at in free if not _is_value(first[at])]
    named = [at for name in _NAMES for at in free if plain(headings[at]) == name]
    return next(iter([at for at in named if at in words] or words or named), None)


def _in_rows(rows: Rows) -> _Table | None:
    """Headings that are wavelengths, after at least one that is not."""
    for start, headings in enumerate(rows[: min(len(rows) - 1, _JUDGED_LINES)]):
        found = {at: own for at, text in enumerate(headings) if (own := _heading_position(text))}
        positions, unit = [own for own, _ in found.values()], next(iter(found.values()), (0, ""))[1]
        if not _are_wavelengths(positions, bool(unit)):
            if sum(map(_is_number, headings)) > 1:
                return None
            continue
        free = [
            at for at in range(len(headings)) if at not in found and not _is_number(headings[at])
        ]
        body = _padded(rows[start + 1 :], len(headings))
        at = _name_column(headings, body[0], free)
        if at is None and (not unit and all(_is_number(headings[each]) for each in found)):
            is_labelled = any(plain(headings[each]) for each in free)
            if not is_labelled:  # a matrix of numbers
                return None
        table = _Table([], positions, [], unit or _unit_in(headings[0]))
        table.strays = _strays(headings, body, [*found], at)
        for row in body:
            name, cells = "" if at is None else row[at], [row[each] for each in found]
            if not _is_about_bands(table, name, cells):
                table.names.append(name)
                table.cells.append(cells)
        return table if table.names else None
    return None


def _strays(headings: list[str], body: Rows, bands: list[int], name: int | None) -> list[str]:
    """Other columns of numbers that lie among the bands, or whose heading begins like one."""
    return [
        text[:40] or f"column {at + 1}"
        for at, text in enumerate(headings)
        if at not in bands and at != name and (bands[0] < at < bands[-1] or text[:1].isdigit())
        if any(_is_number(row[at]) for row in body)
    ]


def _heading_position(text: str) -> tuple[float, str] | None:
    if bare := _BAND_HEADING.fullmatch(text):
        return decimal(bare[1]), ""
    spelled = from_names([re.sub(r"(?<=\d),(?=\d)", ".", text)], Notes())
    return None if spelled is None else (float(spelled[0]), "nm")


def _is_about_bands(table: _Table, name: str, cells: list[str]) -> bool:
    """Keeps widths and flags in the table."""
    for pattern, own in ((_WIDTHS, table.widths), (_FLAGS, table.flags)):
        if re.fullmatch(pattern, plain(name)):
            own[:] = cells
            return True
    return False


def _padded(rows: Rows, width: int) -> Rows:
    for row in (each for each in rows if any(each[width:])):
        raise Refusal(f"the row that begins “{row[0][:40]}” has more cells than there are headings")
    return [row + [""] * (width - len(row)) for row in rows]


def _in_columns(rows: Rows, lines: list[str], stem: str) -> _Table | None:
    def is_data(row: list[str]) -> bool:
        return len(row) > 1 and _is_number(row[0]) and all(map(_is_value, row[1:8]))

    def is_heading(row: list[str]) -> bool:
        return any(map(_AXIS.search, row[:4])) and not any(":" in each for each in row[:2])

    start = next((at for at, row in enumerate(rows[:_JUDGED_LINES]) if is_data(row)), None)
    titled = [at for at, row in enumerate(rows[: min(start or _JUDGED_LINES, len(rows) - 1)])
              if start != 0 and len(row) > 1 and is_heading(row)]  # fmt: skip
    if titled and (start is None or sum(map(_is_number, rows[start - 1])) > len(rows[start]) / 3):
        start = titled[-1] + 1  # the first rows lack a number that marks data; none is passed over
    if start is None:
        return None
    body = [row for row, line in zip(rows[start:], lines[start:], strict=True) if line[0] != "#"]
    preamble = "\n".join(lines[:start])
    width = max((len(row) - len([*takewhile("".__eq__, row[::-1])]) for row in body), default=0)
    above = [row[:width] if len(row) == len(rows[start]) else row for row in rows[:start]]
    headings = _headings(above, preamble, width)
    axis = next((at for at, each in enumerate(headings[:4]) if _AXIS.search(each)), None)
    is_named, axis = axis is not None, axis or 0
    columns = [list(each) for each in zip(*_padded(body, max(width, 1)), strict=False)][:width]
    if len(columns) < 2:
        return None
    positions = [*map(decimal, columns[axis])]
    if is_named:
        for cell in (each for each in columns[axis] if not _is_number(each)):
            raise Refusal(f"“{cell[:40]}” among the wavelengths is not a number")
    if not _are_wavelengths(positions, is_named):
        return None
    stated = re.search(r"^\W*(?:x|wavelength)[ _]units?\W+(.*)", preamble, re.I | re.M)
    table = _Table([], positions, [], _unit_in(stated[1] if stated else headings[axis]))
    others = [at for at in range(width) if at != axis]
    label = _name_column(headings, body[0], others)
    if is_named and label is not None and 2 * len(set(positions)) <= len(positions) + _FEWEST:
        return _by_value(table, headings, columns, label, [at for at in others if at != label])
    for at in others:
        is_counter = at < axis and re.fullmatch(_COUNTERS, plain(headings[at]))
        if is_counter or not any(map(_is_number, columns[at])):
            continue
        if _AXIS.search(headings[at]) and _are_wavelengths([*map(decimal, columns[at])], False):
            if columns[at] != columns[axis]:
                raise Refusal("its columns of wavelengths differ; save each spectrum by itself")
        elif not _is_about_bands(table, headings[at], columns[at]):
            table.names.append(headings[at])
            table.cells.append(columns[at])
    if len(table.names) == 1 and re.match(r"$|refl|value|y$", table.names[0], re.I):
        named = re.search(r"^\W*name\s*[:=]\s*(.+)", preamble, re.I | re.M)
        table.names = [named[1] if named else stem]
    return table if table.names else None


def _headings(above: Rows, preamble: str, width: int) -> list[str]:
    """From ENVI's list of columns, or from the last row that has a cell for each."""
    if len(listed := re.findall(r"^\W*Column \d+: *(.*?)(?:~~.*)?$", preamble, re.M)) == width:
        return listed
    whole = [row[:width] for row in above if len(row) >= width and not any(row[width:])]
    whole = [row for row in whole if ":" not in row[0]]
    if named := [row for row in whole if any(map(_AXIS.search, row[:4])) and not _is_units(row)]:
        return named[-1]
    if whole:
        return ([row for row in whole if not _is_units(row)] or whole)[-1]
    if above and _AXIS.search(above[-1][0]) and ":" not in "".join(above[-1]) and width > 2:
        raise Refusal(f"it has {len(above[-1])} headings for {width} columns")
    return [""] * width


def _is_units(row: list[str]) -> bool:
    return bool(_UNIT.fullmatch(row[0].strip("()[]")))


def _by_value(
    table: _Table, headings: list[str], columns: Rows, label: int, rest: list[int]
) -> _Table:
    """A row for each value, with the name of its spectrum."""
    numeric = [at for at in rest if any(map(_is_number, columns[at]))]
    told = [at for at in numeric if re.match(r"refl|value", headings[at], re.I)] or numeric
    if len(told) != 1:
        raise Refusal("call the column that holds the spectra's values “reflectance” or “value”")
    spectra: dict[str, dict[float, str]] = {}
    for name, at, cell in zip(columns[label], table.positions, columns[told[0]], strict=True):
        if at in (own := spectra.setdefault(name, {})):
            raise Refusal(f"{name} has two values at {at:g}; give each spectrum a name of its own")
        own[at] = cell
    positions = sorted(set(table.positions))
    cells = [[own.get(at, "nan") for at in positions] for own in spectra.values()]
    return _Table(list(spectra), positions, cells, table.unit)
