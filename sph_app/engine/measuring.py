"""The one function that measures sets of pixels. It reads every pixel of them, and no other."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sph_app.engine.grains.pixel_map import Raster
from sph_app.engine.kernels.compiled import kernel
from sph_app.engine.memory import require_free
from sph_app.engine.progress import Progress
from sph_app.image import Image, Window, bands_of, known_values, moved, shape_of, within
from sph_app.image.areas import PixelAreas

_READ_VALUES, _MOST_ROWS = 70_000_000, 512  # a row of a file's tiles, so that each is decoded once
_BLOCK_VALUES = 1_000_000


@dataclass(frozen=True, eq=False)
class Measures:
    """A row for each set; NaN for an empty one. A missing value counts only for the size."""

    sizes: np.ndarray  # (sets,)
    means: np.ndarray  # (sets, channels), of stored values
    deviations: np.ndarray  # likewise, if they were asked for
    centroids: np.ndarray  # (sets, 2): x and y, within the set's own image
    images: np.ndarray  # which member that is

    def __getitem__(self, rows: np.ndarray | list[int]) -> "Measures":
        return Measures(*(each[rows] for each in vars(self).values()))


def measure(
    image: Image,
    labels: Raster,
    count: int,
    progress: Progress,
    *,
    first: int = 0,
    channels: Sequence[int] | None = None,
    by_image: bool = False,
    deviations: bool = False,
) -> Measures:
    """Of the pixels with data, by ``count`` labels from ``first``; 1 suits a class map or a mask.

    ``by_image`` gives each label a row for each member, one after the other.
    """
    members, chosen = image.members, range(image.channel_count) if channels is None else channels
    own, apart = [image.channels[each] for each in chosen], len(members) if by_image else 1
    rows, depth = count * apart, len(own)
    advice = "take a coarser level, or refine a part of it"
    require_free(rows * (64 + depth * (20 + 16 * deviations)), f"averaging {rows:,} sets", advice)
    sizes, places, images = np.zeros(rows, np.int64), np.zeros((rows, 2)), np.arange(rows) % apart
    sums, squares = np.zeros((rows, depth)), np.zeros((rows, depth * deviations))
    lacking = np.zeros((rows, depth), np.uint32)
    shift = np.full(depth, np.nan)  # squares are of the offsets from it, which keeps them precise
    for number, band, sets, inside in labelled_bands(image, labels, first, count, progress):
        sets = np.where(inside, sets * apart + number % apart, -1)
        images[sets[inside]] = number
        stored = image.read(band, chosen) if depth else np.empty((*sets.shape, 0))
        for block in bands_of(stored.shape, _BLOCK_VALUES):
            progress.check()
            top = band[0].start - members[number].frame[0].start + block[0].start
            totals = sizes, places, sums, squares, lacking
            _add(sets[block[0]], known_values(stored[block], own), top, shift, *totals)
    with np.errstate(all="ignore"):
        known = np.subtract(sizes[:, None], lacking, dtype=float)
        means = np.divide(sums, known, out=sums)
        if deviations:
            squares = np.sqrt((squares / known - (means - shift) ** 2).clip(0))
        return Measures(sizes, means, squares, places / sizes[:, None], images)


def ground_areas(
    image: Image,
    labels: Raster,
    found: Measures,
    areas: Sequence[PixelAreas],
    progress: Progress,
    by_image: bool = False,
) -> np.ndarray:
    """Square metres for each row that ``measure`` found from label 0; NaN without a pixel size."""
    if all(each.is_even for each in areas):
        return found.sizes * np.array([each.mean for each in areas])[found.images]
    sums, apart, frames = np.zeros(len(found.sizes)), len(areas) if by_image else 1, image.frames
    for number, band, sets, inside in labelled_bands(
        image, labels, 0, len(sums) // apart, progress
    ):
        own = areas[number].over(within(band, frames[number]))[inside]
        sums += np.bincount(sets[inside] * apart + number % apart, own, len(sums))
    return sums


def labelled_bands(
    image: Image, labels: Raster, first: int, count: int, progress: Progress
) -> Iterator[tuple[int, Window, np.ndarray, np.ndarray]]:
    """A member's number, some of its rows, their labels less ``first``, and which pixels count."""
    for number, member in enumerate(members := image.members):
        part = progress.part(number / len(members), (number + 1) / len(members))
        for band in _bands(member.frame, image.channel_count, part):
            sets = np.asarray(labels[band], np.int64, order="C") - first
            inside = (sets >= 0) & (sets < count)
            if inside.any() and (inside := inside & image.present(band)).any():
                yield number, band, sets, inside


def _bands(frame: Window, channels: int, progress: Progress) -> Iterator[Window]:
    height, width = shape_of(frame)
    step = min(2 ** max(_READ_VALUES // (width * channels), 1).bit_length() // 2, _MOST_ROWS)
    for top in range(0, height, step):
        progress.update(top / height)
        yield moved(np.s_[top : min(top + step, height), 0:width], frame[0].start, frame[1].start)


@kernel
def _add(
    labels: np.ndarray,
    block: np.ndarray,
    top: int,
    shift: np.ndarray,
    sizes: np.ndarray,
    places: np.ndarray,
    sums: np.ndarray,
    squares: np.ndarray,
    lacking: np.ndarray,
) -> None:
    for y in range(labels.shape[0]):
        for x in range(labels.shape[1]):
            label = labels[y, x]
            if label < 0:
                continue
            sizes[label] += 1
            places[label, 0] += x + 0.5
            places[label, 1] += top + y + 0.5
            for channel in range(len(shift)):
                value = block[y, x, channel]
                if np.isnan(value):
                    lacking[label, channel] += 1
                    continue
                sums[label, channel] += value
                if squares.shape[1]:
                    shift[channel] = value if np.isnan(shift[channel]) else shift[channel]
                    squares[label, channel] += (value - shift[channel]) ** 2
