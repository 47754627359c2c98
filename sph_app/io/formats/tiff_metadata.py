"""Channel names, pixel size and no-data values in the many dialects of TIFF."""

import json
import re
from collections.abc import Iterator, Sequence

import numpy as np
import tifffile

from sph_app.image import Notes
from sph_app.io.formats import imagej, wavelengths
from sph_app.io.formats.composing import declared
from sph_app.io.formats.lengths import metres_per
from sph_app.io.formats.ome_xml import OmeImage, parse_xml
from sph_app.io.formats.series import Metadata

_COARSEST_REAL_DPI = 1201  # up to here, a resolution is a printing default and not a measurement
_METRES_PER_RESOLUTION_UNIT = {2: 0.0254, 3: 0.01, 4: 1e-3, 5: 1e-6}
_UNUSED_TAGS = {"Orientation": 1, "XPosition": (0, 1), "YPosition": (0, 1)}  # unless they are so
_CENTIMETRE = 3
_NO_UNIT = re.compile(r"(pixels?|px)?$", re.I)

PixelSize = tuple[float, float]


def read_metadata(
    tiff: tifffile.TiffFile, pages: Sequence[tifffile.TiffPage], channels: int, ome: OmeImage | None
) -> Metadata:
    """``pages`` are those of the first plane, in channel order."""
    first = pages[0]
    metadata = Metadata.of(channels)
    for names in _name_candidates(tiff, pages, channels, ome):
        if len(names) == channels and any(names) and (channels == 1 or len(set(names)) > 1):
            metadata.set(name=names, wavelength=wavelengths.from_names(names, metadata.notes))
            break
    if first.photometric in (2, 6) and channels == first.samplesperpixel >= 3:
        metadata.default_channels = (0, 1, 2)
        if channels == 3 and not metadata.get("name"):
            metadata.set(name=["Red", "Green", "Blue"])
    nodata = _number(str(first.tags.valueof("GDAL_NODATA", "")).replace(",", "."))
    metadata.set(nodata=declared(nodata) or None)
    described, dtype = tiff.imagej_metadata or {}, np.dtype(first.dtype)
    metadata.pixel_size = _tagged_pixel_size(described, first, metadata.notes)
    imagej.add_description(metadata, described, dtype)
    if ome:
        ome.add_to(metadata, dtype)
    unused = [tag for tag, plain in _UNUSED_TAGS.items() if first.tags.valueof(tag, plain) != plain]
    metadata.notes.unused("the TIFF tags", unused)
    return metadata


def imagej_labels(tiff: tifffile.TiffFile) -> list[str]:
    """ImageJ labels every plane, with channels varying fastest; later lines are free text."""
    labels = (tiff.imagej_metadata or {}).get("Labels", [])
    labels = [labels] if isinstance(labels, str) else labels
    return [str(label).partition("\n")[0] for label in labels]


def size_from_resolution(x: float, y: float, metres_per_unit: float) -> PixelSize | None:
    """The pixel size for so many pixels per unit, unless that is merely a printing default."""
    if min(x, y) * 0.0254 / metres_per_unit < _COARSEST_REAL_DPI:
        return None
    return metres_per_unit / x, metres_per_unit / y


def _name_candidates(
    tiff: tifffile.TiffFile, pages: Sequence[tifffile.TiffPage], channels: int, ome: OmeImage | None
) -> Iterator[list[str]]:
    if ome:
        yield ome.channel_names
    summary = (tiff.micromanager_metadata or {}).get("Summary") or {}
    yield list(map(str, summary.get("ChNames") or ()))
    yield imagej_labels(tiff)[:channels]
    yield [_described_name(page.description) for page in pages]
    yield [str(page.tags.valueof("PageName", "")) for page in pages]


def _described_name(description: str) -> str:
    """The channel name in a MIBItiff or QPTIFF page description."""
    if '"channel.target"' in description:
        try:
            return str(json.loads(description)["channel.target"])
        except (ValueError, KeyError, TypeError):
            return ""
    root = parse_xml(description) if "QPI-ImageDescription" in description else None
    if root is None:
        return ""
    biomarker = root.find("Biomarker")
    marker = "" if biomarker is None else biomarker.findtext("Name") or biomarker.text or ""
    return marker.strip() or root.findtext("Name", "")


def _tagged_pixel_size(
    described: imagej.Description, page: tifffile.TiffPage, notes: Notes
) -> PixelSize | None:
    """ImageJ's unit outranks the tag's. But Micro-Manager counts pixels per centimetre and writes
    "um", and ImageJ knows that."""
    fractions = [page.tags.valueof(tag) for tag in ("XResolution", "YResolution")]
    if not all(isinstance(pair, tuple) and len(pair) == 2 and min(pair) > 0 for pair in fractions):
        return None
    x, y = (pixels / units for pixels, units in fractions)
    unit, tagged = imagej.text_of(described, "unit"), page.resolutionunit
    other = imagej.text_of(described, "yunit") or unit
    across, down = metres_per(unit), metres_per(other)
    if across and down:
        if tagged == _CENTIMETRE and across == 1e-6 and (unit == "um" or max(x, y) > 100):
            return None if x == y == 1 else (0.01 / x, 0.01 / y)
        if across == 0.0254 and not size_from_resolution(x, y, across):
            notes.doubt(f"ImageJ's {x:g} pixels per inch were taken for a printer's, and not used.")
            return None
        return across / x, down / y
    if unknown := {
        each for each in (unit, other) if not (metres_per(each) or _NO_UNIT.match(each))
    }:
        notes.doubt(f"ImageJ's unit “{min(unknown)[:20]}” is unknown, so pixels have no size.")
    metres = None if across or unknown else _METRES_PER_RESOLUTION_UNIT.get(tagged)
    return size_from_resolution(x, y, metres) if metres else None


def _number(text: str | None) -> float | None:
    try:
        return float(text or "")
    except ValueError:
        return None
