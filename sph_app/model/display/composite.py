"""The picture under the superpixels: a few channels, each in a colour, added up."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from sph_app.engine.kernels.parallel import loop_chunks
from sph_app.engine.progress import Progress
from sph_app.image import Color, Image, Window
from sph_app.image.windows import even_grid
from sph_app.model.measure.statistics import is_spectral

MOST_MARKERS = 6
RGB: tuple[Color, ...] = ((255, 0, 0), (0, 255, 0), (0, 0, 255))
# Apart for colour-blind eyes too.
MARKER_COLORS: tuple[Color, ...] = (
    (15, 70, 230), (160, 255, 160), (225, 95, 145), (195, 170, 0), (45, 190, 225), (215, 5, 0),
)  # fmt: skip
_TRUE_COLOR = (645, 555, 470)  # nanometres
_MOST_BROAD_BANDS = 13
_NUCLEAR = r"dapi|hoechst|dna|histone|^h?h3|^nuc|ir19[13]"
_LANDMARKS = (_NUCLEAR, r"pan.?(ck|krt|k)|keratin", r"^cd45$", r"^a?.?sma$")
_SAMPLE_SIDE = 400
_PATCHES, _PATCH_SIDE = 6, 64  # along each side of the image; and in pixels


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
    is_picture = image.channel_count <= 3 or bool(image.default_channels)
    return not has_markers and (is_spectral(image) or is_picture or _is_ground(image))


def _is_ground(image: Image) -> bool:
    return all(each.image.geometry.georeference for each in image.members)


def default_rgb(image: Image) -> tuple[Layer, ...]:
    usable, names = np.flatnonzero(image.usable), [name.upper() for name in image.channel_names]
    channels: Sequence[int] = usable[(np.array([0.6, 0.3, 0.1]) * len(usable)).astype(int)]
    if image.default_channels:
        channels = (image.default_channels * 3)[:3]
    elif {"B04", "B03", "B02"} <= set(names):  # Sentinel-2
        channels = [names.index(name) for name in ("B04", "B03", "B02")]
    elif {"RED", "GREEN", "BLUE"} <= set(names):
        channels = [names.index(name) for name in ("RED", "GREEN", "BLUE")]
    elif image.wavelengths is not None:
        gaps = np.nan_to_num(np.abs(image.wavelengths[usable, None] - _TRUE_COLOR), nan=np.inf)
        if gaps.min(axis=0).max() < 50:
            channels = usable[gaps.argmin(axis=0)].tolist()
    elif len(usable) <= 3:
        channels = usable[np.minimum([0, 1, 2], len(usable) - 1)].tolist()
    elif len(usable) <= _MOST_BROAD_BANDS and _is_ground(image):
        # False colour if the bands begin with blue, and natural colour if with a coastal one.
        channels = usable[[3, 2, 1]].tolist()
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
        brightest = np.array(usable)[np.argsort(-np.nansum(_sample(image, usable, 60), axis=0))]
        channels = list(dict.fromkeys([*channels, *brightest.tolist()]))[:3]
    return tuple(map(automatic_layer, [image] * len(channels), channels, MARKER_COLORS))


def render(image: Image, layers: Sequence[Layer], grid: Window, progress: Progress) -> np.ndarray:
    """RGBA of a window with steps; pixels that are not valid are transparent."""
    return mix(layers, *image.glimpse(grid, [layer.channel for layer in layers] or [0]), progress)


def mix(
    layers: Sequence[Layer], values: np.ndarray, valid: np.ndarray, progress: Progress
) -> np.ndarray:
    picture = np.empty((*valid.shape, 4), np.uint8)
    for top, bottom in loop_chunks(len(valid), 50_000 // valid.shape[1] + 1, progress):
        picture[top:bottom, :, :3] = light(values[top:bottom], layers) + 0.5
    picture[..., 3] = valid * np.uint8(255)
    return picture


def light(values: np.ndarray, layers: Sequence[Layer]) -> np.ndarray:
    """Red, green and blue from 0 to 255, of values (…, layers) with NaN where they are missing.

    A missing marker stays dark. A missing red, green or blue is taken to be as bright as the
    others, since black would give the pixel a strong false colour.
    """
    shares = np.empty((len(layers), *values.shape[:-1]), np.float32)
    for at, layer in enumerate(layers):
        with np.errstate(over="ignore", invalid="ignore"):
            shares[at] = np.clip(
                (values[..., at] - layer.low) / ((layer.high - layer.low) or 1), 0, 1
            )
    if (missing := np.isnan(shares)).any():
        shares[missing] = 0
        if tuple(layer.color for layer in layers) == RGB:
            shares += missing * (shares.sum(axis=0) / np.maximum((~missing).sum(axis=0), 1))
    total = np.zeros((3, *shares.shape[1:]), np.float32)
    for layer, share in zip(layers, shares, strict=True):
        total += np.multiply.outer(np.array(layer.color, np.float32), share)
    return np.moveaxis(np.minimum(total, 255), 0, -1)


def _sample(image: Image, channels: list[int], side: int = _SAMPLE_SIDE) -> np.ndarray:
    """(pixels, channels) of valid pixels on a coarse grid; a finer one if they are few.

    An image that is slow to read gives patches, since a grid would decode all of it.
    """
    if not (image.pixels.is_quick or image.pixels.is_sampled):
        starts = ((np.arange(_PATCHES) + 0.5) * size // _PATCHES for size in image.shape)
        rows, columns = (
            [
                slice(start, min(start + _PATCH_SIDE, size), 1)
                for start in (each - each % _PATCH_SIDE).astype(int).tolist()
            ]
            for each, size in zip(starts, image.shape, strict=True)
        )
        patches = [image.glimpse(window, channels) for window in product(rows, columns)]
        if 3 * sum(valid.any() for _, valid in patches) >= len(patches):
            return np.concatenate([part[valid] for part, valid in patches], dtype=float)
    for most in (4 * side**2, 64 * side**2):
        grid = even_grid(image.shape, most)
        stored, valid = image.glimpse(grid, channels)
        if grid[0].step == 1 or np.count_nonzero(valid) > side:
            break
    return stored[valid].astype(float)
