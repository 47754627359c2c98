"""From the examples' spectra to a blend of models. Held-out strokes say how much each counts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sph_app.engine.classification.bases import Bases
from sph_app.engine.classification.candidates import forest_trial, linear_trial
from sph_app.engine.classification.examples import Examples
from sph_app.engine.classification.models import (
    CHANNELS,
    UNSMOOTHED,
    Scale,
    Scorer,
    Trial,
    View,
    broad_trial,
    held_out_error,
    kernel_trial,
)
from sph_app.engine.classification.plain_models import Linear
from sph_app.engine.kernels.parallel import run_tasks, serial_blas
from sph_app.engine.progress import Progress
from sph_app.engine.settings import SHRINK

Views = tuple[tuple[Scale, ...], ...]

# From the pixel alone to the surroundings of a few hundred pixels. Mixed scenes want the first
# and fields want the last.
_KERNEL_VIEWS: Views = (
    ((0, 0),),
    ((0, 0), (0, 3), (1, 4)),
    ((1, 4), (2, 6), (3, 6), (4, 6)),
    ((2, 9), (3, 9), (4, 6)),
)
_WIDE_AXES = 12  # whitened ones, for superpixels; further axes mostly tell one field from the next
_LINEAR_VIEW = ((1, 1), (2, 1), (3, 1))
_FOREST_VIEW = (UNSMOOTHED, (0, 0), (0, 3), (1, 4), (2, 3), (3, 3))
_TOLERANCE = 1e-2  # of the logistic regression: a closer fit takes twice as long, and is no better
_MOST_MODELS = 3  # besides the linear ones, which cost next to nothing
_MOST_WORK = 5e10  # operations: a second or two of two cores, which only millions of grains reach
_EVIDENCE = 0.15  # of each held-out stroke, towards the power by which errors become weights
_MOST_POWER = 30  # beyond this the best view would stand alone, and a blend is steadier
_LEAST_ERROR = 0.1  # errors far below this all mean "right"
_LEAST_WEIGHT = 0.1  # of the best model's; lighter ones cost time and change next to nothing
# A single stroke cannot show how its class's surroundings vary. So the plain spectrum is added with
# this weight, against all views together, over the square of the strokes that a class has.
_CAUTION, _LEAST_CAUTION = 1.5, 0.1


@dataclass(frozen=True)
class Plan:
    """The scales that the models see, with levels counted from the grains'."""

    kernels: Views
    linear: tuple[Scale, ...]
    forest: tuple[Scale, ...]
    pixel: Scale  # the finest
    channels: Scale  # the same with all that the preprocessing took for noise, if there is room

    @classmethod
    def of(cls, grain_level: int, has_unsmoothed: bool, has_channels: bool) -> "Plan":
        """Smoothing below the grains becomes fewer steps on them."""

        def moved(level: int, steps: int) -> Scale:
            if (level, steps) == UNSMOOTHED:
                return UNSMOOTHED if has_unsmoothed else (0, 0)
            level -= grain_level - grain_level // 3  # large images tend to have large objects
            return max(level, 0), round(steps * SHRINK ** min(level, 0))

        *kernels, linear, forest = (
            tuple(sorted({moved(*scale) for scale in view}))
            for view in (*_KERNEL_VIEWS, _LINEAR_VIEW, _FOREST_VIEW)
        )
        pixel = moved(*UNSMOOTHED)
        return cls(
            tuple(dict.fromkeys(kernels)),
            linear,
            forest,
            pixel,
            CHANNELS if has_channels else pixel,
        )

    @property
    def scales(self) -> set[Scale]:
        return {
            scale
            for view in (*self.kernels, self.linear, self.forest, [self.channels])
            for scale in view
        }


def fit_models(
    plan: Plan,
    bases: Bases,
    spectra: Mapping[Scale, np.ndarray],
    examples: Examples,
    folds: np.ndarray,
    centres: int,
    counts: Sequence[int],
    progress: Progress,
) -> tuple[tuple[Scorer, ...], np.ndarray]:
    """Models whose scores add up, and the class that they give each row when it is held out.

    ``spectra`` are the rows', and ``counts`` those of the levels that are to be classified.
    """

    def linear(
        fit: Callable[[np.ndarray, np.ndarray], Linear],
        basis: np.ndarray,
        scales: tuple[Scale, ...] = (plan.channels,),
    ) -> Trial:
        own = [spectra[scale] for scale in scales]
        view = View(scales, np.mean(own, axis=1), np.stack([basis] * len(own)))
        return linear_trial(fit, view, own, examples, folds)

    wide = [spectra[scale] for scale in plan.forest]
    tasks: list[Callable[[], Trial]] = [
        partial(forest_trial, plan.forest, bases.plain, wide, examples, folds, progress.silent()),
        partial(linear, Linear.discriminants, bases.standardised),
        partial(linear, Linear.discriminants, bases.pixel_whitened, (plan.pixel,)),
        partial(linear, Linear.discriminants, bases.whitened, plan.linear),
    ]
    for view in plan.kernels:
        own = [spectra[scale] for scale in view]
        for basis in (bases.plain, bases.whitened[:, : None if (0, 0) in view else _WIDE_AXES]):
            tasks.append(partial(kernel_trial, view, basis, own, examples, folds, centres))
    with serial_blas():
        trials = run_tasks(tasks, progress)
        weights = _weights(trials, examples, folds)
        if weights[1] >= _LEAST_WEIGHT:  # it takes the longest, and wins only where its kin can
            trials.append(
                linear(partial(Linear.logistic, tolerance=_TOLERANCE), bases.standardised)
            )
            weights = _weights(trials, examples, folds)
        trials = _affordable(trials, weights, counts)
        if (caution := _CAUTION / examples.stroke_counts.mean() ** 2) > _LEAST_CAUTION:
            anchor = broad_trial(bases.plain, spectra[0, 0], examples, folds, centres)
            trials.append(replace(anchor, weight=caution * sum(each.weight for each in trials)))
    total = sum(each.weight for each in trials)
    models = tuple(each.model.weighted(each.weight / total) for each in trials)
    return models, np.sum([each.weight * each.held_out for each in trials], axis=0).argmax(axis=1)


def _weights(trials: list[Trial], examples: Examples, folds: np.ndarray) -> np.ndarray:
    """They fall with the held-out error, and the more steeply the more strokes there are."""
    errors = np.array([held_out_error(each, examples, folds) for each in trials]) + _LEAST_ERROR
    return (errors.min() / errors) ** min(_EVIDENCE * (folds.max() + 1), _MOST_POWER)


def _affordable(trials: list[Trial], weights: np.ndarray, counts: Sequence[int]) -> list[Trial]:
    """Near strokes flatter the wide views, so each view's best comes before any second."""
    order = [at for at in np.argsort(-weights, kind="stable") if weights[at] >= _LEAST_WEIGHT]
    cheap = [at for at in order if isinstance(getattr(trials[at].model, "estimator", None), Linear)]
    order = [at for at in order if at not in cheap]
    kinds = [trials[at].model.scales for at in order]
    is_second = [kind in kinds[:at] for at, kind in enumerate(kinds)]
    order = [order[at] for at in np.argsort(is_second, kind="stable")]
    work = np.cumsum([counts[trials[at].model.level] * trials[at].model.cost for at in order])
    kept = order[: np.clip(np.count_nonzero(work <= _MOST_WORK), 2, _MOST_MODELS)]
    return [replace(trials[at], weight=float(weights[at])) for at in (*kept, *cheap)]
