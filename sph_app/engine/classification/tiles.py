"""Classifying one tile of an image that has no hierarchy."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sph_app.engine.classification.models import Scorer
from sph_app.engine.classification.scales import Scales, pixel_scales
from sph_app.engine.grains.ward import Regions
from sph_app.engine.preprocessing.preprocessing import Gains, Preprocessing
from sph_app.engine.progress import Progress
from sph_app.engine.settings import SHRINK
from sph_app.image import Image, Window, overlap, widened, within

_MARGIN = 2.0  # times the side of the largest superpixels, and the root of their smoothing steps


class Tile(NamedTuple):
    """Of a window with its margin."""

    own: Window  # the window's place within it
    spectra: np.ndarray
    classes: np.ndarray  # uint16; 0 where there is no data
    confidence: np.ndarray  # uint8


@dataclass(frozen=True)
class Merging:
    """How the image that was learnt from became grains, and those their surroundings."""

    grain_level: int
    thresholds: tuple[float, ...]  # for each level from 1

    def classify(
        self,
        models: Sequence[Scorer],
        numbers: np.ndarray,
        fitted: Preprocessing,
        image: Image,
        window: Window,
        gains: Gains,
        progress: Progress,
    ) -> Tile:
        wanted, level = {scale for each in models for scale in each.scales}, self.grain_level
        reach = max(
            SHRINK ** ((level + at) / 2) * (_MARGIN + max(steps, 0) ** 0.5) for at, steps in wanted
        )
        around = widened(window, int(reach), image.shape)[0]
        frames = [frame for frame in image.frames if overlap(frame, window)]
        around = (overlap(around, frames[0]) or around) if len(frames) == 1 else around
        part = fitted.apply(image, around, None, gains, progress)
        classes, confidence = (np.zeros(part.analysed.shape, each) for each in ("u2", "u1"))
        if part.analysed.any():
            connectivity = fitted.settings.connectivity if level else 4
            regions = Regions.of_pixels(part.spectra, part.analysed, connectivity)
            grain_of = np.arange(len(regions.sizes))
            for above, threshold in enumerate(self.thresholds[:level], 1):
                progress.check()
                regions, parent = regions.merged(above, threshold)
                grain_of = parent[grain_of]
            if connectivity != 4:
                regions = regions.by_sides(part.analysed, grain_of)
            depth, upper = fitted.dimensions, self.thresholds[level:]
            scales = Scales(regions, depth, level, wanted, upper, progress)
            scales.spectra |= pixel_scales(
                fitted,
                wanted,
                lambda own: own.apply(image, around, None, gains, progress).spectra[part.analysed],
            )
            found = scales.classify(models, numbers, progress)
            classes[part.analysed], confidence[part.analysed] = (each[grain_of] for each in found)
        return Tile(within(window, around), np.ascontiguousarray(part.spectra), classes, confidence)
