"""Linear models and a forest, as candidates beside the kernel regressions.

Where materials mix, a class is a half-space and a linear model needs the fewest examples. Their
scores become probabilities at the sharpness that suits the held-out rows best.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sph_app.engine.classification.examples import Examples
from sph_app.engine.classification.models import Scale, Trial, View
from sph_app.engine.classification.plain_models import Forest, Linear, softmax
from sph_app.engine.progress import Progress

_FOLDS = 5
_TREES, _FOREST_ROWS, _FOREST_AXES = 32, 320, 12
_LINEAR_SHARPNESS, _FOREST_SHARPNESS = 0.5 ** np.arange(9), (3, 4.5, 6.5, 9, 13)


@dataclass(frozen=True, eq=False)
class PlainModel(View):
    estimator: Linear | Forest
    classes: int
    sharpness: float = 1.0
    weight: float = 1.0

    @property
    def cost(self) -> float:
        is_forest = isinstance(own := self.estimator, Forest)
        steps = 8 * own.depths.sum() if isinstance(own, Forest) else own.weights.size
        return float(self.axes.size * (1 + is_forest) + steps + 20 * self.classes)

    def scores(self, spectra: Sequence[np.ndarray]) -> np.ndarray:
        raw = self.estimator.scores(self.features(spectra), self.classes)
        return np.float32(self.weight) * softmax(raw, np.float32(self.sharpness))

    def weighted(self, share: float) -> "PlainModel":
        return replace(self, weight=share)


def linear_trial(
    fit: Callable[[np.ndarray, np.ndarray], Linear],
    view: View,
    spectra: Sequence[np.ndarray],
    examples: Examples,
    folds: np.ndarray,
) -> Trial:
    """Whole strokes are held out, a fifth of each class's at a time."""
    rows, classes, count = view.features(spectra), examples.classes, len(examples.numbers)
    groups, held_out = _fifths(classes, folds), np.zeros((len(rows), count), np.float32)
    for group in np.unique(groups):
        rest = groups != group
        present, own = np.unique(classes[rest], return_inverse=True)
        held_out[~rest] = -1e4  # for a class that has no other row
        if len(present) > 1:
            held_out[np.ix_(~rest, present)] = fit(rows[rest], own).scores(
                rows[~rest], len(present)
            )
    line = fit(rows, classes)
    if len(view.scales) == 1 and count < rows.shape[1]:  # one product in place of two
        view = replace(view, axes=view.axes @ line.weights)
        line = replace(line, weights=np.eye(count, dtype=np.float32))
    model = PlainModel(*view.parts, line, count)
    return _calibrated(model, held_out, classes, _LINEAR_SHARPNESS)


def forest_trial(
    scales: tuple[Scale, ...],
    basis: np.ndarray,
    spectra: Sequence[np.ndarray],
    examples: Examples,
    folds: np.ndarray,
    progress: Progress,
) -> Trial:
    """Each tree draws whole strokes, and the others are held out from it."""
    axes = np.repeat(basis[None, :, :_FOREST_AXES], len(scales), axis=0)
    view = View(scales, np.zeros(axes.shape[:2], np.float32), axes)
    rows, classes, count = view.features(spectra), examples.classes, len(examples.numbers)
    random, most = np.random.default_rng(0), max(_FOREST_ROWS, 4 * count)
    drawn = random.multinomial(size := folds.max() + 1, np.full(size, 1 / size), _TREES)[:, folds]
    drawn[~drawn[:, :most].any(axis=1)] = 1
    tried = rows.shape[1] ** -0.5
    forest = Forest.fit(rows[:most], classes[:most], drawn[:, :most], tried, progress)[0]
    votes = np.eye(count, dtype=np.float32)[forest.answers(rows)] * (drawn.T == 0)[..., None]
    held_out = votes.sum(axis=1) / votes.sum(axis=(1, 2)).clip(1)[:, None]
    return _calibrated(PlainModel(*view.parts, forest, count), held_out, classes, _FOREST_SHARPNESS)


def _fifths(classes: np.ndarray, folds: np.ndarray) -> np.ndarray:
    class_of = np.zeros(folds.max() + 1, int)
    class_of[folds] = classes
    return (np.argsort(np.argsort(class_of, kind="stable")) % _FOLDS)[folds]


def _calibrated(
    model: PlainModel,
    held_out: np.ndarray,
    classes: np.ndarray,
    choices: Sequence[float] | np.ndarray,
) -> Trial:
    truth = np.eye(model.classes)[classes]
    shares = [softmax(held_out, np.float32(each)) for each in choices]
    best = int(np.argmin([np.square(each - truth).sum() for each in shares]))
    return Trial(replace(model, sharpness=float(choices[best])), shares[best] - 1 / model.classes)
