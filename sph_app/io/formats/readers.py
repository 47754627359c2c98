"""Choosing the reader for a file, by its content where that tells."""

from pathlib import Path

from sph_app.io.errors import Refusal, errors_naming
from sph_app.io.formats.arrays import open_mat, open_npy
from sph_app.io.formats.envi import open_envi
from sph_app.io.formats.envi_header import DATA_SUFFIXES, find_files, header_names
from sph_app.io.formats.pictures import JPEG_SIGNATURE, PNG_SIGNATURE, open_picture
from sph_app.io.formats.series import Series
from sph_app.io.formats.tiff import open_tiff

TIFF_SUFFIXES = (".tif", ".tiff", ".qptiff", ".btf", ".tf8", ".svs")
PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg")
ARRAY_SUFFIXES = (".npy", ".mat")
OPEN_SUFFIXES = (
    ".hdr",
    *filter(None, DATA_SUFFIXES),
    *TIFF_SUFFIXES,
    *PICTURE_SUFFIXES,
    *ARRAY_SUFFIXES,
)
_TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def open_file(path: Path, *, alone: bool = False, palette_indices: bool = False) -> list[Series]:
    """Describe the images in one file. The keywords are those of the TIFF and PNG readers."""
    with errors_naming(path):
        if path.stat().st_size == 0 or not path.is_file():
            raise Refusal("the file is empty" if path.is_file() else "this is not a regular file")
        suffix = path.suffix.lower()
        if suffix == ".hdr":
            return open_envi(path)
        # Raw values may begin with any bytes, so a header outranks a signature.
        if suffix in DATA_SUFFIXES and (header := _header_of(path)):
            return open_envi(header, path)
        with path.open("rb") as file:
            start = file.read(8)
        if start.startswith(_TIFF_SIGNATURES):
            return open_tiff(path, alone=alone)
        if start.startswith((PNG_SIGNATURE, JPEG_SIGNATURE)):
            return open_picture(path, palette_indices=palette_indices)
        if start.startswith(b"\x93NUMPY"):
            return open_npy(path)
        if start.startswith(b"MATLAB") or suffix == ".mat":
            return open_mat(path)
        if suffix in TIFF_SUFFIXES + PICTURE_SUFFIXES + ARRAY_SUFFIXES:
            raise Refusal(f"it does not begin as a {suffix} file does; it may be damaged")
        if header := _header_of(path):
            return open_envi(header, path)
        tried = ", ".join(header_names(path))
        if suffix in DATA_SUFFIXES:
            raise Refusal(f"its ENVI header is missing; tried {tried}")
        raise Refusal(
            f"this is not a TIFF, PNG, JPEG, .npy or .mat file, and has no ENVI header ({tried})"
        )


def _header_of(path: Path) -> Path | None:
    return next(iter(find_files(path.parent, header_names(path))), None)
