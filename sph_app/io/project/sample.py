"""The even sample that a project keeps of a study, collected while the study is read anyway."""

import math
from weakref import WeakKeyDictionary

import numpy as np

from sph_app.image import Image, Window, meeting, shape_of
from sph_app.image.pixels import Derived, Pixels
from sph_app.image.windows import sample_grid

_LARGEST_MEMBER = 200_000_000  # bytes; reading one cannot be cancelled
_MOST_READ, _MOST_KEPT = 4_000_000_000, 160_000_000  # bytes, for the sample and in it

# For a member's pixels: its window, the values channel by channel, and which rows have them yet.
_collected: WeakKeyDictionary[Pixels, tuple[Window, np.ndarray, np.ndarray]] = WeakKeyDictionary()


class Collecting(Derived):
    """Passes windows on, and keeps what lies on the sample of those that have whole rows."""

    def __init__(self, base: Pixels, window: Window) -> None:
        super().__init__(base)
        if base not in _collected or _collected[base][0] != window:
            values = np.empty((base.shape[2], *shape_of(window)), base.dtype)
            _collected[base] = window, values, np.zeros(values.shape[1], bool)
        self._window, self._values, self._has_row = _collected[base]
        self._channels = list(range(base.shape[2]))

    def read(self, window: Window, channels: list[int]) -> np.ndarray:
        values = self.base.read(window, channels)
        is_whole = window[0].step == 1 and values.shape[1] == self.shape[1]
        if is_whole and channels == self._channels and (shared := meeting(self._window, window)):
            inside, (rows, _) = shared
            self._values[:, rows], self._has_row[rows] = np.moveaxis(values[inside], 2, 0), True
        return values

    def as_bytes(self) -> np.ndarray:
        """The values, and then for each pixel 0 (no data), 1 (gaps) or 2."""
        if not self._has_row.all():
            self._values[:] = np.moveaxis(self.base.read(self._window, self._channels), 2, 0)
            self._has_row[:] = True
        present = sum(self.present(self._window, each).astype(np.uint8) for each in (True, False))
        return np.append(self._values.ravel().view(np.uint8), present)


def is_worth_recalling(image: Image) -> bool:
    largest = max(math.prod(each.image.pixels.shape) for each in image.members)
    return not image.pixels.is_quick and largest * image.pixels.dtype.itemsize <= _LARGEST_MEMBER


def collectors(image: Image) -> list[Collecting | None]:
    """For each member; None if it has no part in a sample."""
    grid, depth = sample_grid(image.pixels.shape), image.channel_count * image.pixels.dtype.itemsize
    is_small = image.area * depth <= _MOST_READ and math.prod(shape_of(grid)) * depth <= _MOST_KEPT
    is_kept = is_small and is_worth_recalling(image)
    parts = ((each.image.pixels, is_kept and meeting(grid, each.frame)) for each in image.members)
    return [Collecting(pixels, shared[0]) if shared else None for pixels, shared in parts]
