"""What an ENVI header says of the bands, be they in a raw file or in a TIFF beside it."""

import math
import re

import numpy as np

from sph_app.image import Notes
from sph_app.io.formats import envi_map, wavelengths
from sph_app.io.formats.composing import declared
from sph_app.io.formats.envi_header import split_list, split_numbers
from sph_app.io.formats.lengths import in_metres
from sph_app.io.formats.series import Metadata, Subset

POSITION_KEYS = (*envi_map.MAP_KEYS, "geo points", "rpc info", "pixel size", "x start", "y start")
_OF_BANDS = ("name", "wavelength", "width", "position", "position_unit", "usable", "nodata", "unit")
# In order of preference: a gain, an offset, and what they give.
_SCALES = (
    ("data gain values", "data offset values", ""),
    ("reflectance scale factor", "", "reflectance"),
    ("data reflectance gain values", "data reflectance offset values", "reflectance"),
)
# These bear on values, bands or the position, and SPH has no use for them.
_UNUSED = (
    "solar irradiance", "sun azimuth", "sun elevation", "correction factors", "smoothing factors",
    "radiance scale factor", "read procedures", "class names", "timestamp", "dem file", "dem band",
)  # fmt: skip


class _Header:
    """The optional entries. One that makes no sense is left out with a note."""

    def __init__(self, entries: dict[str, str], bands: int, notes: Notes) -> None:
        self.entries, self.bands, self.notes = entries, bands, notes
        self.unused = [key for key in _UNUSED if key in entries]

    def text(self, key: str) -> str:
        return self.entries.get(key, "")

    def pass_over(self, *keys: str) -> None:
        self.unused += (key for key in keys if key in self.entries)

    def per_band(self, key: str, items: list[str] | None = None) -> list[str] | None:
        items = split_numbers(self.text(key)) if items is None else items
        if items and len(items) != self.bands:
            count = f"{len(items)} values for {self.bands} bands"
            self.notes.add(f"“{key}” lists {count} and was ignored.")
        return items if len(items) == self.bands else None

    def numbers(self, key: str) -> list[float]:
        try:
            return [float(item) for item in split_numbers(self.text(key))]
        except ValueError:
            self.notes.add(f"“{key}” is not numeric and was ignored.")
            return []

    def one(self, key: str) -> float | None:
        if len(set(map(repr, numbers := self.numbers(key)))) > 1:
            self.notes.add(f"“{key}” lists several values, and only the first was used.")
        return numbers[0] if numbers else None


def fill_in(metadata: Metadata, header: dict[str, str], shape: tuple[int, int, int]) -> None:
    """Take from the header what the image's own file does not say."""
    described = read_metadata(header, shape, metadata.notes)
    metadata.set(**{key: described.get(key) for key in _OF_BANDS if not metadata.get(key)})
    scales, offsets = zip(*((each.scale, each.offset) for each in described.channels), strict=True)
    metadata.calibrate(scales, offsets, described.channels[0].quantity)
    for name in ("default_channels", "georeference", "pixel_size", "exposure", "subset"):
        if getattr(metadata, name) is None:
            setattr(metadata, name, getattr(described, name))


def read_metadata(entries: dict[str, str], shape: tuple[int, int, int], notes: Notes) -> Metadata:
    metadata, header = Metadata.of(shape[2], notes), _Header(entries, shape[2], notes)
    _read_bands(metadata, header)
    _read_scales(metadata, header)
    _read_position(metadata, header, shape[:2])
    notes.unused("the ENVI header", header.unused)
    return metadata


def _read_bands(metadata: Metadata, header: _Header) -> None:
    names = header.per_band("band names", split_list(header.text("band names")))
    metadata.set(name=names, unit=header.text("data units")[:40] or None)
    unit, widths = header.text("wavelength units"), header.per_band("fwhm")
    if values := header.per_band("wavelength"):
        wavelengths.set_positions(metadata, values, unit, widths or ())
    elif names:
        centres = wavelengths.from_names(names, metadata.notes, bare_numbers=True, unit=unit)
        metadata.set(wavelength=centres)
    if widths and not metadata.get("width"):
        header.pass_over("fwhm")
    if header.per_band("bbl") and (flags := header.numbers("bbl")):
        metadata.set(usable=np.array(flags) != 0)
    shown = header.numbers("default bands")
    if len(shown) in (1, 3) and all(1 <= band <= header.bands for band in shown):
        metadata.default_channels = tuple(int(band) - 1 for band in shown)
    elif shown:
        header.pass_over("default bands")
    metadata.set(nodata=declared(header.one("data ignore value")))
    if re.fullmatch(r"\d+(\.\d*)?", header.text("tint")):  # Specim's integration time
        metadata.exposure = float(header.text("tint")) or None


def _read_scales(metadata: Metadata, header: _Header) -> None:
    """A channel has one scale. Of a gain and an offset, neither is used without the other."""
    for gain, offset, quantity in _SCALES:
        if offset:
            given = {key: header.per_band(key) and header.numbers(key) for key in (gain, offset)}
            is_whole = all(given[key] for key in given if header.text(key))
            scales, offsets = given[gain] or 1.0, given[offset] or 0.0
        else:
            full = header.one(gain)
            scales, offsets, is_whole = 1 / full if full else 1.0, 0.0, bool(full)
        if not is_whole or not metadata.calibrate(scales, offsets, quantity):
            header.pass_over(gain, offset)


def _read_position(metadata: Metadata, header: _Header, shape: tuple[int, int]) -> None:
    entries, notes = header.entries, metadata.notes
    if "map info" not in entries:
        header.pass_over(*envi_map.MAP_KEYS)
    else:
        try:
            position = envi_map.read_position(entries, shape, notes)
            metadata.georeference, metadata.pixel_size = position
        except (ValueError, OSError):
            notes.doubt("“map info” could not be understood; exports have no map coordinates.")
    for key in ("geo points", "rpc info"):
        if metadata.georeference:
            header.pass_over(key)
        elif key in entries:
            notes.doubt(
                f"“{key}” is no map grid and was not used; exports have no map coordinates."
            )
    if size := _pixel_size(header.text("pixel size")):
        if metadata.pixel_size and not np.allclose(size, metadata.pixel_size, 1e-3, 0):
            header.pass_over("pixel size")
        metadata.pixel_size = metadata.pixel_size or size
    else:
        header.pass_over("pixel size")
    keys = ("x start", "y start", "x step", "y step")  # the steps are SPH's own, for binned maps
    given = [header.one(key) for key in keys]
    x, y, across, down = (1.0 if each is None else each for each in given)
    if not (math.hypot(x, y, across, down) < 2**31 and min(across, down) > 0):
        header.pass_over(*keys)
    elif (x, y) != (1, 1) or given[2]:  # 1 and 1 are also written by those who do not know
        metadata.subset = Subset(((x - 1) / across, (y - 1) / down), (across, down))


def _pixel_size(entry: str) -> tuple[float, float] | None:
    """From "30, 30, units=Meters"."""
    x, y, unit, *_ = *split_list(entry), "", "", ""
    across, down = (in_metres(side, unit.rpartition("=")[2] or "m") for side in (x, y))
    return (across, down) if across and down else None
