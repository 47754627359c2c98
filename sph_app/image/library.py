"""Named spectra to compare an image with."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sph_app.image.channels import Channel
from sph_app.image.notes import Note


@dataclass(frozen=True, eq=False)
class Library:
    title: str
    names: tuple[str, ...]
    channels: tuple[Channel, ...]  # each has a wavelength, and they ascend
    values: np.ndarray  # (names, channels), on any scale; NaN where missing
    files: tuple[Path, ...] = ()
    remarks: tuple[Note, ...] = ()
