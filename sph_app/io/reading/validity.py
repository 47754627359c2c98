"""Finding the channels that can take part in the analysis."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.image import Channel, Notes, bands_of, clipped, find_missing
from sph_app.image.judging import BLOCK_VALUES, Judged
from sph_app.image.pixels import Pixels
from sph_app.io.errors import Refusal

_SAMPLE_SIDE = 32
_SAMPLE_PLACES = ((1, 3), (3, 7), (5, 1), (7, 5))  # in eighths: one in each row and column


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
            for band in bands_of(base.shape, 8 * BLOCK_VALUES):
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
    """Most channels vary within the middle row, so the rest of the file is seldom touched."""
    constant, first = [each.usable for each in judged.channels], dict[int, object]()
    middle = np.s_[judged.shape[0] // 2 : judged.shape[0] // 2 + 1, :]
    for band in (middle, *bands_of(judged.shape, BLOCK_VALUES // 2)):
        progress.update(0 if band is middle else band[0].start / judged.shape[0])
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
