"""Importing channel names from a marker list or antibody panel saved as CSV."""

import os
import re
from pathlib import Path

from sph_app.image import Image, Notes, distinct_names
from sph_app.io.errors import Refusal, errors_naming
from sph_app.io.text import plain, read_rows, read_text

# Headings without case, spaces or punctuation. Of the name columns, the earliest here is used.
_NAME_HEADINGS = (
    *("markername", "markernames", "marker", "markers", "biomarker", "cleantarget", "target"),
    *("targetname", "targets", "antigen", "antibody", "protein", "channellabel", "name", "names"),
    *("label", "channelname", "channelnames", "bandname", "bandnames"),
)
_FALLBACK_HEADINGS = ("channel", "channels", "band", "bands")
_NUMBER_HEADINGS = ("channelnumber", "channelindex", "channelid", "index", *_FALLBACK_HEADINGS)
# Whether a row that is ticked in such a column has a channel. MCMICRO's lists have "remove".
_KEEP_HEADINGS = {"keep": True, "full": True, "remove": False}
_TICKS = ("1", "1.0", "1,0", "true", "t", "yes", "y", "x", "wahr", "vrai", "verdadero", "истина")
_METAL = re.compile(r"([a-z]{1,2})[ -]?(\d{2,3})(?:di)?|(\d{2,3})[ -]?([a-z]{1,2})", re.I)
_METAL_HEADING = re.compile("metal|tag|isotope|conjugate|channel|element|label")
_METAL_MASSES = range(69, 210)
_ADVICE = "use a list of just the names, in channel order"

_Table = dict[str, list[str]]


def read_channel_names(
    path: str | os.PathLike[str], image: Image, notes: list[str] | None = None
) -> list[str]:
    """A name for each channel of the image. A blank name keeps the present one.

    Rows are matched to channels by a column that holds their present names or metal tags, else
    by a column of channel numbers, else in order. A panel whose order is in doubt is refused.
    If the file's encoding had to be guessed, a sentence that says so is added to ``notes``.
    """
    path = Path(path)
    with errors_naming(path):
        table = _read_table(path, guesses := Notes())
        heading = _name_heading(table)
        names = table[heading]
        keys = [cells for other, cells in table.items() if other != heading]
        if keys and not _channel_numbers(table):  # a bare or numbered list states the order
            keys.append(names)
        rows = _match_names(keys, image.channel_names) or _match_metals(table, image)
        if not rows:
            rows = _match_order(table, image.channel_count)
            _require_agreement(keys, rows, image.channel_names)
    guesses.tell([] if notes is None else notes)
    present = image.channel_names
    return distinct_names([names[row] or old for row, old in zip(rows, present, strict=True)])


def _read_table(path: Path, notes: Notes) -> _Table:
    """Columns by plain heading. Titles above the headings are dropped."""
    rows = read_rows(path, notes)
    known = {*_NAME_HEADINGS, *_FALLBACK_HEADINGS}
    # A title such as "Markers" looks like a heading, but the real headings follow it.
    scores = [
        (sum(map(bool, row)), index)
        for index, row in enumerate(rows[:20])
        if known & set(map(plain, row))
    ]
    if scores:
        widest = max(width for width, _ in scores)
        start = next(index for width, index in scores if width == widest)
        if (widest, start + 1) in scores:
            start += 1
        headings, rows = list(map(plain, rows[start])), rows[start + 1 :]
    else:
        rows = [[cell] for cell in rows[0] if cell] if len(rows) == 1 else rows
        headings = [str(index) for index in range(max(map(len, rows)))]
    table: _Table = {}
    for index, heading in enumerate(headings):
        cells = [row[index] if index < len(row) else "" for row in rows]
        if any(cells):
            table.setdefault(heading, cells)
    if not scores and len(table) == 2:  # a number and a name in each row
        first, second = table.values()
        if all(map(str.isdecimal, first)):
            return {"index": first, "name": second}
    return table


def _name_heading(table: _Table) -> str:
    for heading in (*_NAME_HEADINGS, *_FALLBACK_HEADINGS):
        if heading in table and (heading in _NAME_HEADINGS or not _numbers(table[heading])):
            return heading
    if len(table) == 1:
        return next(iter(table))
    raise Refusal("found no column of names; give it the heading “marker”, “target” or “name”")


