"""A ground truth in the numbers of the user's classes."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sph_app.engine.classification.accuracy import Accuracy, against_truth
from sph_app.engine.classification.examples import MOST_CLASSES
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.objects.objects import Objects
from sph_app.engine.objects.segmentation import Segmentation
from sph_app.engine.objects.types import drawn_types
from sph_app.image import Image
from sph_app.io.project.work import PixelClass
from sph_app.io.reading.objects.type_lists import read_examples
from sph_app.model.explore.cells import Marked


def read_truth(
    path: Path, image: Image, classes: Sequence[PixelClass], cells: Segmentation | None = None
) -> tuple[np.ndarray, list[str]]:
    """The map, and the names of its numbers from 1: the classes, then those that only it has."""
    found = read_examples([path], image, cells, MOST_CLASSES)
    names = [each.name for each in classes]
    theirs = [name for name, _ in found.classes]
    numbers = _matches(theirs, names)
    for at, name in enumerate(theirs):
        if not numbers[at]:
            names.append(name)
            numbers[at] = len(names)
    return np.array([0, *numbers], np.uint16)[found.values], names


def types_against(objects: Objects, marked: Marked, truth: np.ndarray) -> Accuracy:
    """Every analysed cell counts once, unless it is an example or the truth has no type for it."""
    true, drawn = (
        drawn_types(objects.segmentation, PixelMap.of(objects.tree.grains, each))
        for each in (truth, marked.drawn)
    )
    rows = (each[None, objects.ids] for each in (marked.types(objects).numbers, true, drawn))
    return replace(against_truth(next(rows), next(rows), next(rows)), unit="cell")


def _matches(theirs: list[str], ours: list[str]) -> list[int]:
    """By name; or else by the number that ends it, which is a bare label image's value.

    A name without a number stands for its place in the list.
    """
    known = {name.strip().casefold(): at for at, name in reversed(list(enumerate(ours, 1)))}
    if any(by_name := [known.get(name.strip().casefold(), 0) for name in theirs]):
        return by_name
    places = {value: at for at, value in enumerate(_values(ours), 1)}
    return [places.get(value, 0) for value in _values(theirs)]


def _values(names: list[str]) -> list[int]:
    """The numbers that end the names, if all have one and none repeats; else their places."""
    ends = [int(end[1]) for name in names if (end := re.search(r" (\d{1,10})$", name))]
    return ends if len(set(ends)) == len(names) else list(range(1, len(names) + 1))
