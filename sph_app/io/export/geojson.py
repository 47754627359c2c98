"""Writing label maps as the GeoJSON that QuPath imports."""

import json
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.io.errors import Refusal
from sph_app.io.export.label_map import LabelMap
from sph_app.io.georeferencing import quiet_rasterio

MOST_OUTLINES = 250_000
_REPORT_EVERY = 1000


def write_geojson(path: Path, labels: LabelMap, progress: Progress) -> None:
    """A feature for each class or superpixel, in full-resolution pixels from the top left."""
    import shapely

    count = int(labels.values.max()) + 1
    if count > MOST_OUTLINES:
        raise Refusal(
            f"GeoJSON is limited to {MOST_OUTLINES:,} outlines and this level has {count:,}; "
            "use TIFF or a coarser level"
        )
    pieces = _trace(labels, progress.part(0, 0.7))
    writing = progress.part(0.7, 1)
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.write('{"type": "FeatureCollection", "features": [')
        for index, (value, polygons) in enumerate(sorted(pieces.items())):
            if index % _REPORT_EVERY == 0:
                writing.update(index / len(pieces))
            outline = polygons[0] if len(polygons) == 1 else shapely.MultiPolygon(polygons)
            file.write(
                f'{"," if index else ""}\n{{"type": "Feature", '
                f'"properties": {json.dumps(_properties(labels, value))}, '
                f'"geometry": {shapely.to_geojson(outline)}}}'
            )
        file.write("\n]}\n")


def _trace(labels: LabelMap, progress: Progress) -> dict[int, list[Any]]:
    """Valid polygons by value. Being 4-connected, those of one value meet only at corners."""
    import shapely

    (x, y), (across, down) = labels.image.origin, labels.image.step
    inside = labels.values != labels.background
    total, traced = np.count_nonzero(inside) * across * down, 0.0
    pieces = defaultdict(list)
    with quiet_rasterio() as rasterio:
        from rasterio.features import shapes

        to_source = rasterio.Affine(across, 0, x, 0, down, y)
        found = shapes(labels.values.astype(np.int32), inside, 4, to_source)
        for index, (geometry, value) in enumerate(found):
            if index % _REPORT_EVERY == 0:
                progress.update(traced / total)
            shell, *holes = geometry["coordinates"]
            polygon = shapely.Polygon(shell, holes)
            traced += polygon.area
            if polygon.is_valid:
                pieces[int(value)].append(polygon)
            else:  # older GDAL lets a ring touch itself
                pieces[int(value)].extend(shapely.get_parts(shapely.make_valid(polygon)))
    return pieces


def _properties(labels: LabelMap, value: int) -> dict[str, object]:
    if labels.kind == "labels":
        # QuPath copes with many detections, but not with many annotations.
        return {"objectType": "detection", "name": str(value), "measurements": {"id": value}}
    name, color = labels.classes[value - 1]
    classification = {"name": name, "color": [int(part) for part in color]}
    return {"objectType": "annotation", "classification": classification}
