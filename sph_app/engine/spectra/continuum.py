"""A spectrum's continuum: the taut line over it, against which absorptions are measured."""

import numpy as np


def continuum(x: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The upper convex hull at each ascending ``x``; NaN where it or the value is of no use."""
    known = np.isfinite(values)
    hull: list[tuple[float, float]] = []
    for here, value in zip(x[known].tolist(), values[known].tolist(), strict=True):
        if hull and hull[-1][0] == here:  # two detectors may share a wavelength
            value = max(value, hull.pop()[1])
        while len(hull) > 1:
            (first, low), (second, high) = hull[-2:]
            if (high - low) * (here - first) > (value - low) * (second - first):
                break
            hull.pop()
        hull.append((here, value))
    line = np.interp(x, *np.transpose(hull)) if hull else np.zeros(len(x))
    return np.where(known & (line > 0), line, np.nan)
