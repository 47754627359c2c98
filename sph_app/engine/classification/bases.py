"""Ways to compare spectra: as they are, with the noise made equal, or with the channels."""

from dataclasses import dataclass

import numpy as np

from sph_app.deferred import linalg
from sph_app.engine.kernels.parallel import serial_blas

_PLAIN, _WHITENED = 32, 20  # dimensions; whitening lifts the later ones to pure noise
_LEAST_NOISE = 1e-4  # of the mean noise variance, so that an empty direction is not blown up
_SAMPLE = 12_000  # grains and borders


@dataclass(frozen=True, eq=False)
class Bases:
    """Axes as columns. Whitening (minimum noise fraction; Green et al., 1988) finds faint
    differences between even fields, and misleads where materials mix gradually."""

    plain: np.ndarray  # principal axes
    whitened: np.ndarray
    pixel_whitened: np.ndarray  # the same for the finest scale
    standardised: np.ndarray  # distances are those between the standardised channels

    @classmethod
    def fit(
        cls,
        spectra: np.ndarray,
        finest: np.ndarray,
        channels: np.ndarray | None,
        edges: np.ndarray,
        axes: np.ndarray | None,
    ) -> "Bases":
        """``edges`` are the grains that touch, and ``axes`` the preprocessing's components.

        Without the ``channels`` themselves, they are standardised as the components restore them.
        """
        random, depth = np.random.default_rng(0), spectra.shape[1]
        some, pairs = (random.choice(n, min(n, _SAMPLE), False) for n in (len(spectra), len(edges)))
        with serial_blas():
            spread, whitened = _whitened(spectra, some, edges[pairs])
            own = (spread, whitened) if finest is spectra else _whitened(finest, some, edges[pairs])
            if channels is None and axes is not None:
                standardised = _standardising(
                    np.pad(axes, ((0, 0), (0, depth - axes.shape[1]))), own[0]
                )
            else:
                variances = own[0].diagonal() if channels is None else channels[some].var(axis=0)
                standardised = np.diag(_factors(variances))
            plain = linalg.eigh(spread)[1][:, ::-1][:, :_PLAIN]
        found = plain, whitened, own[1], standardised
        return cls(*(np.ascontiguousarray(each, np.float32) for each in found))


def _factors(variances: np.ndarray) -> np.ndarray:
    return variances.clip(1e-6 * variances.max() or 1) ** -0.5


def _standardising(to_channels: np.ndarray, spread: np.ndarray) -> np.ndarray:
    scaled = (
        to_channels * _factors(np.einsum("ij,ij->i", to_channels @ spread, to_channels))[:, None]
    )
    values, vectors = linalg.eigh(scaled.T @ scaled)
    return vectors * np.sqrt(values.clip(0))


def _whitened(
    spectra: np.ndarray, some: np.ndarray, pairs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The covariance, and the axes."""
    centred, differences = (spectra.take(each, axis=0) for each in (some, pairs[:, 0]))
    centred -= centred.mean(axis=0)
    differences -= spectra.take(pairs[:, 1], axis=0)
    spread, noise = ((x.T @ x).astype(float) / max(len(x), 1) for x in (centred, differences))
    values, vectors = linalg.eigh(noise)  # single precision can leave an empty direction below zero
    evening = vectors / np.sqrt(values.clip(0) + (_LEAST_NOISE * values.mean() or 1.0))
    return spread, evening @ linalg.eigh(evening.T @ spread @ evening)[1][:, ::-1][:, :_WHITENED]
