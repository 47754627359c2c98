"""Formats that are recognised but not read, and how to convert each."""

from dataclasses import dataclass
from pathlib import Path

_BIO_FORMATS = "export it as OME-TIFF with QuPath, Fiji or Bio-Formats' bfconvert"
_AS_RIPPLE = "export the cube as .raw with .rpl"


@dataclass(frozen=True)
class _Format:
    name: str
    advice: str
    suffixes: str
    signatures: tuple[bytes, ...] = ()


_FORMATS = (
    _Format("a Zeiss CZI file", _BIO_FORMATS, ".czi", (b"ZISRAWFILE",)),
    _Format("a Nikon ND2 file", _BIO_FORMATS, ".nd2", (b"\xda\xce\xbe\x0a",)),
    _Format("a Leica LIF file", _BIO_FORMATS, ".lif .lof .xlef"),
    _Format("an Imaris file", _BIO_FORMATS, ".ims"),
    _Format("an Olympus VSI slide", _BIO_FORMATS, ".vsi .ets"),
    _Format("an Olympus FluoView file", _BIO_FORMATS, ".oir .oib .oif"),
    _Format("an Akoya IM3 file", _BIO_FORMATS, ".im3"),
    _Format("a 3DHISTECH MRXS slide", "export it as OME-TIFF with QuPath", ".mrxs"),
    _Format("a DICOM file", _BIO_FORMATS, ".dcm"),
    _Format(
        "imzML mass spectrometry data",
        "pick its peaks with Cardinal, MSiReader or pyimzML, and save a TIFF for each",
        ".imzml .ibd",
    ),
    _Format("a Bruker BCF file", f"{_AS_RIPPLE} from Esprit or HyperSpy", ".bcf", (b"AAMVHFSS",)),
    _Format("a Gatan DigitalMicrograph file", f"{_AS_RIPPLE} with HyperSpy", ".dm3 .dm4"),
    _Format("an EDAX spectrum map", f"{_AS_RIPPLE} with HyperSpy", ".spd"),
    _Format("an Oxford Instruments project", f"{_AS_RIPPLE} from AZtec", ".oip .oipx"),
    _Format("a Renishaw WiRE file", f"{_AS_RIPPLE} with HyperSpy", ".wdf", (b"WDF1",)),
    _Format(
        "an HDF4 file",
        "convert it to GeoTIFF with QGIS or gdal_translate, or to HDF5 with h4toh5",
        ".h4 .hdf4 .he4",
        (b"\x0e\x03\x13\x01",),
    ),
    _Format(
        "an ERDAS, ECW, MrSID, GRIB or virtual raster",
        "convert it to GeoTIFF with QGIS or gdal_translate",
        ".ecw .sid .grib .grb .grib2 .grb2 .vrt",
        (b"EHFA_HEADER_TAG", b"GRIB"),
    ),
    _Format("a workbook", "save each sheet as CSV", ".xlsx .xls .ods"),
    _Format("a PDF document", "open the image that it was made from", ".pdf", (b"%PDF",)),
    _Format("a BMP, GIF, WebP or HEIC picture", "save it as PNG or TIFF", ".bmp .gif .webp .heic"),
    _Format(
        "an archive",
        "unpack it and open what it holds",
        ".zip .7z .rar .tar .tgz .tar.gz .tar.bz2 .tar.xz .ozx",
        (b"PK\x03\x04", b"7z\xbc\xaf", b"Rar!"),
    ),
)


def advice_by_name(path: Path) -> str | None:
    name = path.name.lower()
    return _advice([each for each in _FORMATS if name.endswith(tuple(each.suffixes.split()))])


def advice_by_content(start: bytes) -> str | None:
    return _advice([each for each in _FORMATS if start.startswith(each.signatures)])


def _advice(formats: list[_Format]) -> str | None:
    return next(
        (f"this is {each.name}, which SPH cannot read; {each.advice}" for each in formats), None
    )
