"""Means and standard deviations of the file's own values over sets of pixels."""

import re
from dataclasses import dataclass

import numpy as np

from sph_app.engine.grains.pixel_map import Raster
from sph_app.engine.progress import Progress
from sph_app.image import Image
from sph_app.io.export.members import members_of
from sph_app.model.measure.sums import Sums, blocks


@dataclass(frozen=True)
class Spectra:
    """A row for each set of pixels; NaN for an empty set."""

    sizes: np.ndarray  # (sets,)
    means: np.ndarray  # (sets, channels)
    deviations: np.ndarray


def measure(
    image: Image, labels: Raster, count: int, progress: Progress, first: int = 0
) -> Spectra:
    """Over the valid and the gappy pixels, without their missing values.

    The sets are the ``count`` labels from ``first``, so 1 suits a class map or a bool mask.
    """
    sums, members = Sums.empty(count, image.channel_count, squares=True), members_of(image)
    for number, member in enumerate(members):
        part = progress.part(number / len(members), (number + 1) / len(members))
        sums.add(member, number, labels, first, part)
    return Spectra(sums.sizes, sums.means, sums.deviations)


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
    for window, values in blocks(image, progress):
        same[window] = ((values == spectrum) | ~image.usable).all(axis=2)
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
