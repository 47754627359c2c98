"""What an ENVI header says of the bands, be they in a raw file or in a TIFF beside it."""

import math
import re

import numpy as np

from sph_app.image import Calibration
from sph_app.io import georeferencing
from sph_app.io.formats import wavelengths
from sph_app.io.formats.envi_header import split_list, split_numbers
from sph_app.io.formats.series import Metadata

_FROM_HEADER = (
    "channel_names", "wavelengths", "axis", "good_channels", "default_channels", "nodata",
    "georeference", "pixel_size", "calibration", "exposure",
)  # fmt: skip


def fill_in(metadata: Metadata, header: dict[str, str], bands: int) -> None:
    """Take from the header what the image's own file does not say."""
    described = read_metadata(header, bands, metadata.notes)
    for name in _FROM_HEADER:
        if getattr(metadata, name) is None:
            setattr(metadata, name, getattr(described, name))


def read_metadata(header: dict[str, str], bands: int, notes: list[str]) -> Metadata:
    """The optional entries. One that makes no sense is left out with a note."""
    metadata = Metadata(notes=notes)

    def per_band(key: str, items: list[str]) -> list[str] | None:
        if items and len(items) != bands:
            notes.append(f"“{key}” lists {len(items)} values for {bands} bands and was ignored.")
        return items if len(items) == bands else None

    def numbers(key: str) -> list[float]:
        try:
            return [float(item) for item in split_numbers(header.get(key, ""))]
        except ValueError:
            notes.append(f"“{key}” is not numeric and was ignored.")
            return []

    names = metadata.channel_names = per_band(
        "band names", split_list(header.get("band names", ""))
    )
    unit = header.get("wavelength units", "")
    if values := per_band("wavelength", split_numbers(header.get("wavelength", ""))):
        wavelengths.set_positions(metadata, values, unit)
    elif names:
        metadata.wavelengths = wavelengths.from_names(names, notes, bare_numbers=True, unit=unit)
    if per_band("bbl", split_numbers(header.get("bbl", ""))) and (flags := numbers("bbl")):
        metadata.good_channels = np.array(flags) != 0
    shown = numbers("default bands")
    if len(shown) in (1, 3) and all(1 <= band <= bands for band in shown):
        metadata.default_channels = tuple(int(band) - 1 for band in shown)
    if ignored := numbers("data ignore value"):
        metadata.nodata = ignored[0]

    def factors(key: str, default: float) -> np.ndarray:
        listed = per_band(key, split_numbers(header.get(key, ""))) and numbers(key)
        return np.array(listed or [default] * bands)

    scales, offsets = factors("data gain values", 1.0), factors("data offset values", 0.0)
    metadata.calibration = Calibration.unless_plain(scales, offsets)
    if metadata.calibration is None and any(full := numbers("reflectance scale factor")[:1]):
        metadata.calibration = Calibration.unless_plain(
            np.full(bands, 1 / full[0]), np.zeros(bands), "reflectance"
        )
    metadata.pixel_size = _pixel_size(header.get("pixel size", ""))
    if re.fullmatch(r"\d+(\.\d*)?", header.get("tint", "")):  # Specim's integration time
        metadata.exposure = float(header["tint"]) or None
    if "map info" in header:
        try:
            metadata.georeference = georeferencing.from_envi_header(header)
        except (ValueError, OSError):
            notes.append("“map info” could not be understood; exports have no map coordinates.")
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
