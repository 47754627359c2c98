"""Kernel ridge regression on one view of the pixels.

A *scale* is a level and a number of smoothing steps on it. A *view* is some scales in one basis.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from sph_app.deferred import linalg
from sph_app.engine.classification.examples import Examples
from sph_app.engine.kernels.compiled import kernel
from sph_app.engine.kernels.probabilities import decay
from sph_app.engine.kernels.simd import LANES
from sph_app.engine.preprocessing.axes import project

Scale = tuple[int, int]
UNSMOOTHED: Scale = (0, -1)  # a pixel before the preprocessing smoothed it
CHANNELS: Scale = (0, -2)  # and before it kept only some components
ROWS_PER_CENTRE = 4
CERTAIN = 255  # a confidence of 1, in a byte

_RIDGE = 0.03  # for independent examples; the rows of one stroke share some of their weight
_BROAD, _BROAD_RIDGE = 1.4, 0.3  # times the usual kernel's width, and the usual ridge
_SHARPNESS = 6.0  # of the softmax: a lead of half the score's range is a confidence of 0.95
_BATCH = 1536  # rows whose kernel values stay in the processor's cache


@dataclass(frozen=True, eq=False)
class View:
    scales: tuple[Scale, ...]
    origins: np.ndarray  # (scales, dimensions)
    axes: np.ndarray  # (scales, dimensions, kept)

    @property
    def parts(self) -> tuple[tuple[Scale, ...], np.ndarray, np.ndarray]:
        return self.scales, self.origins, self.axes

    @property
    def level(self) -> int:
        """Its features are the same throughout a member of this level."""
        return min(level for level, _ in self.scales)

    def features(self, spectra: Sequence[np.ndarray]) -> np.ndarray:
        """From the spectra of some rows at each of its scales."""
        parts = zip(spectra, self.origins, self.axes, strict=True)
        return np.hstack([project(each - origin, axes) for each, origin, axes in parts])


class Scorer(Protocol):
    """A fitted model. The scores of several add up, and the highest gives the class."""

    @property
    def scales(self) -> tuple[Scale, ...]: ...

    @property
    def level(self) -> int: ...

    @property
    def cost(self) -> float:
        """Operations for a row; an exponential takes about twenty."""

    def scores(self, spectra: Sequence[np.ndarray]) -> np.ndarray:
        """(rows, classes). A row's result does not depend on the other rows."""

    def weighted(self, share: float) -> Self: ...


@dataclass(frozen=True, eq=False)
class Model(View):
    """Scores = Σ coefficients · exp(−squared distance to each centre), in the view's features."""

    centres: np.ndarray  # (centres, scales · kept)
    coefficients: np.ndarray  # (classes, centres), with the view's weight in them

    @property
    def cost(self) -> float:
        return float(self.centres.size + self.coefficients.size + 20 * len(self.centres))

    def weighted(self, share: float) -> "Model":
        return replace(self, coefficients=self.coefficients * np.float32(share))

    @cached_property
    def _padded(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        spare = -len(self.centres) % LANES
        centres = np.pad(self.centres, ((0, spare), (0, 0)))
        coefficients = np.pad(self.coefficients, ((0, 0), (0, spare)))
        return np.ascontiguousarray(-2 * centres.T), np.square(centres).sum(axis=1), coefficients

    def scores(self, spectra: Sequence[np.ndarray]) -> np.ndarray:
        features, (doubled, squares, coefficients) = self.features(spectra), self._padded
        result = np.empty((len(features), len(coefficients)), np.float32)
        for start in range(0, len(features), _BATCH):
            own = features[start : start + _BATCH]
            _sum_kernels(own, project(own, doubled), squares, coefficients, result[start:])
        return result


@dataclass(frozen=True)
class Trial:
    model: Scorer
    held_out: np.ndarray  # (rows, classes): the scores of each row when its fold is not learnt
    weight: float = 1.0


def least_confidence(threshold: float) -> int:
    """The smallest byte of confidence that reaches a threshold from 0 to 1."""
    return int(np.ceil(threshold * CERTAIN - 1e-6))


def centre_count(classes: int, least: int) -> int:
    """Time grows with the centres, and two dozen describe a class."""
    return int(np.clip(24 * classes, least, max(384, 4 * classes)))


def kernel_trial(
    view: tuple[Scale, ...],
    basis: np.ndarray,
    spectra: list[np.ndarray],
    examples: Examples,
    folds: np.ndarray,
    centres: int,
) -> Trial:
    """``spectra`` are the rows', at each of the view's scales."""
    return _fit(_blank(view, basis, spectra), spectra, *_targets(examples), folds, centres)


def held_out_error(trial: Trial, examples: Examples, folds: np.ndarray) -> float:
    targets, weights = _targets(examples)
    say = weights / np.sqrt(np.bincount(folds)[folds])
    return float(np.average(np.square(trial.held_out - targets).sum(axis=1), weights=say))


def broad_trial(
    basis: np.ndarray, spectra: np.ndarray, examples: Examples, folds: np.ndarray, centres: int
) -> Trial:
    """Of the pixel alone, with a wide kernel that still has an opinion far from the examples."""
    (targets, weights), blank = _targets(examples), _blank(((0, 0),), basis, [spectra])
    blank = replace(blank, axes=blank.axes / np.float32(_BROAD))
    return _fit(blank, [spectra], targets, weights / _BROAD_RIDGE, folds, centres)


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
    lower = linalg.cholesky(normal, lower=True, check_finite=False)
    half = linalg.solve_triangular(lower, design.T, lower=True, check_finite=False).T
    projected = half.T @ (targets * roots)
    coefficients = linalg.solve_triangular(lower.T, projected, check_finite=False)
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
