"""Wavelengths in nanometres, or an axis in its own unit, from whatever a file gives."""

import re
from collections.abc import Sequence

import numpy as np

from sph_app.image import Axis
from sph_app.io.formats.series import Metadata

_NANOMETRES = {
    "nm": 1.0,
    "nanometer": 1.0,
    "um": 1e3,
    "μm": 1e3,
    "micron": 1e3,
    "micrometer": 1e3,
    "mm": 1e6,
    "millimeter": 1e6,
    "cm": 1e7,
    "centimeter": 1e7,
    "m": 1e9,
    "km": 1e12,
    "kilometer": 1e12,
    "meter": 1e9,
    "angstrom": 0.1,
}
_NUMBER = r"(\d{1,9}(?:\.\d{1,20})?)"
_WITH_UNIT = re.compile(
    rf"(?<![\d.]){_NUMBER}\s?(nm|nanomet(?:er|re)s?|[uµμ]m|micromet(?:er|re)s?|microns?)\b", re.I
)
_BARE = re.compile(rf"(?:^X?|\(){_NUMBER}\)?$")
_NO_UNIT = ("", "unknown", "none", "<unspecified>")
_PER_CENTIMETRE = re.compile(r"wavenumber|raman|cm\W*(1|⁻¹)|1/cm", re.I)
_YEARS = range(1950, 2101)
_LONGEST_MICROMETRES = 30  # thermal infrared ends near 15 µm, and no imager works at 30 nm


def nanometres_per(unit: str) -> float | None:
    """The length of a unit, however it is spelled, or None for an unknown one."""
    return _NANOMETRES.get(unit.strip().casefold().replace("metre", "meter").removesuffix("s"))


def set_positions(metadata: Metadata, values: Sequence[str], unit: str) -> None:
    """Lengths become wavelengths. Any other unit is kept: a Raman shift is no wavelength."""
    unit = unit.strip()
    if nanometres_per(unit) or unit.casefold() in (*_NO_UNIT, "index"):
        metadata.wavelengths = to_nanometres(values, unit, metadata.notes)
        return
    try:
        numbers = np.array(values, float)
    except ValueError:
        numbers = np.array([np.nan])
    if np.isfinite(numbers).all():
        metadata.axis = Axis(numbers, "cm⁻¹" if _PER_CENTIMETRE.search(unit) else unit[:20])
    else:
        metadata.notes.append("The band positions are not all numbers and were ignored.")


def to_nanometres(values: Sequence[str], unit: str, notes: list[str]) -> np.ndarray | None:
    """Convert one value per band. A guess or a failure is added to ``notes``."""
    try:
        numbers = np.array([float(value) for value in values])
    except ValueError:
        notes.append("The wavelengths are not all numbers and were ignored.")
        return None
    if not np.isfinite(numbers).all() or numbers.min() < 0 or numbers.max() == 0:
        notes.append("The wavelengths are not all positive and were ignored.")
        return None
    if factor := nanometres_per(unit):
        return numbers * factor
    if unit.casefold() not in _NO_UNIT:
        notes.append(f"The band positions are given in “{unit}”, so no wavelengths are shown.")
        return None
    if numbers[0] <= 1 and np.array_equal(numbers, int(numbers[0]) + np.arange(len(numbers))):
        notes.append("The wavelengths merely count the bands and were ignored.")
        return None
    small = numbers.max() < _LONGEST_MICROMETRES
    guess = "micrometres" if small else "nanometres"
    notes.append(f"The wavelengths have no unit; {guess} is a guess from their size.")
    return numbers * (1e3 if small else 1.0)


def from_names(
    names: Sequence[str], notes: list[str], *, bare_numbers: bool = False, unit: str = ""
) -> np.ndarray | None:
    """Wavelengths from names like "450 nm", or with ``bare_numbers`` like "Band 1 (0.45)"."""
    spelled = [match for name in names if (match := _WITH_UNIT.search(name))]
    if spelled and len(spelled) == len(names):
        notes.append("The wavelengths were taken from the band names.")
        return np.array([float(match[1]) * (nanometres_per(match[2]) or 1) for match in spelled])
    bare = [match[1] for name in names if (match := _BARE.search(name))]
    if not bare_numbers or len(names) < 2 or len(bare) != len(names):
        return None
    numbers = np.array(bare, dtype=float)
    like_nanometres = numbers.min() >= 200 and numbers.max() <= 20_000
    like_micrometres = numbers.min() >= 0.2 and numbers.max() <= 20 and (numbers % 1).any()
    like_years = all(number in _YEARS for number in numbers)
    if like_years or not (like_nanometres or like_micrometres):
        return None
    notes.append("The numbers in the band names were taken for wavelengths, which is a guess.")
    return to_nanometres(bare, unit or ("nm" if like_nanometres else "um"), notes)
