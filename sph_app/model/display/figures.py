"""The two views as figures for a paper, and the plot of the scores."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.text import Text
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from sph_app.engine.embedding.embedding import Embedding
from sph_app.engine.progress import Progress
from sph_app.engine.scoring.metrics import Scores
from sph_app.image import Image, Window, shape_of
from sph_app.io.atomic import atomic_path
from sph_app.io.errors import file_error
from sph_app.io.text import writable
from sph_app.model.display import style
from sph_app.model.display.choices import Display
from sph_app.model.display.density import density_picture
from sph_app.model.display.fonts import add_fallback_fonts
from sph_app.model.display.picture import Painter
from sph_app.model.display.point_colors import (
    Colors,
    Legend,
    class_table,
    colormap_bounds,
    colormap_square,
)
from sph_app.model.explore.grid import grid_over
from sph_app.model.explore.scene import Scene
from sph_app.model.explore.shapes import Bounds
from sph_app.model.explore.state import State
from sph_app.model.measure.units import round_length

_DPI = 300
_SIDE = 2400  # pixels along a figure's longer side, at least
_MOST_VECTOR_POINTS = 50_000
_PALEST_BLACK = 130  # of 255, where the image only gives the setting

# Names are text: "$" must not start a formula, and an SVG's labels stay editable.
matplotlib.rcParams.update({"text.parse_math": False, "svg.fonttype": "none"})


@dataclass(frozen=True)
class Snapshot:
    """What the views show at one moment. ``bounds`` is the part in sight."""

    image: Image
    display: Display
    painter: Painter
    marks: State
    scene: Scene | None
    layout: Embedding | None
    colors: Colors | None
    bounds: Bounds


def save_figure(figure: Figure, path: Path, protected: Iterable[Path] = ()) -> list[str]:
    """Returns what the user should be told."""
    if path.suffix.lower() not in (".png", ".svg"):
        raise file_error(path, "a figure's name must end in .png or .svg")
    for text in figure.findobj(Text):
        text.set_text(writable(text.get_text()))
    missing = add_fallback_fonts(figure)
    with atomic_path(path, protected) as temporary, warnings.catch_warnings():
        if missing:
            warnings.filterwarnings("ignore", "Glyph .* missing from|.* does not support")
        figure.savefig(temporary, dpi=_DPI, bbox_inches="tight", pad_inches=0.15)
    if not missing or path.suffix.lower() == ".svg":  # whose viewer brings its own fonts
        return []
    return [
        f"No font on this computer has {' '.join(missing[:8])}, so the figure shows boxes. "
        "Install one, such as Noto Sans, or export SVG."
    ]


def image_figure(shot: Snapshot, progress: Progress) -> Figure:
    """A small part is enlarged, and a large one sampled."""
    side = max(shape_of(grid := grid_over(shot.bounds, shot.image.shape, 1))) * grid[0].step
    grid = grid_over(shot.bounds, shot.image.shape, max(side // _SIDE, 1))
    zoom = -(-_SIDE // max(shape_of(grid)))
    pixels = _compose(shot, grid, zoom, progress)
    figure = Figure((pixels.shape[1] / _DPI, pixels.shape[0] / _DPI))
    axes = figure.add_axes((0, 0, 1, 1))
    axes.imshow(pixels, interpolation="none", interpolation_stage="rgba")
    axes.set_axis_off()
    if shot.image.geometry.pixel_size:
        metres_per_pixel = shot.image.geometry.pixel_size[0] * grid[1].step / zoom
        length, label = round_length(pixels.shape[1] * metres_per_pixel / 4)
        bar = AnchoredSizeBar(
            axes.transData, length / metres_per_pixel, label, "lower left", pad=0.4,
            borderpad=0.8, sep=4, size_vertical=_SIDE / 250, color="white",
        )  # fmt: skip
        bar.patch.set(facecolor="black", edgecolor="none", alpha=0.6)
        axes.add_artist(bar)
    legends = style.image_legends(shot.image, shot.display, shot.colors, shot.marks)
    _add_legends(figure, axes, legends)
    return figure


def _compose(shot: Snapshot, grid: Window, zoom: int, progress: Progress) -> np.ndarray:
    """The steps of the image view's shader, on enlarged pixels."""
    window = np.ix_(*(np.arange(size).repeat(zoom) for size in shape_of(grid)))
    picture, display = shot.painter(grid, progress)[window], shot.display
    rgb = picture[..., :3].astype(np.float32)

    def blend(color: np.ndarray | tuple[int, ...], share: np.ndarray) -> None:
        rgb[:] += (np.asarray(color, np.float32) - rgb) * share[..., None].astype(np.float32)

    def paled() -> np.ndarray:
        """What the view darkens, since a dark figure prints as a black one."""
        return _PALEST_BLACK + rgb.mean(axis=2, keepdims=True) * (1 - _PALEST_BLACK / 255)

    if shot.colors and display.overlay:
        overlay = shot.colors.pixels(grid)[window]
        blend(overlay[..., :3], overlay[..., 3] / 255 * display.opacity)
    if shot.scene:
        points = shot.scene.points[grid][window]
        if display.outlines:
            blend(np.full(3, 255 * style.outline_brightness(display)), _edges(points, 1) * 0.7)
    inside, rim, whiteness = style.class_marking(display, shot.colors)
    if rim and shot.marks.classes:
        numbers = shot.marks.class_map[grid][window]
        tint, edges = class_table(shot.marks)[numbers], _edges(numbers, 2)
        blend(tint[..., :3], (tint[..., 3] > 0) * np.where(edges, rim, inside))
        blend((255, 255, 255), ((tint[..., 3] > 0) & edges) * whiteness)
    if shot.scene:
        roles = np.append(shot.scene.scope.roles, -1).astype(np.int8)[points]
        blend(paled(), np.append(style.DIMMING, 1.0)[roles])
    if shot.marks.selection.any():
        selected = shot.marks.selection[grid][window]
        blend(paled(), ~selected * style.UNSELECTED_DIMMING)
        blend(style.SELECTION, selected & _edges(selected, 3))
    return np.dstack([rgb.round().astype(np.uint8), picture[..., 3]])


