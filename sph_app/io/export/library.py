"""Writing spectra as an ENVI spectral library."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sph_app.image import Image, distinct_names
from sph_app.io.atomic import atomic_paths
from sph_app.io.errors import errors_naming, require_suffix
from sph_app.io.export.envi import (
    foreign_headers,
    header_text,
    list_entry,
    listed_name,
    require_own_header,
)
from sph_app.io.formats.envi_header import find_files, header_names

LIBRARY_FORMATS = {".sli": "ENVI spectral library"}


def library_files(path: Path) -> list[Path]:
    """An earlier x.sli.hdr would outrank a new x.hdr."""
    earlier = find_files(path.parent, header_names(path)) if path.parent.is_dir() else []
    return [path, earlier[0] if earlier else path.with_suffix(".hdr")]


def export_library(path: Path, names: Sequence[str], values: np.ndarray, image: Image) -> None:
    """``values`` are physical, (names, channels). Only channels with wavelengths are written."""
    require_suffix(path, LIBRARY_FORMATS)
    bands = [at for at, each in enumerate(image.channels) if each.wavelength is not None]
    channels, values = [image.channels[at] for at in bands], values[:, bands]
    is_good = image.usable[bands] & np.isfinite(values).any(axis=0)
    entries: dict[str, object] = {
        "description": "{Mean spectra of classes}",
        "samples": len(bands),
        "lines": len(names),
        "bands": 1,
        "header offset": 0,
        "file type": "ENVI Spectral Library",
        "data type": 5,
        "interleave": "bsq",
        "byte order": 0,
        "wavelength units": "Nanometers",
        "band names": "{Spectral Library}",
        "spectra names": list_entry(
            distinct_names([listed_name(name, at) for at, name in enumerate(names, 1)])
        ),
        "wavelength": list_entry([f"{each.wavelength:.10g}" for each in channels]),
    }
    if all(each.width for each in channels):
        entries["fwhm"] = list_entry([f"{each.width:.10g}" for each in channels])
    if not is_good.all():
        entries["bbl"] = list_entry([str(int(each)) for each in is_good])
    files, protected = library_files(path), image.source.files
    with errors_naming(path):
        require_own_header(files[0], files[1], foreign_headers(path.parent, protected))
    with atomic_paths(files, protected) as (data, header):
        data.write_bytes(values.astype("<f8").tobytes())
        header.write_text(header_text(entries), encoding="utf-8", newline="\n")
