"""Importing the types of some cells from a table with the columns image, id and type."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from sph_app.engine.objects.segmentation import Segmentation
from sph_app.image import Image, Notes, few
from sph_app.io.errors import Refusal, errors_naming, file_error
from sph_app.io.reading.annotations.layers import Meaning
from sph_app.io.reading.annotations.matching import image_numbers, words_of
from sph_app.io.reading.annotations.points import TABLE_SUFFIXES
from sph_app.io.reading.annotations.vectors import holds_shapes
from sph_app.io.reading.masks import MASK_SUFFIXES, ClassMap, read_classes
from sph_app.io.text import first_row, plain, read_rows

_LARGEST = 2**30  # bytes: a table of a million cells with their means

# Without case, spaces or punctuation. Of several in one file, the earliest here is used.
_HEADINGS = {
    "image": ("image", "imagename", "imageid", "filename", "file", "fov", "roi", "sampleid"),
    "id": ("id", "cellid", "object", "objectid", "objectnumber", "celllabel", "label", "cell"),
    "type": (
        "type", "celltype", "phenotype", "cellmetacluster", "class", "classification", "cluster",
    ),
}  # fmt: skip
_NO_TYPE = ("", "NA", "NaN", "nan", "#N/A")


def read_examples(
    paths: list[Path], image: Image, cells: Segmentation | None, most: int, **choices: Any
) -> ClassMap:
    """As ``read_classes``; or where there are cells, from a list of their types."""
    if len(paths) == 1 and paths[0].suffix.lower() in TABLE_SUFFIXES:
        is_list, has_shapes = is_type_list(paths[0]), holds_shapes(paths[0])
        if cells and (is_list or not has_shapes):
            return _read_types(paths[0], image, cells, most, choices.get("class_column"))
        if is_list and not has_shapes:
            raise file_error(paths[0], "it lists the types of cells; load their mask first")
    return read_classes(paths, image, most, **choices)


def is_type_list(path: Path) -> bool:
    """By its first line alone."""
    headings = set(first_row(path)) if path.suffix.lower() in TABLE_SUFFIXES else set()
    return all(headings & {*_HEADINGS[key]} for key in ("id", "type"))


def _read_types(
    path: Path, image: Image, cells: Segmentation, most: int, column: str | None
) -> ClassMap:
    """Every row counts, or is counted in a note."""
    with errors_naming(path):
        headings, *rows = read_rows(path, notes := Notes(), _LARGEST)
        image_at, id_at, type_at = _columns([plain(each) for each in headings], image, column)
        rows = [row + [""] * (len(headings) - len(row)) for row in rows]
        if blank := sum(row[type_at] in _NO_TYPE for row in rows):
            notes.add(f"{blank:,} rows have no type.")
        rows = [row for row in rows if row[type_at] not in _NO_TYPE]
        given = ["" if image_at is None else row[image_at] for row in rows]
        numbers = {"": 0} if image_at is None else _numbers_of(given, image)
        pairs = [(numbers[name], _label(row[id_at])) for name, row in zip(given, rows, strict=True)]
        found = cells.find(pairs)
        if strangers := [name for name, number in numbers.items() if number < 0]:
            count = sum(number < 0 for number, _ in pairs)
            notes.add(f"{count:,} rows are of images that are not open", "doubt", strangers)
        lacking = [
            str(label) for (at, label), own in zip(pairs, found, strict=True) if own < 0 <= at
        ]
        if lacking:
            notes.add(f"{len(lacking):,} rows have an id that the mask lacks", "doubt", lacking)
        if not (found >= 0).any():
            raise Refusal(f"none of its rows names a cell. {' '.join(notes.tell([]))}".strip(". "))
        types: dict[int, str] = {}
        for number, row in zip(found.tolist(), rows, strict=True):
            name = _text(row[type_at])
            if number >= 0 and types.setdefault(number, name) != name:
                raise Refusal(f"cell {row[id_at]} is given as both {types[number]} and {name}")
        names = {name: at for at, name in enumerate(dict.fromkeys(types.values()), 1)}
        if len(names) > most:
            raise Refusal(f"it has {len(names):,} types, and the limit is {most:,}")
    drawn = np.zeros(len(cells), np.uint16)
    drawn[list(types)] = [names[name] for name in types.values()]
    return ClassMap(cells.paint(drawn), [Meaning(name) for name in names], notes.tell([]))


def _columns(headings: list[str], image: Image, column: str | None) -> tuple[int | None, int, int]:
    image_at, id_at, type_at = (
        next((headings.index(each) for each in wanted if each in headings), None)
        for wanted in (_HEADINGS | ({"type": (plain(column),)} if column else {})).values()
    )
    if id_at is None or type_at is None:
        lacking = "id" if id_at is None else column or "type"
        raise Refusal(f"it has no column “{lacking}”; its first row must be image,id,type")
    if image_at is None and len(image.members) > 1:
        names = few([each.image.name for each in image.members])
        raise Refusal(f"it has no column “image”, to say which of {names} each cell is in")
    return image_at, id_at, type_at


def _numbers_of(given: list[str], image: Image) -> dict[str, int]:
    """-1 for a name that is no image's. A name may have its file's folder and extension."""
    known, numbers = image_numbers([each.image for each in image.members]), {}
    for name in dict.fromkeys(given):
        file = re.split(r"[\\/]", _text(name))[-1]
        stem = file.rpartition(".")[0] if Path(file).suffix.lower() in MASK_SUFFIXES else file
        keys = map(words_of, (name, file, re.sub(r"\.ome$", "", stem, flags=re.I)))
        alone = 0 if not name and len(image.members) == 1 else -1
        numbers[name] = next((known[key] for key in keys if key in known), alone)
    return numbers


def _label(text: str) -> int:
    """Spreadsheets and pandas write 12 as 12.0."""
    if not (number := re.fullmatch(r"(\d{1,18})(?:[.,]0*)?", text)):
        raise Refusal(f"an id must be a label of the mask, such as 12, and not “{text}”")
    return int(number[1])


def _text(cell: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it."""
    return re.sub(r"^'(?=[=+@-])", "", cell)
