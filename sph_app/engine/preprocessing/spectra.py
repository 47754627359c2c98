"""From stored values to comparable spectra: blur, clip, transform, scale, reduce.

The image is read twice in strips, first for statistics, so it is never held whole as floats.
"""

from dataclasses import dataclass

import numpy as np

from sph_app.engine.kernels.compiled import kernel, scramble
from sph_app.engine.kernels.parallel import map_chunks, serial_blas
from sph_app.engine.memory import dimension_count
from sph_app.engine.progress import Progress
from sph_app.engine.settings import Settings

_STRIP_VALUES = 2_000_000
_SAMPLE_VALUES = 6_000_000


def pixel_spectra(
    data: np.ndarray, valid: np.ndarray, settings: Settings, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """Spectra (pixels, dimensions) of the valid pixels in raster order, and a hash of each.

    Equal hashes mean equal preprocessed spectra. ``settings`` must be resolved.
    """
    strips = _Strips(data, valid, settings)
    first_pixel = np.concatenate([[0], np.cumsum(valid.sum(axis=1))])
    count = int(first_pixel[-1])
    sample, low, high = _survey(strips, count, progress.part(0.0, 0.4))
    scaling = _Scaling.fit(sample, low, high, settings)
    sample = scaling.apply(sample)
    centre = sample.mean(axis=0, dtype=np.float64).astype(np.float32)
    dimensions = dimension_count(len(centre), settings)
    spectra = np.empty((count, dimensions), np.float32)
    hashes = np.empty(count, np.uint64)

    def convert(top: int, bottom: int) -> None:
        rows = slice(first_pixel[top], first_pixel[bottom])
        values = scaling.apply(strips.read(top, bottom))
        _hash_rows(values.view(np.uint32), hashes[rows])
        values -= centre
        spectra[rows] = values if axes is None else values @ axes

    with serial_blas():
        axes = principal_axes(sample - centre, dimensions) if dimensions < len(centre) else None
        map_chunks(convert, len(valid), strips.height, progress.part(0.4, 1.0))
    return spectra, hashes


def principal_axes(centred: np.ndarray, count: int) -> np.ndarray:
    """The leading directions as columns, each with its largest entry positive."""
    axes = np.linalg.eigh((centred.T @ centred).astype(np.float64))[1][:, ::-1][:, :count]
    signs = np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])])
    return np.ascontiguousarray(axes * signs, np.float32)


