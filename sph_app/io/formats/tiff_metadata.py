"""Channel names, pixel size and no-data values in the many dialects of TIFF."""

import html
import json
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import tifffile

from sph_app.io import georeferencing
from sph_app.io.formats import wavelengths
from sph_app.io.formats.series import Metadata

_COARSEST_REAL_DPI = 1201  # up to here, a resolution is a printing default and not a measurement
_METRES_PER_RESOLUTION_UNIT = {2: 0.0254, 3: 0.01, 4: 1e-3, 5: 1e-6}
_MAP_SIDECARS = (".tfw", ".tifw", ".wld", ".TFW")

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
    metadata = Metadata()
    gdal = gdal_items(first)
    for names in _name_candidates(tiff, pages, channels, ome, gdal):
        if len(names) == channels and any(names) and (channels == 1 or len(set(names)) > 1):
            metadata.channel_names = names
            break
    if first.photometric in (2, 6) and channels == first.samplesperpixel >= 3:
        metadata.default_channels = (0, 1, 2)
        if channels == 3 and not metadata.channel_names:
            metadata.channel_names = ["Red", "Green", "Blue"]
    _read_wavelengths(metadata, gdal, channels)
    metadata.nodata = _number(str(first.tags.valueof("GDAL_NODATA", "")).replace(",", "."))
    metadata.pixel_size = (ome.pixel_size if ome else None) or _tagged_pixel_size(tiff, first)
    if first.index == 0:  # GDAL reads the first image only
        _read_georeference(metadata, first, Path(tiff.filehandle.path))
    return metadata


def gdal_items(page: tifffile.TiffPage) -> dict[tuple[str, int | None], str]:
    """GDAL's metadata by lower-case name and band, which is None for the whole image."""
    root = _parse_xml(str(page.tags.valueof("GDAL_METADATA", "")))
    items: dict[tuple[str, int | None], str] = {}
    for item in [] if root is None else root.iter("Item"):
        sample = item.get("sample", "")
        key = item.get("name", "").lower(), int(sample) if sample.isdecimal() else None
        items[key] = html.unescape(item.text or "")  # GDAL escapes its values twice
    return items


def size_from_resolution(x: float, y: float, metres_per_unit: float) -> PixelSize | None:
    """The pixel size for so many pixels per unit, unless that is merely a printing default."""
    if min(x, y) * 0.0254 / metres_per_unit < _COARSEST_REAL_DPI:
        return None
    return metres_per_unit / x, metres_per_unit / y


def _name_candidates(
    tiff: tifffile.TiffFile,
    pages: Sequence[tifffile.TiffPage],
    channels: int,
    ome: OmeImage | None,
    gdal: dict[tuple[str, int | None], str],
) -> Iterator[list[str]]:
    if ome:
        yield ome.channel_names
    labels = (tiff.imagej_metadata or {}).get("Labels", [])
    labels = [labels] if isinstance(labels, str) else labels
    # ImageJ labels every plane, with channels varying fastest; later lines are free text.
    yield [str(label).partition("\n")[0] for label in labels[:channels]]
    yield [gdal.get(("description", band), "") for band in range(channels)]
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


def _read_wavelengths(
    metadata: Metadata, gdal: dict[tuple[str, int | None], str], channels: int
) -> None:
    stated_unit = gdal.get(("wavelength_units", 0)) or gdal.get(("wavelength_units", None), "")
    for key, unit in (("wavelength", stated_unit), ("central_wavelength_um", "um")):
        values = [gdal.get((key, band), "") for band in range(channels)]
        if all(values):
            metadata.wavelengths = wavelengths.to_nanometres(values, unit, metadata.notes)
            return
    if metadata.channel_names:
        metadata.wavelengths = wavelengths.from_names(metadata.channel_names, metadata.notes)


def _tagged_pixel_size(tiff: tifffile.TiffFile, page: tifffile.TiffPage) -> PixelSize | None:
    fractions = [page.tags.valueof(tag) for tag in ("XResolution", "YResolution")]
    if not all(isinstance(pair, tuple) and len(pair) == 2 and min(pair) > 0 for pair in fractions):
        return None
    x, y = (pixels / units for pixels, units in fractions)
    unit = str((tiff.imagej_metadata or {}).get("unit", "")).replace("\\u00B5", "µ")
    if metres := _metres("1", unit):
        return metres / x, metres / y
    metres = _METRES_PER_RESOLUTION_UNIT.get(page.resolutionunit)
    return size_from_resolution(x, y, metres) if metres else None


def _read_georeference(metadata: Metadata, page: tifffile.TiffPage, path: Path) -> None:
    tagged = any(tag in page.tags for tag in ("ModelTiepointTag", "ModelTransformationTag"))
    sidecars = [path.with_suffix(suffix) for suffix in _MAP_SIDECARS]
    sidecars.append(path.with_name(path.name + ".aux.xml"))
    if not tagged and not any(sidecar.is_file() for sidecar in sidecars):
        return
    try:
        metadata.georeference = georeferencing.from_geotiff(path)
    except (ValueError, OSError):
        tagged = True
    if tagged and metadata.georeference is None:
        metadata.notes.append(
            "The georeferencing is not a readable affine map; exports have no map coordinates."
        )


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
