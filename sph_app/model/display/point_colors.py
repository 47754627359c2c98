"""A colour for each point, the same in both views, and the legend that explains it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files

import numpy as np

from sph_app.engine.embedding.embedding import Embedding
from sph_app.engine.grains.pixel_map import PixelMap, Raster
from sph_app.engine.hierarchy.scope import CONTEXT
from sph_app.engine.measuring import measure
from sph_app.engine.progress import Progress
from sph_app.engine.spectra.likeness import NO_ANGLE, STEPS, Likeness
from sph_app.image import Color, Window
from sph_app.model.display.composite import Layer, light
from sph_app.model.display.ratio import normalised_difference, ratio_name
from sph_app.model.explore.class_maps import leading_classes, point_means
from sph_app.model.explore.palette import distinct_color
from sph_app.model.explore.scene import Scene
from sph_app.model.explore.shapes import Bounds
from sph_app.model.explore.state import State, drawn_over
from sph_app.model.measure.sampling import Sampler

COLORINGS = {
    "position": "Embedding position",
    "mean": "Mean colour",
    "channel": "One channel",
    "ratio": "Band ratio",
    "likeness": "Likeness",
    "class": "Class",
    "confidence": "Confidence",
    "image": "Image",
    "size": "Size",
    "grey": "Random greys",
}
COLORMAPS = {
    "Ziegler": "ziegler",
    "Bremm": "bremm",
    "Steiger": "steiger",
    "Schumann": "schumann",
    "Teuling": "teulingfig2",
    "Cube diagonal": "cubediagonal",
}
CLASSES_TITLE = "Classes"
UNCLASSIFIED: Color = (128, 132, 138)
_INFERRED_ALPHA = 150  # of 255: fainter than what was drawn, and still read as a map


@dataclass(frozen=True)
class Legend:
    """A colour bar, named colours, or a 2D colormap."""

    title: str
    ramp: np.ndarray | None = None  # (256, 4) uint8
    ends: tuple[float, float] = (0.0, 1.0)
    is_logarithmic: bool = False
    entries: tuple[tuple[str, Color], ...] = ()
    square: np.ndarray | None = None  # (side, side, 4) uint8


@dataclass(frozen=True, eq=False)
class Colors:
    points: np.ndarray  # (points, 4) uint8
    numbers: Raster  # each pixel's row of the table
    table: np.ndarray  # (rows, 4) uint8, transparent where there is no colour
    legend: Legend | None = None
    values: np.ndarray | None = None  # each point's, under a colour bar that can select
    exact: Callable[[Progress], np.ndarray] | None = None  # measures them, if those are a preview
    has_inferred: bool = False  # whether classes are shown that the user did not draw
    likeness: Likeness | None = None  # then pixels are selected by their own angles

    def pixels(self, grid: Window) -> np.ndarray:
        return look_up(self.table, self.numbers[grid])


def opaque(rgb: np.ndarray) -> np.ndarray:
    rgba = np.full((*rgb.shape[:-1], 4), 255, np.uint8)
    rgba[..., :3] = rgb
    return rgba


def look_up(table: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """``table[indices]`` for RGBA rows, moving each colour as one word."""
    words = table.reshape(-1, 4).view(np.uint32)[:, 0].take(indices, mode="wrap")
    return words[..., None].view(np.uint8)


def _spread(scene: Scene, points: np.ndarray, legend: Legend | None = None) -> Colors:
    table = np.concatenate([points, np.zeros((1, 4), np.uint8)])
    return Colors(points, scene.points, table, legend)


@cache
def colormap_square(name: str) -> np.ndarray:
    """(y, x, 4). The package's own lookup takes one point at a time, so its tables are read."""
    with (files("pycolormap_2d") / "data" / f"{COLORMAPS[name]}.npy").open("rb") as file:
        return opaque(np.load(file).swapaxes(0, 1))


@cache
def _ramp() -> np.ndarray:
    from cmap import Colormap

    return opaque(np.rint(Colormap("viridis").lut(256)[:, :3] * 255))


