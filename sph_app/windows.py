"""Rectangles of pixels."""

from itertools import pairwise

import numpy as np

Window = tuple[slice, slice]  # rows and columns, each with its start and stop given


def whole(shape: tuple[int, ...]) -> Window:
    return slice(0, shape[0]), slice(0, shape[1])


def shape_of(window: Window) -> tuple[int, int]:
    return window[0].stop - window[0].start, window[1].stop - window[1].start


def widened(window: Window, margin: int, shape: tuple[int, ...]) -> tuple[Window, Window]:
    """The window with a margin, as far as the shape goes, and the window's place within that."""
    rows, columns = (
        slice(max(span.start - margin, 0), min(span.stop + margin, size))
        for span, size in zip(window, shape, strict=False)
    )
    return (rows, columns), within(window, (rows, columns))


def moved(window: Window, down: int, across: int) -> Window:
    rows, columns = window
    return (
        slice(rows.start + down, rows.stop + down),
        slice(columns.start + across, columns.stop + across),
    )


def within(inner: Window, outer: Window) -> Window:
    return moved(inner, -outer[0].start, -outer[1].start)


def overlap(first: Window, second: Window) -> Window | None:
    rows, columns = (
        slice(max(a.start, b.start), min(a.stop, b.stop))
        for a, b in zip(first, second, strict=True)
    )
    return (rows, columns) if rows.start < rows.stop and columns.start < columns.stop else None


def tiles_of(window: Window, side: int) -> list[Window]:
    """Of equal size, no larger than ``side``, row by row."""

    def cut(span: slice) -> list[slice]:
        ends = np.linspace(span.start, span.stop, -((span.start - span.stop) // side) + 1)
        return [slice(*pair) for pair in pairwise(ends.round().astype(int).tolist())]

    return [(rows, columns) for rows in cut(window[0]) for columns in cut(window[1])]
