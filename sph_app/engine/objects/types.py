"""A type for each object, and how that follows from classes of pixels."""

from dataclasses import dataclass

import numpy as np

from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.objects.segmentation import Segmentation


@dataclass(frozen=True, eq=False)
class Types:
    """An entry for every object of a segmentation."""

    numbers: np.ndarray  # uint16: a class number, or 0 for no type
    confidence: np.ndarray  # uint8, as in a completed map

    @classmethod
    def of_examples(cls, numbers: np.ndarray) -> "Types":
        return cls(numbers, (numbers > 0) * np.uint8(255))


def drawn_types(segmentation: Segmentation, drawn: PixelMap) -> np.ndarray:
    """The class of most of each object's pixels, analysed or not.

    A mark that lies within an object, as a click or a point does, names all of it. One that
    reaches in from outside does not.
    """
    numbers, count = segmentation.numbers, len(segmentation)
    if not count or not drawn.any():
        return np.zeros(count, np.uint16)
    places = drawn.nonzero()
    places = places[numbers.reshape(-1)[places] >= 0]
    owners, classes = numbers.reshape(-1)[places], drawn.at(places)
    keys, pair, sizes = np.unique(
        owners.astype(np.int64) << 16 | classes, return_inverse=True, return_counts=True
    )
    objects = keys >> 16
    is_named = sizes >= (segmentation.sizes - np.bincount(owners, minlength=count))[objects]
    is_slight, reaches_out = ~is_named[pair], np.zeros(len(keys), bool)
    y, x = np.divmod(places[is_slight], numbers.shape[1])
    for down, across in ((0, 1), (1, 0), (0, -1), (-1, 0)):
        beside = np.ravel_multi_index((y + down, x + across), numbers.shape, mode="clip")
        is_same = drawn.at(beside) == classes[is_slight]
        is_beyond = numbers.reshape(-1)[beside] != owners[is_slight]
        reaches_out[pair[is_slight][is_same & is_beyond]] = True
    order = np.flatnonzero(~reaches_out)
    order = order[np.argsort(sizes[order], kind="stable")]
    order = order[np.argsort(objects[order], kind="stable")]
    order = order[np.diff(objects[order], append=count) > 0]
    types = np.zeros(count, np.uint16)
    types[objects[order]] = keys[order] & 0xFFFF
    return types
