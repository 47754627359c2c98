"""The picture under the superpixels: a few channels, each in a colour, added up."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sph_app.engine.kernels.parallel import loop_chunks
from sph_app.engine.progress import Progress
from sph_app.image import Color, Image
from sph_app.model.measure.statistics import is_spectral

MOST_MARKERS = 6
RGB: tuple[Color, ...] = ((255, 0, 0), (0, 255, 0), (0, 0, 255))
MARKER_COLORS: tuple[Color, ...] = (
    (50, 100, 255), (40, 230, 90), (255, 60, 200), (255, 190, 30), (0, 225, 235), (255, 70, 50),
)  # fmt: skip
_TRUE_COLOR = (645, 555, 470)  # nanometres
_NUCLEAR = r"dapi|hoechst|dna|histone|^h?h3|^nuc|ir19[13]"
_LANDMARKS = (_NUCLEAR, r"pan.?(ck|krt|k)|keratin", r"^cd45$", r"^a?.?sma$")
_SAMPLE_SIDE = 400


@dataclass(frozen=True)
class Layer:
    """``low`` and ``high`` are the values shown as black and as the full colour."""

    channel: int
    color: Color
    low: float
    high: float
    least: float  # the channel's range, for a slider
    most: float


def automatic_layer(image: Image, channel: int, color: Color) -> Layer:
    values = _sample(image, [channel])[:, 0]
    values = values[np.isfinite(values)]
    if not len(values):
        return Layer(channel, color, 0, 1, 0, 1)
    least, most = float(values.min()), float(values.max())
    signal = values[values > least]
    if not len(signal):
        return Layer(channel, color, min(least, 0), most or 1, min(least, 0), most or 1)
    # Without its floor, a fill border does not flatten the contrast, nor a rare marker vanish.
    low, high = map(float, np.percentile(signal, [1, 99]))
    if len(signal) < 0.7 * len(values) or low >= high:
        low = least
    return Layer(channel, color, low, high, least, most)


def prefers_rgb(image: Image) -> bool:
    has_markers = any(re.search("|".join(_LANDMARKS), name, re.I) for name in image.channel_names)
    return not has_markers and (
        is_spectral(image) or image.channel_count <= 3 or bool(image.default_channels)
    )


def default_rgb(image: Image) -> tuple[Layer, ...]:
    usable, names = np.flatnonzero(image.usable), [name.upper() for name in image.channel_names]
    channels: Sequence[int] = usable[(np.array([0.6, 0.3, 0.1]) * len(usable)).astype(int)]
    if image.default_channels:
        channels = (image.default_channels * 3)[:3]
    elif {"B04", "B03", "B02"} <= set(names):  # Sentinel-2
        channels = [names.index(name) for name in ("B04", "B03", "B02")]
    elif image.wavelengths is not None:
        gaps = np.abs(image.wavelengths[usable, None] - _TRUE_COLOR)
        if gaps.min(axis=0).max() < 50:
            channels = usable[gaps.argmin(axis=0)].tolist()
    elif len(usable) <= 3:
        channels = usable[np.minimum([0, 1, 2], len(usable) - 1)].tolist()
    return tuple(
        automatic_layer(image, int(c), color) for c, color in zip(channels, RGB, strict=True)
    )


def default_markers(image: Image) -> tuple[Layer, ...]:
    """Nuclei, epithelium, immune cells and muscle if their names are known; else the brightest."""
    usable = np.flatnonzero(image.usable).tolist()
    named = (
        next((c for c in usable if re.search(pattern, image.channel_names[c], re.I)), None)
        for pattern in _LANDMARKS
    )
    channels = list(dict.fromkeys(channel for channel in named if channel is not None))
    if len(channels) < 3:
        brightest = np.array(usable)[np.argsort(-_sample(image, usable, 60).mean(axis=0))]
        channels = list(dict.fromkeys([*channels, *brightest.tolist()]))[:3]
    return tuple(map(automatic_layer, [image] * len(channels), channels, MARKER_COLORS))


def render(image: Image, layers: Sequence[Layer], progress: Progress) -> np.ndarray:
    """(height, width, 4) uint8; pixels that are not valid are transparent."""
    picture = np.empty((*image.shape, 4), np.uint8)
    colors = np.array([layer.color for layer in layers], np.float32).reshape(-1, 3)
    for top, bottom in loop_chunks(image.shape[0], 200_000 // image.shape[1] + 1, progress):
        light = np.zeros((3, bottom - top, image.shape[1]), np.float32)
        for layer, color in zip(layers, colors, strict=True):
            values = image.data[top:bottom, :, layer.channel].astype(np.float64)
            with np.errstate(over="ignore", invalid="ignore"):
                share = (values - layer.low) / ((layer.high - layer.low) or 1)
            light += color[:, None, None] * np.fmin(np.fmax(share, 0), 1).astype(np.float32)
        picture[top:bottom, :, :3] = np.minimum(light + 0.5, 255).transpose(1, 2, 0)
        picture[top:bottom, :, 3] = image.valid[top:bottom] * np.uint8(255)
    return picture


def _sample(image: Image, channels: list[int], side: int = _SAMPLE_SIDE) -> np.ndarray:
    """(pixels, channels) of valid pixels on a coarse grid."""
    step = int(np.sqrt(np.count_nonzero(image.valid)) // side) + 1
    rows, columns = np.nonzero(image.valid[::step, ::step])
    if not len(rows):
        (rows, columns), step = np.nonzero(image.valid), 1
    return image.data[rows[:, None] * step, columns[:, None] * step, channels].astype(np.float64)
