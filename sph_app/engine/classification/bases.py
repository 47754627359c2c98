"""Two ways to compare spectra: as they are, and with the noise made equal in all directions."""

import numpy as np
from scipy.linalg import eigh

from sph_app.engine.kernels.parallel import serial_blas

_PLAIN, _WHITENED = 32, 20  # dimensions; whitening lifts the later ones to pure noise
_LEAST_NOISE = 1e-4  # of the mean noise variance, so that an empty direction is not blown up


def fit_bases(spectra: np.ndarray, differences: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Principal and minimum-noise-fraction axes, as columns; the second after Green et al., 1988.

    ``differences`` are between spectra that touch. Whitening finds faint differences between
    even fields, and misleads where materials mix gradually. The examples decide between them.
    """
    with serial_blas():
        centred, differences = (
            spectra - spectra.mean(axis=0, dtype=float),
            differences.astype(float),
        )
        spread = centred.T @ centred / len(centred)
        noise = differences.T @ differences / max(len(differences), 1)
        floor = _LEAST_NOISE * np.trace(noise) / len(noise) or 1.0
        plain = eigh(spread)[1][:, ::-1][:, :_PLAIN]
        whitened = eigh(spread, noise + floor * np.eye(len(noise)))[1][:, ::-1][:, :_WHITENED]
    return np.ascontiguousarray(plain, np.float32), np.ascontiguousarray(whitened, np.float32)
