"""Reading TIFF files: finding the images in one, and which of their axes holds the channels."""

import logging
import math
import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from sph_app.engine.progress import Progress
from sph_app.image import Note
from sph_app.io.errors import Refusal
from sph_app.io.formats import tiff_sidecars
from sph_app.io.formats.ome_xml import OmeImage, companion_xml, ome_file_names, parse_ome
from sph_app.io.formats.series import (
    ChannelGroup,
    Metadata,
    Resolution,
    Series,
    by_rules_before,
    require_length,
    require_sane_size,
)
from sph_app.io.formats.tiff_metadata import imagej_labels, read_metadata
from sph_app.io.formats.tiff_pages import PageReader

_AUXILIARY_NAMES = {"thumbnail", "label", "macro", "overview", "label image", "macro image"}
_MOST_OME_PLANES = 1_000_000  # tifffile makes a list as long as the XML claims
# tifffile prefers these kinds of series to OME's, and they have no names or sizes.
_NO_RIVALS = {"is_shaped": False, "is_lsm": False, "is_mmstack": False}

# What tifffile would print about a faulty file reaches the user as a note or an error.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


@dataclass(frozen=True)
class _Axes:
    """The role of each axis of a series, as positions in its shape."""

    planes: list[int]
    rows: int
    columns: int
    channels: list[int]

    def arrange(self, array: np.ndarray, plane: int) -> np.ndarray:
        """One plane of the series as (height, width, channels)."""
        ordered = array.transpose([*self.planes, self.rows, self.columns, *self.channels])
        chosen = ordered[np.unravel_index(plane, ordered.shape[: len(self.planes)])]
        return chosen.reshape(*chosen.shape[:2], -1)


def open_tiff(path: Path, *, alone: bool = False) -> list[Series]:
    """The images in a file. With ``alone``, OME-XML that points to other files is not followed."""
    # Without is_uniform, tifffile compares every page instead of sampling a few.
    flags: dict[str, Any] = {"is_uniform": False, "_multifile": not alone}
    with tifffile.TiffFile(path, **flags) as tiff:
        _require_all_pages(tiff)
        page, is_old = tiff.pages.first, by_rules_before(4)
        texts = [page.description] * tiff.is_ome + [page.description1] * (not is_old)
        if not (description := next((t for t in texts if t[-10:].strip().endswith("OME>")), "")):
            return _describe_file(tiff, [], flags)
        companion = None if alone or by_rules_before(2) else companion_xml(path, description)
        has_rival = tiff.is_shaped or tiff.is_lsm or tiff.is_mmstack or not tiff.is_ome
        if not (companion or has_rival) and (images := _matching_ome(tiff, description)):
            return _describe_file(tiff, images, flags)
    if companion or has_rival:
        xml, files = (companion[1], companion[:1]) if companion else (description, ())
        as_ome: dict[str, Any] = flags | {"omexml": xml} | ({} if is_old else _NO_RIVALS)
        with tifffile.TiffFile(path, **as_ome) as tiff:
            if images := _matching_ome(tiff, xml):
                found = _describe_file(tiff, images, as_ome)
                return [replace(series, files=(*series.files, *files)) for series in found]
    flags["is_ome"] = False
    with tifffile.TiffFile(path, **flags) as tiff:
        found = _describe_file(tiff, [], flags)
    for series in found:
        series.metadata.notes.add(
            "The OME-XML does not match the pages in the file; it was ignored and the pages "
            "were read as they are."
        )
    return found


def _require_all_pages(tiff: tifffile.TiffFile) -> None:
    """tifffile stops quietly where the chain of pages breaks, which would lose channels."""
    file, layout = tiff.filehandle, tiff.tiff
    count = len(tiff.pages)
    if count == 0:
        raise Refusal("the file is cut short: it has no complete page")
    if tiff.is_ndpi or tiff.is_lsm or tiff.is_scanimage:
        return  # their offsets wrap around, and tifffile repairs them
    start = tiff.pages[count - 1].offset
    file.seek(start)
    (tags,) = struct.unpack(layout.tagnoformat, file.read(layout.tagnosize))
    file.seek(start + layout.tagnosize + tags * layout.tagsize)
    link = file.read(layout.offsetsize)
    if len(link) < layout.offsetsize or any(link):
        raise Refusal(f"the file is cut short or damaged after page {count}")


def _matching_ome(tiff: tifffile.TiffFile, description: str) -> list[OmeImage]:
    # On Windows, a name that starts with two slashes is another computer's.
    if any(re.match(r"[\\/]{2}", name) for name in ome_file_names(description)):
        return []
    images = [each for each in parse_ome(description) if each.is_in_tiff]
    return images if _ome_matches(tiff, images) else []


