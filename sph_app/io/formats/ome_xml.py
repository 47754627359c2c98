"""What OME-XML says of an image's channels and size, and which files hold its pixels."""

import math
import re
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from xml.etree import ElementTree

import numpy as np

from sph_app.io.formats.lengths import in_metres
from sph_app.io.formats.series import Metadata

# These bear on values, channels, the position or the size, and SPH has no use for them.
_UNUSED = {
    ".": ("PhysicalSizeZ", "TimeIncrement"),
    "{*}Channel": ("ExcitationWavelength", "NDFilter", "PockelCellSetting", "PinholeSize"),
    "{*}Channel/{*}LightSourceSettings": ("Attenuation", "Wavelength"),
    "{*}Channel/{*}DetectorSettings": (
        "Gain",
        "Offset",
        "Voltage",
        "Zoom",
        "Binning",
        "Integration",
    ),
    "{*}Plane": ("PositionX", "PositionY", "PositionZ", "ExposureTime", "DeltaT"),
}
_SAYS_NOTHING = re.compile(r"-?0*\.?0*|1x1")


@dataclass(frozen=True)
class OmeImage:
    pixels: ElementTree.Element
    has_modulo: bool  # an annotation divides an axis further

    @property
    def is_in_tiff(self) -> bool:
        return self.pixels.find("{*}TiffData") is not None

    @property
    def planes(self) -> int:
        return math.prod(_count(self.pixels, f"Size{axis}") for axis in "CZT")

    @property
    def channel_names(self) -> list[str]:
        return [each.get("Name") or each.get("Fluor") or "" for each in self._channels]

    @property
    def _channels(self) -> list[ElementTree.Element]:
        return self.pixels.findall("{*}Channel")

    def add_to(self, metadata: Metadata, dtype: np.dtype) -> None:
        """All but the names, which must be there already. Notes what was not used."""
        unused = [*self._add_size(metadata), *self._add_wavelengths(metadata)]
        taken = [each.name for each in metadata.channels]
        for key in ("Name", "Fluor"):
            given = {each.get(key) for each in self._channels} - {None, ""}
            unused += [f"Channel {key}"] * bool(given - set(taken))
        for path, keys in _UNUSED.items():
            elements = self.pixels.findall(path)
            said = {k for e in elements for k in keys if not _SAYS_NOTHING.fullmatch(e.get(k, ""))}
            unused += (key for key in keys if key in said)
        stated = self.pixels.get("Type", dtype.name).lower()
        stated = {"float": "float32", "double": "float64", "bit": "bool"}.get(stated, stated)
        unused += ["Type"] * (stated != dtype.name) + ["Modulo labels"] * self.has_modulo
        metadata.notes.unused("the OME-XML", unused)

    def _add_size(self, metadata: Metadata) -> list[str]:
        given = [key for axis in "XY" if (key := f"PhysicalSize{axis}") in self.pixels.attrib]
        sides = [in_metres(self.pixels.get(k), self.pixels.get(f"{k}Unit", "µm")) for k in given]
        # Bio-Formats turns the meaningless default of one pixel per centimetre into a size.
        real = [side for side in sides if side and not math.isclose(side, 0.01)]
        if not real or len(real) < len(given):
            return given
        if len(real) == 1:
            metadata.notes.doubt(f"The OME-XML gives only {given[0]}; pixels were taken as square.")
        if (own := metadata.pixel_size) and not np.allclose(own, (real[0], real[-1]), 0.01, 0):
            metadata.notes.doubt("The file gives two pixel sizes; that of the OME-XML was used.")
        metadata.pixel_size = real[0], real[-1]
        return []

    def _add_wavelengths(self, metadata: Metadata) -> list[str]:
        """Markers share dyes, and a wavelength outranks a name where channels are matched. So
        only a spectrum, or channels without names, get theirs."""
        key, channels = "EmissionWavelength", self._channels
        found = [in_metres(each.get(key), each.get(f"{key}Unit", "nm")) for each in channels]
        centres = [round(each * 1e9, 6) for each in found if each]
        is_spectrum = all(each.get("AcquisitionMode") == "SpectralImaging" for each in channels)
        is_whole = len(set(centres)) == len(channels) == len(metadata.channels) > 1
        if is_whole and (is_spectrum or not metadata.get("name")):
            metadata.set(wavelength=centres)
            return []
        return [key] * any(key in each.attrib for each in channels)


def _count(element: ElementTree.Element, key: str) -> int:
    return int(text) if re.fullmatch(r"\d{1,18}", text := element.get(key, "").strip()) else 1


def parse_ome(description: str) -> list[OmeImage]:
    root = parse_xml(description)
    found = [] if root is None else root.iterfind("{*}Image/{*}Pixels")
    has_modulo = "ModuloAlong" in description
    return [OmeImage(pixels, has_modulo) for pixels in found]


def companion_xml(path: Path, description: str) -> tuple[Path, str] | None:
    """The file that holds the OME-XML of a file that has only pixels, and that XML."""
    import tifffile

    root = parse_xml(description)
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
    return (file, text) if any(each.is_in_tiff for each in parse_ome(text)) else None


def ome_file_names(description: str) -> list[str]:
    """The files that OME-XML takes its pixels from."""
    root = parse_xml(description)
    links = [] if root is None else root.iterfind(".//{*}UUID")
    return list(dict.fromkeys(link.get("FileName", "") for link in links))


def parse_xml(text: str) -> ElementTree.Element | None:
    # QPTIFF declares UTF-16 whatever it is stored in.
    text = re.sub(r"^\s*<\?xml[^>]*>", "", text)
    try:
        return ElementTree.fromstring(text)
    except ElementTree.ParseError:
        return None