def colormap_bounds(layout: Embedding) -> Bounds:
    """Neither the context nor a few strays may squeeze the rest into one colour."""
    positions = layout.positions[~layout.context] if layout.context.any() else layout.positions
    low, high = np.percentile(positions[:: len(positions) // 5000 + 1], [0.5, 99.5], axis=0)
    return float(low[0]), float(low[1]), float(high[0]), float(high[1])


def by_position(scene: Scene, layout: Embedding, colormap: str) -> Colors:
    square, bounds = colormap_square(colormap), colormap_bounds(layout)
    x, y = (
        (_shares(layout.positions[:, axis], bounds[axis], bounds[axis + 2]) * (size - 1)).astype(
            np.intp
        )
        for axis, size in enumerate(square.shape[1::-1])
    )
    legend = Legend("Embedding position", square=square)
    return _spread(scene, look_up(square, y * square.shape[1] + x), legend)


def by_mean_color(
    scene: Scene, sampler: Sampler, layers: Sequence[Layer], progress: Progress
) -> Colors:
    means = sampler.of_points(scene, [layer.channel for layer in layers], progress)
    return _spread(scene, opaque(np.rint(light(means, layers))))


def by_channels(scene: Scene, sampler: Sampler, channels: list[int], progress: Progress) -> Colors:
    """By one channel's mean, or the normalised difference of two. A point without one is grey.

    The context neither stretches the colour bar nor has values to be selected by.
    """
    image, is_ratio, is_context = sampler.image, len(channels) > 1, scene.scope.roles == CONTEXT

    def values_of(means: np.ndarray) -> np.ndarray:
        return normalised_difference(image, channels, means) if is_ratio else means[:, 0]

    def exact(progress: Progress) -> np.ndarray:
        means = measure(image, scene.points, len(scene), progress, channels=channels).means
        return np.where(is_context, np.nan, values_of(means))

    means = values_of(sampler.of_points(scene, channels, progress))
    known, own = np.isfinite(means), np.where(is_context, np.nan, means)
    points = opaque(np.broadcast_to(UNCLASSIFIED, (len(scene), 3)))
    low = high = 0.0
    if len(ranged := own[np.isfinite(own)]):
        low, high = np.percentile(ranged, [1, 99])
        high = high if high > low else ranged.max()
        points[known] = _ramp()[(_shares(means[known], low, high) * 255).astype(int)]
    name = ratio_name(image, channels) if is_ratio else image.channel_names[channels[0]]
    colors = _spread(scene, points, Legend(name, _ramp(), (float(low), float(high))))
    return replace(colors, values=own, exact=None if sampler.is_exact or scene.objects else exact)


def by_image(scene: Scene, names: Sequence[str]) -> Colors:
    entries = tuple((name, distinct_color(number)) for number, name in enumerate(names))
    table = opaque(np.array([color for _, color in entries]))
    title = "Image with most of each group" if scene.noun == "group" else "Images"
    return _spread(scene, table[scene.images], Legend(title, entries=entries))


def by_size(scene: Scene) -> Colors:
    ends = (float(scene.sizes.min()), float(scene.sizes.max()))
    shares = _shares(np.log(scene.sizes), *np.log(ends))
    legend = Legend("Size in pixels", _ramp(), ends, is_logarithmic=True)
    return _spread(scene, _ramp()[(shares * 255).astype(int)], legend)


def by_grey(scene: Scene) -> Colors:
    greys = np.random.default_rng(0).integers(50, 215, len(scene))
    return _spread(scene, opaque(np.repeat(greys[:, None], 3, axis=1)))


def class_table(state: State) -> np.ndarray:
    """RGBA by class number; transparent for unclassified and hidden."""
    rows = [(0, 0, 0, 0) if each.hidden else (*each.color, 255) for each in state.classes]
    return np.array([(0, 0, 0, 0), *rows], np.uint8)


def point_classes(scene: Scene, state: State, inferred: PixelMap | None = None) -> np.ndarray:
    """For each point the RGBA of the class of most of its pixels; transparent for none."""
    table = class_table(state)
    shown = np.where(table[:, 3] > 0, np.arange(len(table)), 0)
    numbers = drawn_over(state, inferred).apply(shown.take)
    return table[leading_classes(scene.points, len(scene), numbers)]


def by_class(scene: Scene, state: State, inferred: PixelMap | None = None) -> Colors:
    """Pixels show their own class, whatever their superpixel's. Inferred ones are fainter."""
    points, table = point_classes(scene, state, inferred), class_table(state)
    points[points[:, 3] == 0] = (*UNCLASSIFIED, 255)
    faint = np.minimum(table, np.array([255, 255, 255, _INFERRED_ALPHA], np.uint8))
    numbers = drawn_over(state, inferred).combine(
        state.class_map, lambda number, drawn: np.where(drawn, number, number + len(table))
    )
    colors = Colors(points, numbers, np.concatenate([table, faint]), class_legend(state))
    return replace(colors, has_inferred=inferred is not None)


def by_confidence(scene: Scene, confidence: PixelMap) -> Colors:
    """Pixels show their own confidence, and points the mean of their pixels'."""
    means = point_means(scene.points, len(scene), confidence)
    legend, points = (
        Legend("Confidence, %", _ramp(), (0.0, 100.0)),
        _ramp()[np.rint(means).astype(int)],
    )
    if scene.objects:  # the glass between them is in no doubt
        return replace(_spread(scene, points, legend), values=means / 2.55)
    return Colors(points, confidence, _ramp(), legend, means / 2.55)


def by_likeness(scene: Scene, likeness: Likeness) -> Colors:
    """Pixels show their own angle, and points their pixels' mean. The nearest are brightest."""
    means, sample = likeness.means(scene.points, len(scene)), likeness.sample()
    every = np.append(sample, means[known := np.isfinite(means)])
    low, high = (every.min(), np.percentile(every, 90)) if len(every) else (0.0, 1.0)
    ramp = np.ascontiguousarray(_ramp()[::-1])
    table = ramp[(_shares(np.arange(NO_ANGLE + 1) / STEPS, low, high) * 255).astype(int)]
    table[NO_ANGLE] = 0
    points = opaque(np.broadcast_to(UNCLASSIFIED, (len(scene), 3)))
    points[known] = table[np.rint(means[known] * STEPS).astype(int)]
    legend = Legend(f"Angle to {likeness.name}", ramp, (float(low), float(high)))
    return Colors(points, likeness.steps, table, legend, means, likeness=likeness)


def class_legend(state: State) -> Legend | None:
    entries = tuple((each.name, each.color) for each in state.classes if not each.hidden)
    return Legend(CLASSES_TITLE, entries=entries) if entries else None


def _shares(values: np.ndarray, low: float, high: float) -> np.ndarray:
    if high <= low:
        return np.full(len(values), 0.5)
    return np.clip((values - low) / (high - low), 0, 1)
