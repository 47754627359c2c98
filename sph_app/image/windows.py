"""Rectangles of pixels."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

Window = tuple[slice, slice]  # rows and columns, each with its start and stop given
SAMPLE_PIXELS, _SAMPLE_VALUES = 2_500_000, 80_000_000


def whole(shape: tuple[int, ...]) -> Window:
    return slice(0, shape[0]), slice(0, shape[1])


def shape_of(window: Window) -> tuple[int, int]:
    height, width = (len(range(span.start, span.stop, span.step or 1)) for span in window)
    return height, width


def clipped(window: Window, shape: tuple[int, ...]) -> Window:
    """With every start, stop and step given, and inside the shape."""
    return slice(*window[0].indices(shape[0])), slice(*window[1].indices(shape[1]))


def widened(window: Window, margin: int, shape: tuple[int, ...]) -> tuple[Window, Window]:
    """The window with a margin, as far as the shape goes, and the window's place within that."""
    rows, columns = (
        slice(max(span.start - margin, 0), min(span.stop + margin, size))
        for span, size in zip(window, shape, strict=False)
    )
    return (rows, columns), within(window, (rows, columns))


def moved(window: Window, down: int, across: int) -> Window:
    rows, columns = window
    rows = slice(rows.start + down, rows.stop + down, rows.step)
    return rows, slice(columns.start + across, columns.stop + across, columns.step)


def within(inner: Window, outer: Window) -> Window:
    return moved(inner, -outer[0].start, -outer[1].start)


def overlap(first: Window, second: Window) -> Window | None:
    rows, columns = (
        slice(max(a.start, b.start), min(a.stop, b.stop))
        for a, b in zip(first, second, strict=True)
    )
    return (rows, columns) if rows.start < rows.stop and columns.start < columns.stop else None


def meeting(window: Window, frame: Window) -> tuple[Window, Window] | None:
    """The part of a window with steps that is in a frame: within the frame, and in the result."""
    inside, target = [], []
    for span, bounds in zip(window, frame, strict=True):
        first = max(-((span.start - bounds.start) // span.step), 0)
        stop = -((span.start - min(span.stop, bounds.stop)) // span.step)
        if first >= stop:
            return None
        start = span.start + first * span.step - bounds.start
        inside.append(slice(start, start + (stop - first - 1) * span.step + 1, span.step))
        target.append(slice(first, stop))
    return (inside[0], inside[1]), (target[0], target[1])


def frame_at(frames: Sequence[Window], y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """For each pixel, the number of the frame that holds it, or 0."""
    numbers, order = np.zeros(len(y), np.int64), np.argsort(y, kind="stable")
    rising = y[order]
    for number, (rows, columns) in enumerate(frames):
        own = order[slice(*np.searchsorted(rising, [rows.start, rows.stop]))]
        numbers[own[(x[own] >= columns.start) & (x[own] < columns.stop)]] = number
    return numbers


def even_grid(shape: tuple[int, ...], most: int) -> Window:
    """Over the whole image, with about so many pixels at most."""
    step = math.ceil(math.sqrt(shape[0] * shape[1] / most))
    return slice(0, shape[0], step), slice(0, shape[1], step)


def sample_grid(shape: tuple[int, int, int]) -> Window:
    """The pixels that previews are measured on. A small image is taken whole."""
    return even_grid(shape, min(SAMPLE_PIXELS, _SAMPLE_VALUES // shape[2]))


def bands_of(shape: tuple[int, ...], values: int) -> list[Window]:
    """Runs of whole rows, each with about so many values."""
    step = values // max(math.prod(shape[1:]), 1) + 1
    return [np.s_[y : min(y + step, shape[0]), 0 : shape[1]] for y in range(0, shape[0], step)]


def tiles_of(window: Window, side: int) -> list[Window]:
    """Of equal size, no larger than ``side``, row by row."""

    def cut(span: slice) -> list[slice]:
        ends = np.linspace(span.start, span.stop, -((span.start - span.stop) // side) + 1)
        return [slice(*pair) for pair in pairwise(ends.round().astype(int).tolist())]

    return [(rows, columns) for rows in cut(window[0]) for columns in cut(window[1])]
