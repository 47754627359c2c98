"""Means and standard deviations of the file's own values over sets of pixels."""

import re
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sph_app.engine.kernels.parallel import loop_chunks
from sph_app.engine.progress import Progress
from sph_app.image import Image


@dataclass(frozen=True)
class Spectra:
    """A row for each set of pixels; NaN for an empty set."""

    sizes: np.ndarray  # (sets,)
    means: np.ndarray  # (sets, channels)
    deviations: np.ndarray


def measure(image: Image, labels: np.ndarray, count: int, progress: Progress) -> Spectra:
    """``labels`` is (height, width): 0..count-1, or -1 for pixels in no set."""
    channels = image.channel_count
    sizes, sums, squares = np.zeros(count, int), *np.zeros((2, count, channels))
    shift = None  # summing offsets from a typical spectrum keeps the variance precise
    for top, bottom in loop_chunks(len(labels), 1_000_000 // image.data[0].size + 1, progress):
        inside = (labels[top:bottom] >= 0) & image.valid[top:bottom]
        if not inside.any():
            continue
        present, own, found = np.unique(
            labels[top:bottom][inside], return_inverse=True, return_counts=True
        )
        values = image.data[top:bottom][inside].astype(np.float64)
        shift = np.nan_to_num(values[0], posinf=0, neginf=0) if shift is None else shift
        members = sparse.csr_array((np.ones(len(own)), (own, np.arange(len(own)))))
        with np.errstate(over="ignore", invalid="ignore"):  # bad bands may hold anything
            values -= shift
            sums[present] += members @ values
            squares[present] += members @ np.square(values, out=values)
        sizes[present] += found
    with np.errstate(all="ignore"):
        sums /= sizes[:, None]
        deviations = np.sqrt(np.maximum(squares / sizes[:, None] - sums**2, 0))
    return Spectra(sizes, sums + (0 if shift is None else shift), deviations)


def separation(selected: Spectra, whole: Spectra) -> np.ndarray:
    """For each channel, how far the selection's mean lies from the rest's, in the image's SDs."""
    inside, outside = int(selected.sizes[0]), int(whole.sizes[0] - selected.sizes[0])
    if not inside or outside <= 0:
        return np.zeros(whole.means.shape[1])
    with np.errstate(all="ignore"):
        offset = (selected.means[0] - whole.means[0]) * (inside + outside) / outside
        return np.nan_to_num(offset / whole.deviations[0], posinf=0, neginf=0)


def same_spectrum(image: Image, spectrum: np.ndarray | float, progress: Progress) -> np.ndarray:
    """The pixels that equal a spectrum in every usable channel."""
    same = np.empty(image.shape, bool)
    for top, bottom in loop_chunks(len(same), 4_000_000 // image.data[0].size + 1, progress):
        same[top:bottom] = ((image.data[top:bottom] == spectrum) | ~image.usable).all(axis=2)
    return same


def is_spectral(image: Image) -> bool:
    """Whether neighbouring channels belong together, as the bands of a spectrum do."""
    unnamed = all(re.fullmatch(r"(channel|band|b)\W*\d+a?", n, re.I) for n in image.channel_names)
    return image.wavelengths is not None or (unnamed and image.channel_count >= 8)


def curve_axis(image: Image) -> tuple[np.ndarray, np.ndarray]:
    """A spectrum's x values, and the channel at each: -1 for a gap, at bad or missing bands."""
    x = np.arange(1.0, image.channel_count + 1) if image.wavelengths is None else image.wavelengths
    order = np.argsort(x, kind="stable")
    x, channels = x[order], np.where(image.usable[order], order, -1)
    if len(x) < 30:  # the few bands of a multispectral sensor are far apart by design
        return x, channels
    steps = np.diff(x)
    jumps = np.flatnonzero(steps > 4 * np.percentile(steps, 75)) + 1
    return np.insert(x, jumps, x[jumps]), np.insert(channels, jumps, -1)
