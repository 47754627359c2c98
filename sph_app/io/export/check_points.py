"""Writing the points of a check, to be judged in a GIS, in a spreadsheet or in the field."""

from pathlib import Path

import numpy as np

from sph_app.engine.classification.check import UNSURE, Check
from sph_app.image import Image, ImageError, applied, frame_at
from sph_app.io.atomic import atomic_paths
from sph_app.io.errors import file_error, require_suffix
from sph_app.io.export.geopackage import package
from sph_app.io.export.sidecars import stale_sidecars
from sph_app.io.export.tables import export_table
from sph_app.io.reading.check_points import answers_in
from sph_app.io.text import writable

POINT_FORMATS = {".gpkg": "GeoPackage points for QGIS and ArcGIS", ".csv": "Table of points"}


def export_points(path: Path, check: Check, image: Image) -> None:
    """Each lies at its pixel's centre, and carries its stratum's weight."""
    import shapely

    require_suffix(path, POINT_FORMATS)
    if lost := _answers_lost(path, check, image):
        raise file_error(
            path, f"it has {lost:,} judged points, which would be lost; choose another name"
        )
    (y, x), strata = np.divmod(check.places, image.shape[1]), np.array(check.strata)
    members, at = image.members, frame_at(image.frames, y, x)
    top, left = np.array([[span.start for span in each.frame] for each in members])[at].T
    transforms = np.array([each.image.geometry.to_gis for each in members])[at].T
    east, north = applied(transforms, x - left + 0.5, y - top + 0.5)
    shares = np.array(check.shares)[strata]
    fields = {
        "point": np.arange(1, len(strata) + 1),
        "image": np.array([writable(each.image.name) for each in members], object)[at],
        "class": np.array([_written(each) for each in check.answers], object),
        "stratum": np.array(list(map(writable, check.names)), object)[strata],
        "stratum_share": shares,
        **({"stratum_m2": check.area * shares} if check.area else {}),
        **({"map_pixels": np.full(len(strata), check.pixels)} if check.pixels else {}),
    }
    if path.suffix.lower() == ".csv":
        export_table(path, [*fields.items(), ("map_x", east), ("map_y", north)], image.source.files)
        return
    places = [each.image.geometry.georeference for each in members]
    systems = np.array([(place and place.crs_wkt) or "" for place in places], object)[at]
    outlines = shapely.to_wkb(shapely.points(east, north))
    with atomic_paths([path], image.source.files, stale_sidecars(path)) as (temporary,):
        for number, crs in enumerate(dict.fromkeys(systems)):
            own = {key: column[systems == crs] for key, column in fields.items()}
            layer = f"check_{number + 1}" if number else "check"
            package(temporary, layer, outlines[systems == crs], own, "Point", crs or None)


def _written(answer: str | None) -> str:
    return "?" if answer == UNSURE else writable(answer or "")


def _answers_lost(path: Path, check: Check, image: Image) -> int:
    try:
        earlier = answers_in(path, image)
    except ImageError:
        return 0
    return len(earlier - {(str(at), _written(own)) for at, own in enumerate(check.answers, 1)})
