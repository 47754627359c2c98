"""Drawing a check from a map, and what a check says of the map as it is now.

Its classes, their names, the region or the pixel size may have changed since the points were drawn.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sph_app.engine.classification.accuracy import Accuracy
from sph_app.engine.classification.check import (
    UNSURE,
    Check,
    assess,
    draw_check,
    full_pixels,
    has_ground,
    shares_within,
    strata_of,
)
from sph_app.engine.errors import AnalysisError
from sph_app.engine.progress import Progress
from sph_app.image import Image, distinct_names, few
from sph_app.io.areas import pixel_areas
from sph_app.io.errors import Refusal
from sph_app.io.export.label_map import UNCLASSIFIED
from sph_app.io.project.work import PixelClass
from sph_app.io.reading.annotations.layers import Meaning, is_no_value
from sph_app.model.explore.cells import Marked
from sph_app.model.explore.state import analysed_pixels
from sph_app.model.measure.pairing import name_key, pair

_FEW_POINTS = 10
_SAME_AREA = 0.01  # another binning or a few mended pixels differ by less
_MOST_MISSED = 12  # a part that was due so many points hardly ever gets none
_SAME_CLASS = 0.8  # of the points of a stratum and of a class, which must be in both


@dataclass(frozen=True)
class Verdict:
    accuracy: Accuracy
    names: list[str]  # of its numbers from 1: the classes, then those that only the truth has
    notes: list[str] = field(default_factory=list)  # how classes were paired; what was left out
    check: Check | None = None  # that it rests on, with the map's names


class Sampled:
    def __init__(
        self, image: Image, classes: Sequence[PixelClass], marked: Marked, progress: Progress
    ) -> None:
        self._image, self._classes, self._marked, self._progress = image, classes, marked, progress
        self._areas, names = pixel_areas(image), [each.name for each in classes]
        self._strata = [distinct_names([*names, UNCLASSIFIED[0]])[-1], *names]

    def draw(self, count: int | None, seed: int) -> Check:
        given = self._marked.whole, self._strata, self._areas, count, seed
        return draw_check(self._image, *given, self._progress)

    def to_export(self, check: Check | None, count: int | None, seed: int) -> Check:
        """New points, unless there are some and no count is asked for."""
        if count is not None or not check:
            return self.draw(count, seed)
        return replace(check, area=self._area if check.pixels == self._pixels else None)

    def verdict(self, check: Check, is_own: bool = True) -> Verdict:
        """Raises a Refusal if the check cannot speak for this map."""
        places, notes = np.array(check.places), list[str]()
        mapped = self._marked.whole.at(places)
        inside = analysed_pixels(self._marked.whole.grains).at(places)
        check = self._renamed(self._named(check, mapped), mapped, inside, notes)
        check = self._paired(check, mapped, notes, is_own)
        check = check if check.shares else self._weighed_again(check, mapped, notes)
        self._require_sampled(check, inside)
        names = list(dict.fromkeys([*self._strata[1:], *filter(None, check.answers)]))
        true = np.array([names.index(each) + 1 if each else 0 for each in check.answers])
        try:
            found = replace(assess(check, true, mapped, inside), area=self._area)
        except AnalysisError as cause:
            raise Refusal(str(cause)) from None
        notes += self._left_out(check, inside) + self._changes(check, mapped, inside, true > 0)
        if rare := [names[n - 1] for n in found.numbers[found.confusion.sum(axis=1) < _FEW_POINTS]]:
            notes.append(
                f"Under {_FEW_POINTS} points were judged to be {few(rare, 9)}. Margins from so few "
                "cannot be trusted, since the sample may have missed more of the class."
            )
        if found.overall_margin < 1e-9:
            notes.append("A margin of 0 only means that the points so far agree. Judge more.")
        return Verdict(found, names, notes, check)

    @cached_property
    def _sizes(self) -> tuple[np.ndarray, np.ndarray]:
        given = self._marked.whole, len(self._strata), self._areas
        return strata_of(self._image, *given, self._progress)

    @property
    def _pixels(self) -> int:
        return full_pixels(self._image, self._sizes[0])

    @property
    def _area(self) -> float | None:
        return float(self._sizes[1].sum()) if has_ground(self._areas) else None

    def _named(self, check: Check, mapped: np.ndarray) -> Check:
        """Strata that have lost their names are called what they are mapped as."""
        if all(check.names):
            return check
        strata = np.array(check.strata)
        leading = (np.bincount(mapped[strata == at]).argmax() for at in range(len(check.names)))
        return replace(check, names=tuple(distinct_names([self._strata[n] for n in leading])))

    def _renamed(
        self, check: Check, mapped: np.ndarray, inside: np.ndarray, notes: list[str]
    ) -> Check:
        """A stratum whose name is gone, and a class with a new name on the same points."""
        old, new, found = {*map(name_key, check.names)}, {*map(name_key, self._strata)}, []
        for at, name in enumerate(check.names):
            own = inside & (np.array(check.strata) == at)
            number = np.bincount(mapped[own], minlength=1).argmax()
            now, other = self._strata[number], inside & (mapped == number)
            is_same = (own & other).sum() >= _SAME_CLASS * max(own.sum(), other.sum(), 1)
            if number and is_same and name_key(name) not in new and name_key(now) not in old:
                spelt = {each for each in check.answers if name_key(each or "") == name_key(name)}
                for each in {name, *filter(None, spelt)}:
                    check = check.renamed([each], now)
                found.append(f"{name} is {now}")
        if found:
            notes.append(f"Taken as renamed, since they hold the same points: {', '.join(found)}.")
        return check

    def _paired(self, check: Check, mapped: np.ndarray, notes: list[str], is_own: bool) -> Check:
        known, given = (
            {*map(name_key, self._strata[1:])},
            dict.fromkeys(filter(None, check.answers)),
        )
        ours = {each: UNSURE for each in given if is_no_value(each) and name_key(each) not in known}
        if not (theirs := [each for each in given if each not in ours]):
            raise Refusal("none of its points has a class yet")
        codes = [int(each) if re.fullmatch(r"\d{1,9}", each) else None for each in theirs]
        legend = [Meaning(name, None, code) for name, code in zip(theirs, codes, strict=True)]
        overlap = np.zeros((len(theirs) + 1, len(self._strata)), int)
        rows = [theirs.index(each) + 1 if each in theirs else 0 for each in check.answers]
        np.add.at(overlap, (np.array(rows), mapped), 1)
        numbers, names, pairing = pair(legend, self._classes, lambda: overlap[1:, 1:])
        ours |= {name: names[number - 1] for name, number in zip(theirs, numbers, strict=True)}
        notes += [] if is_own and {*theirs} <= {*self._strata[1:]} else pairing
        return replace(check, answers=tuple(each and ours[each] for each in check.answers))

    def _weighed_again(self, check: Check, mapped: np.ndarray, notes: list[str]) -> Check:
        ground, strata = self._sizes[1], list(map(name_key, self._strata))
        is_other = check.pixels not in (None, self._pixels) or self._moved(check, mapped).any()
        if is_other or np.count_nonzero(ground) != len(check.names):
            raise Refusal(
                "it has lost the numbers of its column “stratum_share”, and its strata are not "
                "this map's; put them back, or draw new points"
            )
        notes.append("It has lost the numbers of “stratum_share”; the weights are today's map's.")
        shares = [ground[strata.index(name_key(name))] / ground.sum() for name in check.names]
        return replace(check, shares=tuple(map(float, shares)), area=self._area)

    def _require_sampled(self, check: Check, inside: np.ndarray) -> None:
        """The analysed area must be as large a part of the sampled one as its points make it.

        Another pixel size changes only the ground, and another grid only the pixels.
        """
        sizes = (self._pixels, check.pixels), (self._area, check.area)
        share, variance = (float(each.sum()) for each in shares_within(check, inside))
        errors = [now / then - share for now, then in sizes if now and then] or [0.0]
        slack, unhit = 3 * variance**0.5 + _SAME_AREA, _MOST_MISSED / len(inside)
        if not share or not any(-slack - unhit <= each <= slack for each in errors):
            raise Refusal(
                "its points are no even sample of the area that is analysed now; go back to the "
                "region that they are from, or draw new points"
            )

    def _left_out(self, check: Check, inside: np.ndarray) -> list[str]:
        answers = [each for each, counts in zip(check.answers, inside, strict=True) if counts]
        counts = {
            "had no answer, and did not count.": answers.count(None),
            "could not be told, and did not count.": answers.count(UNSURE),
            "lie outside what is analysed now. The figures are for that area, and hold if all of "
            "it was analysed when the points were drawn.": len(inside) - len(answers),
        }
        return [f"{n:,} of the {len(inside):,} points {text}" for text, n in counts.items() if n]

    def _changes(
        self, check: Check, mapped: np.ndarray, inside: np.ndarray, is_told: np.ndarray
    ) -> list[str]:
        notes, is_drawn = [], self._marked.drawn.at(np.array(check.places)) > 0
        if changed := np.count_nonzero(self._moved(check, mapped) & inside):
            notes.append(
                f"The map has changed at {changed:,} of the points since they were drawn. Their "
                "weights have not, and the accuracy is that of the map as it is now."
            )
            if examples := np.count_nonzero(is_drawn & is_told & inside):
                notes.append(
                    f"{examples:,} points are examples. If they became so because the map was "
                    "wrong there, the accuracy is too high; draw new points."
                )
        return notes

    def _moved(self, check: Check, mapped: np.ndarray) -> np.ndarray:
        """The points that are no longer mapped as their stratum."""
        now, then = (np.array(list(map(name_key, each))) for each in (self._strata, check.names))
        return now[mapped] != then[list(check.strata)]
