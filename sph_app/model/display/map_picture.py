"""An image and its classes as two small pictures, for a report or a quick look."""

from collections.abc import Sequence

import numpy as np

from sph_app.engine.grains.pixel_map import Raster
from sph_app.engine.progress import Progress
from sph_app.image import Color, Image
from sph_app.image.windows import even_grid
from sph_app.model.display.composite import Layer, render


def map_pictures(
    image: Image,
    layers: Sequence[Layer],
    class_map: Raster,
    colors: Sequence[Color],
    most: int,
    progress: Progress,
) -> tuple[np.ndarray, np.ndarray]:
    """RGBA, of about so many pixels at most. What has no data, or no class, is transparent."""
    grid = even_grid(image.shape, most)
    palette = np.array([(0, 0, 0, 0), *((*color, 255) for color in colors)], np.uint8)
    return render(image, layers, grid, progress), palette[class_map[grid]]