def _ome_matches(tiff: tifffile.TiffFile, images: list[OmeImage]) -> bool:
    if not images or sum(image.planes for image in images) > _MOST_OME_PLANES:
        return False
    try:
        found = tiff.series
    except (ValueError, KeyError, IndexError, RuntimeError):
        return False
    pages = [page for series in found for page in series]
    if len(found) != len(images) or any(page is None for page in pages):
        return False
    described = {page.offset for page in pages if page is not None and page.parent is tiff}
    left_over = (tiff.pages[i] for i in range(len(tiff.pages)))
    return all(series.kind == "ome" for series in found) and not any(
        page.offset not in described and page.aspage().shape == found[0].keyframe.shape
        for page in left_over
    )


def _describe_file(
    tiff: tifffile.TiffFile, images: list[OmeImage], flags: dict[str, Any]
) -> list[Series]:
    stored = list(tiff.series)
    notes = _check_imagej_count(tiff)
    largest = max(map(_area, stored))
    if not images:
        stored = _join_single_pages(stored, largest)
    found = []
    for index, series in enumerate(stored):
        described = _describe(tiff, series, images[index] if images else None, flags)
        described.metadata.notes.extend(notes)
        if series.keyframe.index == 0 and series.keyframe.parent is tiff:
            described = tiff_sidecars.complete(described, tiff)
        found.append(replace(described, auxiliary=_is_auxiliary(series, largest)))
    is_bare = stored[0].axes == "QYX" or (stored[0].axes == "QQYX" and stored[0].shape[0] == 1)
    if len(stored) == 1 and stored[0].kind == "shaped" and is_bare:
        found += _channels_last(tiff, stored[0], flags)
    return found


def _check_imagej_count(tiff: tifffile.TiffFile) -> list[Note]:
    """A large ImageJ stack has one page, which is all that tifffile finds if it is cut short."""
    promised = (tiff.imagej_metadata or {}).get("images", 1)
    if tiff.series[0].kind != "generic" or len(tiff.pages) >= promised:
        return []
    page = tiff.pages.first
    if page.is_final and tiff.filehandle.size >= page.dataoffsets[0] + 2 * page.nbytes:
        require_length(Path(tiff.filehandle.path), page.dataoffsets[0] + promised * page.nbytes)
    # A slice saved by another program may just have kept the description of its stack.
    return [Note(f"The file describes {promised} ImageJ images but holds only {len(tiff.pages)}.")]


def _area(series: tifffile.TiffPageSeries) -> int:
    return series.keyframe.imagelength * series.keyframe.imagewidth


def _is_auxiliary(series: tifffile.TiffPageSeries, largest: int) -> bool:
    page = series.keyframe
    if series.name.lower() in _AUXILIARY_NAMES or page.is_mask:
        return True
    snapshot = series.kind != "ome" and series.axes == "YXS" and series.dtype == np.uint8
    return _area(series) < largest and (page.is_reduced or snapshot)


def _join_single_pages(
    stored: list[tifffile.TiffPageSeries], largest: int
) -> list[tifffile.TiffPageSeries]:
    """Channels appended to a file one at a time come out of tifffile as a series each."""
    main = [series for series in stored if not _is_auxiliary(series, largest)]
    kinds = {(series.axes, series.shape, series.dtype, len(series.levels)) for series in main}
    if len(main) < 2 or len(kinds) > 1 or main[0].axes != "YX":
        return stored

    def join(depth: int) -> tifffile.TiffPageSeries:
        first = main[0].levels[depth]
        pages = [series.levels[depth].keyframe for series in main]
        return tifffile.TiffPageSeries(pages, (len(main), *first.shape), first.dtype, "CYX")

    joined = join(0)
    joined.levels.extend(join(depth) for depth in range(1, len(main[0].levels)))
    return [joined, *(series for series in stored if _is_auxiliary(series, largest))]


def _assign_axes(names: str, shape: Sequence[int]) -> _Axes:
    if "Y" not in names or "X" not in names:
        raise Refusal(f"its axes are {names}, which is not an image")
    extra = [axis for axis, name in enumerate(names) if name not in "YX"]
    long = [axis for axis in extra if shape[axis] > 1]
    channels = [axis for axis in long if names[axis] in "CES"] or long[-1:]
    planes = [axis for axis in extra if axis not in channels]
    return _Axes(planes, names.index("Y"), names.index("X"), channels)


