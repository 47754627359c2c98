"""Noticing that an image's pixels change while it is in use."""

import threading
from contextlib import suppress
from dataclasses import replace

from sph_app.engine.progress import Progress
from sph_app.image import Image, ImageError, Source, few
from sph_app.image.pixels import Pixels
from sph_app.io.project.sample import collectors
from sph_app.io.reading.identity import Summed, is_same, stamp_of
from sph_app.io.reading.images import read_source


class SourceWatch:
    """Make it straight after reading the image, before anything is computed from it.

    An image that is slow to read gets its checksum only when ``files_have_changed`` is first asked.
    """

    def __init__(self, image: Image, progress: Progress) -> None:
        # The checksums see every pixel, so the project's sample comes with them.
        pairs = zip(image.members, collectors(image), strict=True)
        self._image = image
        self._watches = [_Watch(each.image.source, own or each.image.pixels) for each, own in pairs]
        for watch in self._watches:
            if image.pixels.is_quick or not watch.pixels.follows_files:
                watch.take_checksum(progress.silent())

    @property
    def error(self) -> ImageError:
        pairs = zip(self._image.members, self._watches, strict=True)
        changed = few([member.title or "it has" for member, watch in pairs if watch.has_changed])
        cause = "changed since it was opened; open it again"
        return ImageError(f"{self._image.name}: {changed} {cause}")

    def followed(self, image: Image) -> Image:
        """The image for a build, whose own reading then gives the checksums."""
        pairs = zip(image.members, self._watches, strict=True)
        own = (replace(each.image, pixels=watch.followed) for each, watch in pairs)
        return image.with_members(list(own))

    def identified(self, image: Image) -> Image:
        """The image for a project, with the checksums that are known by now."""
        pairs = zip(image.members, self._watches, strict=True)
        return image.with_members([replace(each.image, source=own.source) for each, own in pairs])

    def require_same_pixels(self, progress: Progress) -> None:
        """Those in use, which follow their files unless they were copied into memory."""
        if [w for w in self._watches if w.pixels.follows_files and w.differs(progress.silent())]:
            raise self.error

    def files_have_changed(self, progress: Progress) -> bool:
        """Whether they hold other pixels. Files that are only moved or touched do not."""
        changes = [watch.differs(progress.silent()) for watch in self._watches]
        return any(changes)


class _Watch:
    def __init__(self, source: Source, pixels: Pixels) -> None:
        self.source, self.pixels, self.has_changed = source, Summed(pixels), False
        self._stamp = source.stamp or stamp_of(source.files)
        self._lock = threading.Lock()

    @property
    def followed(self) -> Pixels:
        return self.pixels if self.source.checksum is None else self.pixels.base

    def take_checksum(self, progress: Progress) -> None:
        def is_untouched() -> bool:
            return not self.pixels.follows_files or stamp_of(self.source.files) in (self._stamp, "")

        if self.source.checksum is None and is_untouched():
            # Without it the work can still be saved, and the stamp identifies the source.
            with suppress(ImageError):
                checksum = self.pixels.checksum(progress)
                self.source = replace(self.source, checksum=checksum if is_untouched() else None)

    def differs(self, progress: Progress) -> bool:
        with self._lock:
            self.take_checksum(progress)
            stamp = stamp_of(self.source.files)
            if stamp and stamp != self._stamp:
                try:
                    now = read_source(self.source, progress, 0)
                    self.has_changed = not is_same(now, self.source, progress)
                except ImageError:
                    self.has_changed = True
                if self.source.checksum is not None:
                    self._stamp = stamp
            return self.has_changed
