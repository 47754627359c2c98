"""Wavelengths in nanometres, or an axis in its own unit, from whatever a file gives."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from sph_app.image import Notes
from sph_app.io.formats.series import Metadata
from sph_app.io.text import decode_text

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
_BRACKETED = re.compile(r"[(\[{](.*)[)\]}]", re.S)
_NO_UNIT = ("", "unknown", "none", "<unspecified>")
_PER_CENTIMETRE = re.compile(r"wavenumber|raman|cm\W*(1|⁻¹)|1/cm", re.I)
_YEARS = range(1950, 2101)
_LONGEST_MICROMETRES = 30  # thermal infrared ends near 15 µm, and no imager works at 30 nm


def nanometres_per(unit: str) -> float | None:
    """The length of a unit, however it is spelled, or None for an unknown one."""
    return _NANOMETRES.get(unit.strip().casefold().replace("metre", "meter").removesuffix("s"))


def set_positions(
    metadata: Metadata, values: Sequence[str], unit: str, widths: Sequence[str] = ()
) -> None:
    """Lengths become wavelengths. Any other unit is kept: a Raman shift is no wavelength."""
    unit = unit.strip()
    if nanometres_per(unit) or unit.casefold() in (*_NO_UNIT, "index"):
        metadata.set(wavelength=(centres := to_nanometres(values, unit, metadata.notes)))
        if centres is not None and len(widths) == len(values):
            with suppress(ValueError):  # widths are in the unit of the centres
                factor = centres.max() / max(map(float, values))
                set_widths(metadata, factor * np.array(widths, float))
        return
    try:
        numbers = np.array(values, float)
    except ValueError:
        numbers = np.array([np.nan])
    if np.isfinite(numbers).all():
        unit = "cm⁻¹" if _PER_CENTIMETRE.search(unit) else unit[:20]
        metadata.set(position=numbers, position_unit=unit)
    else:
        metadata.notes.add("The band positions are not all numbers and were ignored.")


def set_widths(metadata: Metadata, widths: np.ndarray) -> None:
    if len(widths) == len(metadata.channels) and (np.isfinite(widths) & (widths > 0)).all():
        metadata.set(width=widths)


def to_nanometres(values: Sequence[str], unit: str, notes: Notes) -> np.ndarray | None:
    """Convert one value per band. A guess or a failure is added to ``notes``."""
    try:
        numbers = np.array([float(value) for value in values])
    except ValueError:
        notes.add("The wavelengths are not all numbers and were ignored.")
        return None
    if not np.isfinite(numbers).all() or numbers.min() < 0 or numbers.max() == 0:
        notes.add("The wavelengths are not all positive and were ignored.")
        return None
    if factor := nanometres_per(unit):
        return numbers * factor
    if unit.casefold() not in _NO_UNIT:
        notes.add(f"The band positions are given in “{unit}”, so no wavelengths are shown.")
        return None
    if numbers[0] <= 1 and np.array_equal(numbers, int(numbers[0]) + np.arange(len(numbers))):
        notes.add("The wavelengths merely count the bands and were ignored.")
        return None
    small = numbers.max() < _LONGEST_MICROMETRES
    guess = "micrometres" if small else "nanometres"
    notes.add(f"The wavelengths have no unit; {guess} is a guess from their size.")
    return numbers * (1e3 if small else 1.0)


def listed_names(value: object, count: int) -> list[str] | None:
    """A name for each band, from a list or from the way that Python or GDAL prints one."""
    if isinstance(value, str) and (listed := _BRACKETED.fullmatch(value.strip())):
        quoted = re.findall(r"""(['"])(.*?)\1""", listed[1])
        value = [name for _, name in quoted] or listed[1].split(",")
    names = np.ravel(np.array(value, object)).tolist()
    names = [decode_text(name) if isinstance(name, bytes) else name for name in names]
    return names if len(names) == count > 1 and all(isinstance(n, str) for n in names) else None


def from_names(
    names: Sequence[str], notes: Notes, *, bare_numbers: bool = False, unit: str = ""
) -> np.ndarray | None:
    """Wavelengths from names like "450 nm", or with ``bare_numbers`` like "Band 1 (0.45)"."""
    spelled = [match for name in names if (match := _WITH_UNIT.search(name))]
    if spelled and len(spelled) == len(names):
        notes.add("The wavelengths were taken from the band names.")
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
    notes.add("The numbers in the band names were taken for wavelengths, which is a guess.")
    return to_nanometres(bare, unit or ("nm" if like_nanometres else "um"), notes)
