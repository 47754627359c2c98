"""Where the pixels that a plan reads lie, from what their file says of all of its own."""

import math

from sph_app.image import Geometry, Notes
from sph_app.io.georeferencing import is_sound
from sph_app.io.ground import pixel_on_the_ground
from sph_app.io.reading.plan import ReadPlan


def geometry_of(plan: ReadPlan, notes: Notes) -> Geometry:
    """Map coordinates outrank a stated pixel size."""
    series, metadata = plan.series, plan.series.metadata
    across, down = series.width / plan.resolution.width, series.height / plan.resolution.height
    origin = plan.columns.start * across, plan.rows.start * down
    step = across * plan.binning, down * plan.binning
    place, stated, squareness = metadata.georeference, metadata.pixel_size, 1.0
    if place and not is_sound(place.transform):
        notes.doubt("Its map coordinates are not finite or are out of range, and were ignored.")
        place = stated = None
    size = stated and (stated[0] * step[0], stated[1] * step[1])
    place = place and place.part(origin, step)
    if ground := place and pixel_on_the_ground(place, plan.shape):
        sides, sine = ground
        is_same = size and math.isclose(math.prod(size), math.prod(sides) * sine, rel_tol=0.01)
        if size and not is_same:
            notes.doubt("Its stated pixel size contradicts its map coordinates and was not used.")
        # GDAL distorts ENVI's oblong pixels in turning them, but keeps their area.
        if size and is_same and (sine < 1 or not math.isclose(size[0], sides[0], rel_tol=0.01)):
            squareness = math.prod(sides) * sine / math.prod(size)
        else:
            size, squareness = sides, sine
    at = dict(series.plane_position(plan.planes[0]))
    return Geometry(
        place,
        size,
        squareness,
        origin,
        step,
        (series.height, series.width),
        (at.get("Z", 0), at.get("T", 0)),
        metadata.subset.start if metadata.subset else (0.0, 0.0),
    )
