"""Clipping, transforming and scaling each channel."""

from dataclasses import dataclass

import numpy as np

from sph_app.engine.kernels.compiled import kernel
from sph_app.engine.preprocessing.sample import quantiles
from sph_app.engine.progress import Progress
from sph_app.engine.settings import Settings

_KNEE = 1.0  # of a channel's range: a value 100 ranges out ends up 4.6 ranges out


@dataclass(frozen=True, eq=False)
class Scaling:
    """Beyond floor and ceiling, a distance d becomes knee·ln(1 + d/knee); a knee of 0 cuts."""

    floor: np.ndarray
    ceiling: np.ndarray
    knee: np.ndarray
    factor: np.ndarray

    @classmethod
    def fit(
        cls, pixels: np.ndarray, ends: np.ndarray, settings: Settings, progress: Progress
    ) -> "Scaling":
        """``ends`` holds each channel's least and greatest value."""
        low, high = ends
        floor, ceiling, knee = np.full_like(low, -np.inf), high, np.zeros_like(low)
        share = (settings.clip or 100) / 100
        if share < 1:
            if settings.clip_scope == "channel":
                bottom, top = quantiles(pixels, [min(1 - share, 0.001), share], progress)
            else:
                bottom, top = low, np.minimum(np.percentile(pixels, 100 * share), high)
            # A rare marker is at its minimum even at the percentile; clipping would erase it.
            ceiling = np.where(
                top > (low if settings.clip_scope == "channel" else low.min()), top, high
            )
            if settings.highlights == "compress":
                floor, span = np.minimum(bottom, ceiling), ceiling - bottom
                usual = np.median(span[span > 0]) if (span > 0).any() else 1
                knee = _KNEE * np.where(span > 0, span, usual)
        bounds = np.clip(ends, floor, ceiling)
        size = np.abs(transformed(bounds, settings)).max(axis=0)
        if settings.scale == "sd":
            size = transformed(np.clip(pixels, floor, ceiling), settings).std(0, dtype=np.float64)
        elif settings.scale == "none":
            size = np.full_like(size, size.max())  # one factor for all keeps squares in range
        factor = 1 / np.where(size > 1e-37, size, size.max() if size.max() > 1e-37 else 1)
        if share == 1:
            ceiling = np.full_like(high, np.inf)  # other images may be brighter
        return cls(*(np.asarray(each, np.float32) for each in (floor, ceiling, knee, factor)))

    def apply(self, pixels: np.ndarray, settings: Settings) -> np.ndarray:
        """Overwrites ``pixels``, which are (count, channels) and contiguous."""
        repeats = 512 // pixels.shape[1] + 1  # long rows vectorise
        floor, ceiling, knee, factor = (
            np.tile(each, repeats) for each in (self.floor, self.ceiling, self.knee, self.factor)
        )
        _bound(pixels.reshape(-1), floor, ceiling, knee)
        if settings.transform != "sqrt":
            pixels = transformed(pixels, settings)
        _scale(pixels.reshape(-1), factor, settings.transform == "sqrt")
        if settings.metric == "cosine":
            pixels /= np.maximum(np.linalg.norm(pixels, axis=1, keepdims=True), 1e-20)
        return pixels


def transformed(values: np.ndarray, settings: Settings) -> np.ndarray:
    if settings.transform == "arcsinh":
        return np.arcsinh(values / np.float32(settings.cofactor))
    if settings.transform in ("sqrt", "log"):
        compress = np.sqrt if settings.transform == "sqrt" else np.log1p
        return np.copysign(compress(np.abs(values)), values)
    return values


def untransformed(values: np.ndarray, settings: Settings) -> np.ndarray:
    if settings.transform == "arcsinh":
        return np.sinh(values) * np.float32(settings.cofactor)
    if settings.transform in ("sqrt", "log"):
        expand = np.square if settings.transform == "sqrt" else np.expm1
        return np.copysign(expand(np.abs(values)), values)
    return values


@kernel
def _bound(values: np.ndarray, floor: np.ndarray, ceiling: np.ndarray, knee: np.ndarray) -> None:
    for first in range(0, len(values), len(floor)):
        row = values[first : first + len(floor)]
        for start in range(0, len(row), 64):
            part, lows, highs, outside = (
                row[start : start + 64],
                floor[start:],
                ceiling[start:],
                False,
            )
            for at in range(len(part)):
                outside |= (part[at] < lows[at]) | (part[at] > highs[at])
            for at in range(len(part) * outside):
                held, bend = min(max(part[at], lows[at]), highs[at]), np.float64(knee[start + at])
                if held != part[at]:
                    beyond = np.float64(part[at]) - held
                    if bend > 0:
                        held += np.sign(beyond) * bend * np.log1p(abs(beyond) / bend)
                    part[at] = held


@kernel
def _scale(values: np.ndarray, factor: np.ndarray, root: bool) -> None:
    for first in range(0, len(values), len(factor)):
        row = values[first : first + len(factor)]
        for at in range(len(row) * root):
            row[at] = np.copysign(np.sqrt(abs(row[at])), row[at])
        for at in range(len(row)):
            row[at] *= factor[at]
