"""What an ENVI header says of the bands, be they in a raw file or in a TIFF beside it."""

import math
import re

import numpy as np

from sph_app.image import Notes
from sph_app.io import georeferencing
from sph_app.io.formats import wavelengths
from sph_app.io.formats.composing import declared
from sph_app.io.formats.envi_header import split_list, split_numbers
from sph_app.io.formats.series import Metadata

_OF_BANDS = ("name", "wavelength", "width", "position", "position_unit", "usable", "nodata")


def fill_in(metadata: Metadata, header: dict[str, str], bands: int) -> None:
    """Take from the header what the image's own file does not say."""
    described = read_metadata(header, bands, metadata.notes)
    metadata.set(**{key: described.get(key) for key in _OF_BANDS if not metadata.get(key)})
    scales, offsets = zip(*((each.scale, each.offset) for each in described.channels), strict=True)
    metadata.calibrate(scales, offsets, described.channels[0].quantity)
    for name in ("default_channels", "georeference", "pixel_size", "exposure"):
        if getattr(metadata, name) is None:
            setattr(metadata, name, getattr(described, name))


def read_metadata(header: dict[str, str], bands: int, notes: Notes) -> Metadata:
    """The optional entries. One that makes no sense is left out with a note."""
    metadata = Metadata.of(bands, notes)

    def per_band(key: str, items: list[str]) -> list[str] | None:
        if items and len(items) != bands:
            notes.add(f"“{key}” lists {len(items)} values for {bands} bands and was ignored.")
        return items if len(items) == bands else None

    def numbers(key: str) -> list[float]:
        try:
            return [float(item) for item in split_numbers(header.get(key, ""))]
        except ValueError:
            notes.add(f"“{key}” is not numeric and was ignored.")
            return []

    metadata.set(name=(names := per_band("band names", split_list(header.get("band names", "")))))
    unit = header.get("wavelength units", "")
    if values := per_band("wavelength", split_numbers(header.get("wavelength", ""))):
        wavelengths.set_positions(metadata, values, unit, split_numbers(header.get("fwhm", "")))
    elif names:
        metadata.set(wavelength=wavelengths.from_names(names, notes, bare_numbers=True, unit=unit))
    if per_band("bbl", split_numbers(header.get("bbl", ""))) and (flags := numbers("bbl")):
        metadata.set(usable=np.array(flags) != 0)
    shown = numbers("default bands")
    if len(shown) in (1, 3) and all(1 <= band <= bands for band in shown):
        metadata.default_channels = tuple(int(band) - 1 for band in shown)
    if ignored := numbers("data ignore value"):
        metadata.set(nodata=declared(ignored[0]))

    def factors(key: str, default: float) -> np.ndarray:
        listed = per_band(key, split_numbers(header.get(key, ""))) and numbers(key)
        return np.array(listed or [default] * bands)

    metadata.calibrate(factors("data gain values", 1.0), factors("data offset values", 0.0))
    if any(full := numbers("reflectance scale factor")[:1]):
        metadata.calibrate(1 / full[0], 0, "reflectance")
    metadata.pixel_size = _pixel_size(header.get("pixel size", ""))
    if re.fullmatch(r"\d+(\.\d*)?", header.get("tint", "")):  # Specim's integration time
        metadata.exposure = float(header["tint"]) or None
    if "map info" in header:
        try:
            metadata.georeference = georeferencing.from_envi_header(header)
        except (ValueError, OSError):
            notes.add("“map info” could not be understood; exports have no map coordinates.")
    return metadata


def _pixel_size(entry: str) -> tuple[float, float] | None:
    """From "30, 30, units=Meters"."""
    items = split_list(entry)
    unit = items[2].rpartition("=")[2] if len(items) > 2 else "m"
    metres = (wavelengths.nanometres_per(unit) or math.nan) / 1e9
    try:
        x, y = (float(item) * metres for item in items[:2])
    except ValueError:
        return None
    return (x, y) if 0 < x < math.inf and 0 < y < math.inf else None
