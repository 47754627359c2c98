"""Finding the pixels and channels that can take part in the analysis."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.image import Channel, Notes, Window, bands_of, clipped, find_missing, meeting, shape_of
from sph_app.image.pixels import Derived, Pixels
from sph_app.io.errors import Refusal

_BLOCK_VALUES = 2**22
_SAMPLE_SIDE = 32
_SAMPLE_PLACES = ((1, 3), (3, 7), (5, 1), (7, 5))  # in eighths: one in each row and column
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
        self.can_lack = self._has_gaps or bool(self.codes)
        self._side = 2 ** int(np.clip(np.log2(_BLOCK_VALUES / len(channels)) // 2, 5, 9))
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
        if self._has_gaps:
            values = self.base.read(window, used)
            missing = find_missing(values, self._bands)
            if self.fill is not None:
                missing[(missing | (values == self.fill)).all(axis=2)] = True
            if missing.any():
                lacking = np.count_nonzero(missing, axis=2)
                self.gaps[used] += missing[(lacking > 0) & (lacking < len(used))].sum(axis=0)
        # Fill is in every channel, so most blocks are cleared by reading one.
        elif self.can_lack and (self.base.read(window, used[:1]) == self.fill).any():
            lacking[(self.base.read(window, used) == self.fill).all(axis=2)] = len(used)
        shown = self.base.present(window, False)
        if self._masks:
            shown &= self.base.read(window, self._masks).all(axis=2)
        whole, half = lacking == 0, 2 * lacking <= len(used)
        found = {"any": lacking < len(used), "half": half, "whole": whole, "masked": ~shown}
        self.tally.update({key: int(np.count_nonzero(each)) for key, each in found.items()})
        return whole & shown, half & shown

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


def by_header(channels: Sequence[Channel], notes: Notes) -> list[Channel]:
    """With those unusable that the file says are."""
    kept = [replace(each, usable=each.role != "mask") for each in channels]
    extra = [each.role == "quality" for each in channels]
    _leave_out(kept, extra, "masks, quality flags or other extra layers", notes)
    _leave_out(kept, [not each.usable for each in channels], "marked bad in the header", notes)
    return kept


def _leave_out(channels: list[Channel], doomed: Sequence[bool], reason: str, notes: Notes) -> bool:
    """Unless that would leave none."""
    chosen = [at for at, each in enumerate(channels) if each.usable and doomed[at]]
    if not 0 < len(chosen) < sum(each.usable for each in channels):
        return False
    for at in chosen:
        channels[at] = replace(channels[at], usable=False)
    names = [channels[at].name for at in chosen]
    notes.add(f"Left out of the analysis as {reason}", "unused channels", names)
    return True


def assess(
    base: Pixels, channels: list[Channel], is_whole: bool, notes: Notes, progress: Progress
) -> Judged:
    """Make the channels unusable that hardly any pixel has, or that are constant.

    With ``is_whole`` every pixel is judged now; otherwise a sample, and the rest on demand.
    """
    for attempt in range(2):
        judged, part = Judged(base, tuple(channels)), progress.part(0.6 * attempt, 0.8)
        if is_whole:
            for band in bands_of(base.shape, 8 * _BLOCK_VALUES):
                part.update(band[0].start / base.shape[0])
                judged.present(clipped(band, base.shape), False)
        for place in _SAMPLE_PLACES if judged.can_lack and not is_whole else ():
            part.check()
            y, x = ((n - _SAMPLE_SIDE) * at // 8 for n, at in zip(base.shape, place, strict=False))
            y, x = max(y, 0), max(x, 0)
            judged.judge(clipped(np.s_[y : y + _SAMPLE_SIDE, x : x + _SAMPLE_SIDE], base.shape))
        rare = (judged.gaps * 2 > judged.tally["any"]).tolist()
        if attempt or not _leave_out(channels, rare, "missing in most or all pixels", notes):
            break
    _note_losses(judged, is_whole, notes)
    # A sample can miss a rare marker, so only a whole pass may call a channel constant.
    if base.is_quick:
        _leave_out(channels, _constant(judged, progress.part(0.8, 1)), "constant", notes)
    return judged


def _note_losses(judged: Judged, is_whole: bool, notes: Notes) -> None:
    tally, size = judged.tally, judged.shape[0] * judged.shape[1]
    where = "any" if judged.fill is None else "every"
    causes = [f"the no-data value {code:g} in {where} channel" for code in judged.codes]
    causes += ["a value that is saturated or out of range"] * judged.is_limited
    if causes and not is_whole:
        notes.add(f"Values are missing where a pixel has {', or '.join(causes)}.")
    cause = ", or ".join(causes + ["NaN or infinite values"] * (judged.dtype.kind == "f"))
    if is_whole and (lost := size - tally["half"]):
        notes.add(f"{lost:,} of {size:,} pixels are left out for having {cause}.")
    if is_whole and (partly := tally["half"] - tally["whole"]):
        notes.add(f"{partly:,} of {size:,} pixels lack some channels, for having {cause}.")
    if tally["masked"]:
        is_alpha = any(each.role == "mask" for each in judged.channels)
        notes.add(f"{'Transparent' if is_alpha else 'Masked'} pixels are left out.")


def _constant(judged: Judged, progress: Progress) -> list[bool]:
    """Most channels vary within the first rows, so the rest of the file is seldom touched."""
    constant, first = [each.usable for each in judged.channels], dict[int, object]()
    for band in bands_of(judged.shape, _BLOCK_VALUES // 2):
        progress.update(band[0].start / judged.shape[0])
        if not (undecided := np.flatnonzero(constant).tolist()):
            break
        values = judged.read(band := clipped(band, judged.shape), undecided)
        known = ~find_missing(values, [judged.channels[at] for at in undecided])
        known &= judged.present(band, True)[..., None]
        for at, channel in enumerate(undecided):
            if len(own := values[..., at][known[..., at]]):
                constant[channel] = bool((own == first.setdefault(channel, own[0])).all())
    if not first:
        raise Refusal("no pixel has data: all are masked, transparent, NaN or the no-data value")
    return constant
