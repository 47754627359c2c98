"""Which class a pixel or a point shows."""

import numpy as np

from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.model.explore.marks import State


def whole_map(state: State, inferred: PixelMap | None) -> PixelMap:
    """The drawn classes over the inferred ones, which may lag behind a deletion or a rebuild."""
    if inferred is None or inferred.grains is not state.class_map.grains:
        return state.class_map
    count = len(state.classes)
    return state.class_map.combine(
        inferred, lambda drawn, other: np.where(drawn, drawn, other * (other <= count))
    )


def leading_classes(points: PixelMap, count: int, class_map: PixelMap) -> np.ndarray:
    """The value that most pixels of each point have; of equals, the highest."""
    points, class_map = points.aligned(class_map)
    inside = points.entries >= 0
    keys = points.entries[inside].astype(np.int64) << 16 | class_map.entries[inside]
    keys, pair = np.unique(keys, return_inverse=True)
    keys = keys[np.lexsort((np.bincount(pair, points.weights[inside]), keys >> 16))]
    return keys[np.searchsorted(keys >> 16, np.arange(count), side="right") - 1] & 0xFFFF
