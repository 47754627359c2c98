"""A heatmap as a figure or a table in a file. matplotlib takes half a second to import."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from sph_app.io.errors import file_error, require_suffix
from sph_app.io.export.tables import export_table
from sph_app.io.text import writable
from sph_app.model.display.figures import save_figure
from sph_app.model.measure.heatmap import HEATMAP_FORMATS, Heatmap
from sph_app.model.measure.naming import marker_name
from sph_app.model.measure.statistics import curve_axis, is_spectral

_CELL, _LONGEST_SIDE = 0.24, 24  # inches
_LONGEST_LABEL = 40


def save_heatmap(heatmap: Heatmap, path: Path, protected: Iterable[Path]) -> list[str]:
    """The extension picks figure or table. Returns what the user should be told."""
    require_suffix(path, HEATMAP_FORMATS)
    if not heatmap.scaled.size:
        raise file_error(path, "no class has an analysed pixel")
    if path.suffix.lower() == ".csv":
        export_table(path, heatmap.table(), protected)
        return []
    return save_figure(heatmap_figure(heatmap), path, protected)


def heatmap_figure(heatmap: Heatmap) -> Figure:
    """For spectra, a plot of the classes' means."""
    return _curves(heatmap) if is_spectral(heatmap.image) else _grid(heatmap)


def _grid(heatmap: Heatmap) -> Figure:
    rows, columns = heatmap.scaled.shape
    cell = min(_CELL, _LONGEST_SIDE / max(rows, columns))
    width, height, size = cell * columns, cell * rows, 9 * cell / _CELL
    figure = Figure((width, height))  # saving widens it to hold the labels
    axes = figure.add_axes((0, 0, 1, 1))
    shown = axes.imshow(heatmap.scaled, vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    markers = [marker_name(name) for name in heatmap.channel_names]
    pairs = zip(markers, heatmap.channel_names, strict=True)
    names = [_short(marker if markers.count(marker) == 1 else name) for marker, name in pairs]
    axes.set_xticks(range(columns), names, rotation=90, fontsize=size)
    axes.set_yticks([])
    key = axes.inset_axes((-0.8 / columns, 0, 0.6 / columns, 1))
    colors = np.array([[each.color] for each in heatmap.classes], np.uint8)
    key.imshow(colors, aspect="auto", interpolation="nearest")
    key.set_xticks([])
    key.set_yticks(range(rows), [_short(each.name) for each in heatmap.classes], fontsize=size)
    scale = axes.inset_axes((1 + 0.15 / width, 1 - 1.1 / height, 0.13 / width, 1.1 / height))
    bar = figure.colorbar(shown, scale)
    bar.set_ticks([0, 1], labels=["lowest class mean", "highest class mean"], fontsize=8)
    axes.set_title(heatmap.image.name, fontsize=10)
    return figure


def _curves(heatmap: Heatmap) -> Figure:
    figure, image = Figure((7, 4)), heatmap.image
    axes, (x, channels) = figure.subplots(), curve_axis(image)
    lines = [
        axes.plot(x, np.where(channels >= 0, means[channels], np.nan), c=np.divide(each.color, 255))
        for each, means in zip(heatmap.classes, heatmap.means, strict=True)
    ]
    unit = "Channel" if image.wavelengths is None else "Wavelength (nm)"
    unit = image.axis.unit if image.axis else unit
    axes.set(xlabel=unit, ylabel="Mean value", title=image.name)
    axes.legend(
        [line for (line,) in lines], [_short(each.name) for each in heatmap.classes],
        loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, ncols=-(-len(lines) // 18),
    )  # fmt: skip
    return figure


def _short(name: str) -> str:
    name = writable(name)  # ticks are labelled anew in drawing, so saving cannot mend them
    return name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 1]}…"
