"""Named spectra to compare an image with."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sph_app.image.channels import Channel
from sph_app.image.notes import Note

Span = tuple[float, float]  # nanometres
WATER_BANDS = ((1330, 1480), (1780, 2020))  # where the air lets little sunlight through


def is_within(centres: np.ndarray, spans: Sequence[Span]) -> np.ndarray:
    return np.any([(centres >= low) & (centres <= high) for low, high in spans], axis=0)


@dataclass(frozen=True, eq=False)
class Library:
    title: str
    names: tuple[str, ...]
    channels: tuple[Channel, ...]  # each has a wavelength, and they ascend
    values: np.ndarray  # (names, channels), on any scale; NaN where missing
    files: tuple[Path, ...] = ()
    remarks: tuple[Note, ...] = ()
