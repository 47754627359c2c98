"""The spectral angle between every pixel and one spectrum."""

import math
from dataclasses import dataclass

import numpy as np

from sph_app.engine.grains.grains import Grains
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.kernels.compiled import kernel
from sph_app.engine.kernels.parallel import map_chunks
from sph_app.engine.measuring import row_bands
from sph_app.engine.memory import require_free
from sph_app.engine.progress import Progress
from sph_app.engine.spectra.comparison import Comparison
from sph_app.image import LazyArray, Window, known_values

DIGITS = 4
STEPS = 10**DIGITS  # in a radian
NO_ANGLE = 2**16 - 1
_BLOCK_VALUES = 500_000
_SAMPLE_SIDE = 500


@dataclass(frozen=True, eq=False)
class Likeness:
    """Angles are rounded up to a step, so a limit of ``DIGITS`` decimals selects exactly."""

    name: str
    steps: np.ndarray  # (height, width) uint16
    grains: Grains
    totals: np.ndarray  # (grains + 1, 2): the sum of the steps, and how many pixels have one

    @classmethod
    def of(
        cls, comparison: Comparison, index: int, grains: Grains, progress: Progress
    ) -> "Likeness":
        """Over the bands that both have, if those are at least half of the spectrum's."""
        image, spectrum = comparison.image, comparison.spectrum(index)
        bands, spectrum = comparison.bands[np.isfinite(spectrum)], spectrum[np.isfinite(spectrum)]
        channels = [image.channels[each] for each in bands]
        scales, offsets = np.array([(each.scale, each.offset) for each in channels], float).T.copy()
        require_free(2 * math.prod(image.shape), "the angle of every pixel", "crop or bin it")
        steps = np.full(image.shape, NO_ANGLE, np.uint16)
        totals = np.zeros((grains.count + 1, 2), np.int64)

        def fill(band: Window, present: np.ndarray) -> None:
            stored, target = image.read(band, bands.tolist()), steps[band]

            def work(top: int, bottom: int) -> None:
                block = known_values(stored[top:bottom], channels, np.result_type(stored, "f4"))
                target[top:bottom] = _angles(block, present[top:bottom], scales, offsets, spectrum)

            map_chunks(work, len(stored), _BLOCK_VALUES // stored[0].size + 1, progress.silent())
            _add(np.ascontiguousarray(grains.map[band]), np.ascontiguousarray(target), totals)

        for _, band in row_bands(image, progress):
            if (present := np.ascontiguousarray(image.present(band))).any():
                fill(band, present)
        return cls(comparison.names[index], steps, grains, totals)

    def sample(self) -> np.ndarray:
        """The angles of an even choice of pixels."""
        stride = max(self.steps.shape) // _SAMPLE_SIDE + 1
        own = self.steps[::stride, ::stride]
        return own[own != NO_ANGLE] / STEPS

    def means(self, points: PixelMap, count: int) -> np.ndarray:
        """The mean angle of each point's pixels, or NaN."""
        steps = self.steps.ravel()[points.places]
        own = np.column_stack([steps, np.ones(len(steps))]) * (steps != NO_ANGLE)[:, None]
        grains = self.grains.grains_at(points.places)
        owners = np.concatenate([points.of_grain, points.of_grain[grains], points.values]) + 1
        sums, sizes = (
            np.bincount(owners, each, count + 1)[1:]
            for each in np.vstack([self.totals, -own, own]).T
        )
        return sums / np.where(sizes, sizes, np.nan) / STEPS

    def within(self, angle: float, progress: Progress) -> PixelMap:
        most = min(round(angle * STEPS), NO_ANGLE - 1)
        near = LazyArray(self.grains.shape, bool, lambda window, _: self.steps[window] <= most)
        return PixelMap.of(self.grains, near, progress)


@kernel
def _angles(
    block: np.ndarray,
    present: np.ndarray,
    scales: np.ndarray,
    offsets: np.ndarray,
    spectrum: np.ndarray,
) -> np.ndarray:
    steps = np.full(present.shape, NO_ANGLE, np.uint16)
    for y in range(block.shape[0]):
        for x in range(block.shape[1]):
            product, ours, theirs, count = 0.0, 0.0, 0.0, 0
            for band in range(len(spectrum)):
                value = block[y, x, band] * scales[band] + offsets[band]
                if not np.isnan(value):
                    product += value * spectrum[band]
                    ours += value * value
                    theirs += spectrum[band] * spectrum[band]
                    count += 1
            if present[y, x] and count >= max(len(spectrum) / 2, 3) and 0 < ours * theirs < np.inf:
                cosine = min(max(product / math.sqrt(ours * theirs), -1.0), 1.0)
                steps[y, x] = math.ceil(math.acos(cosine) * STEPS)
    return steps


@kernel
def _add(grains: np.ndarray, steps: np.ndarray, totals: np.ndarray) -> None:
    for y in range(steps.shape[0]):
        for x in range(steps.shape[1]):
            if steps[y, x] != NO_ANGLE:
                totals[grains[y, x], 0] += steps[y, x]
                totals[grains[y, x], 1] += 1
