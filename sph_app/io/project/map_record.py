"""A selection or a class map, as a project stores it: pixel by pixel, or by grain."""

import numpy as np

from sph_app.engine.grains.grains import Grains
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.io.project.archive import Arrays, Contents
from sph_app.io.project.records import require


def write_map(
    name: str, values: np.ndarray | PixelMap, grains: Grains | None, arrays: Contents
) -> None:
    """By grain where that spares a large project a pass over its pixels on every opening."""
    is_empty = not values.any()
    if grains and grains.level and is_empty:
        values = PixelMap.full(grains, values.dtype.type(0))
    if grains and grains.level and isinstance(values, PixelMap) and values.grains is grains:
        arrays |= {
            f"{name}/{key}": getattr(values, key) for key in ("of_grain", "places", "values")
        }
    else:  # an empty one spares looking up every pixel
        arrays[name] = np.broadcast_to(values.dtype.type(0), values.shape) if is_empty else values


def read_map(
    name: str,
    dtype: type,
    below: int | None,
    reader: Arrays,
    shape: tuple[int, ...],
    grains: Grains | None,
) -> np.ndarray | PixelMap:
    if not grains or f"{name}/of_grain" not in reader:
        return reader.array(name, dtype, shape, below)
    places = reader.array(f"{name}/places", np.int64, (None,), shape[0] * shape[1])
    require((np.diff(places) > 0).all(), f"{name}/places is out of order")
    of_grain = reader.array(f"{name}/of_grain", dtype, (grains.count + 1,), below)
    return PixelMap(
        grains, of_grain, places, reader.array(f"{name}/values", dtype, places.shape, below)
    )
