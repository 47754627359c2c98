"""From distances to neighbour probabilities, in t-SNE's form or UMAP's."""

import numpy as np

from sph_app.engine.kernels.compiled import HUGE, kernel
from sph_app.engine.kernels.rows import Rows
from sph_app.engine.kernels.simd import LANES, load, splat, total


def conditional(distances: Rows, method: str, perplexity: float = np.inf) -> Rows:
    """p(j|i) over each row's entries, from δ(i, j) and ρᵢ, the row's smallest δ.

    "tsne": p ∝ exp(−δ/σᵢ), summing to 1, with the perplexity or a third of the row's length,
    whichever is smaller. "umap": p = exp(−(δ − ρᵢ)/σᵢ), summing to log₂ of the row's length.
    """
    values = np.empty_like(distances.values)
    _calibrate(distances.starts, distances.values, method == "umap", float(perplexity), values)
    return distances._replace(values=values)


@kernel
def decay(x: np.float32) -> np.float32:
    """exp(−x) for x ≥ 0, to 1 part in 10⁵. Unlike the library's, a loop over it vectorises."""
    power = min(x, np.float32(60)) * np.float32(-1.442695)
    whole = np.floor(power + np.float32(0.5))
    rest = (power - whole) * np.float32(0.6931472)
    series = np.float32(1 / 24) + rest * np.float32(1 / 120)
    series = np.float32(0.5) + rest * (np.float32(1 / 6) + rest * series)
    series = np.float32(1) + rest * (np.float32(1) + rest * series)
    return series * np.int32((np.int32(whole) + 127) << 23).view(np.float32)


@kernel
def _calibrate(
    starts: np.ndarray, distances: np.ndarray, umap: bool, perplexity: float, result: np.ndarray
) -> None:
    longest = 0
    for row in range(len(starts) - 1):
        longest = max(longest, starts[row + 1] - starts[row])
    gaps, weights = np.empty(longest + 64, np.float32), np.empty(longest + 64, np.float32)
    for row in range(len(starts) - 1):
        own = distances[starts[row] : starts[row + 1]]
        length = len(own)
        nearest, spread = HUGE, np.float32(0)
        for at in range(length):
            nearest = min(nearest, own[at])
        for at in range(length):
            spread += own[at] - nearest
        unit = np.float32(length / (spread + 1e-30))
        for at in range(length):
            gaps[at] = (own[at] - nearest) * unit
        padded = (length + 63) // 64 * 64  # whole vectors; the padding weighs nothing
        for at in range(length, padded):
            gaps[at] = 1e9

        # Newton's method on ln(1/σ), falling back on bisection when it leaves the bracket.
        target = np.log(max(np.log2(length) if umap else min(perplexity, length / 3), 1.2))
        guess, low, high, mass = 1.5, -12.0, 16.0, 1.0
        for _ in range(40):
            sharpness = np.float32(np.exp(guess))
            for at in range(padded):
                weights[at] = decay(gaps[at] * sharpness)
            sums = firsts = seconds = splat(0)
            for at in range(0, padded, LANES):
                weight, gap = load(weights, at), load(gaps, at)
                sums, firsts = sums + weight, firsts + weight * gap
                seconds += weight * gap * gap
            mass = total(sums)
            mean = sharpness * total(firsts) / mass
            excess = np.log(mass) + (0.0 if umap else mean) - target
            if abs(excess) < 1e-3 or high - low < 1e-2:
                break
            low, high = (guess, high) if excess > 0 else (low, guess)
            slope = mean if umap else sharpness**2 * total(seconds) / mass - mean**2
            guess += excess / max(slope, 1e-9)
            guess = guess if low < guess < high else (low + high) / 2
        factor = np.float32(1 if umap else 1 / mass)
        out = result[starts[row] : starts[row + 1]]
        for at in range(length):
            out[at] = weights[at] * factor
