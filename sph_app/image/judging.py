"""Which pixels have data, by their channels' no-data values, limits and masks."""

import itertools
from collections import Counter
from collections.abc import Sequence

import numpy as np

from sph_app.image.channels import Channel, find_missing
from sph_app.image.pixels import Derived, Pixels
from sph_app.image.windows import Window, clipped, meeting, shape_of

BLOCK_VALUES = 2**22
_TELLING_CHANNELS = 3  # a pixel that is black in so many looks like fill


class Judged(Derived):
    """Finds out which pixels have data where that is asked, and keeps it as bits."""

    def __init__(self, base: Pixels, channels: Sequence[Channel]) -> None:
        super().__init__(base)
        self.channels, self._used = channels, [at for at, c in enumerate(channels) if c.usable]
        self._masks = [at for at, each in enumerate(channels) if each.role == "mask"]
        self._bands = bands = [channels[at] for at in self._used]
        self.fill = bands[0].fill(self.dtype)
        self.codes = sorted({code for each in bands for code in each.codes(self.dtype)})
        self.is_limited = any(each.limits != Channel.limits for each in bands)
        has_codes = self.codes not in ([], [self.fill])
        self._has_gaps = self.dtype.kind == "f" or self.is_limited or has_codes
        self._has_only_fill = bool(self.codes) and not self._has_gaps
        self.can_lack = self._has_gaps or self._has_only_fill
        self._side = 2 ** int(np.clip(np.log2(BLOCK_VALUES / len(channels)) // 2, 5, 9))
        self._known: dict[tuple[int, int], list[np.ndarray | bool]] = {}
        # Of all that has been judged: how many pixels lack each channel but not all, and so on.
        self.gaps, self.tally = np.zeros(len(channels), np.int64), Counter[str]()

    def _corners(self, window: Window) -> list[tuple[int, int]]:
        rows, columns = (range(s.start - s.start % self._side, s.stop, self._side) for s in window)
        return list(itertools.product(rows, columns))

    def present(self, window: Window, partly: bool) -> np.ndarray:
        result = np.empty(shape_of(window), bool)
        for top, left in self._corners(window):
            block = clipped(np.s_[top : top + self._side, left : left + self._side], self.shape)
            if not (shared := meeting(window, block)):
                continue
            if (top, left) not in self._known:
                self._known[top, left] = [_packed(each) for each in self.judge(block)]
            bits, (inside, target) = self._known[top, left][partly], shared
            if isinstance(bits, bool):
                result[target] = bits
            else:
                result[target] = np.unpackbits(bits[inside[0]], axis=1)[:, inside[1]]
        return result

    def judge(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """The pixels that have every usable channel, and those that have half."""
        used, lacking = self._used, np.zeros(shape_of(window), np.int32)
        if self._has_gaps and not self._is_clear(values := self.base.read(window, used)):
            missing = find_missing(values, self._bands)
            if self.fill is not None:
                missing[(missing | (values == self.fill)).all(axis=2)] = True
            if missing.any():
                lacking = np.count_nonzero(missing, axis=2)
                self.gaps[used] += missing[(lacking > 0) & (lacking < len(used))].sum(axis=0)
        # Fill is in every channel, so most blocks are cleared by reading one.
        elif self._has_only_fill and (self.base.read(window, used[:1]) == self.fill).any():
            lacking[(self.base.read(window, used) == self.fill).all(axis=2)] = len(used)
        shown = self.base.present(window, False)
        if self._masks:
            shown &= self.base.read(window, self._masks).all(axis=2)
        whole, half = lacking == 0, 2 * lacking <= len(used)
        found = {"any": lacking < len(used), "half": half, "whole": whole, "masked": ~shown}
        self.tally.update({key: int(np.count_nonzero(each)) for key, each in found.items()})
        return whole & shown, half & shown

    def _is_clear(self, values: np.ndarray) -> bool:
        """The least and the greatest of whole numbers clear most blocks, and quickly."""
        if values.dtype.kind not in "iu":
            return False
        low, high = values.min(), values.max()
        is_within = all(each.limits[0] <= low and high <= each.limits[1] for each in self._bands)
        return is_within and not any(low <= code <= high for code in self.codes)

    def glimpse(self, window: Window, channels: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """Where it is not known, validity is guessed from the same values and a few more."""
        if window[0].step == window[1].step == 1:
            return super().glimpse(window, channels)
        if all(corner in self._known for corner in self._corners(window)):
            return self.base.glimpse(window, channels)[0], self.present(window, True)
        values, shown = self.base.glimpse(window, channels)
        shown &= ~find_missing(values, [self.channels[each] for each in channels]).any(axis=2)
        if self.fill is not None and (blank := (values == self.fill).all(axis=2)).any():
            if len(set(channels)) < _TELLING_CHANNELS:
                spread = self._used[:: -(-len(self._used) // _TELLING_CHANNELS)]
                blank &= (self.base.glimpse(window, spread)[0] == self.fill).all(axis=2)
            shown &= ~blank
        if self._masks:
            shown &= self.base.glimpse(window, self._masks)[0].all(axis=2)
        return values, shown


def _packed(mask: np.ndarray) -> np.ndarray | bool:
    return bool(mask.flat[0]) if mask.all() or not mask.any() else np.packbits(mask, axis=1)