def _numbers(cells: list[str]) -> list[int] | None:
    digits = [re.sub(r"[.,]0*$", "", cell) for cell in cells]
    return list(map(int, digits)) if all(map(str.isdecimal, digits)) else None


def _channel_numbers(table: _Table) -> list[int] | None:
    for heading in _NUMBER_HEADINGS:
        numbers = _numbers(table.get(heading, [""]))
        if numbers and len(set(numbers)) == len(numbers):  # repeats count within a cycle
            return numbers
    return None


def _rows_named(cells: list[str], present: list[str]) -> list[int | None]:
    """For each present name, the one row that holds it."""
    rows: dict[str, int | None] = {}
    for row, cell in enumerate(map(str.casefold, cells)):
        rows[cell] = None if cell in rows else row
    return [rows.get(name.casefold()) for name in present]


def _match_names(keys: list[list[str]], present: list[str]) -> list[int] | None:
    for cells in keys:
        rows = [row for row in _rows_named(cells, present) if row is not None]
        if len(rows) == len(present):
            return rows
    return None


def _require_agreement(keys: list[list[str]], rows: list[int], present: list[str]) -> None:
    for cells in keys:
        for name, named, row in zip(present, _rows_named(cells, present), rows, strict=True):
            if named not in (None, row):
                raise Refusal(f"“{name}” is listed out of channel order; {_ADVICE}")


def _metal_tags(table: _Table) -> dict[int, tuple[str, int]]:
    """The element and mass by row, if this is a mass cytometry panel."""
    for heading, cells in table.items():
        tags = {}
        for row, cell in enumerate(cells if _METAL_HEADING.search(heading) else []):
            tag = _METAL.fullmatch(cell)
            if tag and not cell.startswith("CD") and int(tag[2] or tag[3]) in _METAL_MASSES:
                tags[row] = tag[1] or tag[4], int(tag[2] or tag[3])
        if 2 * len(tags) > len(cells):
            return tags
    return {}


def _match_metals(table: _Table, image: Image) -> list[int] | None:
    tags = _metal_tags(table)
    if not tags:
        return None
    patterns = {
        row: re.compile(
            rf"(?<![a-z]){element}[ -]?{mass}(?!\d)|(?<!\d){mass}[ -]?{element}(?![a-z])", re.I
        )
        for row, (element, mass) in tags.items()
    }
    for present in (image.channel_names, _listed_beside(image)):
        hits = [[row for row, tag in patterns.items() if tag.search(name)] for name in present]
        if hits and all(len(rows) == 1 for rows in hits):
            return [rows[0] for rows in hits]
        if any(hits):
            lost = next(name for name, rows in zip(present, hits, strict=True) if len(rows) != 1)
            raise Refusal(f"no single row has the metal tag of the channel “{lost}”")
    masses = [tags[row][1] for row in _match_order(table, image.channel_count) if row in tags]
    if masses != sorted(masses) and not _channel_numbers(table):
        raise Refusal(
            "its rows are not in order of mass and the image names no metals, so the order of "
            f"the channels is unknown; {_ADVICE}"
        )
    return None


def _listed_beside(image: Image) -> list[str]:
    """The IMC segmentation pipeline lists the metals of x.tiff in x.csv."""
    files = image.source.files
    if len(files) != 1 or not files[0].with_suffix(".csv").is_file():
        return []
    lines = read_text(files[0].with_suffix(".csv")).split()
    return lines if len(lines) == image.channel_count and all(map(_METAL.fullmatch, lines)) else []


def _match_order(table: _Table, count: int) -> list[int]:
    rows = list(range(len(next(iter(table.values())))))
    if numbers := _channel_numbers(table):
        rows.sort(key=numbers.__getitem__)
    if len(rows) == count:
        return rows
    for heading, keeps in _KEEP_HEADINGS.items():
        if heading in table:
            kept = [row for row in rows if (table[heading][row].lower() in _TICKS) == keeps]
            if len(kept) == count:
                return kept
    raise Refusal(f"it lists {len(rows)} names, but the image has {count} channels")
