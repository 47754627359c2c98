"""Writing label maps as the GeoJSON that QuPath imports."""

import json
from collections import defaultdict
from pathlib import Path

from sph_app.engine.progress import Progress
from sph_app.io.export.label_map import LabelMap, Output
from sph_app.io.export.outlines import trace

_REPORT_EVERY = 1000


def geojson_output(path: Path, labels: LabelMap) -> Output:
    return Output([path], lambda files, progress: _write(files[0], labels, progress))


def _write(path: Path, labels: LabelMap, progress: Progress) -> list[str]:
    """A feature for each class or superpixel, in full-resolution pixels from the top left.

    Returns what the user should be told.
    """
    import shapely

    geometry, notes = labels.image.geometry, []
    if geometry.georeference:
        notes.append("GeoJSON is in pixels, for QuPath. For a GIS, export a .gpkg.")
    z, t = geometry.plane or (labels.image.source.options.plane, 0)
    if not geometry.plane:
        notes.append(f"The image's axes could not be read, so plane {z} was taken for Z {z}.")
    plane = json.dumps({"c": -1, "z": z, "t": t})  # -1 is every channel
    pieces = defaultdict(list)  # being 4-connected, those of one value meet only at corners
    for value, polygon in trace(labels, geometry.to_file, progress.part(0, 0.7)):
        pieces[value].append(polygon)
    writing = progress.part(0.7, 1)
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.write('{"type": "FeatureCollection", "features": [')
        for index, (value, polygons) in enumerate(sorted(pieces.items())):
            if index % _REPORT_EVERY == 0:
                writing.update(index / len(pieces))
            outline = polygons[0] if len(polygons) == 1 else shapely.MultiPolygon(polygons)
            geometry = shapely.to_geojson(outline).removesuffix("}")
            file.write(
                f'{"," if index else ""}\n{{"type": "Feature", '
                f'"properties": {json.dumps(_properties(labels, value))}, '
                f'"geometry": {geometry}, "plane": {plane}}}}}'
            )
        file.write("\n]}\n")
    return notes


def _properties(labels: LabelMap, value: int) -> dict[str, object]:
    if labels.kind == "labels":
        # QuPath copes with many detections, but not with many annotations.
        return {"objectType": "detection", "name": str(value), "measurements": {"id": value}}
    name, color = labels.legend[labels.stored[value]]
    classification = {"name": name, "color": [int(part) for part in color]}
    return {"objectType": "annotation", "classification": classification}
