"""Noticing that an image's pixels change while it is in use."""

import zlib
from pathlib import Path

import numpy as np

from sph_app.engine.kernels.parallel import map_chunks
from sph_app.engine.progress import Progress
from sph_app.image import Image, ImageError
from sph_app.io.reading.images import read_source


def checksum(image: Image, progress: Progress) -> int:
    """Of the pixels as loaded, so that copying a file or editing its metadata is no change."""

    def sums(top: int, bottom: int) -> list[int]:
        return [zlib.crc32(row.data) for row in np.ascontiguousarray(image.data[top:bottom])]

    parts = map_chunks(sums, image.shape[0], 2_000_000 // image.data[0].size + 1, progress)
    return zlib.crc32(np.concatenate(parts).astype("<u4").data)


class SourceWatch:
    """Make it straight after reading the image, before anything is computed from it."""

    def __init__(self, image: Image, progress: Progress) -> None:
        self._image = image
        self._stamps = self._stamp()
        self.checksum = checksum(image, progress)

    @property
    def error(self) -> ImageError:
        return ImageError(f"{self._image.name}: it has changed since it was opened; open it again")

    def require_same_pixels(self, progress: Progress) -> None:
        """Those in use, which follow their file if it is mapped."""
        if checksum(self._image, progress) != self.checksum:
            raise self.error

    def files_have_changed(self, progress: Progress) -> bool:
        """Whether they hold other pixels. Files that are only moved or touched do not."""
        stamps = self._stamp()
        if stamps == self._stamps or None in stamps:
            return False
        try:
            again = read_source(self._image.source, progress.silent())
        except ImageError:
            return True
        if checksum(again, progress.silent()) != self.checksum:
            return True
        self._stamps = stamps
        return False

    def _stamp(self) -> list[tuple[int, int, int] | None]:
        return [_stamp(path) for path in self._image.source.files]


def _stamp(path: Path) -> tuple[int, int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns
