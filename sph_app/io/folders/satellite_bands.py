"""What the products with a file for each band have in common."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from sph_app.image import Calibration
from sph_app.io.folders.listing import natural_order
from sph_app.io.folders.stack import fitting, open_layer, require_single, stack
from sph_app.io.formats.series import Series

_TRUE_COLOR_NANOMETRES = (660, 560, 485)
_SAME_COLOR_NANOMETRES = 20


@dataclass(frozen=True)
class Band:
    name: str
    nanometres: float = np.nan
    scale: float = 1.0
    offset: float = 0.0
    ancillary: bool = False


def join_bands(
    bands: Mapping[Path, Band], quantity: str, notes: list[str], *, original: bool = True
) -> Series:
    """In their ``original`` files, Landsat and Sentinel-2 reserve the count 0 for no data without
    saying so. A web service's copy may hold real zeros."""
    layers = [
        replace(open_layer(path), ancillary=bands[path].ancillary)
        for path in sorted(bands, key=lambda path: natural_order(Path(f"{bands[path].name}.band")))
    ]
    layers = fitting(layers, notes)
    require_single(layers)
    measured = [layer.series for layer in layers if not layer.ancillary]
    as_delivered = all(
        series.dtype.kind == "u" and series.metadata.nodata in (0, None if original else 0)
        for series in measured
    )
    for series in measured if as_delivered else ():
        series.metadata.nodata = 0
    kept = [bands[layer.path] for layer in layers]
    series = stack(layers, [band.name for band in kept], notes)
    metadata = series.metadata
    metadata.nodata_is_reserved = as_delivered
    metadata.wavelengths = np.array([band.nanometres for band in kept], float)
    gaps = np.abs(metadata.wavelengths[:, None] - _TRUE_COLOR_NANOMETRES)
    if np.nanmin(gaps, axis=0).max() < _SAME_COLOR_NANOMETRES:
        metadata.default_channels = tuple(np.nanargmin(gaps, axis=0).tolist())
    if as_delivered and metadata.calibration is None:
        scales, offsets = np.array([(band.scale, band.offset) for band in kept]).T
        metadata.calibration = Calibration.unless_plain(scales, offsets, quantity)
    return series


def extras(files: Sequence[Path], beginning: str, only_scene: bool) -> dict[Path, Band]:
    """The layers that come with a scene whose files have this beginning."""
    return {
        path: Band(path.stem.removeprefix(beginning).strip(" _-") or path.stem, ancillary=True)
        for path in files
        if only_scene or path.stem.startswith(beginning)
    }


def read_xml(path: Path, notes: list[str]) -> ElementTree.Element | None:
    """ElementTree fetches no external entity or schema."""
    try:
        return ElementTree.parse(path).getroot()
    except (ElementTree.ParseError, OSError, ValueError):
        notes.append(f"{path.name} is damaged and was ignored.")
        return None
