"""Map coordinates on the ground: how large a pixel is, and how far apart two grids lie."""

import math
import re
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from sph_app.image import Georeference, applied
from sph_app.image.geometry import Pair
from sph_app.io.datums import datum_of
from sph_app.io.errors import Refusal
from sph_app.io.georeferencing import parse_crs, quiet_rasterio

_EARTH_RADIUS = 6_378_137.0
_STRETCHED = 0.05  # of the area; with less, a pixel keeps the size that the map states
_ELLIPSOID = re.compile(r'(?:SPHEROID|ELLIPSOID)\["[^"]*", *([\d.e+]+), *([\d.e+]+)')
_GEOGRAPHIC = re.compile(r"GEOGCS\[.*?\](?=,PROJECTION\[|,VERT_CS\[|$)")
_WGS_84 = "EPSG:4326"
_PROBES = np.indices((5, 5)).reshape(2, -1).T / 4  # a world map's corners may be off the Earth


def pixel_on_the_ground(place: Georeference, shape: tuple[int, int]) -> tuple[Pair, float] | None:
    """Metres along a row and a column, and the sine of the angle between, at the image's centre."""
    if not place.crs_wkt:
        return None
    with quiet_rasterio() as rasterio:
        crs = rasterio.crs.CRS.from_wkt(place.crs_wkt)
        _, middle = applied(place.transform, shape[1] / 2, shape[0] / 2)
        if crs.is_geographic:
            radians = crs.units_factor[1]
            radius = float(found[1]) if (found := _ELLIPSOID.search(place.crs_wkt)) else 0
            north = radians * (
                radius if abs(radius / _EARTH_RADIUS - 1) > 0.01 and radius else _EARTH_RADIUS
            )
            east = north * abs(math.cos(middle * radians))
        elif crs.is_projected:
            east = north = crs.linear_units_factor[1]
            if "Pseudo-Mercator" in place.crs_wkt:  # its metres shrink towards the poles
                east = north = east / math.cosh(middle / _EARTH_RADIUS)
            elif "Transverse_Mercator" not in place.crs_wkt and (
                real := _stretched(place, shape, east)
            ):
                return real
        else:
            return None
    a, b, _, d, e, _ = place.transform
    across, down = math.hypot(a * east, d * north), math.hypot(b * east, e * north)
    return (across, down), round(abs(a * e - b * d) * east * north / (across * down), 14)


def _stretched(
    place: Georeference, shape: tuple[int, int], unit: float
) -> tuple[Pair, float] | None:
    """Only where the map's metres are far from the ground's, as Mercator's are."""
    if (sides := sides_on_the_ground(place, *np.divide(shape[::-1], 2)[:, None])) is None:
        return None
    (across,), (down,), (a, b, _, d, e, _) = *sides, place.transform
    x, y, area = (float(np.linalg.norm(each)) for each in (across, down, np.cross(across, down)))
    is_far = area > 0 and abs(area / abs(a * e - b * d) / unit**2 - 1) > _STRETCHED
    return ((float(f"{x:.7g}"), float(f"{y:.7g}")), round(area / (x * y), 7)) if is_far else None


def sides_on_the_ground(
    place: Georeference, columns: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """A pixel's two sides at some places, each (n, 3) in metres from the planet's centre.

    In space, a pole and the date line are no special places. None without an ellipsoid.
    """
    crs = parse_crs(place.crs_wkt)
    found = crs and _GEOGRAPHIC.search(crs.to_wkt())
    if not (found and (ellipsoid := _ELLIPSOID.search(found[0])) and (own := parse_crs(found[0]))):
        return None
    radius, flattening = float(ellipsoid[1]), 1 / (float(ellipsoid[2]) or math.inf)
    squared = flattening * (2 - flattening)

    def in_space(across: float, down: float) -> np.ndarray:
        points = np.column_stack(applied(place.transform, columns + across, rows + down))
        points = reproject(points, crs, own) if crs.is_projected else points
        east, north = points.T * own.units_factor[1]
        normal = radius / np.sqrt(1 - squared * np.sin(north) ** 2)
        parts = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
        return normal[:, None] * np.column_stack(parts) * (1, 1, 1 - squared)

    with np.errstate(invalid="ignore"), suppress(Refusal):
        return 2 * (in_space(0.25, 0) - in_space(-0.25, 0)), 2 * (
            in_space(0, 0.25) - in_space(0, -0.25)
        )
    return None


def reproject(points: np.ndarray, source: Any, target: Any) -> np.ndarray:
    """(n, 2) coordinates in another CRS; not finite where the projection cannot go."""
    with quiet_rasterio():
        from rasterio._err import CPLE_BaseError
        from rasterio.warp import transform

        try:
            return np.column_stack(transform(source, target, *points.T))
        except CPLE_BaseError as error:
            if "coordinate operation" in str(error):
                raise Refusal("its CRS cannot be converted to the image's") from error
    # One point out of the projection's reach fails them all.
    if len(points) == 1:
        return np.full(points.shape, np.inf)
    return np.concatenate([reproject(half, source, target) for half in np.array_split(points, 2)])


@lru_cache(64)
def pixels_apart(own: Georeference, other: Georeference | None, shape: tuple[int, int]) -> float:
    """How far another's idea of an image is from its own, at most, in its pixels.

    Both are taken to WGS 84, since a datum's shift may be known to only one of them. Where no
    shift is known, a datum that has become WGS 84 would not move, and so that counts as lost.
    """
    if other is None:
        return math.inf
    probes = (_PROBES * shape[::-1]).T
    first, second = (np.column_stack(applied(each.transform, *probes)) for each in (own, other))
    if own.crs_wkt != other.crs_wkt:
        crs, other_crs = parse_crs(own.crs_wkt), parse_crs(other.crs_wkt)
        if bool(crs) != bool(other_crs) or (_is_wgs_84(other_crs) and not _is_wgs_84(crs)):
            return math.inf
        if crs:
            first, second = _in_one_crs(first, crs, second, other_crs)
    a, b, _, d, e, _ = own.transform
    is_real = np.isfinite(first).all(axis=1)
    if not (is_real.any() and np.isfinite(second[is_real]).all()):
        return math.inf
    shifts = np.linalg.solve([[a, b], [d, e]], (second[is_real] - first[is_real]).T)
    return float(np.hypot(*shifts).max())


def _in_one_crs(
    first: np.ndarray, crs: Any, second: np.ndarray, other: Any
) -> tuple[np.ndarray, np.ndarray]:
    if crs == other:
        return first, second
    earth = parse_crs(_WGS_84)
    try:
        there = reproject(first, crs, earth), reproject(second, other, earth)
        return reproject(there[0], earth, crs), reproject(there[1], earth, crs)
    except Refusal:  # on another planet
        try:
            return first, reproject(second, other, crs)
        except Refusal:
            return first, np.full_like(second, np.inf)


def _is_wgs_84(crs: Any) -> bool:
    return bool(crs) and datum_of(crs).startswith("World Geodetic System 1984")
