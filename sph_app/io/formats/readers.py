"""The table of readers, and choosing one for a file by its content where that tells.

A reader is a module of this package with a function that takes a path and returns its series.
It is imported on first use, so that its libraries do not delay the start.
"""

import os
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from sph_app.io.errors import Refusal, errors_naming
from sph_app.io.formats.envi_header import DATA_SUFFIXES, find_files, header_names
from sph_app.io.formats.series import Series


@dataclass(frozen=True)
class Reader:
    name: str
    function: str  # as module.function
    suffixes: tuple[str, ...]
    signatures: tuple[bytes, ...] = ()  # how its files begin; without any, the suffix decides
    keywords: tuple[str, ...] = ()  # those of ``open_file`` that the function takes
    holds_channels: bool = False  # a folder may have one of its files for each channel
    trusts_suffix: bool = False  # not all of its files have a signature

    def open(self, path: Path, **hints: bool) -> list[Series]:
        module, function = self.function.rsplit(".", 1)
        read = getattr(import_module(f"{__package__}.{module}"), function)
        return read(path, **{key: hints[key] for key in self.keywords if key in hints})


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
ZARR = Reader("OME-Zarr", "instruments.ome_zarr.open_store", (".zarr",))
_STORE_MARKS = ("zarr.json", ".zgroup", ".zarray")
# Of several formats in one folder, the first here is taken for the channels.
READERS = (
    TIFF,
    ENVI,
    JPEG_2000,
    PNG,
    JPEG,
    Reader(".npy", "arrays.open_npy", (".npy",), (b"\x93NUMPY",), holds_channels=True),
    Reader(
        ".mat", "arrays.open_mat", (".mat",), (b"MATLAB",), holds_channels=True, trusts_suffix=True
    ),
)
OPEN_SUFFIXES = (
    *(suffix for reader in READERS for suffix in reader.suffixes),
    *filter(None, DATA_SUFFIXES),
)


def reader_of(path: Path) -> Reader | None:
    """By the suffix alone."""
    return next((each for each in READERS if path.suffix.lower() in each.suffixes), None)


def is_store(path: Path) -> bool:
    """Whether this is a directory that ``open_file`` takes as one file."""
    return any(os.path.isfile(path / mark) for mark in _STORE_MARKS)  # noqa: PTH113 (never raises)


def format_names(readers: tuple[Reader, ...] = READERS) -> str:
    *most, last = (reader.name for reader in readers)
    return f"{', '.join(most)} or {last}"


def open_file(path: Path, *, alone: bool = False, palette_indices: bool = False) -> list[Series]:
    """Describe the images in one file. The keywords are those of the TIFF and PNG readers."""
    from sph_app.io.formats.envi import open_envi

    with errors_naming(path):
        if is_store(path):
            return ZARR.open(path)
        if path.stat().st_size == 0 or not path.is_file():
            raise Refusal("the file is empty" if path.is_file() else "this is not a regular file")
        suffix, named = path.suffix.lower(), reader_of(path)
        # Raw values may begin with any bytes, so a header outranks a signature.
        if suffix in DATA_SUFFIXES and (header := _header_of(path)):
            return open_envi(header, path)
        with path.open("rb") as file:
            start = file.read(16)
        if named and (named.trusts_suffix or not named.signatures):
            return named.open(path)
        for reader in READERS:
            if start.startswith(reader.signatures):
                return reader.open(path, alone=alone, palette_indices=palette_indices)
        if named:
            raise Refusal(f"it does not begin as a {suffix} file does; it may be damaged")
        if header := _header_of(path):
            return open_envi(header, path)
        tried = ", ".join(header_names(path))
        if suffix in DATA_SUFFIXES:
            raise Refusal(f"its ENVI header is missing; tried {tried}")
        others = tuple(reader for reader in READERS if reader is not ENVI)
        raise Refusal(
            f"this is not a {format_names(others)} file, and has no ENVI header ({tried})"
        )


def _header_of(path: Path) -> Path | None:
    return next(iter(find_files(path.parent, header_names(path))), None)
