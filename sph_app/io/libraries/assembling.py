"""From a file's numbers to a library: wavelengths in order, and NaN for all that is missing."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sph_app.image import ABSURD, Channel, Notes, find_missing, physical_values
from sph_app.image.channels import FILL_CODES
from sph_app.image.library import WATER_BANDS, Library, is_within
from sph_app.io.errors import Refusal
from sph_app.io.text import writable

MOST_SPECTRA = 200_000


def assemble(
    files: Sequence[Path],
    names: Sequence[str],
    channels: Sequence[Channel],
    stored: np.ndarray,
    notes: Notes,
) -> Library:
    """``stored`` is (names, channels)."""
    require_few(len(names))
    channels = [*map(_with_wavelength, channels)]
    centres = np.array([each.wavelength for each in channels], float)
    if not (centres > 0).any():
        raise Refusal("the library gives no wavelengths, so it cannot be matched with an image")
    order = np.argsort(centres, kind="stable")
    order = order[centres[order] > 0]
    own = [channels[at].without(FILL_CODES, ABSURD) for at in order]
    stored, centres = stored.take(order, axis=1), centres[order]
    missing = find_missing(stored, own) | ~np.array([each.usable for each in own])
    is_wet = is_within(centres, WATER_BANDS)  # field spectra are often set to 0 there
    zeros = (stored == 0) & ~missing
    zeros &= is_wet | ((zeros | missing).all(axis=0) & (len(names) > 1))
    if zeros.any():
        notes.add("Zeros in the water vapour bands, or in all spectra, count as missing values.")
    with np.errstate(all="ignore"):
        values = physical_values(stored.astype(float, copy=False), own)
    values[missing | zeros] = np.nan
    if np.isnan(values).all():
        raise Refusal("the library holds no values")
    titles = [" ".join(writable(n).split()) or f"Spectrum {at}" for at, n in enumerate(names, 1)]
    bands = tuple(Channel(wavelength=each.wavelength, width=each.width) for each in own)
    return Library(files[0].stem, tuple(titles), bands, values, tuple(files), tuple(notes))


def require_few(count: int) -> None:
    if count > MOST_SPECTRA:
        raise Refusal(f"it holds {count:,} spectra, and the limit is {MOST_SPECTRA:,}")


def _with_wavelength(channel: Channel) -> Channel:
    if channel.position and channel.position_unit == "cm⁻¹":
        return replace(channel, wavelength=1e7 / channel.position)
    return channel
