"""Choices of drawing that the views and the exported figures share."""

import math

import numpy as np

from sph_app.engine.embedding.spacing import FEW_POINTS
from sph_app.image import Color, Image
from sph_app.model.display.choices import Display
from sph_app.model.display.point_colors import Colors, Legend, class_legend
from sph_app.model.explore.shapes import Bounds
from sph_app.model.explore.state import State

METHOD_NAMES = {"tsne": "t-SNE", "umap": "UMAP"}
SELECTION: Color = (255, 214, 50)
DIMMING = (0.0, 0.0, 0.5)  # by role: focus, added, context
OUTSIDE_DIMMING = 0.72
UNSELECTED_DIMMING = 0.45
CLASS_TINT = 0.65
BACKDROP_OPACITY = 0.3
_LEAST_CONTRAST = (0.16, 0.3)  # in lightness, of a point on a light and on a dark ground
_MOST_POINTS = 60_000


def point_diameter(count: int, side: float) -> float:
    """Of a typical point, when so many fill a view of that size."""
    share = float(np.interp(count, (FEW_POINTS, 4 * FEW_POINTS), (0.3, 0.42)))  # few do not touch
    return min(max(share / math.sqrt(count), 0.004), 0.026) * side


def readable(colors: np.ndarray, on_dark: bool) -> np.ndarray:
    """RGBA in which what is nearly as dark or light as the ground keeps its hue, but shows."""
    lightness = colors[:, :3] @ np.array([0.3, 0.59, 0.11], np.float32) / 255
    contrast = lightness if on_dark else 1 - lightness
    least = _LEAST_CONTRAST[on_dark]
    lift = least * np.maximum(1 - contrast / (1.6 * least), 0)
    ground = 255 * on_dark - colors[:, :3].astype(np.float32)
    result = colors.copy()
    result[:, :3] = colors[:, :3] + ground * (lift / np.maximum(1 - contrast, 0.1))[:, None]
    return result


def outline_brightness(display: Display) -> float:
    """Black on the overlay's colours; white on the image, which is often mostly black."""
    return 0.0 if display.overlay and display.opacity > 0.5 else 1.0


def class_marking(display: Display, colors: Colors | None) -> tuple[float, float, float]:
    """How the drawn classes are marked: the opacity inside, that of the rim, and its whiteness."""
    if not display.overlay:
        # A light rim, since woods are green on green.
        return (0.25, 1.0, 0.6) if display.class_outlines else (0.0, 0.0, 0.0)
    if display.coloring == "class":
        return 0.0, float(bool(colors and colors.has_inferred)), 0.75
    if display.coloring == "likeness":  # it is looked at once all is classified, and would not show
        return 0.0, 1.0, 0.0
    return CLASS_TINT * min(display.opacity / 0.8, 1), 1.0, 0.0


def shows_density(display: Display, positions: np.ndarray, bounds: Bounds) -> bool:
    if display.density is not None:
        return display.density
    step = len(positions) // 5000 + 1
    inside = ((positions[::step] >= bounds[:2]) & (positions[::step] <= bounds[2:])).all(axis=1)
    return bool(inside.sum() * step > _MOST_POINTS)


def image_legends(
    image: Image, display: Display, colors: Colors | None, marks: State
) -> list[Legend]:
    overlay = colors.legend if colors and display.overlay else None
    channels = None
    if not (colors and display.overlay and display.opacity > 0.5):
        entries = tuple((image.channel_names[each.channel], each.color) for each in display.layers)
        channels = Legend("Channels", entries=entries)
    is_marked = display.coloring != "class" if display.overlay else display.class_outlines
    classes = class_legend(marks) if is_marked else None
    return [legend for legend in (overlay, channels, classes) if legend]
