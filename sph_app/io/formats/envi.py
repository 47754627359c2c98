"""Reading ENVI images: a text header beside raw values."""

import gzip
import math
from pathlib import Path

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.image import Notes
from sph_app.io.errors import Refusal
from sph_app.io.formats import sidecars
from sph_app.io.formats.envi_header import (
    LIBRARY_SUFFIXES,
    data_names,
    described_tiff,
    find_files,
    is_library_header,
    read_header,
    split_numbers,
)
from sph_app.io.formats.envi_metadata import read_metadata
from sph_app.io.formats.series import Resolution, Series, require_length, require_sane_size

DATA_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_COMPLEX_TYPES = {6: "complex64", 9: "complex128"}
_STORED_AXES = {"bsq": "CYX", "bil": "YCX", "bip": "YXC"}
_BEST_GZIP_RATIO = 1032  # a limit of the deflate format
_GZIP_BLOCK = 2**22


def open_envi(header_path: Path, data_path: Path | None = None) -> list[Series]:
    header = read_header(header_path, guesses := Notes())
    if "tiff" in header.get("file type", "").lower() and (
        tiff := described_tiff(header_path, header)
    ):
        from sph_app.io.formats.tiff import open_tiff

        return open_tiff(tiff)
    _require_image(header)
    height, width, bands = (whole_number(header, key) for key in ("lines", "samples", "bands"))
    size, notes = (height, width, bands), Notes()
    data, level, dtype = raw_values(header_path, data_path, header, size, notes)
    require_sane_size(*size)
    metadata = read_metadata(header, size, notes)
    notes += guesses
    series = Series("", (level,), dtype, (header_path, data), metadata)
    return [sidecars.complete(series, data, "ENVI")]


def raw_values(
    header_path: Path,
    data_path: Path | None,
    header: dict[str, str],
    size: tuple[int, int, int],
    notes: Notes,
) -> tuple[Path, Resolution, np.dtype]:
    """The data file, how its lines, samples and bands are loaded, and their type."""
    (height, width, bands), dtype = size, _data_type(header, notes)
    axes = _stored_axes(header, bands, notes)
    if "header offset" not in header:
        notes.add("The header gives no header offset; 0 was assumed.")
    offset = whole_number(header, "header offset", 0)
    shape = tuple({"Y": height, "X": width, "C": bands}[axis] for axis in axes)
    length = offset + math.prod(shape) * dtype.itemsize
    data = data_path or _find_data(header_path, header, length, notes)
    compressed = whole_number(header, "file compression", 0) != 0
    _check_length(data, length, compressed, notes)

    def arrange(stored: np.ndarray, _plane: int) -> np.ndarray:
        return stored.transpose([axes.index(axis) for axis in "YXC"])

    def inflate(plane: int, progress: Progress) -> np.ndarray:
        return arrange(_inflate(data, offset, length, progress).view(dtype).reshape(shape), plane)

    level = Resolution(height, width, load=inflate)
    level = level if compressed else Resolution.of_raw(data, dtype, offset, shape, arrange)
    return data, level, dtype


def _require_image(header: dict[str, str]) -> None:
    file_type = header.get("file type", "").lower()
    if is_library_header(header):
        raise Refusal("this is an ENVI spectral library; open an image, and then drop this on it")
    if "tiff" in file_type:
        raise Refusal("this header describes a TIFF file, but none of its name lies beside it")
    if "meta" in file_type:
        raise Refusal("this is an ENVI meta file; save it from ENVI as a standard file")
    for key in ("major frame offsets", "minor frame offsets"):
        if any(item.strip("0.") for item in split_numbers(header.get(key, ""))):
            raise Refusal(f"“{key}” are not supported; save it from ENVI as a standard file")


def whole_number(header: dict[str, str], key: str, default: int | None = None) -> int:
    if key not in header:
        if default is None:
            raise Refusal(f"the header does not give “{key}”")
        return default
    digits, _, decimals = header[key].removeprefix("+").partition(".")
    if not digits.isdecimal() or len(digits) > 30 or decimals not in ("", "0", "00"):
        raise Refusal(f"“{key}” must be a whole number of 0 or more, not “{header[key][:40]}”")
    return int(digits)


