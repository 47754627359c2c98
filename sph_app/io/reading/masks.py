"""Importing masks, label images and outlines."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sph_app.image import (
    Color,
    Image,
    Notes,
)
from sph_app.io.errors import Refusal, errors_naming
from sph_app.io.formats.readers import OPEN_SUFFIXES, is_store, open_file
from sph_app.io.reading import label_rasters
from sph_app.io.reading.annotations.drawing import draw_layers
from sph_app.io.reading.annotations.geojson import read_geojson
from sph_app.io.reading.annotations.gis import read_gis
from sph_app.io.reading.annotations.layers import Layer, Legend
from sph_app.io.reading.annotations.legends import read_legend
from sph_app.io.reading.annotations.matching import match_files

_GEOJSON, _GIS = (".geojson", ".json"), (".gpkg", ".shp", ".zip")
_ROWS = 256  # at a time, so that a whole scene needs no 64-bit copy
MASK_SUFFIXES = (*OPEN_SUFFIXES, *_GEOJSON, *_GIS)

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


@dataclass(frozen=True)
class ClassMap:
    values: np.ndarray  # (height, width) int32; 0 is unclassified and i + 1 is classes[i]
    classes: list[tuple[str, Color | None]]  # None where the file has no colour
    notes: list[str]


def read_labels(path: Paths, image: Image, notes: list[str] | None = None) -> np.ndarray:
    """A mask, label image or vector file as (height, width) int32 on the image's grid.

    0 is outside, as negative and missing values become. docs/exports.md says how a file is placed.
    The colours of an RGB mask are numbered from 1, with black and transparent outside.
    A study takes a folder or list with a file for each image; ``notes`` hears of any left over.
    """
    labels, _ = _read_all(listed(path), image, False, found := Notes())
    found.tell([] if notes is None else notes)
    return labels


def read_classes(path: Paths, image: Image, most: int = 65_535) -> ClassMap:
    """Like ``read_labels``, with names and colours. Only classes that have pixels are listed."""
    labels, legend = _read_all(paths := listed(path), image, True, notes := Notes())
    path = common_name(paths)
    with errors_naming(path):
        present = _present(labels)
        if len(present) == 1:
            raise Refusal("it labels no pixel of the image")
        if len(present) - 1 > most:
            raise Refusal(f"it has {len(present) - 1:,} classes, and the limit is {most:,}")
        classes = []
        for label in present[1:].tolist():
            name, color = legend.get(label, ("", None))
            classes.append(
                (name or (f"{path.stem} {label}" if present[2:].size else path.stem), color)
            )
        values = _renumbered(labels, present, np.arange(len(present)))
        return ClassMap(values, classes, notes.tell([]))


def listed(path: Paths) -> list[Path]:
    given = [path] if isinstance(path, str | os.PathLike) else path
    return [Path(each).absolute() for each in given]


def common_name(paths: list[Path]) -> Path:
    """What a refusal of them all is named after."""
    return paths[0] if len(paths) == 1 else paths[0].parent


def _files_for(paths: list[Path], image: Image, notes: Notes) -> list[Path]:
    images = [each.image for each in image.members]
    with errors_naming(common_name(paths)):
        if len(paths) == 1 and paths[0].is_dir() and not is_store(paths[0]):
            entries = (each for each in sorted(paths[0].iterdir()) if each.name[0] != ".")
            paths = [each for each in entries if each.suffix.lower() in MASK_SUFFIXES]
        elif len(paths) == len(images) == 1:
            return paths
        elif len(paths) == 1:
            paths[0].stat()
            raise Refusal("a study takes a mask for each image, named like it: give them all")
        files, spare = match_files(paths, images)
    if unused := [file.name for file in spare]:
        notes.add("These masks belong to no image and were not used", "skipped files", unused)
    return files


def _read_all(
    paths: list[Path], image: Image, as_classes: bool, notes: Notes
) -> tuple[np.ndarray, Legend]:
    """Over a study, one name or colour is one label, whichever number each file gave it."""
    files = _files_for(paths, image, notes)
    if len(files) == 1:
        return _read_one(files[0], image.members[0].image, as_classes, notes)
    canvas, parts, legend = np.zeros(image.shape, np.int32), [], Legend()
    for file, member in zip(files, image.members, strict=True):
        canvas[member.frame], own = _read_one(file, member.image, as_classes, notes)
        parts.append((canvas[member.frame], own))
    if any(own for _, own in parts):
        numbers: dict[object, int] = {0: 0}
        for part, own in parts:
            present, new = _present(part), [0]
            for label in present[1:].tolist():
                name, color = own.get(label, ("", None))
                new.append(numbers.setdefault(name or color or label, len(numbers)))
                legend.setdefault(new[-1], (name, color))
            _renumbered(part, present, np.array(new))
    return canvas, legend


def _present(labels: np.ndarray) -> np.ndarray:
    """Ascending, with 0."""
    bands = (np.unique(labels[top : top + _ROWS]) for top in range(0, len(labels), _ROWS))
    return np.unique(np.concatenate([[0], *bands]))


def _renumbered(labels: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """In place."""
    for top in range(0, len(labels), _ROWS):
        labels[top : top + _ROWS] = new[np.searchsorted(old, labels[top : top + _ROWS])]
    return labels


def read_layers(path: Path, image: Image) -> list[Layer] | None:
    """None unless it is a vector file."""
    if path.suffix.lower() not in (*_GEOJSON, *_GIS) or path.is_dir():
        return None
    if not path.stat().st_size or not path.is_file():
        raise Refusal("the file is empty")
    return read_geojson(path, image) if path.suffix.lower() in _GEOJSON else read_gis(path)


def _read_one(
    path: Path, image: Image, as_classes: bool, notes: Notes
) -> tuple[np.ndarray, Legend]:
    with errors_naming(path):
        if (layers := read_layers(path, image)) is not None:
            return draw_layers(layers, image, as_classes, notes)
        series = label_rasters.choose(open_file(path, palette_indices=True), image)
        window, onto_grid = label_rasters.placing(series, image, notes)
        labels, colors = label_rasters.read_labels(series, window)
        return onto_grid(labels), colors or (read_legend(series.files, notes) if as_classes else {})
