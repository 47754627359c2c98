"""Windows with steps: as many of an image's pixels as a screen or a figure can show."""

import math

from sph_app.image import Window, shape_of
from sph_app.model.explore.shapes import Bounds

LONGEST_SIDE = 4096  # every graphics card of the last fifteen years takes a texture of this size


def grid_over(bounds: Bounds, shape: tuple[int, int], step: int, margin: float = 0) -> Window:
    """Every ``step``-th pixel, or fewer to fit a texture; never empty.

    It starts on a multiple of the step, so that panning does not change which pixels are shown.
    """
    spans = []
    for low, high, size in zip(bounds[1::-1], bounds[:1:-1], shape, strict=True):
        extra = margin * (high - low)
        start = min(max(math.floor(low - extra), 0), size - 1)
        spans.append((start, max(min(math.ceil(high + extra), size), start + 1)))
    step = max(step, *(-((start - stop) // (LONGEST_SIDE - 1)) for start, stop in spans))
    rows, columns = (slice(start - start % step, stop, step) for start, stop in spans)
    return rows, columns


def grid_bounds(grid: Window) -> Bounds:
    """Each of its pixels stands for the square of which it is the top left corner."""
    (rows, columns), (height, width) = grid, shape_of(grid)
    right, bottom = columns.start + width * columns.step, rows.start + height * rows.step
    return columns.start, rows.start, right, bottom


def contains(outer: Window, inner: Window) -> bool:
    return all(a.start <= b.start and b.stop <= a.stop for a, b in zip(outer, inner, strict=True))
