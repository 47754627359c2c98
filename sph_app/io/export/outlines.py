"""Tracing a label map into polygons."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sph_app.engine.memory import format_bytes, free_memory
from sph_app.engine.progress import Progress
from sph_app.io.errors import Refusal
from sph_app.io.export.label_map import LabelMap
from sph_app.io.georeferencing import quiet_rasterio

MOST_SUPERPIXELS = 250_000
MOST_PIECES = 2_000_000
MOST_CORNERS = 10_000_000  # GDAL holds all outlines before it gives the first
_REPORT_EVERY = 1000


def trace(
    labels: LabelMap, transform: tuple[float, ...], progress: Progress
) -> Iterator[tuple[int, Any]]:
    """The value and valid polygon of each 4-connected piece, with its shell anticlockwise."""
    import shapely
    from shapely.geometry.polygon import orient

    if (count := labels.extremes(progress)[1] + 1) > MOST_SUPERPIXELS:
        raise Refusal(
            f"outlines are limited to {MOST_SUPERPIXELS:,} superpixels and this level has "
            f"{count:,}; use TIFF or a coarser level"
        )
    values = _gather(labels, progress.silent())
    inside = values != labels.background
    with quiet_rasterio() as rasterio:
        from rasterio.features import shapes

        affine = rasterio.Affine(*transform)
        total, traced = np.count_nonzero(inside) * abs(affine.determinant), 0.0
        for index, (geometry, value) in enumerate(shapes(values, inside, 4, affine)):
            if index % _REPORT_EVERY == 0:
                progress.update(traced / total)
            if index == MOST_PIECES:
                raise Refusal(f"the map has over {MOST_PIECES:,} separate pieces; use TIFF")
            shell, *holes = geometry["coordinates"]
            polygon = shapely.Polygon(shell, holes)
            traced += polygon.area
            # Older GDAL lets a ring touch itself.
            parts = (
                [polygon] if polygon.is_valid else shapely.get_parts(shapely.make_valid(polygon))
            )
            for part in parts:
                yield int(value), orient(part)


def _gather(labels: LabelMap, progress: Progress) -> np.ndarray:
    """The whole map in its narrowest type. One that is too intricate is refused on the way."""
    dtype = labels.dtype if labels.kind == "labels" else np.min_scalar_type(len(labels.classes))
    if labels.kind == "labels" and labels.extremes(progress)[1] <= np.iinfo(np.int16).max:
        dtype = np.dtype(np.int16)
    height, width = labels.image.shape
    needed = height * width * (2 * dtype.itemsize + 2)  # GDAL copies the map and its mask
    if needed > free_memory():
        raise Refusal(f"tracing outlines needs {format_bytes(needed)} of free memory; use TIFF")
    values, corners = np.empty((height, width), dtype), 0
    for rows, band in labels.bands(progress):
        values[rows] = band
        seen = values[max(rows.start - 1, 0) : rows.stop]
        across, down = seen[:, 1:] != seen[:, :-1], seen[1:] != seen[:-1]
        corners += int(np.count_nonzero((across[1:] | across[:-1]) & (down[:, 1:] | down[:, :-1])))
        if corners > MOST_CORNERS:
            raise Refusal(f"the map's outlines have over {MOST_CORNERS:,} corners; use TIFF")
    return values
