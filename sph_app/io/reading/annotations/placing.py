"""Bringing map coordinates, and rasters that have them, onto an image's grid."""

from typing import Any

import numpy as np

from sph_app.image import Georeference, applied
from sph_app.io.errors import Refusal
from sph_app.io.georeferencing import parse_crs, quiet_rasterio
from sph_app.io.ground import reproject

_PROBES = 33  # along each side of the image, to find the part of another grid that it covers
_SAME_GRID = 0.01  # pixels; headers round their coordinates


def to_grid(points: np.ndarray, crs: Any, place: Georeference) -> np.ndarray:
    """(n, 2) map coordinates as columns and rows; not finite where the projection cannot go.

    If either side has no CRS, it is taken to have the other's.
    """
    own = parse_crs(place.crs_wkt)
    if crs and own and crs != own and len(points):
        points = reproject(points, crs, own)
    a, b, c, d, e, f = place.transform
    with np.errstate(invalid="ignore"):
        return (points - (c, f)) @ np.linalg.inv([[a, d], [b, e]])


def outline_on(place: Georeference, shape: tuple[int, int], other: Georeference) -> np.ndarray:
    """A lattice of points over one grid, from corner to corner, in another's columns and rows."""
    return to_grid(_on_the_map(place, shape), parse_crs(place.crs_wkt), other)


def footprint(place: Georeference, shape: tuple[int, int], crs: Any) -> np.ndarray:
    """Those points of the lattice that another CRS can express, in its coordinates."""
    points = reproject(_on_the_map(place, shape), parse_crs(place.crs_wkt), crs)
    return points[np.isfinite(points).all(axis=1)]


def _on_the_map(place: Georeference, shape: tuple[int, int]) -> np.ndarray:
    return np.column_stack(applied(place.transform, *_lattice(shape).T))


def is_same_grid(place: Georeference, shape: tuple[int, int], other: Georeference) -> bool:
    return bool((np.abs(outline_on(place, shape, other) - _lattice(shape)) < _SAME_GRID).all())


def _lattice(shape: tuple[int, int]) -> np.ndarray:
    return np.indices((_PROBES, _PROBES)).reshape(2, -1).T / (_PROBES - 1) * shape[::-1]


def covered_window(
    place: Georeference, shape: tuple[int, int], other: Georeference, other_shape: tuple[int, int]
) -> tuple[int, int, int, int]:
    """The x, y, width and height of the other grid that an image needs, with a pixel to spare."""
    points = outline_on(place, shape, other)
    points = points[np.isfinite(points).all(axis=1)]
    if len(points):
        left, top = np.maximum(np.floor(points.min(axis=0)) - 1, 0)
        right, bottom = np.minimum(np.ceil(points.max(axis=0)) + 1, other_shape[::-1])
        if left < right and top < bottom:
            return int(left), int(top), int(right - left), int(bottom - top)
    raise no_overlap()


def regrid(
    labels: np.ndarray, own: Georeference, place: Georeference, shape: tuple[int, int]
) -> np.ndarray:
    """Each pixel of the image takes the label at its centre, or 0 beyond the labels' edge."""
    source, target = parse_crs(own.crs_wkt), parse_crs(place.crs_wkt)
    placed = np.full(shape, -1, np.int32)
    with quiet_rasterio() as rasterio:
        from rasterio import warp

        if not (source and target):  # any one CRS for both leaves only the affine step
            source = target = rasterio.crs.CRS.from_wkt('LOCAL_CS["plane",UNIT["metre",1]]')
        warp.reproject(
            labels, placed, src_transform=rasterio.Affine(*own.transform), src_crs=source,
            dst_transform=rasterio.Affine(*place.transform), dst_crs=target, init_dest_nodata=False,
        )  # fmt: skip
    if placed.max() < 0:
        raise no_overlap()
    return np.maximum(placed, 0, out=placed)


class NoOverlap(Refusal):
    """Of a mosaic's tiles, some may well lie outside."""


def no_overlap(how: str = "by its map coordinates") -> NoOverlap:
    return NoOverlap(f"{how}, it does not overlap the image")
