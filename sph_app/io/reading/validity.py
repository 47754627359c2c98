"""Finding the pixels and channels that can take part in the analysis."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.io.errors import Refusal
from sph_app.io.formats.series import Metadata
from sph_app.io.reading.nodata import find_missing, is_fill, representable

_BLOCK_VALUES = 2**21


@dataclass(frozen=True)
class Validity:
    """The fields of these names in ``Image``, and notes on what was left out."""

    valid: Any
    usable: np.ndarray
    gappy: Any
    nodata: float | None
    notes: list[str]


class Rule:
    """What counts as missing in an image, and the channels in which that matters."""

    def __init__(self, metadata: Metadata, dtype: np.dtype, names: list[str]) -> None:
        self.notes: list[str] = []
        self.usable, self.alpha = np.ones(len(names), bool), metadata.alpha_channel
        self.nodata = representable(metadata.nodata, dtype)
        self.together = self.nodata is not None and is_fill(metadata, dtype)
        self.single = None if self.together else self.nodata
        self.can_lack = self.nodata is not None or dtype.kind == "f"
        self._names, self._dtype = names, dtype
        if metadata.ancillary is not None:
            self.leave_out(metadata.ancillary, "masks, quality flags or other extra layers")
        if metadata.good_channels is not None:
            self.leave_out(~metadata.good_channels, "marked bad in the header")
        if self.alpha is not None:
            self.usable[self.alpha] = False

    @property
    def causes(self) -> str:
        causes = ["NaN or infinite values"] if self._dtype.kind == "f" else []
        if self.nodata is not None:
            where = "every" if self.together else "any"
            causes.insert(0, f"the no-data value {self.nodata:g} in {where} channel")
        return ", or ".join(causes)

    @property
    def mask_note(self) -> str:
        return f"{'Masked' if self.alpha is None else 'Transparent'} pixels are left out."

    def leave_out(self, channels: np.ndarray, reason: str) -> bool:
        channels = channels & self.usable
        if not (channels.any() and (self.usable & ~channels).any()):
            return False
        self.usable[channels] = False
        self.notes.append(f"Left out of the analysis as {reason}: {listed(self._names, channels)}.")
        return True

    def scan(
        self, data: np.ndarray, progress: Progress
    ) -> tuple[np.ndarray, np.ndarray, int, np.ndarray]:
        return _scan(data, self.usable, self.nodata, self.together, progress)

    def scan_dropping_channels(
        self, data: np.ndarray, progress: Progress
    ) -> tuple[np.ndarray, np.ndarray]:
        """The valid and the gappy pixels, once the channels that hardly any has are left out."""
        valid, gappy, present, gaps = self.scan(data, progress.part(0, 0.7))
        if self.leave_out(gaps * 2 > present, "missing in most or all pixels"):
            valid, gappy = self.scan(data, progress.part(0.7, 1))[:2]
        return valid, gappy


def assess(
    data: np.ndarray,
    metadata: Metadata,
    names: list[str],
    progress: Progress,
    mask: np.ndarray | None = None,
) -> Validity:
    """``mask`` is False where the file says that there is no data, whatever the values."""
    rule = Rule(metadata, data.dtype, names)
    valid, gappy = np.ones(data.shape[:2], bool), np.zeros(data.shape[:2], bool)
    if rule.can_lack:
        valid, gappy = rule.scan_dropping_channels(data, progress.part(0, 0.8))
        partly = np.count_nonzero(gappy)
        if lost := valid.size - np.count_nonzero(valid) - partly:
            rule.notes.append(
                f"{lost:,} of {valid.size:,} pixels are left out for having {rule.causes}."
            )
        if partly:
            rule.notes.append(
                f"{partly:,} of {valid.size:,} pixels lack some channels, for having {rule.causes}."
            )
    if rule.alpha is not None:
        opaque = data[..., rule.alpha] != 0
        mask = opaque if mask is None else mask & opaque
    if mask is not None and not mask.all():
        valid &= mask
        gappy &= mask
        rule.notes.append(rule.mask_note)
    if not (present := valid | gappy).any():
        raise Refusal("no pixel has data: all are masked, transparent, NaN or the no-data value")
    constant = constant_channels(data, present, rule.usable, rule.single, progress.part(0.8, 1))
    rule.leave_out(constant, "constant")
    return Validity(valid, rule.usable, gappy if gappy.any() else None, rule.single, rule.notes)


def _row_blocks(data: Any, progress: Progress) -> Iterator[slice]:
    step = max(_BLOCK_VALUES // (data.size // len(data)), 1)
    for top in range(0, len(data), step):
        progress.update(top / len(data))
        yield slice(top, top + step)


def _scan(
    data: np.ndarray,
    usable: np.ndarray,
    nodata: float | None,
    only_together: bool,
    progress: Progress,
) -> tuple[np.ndarray, np.ndarray, int, np.ndarray]:
    """The complete pixels; the others that have half their values or more; the number with any
    data; and how many of those each channel lacks."""
    complete = np.ones(data.shape[:2], bool)
    gappy, present = np.zeros_like(complete), complete.size
    gaps = np.zeros(data.shape[2], np.int64)
    for rows in _row_blocks(data, progress):
        block = data[rows]
        missing = find_missing(block, None if only_together else nodata)
        if only_together:
            blank = missing | (block == nodata)
            blank[..., ~usable] = True
            missing[blank.all(axis=2)] = True
        missing[..., ~usable] = False
        if not missing.any():
            continue
        incomplete = missing.any(axis=2)
        complete[rows] = ~incomplete
        lacking = missing[incomplete]
        gappy[rows][incomplete] = 2 * lacking.sum(axis=1) <= usable.sum()
        empty = np.count_nonzero((lacking | ~usable).all(axis=1))
        present -= int(empty)
        gaps += lacking.sum(axis=0, dtype=np.int32) - empty * usable
    return complete, gappy, present, gaps


def constant_channels(
    data: Any,
    present: np.ndarray | None,
    suspects: np.ndarray,
    nodata: float | None,
    progress: Progress,
) -> np.ndarray:
    """Most channels vary within the first rows, so the rest of the file is seldom touched."""
    constant, seen = suspects.copy(), np.zeros(len(suspects), bool)
    first = np.zeros(len(suspects), data.dtype)
    for rows in _row_blocks(data, progress):
        undecided = np.flatnonzero(constant)
        if not len(undecided):
            break
        values = data[rows, :, undecided]
        known = ~find_missing(values, nodata)
        if present is not None:
            known &= present[rows, :, None]
        for at, channel in enumerate(undecided):
            if len(own := values[..., at][known[..., at]]):
                first[channel] = first[channel] if seen[channel] else own[0]
                seen[channel], constant[channel] = True, (own == first[channel]).all()
    return constant


def listed(names: list[str], channels: np.ndarray) -> str:
    chosen = [names[index] for index in np.flatnonzero(channels)]
    more = f" and {len(chosen) - 6} more" if len(chosen) > 6 else ""
    return ", ".join(chosen[:6]) + more
