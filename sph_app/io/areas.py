"""How much ground a map's pixels cover, on the ellipsoid of its own coordinate system."""

import math
from functools import lru_cache

import numpy as np

from sph_app.image import Georeference, Image
from sph_app.image.areas import PixelAreas
from sph_app.io.georeferencing import parse_crs
from sph_app.io.ground import sides_on_the_ground

_NODES = 129  # along a side; between them a world map is within 0.03%
_SLIGHT = 0.003  # UTM and national grids stay within this, and keep the area that a GIS shows


def pixel_areas(image: Image) -> list[PixelAreas]:
    """For each member."""
    found = []
    for own in (member.image for member in image.members):
        place, stated = own.geometry.georeference, own.geometry.pixel_area or math.nan
        is_entered = any(note.kind == "entered size" for note in own.remarks)
        varying = _varying(place, own.shape, stated) if place and not is_entered else None
        found.append(varying or PixelAreas(own.shape, np.full((1, 1), stated)))
    return found


@lru_cache(16)
def _varying(place: Georeference, shape: tuple[int, int], stated: float) -> PixelAreas | None:
    if (probes := _lattice(place, shape, 5)) is None:
        return None
    is_grid = parse_crs(place.crs_wkt).is_projected and math.isclose(stated, _on_paper(place))
    if is_grid and np.allclose(probes, stated, _SLIGHT, 0):
        return None
    nodes = _lattice(place, shape, _NODES)
    return None if nodes is None else PixelAreas(shape, nodes)


def _on_paper(place: Georeference) -> float:
    a, b, _, d, e, _ = place.transform
    return abs(a * e - b * d) * parse_crs(place.crs_wkt).linear_units_factor[1] ** 2


def _lattice(place: Georeference, shape: tuple[int, int], most: int) -> np.ndarray | None:
    """A corner of a world map that is off the Earth gets the median."""
    rows, columns = (np.linspace(0.5, size - 0.5, min(size, most)) for size in shape)
    if (sides := sides_on_the_ground(place, *map(np.ravel, np.meshgrid(columns, rows)))) is None:
        return None
    areas = np.linalg.norm(np.cross(*sides), axis=1).reshape(len(rows), len(columns))
    is_real = np.isfinite(areas)
    return np.where(is_real, areas, np.median(areas[is_real])) if is_real.any() else None
