"""Kernel ridge regression on one view of the pixels, and the weighing of several views.

A *scale* is a level and a number of smoothing steps on it. A *view* is some scales in one basis.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from sph_app.engine.classification.examples import Examples
from sph_app.engine.kernels.compiled import kernel
from sph_app.engine.kernels.parallel import map_chunks, serial_blas
from sph_app.engine.kernels.probabilities import decay
from sph_app.engine.kernels.simd import LANES
from sph_app.engine.preprocessing.axes import project
from sph_app.engine.progress import Progress

Scale = tuple[int, int]
ROWS_PER_CENTRE = 4
CERTAIN = 255  # a confidence of 1, in a byte

_RIDGE = 0.03  # for independent examples; the rows of one stroke share some of their weight
_BROAD, _BROAD_RIDGE = 1.4, 0.3  # times the usual kernel's width, and the usual ridge
_LEAST_ERROR = 0.01  # errors far below this all mean "right"
_LEAST_WEIGHT = 0.1  # of the best view's; lighter ones cost time and change next to nothing
_SHARPNESS = 6.0  # of the softmax: a lead of half the score's range is a confidence of 0.95
_BATCH = 1536  # rows whose kernel values stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Model:
    """Scores = Σ coefficients · exp(−squared distance to each centre), in the view's features."""

    scales: tuple[Scale, ...]
    origins: np.ndarray  # (scales, dimensions)
    axes: np.ndarray  # (scales, dimensions, kept)
    centres: np.ndarray  # (centres, scales · kept)
    coefficients: np.ndarray  # (classes, centres), with the view's weight in them

    @property
    def level(self) -> int:
        """Its scores are the same throughout a cell of this level."""
        return min(level for level, _ in self.scales)

    @property
    def cost(self) -> float:
        """Operations for a row; an exponential takes about twenty."""
        return float(self.centres.size + self.coefficients.size + 20 * len(self.centres))

    def features(self, spectra: Sequence[np.ndarray]) -> np.ndarray:
        """From the spectra of some rows at each of its scales."""
        parts = zip(spectra, self.origins, self.axes, strict=True)
        return np.hstack([project(each - origin, axes) for each, origin, axes in parts])

    @cached_property
    def _padded(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        spare = -len(self.centres) % LANES
        centres = np.pad(self.centres, ((0, spare), (0, 0)))
        coefficients = np.pad(self.coefficients, ((0, 0), (0, spare)))
        return np.ascontiguousarray(-2 * centres.T), np.square(centres).sum(axis=1), coefficients

    def scores(self, spectra: Sequence[np.ndarray]) -> np.ndarray:
        """(rows, classes). A row's result does not depend on the other rows."""
        features, (doubled, squares, coefficients) = self.features(spectra), self._padded
        result = np.empty((len(features), len(coefficients)), np.float32)
        for start in range(0, len(features), _BATCH):
            own = features[start : start + _BATCH]
            _sum_kernels(own, project(own, doubled), squares, coefficients, result[start:])
        return result


@dataclass(frozen=True)
class Trial:
    model: Model
    held_out: np.ndarray  # (rows, classes): the scores of each row when its fold is not learnt
    weight: float = 1.0


def least_confidence(threshold: float) -> int:
    """The smallest byte of confidence that reaches a threshold from 0 to 1."""
    return int(np.ceil(threshold * CERTAIN - 1e-6))


def centre_count(classes: int, least: int) -> int:
    """Time grows with the centres, and two dozen describe a class."""
    return int(np.clip(24 * classes, least, max(384, 4 * classes)))


def try_views(
    views: Sequence[tuple[Scale, ...]],
    bases: Sequence[np.ndarray],
    spectra: Mapping[Scale, np.ndarray],
    examples: Examples,
    folds: np.ndarray,
    centres: int,
    power: float,
    progress: Progress,
) -> list[Trial]:
    """Of each view in each basis, those worth asking, in turn. ``spectra`` are the rows'.

    A view's weight is its held-out error to the power of −``power``.
    """
    targets, weights = _targets(examples)
    pairs = [(view, basis) for view in views for basis in bases]

    def fit(index: int, _: int) -> Trial:
        view, basis = pairs[index]
        own = [spectra[scale] for scale in view]
        return _fit(_blank(view, basis, own), own, targets, weights, folds, centres)

    with serial_blas():
        trials = map_chunks(fit, len(pairs), 1, progress)
    say = weights / np.sqrt(np.bincount(folds)[folds])
    errors = np.array(
        [np.average(np.square(each.held_out - targets).sum(axis=1), weights=say) for each in trials]
    )
    shares = ((errors.min() + _LEAST_ERROR) / (errors + _LEAST_ERROR)) ** power
    # Near strokes flatter the wide views, so each view's better basis comes before any second.
    by_view = errors.reshape(len(views), -1)
    order = np.lexsort((errors, (by_view > by_view.min(axis=1, keepdims=True)).ravel()))
    return [replace(trials[i], weight=shares[i]) for i in order if shares[i] >= _LEAST_WEIGHT]


def broad_trial(
    basis: np.ndarray, spectra: np.ndarray, examples: Examples, folds: np.ndarray, centres: int
) -> Trial:
    """Of the pixel alone, with a wide kernel that still has an opinion far from the examples."""
    (targets, weights), blank = _targets(examples), _blank(((0, 0),), basis, [spectra])
    blank = replace(blank, axes=blank.axes / np.float32(_BROAD))
    with serial_blas():
        return _fit(blank, [spectra], targets, weights / _BROAD_RIDGE, folds, centres)


def blend(trials: Sequence[Trial]) -> tuple[tuple[Model, ...], np.ndarray]:
    """Models whose scores add up, and the class that they give each row when it is held out."""
    total = sum(each.weight for each in trials)
    models = tuple(
        replace(t.model, coefficients=t.model.coefficients * np.float32(t.weight / total))
        for t in trials
    )
    return models, np.sum([each.weight * each.held_out for each in trials], axis=0).argmax(axis=1)


def _targets(examples: Examples) -> tuple[np.ndarray, np.ndarray]:
    """The scores that the rows should get, and how much each row counts."""
    targets = np.eye(len(examples.numbers))[examples.classes] - 1 / len(examples.numbers)
    counts = np.bincount(examples.classes)[examples.classes]
    # Halfway to equal classes: how much was drawn says little about how common a class is.
    weights = np.sqrt(counts.mean() / counts)
    return targets, weights * np.sqrt(examples.stroke_counts.sum() / len(counts)) / weights.mean()


def _blank(view: tuple[Scale, ...], basis: np.ndarray, spectra: list[np.ndarray]) -> Model:
    """Each scale counts alike, and two examples lie at a mean squared distance of 1."""
    origins = np.stack([each.mean(axis=0) for each in spectra])
    spreads = np.array([(each @ basis).var(axis=0, dtype=float).sum() for each in spectra])
    factors = np.where(spreads > 1e-20, 2 * len(view) * spreads, np.inf) ** -0.5
    axes = (factors[:, None, None] * basis).astype(np.float32)
    return Model(view, origins, axes, np.empty(0), np.empty(0))


def _fit(
    blank: Model,
    spectra: list[np.ndarray],
    targets: np.ndarray,
    weights: np.ndarray,
    folds: np.ndarray,
    centres: int,
) -> Trial:
    """The first rows are the centres (Nyström's method). Holding out needs no second fit:
    a fold's residuals r become (I − H)⁻¹·r, where H is its block of the hat matrix."""
    features, roots = blank.features(spectra).astype(float), np.sqrt(weights)[:, None]
    squares = np.square(features).sum(axis=1)
    kernels = np.exp(2 * features @ features[:centres].T - squares[:, None] - squares[:centres])
    design = kernels * roots
    normal = design.T @ design + _RIDGE * kernels[:centres] + 1e-7 * np.eye(design.shape[1])
    lower = cholesky(normal, lower=True, check_finite=False)
    half = solve_triangular(lower, design.T, lower=True, check_finite=False).T
    projected = half.T @ (targets * roots)
    coefficients = solve_triangular(lower.T, projected, check_finite=False)
    residuals = targets * roots - half @ projected
    sizes = np.bincount(folds)
    single = sizes[folds] == 1
    residuals[single] /= 1 - np.square(half[single]).sum(axis=1, keepdims=True)
    for fold in np.flatnonzero(sizes > 1):
        own = half[folds == fold]
        rest = np.eye(len(own)) - own @ own.T
        residuals[folds == fold] = np.linalg.solve(rest, residuals[folds == fold])
    model = replace(
        blank,
        centres=features[:centres].astype(np.float32),
        coefficients=np.ascontiguousarray(coefficients.T, np.float32),
    )
    return Trial(model, targets - residuals / roots)


@kernel
def _sum_kernels(
    features: np.ndarray,
    products: np.ndarray,
    squares: np.ndarray,
    coefficients: np.ndarray,
    result: np.ndarray,
) -> None:
    values = np.empty(len(squares), np.float32)
    for row in range(len(features)):
        own = np.float32(0)
        for column in range(features.shape[1]):
            own += features[row, column] * features[row, column]
        for centre in range(len(values)):
            values[centre] = decay(
                max(own + squares[centre] + products[row, centre], np.float32(0))
            )
        for each in range(len(coefficients)):
            total = np.float32(0)
            for centre in range(len(values)):
                total += coefficients[each, centre] * values[centre]
            result[row, each] = total


@kernel
def decide(scores: np.ndarray, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's class number, and its confidence up to CERTAIN."""
    classes, confidence = np.empty(len(scores), np.uint16), np.empty(len(scores), np.uint8)
    for row in range(len(scores)):
        best, total = 0, np.float32(0)
        for each in range(len(numbers)):
            best = each if scores[row, each] > scores[row, best] else best
        for each in range(len(numbers)):
            total += decay(np.float32(_SHARPNESS) * (scores[row, best] - scores[row, each]))
        classes[row], confidence[row] = numbers[best], np.uint8(CERTAIN / total + 0.5)
    return classes, confidence
