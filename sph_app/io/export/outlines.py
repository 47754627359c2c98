"""Tracing a label map into polygons."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.io.errors import Refusal
from sph_app.io.export.label_map import LabelMap
from sph_app.io.georeferencing import quiet_rasterio

MOST_SUPERPIXELS = 250_000
MOST_PIECES = 2_000_000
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
    values = np.empty(labels.image.shape, labels.dtype)
    for rows, band in labels.bands(progress.silent()):
        values[rows] = band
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
