"""How right a map is: against a ground truth, by a check, or as its examples suggest."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from sph_app.engine.classification.accuracy import Accuracy, against_truth
from sph_app.engine.classification.check import (
    Check,
)
from sph_app.engine.classification.examples import MOST_CLASSES
from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.objects.objects import Objects
from sph_app.engine.objects.types import drawn_types
from sph_app.engine.progress import Progress
from sph_app.image import Image, Notes
from sph_app.io.errors import Refusal, errors_naming
from sph_app.io.project.work import PixelClass
from sph_app.io.reading.check_points import read_check
from sph_app.io.reading.objects.type_lists import read_examples
from sph_app.model.explore.cells import Marked
from sph_app.model.explore.state import analysed_pixels
from sph_app.model.measure.pairing import pair
from sph_app.model.measure.sampled import Sampled, Verdict


@dataclass(frozen=True)
class Mapped:
    """A map as it is delivered."""

    image: Image  # as ``Hierarchy.analysed`` gives it
    classes: Sequence[PixelClass]
    marked: Marked
    cells: Objects | None = None
    is_typed: bool = False

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.classes]

    def require_pixels(self, what: str) -> None:
        if self.is_typed:
            raise AnalysisError(f"{what} is for a map of pixels, and this one has types of cells")

    def sampled(self, progress: Progress) -> Sampled:
        self.require_pixels("a check")
        return Sampled(self.image, self.classes, self.marked, progress)

    def verdict(
        self,
        truth: Path | None,
        column: str | None,
        check: Check | None,
        estimate: Callable[[Progress], Accuracy] | None,
        progress: Progress,
    ) -> Verdict | None:
        """By the best that there is. None for classes that were only drawn, and never checked."""
        notes = []
        if truth:
            return self._by_file(truth, column, progress)
        if check and check.judged and not self.is_typed:
            try:
                return self.sampled(progress).verdict(check)
            except Refusal as cause:
                notes = [f"The project's check does not count: {cause}."]
        return Verdict(estimate(progress), self.names, notes) if estimate else None

    def _by_file(self, path: Path, column: str | None, progress: Progress) -> Verdict:
        """Check points, or any other truth."""
        notes = Notes()
        if not self.is_typed and (check := read_check(path, self.image, column, notes)):
            with errors_naming(path):
                own = self.sampled(progress).verdict(check, is_own=False)
            return replace(own, notes=notes.tell([]) + own.notes)
        cells, has_zero = (
            self.cells.segmentation if self.cells else None,
            0 in (c.code for c in self.classes),
        )
        found = read_examples(
            [path], self.image, cells, MOST_CLASSES, class_column=column, has_zero=has_zero
        )
        grains, shape = self.marked.whole.grains, (len(found.legend), len(self.classes))
        truth = PixelMap.of(grains, found.values, progress.silent())
        overlap = partial(_overlap, truth, self.marked, shape)
        with errors_naming(path):
            numbers, names, pairing = pair(found.legend, self.classes, overlap)
        truth = truth.apply(np.array([0, *numbers], np.uint16).take)
        said = [*notes.tell([]), *found.notes, *pairing]
        if self.cells and self.is_typed:
            return Verdict(_types_against(self.cells, self.marked, truth), names, said)
        inside = truth.combine(analysed_pixels(grains), np.multiply)
        if outside := truth.count() - inside.count():
            said.append(
                f"{outside:,} pixels of the truth have no data or were left out: not scored."
            )
        return Verdict(
            against_truth(self.marked.whole, inside, self.marked.drawn, progress), names, said
        )


def _types_against(objects: Objects, marked: Marked, truth: PixelMap) -> Accuracy:
    """Every analysed cell counts once, unless it is an example or the truth has no type for it."""
    true, drawn = (drawn_types(objects.segmentation, each) for each in (truth, marked.drawn))
    rows = (each[None, objects.ids] for each in (marked.types(objects).numbers, true, drawn))
    return replace(against_truth(next(rows), next(rows), next(rows)), unit="cell")


def _overlap(truth: PixelMap, marked: Marked, shape: tuple[int, int]) -> np.ndarray:
    """With the examples if the truth covers some of each class, and else with the map."""
    for ours in (marked.drawn, marked.whole):
        pairs = truth.combine(ours, lambda true, own: true.astype(np.int32) * (shape[1] + 1) + own)
        counts = pairs.counts((shape[0] + 1) * (shape[1] + 1)).reshape(shape[0] + 1, -1)[1:, 1:]
        if counts.any(axis=0).all():
            break
    return counts
