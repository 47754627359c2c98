"""The classes side by side: their means, and each image's share of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.measuring import measure
from sph_app.engine.progress import Progress
from sph_app.image import Image
from sph_app.io.project.work import PixelClass
from sph_app.model.explore.marks import analysed_pixels
from sph_app.model.measure.heatmap import Heatmap
from sph_app.model.measure.sampling import Sampler


@dataclass(frozen=True, eq=False)
class Comparison:
    heatmap: Heatmap
    shares: np.ndarray  # (the heatmap's rows, images), of the analysed pixels

    @classmethod
    def of(
        cls,
        image: Image,
        sampler: Sampler,
        class_map: PixelMap,
        classes: Sequence[PixelClass],
        progress: Progress,
    ) -> "Comparison":
        """``class_map`` is on a hierarchy's grains."""
        analysed = analysed_pixels(class_map.grains)
        numbers = class_map.combine(analysed, np.multiply)
        heatmap = Heatmap.of(image, classes, sampler.of_sets(numbers, len(classes), progress))
        counted = measure(image, numbers, len(classes) + 1, progress, channels=(), by_image=True)
        sizes = counted.sizes.reshape(len(classes) + 1, -1)
        return cls(heatmap, sizes[heatmap.rows + 1] / sizes.sum(axis=0).clip(1))
