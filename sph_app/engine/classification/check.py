"""A stratified random sample of a map, and what its judged points say of the whole.

The estimators are those of Olofsson et al. (2014), in the form of Stehman (2014), which still
holds once the map is no longer the one that gave the strata.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral

import numpy as np

from sph_app.engine.classification.accuracy import Accuracy
from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.pixel_map import Raster
from sph_app.engine.measuring import labelled_bands
from sph_app.engine.progress import Progress
from sph_app.image import Image, Window, few, within
from sph_app.image.areas import PixelAreas

MOST_POINTS = 100_000
UNSURE = ""  # as an answer: the judge could not tell
_NORMAL_95 = 1.96


@dataclass(frozen=True)
class Check:
    """The strata are the map's classes when the points were drawn, and never change."""

    names: tuple[str, ...]  # of the strata
    shares: tuple[float, ...]  # of the area, for each
    area: float | None  # of all, in square metres
    places: tuple[int, ...]  # in random order, so that any first few are a sample too
    strata: tuple[int, ...]  # for each point, as are the answers
    answers: tuple[str | None, ...]  # the name of the true class; None until it is judged
    pixels: int | None = None  # of all, at full resolution, which no pixel size changes

    @property
    def judged(self) -> int:
        return len(self.answers) - self.answers.count(None)

    def answers_beyond(self, other: "Check") -> int:
        """How many of its answers the other lacks."""
        theirs = set(zip(other.places, other.answers, strict=True))
        own = zip(self.places, self.answers, strict=True)
        return sum(each[1] is not None and each not in theirs for each in own)

    def answered(self, point: int, answer: str | None) -> "Check":
        return replace(self, answers=(*self.answers[:point], answer, *self.answers[point + 1 :]))

    def renamed(self, old: Sequence[str], new: str) -> "Check":
        """A single class takes its stratum's name along."""
        answers = tuple(new if each in old else each for each in self.answers)
        is_free = len(old) == 1 and new not in self.names
        names = tuple(new if is_free and each in old else each for each in self.names)
        return replace(self, names=names, answers=answers)


def usual_count(classes: int) -> int:
    return int(np.clip(40 * classes, 200, max(600, 10 * classes)))


