"""The classes side by side: their means, and each image's share of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.measuring import measure
from sph_app.engine.objects.objects import Objects
from sph_app.engine.progress import Progress
from sph_app.image import Image
from sph_app.io.project.work import PixelClass
from sph_app.model.explore.cells import Marked, type_counts
from sph_app.model.explore.state import analysed_pixels
from sph_app.model.measure.heatmap import Heatmap
from sph_app.model.measure.sampling import Sampler


@dataclass(frozen=True, eq=False)
class Comparison:
    heatmap: Heatmap
    shares: np.ndarray  # (the heatmap's rows, images), of the analysed pixels or of the cells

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

    @classmethod
    def of_cells(
        cls,
        image: Image,
        objects: Objects,
        marked: Marked,
        classes: Sequence[PixelClass],
        progress: Progress,
    ) -> "Comparison":
        numbers = marked.types(objects).numbers
        heatmap = Heatmap.of_types(image, classes, objects, numbers, progress)
        counts = type_counts(objects, numbers, len(classes)).T
        return cls(heatmap, counts[heatmap.rows + 1] / counts.sum(axis=0).clip(1))
