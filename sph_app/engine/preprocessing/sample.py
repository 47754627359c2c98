"""Patches of an image, from which its preprocessing is fitted."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sph_app.engine.kernels.parallel import map_chunks
from sph_app.engine.progress import Progress
from sph_app.image import Window

# Enough pixels for a 99.9th percentile, and for telling a correlation of 0.04 from chance.
_LEAST_PIXELS, _MOST_PIXELS, _VALUES = 8000, 150_000, 6_000_000
_RUN = 4  # pixels
_PATCHES = 100  # a material that covers 3% of the image is then missed once in twenty times


@dataclass(frozen=True)
class Sample:
    """Patches under each other, with an empty row between. They can be treated as one image."""

    values: np.ndarray  # (rows, columns, channels) float32
    mask: np.ndarray

    def pixels(self, most: int | None = None) -> np.ndarray:
        """(pixels, channels), a copy."""
        rows, columns = np.nonzero(self.mask)
        step = 1 if most is None else len(rows) // most + 1
        return self.values[rows[::step], columns[::step]]

    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The pixels that touch, by their numbers in ``pixels()``."""
        numbers = np.cumsum(self.mask).reshape(self.mask.shape) - 1
        across, down = self.mask[:, :-1] & self.mask[:, 1:], self.mask[:-1] & self.mask[1:]
        return (
            np.concatenate([numbers[:, :-1][across], numbers[:-1][down]]),
            np.concatenate([numbers[:, 1:][across], numbers[1:][down]]),
        )

    def runs(self) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
        """Short stretches of rows, by their pixels' numbers; and which lie under each other."""
        numbers = np.cumsum(self.mask).reshape(self.mask.shape) - 1
        shape = len(numbers), numbers.shape[1] // _RUN, _RUN
        numbers, mask = (each[:, : shape[1] * _RUN].reshape(shape) for each in (numbers, self.mask))
        complete = mask.sum(axis=2) == _RUN
        own, down = np.cumsum(complete).reshape(complete.shape) - 1, complete[:-1] & complete[1:]
        return numbers[complete], (own[:-1][down], own[1:][down])


def sample_size(channels: int) -> tuple[int, int]:
    """The pixels wanted, and a patch's side."""
    pixels = int(np.clip(_VALUES // channels, _LEAST_PIXELS, _MOST_PIXELS))
    return pixels, int(np.sqrt(pixels / _PATCHES))


def spread_windows(mask: np.ndarray, pixels: int, side: int) -> list[Window]:
    """Squares that are spread evenly over a mask and hold about so many of its pixels."""
    height, width = mask.shape
    if mask.size <= pixels:
        return [(slice(0, height), slice(0, width))]
    tops, lefts = range(0, height, side), range(0, width, side)
    counts = np.stack([np.add.reduceat(mask[y : y + side].sum(axis=0), lefts) for y in tops])
    occupied = np.flatnonzero(counts)
    wanted = int(np.clip(len(occupied) * pixels / max(counts.sum(), 1), 1, 4 * pixels / side**2))
    if wanted < len(occupied):  # one from each stretch, at random so as not to follow a pattern
        places = np.arange(wanted) + np.random.default_rng(0).random(wanted)
        occupied = np.unique(occupied[(places * len(occupied) / wanted).astype(int)])
    corners = side * np.column_stack(np.divmod(occupied, len(lefts)))
    return [
        (slice(y, min(y + side, height)), slice(x, min(x + side, width)))
        for y, x in corners.tolist()
    ]


def stack_patches(
    windows: list[Window],
    depth: int,
    read: Callable[[Window], tuple[np.ndarray, np.ndarray]],
    progress: Progress,
) -> Sample:
    """``read`` gives a window's values and mask."""
    tops = np.cumsum([0, *(rows.stop - rows.start + 1 for rows, _ in windows)])
    width = max(columns.stop - columns.start for _, columns in windows)
    sample = Sample(
        np.zeros((tops[-1], width, depth), np.float32), np.zeros((tops[-1], width), bool)
    )

    def fill(index: int, _: int) -> None:
        values, mask = read(windows[index])
        place = slice(tops[index], tops[index + 1] - 1), slice(0, mask.shape[1])
        sample.values[place], sample.mask[place] = values, mask

    map_chunks(fill, len(windows), 1, progress)
    return sample


def quantiles(pixels: np.ndarray, shares: list[float], progress: Progress) -> np.ndarray:
    """(shares, channels), without NaN. A channel that has no number gets 0."""

    def some(start: int, stop: int) -> np.ndarray:
        ordered = np.ascontiguousarray(pixels[:, start:stop].T)
        ordered.sort()
        last = len(pixels) - 1 - np.isnan(ordered).sum(axis=1)
        ranks = np.rint(np.outer(last.clip(0), shares)).astype(int)
        return np.nan_to_num(np.take_along_axis(ordered, ranks, axis=1)).T

    step = max(500_000 // len(pixels), 1)
    return np.concatenate(map_chunks(some, pixels.shape[1], step, progress.silent()), axis=1)