def _describe(
    tiff: tifffile.TiffFile,
    series: tifffile.TiffPageSeries,
    ome: OmeImage | None,
    flags: dict[str, Any],
) -> Series:
    if series.keyframe.dtype is None:
        raise Refusal(f"its {series.keyframe.bitspersample}-bit sample format is not supported")
    names, shape = series.axes, series.shape
    axes = _assign_axes(names, shape)
    channels = math.prod(shape[axis] for axis in axes.channels)
    require_sane_size(shape[axes.rows], shape[axes.columns], channels)
    pages = _pages(series)
    files = {page.parent.filehandle for page in pages}
    others = [file for file in files if file.closed]  # the other files of an OME-TIFF set
    try:
        for file in others:
            file.open()
        levels = tuple(
            _level(tiff, level, flags)
            for level in series.levels
            if level.axes == names and all(page is not None for page in _stored_pages(level))
        )
        grid = _page_grid(series, axes)
        named = [pages[0]] if grid is None else [pages[index] for index in grid[0]]
        metadata = read_metadata(tiff, [page.aspage() for page in named], channels, ome)
    finally:
        for file in others:
            file.close()
    planes = math.prod(shape[axis] for axis in axes.planes)
    if planes > 1 and len(labels := imagej_labels(tiff)) == planes * channels:
        metadata.plane_names = [
            labels[at : at + channels] for at in range(0, len(labels), channels)
        ]
    if axes.channels and (name := names[axes.channels[0]]) in "ZT":
        metadata.notes.add(f"The file's {name} axis was read as the channels.")
    return Series(
        series.name,
        levels,
        series.dtype,
        tuple(sorted({Path(tiff.filehandle.path), *(Path(file.path) for file in files)})),
        metadata,
        tuple((names[axis], shape[axis]) for axis in axes.planes if shape[axis] > 1),
    )


def _stored_pages(
    series: tifffile.TiffPageSeries,
) -> list[tifffile.TiffPage | tifffile.TiffFrame | None]:
    return [series.keyframe] if series.is_truncated else list(series)


def _pages(series: tifffile.TiffPageSeries) -> list[tifffile.TiffPage | tifffile.TiffFrame]:
    stored = _stored_pages(series)
    pages = [page for page in stored if page is not None]
    if len(pages) < len(stored):
        raise Refusal(f"only {len(pages)} of its {len(stored)} pages are present")
    return pages


def _page_grid(series: tifffile.TiffPageSeries, axes: _Axes) -> np.ndarray | None:
    """Page numbers as (planes, pages per plane), or None where a page is not a picture."""
    page = series.keyframe
    outer = len(series.shape) - len(page.shape)
    if series.axes[outer:] != page.axes or series.shape[outer:] != page.shape or "Z" in page.axes:
        return None
    count = math.prod(series.shape[:outer])
    if series.is_truncated or count != len(series):
        return None
    order = [axis for axis in axes.planes + axes.channels if axis < outer]
    planes = math.prod(series.shape[axis] for axis in axes.planes)
    return np.arange(count).reshape(series.shape[:outer]).transpose(order).reshape(planes, -1)


def _level(
    tiff: tifffile.TiffFile,
    series: tifffile.TiffPageSeries,
    flags: dict[str, Any],
    axes: _Axes | None = None,
) -> Resolution:
    """Map the pixels if they lie in one piece, else decode by page, else decode them whole."""
    path, shape = Path(tiff.filehandle.path), series.shape
    grid = None if axes else _page_grid(series, _assign_axes(series.axes, shape))
    roles = axes or _assign_axes(series.axes, shape)
    height, width = shape[roles.rows], shape[roles.columns]
    offset = None if series.is_multifile else series.dataoffset
    if offset and len(roles.channels) < 2:
        dtype = series.dtype.newbyteorder(tiff.byteorder)
        return Resolution.of_raw(path, dtype, offset, shape, roles.arrange)
    if grid is not None:
        readers = [PageReader(page) for page in _pages(series)]
        samples = series.keyframe.samplesperpixel
        parts = tuple(
            ChannelGroup(samples, partial(_read_page, [readers[index] for index in column]))
            for column in grid.T
        )
        return Resolution(height, width, parts, readers[0].chunk)

    index, depth = next(
        (index, depth)
        for index, other in enumerate(tiff.series)
        for depth, level in enumerate(other.levels)
        if level is series
    )

    def decode_plane(plane: int, _progress: Progress) -> np.ndarray:
        with tifffile.TiffFile(path, **flags) as reopened:
            whole = reopened.series[index].levels[depth].asarray()
        return roles.arrange(whole.reshape(shape), plane)

    return Resolution(height, width, load=decode_plane)


def _read_page(planes: list[PageReader], plane: int, rows: slice, columns: slice) -> np.ndarray:
    return planes[plane].read(rows, columns)


def _channels_last(
    tiff: tifffile.TiffFile, series: tifffile.TiffPageSeries, flags: dict[str, Any]
) -> list[Series]:
    """The other reading of a bare 3D array saved from Python, which may have a page per row."""
    *batch, height, width, channels = series.shape  # Mesmer gives a batch of one
    if channels >= height or channels == width:
        return []
    level = _level(tiff, series, flags, _Axes([0], 1, 2, [3]) if batch else _Axes([], 0, 1, [2]))
    files = (Path(tiff.filehandle.path),)
    unlikely = channels * 2 > min(height, width)
    other = Series("Channels last", (level,), series.dtype, files, Metadata.of(channels))
    return [replace(other, auxiliary=unlikely, alternative=True)]
