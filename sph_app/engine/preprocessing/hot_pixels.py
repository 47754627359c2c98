"""Hot and dead values: one or two pixels that lie far from all around them, in some channel.

Three pixels that agree are an object, and stay.
"""

from dataclasses import dataclass

import numpy as np

from sph_app.engine.kernels.compiled import HUGE, kernel
from sph_app.engine.kernels.parallel import map_chunks
from sph_app.engine.preprocessing.sample import Sample, quantiles
from sph_app.engine.progress import Progress

REACH = 2
_NOISE_STEPS = 10  # times the median step over the neighbours: 6σ of Gaussian noise, or 10 counts
_LEAST_NEIGHBORS = 3
_RARE = 0.005  # a channel with fewer steps than this share shows too little of its own noise


@dataclass(frozen=True, eq=False)
class HotPixels:
    low: np.ndarray  # the range of each channel's values that their neighbours bear out
    high: np.ndarray
    step: np.ndarray  # how far a value must lie from its neighbours: more than that range

    @classmethod
    def fit(cls, sample: Sample, progress: Progress) -> "HotPixels":
        def some(start: int, stop: int) -> np.ndarray:
            values = np.ascontiguousarray(sample.values[..., start:stop])
            borne, steps = _borne_out(values, sample.mask)
            ends = quantiles(borne, [0.001, 0.999], progress)
            return np.vstack([ends, quantiles(steps, [0.5], progress), np.isfinite(steps).mean(0)])

        parts = map_chunks(some, sample.values.shape[2], 32, progress)
        low, high, usual, share = np.concatenate(parts, axis=1).astype(np.float32)
        if (share >= _RARE).any():
            others = np.median(usual[share >= _RARE])
            usual = np.where(
                share >= _RARE, usual, np.where(usual > 0, np.minimum(usual, others), others)
            )
        return cls(low, high, np.maximum(high - low, _NOISE_STEPS * usual).clip(1e-30))

    def mend(self, values: np.ndarray, mask: np.ndarray) -> np.ndarray:
        """Replace such values by the median of their neighbours, and return where."""
        bounds = (
            np.tile(end, values.shape[1]) for end in (self.high - self.step, self.low + self.step)
        )
        return _mend(values, mask, *bounds, self.step)


@kernel
def _borne_out(values: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each value held between its second lowest and second highest neighbour, and by how much."""
    height, width, channels = values.shape
    borne = np.empty((np.count_nonzero(mask), channels), np.float32)
    steps, ends, done = np.empty_like(borne), np.empty((4, channels), np.float32), 0
    for y in range(height):
        for x in range(width):
            if not mask[y, x]:
                continue
            for c in range(channels):
                ends[0, c], ends[1, c], ends[2, c], ends[3, c] = HUGE, HUGE, -HUGE, -HUGE
            neighbors = 0
            for v in range(max(y - 1, 0), min(y + 2, height)):
                for u in range(max(x - 1, 0), min(x + 2, width)):
                    if mask[v, u] and (v != y or u != x):
                        neighbors += 1
                        other = values[v, u]
                        for c in range(channels):
                            ends[1, c] = min(ends[1, c], max(ends[0, c], other[c]))
                            ends[2, c] = max(ends[2, c], min(ends[3, c], other[c]))
                            ends[0, c], ends[3, c] = (
                                min(ends[0, c], other[c]),
                                max(ends[3, c], other[c]),
                            )
            for c in range(channels):
                own = values[y, x, c]
                held = (
                    min(max(own, ends[1, c]), ends[2, c]) if neighbors >= _LEAST_NEIGHBORS else own
                )
                borne[done, c] = held
                steps[done, c] = abs(own - held) if own != held else np.float32(np.nan)
            done += 1
    return borne, steps


@kernel
def _mend(
    values: np.ndarray, mask: np.ndarray, least: np.ndarray, most: np.ndarray, step: np.ndarray
) -> np.ndarray:
    height, width, channels = values.shape
    mended, around = np.zeros((height, width), np.bool_), np.empty(8, np.float32)
    changes = [(0, np.float32(0)) for _ in range(0)]  # made last, so that none affects another
    for y in range(height):
        row = values[y].reshape(width * channels)
        for first in range(0, len(row), 64):
            part, lows, highs, outside = row[first : first + 64], least[first:], most[first:], False
            for at in range(len(part)):
                outside |= (part[at] < lows[at]) | (part[at] > highs[at])
            for at in range(len(part) * outside):
                x, c = divmod(first + at, channels)
                if mask[y, x] and not lows[at] <= part[at] <= highs[at]:
                    better = _replacement(values, mask, y, x, c, step[c], around)
                    if better != part[at]:
                        changes.append((y * len(row) + first + at, better))
                        mended[y, x] = True
    flat = values.reshape(values.size)
    for place, better in changes:
        flat[place] = better
    return mended


@kernel
def _replacement(
    values: np.ndarray, mask: np.ndarray, y: int, x: int, c: int, step: float, around: np.ndarray
) -> np.float32:
    own, count = values[y, x, c], 0
    for v in range(max(y - 1, 0), min(y + 2, values.shape[0])):
        for u in range(max(x - 1, 0), min(x + 2, values.shape[1])):
            if mask[v, u] and (v != y or u != x):
                at, count = count, count + 1
                while at and around[at - 1] > values[v, u, c]:
                    around[at], at = around[at - 1], at - 1
                around[at] = values[v, u, c]
    if count < _LEAST_NEIGHBORS or around[1] - step <= own <= around[count - 2] + step:
        return own
    median = around[(count - 1) // 2]
    side = np.float32(1 if own > median else -1)
    # The end of a thin line has one neighbour like it too, but that neighbour has another.
    for v in range(max(y - 1, 0), min(y + 2, values.shape[0])):
        for u in range(max(x - 1, 0), min(x + 2, values.shape[1])):
            if mask[v, u] and (v != y or u != x) and side * (values[v, u, c] - median) > step:
                alike = 0
                for j in range(max(v - 1, 0), min(v + 2, values.shape[0])):
                    for i in range(max(u - 1, 0), min(u + 2, values.shape[1])):
                        alike += mask[j, i] and side * (values[j, i, c] - median) > step
                if alike > 2:
                    return own
    return median
