"""Importing the types of some cells from a table with the columns image, id and type."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from sph_app.engine.objects.segmentation import Segmentation
from sph_app.image import Image, Notes, few
from sph_app.io.errors import Refusal, errors_naming, file_error
from sph_app.io.reading.annotations.layers import Meaning, is_no_value, one_spelling, unguarded
from sph_app.io.reading.annotations.matching import image_numbers, words_of
from sph_app.io.reading.annotations.points import TABLE_SUFFIXES
from sph_app.io.reading.annotations.vectors import holds_shapes
from sph_app.io.reading.masks import MASK_SUFFIXES, ClassMap, read_classes
from sph_app.io.text import first_row, plain, read_rows

_LARGEST = 2**30  # bytes: a table of a million cells with their means

# Without case, spaces or punctuation. Of several images or types, the earliest here is used.
_HEADINGS = {
    "image": ("image", "imagename", "imageid", "filename", "file", "fov", "roi", "sampleid"),
    "id": ("id", "cellid", "object", "objectid", "objectnumber", "celllabel", "label", "cell"),
    "type": (
        "type", "celltype", "phenotype", "cellmetacluster", "class", "classification", "cluster",
    ),
}  # fmt: skip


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
        image_at, ids_at, type_at = _columns(headings, image, column, notes)
        rows = [row + [""] * (len(headings) - len(row)) for row in rows]
        if blank := sum(is_no_value(row[type_at]) for row in rows):
            notes.add(f"{blank:,} rows have no type.")
        rows = [row for row in rows if not is_no_value(row[type_at])]
        given = ["" if image_at is None else row[image_at] for row in rows]
        numbers = {"": 0} if image_at is None else _numbers_of(given, image)
        images = [numbers[name] for name in given]
        ids = {headings[at]: [row[at] for row in rows] for at in ids_at}
        pairs = list(zip(images, _labels(ids, images, cells, notes), strict=True))
        found = cells.find(pairs)
        if strangers := [name for name, number in numbers.items() if number < 0]:
            count = sum(number < 0 for number, _ in pairs)
            notes.add(f"{count:,} rows are of images that are not open", "doubt", strangers)
        lacking = [
            str(label) for (at, label), own in zip(pairs, found, strict=True) if own < 0 <= at
        ]
        if lacking:
            where = " in the crop or at the binning" * bool(cells.lost)
            text = f"{len(lacking):,} rows have an id that the mask lacks{where}"
            notes.add(text, "doubt", lacking)
        if not (found >= 0).any():
            raise Refusal(f"none of its rows names a cell. {' '.join(notes.tell([]))}".strip(". "))
        types: dict[int, str] = {}
        spelt = one_spelling([unguarded(row[type_at]) for row in rows], notes)
        for number, (_, label), name in zip(found.tolist(), pairs, spelt, strict=True):
            if number >= 0 and name and types.setdefault(number, name) != name:
                raise Refusal(f"cell {label} is given as both {types[number]} and {name}")
        names = {name: at for at, name in enumerate(dict.fromkeys(types.values()), 1)}
        if len(names) > most:
            raise Refusal(f"it has {len(names):,} types, and the limit is {most:,}")
    drawn = np.zeros(len(cells), np.uint16)
    drawn[list(types)] = [names[name] for name in types.values()]
    return ClassMap(cells.paint(drawn), [Meaning(name) for name in names], notes.tell([]))


def _columns(
    headings: list[str], image: Image, column: str | None, notes: Notes
) -> tuple[int | None, list[int], int]:
    """The image's, those that could be the id, and the type's."""
    keys = list(map(plain, headings))
    images, ids, types = (
        [keys.index(each) for each in wanted if each in keys]
        for wanted in (_HEADINGS | ({"type": (plain(column),)} if column else {})).values()
    )
    if not (ids := [at for at in ids if at not in types[:1]]):
        raise Refusal("it has no column “id”; its first row must be image,id,type")
    if not types:
        remedy = "its first row must be image,id,type, or --class-column name the types' column"
        raise Refusal(f"it has no column “{column or 'type'}”; {remedy}")
    if not images and len(image.members) > 1:
        names = few([each.image.name for each in image.members])
        raise Refusal(f"it has no column “image”, to say which of {names} each cell is in")
    if types[1:] and keys[types[0]] != "type":
        notes.add(f"Types are from the column “{headings[types[0]]}”.")
    return next(iter(images), None), ids, types[0]


def _labels(
    columns: dict[str, list[str]], images: list[int], cells: Segmentation, notes: Notes
) -> list[int]:
    """Of several columns, the one that names the most cells, and is no mere count of the rows."""
    usable: dict[str, list[int]] = {}
    for heading, texts in columns.items():
        with suppress(Refusal):
            usable[heading] = list(map(_label, texts))
    if len(columns) == 1 or not usable:
        return list(map(_label, next(iter(columns.values()))))

    def merit(labels: list[int]) -> tuple[int, bool]:
        found = cells.find(zip(images, labels, strict=True))
        return len(np.unique(found[found >= 0])), bool((np.diff(labels) != 1).any())

    merits = {heading: merit(labels) for heading, labels in usable.items()}
    best, *others = [heading for heading in usable if merits[heading] == max(merits.values())]
    for other in (each for each in others if usable[each] != usable[best]):
        raise Refusal(f"“{best}” and “{other}” could both be the mask's labels; delete one")
    notes.add(f"The mask's labels are from the column “{best}”.")
    return usable[best]


def _numbers_of(given: list[str], image: Image) -> dict[str, int]:
    """-1 for a name that is no image's. A name may have its file's folder and extension."""
    known, numbers = image_numbers([each.image for each in image.members]), {}
    for name in (each.image.name for each in image.members if each.image.name.isdecimal()):
        if words_of(name) in known:  # a spreadsheet makes 7 of 007
            known.setdefault(words_of(name.lstrip("0")), known[words_of(name)])
    for name in dict.fromkeys(given):
        file = re.split(r"[\\/]", unguarded(name))[-1]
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
