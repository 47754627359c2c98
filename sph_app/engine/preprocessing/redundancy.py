"""Channels that would outvote or dilute the markers: repeats of one stain, and blanks."""

import re
from dataclasses import dataclass

import numpy as np

from sph_app.engine.preprocessing.sample import (
    quantiles,
    sample_size,
    spread_windows,
    stack_patches,
)
from sph_app.engine.progress import Progress
from sph_app.image import Image, Window

_MOST_MARKERS = 200  # more channels are a spectrum, whose neighbours are alike by nature
_NUCLEAR = re.compile(r"(?<![a-z])(dapi|hoechst|dna|draq)", re.I)
_BLANK = re.compile(r"(?<![a-z])(blank|empty|unstained|autofluo)", re.I)
_NUMBERED = re.compile(r" \(\d+\)$")
_ALIKE = 0.97  # the correlation of two channels that show the same thing
_NEXT_BAND = 0.7  # if most channels are this like the next, they are the bands of a spectrum
_LEAST_COPIES = 3  # two, such as IMC's two DNA channels, do no harm


@dataclass(frozen=True)
class Redundancy:
    repeats: tuple[int, ...] = ()  # the first of each kind is not among them
    blanks: tuple[int, ...] = ()


def redundant_channels(image: Image, progress: Progress) -> Redundancy:
    """By their names; and, among markers, by showing the same picture."""
    channels, names = np.flatnonzero(image.usable).tolist(), image.channel_names
    if image.wavelengths is not None or image.axis or not 3 < len(channels) <= _MOST_MARKERS:
        return Redundancy()
    blanks = [c for c in channels if _BLANK.search(names[c])]
    channels = [c for c in channels if c not in blanks]
    kinds = ["" if _NUCLEAR.search(names[c]) else _NUMBERED.sub("", names[c]) for c in channels]
    same = np.equal.outer(np.array(kinds), np.array(kinds))
    if channels:
        correlations = _correlations(image, channels, progress)
        if len(channels) > 1 and np.quantile(np.diagonal(correlations, 1), 0.3) < _NEXT_BAND:
            same |= correlations > _ALIKE
    first = same.argmax(axis=1) if channels else np.empty(0, int)
    copies = np.bincount(first, minlength=len(channels))
    repeats = [
        c for at, c in enumerate(channels) if first[at] != at and copies[first[at]] >= _LEAST_COPIES
    ]
    return Redundancy(tuple(repeats), tuple(blanks) if len(channels) > len(repeats) else ())


def _correlations(image: Image, channels: list[int], progress: Progress) -> np.ndarray:
    """Of means over 3 × 3 pixels, in which noise matters less."""
    windows = spread_windows(np.broadcast_to(True, image.shape), *sample_size(len(channels)))

    def read(window: Window) -> tuple[np.ndarray, np.ndarray]:
        return image.read(window, channels), image.present(window, partly=False)

    sample = stack_patches(windows, len(channels), read, progress)
    rows, columns = (size // 3 for size in sample.mask.shape)
    shape, part = (rows, 3, columns, 3), np.s_[: 3 * rows, : 3 * columns]
    with np.errstate(all="ignore"):
        means = sample.values[part].reshape(*shape, len(channels)).mean(axis=(1, 3))
        means = means[sample.mask[part].reshape(shape).all(axis=(1, 3))]
        if len(means) < 50:
            return np.zeros((len(channels),) * 2)
        means = np.clip(means, *quantiles(means, [0.005, 0.995], progress))
        return np.nan_to_num(np.atleast_2d(np.corrcoef(means.T)))
