"""Channel names, pixel size and no-data values in the many dialects of TIFF."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from xml.etree import ElementTree

import tifffile

from sph_app.io.formats import wavelengths
from sph_app.io.formats.composing import declared
from sph_app.io.formats.series import Metadata

_COARSEST_REAL_DPI = 1201  # up to here, a resolution is a printing default and not a measurement
_METRES_PER_RESOLUTION_UNIT = {2: 0.0254, 3: 0.01, 4: 1e-3, 5: 1e-6}

PixelSize = tuple[float, float]


@dataclass(frozen=True)
class OmeImage:
    """What OME-XML says of one image."""

    channel_names: list[str]
    pixel_size: PixelSize | None
    planes: int


def parse_ome(description: str) -> list[OmeImage]:
    """The images that have pixels, in the order of tifffile's series."""
    root = _parse_xml(description)
    images = []
    for pixels in [] if root is None else root.iterfind("{*}Image/{*}Pixels"):
        if pixels.find("{*}TiffData") is None:
            continue
        names = [
            channel.get("Name") or channel.get("Fluor") or ""
            for channel in pixels.iterfind("{*}Channel")
        ]
        x, y = (
            _metres(pixels.get(f"PhysicalSize{axis}"), pixels.get(f"PhysicalSize{axis}Unit", "µm"))
            for axis in "XY"
        )
        # Bio-Formats turns the meaningless default of one pixel per centimetre into a size.
        size = (x, y or x) if x and not math.isclose(x, 0.01) else None
        planes = math.prod(int(_number(pixels.get(f"Size{axis}")) or 1) for axis in "CZT")
        images.append(OmeImage(names, size, planes))
    return images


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
    metadata.pixel_size = (ome.pixel_size if ome else None) or _tagged_pixel_size(tiff, first)
    return metadata


def imagej_labels(tiff: tifffile.TiffFile) -> list[str]:
    """ImageJ labels every plane, with channels varying fastest; later lines are free text."""
    labels = (tiff.imagej_metadata or {}).get("Labels", [])
    labels = [labels] if isinstance(labels, str) else labels
    return [str(label).partition("\n")[0] for label in labels]


def companion_xml(path: Path, description: str) -> tuple[Path, str] | None:
    """The file that holds the OME-XML of a file that has only pixels, and that XML."""
    root = _parse_xml(description)
    pointer = None if root is None else root.find("{*}BinaryOnly")
    name = "" if pointer is None else PureWindowsPath(pointer.get("MetadataFile", "")).name
    if not name or not (file := path.with_name(name)).is_file():
        return None
    if file.suffix.lower() == ".ome":
        text = file.read_text("utf-8-sig", "replace")
    else:
        with tifffile.TiffFile(file) as master:
            text = master.pages.first.description
    # Without the other file's identity, tifffile recognises this one by its name.
    text = re.sub(r"(<(?:\w+:)?OME\b[^>]*?)\sUUID=\S*[\"']", r"\1", text, count=1)
    return (file, text) if parse_ome(text) else None


def ome_file_names(description: str) -> list[str]:
    """The files that OME-XML takes its pixels from."""
    root = _parse_xml(description)
    links = [] if root is None else root.iterfind(".//{*}UUID")
    return list(dict.fromkeys(link.get("FileName", "") for link in links))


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
    root = _parse_xml(description) if "QPI-ImageDescription" in description else None
    if root is None:
        return ""
    biomarker = root.find("Biomarker")
    marker = "" if biomarker is None else biomarker.findtext("Name") or biomarker.text or ""
    return marker.strip() or root.findtext("Name", "")


def _tagged_pixel_size(tiff: tifffile.TiffFile, page: tifffile.TiffPage) -> PixelSize | None:
    fractions = [page.tags.valueof(tag) for tag in ("XResolution", "YResolution")]
    if not all(isinstance(pair, tuple) and len(pair) == 2 and min(pair) > 0 for pair in fractions):
        return None
    x, y = (pixels / units for pixels, units in fractions)
    imagej = tiff.imagej_metadata or {}
    across, down = (
        _metres("1", re.sub(r"\\u00B5", "µ", str(unit), flags=re.I))
        for unit in (imagej.get("unit", ""), imagej.get("yunit", imagej.get("unit", "")))
    )
    if across:
        return (across / x, down / y) if down else None
    metres = _METRES_PER_RESOLUTION_UNIT.get(page.resolutionunit)
    return size_from_resolution(x, y, metres) if metres else None


def _parse_xml(text: str) -> ElementTree.Element | None:
    # QPTIFF declares UTF-16 whatever it is stored in.
    text = re.sub(r"^\s*<\?xml[^>]*>", "", text)
    try:
        return ElementTree.fromstring(text)
    except ElementTree.ParseError:
        return None


def _number(text: str | None) -> float | None:
    try:
        return float(text or "")
    except ValueError:
        return None


def _metres(length: str | None, unit: str) -> float | None:
    number, nanometres = _number(length), wavelengths.nanometres_per(unit)
    return number * nanometres / 1e9 if number and nanometres and 0 < number < math.inf else None
