"""Averaging pixels with their neighbours: all of them, or those on the same side of an edge."""

import numpy as np

from sph_app.engine.kernels.compiled import kernel
from sph_app.engine.kernels.probabilities import decay

# At σ = 1, a neighbour's weight falls to 1/e at this many times the median squared distance of
# touching pixels: noise and texture are averaged, and a step of over five times their size is kept.
# A wider average has more neighbours beyond an edge, so the figure is divided by σ².
_EDGE = 30


def blur_reach(sigma: float) -> int:
    return int(3 * sigma + 0.5)


def smoothing_reach(sigma: float) -> int:
    return int(2 * sigma + 0.5)


def blur(values: np.ndarray, mask: np.ndarray, sigma: float) -> np.ndarray:
    """The Gaussian mean over the pixels of the mask."""
    offsets = np.arange(-blur_reach(sigma), blur_reach(sigma) + 1)
    taps = np.exp(-0.5 * (offsets / max(sigma, 1e-6)) ** 2).astype(np.float32)
    return _blur(values, mask.astype(np.float32), taps, 0, len(values))


def edge_size(spectra: np.ndarray, first: np.ndarray, second: np.ndarray, sigma: float) -> float:
    """The squared distance that counts as an edge, from pairs of pixels that touch."""
    step = len(first) // 50_000 + 1
    squares = np.square(spectra[first[::step]] - spectra[second[::step]]).sum(axis=1)
    return _EDGE / sigma**2 * float(np.median(squares)) if len(squares) else 0.0


def smooth_within_edges(spectra: np.ndarray, mask: np.ndarray, sigma: float, edge: float) -> None:
    """A bilateral filter, in place: a neighbour weighs exp(−distance²/2σ² − difference²/edge)."""
    reach = smoothing_reach(sigma)
    down, across = np.mgrid[: reach + 1, -reach : reach + 1].reshape(2, -1)
    squares = down**2 + across**2
    later = ((down > 0) | (across > 0)) & (squares <= reach**2 + 1)
    closeness = np.exp(-0.5 * squares[later] / sigma**2).astype(np.float32)
    offsets = np.column_stack([down[later], across[later]])
    _smooth(spectra, mask.astype(np.float32), offsets, closeness, np.float32(1 / edge), reach + 1)


@kernel
def _smooth(
    spectra: np.ndarray,
    present: np.ndarray,
    offsets: np.ndarray,
    closeness: np.ndarray,
    sharpness: np.float32,
    held: int,
) -> None:
    """Holds a few rows, channel by channel, so that the loops run along x. A pair is weighed once.

    Summing differences keeps a flat area exactly flat.
    """
    height, width, depth = spectra.shape
    rows, pulls = (
        np.empty((held, depth, width), np.float32),
        np.empty((held, depth, width), np.float32),
    )
    masses, weights = np.empty((held, width), np.float32), np.empty(width, np.float32)
    for coming in range(height + held - 1):
        y = coming - held + 1
        if coming < height:
            for x in range(width):
                masses[coming % held, x] = 1
                for c in range(depth):
                    rows[coming % held, c, x], pulls[coming % held, c, x] = spectra[coming, x, c], 0
        if y < 0:
            continue
        for tap in range(len(offsets)):
            v, shift = y + offsets[tap, 0], offsets[tap, 1]
            if v >= height or abs(shift) >= width:
                continue
            own, other, a, b = y % held, v % held, max(-shift, 0), max(shift, 0)
            weight = weights[: width - abs(shift)]
            for x in range(len(weight)):
                weight[x] = 0
            for c in range(depth):
                here, there = rows[own, c, a:], rows[other, c, b:]
                for x in range(len(weight)):
                    weight[x] += (there[x] - here[x]) ** 2
            here, there, near = present[y, a:], present[v, b:], closeness[tap]
            for x in range(len(weight)):
                weight[x] = near * here[x] * there[x] * decay(weight[x] * sharpness)
            for mass in (masses[own, a:], masses[other, b:]):
                for x in range(len(weight)):
                    mass[x] += weight[x]
            for c in range(depth):
                here, there, pull = rows[own, c, a:], rows[other, c, b:], pulls[own, c, a:]
                for x in range(len(weight)):
                    pull[x] += weight[x] * (there[x] - here[x])
                pull = pulls[other, c, b:]
                for x in range(len(weight)):
                    pull[x] -= weight[x] * (there[x] - here[x])
        for x in range(width):
            share = np.float32(1) / masses[y % held, x]
            for c in range(depth):
                spectra[y, x, c] += pulls[y % held, c, x] * share


@kernel
def _blur(
    values: np.ndarray, weights: np.ndarray, taps: np.ndarray, top: int, bottom: int
) -> np.ndarray:
    """Rows top..bottom of the Gaussian mean over the pixels that have weight.

    Running means keep a flat area exactly flat, so its pixels stay identical.
    """
    height, width, channels = values.shape
    reach = len(taps) // 2
    result = np.zeros((bottom - top, width, channels), np.float32)
    column = np.empty((width, channels), np.float32)
    column_weight = np.empty(width, np.float32)
    for y in range(top, bottom):
        for x in range(width):
            mass = np.float32(0)
            for c in range(channels):
                column[x, c] = 0
            for v in range(max(y - reach, 0), min(y + reach + 1, height)):
                weight = taps[v - y + reach] * weights[v, x]
                if weight > 0:
                    mass += weight
                    share = weight / mass
                    for c in range(channels):
                        column[x, c] += share * (values[v, x, c] - column[x, c])
            column_weight[x] = mass
        for x in range(width):
            mass = np.float32(0)
            for u in range(max(x - reach, 0), min(x + reach + 1, width)):
                weight = taps[u - x + reach] * column_weight[u]
                if weight > 0:
                    mass += weight
                    share = weight / mass
                    for c in range(channels):
                        result[y - top, x, c] += share * (column[u, c] - result[y - top, x, c])
    return result
