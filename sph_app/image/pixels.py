"""The one way to an image's values and their validity, wherever they are."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from sph_app.image.channels import FILL_CODES, Channel, known_values
from sph_app.image.lazy_array import LazyArray
from sph_app.image.source import Match
from sph_app.image.windows import Window, meeting, shape_of

QUICKLY_READ = 2**30  # bytes that need no decoding: about a second's worth


class Pixels:
    """Safe to read from any thread. A window is inside, not empty, and has positive steps."""

    shape: tuple[int, int, int]
    dtype: np.dtype  # in native byte order
    is_quick = False  # a pass over all of it takes about a second at most
    is_sampled = False  # a glimpse of the whole needs no reading
    follows_files = True  # what is written to them shows in what is read

    def read(self, window: Window, channels: list[int]) -> np.ndarray:
        """Stored values (rows, columns, channels). They may be a view, not to be written to."""
        raise NotImplementedError

    def present(self, window: Window, partly: bool) -> np.ndarray:
        """A new mask of the pixels that have every usable channel, or ``partly`` at least half."""
        raise NotImplementedError

    def glimpse(self, window: Window, channels: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """Both, for showing. They may come from a file's pyramid, so nothing is to be measured."""
        return self.read(window, channels), self.present(window, True)

    def arrays(self) -> tuple[Any, Any]:
        """The public ``data`` and ``valid``."""
        valid = LazyArray(self.shape[:2], bool, lambda window, _: self.present(window, False))
        return LazyArray(self.shape, self.dtype, lambda *part: np.array(self.read(*part))), valid


class ArrayPixels(Pixels):
    is_quick, follows_files = True, False

    def __init__(
        self, values: np.ndarray, valid: np.ndarray | None = None, gappy: np.ndarray | None = None
    ) -> None:
        """``gappy`` are the pixels that lack some channels."""
        self._values, self._gappy = values, gappy
        self._valid = np.broadcast_to(True, values.shape[:2]) if valid is None else valid
        self.shape, self.dtype = (*values.shape[:2], values.shape[2]), values.dtype

    def read(self, window: Window, channels: list[int]) -> np.ndarray:
        return pick(self._values[window], channels)

    def present(self, window: Window, partly: bool) -> np.ndarray:
        if partly and self._gappy is not None:
            return self._valid[window] | self._gappy[window]
        return np.array(self._valid[window])

    def arrays(self) -> tuple[Any, Any]:
        return self._values, self._valid


class Derived(Pixels):
    """Other pixels, as they are but for what a subclass changes."""

    def __init__(self, base: Pixels) -> None:
        self.base, self.shape, self.dtype = base, base.shape, base.dtype
        self.is_quick, self.follows_files = base.is_quick, base.follows_files
        self.is_sampled = base.is_sampled

    def read(self, window: Window, channels: list[int]) -> np.ndarray:
        return self.base.read(window, channels)

    def present(self, window: Window, partly: bool) -> np.ndarray:
        return self.base.present(window, partly)


class Masked(Derived):
    """With data in exactly the pixels of a mask."""

    def __init__(self, base: Pixels, mask: Callable[[Window], np.ndarray]) -> None:
        super().__init__(base)
        self._mask = mask

    def present(self, window: Window, partly: bool) -> np.ndarray:
        return self._mask(window)

    def glimpse(self, window: Window, channels: list[int]) -> tuple[np.ndarray, np.ndarray]:
        return self.base.glimpse(window, channels)[0], self._mask(window)


