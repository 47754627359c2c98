"""Stacks whose frames are cycles of staining, as CODEX writes them."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from sph_app.image import Note, Notes
from sph_app.io.errors import Refusal
from sph_app.io.folders.listing import Listing
from sph_app.io.formats.composing import windowed
from sph_app.io.formats.series import ChannelGroup, Metadata, Resolution, Series
from sph_app.io.text import read_text

_NAME_LISTS = ("channelNames.txt", "channelnames.txt")
_NAME_LIST_LEVELS = 4  # CODEX keeps the list up to three folders above its images
_CODEX_FILE = re.compile(r"reg\d+_X\d+_Y\d+", re.I)
# ImageJ and Bio-Formats label the slices of a time series by their position or their file.
_POSITION = re.compile(r"(?<![a-z])(?:t[:=]? ?\d|time|frame|slice)|\.\w{3,4}$|^[\d\W]*m?s?$", re.I)


def join_cycles(found: list[Series], path: Path, listing: Listing) -> list[Series]:
    """Put first the image with every cycle's channels, if the frames are cycles."""
    series = found[0]
    axes = dict(series.plane_axes)
    if sum(not each.auxiliary for each in found) > 1 or list(axes) not in (["T"], ["T", "Z"]):
        return found
    cycles, depth = axes["T"], axes.get("Z", 1)
    names, file = _listed_names(path, series, listing)
    names = names or _labelled_names(series.metadata, depth)
    if not names and not _CODEX_FILE.search(path.name):
        return found
    files = (*series.files, *filter(None, [file]))
    if names:
        by_cycle = [
            names[at : at + series.channels] for at in range(0, len(names), series.channels)
        ]
        series.metadata.plane_names = [each for each in by_cycle for _ in range(depth)]
    apart = replace(series, name="One cycle", files=files, auxiliary=True)
    note = f"The file's {cycles} frames were read as cycles of {series.channels} channels each."
    notes, first = Notes([*series.metadata.notes, Note(note)]), series.metadata.channels[0]
    shared = {key: getattr(first, key) for key in ("nodata", "scale", "offset", "unit")}
    metadata = Metadata.of(cycles * series.channels, notes, name=names, **shared)
    for key in ("georeference", "pixel_size", "subset"):
        setattr(metadata, key, getattr(series.metadata, key))
    joined = Series(
        "All cycles",
        tuple(
            _joined(windowed(each, series.channels), cycles, depth) for each in series.resolutions
        ),
        series.dtype,
        files,
        metadata,
        series.plane_axes[1:],
        by_plane=apart,
    )
    return [joined, *found[1:], apart]


def _listed_names(
    path: Path, series: Series, listing: Listing
) -> tuple[list[str] | None, Path | None]:
    for folder in path.parents[:_NAME_LIST_LEVELS]:
        for file in (folder / name for name in _NAME_LISTS):
            if listing.admits(file) and file.is_file():
                try:
                    lines = read_text(file, guesses := Notes()).strip().splitlines()
                except Refusal:
                    continue
                if len(lines) == series.plane_axes[0][1] * series.channels:
                    series.metadata.notes += guesses
                    return [line.strip() for line in lines], file
    return None, None


def _labelled_names(metadata: Metadata, depth: int) -> list[str] | None:
    """Labels name markers if they change from frame to frame, but not with depth."""
    planes = metadata.plane_names or []
    frames = planes[::depth]
    names = [name for frame in frames for name in frame]
    steady = all(labels == frames[plane // depth] for plane, labels in enumerate(planes))
    changing = len(set(map(tuple, frames))) > 1 and any(len(set(frame)) > 1 for frame in frames)
    counting = 2 * sum(bool(_POSITION.search(name)) for name in names) > len(names)
    return names if steady and changing and not counting else None


def _joined(level: Resolution, cycles: int, depth: int) -> Resolution:
    def read(
        group: ChannelGroup, cycle: int, plane: int, rows: slice, columns: slice
    ) -> np.ndarray:
        return group.read(cycle * depth + plane, rows, columns)

    groups = tuple(
        ChannelGroup(group.channels, partial(read, group, cycle))
        for cycle in range(cycles)
        for group in level.groups
    )
    return replace(level, groups=groups)
