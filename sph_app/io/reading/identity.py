"""Whether a source still holds the same image. Its pixels decide, so copying a file, changing its
mode or leaving a sidecar beside it is no change."""

import hashlib
import os
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.image import Image, Source, Window, bands_of, clipped
from sph_app.image.pixels import Derived, Pixels

_BAND_VALUES = 2_000_000
_TALL = 100  # rows; lower windows are samples, not the analysis working its way down


def stamp_of(files: Iterable[Path]) -> str:
    """Changes whenever a file, or one in a folder, is touched. Empty if one is not there."""
    every = (each for f in files for each in (sorted(f.rglob("*")) if f.is_dir() else [f]))
    try:
        states = [(s.st_size, s.st_mtime_ns, s.st_ctime_ns) for s in map(os.stat, every)]
    except OSError:
        return ""
    return hashlib.sha256(repr(states).encode()).hexdigest()[:24]


def is_same(image: Image, earlier: Source, progress: Progress) -> bool:
    """A pass over pixels that are not in memory is spared while nothing has touched their files.
    Without a checksum from before, a touch cannot be told from a change."""
    is_untouched = bool(earlier.stamp) and image.source.stamp == earlier.stamp
    if earlier.checksum is None or (is_untouched and image.pixels.follows_files):
        return is_untouched
    return Summed(image.pixels).checksum(progress) == earlier.checksum


def row_sums(pixels: Pixels, rows: slice) -> list[int]:
    sums: list[int] = []
    for band, columns in bands_of((rows.stop - rows.start, *pixels.shape[1:]), _BAND_VALUES):
        window = np.s_[rows.start + band.start : rows.start + band.stop : 1, : columns.stop : 1]
        values = pixels.read(clipped(window, pixels.shape), list(range(pixels.shape[2])))
        sums += (zlib.crc32(row.data) for row in np.ascontiguousarray(values))
    return sums


def checksum_of(sums: Sequence[int] | np.ndarray) -> int:
    return zlib.crc32(np.array(sums, "<u4").data)


class Summed(Derived):
    """Passes windows on, and sums a band of rows when its last one comes, while it is cached."""

    def __init__(self, base: Pixels) -> None:
        super().__init__(base)
        self._sums = np.full(base.shape[0], -1, np.int64)

    def read(self, window: Window, channels: list[int]) -> np.ndarray:
        (rows, columns), values = window, self.base.read(window, channels)
        if columns.stop == self.shape[1] and len(values) >= _TALL and rows.step == 1:
            self._add(rows.start, rows.stop)
        return values

    def checksum(self, progress: Progress) -> int:
        from sph_app.engine.kernels.parallel import map_chunks  # reading need not wait for numba

        step = _BAND_VALUES // (self.shape[1] * self.shape[2]) + 1
        map_chunks(self._add, self.shape[0], step, progress)
        return checksum_of(self._sums)

    def _add(self, top: int, bottom: int) -> None:
        if len(left := top + np.flatnonzero(self._sums[top:bottom] < 0)):
            rows = slice(int(left[0]), int(left[-1]) + 1)
            self._sums[rows] = row_sums(self.base, rows)