def strata_of(
    image: Image, class_map: Raster, count: int, areas: Sequence[PixelAreas], progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """The pixels of each number from 0, and their ground; pixels again if that is not known."""
    sizes, ground = np.zeros(count, np.int64), np.zeros(count)
    for numbers, weights, _ in _weighed(image, class_map, count, areas, progress):
        sizes += np.bincount(numbers, minlength=count)
        ground += np.bincount(numbers, weights, count)
    return sizes, ground


def draw_check(
    image: Image,
    class_map: Raster,
    names: Sequence[str],
    areas: Sequence[PixelAreas],
    count: int | None,
    seed: int,
    progress: Progress,
) -> Check:
    """``names`` are those of the numbers from 0. A pixel's chance follows its ground."""
    progress = progress.part(0, 1, "Drawing the points")
    sizes, ground = strata_of(image, class_map, len(names), areas, progress.part(0, 0.4))
    # A map that was corrected at the points of one check needs other points for the next.
    present, random = np.flatnonzero(sizes), np.random.default_rng([seed, *sizes.tolist()])
    count = usual_count(len(present)) if count is None else count
    if not isinstance(count, Integral) or not 2 * len(present) <= count <= MOST_POINTS:
        limits = f"from {2 * len(present)} to {MOST_POINTS:,} points"
        raise AnalysisError(f"a check of {len(present)} classes takes {limits}, not {count}")
    wanted = _allocation(sizes, ground, count)
    # Those of the lowest keys are taken, and no key above these limits can be among them.
    limits = np.where(3 * wanted + 50 < sizes, (3 * wanted + 50) / ground.clip(1e-300), np.inf)
    found = []
    for numbers, weights, places in _weighed(
        image, class_map, len(names), areas, progress.part(0.4, 1)
    ):
        keys = random.random(len(numbers)) / weights
        kept = np.flatnonzero(keys < limits[numbers])
        found.append((keys[kept], numbers[kept], places(kept)))
    keys, numbers, at = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(keys, kind="stable")
    chosen = random.permutation(
        np.concatenate([order[numbers[order] == n][: wanted[n]] for n in present])
    )
    return Check(
        tuple(names[number] for number in present),
        tuple((ground[present] / ground.sum()).tolist()),
        float(ground.sum()) if has_ground(areas) else None,
        tuple(at[chosen].tolist()),
        tuple(np.searchsorted(present, numbers[chosen]).tolist()),
        (None,) * len(chosen),
        full_pixels(image, sizes),
    )


def full_pixels(image: Image, sizes: np.ndarray) -> int:
    return int(sizes.sum() * np.prod(image.geometry.step))


def has_ground(areas: Sequence[PixelAreas]) -> bool:
    return bool(np.isfinite([each.mean for each in areas]).all())


def _weighed(
    image: Image, class_map: Raster, count: int, areas: Sequence[PixelAreas], progress: Progress
) -> Iterator[tuple[np.ndarray, np.ndarray, Callable[[np.ndarray], np.ndarray]]]:
    """Band by band, the pixels with data: their numbers, their ground, and where some lie."""
    is_known, frames = has_ground(areas), image.frames
    for member, band, numbers, inside in labelled_bands(image, class_map, 0, count, progress):

        def places(
            chosen: np.ndarray, band: Window = band, inside: np.ndarray = inside
        ) -> np.ndarray:
            y, x = np.divmod(np.flatnonzero(inside)[chosen], inside.shape[1])
            return (y + band[0].start) * image.shape[1] + x + band[1].start

        own = numbers[inside]
        weights = (
            areas[member].over(within(band, frames[member]))[inside]
            if is_known
            else np.ones(len(own))
        )
        yield own, weights, places


def _allocation(sizes: np.ndarray, ground: np.ndarray, count: int) -> np.ndarray:
    """By area, but a rare class gets half of what an even share would give it."""
    wanted = np.minimum(sizes, max(count // (2 * int(np.count_nonzero(sizes))), 2))
    for _ in range(min(count, sizes.sum()) - wanted.sum()):
        wanted[np.argmax(np.where(wanted < sizes, ground / (wanted + 0.5), -1))] += 1
    return wanted


@dataclass(frozen=True, eq=False, kw_only=True)
class Checked(Accuracy):
    """``confusion`` counts the points. Margins are half of a 95% interval."""

    matrix: np.ndarray = field(repr=False)  # like it, but each entry is a share of the area
    overall_margin: float
    recall_margins: np.ndarray
    precision_margins: np.ndarray
    share_margins: np.ndarray
    area: float | None

    @property
    def weighted(self) -> np.ndarray:
        return self.matrix

    @property
    def shares(self) -> np.ndarray:
        """Of the area that truly is of each class."""
        return self.matrix.sum(axis=1)


def shares_within(check: Check, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of all that was sampled, the share of each stratum that lies in a part; and its variance."""
    sizes, weights = np.bincount(check.strata, minlength=len(check.names)), np.array(check.shares)
    kept = np.bincount(check.strata, inside, len(sizes)) / sizes.clip(1)
    return weights * kept, weights**2 * kept * (1 - kept) / (sizes - 1).clip(1)


def assess(
    check: Check, true: np.ndarray, mapped: np.ndarray, inside: np.ndarray | None = None
) -> Checked:
    """For each point, the number of its true class, or 0 to leave it out; and the map's.

    For a part of what was sampled, ``inside`` says which points lie in it. The strata's weights
    are then estimates too, which widens the margins.
    """
    inside = np.ones(len(true), bool) if inside is None else inside
    (weights, doubts), counts = shares_within(check, inside), inside & (true > 0)
    weights, doubts = weights / weights.sum(), doubts / weights.sum() ** 2
    strata, true, mapped = np.array(check.strata, int)[counts], true[counts], mapped[counts]
    sizes = np.bincount(strata, minlength=len(weights))
    if lacking := [check.names[at] for at in np.flatnonzero((sizes == 0) & (weights > 0))]:
        raise AnalysisError(f"no point is judged yet in what was mapped as {few(lacking)}")
    sizes = sizes.clip(1)
    numbers = np.setdiff1d(np.union1d(true, mapped), [0])
    of_point = (weights / sizes)[strata]

    def margin(part: np.ndarray, of: np.ndarray) -> float:
        """Of the ratio of two shares, by the variance of its residuals within the strata."""
        if not (total := of_point @ of):
            return np.nan
        residuals = part - (ratio := of_point @ part / total) * of
        means = np.bincount(strata, residuals, len(sizes)) / sizes
        squares = np.bincount(strata, (residuals - means[strata]) ** 2, len(sizes))
        variances = squares / (sizes - 1).clip(1)
        variances[sizes == 1] = 0.25  # one point cannot tell, so the most that it can be
        error = np.sqrt(weights**2 @ (variances / sizes) + doubts @ means**2) / total
        return float(min(_NORMAL_95 * error, max(ratio, 1 - ratio)))  # that spans all of 0 to 1

    cells = np.searchsorted(numbers, true), np.where(mapped, np.searchsorted(numbers, mapped), -1)
    confusion = np.zeros((len(numbers), len(numbers) + 1), np.int64)
    matrix, every, is_right = np.zeros(confusion.shape), np.ones(len(true)), true == mapped
    np.add.at(confusion, cells, 1)
    np.add.at(matrix, cells, of_point)
    return Checked(
        numbers,
        confusion,
        unit="point",
        matrix=matrix,
        overall_margin=margin(is_right, every),
        recall_margins=np.array([margin(is_right & (true == n), true == n) for n in numbers]),
        precision_margins=np.array([margin(is_right & (true == n), mapped == n) for n in numbers]),
        share_margins=np.array([margin(true == n, every) for n in numbers]),
        area=check.area,
    )