def _edges(labels: np.ndarray, width: int) -> np.ndarray:
    edges = np.zeros(labels.shape, bool)
    for values, marks in ((labels, edges), (labels.T, edges.T)):
        differs = values[width:] != values[:-width]
        marks[width:] |= differs
        marks[:-width] |= differs
    return edges


def embedding_figure(shot: Snapshot) -> Figure:
    scene, layout, colors = shot.scene, shot.layout, shot.colors
    assert scene and layout and colors
    left, top, right, bottom = shot.bounds
    inches = np.array([right - left, bottom - top])
    inches *= _SIDE / _DPI / inches.max()
    figure = Figure((inches[0], inches[1]))
    axes = figure.add_axes((0, 0, 1, 1))
    if shot.display.backdrop and shot.display.coloring == "position":
        x0, y0, x1, y1 = colormap_bounds(layout)
        square = colormap_square(shot.display.colormap)
        axes.imshow(square, extent=(x0, x1, y1, y0), alpha=style.BACKDROP_OPACITY)
    selected = scene.shares(shot.marks.selection) > 0
    if style.shows_density(shot.display, layout.positions, shot.bounds):
        size = (int(inches[0] * 80), int(inches[1] * 80))
        density = density_picture(layout.positions, colors.points, selected, shot.bounds, size)
        axes.imshow(density, extent=(left, right, bottom, top))
    else:
        unit = style.point_diameter(len(scene), 72 * inches.min()) * shot.display.point_scale
        fill = style.readable(colors.points, on_dark=False) / 255
        fill[:, 3] = np.where(layout.context, 0.3, 0.35 if selected.any() else 0.9)
        fill[selected, 3] = 1
        for points, marker, edge in (
            (~selected & layout.context, "o", 0),
            (~selected & layout.added, "D", 0),
            (~selected & ~layout.added & ~layout.context, "o", 0),
            (selected, "o", 0.5),
        ):
            axes.scatter(
                layout.positions[points, 0], layout.positions[points, 1],
                s=(unit * scene.diameters[points]) ** 2,
                c=fill[points], marker=marker, linewidths=edge, edgecolors="black",
                rasterized=len(scene) > _MOST_VECTOR_POINTS,
            )  # fmt: skip
    name = style.METHOD_NAMES[layout.method]
    axes.set(xlim=(left, right), ylim=(bottom, top), xticks=[], yticks=[], aspect="equal")
    axes.set(xlabel=f"{name} 1", ylabel=f"{name} 2")
    title = f"{shot.image.name}: {(~layout.context).sum():,} {scene.noun}s"
    title += "" if scene.objects else f", level {layout.level}"
    keys = {"diamonds: added by γ": layout.added, "faint: coarser context": layout.context}
    key = "; ".join(text for text, points in keys.items() if points.any())
    axes.set_title(f"{title}\n({key})" if key else title)
    _add_legends(figure, axes, [colors.legend] if colors.legend else [])
    return figure


def _add_legends(figure: Figure, axes: Axes, legends: list[Legend]) -> None:
    """Stacked to the right of the axes. Lengths are in inches from their top right corner."""
    width, height = figure.get_size_inches()
    top = 0.25

    def place(wide: float, high: float) -> Axes:
        return axes.inset_axes(
            (1 + 0.25 / width, 1 - (top + high) / height, wide / width, high / height)
        )

    for legend in legends:
        if legend.square is not None:
            key, used = place(1.1, 1.1), 1.1
            key.imshow(legend.square)
            key.set_axis_off()
        elif legend.ramp is not None:
            key, used = place(0.2, 2.2), 2.2
            scale = (LogNorm if legend.is_logarithmic else Normalize)(*legend.ends)
            figure.colorbar(
                ScalarMappable(scale, ListedColormap(legend.ramp / 255)), key, format="%g"
            )
        else:
            key, used = place(0.2, 0.01), 0.22 * min(len(legend.entries), 25)
            key.set_axis_off()
            patches = [Patch(color=(r / 255, g / 255, b / 255)) for _, (r, g, b) in legend.entries]
            key.legend(
                patches, [name for name, _ in legend.entries], loc="upper left", frameon=False,
                borderaxespad=0, borderpad=0, handlelength=1, ncols=-(-len(patches) // 25),
            )  # fmt: skip
        key.set_title(legend.title, loc="left", fontsize=10, fontweight="bold")
        top += used + 0.55


def score_figure(scores: dict[str, Scores]) -> Figure:
    curves = {"Unexplained variation (1 − EV)": {n: 1 - np.array(s.ev) for n, s in scores.items()}}
    if all(each.ue is not None for each in scores.values()):
        errors = {name: np.array(each.ue) for name, each in scores.items()}
        curves = {"Undersegmentation error (UE)": errors} | curves
    figure = Figure((4.6 * len(curves), 3.6), layout="constrained")
    for axes, title in zip(figure.subplots(1, len(curves), squeeze=False)[0], curves, strict=True):
        for name, heights in curves[title].items():
            order = np.argsort(scores[name].counts)
            axes.plot(np.array(scores[name].counts)[order], heights[order], ".-", label=name)
        axes.set(xscale="log", xlabel="Superpixels", title=title, ylim=(0, 1.02))
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.xaxis.set_minor_formatter("")
        axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    return figure
