"""Pictures of what the preprocessing did: where it stepped in, and the values that it left."""

from collections.abc import Sequence

import numpy as np

from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.preprocessing.preprocessing import FILLED, LEFT_OUT, MENDED
from sph_app.engine.progress import Progress
from sph_app.image import Color, Image, Window
from sph_app.model.display.composite import Layer, mix, render
from sph_app.model.display.point_colors import Legend

VIEWS = {"file": "As in the file", "analysed": "As analysed", "changes": "What was changed"}
LEFT_OUT_COLOR: Color = (235, 80, 190)
MARKS: dict[int, tuple[str, Color]] = {
    LEFT_OUT: ("Left out", LEFT_OUT_COLOR),
    FILLED: ("Gaps filled", (140, 255, 245)),
    MENDED: ("Hot pixel mended", (255, 190, 30)),
}
_MOST_PIXELS = 400_000  # are prepared one by one; a larger part shows its grains' means
_BACKDROP = 0.6  # the brightness of the grey image under the marks


def as_analysed(
    image: Image, hierarchy: Hierarchy, layers: Sequence[Layer], grid: Window, progress: Progress
) -> np.ndarray:
    """Channels that are not analysed show the file's values."""
    values, valid = image.glimpse(grid, [layer.channel for layer in layers] or [0])
    nodes = hierarchy.manifold.nodes
    rows, columns = np.nonzero(valid)
    if hierarchy.pixel_spectra and grid[0].step == 1 and 0 < len(rows) <= _MOST_PIXELS:
        places = (rows + grid[0].start) * image.shape[1] + columns + grid[1].start
        spectra, own = hierarchy.pixel_spectra.at(places, progress), np.arange(len(places))
    else:
        spectra, own = nodes.spectra, nodes.of_grain[hierarchy.grains.map[grid][valid]]
    for at, layer in enumerate(layers):
        fitted = hierarchy.preprocessing
        if fitted and (restored := fitted.restore(spectra, layer.channel)) is not None:
            values[rows, columns, at] = restored[own]
    return mix(layers, values, valid, progress)


def with_changes(
    image: Image, hierarchy: Hierarchy, layers: Sequence[Layer], grid: Window, progress: Progress
) -> np.ndarray:
    """A single treated pixel shows at any zoom."""
    picture = render(image, layers, grid, progress)
    picture[..., :3] = picture[..., :3].max(axis=2, keepdims=True) * np.float32(_BACKDROP)
    if hierarchy.treatments is not None:
        rows, columns = grid
        part = hierarchy.treatments[rows.start : rows.stop, columns.start : columns.stop]
        tops = range(0, len(part), rows.step)
        part = np.array([np.bitwise_or.reduce(part[top : top + rows.step]) for top in tops])
        part = np.bitwise_or.reduceat(part, np.arange(0, part.shape[1], columns.step), axis=1)
        for bit, (_, color) in MARKS.items():
            picture[part & bit > 0] = (*color, 255)
    return picture


def legend_of(view: str, treated: int) -> Legend | None:
    """``treated`` has the bits of all that was done."""
    if view == "file":
        return None
    entries = tuple(mark for bit, mark in MARKS.items() if view == "changes" and treated & bit)
    plain = "No pixel was changed" if view == "changes" else VIEWS[view]
    return Legend(VIEWS[view], entries=entries or ((plain, (128, 128, 128)),))
