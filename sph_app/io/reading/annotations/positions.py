"""Where the shapes of a layer lie on an image."""

from collections.abc import Callable

import numpy as np

from sph_app.image import Image
from sph_app.io.errors import Refusal
from sph_app.io.georeferencing import parse_crs
from sph_app.io.reading.annotations.layers import LONGITUDE_LATITUDE, Layer
from sph_app.io.reading.annotations.placing import footprint, no_overlap, to_grid

ONE_FOR_EACH = "a study takes a mask for each image, named like it: give them all"
_EDGE_STEPS = 100  # across the image: a straight edge bends in another projection
_FAR = 2.0**30  # pixels; GDAL draws with 32-bit integers
_ABSURD = 1e30  # as a coordinate; a polar projection puts the other pole at 4e23
_FEWEST_PIXELS = 2  # shapes that together span less than this are in degrees, not pixels


def require_shapes(layers: list[Layer]) -> list[Layer]:
    """Those that have any."""
    import shapely

    layers = [layer for layer in layers if (shapely.get_num_coordinates(layer.shapes) > 0).any()]
    if not layers:
        raise Refusal("it holds no shapes")
    if not all((np.abs(shapely.get_coordinates(each.shapes)) < _ABSURD).all() for each in layers):
        raise Refusal("a shape has a coordinate that is infinite, NaN or absurdly large")
    return layers


def place_layer(layer: Layer, image: Image, by_map_only: bool = False) -> np.ndarray:
    """The shapes in the image's columns and rows, with None for those that miss it."""
    import shapely

    place, (height, width) = image.geometry.georeference, image.shape
    points = shapely.get_coordinates(layer.shapes)
    span = float(np.ptp(points, axis=0).max())
    could_be_degrees = bool((np.abs(points) <= (360, 90)).all())
    lost = 0  # shapes that may be on the image but cannot be drawn, in the placing tried last

    def moved(shapes: np.ndarray, move: Callable[[np.ndarray], np.ndarray]) -> np.ndarray | None:
        nonlocal lost
        moved_points = np.nan_to_num(move(shapely.get_coordinates(shapes)), nan=np.inf)
        shapes = shapely.set_coordinates(shapes.copy(), moved_points.clip(-_FAR, _FAR))
        left, top, right, bottom = bounds = shapely.bounds(shapes).T
        near = (right >= 0) & (bottom >= 0) & (left < width) & (top < height)
        lost = int(near.sum())
        near &= (np.abs(bounds) < _FAR).all(axis=0)
        lost -= int(near.sum())
        return np.where(near, shapes, np.array(None)) if near.any() else None

    def as_pixels(down: int = 1) -> np.ndarray | None:
        return moved(layer.shapes, lambda xy: image.geometry.from_file(xy * (1, down)))

    def as_map(name: str | None) -> np.ndarray | None:
        assert place
        crs, shapes = parse_crs(name), layer.shapes
        if crs and (own := parse_crs(place.crs_wkt)) and crs != own:
            shapes = _prepared(shapes, footprint(place, image.shape, crs))
        return moved(shapes, lambda xy: to_grid(xy, crs, place))

    how = "by its map coordinates"
    if by_map_only and layer.space == "pixels":
        raise Refusal(ONE_FOR_EACH)
    if layer.space == "pixels":
        found, how = as_pixels(), "in pixels from the top left"
    elif not place:
        is_tiny = could_be_degrees and span < _FEWEST_PIXELS and (points % 0.5).any()
        if parse_crs(layer.crs) or is_tiny:
            raise Refusal("it is in map coordinates, and the image has none")
        # QGIS hangs an image without coordinates below the origin.
        found, how = as_pixels(-1 if points[:, 1].mean() < 0 else 1), "in pixels"
    elif layer.space == "map":
        found = as_map(layer.crs)
    else:
        found = as_map(LONGITUDE_LATITUDE) if could_be_degrees and place.crs_wkt else None
        if found is None and (found := as_map(None)) is not None:
            layer.notes.add("The file names no CRS, so it was taken to have the image's.")
        is_table = layer.space == "unstated table" and not (points % 0.5).any()
        if found is None and not by_map_only and (is_table or layer.space == "unstated GeoJSON"):
            if (
                not is_table and could_be_degrees and parse_crs(place.crs_wkt)
            ):  # as the standard has it
                how = 'as longitude and latitude (pixels need QuPath\'s "objectType")'
            else:
                found, how = as_pixels(), "in map coordinates or in pixels"
                layer.notes.add("Its coordinates were taken for pixels.")
    cause = "shapes that reach absurdly far from the image, or beyond its projection"
    if found is None:
        raise Refusal(f"on the image it has only {cause}") if lost else no_overlap(how)
    if lost:
        layer.notes.add(f"{layer.name} has {cause}: {lost:,} left out.")
    return found


def _prepared(shapes: np.ndarray, around: np.ndarray) -> np.ndarray:
    """For another projection: with short edges, and cut to the surroundings of these points."""
    import shapely

    if not len(around):
        return np.full(len(shapes), None)
    size = np.ptp(around, axis=0).max()
    box = shapely.box(*(around.min(axis=0) - size), *(around.max(axis=0) + size))
    shapes = np.where(shapely.intersects(box, shapely.envelope(shapes)), shapes, np.array(None))
    large = shapely.overlaps(box, shapely.envelope(shapes)) | (shapely.length(shapes) > size)
    shapes[large] = shapely.intersection(shapely.make_valid(shapes[large]), box)
    return shapely.segmentize(shapes, size / _EDGE_STEPS)
