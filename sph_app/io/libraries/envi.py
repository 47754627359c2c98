"""ENVI spectral libraries: a line for each spectrum, and a sample for each band."""

from pathlib import Path

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.image import Notes
from sph_app.image.library import Library
from sph_app.io.errors import Refusal, require_memory
from sph_app.io.formats.envi import raw_values, whole_number
from sph_app.io.formats.envi_header import (
    LIBRARY_SUFFIXES,
    find_files,
    header_names,
    is_library_header,
    read_header,
    split_list,
)
from sph_app.io.formats.envi_metadata import read_metadata
from sph_app.io.libraries.assembling import assemble, require_few


def header_of(path: Path) -> Path | None:
    if path.suffix.lower() == ".hdr":
        return path
    return next(iter(find_files(path.parent, header_names(path))), None)


def is_envi_library(path: Path) -> bool:
    if path.suffix.lower() in LIBRARY_SUFFIXES:
        return True
    header = header_of(path)
    return bool(header and is_library_header(read_header(header)))


def read_envi_library(path: Path) -> Library:
    if not (header_path := header_of(path)):
        raise Refusal(f"its header is missing; tried {', '.join(header_names(path))}")
    header, notes = read_header(header_path), Notes()
    count, bands = (whole_number(header, key) for key in ("lines", "samples"))
    if whole_number(header, "bands", 1) != 1 or not count * bands:
        raise Refusal("a spectral library has a line for each spectrum, and “bands = 1”")
    require_few(count)
    require_memory(32 * count * bands, "split the library")
    given = None if path == header_path else path
    data, level, _ = raw_values(header_path, given, header, (count, bands, 1), notes)
    names = split_list(header.get("spectra names", ""))
    if len(names) != count:
        if names:  # a comma in one name would shift all that follow
            raise Refusal(f"“spectra names” lists {len(names):,} names for {count:,} spectra")
        names = [""] * count
    header.pop("band names", None)  # that of its one band
    channels = read_metadata(header, (count, 1, bands), notes).channels
    assert level.load is not None
    stored = np.array(level.load(0, Progress())[:, :, 0])
    return assemble((header_path, data), names, channels, stored, notes)
