"""Writing label maps as PNG, .npy and bare values, a band of rows at a time.

Every byte goes through a Python file, which raises if it does not fit. ``ndarray.tofile`` and
``np.save`` lose the error of their last block.
"""

import struct
import zlib
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy

from sph_app.engine.progress import Progress
from sph_app.io.errors import Refusal
from sph_app.io.export.label_map import LabelMap, Output
from sph_app.io.export.sidecars import aux_path, aux_xml
from sph_app.io.formats.pictures import PNG_SIGNATURE
from sph_app.io.georeferencing import from_aux_xml

SELECTED = np.uint8(255)  # what Fiji's binary operations expect
_PNG_INVALID = 2**16 - 1
_PNG_GREY, _PNG_PALETTE = 0, 3


def bare_output(path: Path, labels: LabelMap) -> Output:
    """Neither PNG nor .npy holds a position, so map coordinates go beside them."""
    geometry = labels.image.geometry
    place, write_map = (
        geometry.georeference,
        write_png if path.suffix.lower() == ".png" else write_npy,
    )

    def write(files: list[Path], progress: Progress) -> list[str]:
        write_map(files[0], labels, progress)
        if place:
            files[1].write_bytes(aux_xml(place))
            return [f"The map coordinates are in a {path.suffix}.aux.xml; keep the two together."]
        if geometry.origin == (0, 0) and geometry.step == (1, 1):
            return []
        return [f"A {path.suffix} does not say where a cropped or binned map lies; TIFF does."]

    return Output([path, *[aux_path(path)] * bool(place)], write, lambda f: from_aux_xml(f[1]))


def write_values(file: BinaryIO, labels: LabelMap, progress: Progress) -> None:
    for band in labels.stored_bands(progress):
        file.write(band.tobytes())


def write_npy(path: Path, labels: LabelMap, progress: Progress) -> None:
    dtype = np.dtype(bool) if labels.kind == "mask" else labels.dtype
    header = {"descr": dtype.str, "fortran_order": False, "shape": labels.image.shape}
    with path.open("wb") as file:
        npy.write_array_header_1_0(file, header)
        write_values(file, labels, progress)


def write_png(path: Path, labels: LabelMap, progress: Progress) -> None:
    """Not through Pillow, which needs the whole picture in memory."""
    if labels.kind == "labels" and (highest := labels.extremes(progress)[1]) >= _PNG_INVALID:
        raise Refusal(
            f"PNG holds {_PNG_INVALID:,} superpixels and this level has {highest + 1:,}; "
            "use TIFF or .npy"
        )
    labels.require_bytes("PNG")
    height, width = labels.image.shape
    dtype = np.dtype(">u2" if labels.kind == "labels" else "u1")  # -1 wraps to _PNG_INVALID
    colors = _PNG_PALETTE if labels.kind == "classes" else _PNG_GREY
    with path.open("wb") as file:

        def chunk(name: bytes, content: bytes) -> None:
            file.write(struct.pack(">I", len(content)) + name + content)
            file.write(struct.pack(">I", zlib.crc32(name + content)))

        file.write(PNG_SIGNATURE)
        chunk(b"IHDR", struct.pack(">IIBB3x", width, height, 8 * dtype.itemsize, colors))
        if labels.kind == "classes":
            chunk(b"PLTE", bytes(part for _, color in labels.palette for part in color))
        # PNG counts whole pixels per metre in 31 bits.
        if (size := labels.image.geometry.pixel_size) and min(size) > 1e-9 and max(size) < 1e-3:
            chunk(b"pHYs", struct.pack(">IIB", round(1 / size[0]), round(1 / size[1]), 1))
        packer = zlib.compressobj()
        for band in labels.stored_bands(progress):
            stored = np.ascontiguousarray(band * SELECTED if labels.kind == "mask" else band, dtype)
            unfiltered = np.pad(stored.view(np.uint8), ((0, 0), (1, 0)))  # a row starts with 0
            if packed := packer.compress(unfiltered.tobytes()):
                chunk(b"IDAT", packed)
        chunk(b"IDAT", packer.flush())
        chunk(b"IEND", b"")
