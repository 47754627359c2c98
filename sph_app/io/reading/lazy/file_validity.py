"""Which pixels of a large image have data, found where that is asked."""

import itertools
from pathlib import Path

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.io.errors import errors_naming
from sph_app.io.formats.series import Metadata
from sph_app.io.reading.lazy.file_pixels import FilePixels, level_under, part_of, sampled
from sph_app.io.reading.nodata import find_missing
from sph_app.io.reading.plan import ReadPlan
from sph_app.io.reading.validity import Rule, Validity, constant_channels
from sph_app.lazy import Channels, LazyArray, meeting, size_of
from sph_app.windows import Window

_BLOCK_VALUES = 2**22
_SAMPLE_GRID, _SAMPLE_SIDE = 4, 32  # patches along each side, and their size
_TELLING_CHANNELS = 3  # a pixel that is black in so many looks like fill


def assess_lazily(
    data: FilePixels,
    plan: ReadPlan,
    metadata: Metadata,
    names: list[str],
    location: Path,
    progress: Progress,
    *,
    look: bool = True,
) -> Validity:
    """Channels are judged by a sample, or without ``look`` by the header alone."""
    rule = Rule(metadata, data.dtype, names)
    if look:
        sample = _sample(data, progress.part(0, 0.5)) if rule.can_lack or data.is_raw else None
        if sample is not None and rule.can_lack:
            rule.scan_dropping_channels(sample, progress.silent())
        # A sample can miss a rare marker, so only a whole pass may call a channel constant.
        if sample is not None and data.is_quickly_read:
            suspects = constant_channels(sample, None, rule.usable, rule.single, progress.silent())
            constant = constant_channels(data, None, suspects, rule.single, progress.part(0.5, 1))
            rule.leave_out(constant, "constant")
    has_mask = plan.resolution.mask is not None and plan.binning == 1
    notes = rule.notes
    if rule.nodata is not None:
        notes.append(f"Values are missing where a pixel has {rule.causes}.")
    if has_mask or metadata.alpha_channel is not None:
        notes.append(rule.mask_note)
    elif not rule.can_lack:
        return Validity(np.broadcast_to(True, data.shape[:2]), rule.usable, None, None, notes)
    blocks = _Blocks(data, plan, rule, has_mask, location)
    can_be_gappy = data.dtype.kind == "f" or rule.single is not None
    gappy = _Mask(blocks, 1) if can_be_gappy else None
    return Validity(_Mask(blocks, 0), rule.usable, gappy, rule.single, notes)


def _sample(data: FilePixels, progress: Progress) -> np.ndarray:
    height, width = (min(_SAMPLE_SIDE, side) for side in data.shape[:2])
    middles = (np.arange(_SAMPLE_GRID) + 0.5) / _SAMPLE_GRID
    tops, lefts = (
        (middles * (size - side)).astype(int)
        for size, side in zip(data.shape, (height, width), strict=False)
    )
    corners = list(itertools.product(tops, lefts))
    if not data.is_raw:  # each patch costs a chunk of every channel, so one in each row and column
        corners = list(zip(tops, lefts[[1, 3, 0, 2]], strict=True))
    patches: list[np.ndarray] = []
    for top, left in corners:
        progress.update(len(patches) / len(corners))
        patches.append(data[top : top + height, left : left + width])
    return np.concatenate(patches)


