"""Laying images side by side."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from sph_app.image import Window, moved, whole

GAP = 32  # pixels between members, at least: more than any smoothing reaches
_ASPECT = 1.4  # about that of the view
_NAME_ROOM = 0.1  # of a usual member's side, between rows


def arrange(shapes: Sequence[tuple[int, int]]) -> list[Window]:
    """In reading order, in the rows that make the images largest on a screen."""
    usual = float(np.median([max(shape) for shape in shapes]))
    down, across = (max(GAP, round(usual * _NAME_ROOM * share)) for share in (1, 0.5))
    best: list[Window] = []
    least = np.inf, np.inf
    for limit in accumulate(width + across for _, width in shapes):
        if limit - across > least[0]:  # the first row alone would be wider
            break
        frames, top, left, bottom = [], 0, 0, 0
        for height, width in shapes:
            if left and left + width > limit - across:
                top, left = bottom + down, 0
            frames.append(moved(whole((height, width)), top, left))
            left, bottom = left + width + across, max(bottom, top + height)
        height, width = extent(frames)
        if (size := (max(height * _ASPECT, width), height * width)) < least:
            best, least = frames, size
    return best


def extent(frames: Sequence[Window]) -> tuple[int, int]:
    return max(rows.stop for rows, _ in frames), max(columns.stop for _, columns in frames)
