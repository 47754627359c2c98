"""Finding the pixels and channels that can take part in the analysis."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.io.errors import Refusal
from sph_app.io.formats.series import Metadata
from sph_app.io.reading.nodata import find_missing, is_fill, representable

_BLOCK_VALUES = 2**21
_SHORTEST_BORDER = 8


@dataclass(frozen=True)
class Validity:
    """The fields of these names in ``Image``, and notes on what was left out."""

    valid: np.ndarray
    usable: np.ndarray
    gappy: np.ndarray | None
    nodata: float | None
    notes: list[str]


def assess(
    data: np.ndarray,
    metadata: Metadata,
    names: list[str],
    progress: Progress,
    mask: np.ndarray | None = None,
) -> Validity:
    """``mask`` is False where the file says that there is no data, whatever the values."""
    notes: list[str] = []
    usable = np.ones(data.shape[2], bool)

    def leave_out(channels: np.ndarray, reason: str) -> None:
        channels = channels & usable
        if channels.any() and (usable & ~channels).any():
            usable[channels] = False
            notes.append(f"Left out of the analysis as {reason}: {_listed(names, channels)}.")

    if metadata.ancillary is not None:
        leave_out(metadata.ancillary, "masks, quality flags or other extra layers")
    if metadata.good_channels is not None:
        leave_out(~metadata.good_channels, "marked bad in the header")
    if metadata.alpha_channel is not None:
        usable[metadata.alpha_channel] = False
    nodata = representable(metadata.nodata, data.dtype)
    together = nodata is not None and is_fill(metadata, data.dtype)
    scan = partial(_scan, data, usable, nodata, together)
    valid, gappy = np.ones(data.shape[:2], bool), np.zeros(data.shape[:2], bool)
    if nodata is not None or data.dtype.kind == "f":
        valid, gappy, present, gaps = scan(progress.part(0, 0.6))
        before = usable.copy()
        leave_out(gaps * 2 > present, "missing in most or all pixels")
        if (usable != before).any():
            valid, gappy, present, gaps = scan(progress.part(0.6, 0.8))
        if not valid.any() and (usable & (gaps == 0)).any():
            leave_out(gaps > 0, "missing in some pixels")
            valid, gappy, present, gaps = scan(progress.part(0.8, 0.8))
        if not valid.all():
            notes.append(_missing_note(valid, nodata, together, data.dtype))
    if metadata.alpha_channel is not None:
        opaque = data[..., metadata.alpha_channel] != 0
        mask = opaque if mask is None else mask & opaque
    if mask is not None and not mask.all():
        valid &= mask
        gappy &= mask
        kind = "Masked" if metadata.alpha_channel is None else "Transparent"
        notes.append(f"{kind} pixels are left out.")
    if not valid.any():
        raise Refusal("no pixel has data: all are masked, transparent, NaN or the no-data value")
    leave_out(_constant_channels(data, valid, usable, progress.part(0.8, 1)), "constant")
    if (fill := border_fill(data, valid, usable)) is not None:
        notes.append(
            f"Part of the border is {fill:g} in every channel and may be fill. The file does not "
            "declare it, so it is analysed unless you mark it as background."
        )
    single = None if together else nodata
    return Validity(valid, usable, gappy if gappy.any() else None, single, notes)


def _row_blocks(data: np.ndarray, progress: Progress) -> Iterator[slice]:
    step = max(_BLOCK_VALUES // data[0].size, 1)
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


def _constant_channels(
    data: np.ndarray, valid: np.ndarray, usable: np.ndarray, progress: Progress
) -> np.ndarray:
    """Most channels vary within the first rows, so the rest of the file is seldom touched."""
    reference = data[np.unravel_index(valid.argmax(), valid.shape)]
    constant = usable.copy()
    for rows in _row_blocks(data, progress):
        undecided = np.flatnonzero(constant)
        if not len(undecided):
            break
        if valid[rows].any():
            differs = data[rows][..., undecided] != reference[undecided]
            constant[undecided] = ~(differs & valid[rows, :, None]).any(axis=(0, 1))
    return constant


def border_fill(data: np.ndarray, valid: np.ndarray, usable: np.ndarray) -> float | None:
    """The value of a run along an edge, from a corner, that is the same in every channel."""
    if usable.sum() < 2:
        return None
    for down, across in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
        turned = data[::down, ::across]
        fill = turned[0, 0, usable.argmax()]
        if not valid[::down, ::across][0, 0] or (turned[0, 0, usable] != fill).any():
            continue
        for edge in (turned[0], turned[:, 0]):
            length = max(len(edge) // 10, _SHORTEST_BORDER)
            if length <= len(edge) and (edge[:length, usable] == fill).all():
                return float(fill)
    return None


def _missing_note(valid: np.ndarray, nodata: float | None, together: bool, dtype: np.dtype) -> str:
    causes = []
    if nodata is not None:
        where = "every" if together else "any"
        causes.append(f"the no-data value {nodata:g} in {where} channel")
    if dtype.kind == "f":
        causes.append("NaN or infinite values")
    count = valid.size - np.count_nonzero(valid)
    return f"{count:,} of {valid.size:,} pixels are left out for having {', or '.join(causes)}."


def _listed(names: list[str], channels: np.ndarray) -> str:
    chosen = [names[index] for index in np.flatnonzero(channels)]
    more = f" and {len(chosen) - 6} more" if len(chosen) > 6 else ""
    return ", ".join(chosen[:6]) + more
