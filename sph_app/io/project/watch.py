"""Noticing that an image's pixels change while it is in use."""

import threading
import zlib
from dataclasses import replace
from typing import Any

import numpy as np

from sph_app.engine.kernels.parallel import map_chunks
from sph_app.engine.progress import Progress
from sph_app.image import Image, ImageError
from sph_app.io.reading.images import read_source, stamp_of
from sph_app.io.reading.lazy.file_pixels import FilePixels
from sph_app.io.studies.canvas import few, join
from sph_app.lazy import Channels, LazyArray, map_behind
from sph_app.study import Study
from sph_app.windows import Window

# One for each member of a study. None while a large image has not been read through.
Checksum = int | tuple[int | None, ...] | None

_BAND_VALUES = 2_000_000
_TALL = 100  # rows; lower windows are samples, not the analysis working its way down


def checksum(image: Image, progress: Progress) -> int:
    """Of the pixels as loaded, so that copying a file or editing its metadata is no change."""
    return _RowSums(image.guarded().data).total(progress)


class _RowSums(LazyArray):
    """Passes windows on, and sums a band of rows when its last one comes, while it is cached."""

    def __init__(self, data: Any) -> None:
        super().__init__(data.shape, data.dtype)
        self._data, self._sums = data, np.full(len(data), -1, np.int64)
        self._step = _BAND_VALUES * len(data) // data.size + 1

    def read(self, window: Window, channels: Channels) -> np.ndarray:
        rows, columns = window
        values = self._data.read(window, channels)
        if columns.stop == self.shape[1] and len(values) >= _TALL and rows.step == 1:
            for top in range(rows.start, rows.stop, self._step):
                self._add(top, min(top + self._step, rows.stop))
        return values

    def total(self, progress: Progress) -> int:
        map_chunks(self._add, len(self), self._step, progress)
        return zlib.crc32(self._sums.astype("<u4").data)

    def _add(self, top: int, bottom: int) -> None:
        if len(left := top + np.flatnonzero(self._sums[top:bottom] < 0)):
            rows = slice(int(left[0]), int(left[-1]) + 1)
            band = np.ascontiguousarray(self._data[rows])
            self._sums[rows] = [zlib.crc32(row.data) for row in band]


class SourceWatch:
    """Make it straight after reading the image, before anything is computed from it.

    An image that is slow to read gets its checksum only when ``files_have_changed`` is first asked.
    """

    def __init__(self, image: Image, progress: Progress) -> None:
        self._image = image
        images = [each.image for each in image.members] if isinstance(image, Study) else [image]
        self._watches = [_ImageWatch(each, progress) for each in images]
        if isinstance(image.data, FilePixels) and image.data.is_quickly_read:
            self._watches[0].differs(progress)

    @property
    def checksum(self) -> Checksum:
        sums = tuple(watch.checksum for watch in self._watches)
        return sums if isinstance(self._image, Study) else sums[0]

    @property
    def error(self) -> ImageError:
        changed = [watch.image.name for watch in self._watches if watch.has_changed]
        what = few(changed) if isinstance(self._image, Study) and changed else "it has"
        return ImageError(f"{self._image.name}: {what} changed since it was opened; open it again")

    def followed(self) -> Image:
        """The image for a build, whose own reading then gives the checksum."""
        image = self._image
        if not isinstance(image, Study):
            return self._watches[0].followed()
        members = [
            replace(member, image=watch.followed())
            for member, watch in zip(image.members, self._watches, strict=True)
        ]
        return replace(image, data=join(members, image.name, image.source, image.shape).data)

    def require_same_pixels(self, progress: Progress) -> None:
        """Those in use, which follow their files unless they were copied into memory."""
        if any(watch.follows_files and watch.differs(progress.silent()) for watch in self._watches):
            raise self.error

    def files_have_changed(self, progress: Progress) -> bool:
        """Whether they hold other pixels. Files that are only moved or touched do not."""
        changes = [watch.differs(progress.silent()) for watch in self._watches]
        return any(changes)


class _ImageWatch:
    def __init__(self, image: Image, progress: Progress) -> None:
        self.image, self.checksum, self.has_changed = image, image.source.checksum, False
        self.follows_files = isinstance(image.data, LazyArray) or map_behind(image.data) is not None
        self._stamp = image.source.stamp or stamp_of(image.source.files)
        self._sums, self._lock = _RowSums(image.guarded().data), threading.Lock()
        if self.checksum is None and not isinstance(image.data, LazyArray):
            self.checksum = self._sums.total(progress)

    def followed(self) -> Image:
        if self.checksum is not None:
            return self.image
        data: Any = self._sums
        return replace(self.image, data=data)

    def differs(self, progress: Progress) -> bool:
        with self._lock:
            if self.checksum is None and stamp_of(self.image.source.files) in (self._stamp, ""):
                try:
                    total = self._sums.total(progress)
                except ImageError:  # the work can still be saved, and the stamp identifies it
                    total = None
                if stamp_of(self.image.source.files) in (self._stamp, ""):
                    self.checksum = total
            stamp = stamp_of(self.image.source.files)
            if stamp and stamp != self._stamp:
                # Without a checksum from before, a touch cannot be told from a change.
                self.has_changed = self.checksum is None or self._reread(progress) != self.checksum
                if self.checksum is not None:
                    self._stamp = stamp
            return self.has_changed

    def _reread(self, progress: Progress) -> int | None:
        try:
            return checksum(read_source(self.image.source, progress, "if large"), progress)
        except ImageError:
            return None
