"""Telling signal from noise: what is real is shared by pixels that touch, or by many channels."""

from dataclasses import dataclass

import numpy as np

from sph_app.engine.kernels.compiled import kernel
from sph_app.engine.preprocessing.axes import leading_axes
from sph_app.engine.progress import Progress

LEAST_PAIRS = 500  # with fewer, a weak structure could not be told from noise
_SIGMAS = 5  # a correlation counts when chance would give it less than once in a million times
_AGREEMENT = 2  # times the variance that independent channels can reach by chance
_NOVEL = 1.25  # times the sample's nearly largest remainder

Pairs = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Components:
    axes: np.ndarray | None  # (channels, kept); None keeps the channels
    usual_remainder: float = np.inf  # a longer part of a spectrum outside the axes is no noise
    is_noise: bool = False  # nothing at all is shared by pixels that touch


def noise_weights(centred: np.ndarray, pairs: Pairs) -> np.ndarray:
    """Factors that keep channels without any structure from being noisier than the others."""
    structured, noise = _structure(centred, pairs)
    if not structured.any():
        return np.ones(len(noise), np.float32)
    usual = np.median(noise[structured])
    return np.where(structured | (noise <= usual), 1, usual / (noise + 1e-30)).astype(np.float32)


def signal_components(
    centred: np.ndarray, pairs: Pairs, runs: tuple[np.ndarray, Pairs], most: int, progress: Progress
) -> Components:
    """Of the leading principal components, those that are not noise."""
    count, channels = centred.shape
    axes = leading_axes(centred, min(channels, most), progress)
    scores = centred @ axes
    structured = _structure(scores, pairs)[0]
    independent = np.einsum("ij,ij->j", centred, centred) @ np.square(axes)
    chance = (1 + np.sqrt(channels / count)) ** 2 * independent
    kept = structured | (np.einsum("ij,ij->j", scores, scores) > _AGREEMENT * chance)
    if channels > most > 2 * kept.sum() and len(runs[1][0]) >= LEAST_PAIRS:
        faint = _faint_axes(centred, axes[:, kept], runs, most // 2, progress)
        if faint.size:
            axes = np.column_stack([axes[:, kept], faint])
            scores, kept = centred @ axes, np.ones(axes.shape[1], bool)
            structured = kept
    if not kept.any():
        return Components(axes if channels > most else None, is_noise=True)
    if kept.sum() == channels:
        return Components(None, is_noise=not structured.any())
    kept[most - 1 :] = False  # leaves a place for the remainder
    usual = _NOVEL * float(np.quantile(remainders(centred, scores[:, kept]), 0.999)) + 1e-3
    return Components(np.ascontiguousarray(axes[:, kept]), usual, not structured.any())


def _faint_axes(
    centred: np.ndarray,
    known: np.ndarray,
    runs: tuple[np.ndarray, Pairs],
    most: int,
    progress: Progress,
) -> np.ndarray:
    """Further directions that stand out of the noise only in sums of pixels, as with few counts.

    Sums run along the rows and are compared across them, so noise has no way to pass.
    """
    sums = centred[runs[0][:, 0]]
    for members in runs[0].T[1:]:
        sums += centred[members]
    sums -= sums @ known @ known.T
    axes = leading_axes(sums, most, progress)
    scores = sums @ axes
    is_real = np.square(scores).mean(axis=0) > 1e-10  # not the rounding that ``known`` leaves
    return axes[:, _structure(scores, runs[1])[0] & is_real]


def remainders(centred: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The length of what the scores leave of each spectrum."""
    return _remainders(centred, np.ascontiguousarray(scores))


def _structure(centred: np.ndarray, pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
    """Whether each column is correlated between touching pixels, and its noise between them."""
    products, squares, fourths = _pair_sums(centred, *pairs)
    # Rare spikes meet by chance more often than Gaussian noise, so their own spread counts.
    spread = np.maximum(squares / np.sqrt(len(pairs[0])), np.sqrt(fourths) / 2)
    noise = np.sqrt(np.maximum(squares - products, 0) / len(pairs[0]))
    return np.abs(products) > _SIGMAS * spread + 1e-12, noise


@kernel
def _pair_sums(values: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    sums = np.zeros((3, values.shape[1]))
    products, squares, fourths = sums[0], sums[1], sums[2]
    for pair in range(len(first)):
        one, other = values[first[pair]], values[second[pair]]
        for c in range(len(one)):
            products[c] += one[c] * other[c]
            squares[c] += (one[c] * one[c] + other[c] * other[c]) * np.float32(0.5)
            fourths[c] += (one[c] * other[c]) ** 2
    return sums


@kernel
def _remainders(centred: np.ndarray, scores: np.ndarray) -> np.ndarray:
    lengths = np.empty(len(centred), np.float32)
    for row in range(len(centred)):
        square = np.float32(0)
        for c in range(centred.shape[1]):
            square += centred[row, c] ** 2
        for c in range(scores.shape[1]):
            square -= scores[row, c] ** 2
        lengths[row] = np.sqrt(max(square, np.float32(0)))
    return lengths
