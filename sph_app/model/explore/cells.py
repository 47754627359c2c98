"""The type of each cell, as the classes give it: the one answer for lists, plots and tables."""

from dataclasses import dataclass

import numpy as np

from sph_app.engine.classification.models import CERTAIN
from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.objects.objects import Objects
from sph_app.engine.objects.types import Types, drawn_types
from sph_app.model.explore.class_maps import leading_classes, point_means


@dataclass(frozen=True, eq=False)
class Marked:
    """The classes of an image, on a hierarchy's grains."""

    drawn: PixelMap
    whole: PixelMap  # with what was inferred
    confidence: PixelMap | None  # if anything was

    def types(self, objects: Objects) -> Types:
        """An example has its own type, and any other cell the class of most of its pixels."""
        drawn = drawn_types(objects.segmentation, self.drawn)
        if self.confidence is None:
            return Types.of_examples(drawn)
        numbers = np.where(drawn > 0, drawn, leading_classes(objects.map, len(drawn), self.whole))
        trust = np.rint(point_means(objects.map, len(drawn), self.confidence))
        return Types(numbers.astype(np.uint16), np.where(drawn, CERTAIN, trust).astype(np.uint8))


def type_counts(objects: Objects, numbers: np.ndarray, classes: int) -> np.ndarray:
    """(images, classes + 1): the analysed cells of each type, with those of none first."""
    images, ids = len(objects.tree.frames), objects.ids
    pairs = objects.segmentation.images[ids].astype(np.int64) * (classes + 1) + numbers[ids]
    return np.bincount(pairs, minlength=images * (classes + 1)).reshape(images, -1)


def most_doubtful(objects: Objects, marked: Marked, rank: int) -> PixelMap:
    """The pixels of the cell with the least confidence, or for a higher rank of a later one."""
    confidence = marked.types(objects).confidence
    if not len(ids := objects.ids[confidence[objects.ids] < CERTAIN]):
        raise AnalysisError("no cell is in doubt")
    chosen = ids[np.argsort(confidence[ids], kind="stable")[rank % len(ids)]]
    return objects.paint(np.arange(len(confidence)) == chosen)
