"""The classes side by side: their means, and each image's share of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.progress import Progress
from sph_app.image import Image
from sph_app.model.explore.marks import analysed_pixels
from sph_app.model.measure.heatmap import Heatmap
from sph_app.model.measure.sampling import Sampler
from sph_app.study import Study, frames_of
from sph_app.windows import tiles_of
from sph_app.work import PixelClass


@dataclass(frozen=True, eq=False)
class Comparison:
    heatmap: Heatmap
    shares: np.ndarray | None  # in a study: (the heatmap's rows, images), of the analysed pixels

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
        if not isinstance(image, Study):
            return cls(heatmap, None)
        sizes = np.zeros((len(classes) + 1, len(image.members)))
        for number, frame in enumerate(frames_of(image)):
            for tile in tiles_of(frame, 2048):
                progress.check()
                sizes[:, number] += np.bincount(numbers[tile][analysed[tile]], None, len(sizes))
        return cls(heatmap, sizes[heatmap.rows + 1] / sizes.sum(axis=0).clip(1))
