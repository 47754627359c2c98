"""What spectra say: which channels set a set of pixels apart, and how they lie on an axis."""

import re

import numpy as np

from sph_app.engine.measuring import Measures
from sph_app.engine.progress import Progress
from sph_app.image import Image, tiles_of, whole


def separation(selected: Measures, whole: Measures) -> np.ndarray:
    """For each channel, how far the selection's mean lies from the rest's, in the image's SDs."""
    inside, outside = int(selected.sizes[0]), int(whole.sizes[0] - selected.sizes[0])
    if not inside or outside <= 0:
        return np.zeros(whole.means.shape[1])
    with np.errstate(all="ignore"):
        offset = (selected.means[0] - whole.means[0]) * (inside + outside) / outside
        return np.nan_to_num(offset / whole.deviations[0], posinf=0, neginf=0)


def same_spectrum(image: Image, row: int, column: int, progress: Progress) -> np.ndarray:
    """The pixels that equal this one in every usable channel."""
    same, usable = np.empty(image.shape, bool), np.flatnonzero(image.usable).tolist()
    spectrum = image.read(np.s_[row : row + 1, column : column + 1], usable)
    tiles = tiles_of(whole(image.shape), int((8e6 / len(usable)) ** 0.5))
    for done, tile in enumerate(tiles):
        progress.update(done / len(tiles))
        same[tile] = (image.read(tile, usable) == spectrum).all(axis=2)
    return same


def is_spectral(image: Image) -> bool:
    """Whether neighbouring channels belong together, as the bands of a spectrum do."""
    unnamed = all(re.fullmatch(r"(channel|band|b)\W*\d+a?", n, re.I) for n in image.channel_names)
    return image.wavelengths is not None or (unnamed and image.channel_count >= 8)


def curve_axis(image: Image) -> tuple[np.ndarray, np.ndarray]:
    """A spectrum's x values, and the channel at each: -1 for a gap, at bad or missing bands.
    Layers that are no bands, or lie far beyond those in use, are left out."""
    x = image.axis.values if image.axis else image.wavelengths
    x = np.arange(1.0, image.channel_count + 1) if x is None else x
    used = x[image.usable & np.isfinite(x)]
    reach = np.ptp(used) if len(used) > 1 else np.inf
    order = np.flatnonzero(np.abs(x - np.median(used if len(used) else 0)) <= reach)
    order = order[np.argsort(x[order], kind="stable")]
    x, channels = x[order], np.where(image.usable[order], order, -1)
    if len(x) < 30:  # the few bands of a multispectral sensor are far apart by design
        return x, channels
    steps = np.diff(x)
    jumps = np.flatnonzero(steps > 4 * np.percentile(steps, 75)) + 1
    return np.insert(x, jumps, x[jumps]), np.insert(channels, jumps, -1)
