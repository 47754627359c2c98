"""One image from a folder, or a list of files, that has a file per channel."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.io.errors import Refusal, errors_naming, file_error
from sph_app.io.formats import wavelengths
from sph_app.io.formats.readers import (
    JPEG,
    PNG,
    READERS,
    format_names,
    is_store,
    open_file,
    reader_of,
)
from sph_app.io.formats.series import ChannelGroup, Metadata, Resolution, Series

_CLUTTER = {"thumbs.db", "desktop.ini"}
_CHANNEL_READERS = tuple(reader for reader in READERS if reader.holds_channels)
_WORD = re.compile(r"(?:\d\.\d|[^\s_.-])+|.", re.S)


def open_files(paths: Sequence[Path], progress: Progress) -> list[Series]:
    """Other files among ``paths`` are passed over, as are pictures beside TIFF or ENVI files."""
    files, notes = _image_files(paths)
    if len(files) == 1:
        found = open_file(files[0])
        for series in found:
            series.metadata.notes.extend(notes)
        return found
    members = []
    for index, path in enumerate(files):
        progress.update(index / len(files))
        members.append(_single_channel(path))
    _require_one_size(files, members)
    metadata = _join_metadata(files, members, notes)
    dtype = np.result_type(*(member.dtype for member in members))
    # Files that disagree on the no-data value can only be joined by turning each into NaN.
    blanks = [None if metadata.nodata is not None else m.metadata.nodata or None for m in members]
    if any(blanks):
        dtype = np.result_type(dtype, np.float32)
    resolutions = []
    for stack in zip(*(member.resolutions for member in members), strict=False):
        if len({(resolution.height, resolution.width) for resolution in stack}) > 1:
            break
        groups = tuple(
            ChannelGroup(1, partial(_read_channel, path, resolution, blank))
            for path, resolution, blank in zip(files, stack, blanks, strict=True)
        )
        chunk = max(
            resolution.chunk
            if resolution.groups or resolution.mapped
            else (resolution.height, resolution.width)
            for resolution in stack
        )
        resolutions.append(Resolution(stack[0].height, stack[0].width, groups, chunk))
    read = tuple(file for member in members for file in member.files)
    return [Series("", tuple(resolutions), len(files), dtype, read, metadata)]


def _image_files(paths: Sequence[Path]) -> tuple[list[Path], list[str]]:
    visible = {
        path
        for path in paths
        if not path.name.startswith(".") and path.name.lower() not in _CLUTTER
    }
    kinds = [
        {path for path in visible if reader_of(path) is reader and not path.is_dir()}
        for reader in _CHANNEL_READERS
    ]
    chosen = next(filter(None, kinds), None)
    whole = [path for path in visible if is_store(path) or (reader_of(path) and path.is_file())]
    if not chosen and len(whole) == 1:
        return whole, []
    if not chosen:
        raise Refusal(f"found no {format_names(_CHANNEL_READERS)} file")
    others = sorted(path.name for path in set().union(*kinds) - chosen)
    listed = ", ".join(others[:5]) + (", …" if len(others) > 5 else "")
    notes = [f"Files of another format were left out: {listed}."] if others else []
    return sorted(chosen, key=_natural_order), notes


def _natural_order(path: Path) -> tuple[list[str | int], str]:
    pieces = re.split(r"(\d+)", path.stem.casefold())
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)], str(path)


def _single_channel(path: Path) -> Series:
    found = open_file(path, alone=True)
    main = [series for series in found if not series.auxiliary] or found
    series = main[0]
    # Grey pictures are often saved as RGB; that they are grey is checked on reading.
    maybe_grey = reader_of(path) in (PNG, JPEG)
    count = sum(series.channels * series.planes for series in main)
    if count > 1 and not maybe_grey:
        raise file_error(
            path, f"it holds {count} channels or planes, not one channel; open it on its own"
        )
    return series


def _require_one_size(files: list[Path], members: list[Series]) -> None:
    sizes = [f"{member.width} × {member.height}" for member in members]
    usual = Counter(sizes).most_common(1)[0][0]
    for path, size in zip(files, sizes, strict=True):
        if size != usual:
            raise file_error(path, f"it is {size} pixels, but the other channels are {usual}")


def _join_metadata(files: list[Path], members: list[Series], notes: list[str]) -> Metadata:
    names = _distinct_parts(files)
    each = [member.metadata for member in members]
    places = [metadata.georeference for metadata in each if metadata.georeference]
    if len({place.transform for place in places}) > 1:
        notes.append("The files differ in their map coordinates; those of the first were used.")
    nodata = {metadata.nodata for metadata in each}
    return Metadata(
        channel_names=names,
        wavelengths=wavelengths.from_names(names, notes),
        nodata=nodata.pop() if len(nodata) == 1 else None,
        georeference=places[0] if places else None,
        pixel_size=each[0].pixel_size,
        notes=notes,
    )


def _distinct_parts(files: list[Path]) -> list[str]:
    """The names without the whole words that all begin or end with, so that CD3 keeps its CD."""
    words = [_WORD.findall(path.stem) for path in files]
    for end in (0, -1):
        while min(map(len, words)) > 1 and len({name[end] for name in words}) == 1:
            for name in words:
                del name[end]
    return ["".join(name).strip(" _.-") for name in words]


def _read_channel(
    path: Path, resolution: Resolution, blank: float | None, plane: int, rows: slice, columns: slice
) -> np.ndarray:
    with errors_naming(path):
        if resolution.load:
            pixels = resolution.load(plane, Progress())[rows, columns]
        else:
            pixels = resolution.groups[0].read(plane, rows, columns)
        if pixels.shape[2] >= 3 and (pixels[..., 1:3] != pixels[..., :1]).any():
            raise Refusal("it is a colour picture, not one channel; open it on its own")
    pixels = pixels[..., :1]
    return pixels if blank is None else np.where(pixels == blank, np.nan, pixels)