class _Blocks:
    """The valid and the gappy pixels of each square that has been looked at, as bits."""

    def __init__(
        self, data: FilePixels, plan: ReadPlan, rule: Rule, has_mask: bool, location: Path
    ) -> None:
        self.data, self._plan, self._rule, self._location = data, plan, rule, location
        self._mask = plan.resolution.mask if has_mask else None
        self._side = 2 ** int(np.clip(np.log2(_BLOCK_VALUES / data.shape[2]) // 2, 5, 9))
        self._known: dict[tuple[int, int], list[np.ndarray | bool]] = {}

    def corners(self, window: Window) -> list[tuple[int, int]]:
        rows, columns = (range(s.start - s.start % self._side, s.stop, self._side) for s in window)
        return list(itertools.product(rows, columns))

    def knows(self, window: Window) -> bool:
        return all(corner in self._known for corner in self.corners(window))

    def read(self, window: Window, kind: int) -> np.ndarray:
        result = np.empty(size_of(window), bool)
        for corner in self.corners(window):
            rows, columns = (
                slice(start, min(start + self._side, size))
                for start, size in zip(corner, self.data.shape, strict=False)
            )
            if not (shared := meeting(window, (rows, columns))):
                continue
            if corner not in self._known:
                self._known[corner] = [_packed(each) for each in self._judge((rows, columns))]
            bits, (inside, target) = self._known[corner][kind], shared
            if isinstance(bits, bool):
                result[target] = bits
            else:
                result[target] = np.unpackbits(bits[inside[0]], axis=1)[:, inside[1]]
        return result

    def _judge(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        rule, shape = self._rule, size_of(window)
        valid, gappy = np.ones(shape, bool), np.zeros(shape, bool)
        if rule.together and self.data.dtype.kind != "f":
            # Fill is in every channel, so most blocks are cleared by reading one.
            first, *others = np.flatnonzero(rule.usable).tolist()
            valid = self.data[(*window, first)] != rule.nodata
            if others and not valid.all():
                valid[~valid] = (self.data[window][~valid][:, others] != rule.nodata).any(axis=1)
        elif rule.can_lack:
            valid, gappy = rule.scan(self.data[window], Progress())[:2]
        shown = np.ones(shape, bool)
        if rule.alpha is not None:
            shown = self.data[(*window, rule.alpha)] != 0
        if self._mask:
            part = part_of(self._plan, *window)
            with errors_naming(self._location):
                shown &= self._mask(part.rows, part.columns)
        return valid & shown, gappy & shown

    def guess(self, window: Window, channels: Channels) -> np.ndarray:
        """The pixels that have something to show in these channels."""
        rule, valid = self._rule, np.ones(size_of(window), bool)
        if rule.can_lack and channels:
            values = self.data.glimpse(window, channels)
            valid &= ~find_missing(values, rule.single).any(axis=2)
            if rule.together and (blank := (values == rule.nodata).all(axis=2)).any():
                if len(set(channels)) < _TELLING_CHANNELS:
                    usable = np.flatnonzero(rule.usable)
                    spread = usable[:: -(-len(usable) // _TELLING_CHANNELS)].tolist()
                    blank &= (self.data.glimpse(window, spread) == rule.nodata).all(axis=2)
                valid &= ~blank
        if rule.alpha is not None:
            valid &= self.data.glimpse(window, [rule.alpha])[..., 0] != 0
        if self._mask:
            valid &= self._guess_mask(window)
        return valid

    def _guess_mask(self, window: Window) -> np.ndarray:
        number, rows, columns = level_under(self._plan, window)
        mask = self._mask if number is None else self._plan.series.resolutions[number].mask

        def read(part: Window) -> np.ndarray:
            down, across = part
            if mask is None:
                return np.ones(size_of(part), bool)
            stride = max(self._side // down.step, 1) * down.step
            bands = (
                mask(slice(top, min(top + stride, down.stop)), slice(across.start, across.stop))
                for top in range(down.start, down.stop, stride)
            )
            return np.concatenate([band[:: down.step, :: across.step].copy() for band in bands])

        with errors_naming(self._location):
            return sampled(read, rows, columns)


def _packed(mask: np.ndarray) -> np.ndarray | bool:
    return bool(mask.flat[0]) if mask.all() or not mask.any() else np.packbits(mask, axis=1)


class _Mask(LazyArray):
    def __init__(self, blocks: _Blocks, kind: int) -> None:
        super().__init__(blocks.data.shape[:2], bool)
        self._blocks, self._kind = blocks, kind

    def read(self, window: Window, channels: Channels) -> np.ndarray:
        return self._blocks.read(window, self._kind)

    def glimpse(self, window: Window, channels: Channels) -> np.ndarray:
        if window[0].step == window[1].step == 1 or self._blocks.knows(window):
            return self.read(window, channels)
        if self._kind:  # the guess of the valid pixels includes the gappy ones
            return np.zeros(size_of(window), bool)
        return self._blocks.guess(window, channels)
