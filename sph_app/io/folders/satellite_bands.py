"""What the products with a file for each band have in common."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from sph_app.image import Channel, Notes
from sph_app.io.folders.listing import natural_order
from sph_app.io.folders.stack import (
    Layer,
    fitting,
    open_layer,
    require_single,
    stack,
    without_data_masks,
)
from sph_app.io.formats.series import Series

_TRUE_COLOR_NANOMETRES = (660, 560, 485)
_SAME_COLOR_NANOMETRES = 20
_SATURATED = 65_535


def join_bands(bands: Mapping[Path, Channel], notes: Notes, *, original: bool = True) -> Series:
    """Without saying so, Landsat and Sentinel-2 reserve the count 65,535 for saturation, and in
    their ``original`` files 0 for no data. A web service's copy may hold real zeros."""
    layers: Sequence[Layer] = [
        replace(open_layer(path), ancillary=not bands[path].is_measured)
        for path in sorted(bands, key=lambda path: natural_order(Path(f"{bands[path].name}.band")))
    ]
    layers = fitting(without_data_masks(layers), notes)
    require_single(layers)
    own = {(one.series.dtype.kind, one.channels[0].nodata) for one in layers if not one.ancillary}
    as_delivered = own <= {("u", (0,)), ("u", () if original else (0,))}
    for layer in layers:
        band, metadata = bands[layer.path], layer.series.metadata
        if band.wavelength and layer.series.dtype.kind == "u":
            metadata.set(limits=(0.0, _SATURATED - 1.0))
        if band.wavelength and as_delivered:
            metadata.set(nodata=(0.0,), is_reserved=True)
        if as_delivered and layer.series.dtype.kind != "f":
            metadata.calibrate(band.scale, band.offset, band.quantity)
            metadata.set(nodata=metadata.get("nodata") or band.nodata)
    kept = [bands[layer.path] for layer in layers]
    series = stack(layers, [band.name for band in kept], notes)
    series.metadata.set(wavelength=[c.wavelength for c in kept], width=[c.width for c in kept])
    gaps = np.abs(np.array([[band.wavelength] for band in kept], float) - _TRUE_COLOR_NANOMETRES)
    if np.nanmin(gaps, axis=0).max() < _SAME_COLOR_NANOMETRES:
        series.metadata.default_channels = tuple(np.nanargmin(gaps, axis=0).tolist())
    return series


def extras(files: Sequence[Path], beginning: str, only_scene: bool) -> dict[Path, Channel]:
    """The layers that come with a scene whose files have this beginning."""
    return {
        path: Channel(path.stem.removeprefix(beginning).strip(" _-") or path.stem, role="quality")
        for path in files
        if only_scene or path.stem.startswith(beginning)
    }


def read_xml(path: Path, notes: Notes) -> ElementTree.Element | None:
    """ElementTree fetches no external entity or schema."""
    try:
        return ElementTree.parse(path).getroot()
    except (ElementTree.ParseError, OSError, ValueError):
        notes.add(f"{path.name} is damaged and was ignored.")
        return None
