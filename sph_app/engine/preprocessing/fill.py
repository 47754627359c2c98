"""Recognising values that stand for no data although the file does not say so."""

from dataclasses import dataclass

import numpy as np

from sph_app.engine.kernels.compiled import kernel
from sph_app.engine.preprocessing.sample import Sample, quantiles
from sph_app.engine.progress import Progress
from sph_app.image import ABSURD
from sph_app.image.channels import FILL_CODES

_MARGIN = 0.02  # of a channel's range: a value this far outside it is not part of the data
_SOLID = 0.8  # of an area's pixels have only its own as neighbours; speckle has far fewer
_FLAT = 0.9  # if this share of touching pixels is equal, the image is drawn rather than measured


@dataclass(frozen=True, eq=False)
class Fill:
    uniform: np.ndarray  # a pixel that has one of these in every channel is fill
    codes: np.ndarray  # (3,) each of these is a missing value wherever it stands; NaN for none
    largest: float  # and so is any value of this magnitude

    @classmethod
    def none(cls) -> "Fill":
        return cls(np.empty(0, np.float32), np.full(3, np.nan, np.float32), float(np.inf))

    @classmethod
    def fit(cls, sample: Sample, progress: Progress) -> "Fill":
        """Fill is evident if it lies apart from the data, or is a solid area of zeros in noise."""
        values, mask = sample.values, sample.mask
        first = values[..., 0]
        same = mask & (values.min(axis=2) == values.max(axis=2))
        seen, counts = np.unique(first[same], return_counts=True)
        common = seen[counts >= max(mask.sum() // 500, 2)][:3] if len(seen) else seen
        if len(seen) and counts.max() * 2 < counts.sum():  # a grey picture: all pixels are uniform
            common = seen[[counts.argmax()]]
        suspects = np.union1d(common, [0]).astype(np.float32)
        rest = Sample(values, mask & ~(same & np.isin(first, suspects))).pixels(4000)
        if not len(rest):
            return cls.none()
        largest = ABSURD if np.median(np.abs(np.nan_to_num(rest[:100]))) < ABSURD / 1e6 else np.inf
        rest[np.isin(rest, FILL_CODES) | (np.abs(rest) >= largest)] = np.nan
        low, high = quantiles(rest, [0.005, 0.995], progress)
        codes = [code if code < 3 * low.min() else np.nan for code in FILL_CODES]

        def is_evident(value: np.float32) -> bool:
            area = same & (first == value)
            inside = area[1:-1, 1:-1] & mask[:-2, 1:-1] & mask[2:, 1:-1]
            core = inside & area[:-2, 1:-1] & area[2:, 1:-1] & area[1:-1, :-2] & area[1:-1, 2:]
            is_solid = core.sum() > _SOLID * inside.sum()
            with np.errstate(over="ignore"):
                is_apart = np.maximum(low - value, value - high) > _MARGIN * (high - low)
            if is_apart.mean() >= 0.5 and (is_solid or values.shape[2] >= 3):
                return True
            return bool(is_solid and value == 0 and (rest == 0).mean() < 0.5)

        beside = (mask & ~same)[:, 1:] if values.shape[2] > 1 else (mask & (first != 0))[:, 1:]
        equal = (values[:, 1:, :16] == values[:, :-1, :16]).all(axis=2)[beside]
        is_drawn = not equal.size or (equal.mean() > _FLAT and (rest == 0).mean() < 0.5)
        uniform = [value for value in suspects if not is_drawn and is_evident(value)]
        return cls(np.array(uniform, np.float32), np.array(codes, np.float32), float(largest))

    def mark(self, values: np.ndarray, mask: np.ndarray) -> np.ndarray:
        """Turn missing values into NaN, and return how many each pixel of the mask lacks."""
        return _mark(values, mask, self.uniform, self.codes, np.float32(self.largest))


@kernel
def _mark(
    values: np.ndarray, mask: np.ndarray, uniform: np.ndarray, codes: np.ndarray, largest: float
) -> np.ndarray:
    height, width, channels = values.shape
    lacking = np.zeros((height, width), np.int32)
    a, b, c = codes[0], codes[1], codes[2]
    for y in range(height):
        row, any_missing = values[y].reshape(width * channels), False
        for at in range(len(row)):
            v = row[at]
            missing = (not abs(v) < largest) | (v == a) | (v == b) | (v == c)
            row[at] = np.float32(np.nan) if missing else v
            any_missing |= missing
        for x in range(width):
            if not mask[y, x]:
                continue
            if any_missing:
                for channel in range(channels):
                    lacking[y, x] += np.isnan(values[y, x, channel])
            for value in uniform:
                if values[y, x, 0] == value:
                    others = 0
                    for channel in range(channels):
                        others += values[y, x, channel] != value
                    lacking[y, x] = lacking[y, x] if others else channels
    return lacking
