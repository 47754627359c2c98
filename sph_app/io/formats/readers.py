"""The table of readers, and choosing one for a file by its content where that tells.

A reader is a module of this package with a function that takes a path and returns its series.
It is imported on first use, so that its libraries do not delay the start.
"""

import csv
import re
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from sph_app.io.errors import Refusal, errors_naming
from sph_app.io.formats.envi_header import DATA_SUFFIXES, find_files, header_names
from sph_app.io.formats.instruments import foreign
from sph_app.io.formats.instruments.stores import STORE_MARKS, store_mark
from sph_app.io.formats.series import Series, by_rules_before

_START_BYTES = 512


@dataclass(frozen=True)
class Reader:
    name: str
    function: str  # as module.function
    suffixes: tuple[str, ...]
    signatures: tuple[bytes, ...] = ()  # how its files begin; without any, the suffix decides
    keywords: tuple[str, ...] = ()  # those of ``open_file`` that the function takes
    holds_channels: bool = False  # a folder may have one of its files for each channel
    trusts_suffix: bool = False  # not all of its files have a signature
    recognizer: str = ""  # a function that tells its files from others with the same suffix

    def open(self, path: Path, **hints: bool) -> list[Series]:
        given = {key: hints[key] for key in self.keywords if key in hints}
        return _imported(self.function)(path, **given)

    def recognizes(self, path: Path) -> bool:
        if path.suffix.lower() not in self.suffixes:
            return False
        try:
            return not self.recognizer or (path.is_file() and _imported(self.recognizer)(path))
        except (OSError, Refusal, csv.Error):
            return False


def _imported(name: str) -> Callable[..., Any]:
    module, function = name.rsplit(".", 1)
    return getattr(import_module(f"{__package__}.{module}"), function)


TIFF = Reader(
    "TIFF", "tiff.open_tiff", (".tif", ".tiff", ".qptiff", ".btf", ".tf8", ".svs"),
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), ("alone",), holds_channels=True,
)  # fmt: skip
ENVI = Reader("ENVI", "envi.open_envi", (".hdr",), holds_channels=True)
JPEG_2000 = Reader(
    "JPEG 2000", "jpeg2000.open_jpeg2000", (".jp2", ".j2k"),
    (b"\0\0\0\x0cjP  \r\n\x87\n", b"\xff\x4f\xff\x51"), holds_channels=True,
)  # fmt: skip
PNG = Reader(
    "PNG", "pictures.open_picture", (".png",), (b"\x89PNG",), ("palette_indices",),
    holds_channels=True,
)  # fmt: skip
JPEG = Reader(
    "JPEG", "pictures.open_picture", (".jpg", ".jpeg"), (b"\xff\xd8\xff",), holds_channels=True
)
MATLAB = Reader(
    ".mat", "arrays.open_mat", (".mat",), (b"MATLAB",), holds_channels=True, trusts_suffix=True
)
CUBES = Reader(
    "HDF5, NetCDF", "cubes.products.open_cubes",
    (".h5", ".hdf5", ".he5", ".hdf", ".nc", ".nc4", ".cdf", ".nxs", ".h5oina", ".hspy"),
    (b"\x89HDF\r\n\x1a\n", b"CDF\x01", b"CDF\x02", b"CDF\x05"), trusts_suffix=True,
)  # fmt: skip
ZARR = Reader("OME-Zarr", "instruments.ome_zarr.open_store", (".zarr",))
RIPPLE = Reader("Ripple", "instruments.ripple.open_ripple", (".rpl",))
MCD = Reader("IMC .mcd", "instruments.mass_cytometry.open_mcd", (".mcd",))
_TEXT_SUFFIXES = (".txt", ".csv", ".tsv")
IMC_TEXT = Reader(
    "IMC .txt", "instruments.mass_cytometry.open_acquisition_text", _TEXT_SUFFIXES,
    recognizer="instruments.mass_cytometry.is_acquisition_text",
)  # fmt: skip
TEXT_MAP = Reader(
    "text map", "instruments.text_maps.open_text_map", _TEXT_SUFFIXES, holds_channels=True,
    recognizer="instruments.text_maps.is_text_map",
)  # fmt: skip
# Of several formats in one folder, the first here is taken for the channels.
READERS = (
    TIFF,
    ENVI,
    JPEG_2000,
    PNG,
    JPEG,
    Reader(".npy", "arrays.open_npy", (".npy",), (b"\x93NUMPY",), holds_channels=True),
    MATLAB,
    CUBES,
    ZARR,
    RIPPLE,
    MCD,
    IMC_TEXT,
    TEXT_MAP,
)
OPEN_SUFFIXES = (
    *dict.fromkeys(suffix for reader in READERS for suffix in reader.suffixes),
    *filter(None, DATA_SUFFIXES),
)