def _data_type(header: dict[str, str], notes: Notes) -> np.dtype:
    code = whole_number(header, "data type")
    if code in _COMPLEX_TYPES:
        raise Refusal(f"data type {code} is {_COMPLEX_TYPES[code]}; only real numbers can be read")
    if code not in DATA_TYPES:
        raise Refusal(f"data type {code} is not an ENVI number type")
    if "byte order" not in header:
        notes.add("The header gives no byte order; little-endian was assumed.")
    order = whole_number(header, "byte order", 0)
    if order > 1:
        raise Refusal(f"“byte order” must be 0 or 1, not {order}")
    return np.dtype("<>"[order] + DATA_TYPES[code])


def _stored_axes(header: dict[str, str], bands: int, notes: Notes) -> str:
    if "interleave" not in header and bands > 1:
        notes.add("The header gives no interleave; BSQ was assumed.")
    interleave = header.get("interleave", "bsq").lower()
    if interleave not in _STORED_AXES:
        raise Refusal(f"“interleave” must be bsq, bil or bip, not “{interleave[:40]}”")
    return _STORED_AXES[interleave]


def _find_data(header_path: Path, header: dict[str, str], length: int, notes: Notes) -> Path:
    names = data_names(header_path, LIBRARY_SUFFIXES if is_library_header(header) else ())
    found = find_files(header_path.parent, names)
    if not found and len(fitting := _files_of_length(header_path, length)) == 1:
        notes.add(f"{fitting[0].name} was taken for the data, since it has the right size.")
        return fitting[0]
    if not found:
        raise Refusal(
            f"its data file is missing; tried {', '.join(names)}, "
            f"and found no single file of its name with {length:,} bytes"
        )
    data = min(found, key=lambda path: path.stat().st_size != length)
    if len(found) > 1:
        notes.add(f"Several files could belong to this header; {data.name} was read.")
    return data


def _files_of_length(header_path: Path, length: int) -> list[Path]:
    """Those with the header's name and any suffix."""
    beginning = header_path.stem.casefold() + "."
    return [
        path
        for path in header_path.parent.iterdir()
        if path.name.casefold().startswith(beginning)
        and path != header_path
        and path.is_file()
        and path.stat().st_size == length
    ]


def _check_length(data: Path, length: int, compressed: bool, notes: Notes) -> None:
    actual = data.stat().st_size
    if compressed:
        if length > actual * _BEST_GZIP_RATIO:
            raise Refusal(
                f"the data is cut short: expected {length:,} bytes, "
                f"which the {actual:,} compressed bytes of {data.name} cannot hold"
            )
        return
    require_length(data, length)
    if actual > length + 1:  # GDAL pads some files by a byte
        notes.add(
            f"{data.name} has {actual:,} bytes and the header describes only {length:,}; "
            "if the image looks scrambled, check the header's sizes and data type."
        )


def _inflate(path: Path, offset: int, length: int, progress: Progress) -> np.ndarray:
    """Decompress no more than the header promises."""
    content = np.empty(length - offset, np.uint8)
    cut_short = f"the compressed data is cut short: expected {length:,} bytes"
    try:
        with gzip.open(path) as stream:
            stream.seek(offset)
            for start in range(0, len(content), _GZIP_BLOCK):
                progress.update(start / len(content))
                block = content[start : start + _GZIP_BLOCK]
                if stream.readinto(block.data) < len(block):
                    raise Refusal(f"{cut_short}, but {path.name} holds {stream.tell():,}")
            if len(stream.read(_GZIP_BLOCK)) == _GZIP_BLOCK:
                raise Refusal(
                    f"the compressed data is far larger than the {length:,} bytes "
                    "that the header describes"
                )
    except EOFError:
        raise Refusal(cut_short) from None
    return content
