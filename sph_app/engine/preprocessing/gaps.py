"""Estimating a pixel's missing values from those that it has."""

from dataclasses import dataclass

import numpy as np

from sph_app.engine.kernels.compiled import kernel
from sph_app.engine.preprocessing.axes import leading_axes
from sph_app.engine.preprocessing.sample import quantiles
from sph_app.engine.progress import Progress

_RANK = 12  # more than the materials that mix in most scenes
_FITS = 4  # rounds of filling the sample and fitting again
_SWEEPS = 25


@dataclass(frozen=True, eq=False)
class GapModel:
    """The spectra as a Gaussian: a few components, and equal noise in all other directions.

    A missing value gets its expectation given the others (probabilistic PCA; Tipping and Bishop).
    """

    centre: np.ndarray
    spread: np.ndarray
    loadings: (
        np.ndarray
    )  # (channels, rank): the precision is proportional to 1 − loadings·loadingsᵀ

    @classmethod
    def fit(cls, pixels: np.ndarray, progress: Progress) -> "GapModel":
        low, middle, high = quantiles(pixels, [0.005, 0.5, 0.995], progress)
        pixels = np.clip(pixels, low, high)
        spread = np.where(high > low, high - low, 1).astype(np.float32)
        filled = np.where(np.isnan(pixels), middle, pixels)
        rank = min(_RANK, pixels.shape[1] - 1)
        for _ in range(_FITS if np.isnan(pixels).any() else 1):
            centre = filled.mean(axis=0, dtype=np.float64).astype(np.float32)
            centred = (filled - centre) / spread
            axes = leading_axes(centred, rank, progress)
            variances = np.square(centred @ axes).mean(axis=0)
            total = float(np.square(centred).mean(axis=0).sum())
            noise = max((total - variances.sum()) / (len(centre) - axes.shape[1]), 1e-4 * total)
            trust = np.sqrt(np.maximum(1 - noise / (variances + 1e-30), 0)) * (total > 0)
            model = cls(centre, spread, np.ascontiguousarray(axes * trust, np.float32))
            filled = pixels.copy()
            model.fill(filled[None], np.isnan(pixels).any(axis=1)[None])
        return model

    def fill(self, values: np.ndarray, gappy: np.ndarray) -> None:
        """Replace the NaN of some pixels, in place."""
        _fill(values, gappy, self.centre, self.spread, self.loadings)


@kernel
def _fill(
    values: np.ndarray,
    gappy: np.ndarray,
    centre: np.ndarray,
    spread: np.ndarray,
    loadings: np.ndarray,
) -> None:
    """Gauss-Seidel sweeps over the missing channels, keeping the components' scores up to date."""
    channels, rank = loadings.shape
    missing, guesses = np.empty(channels, np.int64), np.empty(channels, np.float32)
    scores = np.empty(rank, np.float32)
    for y in range(values.shape[0]):
        for x in range(values.shape[1]):
            if not gappy[y, x]:
                continue
            count = 0
            for r in range(rank):
                scores[r] = 0
            for c in range(channels):
                value = (values[y, x, c] - centre[c]) / spread[c]
                if np.isnan(value):
                    missing[count], guesses[count] = c, 0
                    count += 1
                else:  # bounded, so that a hot pixel in one channel does not spoil the others
                    for r in range(rank):
                        scores[r] += loadings[c, r] * min(max(value, -2), 2)
            for _ in range(_SWEEPS if count > 1 else 1):
                for at in range(count):
                    predicted, own = np.float32(0), np.float32(0)
                    for r in range(rank):
                        predicted += loadings[missing[at], r] * scores[r]
                        own += loadings[missing[at], r] ** 2
                    change = (predicted - guesses[at]) / max(np.float32(1) - own, np.float32(1e-5))
                    guesses[at] += change
                    for r in range(rank):
                        scores[r] += loadings[missing[at], r] * change
            for at in range(count):
                values[y, x, missing[at]] = centre[missing[at]] + spread[missing[at]] * guesses[at]
