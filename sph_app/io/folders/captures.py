"""A camera's capture with its white and dark references, read as reflectance."""

import re
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from sph_app.image import ImageError, Note, Notes
from sph_app.io import georeferencing
from sph_app.io.errors import errors_naming, file_error
from sph_app.io.folders.listing import Listing
from sph_app.io.formats.composing import read_window, windowed
from sph_app.io.formats.readers import ENVI, TIFF, open_file, reader_of
from sph_app.io.formats.series import ChannelGroup, Series

# WHITEREF_x is Specim's, whiteReference is Headwall's; the others are what people type.
_REFERENCE = re.compile(
    r"(?P<before>.*?)(?:^|[ _-])(?P<kind>white|dark|black)[ _-]?(?P<said>ref(?:erence)?|current)?"
    r"(?:$|[ _-])(?P<after>.*)",
    re.I,
)
_SHADE = re.compile("white|dark|black", re.I)
_CALIBRATED = re.compile(r"refl|(?<![a-z])r[fd](?![a-z])", re.I)
_BAND_VALUES = 2**22

_Read = Callable[[slice, slice], np.ndarray]


def _references(files: Sequence[Path]) -> dict[str, dict[str, Path]]:
    """By the capture that they name, which is "" for any, and by kind."""
    found: dict[str, dict[str, Path]] = {}
    certain = set()
    for path in files:
        stem = re.sub(r"\.(raw|bil|bip|bsq|img|dat)$", "", path.stem, flags=re.I)
        if (match := _REFERENCE.fullmatch(stem)) and reader_of(path) in (ENVI, TIFF):
            capture = (match["before"] + match["after"]).casefold()
            kind = "white" if match["kind"].lower() == "white" else "dark"
            found.setdefault(capture, {}).setdefault(kind, path)
            certain |= {capture} if match["said"] else set()
    # A white rock is no reference, unless there is a dark one of the same name.
    return {name: pair for name, pair in found.items() if name in certain or len(pair) == 2}


def reference_files(files: Sequence[Path]) -> set[Path]:
    named = {path for pair in _references(files).values() for path in pair.values()}
    return named | {path for path in files if path.name.upper().startswith("WHITEDARKREF_")}


def find_references(series: Series, path: Path, listing: Listing) -> None:
    """Note the references that lie beside a capture and fit it."""
    if series.channels == 1 or series.planes > 1 or reader_of(series.files[0]) not in (ENVI, TIFF):
        return
    beside = listing.beside(path, _SHADE)
    if reference_files(beside) & set(series.files):
        return
    pairs, name, stem = _references(beside), path.name.casefold(), path.stem.casefold()
    pair = next((pairs[key] for key in pairs if key and key in (name, stem, Path(stem).stem)), {})
    is_counts = series.dtype.kind in "iu" and not series.metadata.is_scaled
    if not pair and is_counts and not _CALIBRATED.search(name):
        pair = pairs.get("", {})
    if "white" not in pair:
        return
    try:
        as_reflectance(series, pair["white"], pair.get("dark"))
    except ImageError as error:
        series.metadata.notes.add(f"These are raw counts, since a reference is unfit: {error}.")
    else:
        series.metadata.white, series.metadata.dark = pair["white"], pair.get("dark")


def as_reflectance(series: Series, white: Path, dark: Path | None) -> Series:
    """(counts − dark) / (white − dark), which is NaN where white is no brighter than dark."""
    bright, read_white = _open_reference(white, series)
    dim, read_dark = _open_reference(dark, series) if dark else (None, None)
    own, other = series.metadata.exposure, bright.metadata.exposure
    gain = other / own if own and other else 1.0
    level = windowed(series.resolutions[0], series.channels)

    def read(plane: int, rows: slice, columns: slice) -> np.ndarray:
        values = _counts(series, plane, rows, columns)
        floor = read_dark(rows, columns) if read_dark else np.float32(0)
        span = read_white(rows, columns) - floor
        values -= floor
        values *= np.divide(gain, span, out=np.full_like(span, np.nan), where=span > 0)
        return values

    note = f"The values are reflectance, from the white reference {white.name} and "
    note += f"the dark reference {dark.name}." if dark else "no dark reference."
    if gain != 1:
        note += f" The white one was exposed {gain:.3g} times as long, which was allowed for."
    note += " The capture can also be opened as raw counts."
    plain: dict[str, Any] = {"scale": 1.0, "offset": 0.0, "quantity": "reflectance", "unit": ""}
    channels = [replace(each.as_floats(), **plain) for each in series.metadata.channels]
    notes = Notes([*series.metadata.notes, Note(note)])
    group = ChannelGroup(series.channels, read)
    return replace(
        series,
        resolutions=(replace(level, groups=(group,)),),
        dtype=np.dtype(np.float32),
        files=(*series.files, *bright.files, *(dim.files if dim else ())),
        metadata=replace(series.metadata, channels=channels, white=white, dark=dark, notes=notes),
    )


def _counts(series: Series, plane: int, rows: slice, columns: slice) -> np.ndarray:
    stored = read_window(series.resolutions[0], plane, rows, columns)
    values = stored.astype(np.float32)
    for code in filter(None, series.metadata.channels[0].nodata):  # a dark frame holds 0
        values[stored == code] = np.nan
    return values


def _open_reference(path: Path, capture: Series) -> tuple[Series, _Read]:
    """One of the capture's own size applies pixel by pixel. Any other is a line scan, and the
    mean of its lines applies to each line."""
    reference = next(series for series in open_file(path) if not series.auxiliary)
    if reference.channels != capture.channels:
        raise file_error(
            path, f"it has {reference.channels} channels, but the capture has {capture.channels}"
        )
    if (reference.height, reference.width) == (capture.height, capture.width):
        return reference, partial(_counts, reference, 0)
    first = _first_column(reference, capture)
    if first is None:
        raise file_error(
            path, f"it is {reference.width} pixels wide, but the capture is {capture.width}"
        )
    lock, mean_line = threading.Lock(), cache(partial(_mean_line, reference))

    def read(_rows: slice, columns: slice) -> np.ndarray:
        with lock, errors_naming(path):
            line = mean_line()
        return line if len(line) == 1 else line[first + columns.start : first + columns.stop]

    return reference, read


def _first_column(reference: Series, capture: Series) -> int | None:
    """A capture that was cropped in a GIS keeps its place on the sensor as its coordinates."""
    if reference.width in (1, capture.width):
        return 0
    own, other = capture.metadata.georeference, reference.metadata.georeference
    if not (own and other):
        return None
    scale, skew, first = georeferencing.pixel_map(own, other)[0].round(3)
    inside = 0 <= first <= reference.width - capture.width
    return int(first) if (scale, skew, first % 1) == (1, 0, 0) and inside else None


def _mean_line(reference: Series) -> np.ndarray:
    total, count = np.zeros((2, reference.width, reference.channels))
    chunk = windowed(reference.resolutions[0], reference.channels).chunk[0]
    step = max(_BAND_VALUES // total.size, chunk)
    for top in range(0, reference.height, step):
        rows = slice(top, min(top + step, reference.height))
        values = _counts(reference, 0, rows, slice(0, reference.width))
        present = np.isfinite(values)
        total += values.sum(axis=0, dtype=float, where=present)
        count += present.sum(axis=0)
    return np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0).astype("f4")
