"""One pass over an image that sums its values, and its pixels' places, by label."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sph_app.engine.grains.pixel_map import Raster
from sph_app.engine.kernels.compiled import kernel
from sph_app.engine.kernels.parallel import loop_chunks
from sph_app.engine.memory import require_free
from sph_app.engine.progress import Progress
from sph_app.image import Image
from sph_app.io.export.members import with_data
from sph_app.io.reading.nodata import find_missing
from sph_app.study import Member
from sph_app.windows import Window, moved

_READ_VALUES, _MOST_ROWS = 70_000_000, 512  # a row of a file's tiles, so that each is decoded once
_BLOCK_VALUES = 1_000_000


def blocks(image: Image, progress: Progress) -> Iterator[tuple[Window, np.ndarray]]:
    """A few whole rows at a time, with their values."""
    (height, width), channels = image.shape, image.channel_count
    rows = min(2 ** max(_READ_VALUES // (width * channels), 1).bit_length() // 2, _MOST_ROWS)
    step, columns = _BLOCK_VALUES // (width * channels) + 1, slice(0, width)
    for top, bottom in loop_chunks(height, rows, progress):
        band = np.asarray(image.data[top:bottom, columns])
        for start, stop in loop_chunks(bottom - top, step, progress.silent()):
            yield (slice(top + start, top + stop), columns), band[start:stop]


@dataclass(eq=False)
class Sums:
    """A row for each label. A missing value counts for the size, but not for its channel."""

    sizes: np.ndarray
    places: np.ndarray  # x and y of the pixels' centres, within their own image
    images: np.ndarray  # the last one that had the label
    values: np.ndarray  # less ``shift``, which keeps the variance precise
    squares: np.ndarray
    lacking: np.ndarray
    shift: np.ndarray  # each channel's first value; NaN until there is one

    @classmethod
    def empty(cls, count: int, channels: int, squares: bool = False) -> "Sums":
        require_free(
            count * (64 + channels * (28 if squares else 20)),
            f"averaging {count:,} sets of pixels",
            "take a coarser level, or refine a part of it",
        )
        return cls(
            np.zeros(count, np.int64),
            np.zeros((count, 2)),
            np.zeros(count, np.int32),
            np.zeros((count, channels)),
            np.zeros((count * squares, channels)),
            np.zeros((count, channels), np.uint32),
            np.full(channels, np.nan),
        )

    def add(
        self, member: Member, number: int, labels: Raster, first: int, progress: Progress
    ) -> None:
        """Add a member's pixels with data. ``labels`` covers the study; ``first`` is row 0's."""
        image, (rows, columns) = member.image, member.frame
        for window, stored in blocks(image, progress):
            own = np.asarray(labels[moved(window, rows.start, columns.start)], np.int64) - first
            own[~with_data(image, window) | (own >= len(self.sizes))] = -1
            if own.max() < 0:
                continue
            with np.errstate(invalid="ignore"):  # bad bands may hold anything
                values = stored.astype(np.float64, order="C")
            if image.nodata is not None:
                values[find_missing(stored, image.nodata)] = np.nan
            self.images[own[own >= 0]] = number
            totals = self.sizes, self.places, self.values, self.squares, self.lacking
            _add(np.ascontiguousarray(own), values, window[0].start, self.shift, *totals)

    @property
    def centroids(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.places / self.sizes[:, None]

    @property
    def means(self) -> np.ndarray:
        means = self._average(self.values)
        means += self.shift
        return means

    @property
    def deviations(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.sqrt((self._average(self.squares) - self._average(self.values) ** 2).clip(0))

    def _average(self, totals: np.ndarray) -> np.ndarray:
        counts = np.subtract(self.sizes[:, None], self.lacking, dtype=np.float64)
        with np.errstate(all="ignore"):
            return np.divide(totals, counts, out=counts)


@kernel
def _add(
    labels: np.ndarray,
    block: np.ndarray,
    top: int,
    shift: np.ndarray,
    sizes: np.ndarray,
    places: np.ndarray,
    values: np.ndarray,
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
                if not np.isfinite(block[y, x, channel]):
                    lacking[label, channel] += 1
                    continue
                if np.isnan(shift[channel]):
                    shift[channel] = block[y, x, channel]
                offset = block[y, x, channel] - shift[channel]
                values[label, channel] += offset
                if len(squares):
                    squares[label, channel] += offset * offset