class _Strips:
    """Blurred float32 spectra of the valid pixels in a range of image rows."""

    def __init__(self, data: np.ndarray, valid: np.ndarray, settings: Settings) -> None:
        self.data, self.valid = data, valid
        self.channels = list(settings.channels or range(data.shape[2]))
        sigma = settings.blur or 0.0
        self.reach = int(3 * sigma + 0.5)
        offsets = np.arange(-self.reach, self.reach + 1)
        self.taps = np.exp(-0.5 * (offsets / max(sigma, 1e-6)) ** 2).astype(np.float32)
        self.height = max(_STRIP_VALUES // (data.shape[1] * len(self.channels)), 4 * self.reach, 1)

    def read(self, top: int, bottom: int) -> np.ndarray:
        start, stop = max(top - self.reach, 0), min(bottom + self.reach, len(self.valid))
        block, valid = self.data[start:stop], self.valid[start:stop]
        if len(self.channels) < block.shape[2]:
            block = block[:, :, self.channels]
        with np.errstate(over="ignore"):
            values = np.array(block, np.float32, order="C")
        if block.dtype.kind == "f":
            np.nan_to_num(values, copy=False, posinf=0, neginf=0)
            values += 0  # turns -0.0 into 0.0, which would hash differently
        if self.reach:
            weights = valid.astype(np.float32)
            values = _blur(values, weights, self.taps, top - start, bottom - start)
            valid = self.valid[top:bottom]
        return values.reshape(-1, values.shape[2]) if valid.all() else values[valid]


def _survey(strips: _Strips, count: int, progress: Progress) -> tuple[np.ndarray, ...]:
    """A random sample of the spectra (all, if few), and each channel's exact extremes."""
    share = _SAMPLE_VALUES / (count * len(strips.channels))

    def look(top: int, bottom: int) -> tuple[np.ndarray, ...] | None:
        values = strips.read(top, bottom)
        if not len(values):
            return None
        chosen = np.random.default_rng(top).random(len(values)) < share
        return values[chosen], values.min(axis=0), values.max(axis=0)

    parts = map_chunks(look, len(strips.valid), strips.height, progress)
    samples, lows, highs = zip(*(part for part in parts if part), strict=True)
    return np.concatenate(samples), np.min(lows, axis=0), np.max(highs, axis=0)


@dataclass(frozen=True)
class _Scaling:
    ceiling: np.ndarray
    factor: np.ndarray
    settings: Settings

    @classmethod
    def fit(
        cls, sample: np.ndarray, low: np.ndarray, high: np.ndarray, settings: Settings
    ) -> "_Scaling":
        ceiling = high
        if settings.clip is not None and settings.clip < 100:
            axis = 0 if settings.clip_scope == "channel" else None
            ceiling = np.minimum(np.percentile(sample, settings.clip, axis=axis), high)
            # A rare marker is at its minimum even at the percentile; clipping would erase it.
            ceiling = np.where(
                ceiling > low.min() if axis is None else ceiling > low, ceiling, high
            )
        ends = _transform(np.minimum(np.stack([low, high]), ceiling), settings)
        size = np.abs(ends).max(axis=0)
        if settings.scale == "sd":
            size = _transform(np.minimum(sample, ceiling), settings).std(axis=0, dtype=np.float64)
        elif settings.scale == "none":
            size = np.full_like(size, size.max())  # one factor for all keeps squares in range
        factor = 1 / np.where(size > 1e-37, size, 1)
        return cls(ceiling.astype(np.float32), factor.astype(np.float32), settings)

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Overwrites ``values``."""
        values = _transform(np.minimum(values, self.ceiling, out=values), self.settings)
        values *= self.factor
        if self.settings.metric == "cosine":
            values /= np.maximum(np.linalg.norm(values, axis=1, keepdims=True), 1e-20)
        return values


def _transform(values: np.ndarray, settings: Settings) -> np.ndarray:
    if settings.transform == "arcsinh":
        return np.arcsinh(values / np.float32(settings.cofactor))
    if settings.transform in ("sqrt", "log"):
        compress = np.sqrt if settings.transform == "sqrt" else np.log1p
        return np.copysign(compress(np.abs(values)), values)
    return values


@kernel
def _blur(
    values: np.ndarray, weights: np.ndarray, taps: np.ndarray, top: int, bottom: int
) -> np.ndarray:
    """Rows top..bottom of the Gaussian mean over the pixels that have weight.

    Running means keep a flat area exactly flat, so its pixels stay identical.
    """
    height, width, channels = values.shape
    reach = len(taps) // 2
    result = np.zeros((bottom - top, width, channels), np.float32)
    column = np.empty((width, channels), np.float32)
    column_weight = np.empty(width, np.float32)
    for y in range(top, bottom):
        for x in range(width):
            mass = np.float32(0)
            for c in range(channels):
                column[x, c] = 0
            for v in range(max(y - reach, 0), min(y + reach + 1, height)):
                weight = taps[v - y + reach] * weights[v, x]
                if weight > 0:
                    mass += weight
                    share = weight / mass
                    for c in range(channels):
                        column[x, c] += share * (values[v, x, c] - column[x, c])
            column_weight[x] = mass
        for x in range(width):
            mass = np.float32(0)
            for u in range(max(x - reach, 0), min(x + reach + 1, width)):
                weight = taps[u - x + reach] * column_weight[u]
                if weight > 0:
                    mass += weight
                    share = weight / mass
                    for c in range(channels):
                        result[y - top, x, c] += share * (column[u, c] - result[y - top, x, c])
    return result


@kernel
def _hash_rows(bits: np.ndarray, hashes: np.ndarray) -> None:
    for row in range(len(bits)):
        value = np.uint64(0)
        for column in range(bits.shape[1]):
            value += scramble(np.uint64(bits[row, column]) | (np.uint64(column) << np.uint64(32)))
        hashes[row] = value
