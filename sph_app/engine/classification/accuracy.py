"""How right a class map is."""

from dataclasses import dataclass

import numpy as np

from sph_app.engine.classification.examples import MOST_CLASSES, Examples
from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.pixel_map import Raster
from sph_app.engine.kernels.parallel import loop_chunks
from sph_app.engine.progress import Progress

_BAND_PIXELS = 2_000_000


@dataclass(frozen=True, eq=False)
class Accuracy:
    """Shares are from 0 to 1, and NaN where there is nothing to count."""

    numbers: np.ndarray  # of the classes
    confusion: np.ndarray  # pixels; a row for each true class, a column for each mapped one,
    # and a last column for those left unclassified, which count as wrong
    is_estimate: bool = False  # from held-out strokes, and not from a truth
    untested: tuple[int, ...] = ()  # classes of a single stroke, which cannot be held out
    unit: str = "pixel"  # what is counted; or "cell", or "point"

    @property
    def pixels(self) -> int:
        return int(self.confusion.sum())

    @property
    def weighted(self) -> np.ndarray:
        """The confusion by area."""
        return self.confusion

    @property
    def overall(self) -> float:
        return float(_share(np.trace(self.weighted), self.weighted.sum()))

    @property
    def recall(self) -> np.ndarray:
        """Of each class's true pixels, those found: the producer's accuracy."""
        return _share(np.diag(self.weighted), self.weighted.sum(axis=1))

    @property
    def precision(self) -> np.ndarray:
        """Of the pixels mapped as each class, those that are right: the user's accuracy."""
        return _share(np.diag(self.weighted), self.weighted.sum(axis=0)[:-1])

    @property
    def kappa(self) -> float:
        """Cohen's: the agreement beyond chance."""
        shares = self.weighted / (self.weighted.sum() or 1)
        chance = shares.sum(axis=1) @ shares.sum(axis=0)[:-1]
        return float(_share(self.overall - chance, 1 - chance))


def against_truth(
    class_map: Raster, truth: Raster, examples: Raster, progress: Progress | None = None
) -> Accuracy:
    """On the pixels where ``truth`` is not 0 and ``examples`` is. All number classes alike."""
    if tuple(truth.shape) != tuple(class_map.shape):
        raise AnalysisError(f"the truth has shape {truth.shape} and the map {class_map.shape}")
    (height, width), found = class_map.shape, dict[tuple[int, int], int]()
    for top, bottom in loop_chunks(height, _BAND_PIXELS // width + 1, progress or Progress()):
        true, mapped, drawn = (each[top:bottom, :] for each in (truth, class_map, examples))
        scored = (true > 0) & (drawn == 0)
        keys = true[scored].astype(np.int64) << 16 | mapped[scored]
        for key, count in zip(*np.unique(keys, return_counts=True), strict=True):
            pair = divmod(int(key), 1 << 16)
            found[pair] = found.get(pair, 0) + int(count)
    numbers = sorted({number for pair in found for number in pair} - {0})
    if not found:
        raise AnalysisError("the truth labels no pixel besides the examples")
    if len(numbers) > 2 * MOST_CLASSES:
        raise AnalysisError(
            f"the truth and the map have {len(numbers):,} classes, too many to list"
        )
    confusion = np.zeros((len(numbers), len(numbers) + 1), np.int64)
    for (row, column), pixels in found.items():
        confusion[numbers.index(row), numbers.index(column) if column else -1] = pixels
    return Accuracy(np.array(numbers), confusion)


def from_held_out(examples: Examples, predicted: np.ndarray) -> Accuracy:
    """``predicted`` is the class that each row gets when its stroke is not learnt."""
    is_tested, count = examples.stroke_counts > 1, len(examples.numbers)
    confusion = np.zeros((count, count + 1))
    np.add.at(confusion, (examples.classes, predicted), examples.pixels)
    confusion = np.rint(confusion * is_tested[:, None]).astype(np.int64)
    return Accuracy(examples.numbers, confusion, True, tuple(examples.numbers[~is_tested].tolist()))


def _share(part: np.ndarray | float, whole: np.ndarray | float) -> np.ndarray:
    return np.asarray(part) / np.where(np.asarray(whole) > 0, whole, np.nan)
