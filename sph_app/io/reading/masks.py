"""Importing masks, label images and outlines."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sph_app.image import (
    Image,
    Notes,
)
from sph_app.io.errors import Refusal, errors_naming
from sph_app.io.formats.readers import OPEN_SUFFIXES, is_store, open_file
from sph_app.io.formats.series import Series
from sph_app.io.georeferencing import is_mapped
from sph_app.io.reading import label_rasters
from sph_app.io.reading.annotations.attributes import CLASS_COLUMNS
from sph_app.io.reading.annotations.drawing import draw_layers
from sph_app.io.reading.annotations.layers import Legend, Meaning, Wanted
from sph_app.io.reading.annotations.legends import read_legend
from sph_app.io.reading.annotations.matching import match_files
from sph_app.io.reading.annotations.placing import NoOverlap
from sph_app.io.reading.annotations.points import NO_POSITIONS, TABLE_SUFFIXES
from sph_app.io.reading.annotations.positions import ONE_FOR_EACH
from sph_app.io.reading.annotations.vectors import VECTOR_SUFFIXES, read_layers
from sph_app.io.text import first_row, plain

_ROWS = 256  # at a time, so that a whole scene needs no 64-bit copy
_ZERO = 2**31 - 1  # the label of a class whose code is 0
_NO_CLASS = ("unclassified", "unlabelled", "unlabeled", "background", "nodata", "none", "undefined")
MASK_SUFFIXES = (*OPEN_SUFFIXES, *VECTOR_SUFFIXES)

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


@dataclass(frozen=True)
class ClassMap:
    """Classes as a file has them.

    Attributes
    ----------
    values : (height, width) array
        0 is unclassified and i + 1 is ``legend[i]``. ``classify`` takes it as examples.
    legend : list
        Each has a ``name``; and a ``color`` and a ``code``, or None where the file has none.
    notes : list of str
        What was assumed or left out.
    """

    values: np.ndarray
    legend: list[Meaning]
    notes: list[str]
    columns: tuple[str, ...] = ()  # the attributes that could be the class


def read_labels(
    path: Paths, image: Image, notes: list[str] | None = None, column: str | None = None
) -> np.ndarray:
    """A mask, label image or vector file as (height, width) int32 on the image's grid.

    0 is outside, as negative and missing values become. docs/exports.md says how a file is placed.
    The colours of an RGB mask are numbered from 1, with black and transparent outside.
    A study takes a folder or list with a file for each image; ``notes`` hears of any left over.
    """
    labels, _ = _read_all(listed(path), image, Wanted(column=column), found := Notes())
    found.tell([] if notes is None else notes)
    return labels


def read_classes(
    path: Paths,
    image: Image,
    most: int = 65_535,
    *,
    class_column: str | None = None,
    has_zero: bool | None = None,
) -> ClassMap:
    """Read examples: a label image, polygons, points, KML, a CSV of points or ENVI's regions.

    Parameters
    ----------
    path
        A study takes one file with map coordinates, or a folder or list with one for each image.
    most
        More classes than this are refused.
    class_column
        The attribute or column that has the class; by default, the likeliest.
    has_zero
        Whether 0 is a class, in a label image that has another value for no data. By default it
        is if it has a name, or fewer pixels than have no data.

    Examples
    --------
    >>> examples = sph.read_classes("plots.gpkg", image, class_column="landcover")
    >>> result = sph.classify(hierarchy, image, examples.values)
    """
    paths, wanted = listed(path), Wanted(True, class_column, has_zero)
    labels, legend = _read_all(paths, image, wanted, notes := Notes())
    with errors_naming(path := common_name(paths)):
        present = _present(labels)
        if len(present) == 1:
            raise Refusal("it labels no pixel of the image")
        if len(present) - 1 > most:
            raise Refusal(f"it has {len(present) - 1:,} classes, and the limit is {most:,}")
        own = [legend.get(label) or _bare(label) for label in present[1:].tolist()]
        for at, each in enumerate(own):
            name = f"{path.stem} {at + 1 if each.code is None else each.code}"
            if not each.name:
                own[at] = each._replace(name=name if own[1:] else path.stem, is_named=False)
        codes = [each.code for each in own if each.code is not None]
        if len(set(codes)) < len(codes):
            notes.add("Its codes were not kept, since some stand for several classes.")
            own = [each._replace(code=None) for each in own]
        values = _renumbered(labels, present, np.arange(len(present)))
        return ClassMap(values, own, notes.tell([]), tuple(wanted.columns))


def listed(path: Paths) -> list[Path]:
    given = [path] if isinstance(path, str | os.PathLike) else path
    return [Path(each).absolute() for each in given]


def common_name(paths: list[Path]) -> Path:
    """What a refusal of them all is named after."""
    return paths[0] if len(paths) == 1 else paths[0].parent


def _files_for(paths: list[Path], image: Image, notes: Notes) -> list[Path]:
    """One for each image, or one for all that map coordinates place."""
    images = [each.image for each in image.members]
    with errors_naming(common_name(paths)):
        if len(paths) == 1 and paths[0].is_dir() and not is_store(paths[0]):
            entries = (each for each in sorted(paths[0].iterdir()) if each.name[0] != ".")
            paths = [each for each in entries if each.suffix.lower() in MASK_SUFFIXES]
        elif len(paths) == len(images) == 1:
            return paths
        elif len(paths) == 1:
            paths[0].stat()
            if all(is_mapped(each.geometry.georeference) for each in images):
                return paths
            raise Refusal(ONE_FOR_EACH)
        files, spare = match_files(paths, images)
    if unused := [file.name for file in spare]:
        notes.add("These masks belong to no image and were not used", "skipped files", unused)
    return files


def _read_all(
    paths: list[Path], image: Image, wanted: Wanted, notes: Notes
) -> tuple[np.ndarray, Legend]:
    """Over a study, one name or colour is one label, whichever number each file gave it."""
    files, images = _files_for(paths, image, notes), [each.image for each in image.members]
    if len(files) == 1:
        with errors_naming(files[0]):
            parts, legend = _read_one(files[0], images, wanted, notes)
        return (parts[0] if len(parts) == 1 else _side_by_side(parts, image)), legend
    found, missed = [], []
    for file, own in zip(files, images, strict=True):
        with errors_naming(file):
            try:
                (part,), legend = _read_one(file, [own], wanted, notes)
            except NoOverlap:
                missed.append(own.name)
                if not wanted.classes or len(missed) == len(files):
                    raise
                part, legend = np.zeros(own.shape, np.int32), {}
        found.append((part, legend))
    if missed:
        notes.add("The files of these images do not overlap them", "doubt", missed)
    numbers: dict[object, int] = {0: 0}
    legend = Legend()
    for part, meanings in found if any(own for _, own in found) else ():
        present, new = _present(part), [0]
        for label in present[1:].tolist():
            each = meanings.get(label) or _bare(label)
            new.append(numbers.setdefault(each.name or each.color or label, len(numbers)))
            legend[new[-1]] = legend.get(new[-1], each).completed(each)
        _renumbered(part, present, np.array(new))
    return _side_by_side([part for part, _ in found], image), legend


def _side_by_side(parts: list[np.ndarray], image: Image) -> np.ndarray:
    canvas = np.zeros(image.shape, np.int32)
    for frame, part in zip(image.frames, parts, strict=True):
        canvas[frame] = part
    return canvas


def _bare(label: int) -> Meaning:
    return Meaning(code=label % _ZERO)


def _present(labels: np.ndarray) -> np.ndarray:
    """Ascending, with 0."""
    bands = (np.unique(labels[top : top + _ROWS]) for top in range(0, len(labels), _ROWS))
    return np.unique(np.concatenate([[0], *bands]))


def _renumbered(labels: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """In place."""
    for top in range(0, len(labels), _ROWS):
        labels[top : top + _ROWS] = new[np.searchsorted(old, labels[top : top + _ROWS])]
    return labels


def _read_one(
    path: Path, images: list[Image], wanted: Wanted, notes: Notes
) -> tuple[list[np.ndarray], Legend]:
    if (layers := read_layers(path, images[0])) is not None:
        return draw_layers(layers, images, wanted, notes)
    headings = first_row(path) if path.suffix.lower() in TABLE_SUFFIXES else []
    if {*headings} & {*CLASS_COLUMNS, plain(wanted.column or "class")}:
        raise Refusal(NO_POSITIONS)
    if wanted.column is not None:
        raise Refusal(f"it is a raster, and has no attribute “{wanted.column}”")
    found, parts, legend, misses = open_file(path, palette_indices=True), [], Legend(), 0
    if len(images) > 1 and not any(is_mapped(each.metadata.georeference) for each in found):
        raise Refusal(ONE_FOR_EACH)
    for image in images:
        try:
            labels, own = _read_raster(label_rasters.choose(found, image), image, wanted, notes)
        except NoOverlap:
            if (misses := misses + 1) == len(images):
                raise
            labels, own = np.zeros(image.shape, np.int32), {}
        if any(legend.get(label, each) != each for label, each in own.items()):
            raise Refusal("its classes are colours; for a study, save them as numbers")
        parts.append(labels)
        legend |= own
    return parts, legend


def _read_raster(
    series: Series, image: Image, wanted: Wanted, notes: Notes
) -> tuple[np.ndarray, Legend]:
    window, onto_grid = label_rasters.placing(series, image, notes)
    labels, legend = label_rasters.read_labels(series, window, zero=_ZERO * wanted.classes)
    if legend or not wanted.classes:
        return onto_grid(labels), legend
    own = read_legend(series.files, notes).items()
    legend = {code or _ZERO: each._replace(code=code) for code, each in own}
    name, zeros = plain(legend.get(_ZERO, Meaning()).name), np.count_nonzero(labels == _ZERO)
    is_sparse = wanted.has_zero is None and zeros < labels.size - np.count_nonzero(labels)
    if zeros and not (name not in _NO_CLASS if name else wanted.has_zero or is_sparse):
        labels[labels == _ZERO] = 0
        if not name:
            notes.doubt(f"Its {zeros:,} pixels of value 0 were taken to have no class.")
    elif zeros and not name:
        notes.add("Its 0 was taken for a class, since it has another value for no data.")
    elif wanted.has_zero and not zeros and not series.metadata.channels[0].nodata:
        notes.doubt("Its 0 was taken for no class; to count it, declare another no-data value.")
    return onto_grid(labels), legend
