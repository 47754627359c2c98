"""Laying images side by side, and reading them as one."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np

from sph_app.image import Image, Source
from sph_app.io.reading.nodata import find_missing
from sph_app.lazy import Channels, LazyArray, fetch, meeting, size_of
from sph_app.study import GAP, Member, Study
from sph_app.windows import Window, moved, whole

_ASPECT = 1.4  # about that of the view
_NAME_ROOM = 0.1  # of a usual member's side, between rows
_MOST_NAMED = 3


def arrange(shapes: Sequence[tuple[int, int]]) -> list[Window]:
    """In reading order, in the rows that make the images largest on a screen."""
    usual = float(np.median([max(shape) for shape in shapes]))
    down, across = (max(GAP, round(usual * _NAME_ROOM * share)) for share in (1, 0.5))

    def in_rows(limit: int) -> list[Window]:
        frames, top, left, bottom = [], 0, 0, 0
        for height, width in shapes:
            if left and left + width > limit:
                top, left = bottom + down, 0
            frames.append(moved(whole((height, width)), top, left))
            left, bottom = left + width + across, max(bottom, top + height)
        return frames

    def size_on_screen(frames: list[Window]) -> tuple[float, int]:
        height, width = _extent(frames)
        return max(height * _ASPECT, width), height * width

    limits = accumulate(width + across for _, width in shapes)
    return min((in_rows(limit - across) for limit in limits), key=size_on_screen)


def _extent(frames: Sequence[Window]) -> tuple[int, int]:
    return max(rows.stop for rows, _ in frames), max(columns.stop for _, columns in frames)


def join(
    members: Sequence[Member], name: str, source: Source, shape: tuple[int, int] | None = None
) -> Study:
    """The members have the same channels in the same order."""
    images, frames = [member.image for member in members], [member.frame for member in members]
    first, shape = images[0], shape or _extent(frames)
    dtype = np.result_type(*(image.data.dtype for image in images))
    blanks, nodata = [image.nodata for image in images], first.nodata
    if len({(image.nodata, image.data.dtype) for image in images}) > 1 and set(blanks) != {None}:
        dtype, nodata = np.result_type(dtype, np.float32), None  # NaN is the one mark they share
    else:
        blanks = []
    notes = list(notes_of(images))
    sizes = [image.pixel_size for image in images]
    is_one_size = all(size and sizes[0] and np.allclose(size, sizes[0], 1e-3, 0) for size in sizes)
    if any(sizes) and not is_one_size:
        notes.append("The images differ in pixel size; each is shown and analysed pixel for pixel.")
    scales = {
        each and (each.scales.tobytes(), each.offsets.tobytes())
        for each in (image.calibration for image in images)
    }
    if len(scales) > 1:
        notes.append("The images differ in scale or offset; their values are compared as stored.")
    gaps = [image.gappy for image in images]
    data: Any = Mosaic(
        (*shape, first.channel_count), dtype, frames, [i.data for i in images], blanks
    )
    valid: Any = Mosaic(shape, bool, frames, [image.valid for image in images])
    gappy: Any = Mosaic(shape, bool, frames, gaps) if any(g is not None for g in gaps) else None
    files = dict.fromkeys(file for image in images for file in image.source.files)
    return Study(
        data=data,
        channel_names=first.channel_names,
        valid=valid,
        usable=np.any([image.usable for image in images], axis=0),
        wavelengths=first.wavelengths,
        name=name,
        default_channels=first.default_channels,
        pixel_size=first.pixel_size if is_one_size else None,
        notes=tuple(notes),
        source=replace(source, files=tuple(files)),
        full_shape=shape,
        nodata=nodata,
        gappy=gappy,
        calibration=first.calibration if len(scales) == 1 else None,
        axis=first.axis,
        members=tuple(members),
    )


def notes_of(images: Sequence[Image]) -> tuple[str, ...]:
    """Each of the members' notes once, with the names of those that have it unless all do."""
    owners: dict[str, list[str]] = {}
    for image in images:
        for note in image.notes:
            owners.setdefault(note, []).append(image.name)
    is_used = np.any([image.usable for image in images], axis=0).all()
    return tuple(
        note if len(names) == len(images) else f"{note.removesuffix('.')} ({few(names)})."
        for note, names in owners.items()
        # A channel that is blank in one image is analysed all the same.
        if not note.startswith("Left out of the analysis")
        or len(names) == len(images)
        or not is_used
    )


def few(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


class Mosaic(LazyArray):
    """Arrays in their frames, and zero between them. ``blanks`` are values that become NaN."""

    def __init__(
        self,
        shape: tuple[int, ...],
        dtype: Any,
        frames: Sequence[Window],
        parts: Sequence[Any],
        blanks: Sequence[float | None] = (),
    ) -> None:
        super().__init__(shape, dtype)
        self._frames, self._parts, self._blanks = frames, parts, blanks
        self._edges = np.array([(r.start, c.start, r.stop, c.stop) for r, c in frames]).T

    def read(self, window: Window, channels: Channels) -> np.ndarray:
        return self._gather(window, channels, roughly=False)

    def glimpse(self, window: Window, channels: Channels) -> np.ndarray:
        return self._gather(window, channels, roughly=True)

    def _gather(self, window: Window, channels: Channels, *, roughly: bool) -> np.ndarray:
        result = np.zeros((*size_of(window), len(channels))[: self.ndim], self.dtype)
        (rows, columns), (top, left, bottom, right) = window, self._edges
        near = (top < rows.stop) & (bottom > rows.start)
        near &= (left < columns.stop) & (right > columns.start)
        for number in np.flatnonzero(near).tolist():
            part, shared = self._parts[number], meeting(window, self._frames[number])
            if part is None or shared is None:
                continue
            result[shared[1]] = values = fetch(part, shared[0], channels, roughly=roughly)
            if self._blanks and self._blanks[number] is not None:
                result[shared[1]][find_missing(values, self._blanks[number])] = np.nan
        return result