class Matched(Derived):
    """Converted values are floats, with NaN for the missing ones."""

    def __init__(self, base: Pixels, channels: Sequence[Channel], match: Match) -> None:
        super().__init__(base)
        self._channels, self._order = channels, match.order
        self.shape = (*base.shape[:2], len(match.order))
        self.dtype = np.result_type(base.dtype, np.float32) if match.conversion else base.dtype
        self._conversion = np.array(match.conversion, self.dtype)

    def read(self, window: Window, channels: list[int]) -> np.ndarray:
        return self._converted(partial(self.base.read, window), channels)

    def glimpse(self, window: Window, channels: list[int]) -> tuple[np.ndarray, np.ndarray]:
        shown = self.base.glimpse(window, [self._order[each] for each in channels])[1]
        return self._converted(lambda own: self.base.glimpse(window, own)[0], channels), shown

    def _converted(self, read: Callable[[list[int]], np.ndarray], at: list[int]) -> np.ndarray:
        stored = read(own := [self._order[each] for each in at])
        if not len(self._conversion):
            return stored
        values = known_values(stored, [self._channels[each] for each in own], self.dtype)
        gains, shifts = self._conversion[at].T
        # Fill that no header declares must stay as the preprocessing knows it.
        is_fill = np.isin(values, FILL_CODES)
        if shifts.any() and (values == 0).any():
            bands = [each for each in self._order if self._channels[each].is_measured]
            is_fill |= (values == 0) & ~read(bands).any(axis=2, keepdims=True)
        return np.where(is_fill, values, values * gains + shifts)


class Mosaic(Pixels):
    """Several side by side, with no data between them."""

    def __init__(
        self, shape: tuple[int, int], parts: Sequence[tuple[Window, Pixels, Sequence[Channel]]]
    ) -> None:
        self._parts, self.shape = parts, (*shape, len(parts[0][2]))
        self._edges = np.array([(r.start, c.start, r.stop, c.stop) for (r, c), _, _ in parts]).T
        types = {pixels.dtype for _, pixels, _ in parts}
        rules = {tuple((c.nodata, c.is_reserved, c.limits) for c in own) for _, _, own in parts}
        # Where they mark missing values differently, NaN is the one mark that they can share.
        self.has_nan = len(rules) > 1 or (len(types) > 1 and any(c.nodata for c in parts[0][2]))
        self.dtype = np.result_type(*types, *[np.float32] * self.has_nan)
        is_small = math.prod(self.shape) * self.dtype.itemsize <= QUICKLY_READ
        self.is_quick = is_small and all(pixels.is_quick for _, pixels, _ in parts)
        self.is_sampled = any(pixels.is_sampled for _, pixels, _ in parts)

    def read(self, window: Window, channels: list[int]) -> np.ndarray:
        values = np.zeros((*shape_of(window), len(channels)), self.dtype)
        for pixels, own, inside, target in self._under(window):
            values[target] = self._marked(pixels.read(inside, channels), own, channels)
        return values

    def present(self, window: Window, partly: bool) -> np.ndarray:
        mask = np.zeros(shape_of(window), bool)
        for pixels, _, inside, target in self._under(window):
            mask[target] = pixels.present(inside, partly)
        return mask

    def glimpse(self, window: Window, channels: list[int]) -> tuple[np.ndarray, np.ndarray]:
        values = np.zeros((*shape_of(window), len(channels)), self.dtype)
        shown = np.zeros(values.shape[:2], bool)
        for pixels, own, inside, target in self._under(window):
            stored, shown[target] = pixels.glimpse(inside, channels)
            values[target] = self._marked(stored, own, channels)
        return values, shown

    def _marked(self, stored: np.ndarray, own: Sequence[Channel], at: list[int]) -> np.ndarray:
        return known_values(stored, [own[c] for c in at], self.dtype) if self.has_nan else stored

    def _under(self, window: Window) -> Iterator[tuple[Pixels, Sequence[Channel], Window, Window]]:
        (rows, columns), (top, left, bottom, right) = window, self._edges
        near = (top < rows.stop) & (bottom > rows.start)
        near &= (left < columns.stop) & (right > columns.start)
        for frame, pixels, own in map(self._parts.__getitem__, np.flatnonzero(near).tolist()):
            if shared := meeting(window, frame):
                yield pixels, own, *shared


def pick(values: np.ndarray, channels: list[int]) -> np.ndarray:
    return values if channels == list(range(values.shape[2])) else values[:, :, channels]
