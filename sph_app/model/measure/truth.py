"""A ground truth in the numbers of the user's classes."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sph_app.engine.classification.examples import MOST_CLASSES
from sph_app.image import Image
from sph_app.io.project.work import PixelClass
from sph_app.io.reading.masks import read_classes


def read_truth(
    path: Path, image: Image, classes: Sequence[PixelClass]
) -> tuple[np.ndarray, list[str]]:
    """The map, and the names of its numbers from 1: the classes, then those that only it has."""
    found, names = read_classes(path, image, MOST_CLASSES), [each.name for each in classes]
    theirs = [name for name, _ in found.classes]
    numbers = _matches(theirs, names)
    for at, name in enumerate(theirs):
        if not numbers[at]:
            names.append(name)
            numbers[at] = len(names)
    return np.array([0, *numbers], np.uint16)[found.values], names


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
