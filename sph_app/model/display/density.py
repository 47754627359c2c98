"""A crowded embedding as a picture: opacity shows how many points, hue their mean colour."""

import numpy as np

from sph_app.deferred import ndimage
from sph_app.model.display.style import SELECTION
from sph_app.model.explore.shapes import Bounds

_MOST_POINTS = 400_000  # an even sample of this many looks the same as all


def density_picture(
    positions: np.ndarray,
    colors: np.ndarray,
    selected: np.ndarray,
    bounds: Bounds,
    size: tuple[int, int],
) -> np.ndarray:
    """RGBA of ``size`` (width, height) over the bounds."""
    left, top, right, bottom = bounds
    width, height = size
    x = (positions[:, 0] - left) * (width / (right - left))
    y = (positions[:, 1] - top) * (height / (bottom - top))
    inside = np.flatnonzero((x >= 0) & (x < width) & (y >= 0) & (y < height))
    inside = inside[:: len(inside) // _MOST_POINTS + 1]
    bins = y[inside].astype(np.intp) * width + x[inside].astype(np.intp)
    sigma = float(np.clip(0.6 * np.sqrt(width * height / max(len(inside), 1)), 0.8, 6))

    def spread(weights: np.ndarray | None) -> np.ndarray:
        sums = np.bincount(bins, weights, width * height).astype(np.float32)
        return ndimage.gaussian_filter(
            sums.reshape(height, width), sigma, mode="constant", truncate=3
        )

    counts = spread(None) + 1e-9
    picture = np.empty((height, width, 4), np.uint8)
    chosen = spread(selected[inside]) / counts if selected.any() else 0
    for part in range(3):
        mean = spread(colors[inside, part]) / counts
        picture[..., part] = mean + (SELECTION[part] - mean) * chosen
    crowded = np.percentile(counts.ravel()[bins[::8]], 95) if len(bins) else 1
    picture[..., 3] = 255 * np.minimum(counts / crowded, 1) ** 0.4
    return picture
