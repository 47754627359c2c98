"""Giving every object a type, from a few examples of each. docs/cells.md has the method."""

import numpy as np

from sph_app.engine.classification.accuracy import Accuracy
from sph_app.engine.classification.examples import Examples
from sph_app.engine.classification.models import CERTAIN, least_confidence
from sph_app.engine.classification.plain_models import Forest, Linear, softmax
from sph_app.engine.errors import AnalysisError
from sph_app.engine.kernels.parallel import map_chunks
from sph_app.engine.objects.objects import Objects
from sph_app.engine.objects.types import Types
from sph_app.engine.progress import Progress

_TREES, _TRIED = 100, 0.4
_MOST_EXAMPLES = 1500  # an even sample of more
_FLOOR = np.float32(0.02)  # so that no model has a veto
_COMMONNESS = 0.2  # examples are as many of a rare type as of a common one, and cells are not
_FOLDS = 5


class TooFewTypes(AnalysisError):
    """The examples are on the cells of fewer than two classes."""


def infer_types(objects: Objects, drawn: np.ndarray, progress: Progress) -> Types:
    """``drawn`` has 0 or a class number for each object. An example keeps its type."""
    rows, examples = objects.typing_features(progress.part(0, 0.5)), _examples(drawn)
    shares = _shares(rows, examples.items, examples.classes, progress.part(0.5, 1, "Typing cells"))
    numbers = np.where(drawn > 0, drawn, examples.numbers[shares.argmax(axis=1)])
    confidence = np.where(drawn > 0, CERTAIN, np.rint(CERTAIN * shares.max(axis=1)))
    return Types(numbers.astype(np.uint16), confidence.astype(np.uint8))


def sure_types(types: Types, threshold: float) -> np.ndarray:
    """With 0 where the confidence is under the threshold."""
    return types.numbers * (types.confidence >= least_confidence(threshold))


def estimate_types(objects: Objects, drawn: np.ndarray, progress: Progress) -> Accuracy:
    """On the examples, a fifth of which is held out in turn."""
    rows, examples = objects.typing_features(progress.part(0, 0.5)), _examples(drawn)
    classes, count = examples.classes, len(examples.numbers)
    is_tested, folds = np.bincount(classes) > 1, np.empty(len(classes), int)
    folds[np.argsort(classes, kind="stable")] = np.arange(len(classes)) % _FOLDS
    confusion = np.zeros((count, count + 1), np.int64)
    for fold in range(_FOLDS):
        part = progress.part(0.5 + 0.1 * fold, 0.6 + 0.1 * fold)
        if (held := (folds == fold) & is_tested[classes]).any():
            shares = _shares(rows, examples.items[~held], classes[~held], part)
            np.add.at(confusion, (classes[held], shares[examples.items[held]].argmax(axis=1)), 1)
    untested = tuple(examples.numbers[~is_tested].tolist())
    return Accuracy(examples.numbers, confusion, True, untested, "cell")


def _examples(drawn: np.ndarray) -> Examples:
    items = np.flatnonzero(drawn)
    numbers, classes = np.unique(drawn[items], return_inverse=True)
    if len(numbers) < 2:
        raise TooFewTypes("typing the cells needs example cells of at least two types")
    return Examples(numbers, items, classes, classes, np.ones(len(items))).sample(_MOST_EXAMPLES)


def _shares(
    rows: np.ndarray, examples: np.ndarray, classes: np.ndarray, progress: Progress
) -> np.ndarray:
    """A forest finds gates on single markers, and a regression sums faint signs over many.

    The second regression favours the markers that the forest found telling.
    """
    markers, count, own = rows.shape[1] // 2, int(classes.max()) + 1, rows[examples]
    drawn = np.random.default_rng(0).multinomial(len(own), np.full(len(own), 1 / len(own)), _TREES)
    forest, uses = Forest.fit(own[:, markers:], classes, drawn, _TRIED, progress.part(0, 0.5))
    telling = np.tile(1.2 * (uses / (uses.max() or 1)) ** 0.75, 2)
    lines = [Linear.logistic(own, classes, each) for each in (np.full(2 * markers, 0.7), telling)]

    def blend(start: int, stop: int) -> np.ndarray:
        first, second = (
            softmax(each.scores(rows[start:stop], count), np.float32(1)) + _FLOOR for each in lines
        )
        votes = forest.scores(rows[start:stop, markers:], count) + _FLOOR
        return np.sqrt(votes * np.sqrt(first * second)) - _FLOOR

    shares = np.concatenate(map_chunks(blend, len(rows), 8192, progress.part(0.5, 1))).clip(1e-6)
    found = np.bincount(shares.argmax(axis=1), minlength=count) + 1
    shares *= (found**_COMMONNESS).astype(np.float32)
    return shares / shares.sum(axis=1, keepdims=True)
