"""Which class a point shows, and how surely."""

import numpy as np

from sph_app.engine.grains.pixel_map import PixelMap

_MOST_VOTES = 4_000_000  # points times classes; beyond, sorting takes less memory than a table


def leading_classes(points: PixelMap, count: int, class_map: PixelMap) -> np.ndarray:
    """The value that most pixels of each point have; of equals, the highest."""
    points, class_map = points.aligned(class_map)
    numbers = int(class_map.entries.max()) + 1
    if count * numbers <= _MOST_VOTES:
        pairs = (points.entries.astype(np.intp) + 1) * numbers + class_map.entries
        votes = np.bincount(pairs, points.weights, (count + 1) * numbers)[numbers:]
        return numbers - 1 - votes.reshape(count, numbers)[:, ::-1].argmax(axis=1)
    inside = points.entries >= 0
    keys = points.entries[inside].astype(np.int64) << 16 | class_map.entries[inside]
    keys, pair = np.unique(keys, return_inverse=True)
    keys = keys[np.lexsort((np.bincount(pair, points.weights[inside]), keys >> 16))]
    leading = np.zeros(count, np.int64)
    last = keys[np.diff(keys >> 16, append=count) > 0]
    leading[last >> 16] = last & 0xFFFF
    return leading


def point_means(points: PixelMap, count: int, values: PixelMap) -> np.ndarray:
    """Over each point's pixels; 0 for a point without any."""
    points, values = points.aligned(values)
    sums = np.bincount(points.entries + 1, points.weights * values.entries, count + 1)[1:]
    return sums / points.counts(count).clip(1)