def reader_of(path: Path) -> Reader | None:
    """By the suffix. Text is also looked into, as most of it is lists and notes."""
    return next((reader for reader in READERS if reader.recognizes(path)), None)


def is_store(path: Path) -> bool:
    """Whether this is a directory that ``open_file`` takes as one file."""
    return store_mark(path) is not None


def format_names(readers: tuple[Reader, ...] = READERS) -> str:
    *most, last = (reader.name for reader in readers)
    return f"{', '.join(most)} or {last}"


def open_file(path: Path, *, alone: bool = False, palette_indices: bool = False) -> list[Series]:
    """Describe the images in one file. The keywords are those of the TIFF and PNG readers."""
    from sph_app.io.formats.envi import open_envi

    with errors_naming(path):
        if is_store(path) or (path.name in (*STORE_MARKS, ".zattrs") and path.is_file()):
            return ZARR.open(path)
        if path.stat().st_size == 0 or not path.is_file():
            raise Refusal("the file is empty" if path.is_file() else "this is not a regular file")
        suffix, named = path.suffix.lower(), reader_of(path)
        # Raw values may begin with any bytes, so a header outranks a signature.
        if suffix in DATA_SUFFIXES and (header := _header_of(path)):
            return open_envi(header, path)
        if suffix == ".raw" and find_files(path.parent, [f"{path.stem}.rpl"]):
            return RIPPLE.open(path)
        if named and named in (ENVI, MATLAB):
            return named.open(path)
        with path.open("rb") as file:
            start = file.read(_START_BYTES)
        # The containers of some makers begin as TIFF, JPEG or HDF5, with only a preview there.
        if not by_rules_before(2) and (advice := foreign.advice_by_name(path)):
            raise Refusal(advice)
        for reader in READERS:
            if start.startswith(reader.signatures):
                return reader.open(path, alone=alone, palette_indices=palette_indices)
        is_text = suffix in _TEXT_SUFFIXES
        if not named and not is_text and (header := _header_of(path)):
            return open_envi(header, path)
        if advice := foreign.advice_by_content(start):
            raise Refusal(advice)
        if named and named.signatures and not named.trusts_suffix:
            raise Refusal(f"it does not begin as a {suffix} file does; it may be damaged")
        if named or is_text:
            return (named or TEXT_MAP).open(path)
        raise Refusal(_why_unknown(path, start))


def _why_unknown(path: Path, start: bytes) -> str:
    suffix, tried = path.suffix.lower(), ", ".join(header_names(path))
    if suffix == ".raw":
        return f"its ENVI or Ripple header is missing; tried {tried}, {path.stem}.rpl"
    if suffix and suffix in DATA_SUFFIXES:
        return f"its ENVI header is missing; tried {tried}"
    if not re.search(rb"[\0-\x08\x0e-\x1f]", start):
        return "this is text, not an image; a matrix of numbers opens as .csv, .tsv or .txt"
    return f"SPH does not know this format; if it is raw data, it needs a header ({tried})"


def _header_of(path: Path) -> Path | None:
    return next(iter(find_files(path.parent, header_names(path))), None)
