"""How right a map is: against a ground truth, by a check, or as its examples suggest."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from sph_app.engine.classification.accuracy import Accuracy, against_truth
from sph_app.engine.classification.check import (
    UNSURE,
    Check,
    assess,
    draw_check,
    has_ground,
    strata_of,
)
from sph_app.engine.classification.examples import MOST_CLASSES
from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.objects.objects import Objects
from sph_app.engine.objects.types import drawn_types
from sph_app.engine.progress import Progress
from sph_app.image import Image, Notes, distinct_names, few
from sph_app.io.areas import pixel_areas
from sph_app.io.errors import file_error
from sph_app.io.export.label_map import UNCLASSIFIED
from sph_app.io.project.work import PixelClass
from sph_app.io.reading.annotations.layers import Meaning
from sph_app.io.reading.check_points import read_check
from sph_app.io.reading.objects.type_lists import read_examples
from sph_app.model.explore.cells import Marked
from sph_app.model.explore.state import analysed_pixels
from sph_app.model.measure.pairing import name_key, pair

_FEW_POINTS = 10


@dataclass(frozen=True)
class Verdict:
    accuracy: Accuracy
    names: list[str]  # of its numbers from 1: the classes, then those that only the truth has
    notes: list[str] = field(default_factory=list)  # how classes were paired; what was left out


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

    @property
    def _strata(self) -> list[str]:
        return [distinct_names([*self.names, UNCLASSIFIED[0]])[-1], *self.names]

    def require_pixels(self, what: str) -> None:
        if self.is_typed:
            raise AnalysisError(f"{what} is for a map of pixels, and this one has types of cells")

    def draw_check(self, count: int | None, seed: int, progress: Progress) -> Check:
        self.require_pixels("a check")
        given = self.marked.whole, self._strata, pixel_areas(self.image), count, seed
        return draw_check(self.image, *given, progress)

    def verdict(
        self,
        truth: Path | None,
        column: str | None,
        check: Check | None,
        estimate: Callable[[Progress], Accuracy] | None,
        progress: Progress,
    ) -> Verdict | None:
        """By the best that there is. None for classes that were only drawn, and never checked."""
        if truth:
            return self._by_file(truth, column, progress)
        if check and check.is_usable and not self.is_typed:
            return self._by_check(check)
        return Verdict(estimate(progress), self.names) if estimate else None

    def _by_check(self, check: Check) -> Verdict:
        """Its answers are names of classes; one that the map lacks is a class all the same."""
        names = list(dict.fromkeys([*self.names, *filter(None, check.answers)]))
        true = np.array([names.index(each) + 1 if each else 0 for each in check.answers])
        mapped, notes = self.marked.whole.at(np.array(check.places)), []
        if left := check.answers.count(None):
            notes.append(f"{left:,} of the {len(true):,} points are not judged, and do not count.")
        if unsure := check.answers.count(UNSURE):
            notes.append(
                f"{unsure:,} of the {len(true):,} points could not be told, and do not count."
            )
        if changed := self._changed(check):
            notes.append(
                f"The map has changed at {changed:,} of the points since they were drawn. Their "
                "weights have not, and the accuracy is that of the map as it is now."
            )
            if examples := np.count_nonzero(self.marked.drawn.at(np.array(check.places))[true > 0]):
                notes.append(
                    f"{examples:,} points are examples. If they became so because the map was "
                    "wrong there, the accuracy is too high; draw new points."
                )
        found = assess(check, true, mapped)
        if rare := [names[n - 1] for n in found.numbers[found.confusion.sum(axis=1) < _FEW_POINTS]]:
            notes.append(
                f"Under {_FEW_POINTS} points are truly {few(rare, 9)}. Margins from so few are too "
                "narrow, since the sample may have missed more of the class."
            )
        return Verdict(found, names, notes)

    def _by_file(self, path: Path, column: str | None, progress: Progress) -> Verdict:
        """Check points, or any other truth."""
        if not self.is_typed and (check := read_check(path, self.image, column, notes := Notes())):
            return self._by_points(path, check, notes, progress)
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
        numbers, names, pairing = pair(path, found.legend, self.classes, overlap)
        truth, said = truth.apply(np.array([0, *numbers], np.uint16).take), found.notes + pairing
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

    def _by_points(self, path: Path, check: Check, notes: Notes, progress: Progress) -> Verdict:
        if not (given := list(dict.fromkeys(filter(None, check.answers)))):
            raise file_error(path, "none of its points has a class yet; fill in the column “class”")
        codes = [int(each) if re.fullmatch(r"\d{1,9}", each) else None for each in given]
        legend = [Meaning(name, None, code) for name, code in zip(given, codes, strict=True)]
        overlap = np.zeros((len(given) + 1, len(self.classes) + 1), int)
        rows = [given.index(each) + 1 if each else 0 for each in check.answers]
        np.add.at(overlap, (np.array(rows), self.marked.whole.at(np.array(check.places))), 1)
        numbers, names, pairing = pair(path, legend, self.classes, lambda: overlap[1:, 1:])
        ours = {name: names[number - 1] for name, number in zip(given, numbers, strict=True)}
        check = replace(check, answers=tuple(each and ours[each] for each in check.answers))
        if not check.shares:
            check = self._weighed_again(path, check, progress)
            notes.doubt("It has lost its column “stratum_share”; the weights are today's map's.")
        found = self._by_check(check)
        return replace(found, notes=[*notes.tell([]), *pairing, *found.notes])

    def _weighed_again(self, path: Path, check: Check, progress: Progress) -> Check:
        areas, strata = pixel_areas(self.image), list(map(name_key, self._strata))
        ground = strata_of(self.image, self.marked.whole, len(strata), areas, progress)[1]
        if self._changed(check) or np.count_nonzero(ground) != len(check.names):
            cause = "it has lost its column “stratum_share”, and its strata are not this map's"
            raise file_error(path, f"{cause}; put the column back, or draw new points")
        shares = [ground[strata.index(name_key(name))] / ground.sum() for name in check.names]
        return replace(
            check, shares=tuple(shares), area=ground.sum() if has_ground(areas) else None
        )

    def _changed(self, check: Check) -> int:
        now = np.array(list(map(name_key, self._strata)))[
            self.marked.whole.at(np.array(check.places))
        ]
        return int((now != np.array(list(map(name_key, check.names)))[list(check.strata)]).sum())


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
