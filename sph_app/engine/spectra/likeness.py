"""The spectral angle between every pixel and one spectrum."""

import math
import threading
from dataclasses import dataclass

import numpy as np

from sph_app.engine.grains.grains import Grains
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.kernels.compiled import kernel
from sph_app.engine.kernels.parallel import map_chunks
from sph_app.engine.memory import require_free
from sph_app.engine.progress import Progress
from sph_app.engine.spectra.comparison import Comparison
from sph_app.image import Image, Window, find_missing, known_values

DIGITS = 4
STEPS = 10**DIGITS  # in a radian
NO_ANGLE = 2**16 - 1
_TILE_SIDE, _TILE_VALUES = 512, 2**22
_USUAL_TYPES = np.int16, np.uint16, np.float32  # are used as they are stored
# Abramowitz and Stegun 4.4.46, from the highest power; its error is a 5,000th of a step.
_ARC_COSINE = (
    -0.0012624911, 0.0066700901, -0.0170881256, 0.0308918810,
    -0.0501743046, 0.0889789874, -0.2145988016, 1.5707963050,
)  # fmt: skip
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

        adding, tiles = threading.Lock(), _tiles(image)

        def fill(at: int, _: int) -> None:
            if not (present := np.ascontiguousarray(image.present(tile := tiles[at]))).any():
                return
            block = np.ascontiguousarray(image.read(tile, bands.tolist()))
            if block.dtype not in _USUAL_TYPES or find_missing(block, channels).any():
                block = known_values(block, channels)
            cosines = _cosines(block, scales, offsets, spectrum)
            steps[tile] = own = _steps(cosines.ravel(), present.ravel()).reshape(present.shape)
            owners = np.ascontiguousarray(grains.map[tile])
            with adding:
                _add(owners.ravel(), own.ravel(), totals)

        map_chunks(fill, len(tiles), 1, progress)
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
        most, width = min(round(angle * STEPS), NO_ANGLE - 1), self.steps.shape[1]
        sums, sizes = self.totals.T
        is_near = (sums <= most * sizes) & (sizes > 0)

        def exceptions(top: int, bottom: int) -> tuple[np.ndarray, np.ndarray]:
            grains, steps = (
                np.ascontiguousarray(self.grains.map[top:bottom]),
                self.steps[top:bottom],
            )
            places, values = _exceptions(grains.ravel(), steps.ravel(), is_near, most)
            return places + top * width, values

        parts = map_chunks(exceptions, len(self.steps), _TILE_SIDE**2 // width + 1, progress)
        places, values = map(np.concatenate, zip(*parts, strict=True))
        return PixelMap(self.grains, is_near, places, values)


def _tiles(image: Image) -> list[Window]:
    """On the grid that a file's own tiles usually have, so that each is decoded once."""
    side = min(2 ** ((_TILE_VALUES // image.channel_count).bit_length() // 2), _TILE_SIDE)
    return [
        np.s_[top : min(top + side, rows.stop), left : min(left + side, columns.stop)]
        for rows, columns in image.frames
        for top in range(rows.start, rows.stop, side)
        for left in range(columns.start, columns.stop, side)
    ]


@kernel
def _cosines(
    block: np.ndarray, scales: np.ndarray, offsets: np.ndarray, spectrum: np.ndarray
) -> np.ndarray:
    """NaN where there is none."""
    out = np.empty(block.shape[:2])
    whole, least = (spectrum * spectrum).sum(), max(len(spectrum) / 2, 3)
    products, squares = np.empty(block.shape[1]), np.empty(block.shape[1])
    for y in range(block.shape[0]):
        row, cosines = block[y], out[y]
        for x in range(len(row)):
            product, ours = 0.0, 0.0
            for band in range(len(spectrum)):
                value = row[x, band] * scales[band] + offsets[band]
                product += value * spectrum[band]
                ours += value * value
            products[x], squares[x] = product, ours * whole
        for x in range(len(row)):
            if np.isnan(products[x]):  # again, without the bands that it lacks
                product, ours, theirs, count = 0.0, 0.0, 0.0, 0
                for band in range(len(spectrum)):
                    value = row[x, band] * scales[band] + offsets[band]
                    if not np.isnan(value):
                        product += value * spectrum[band]
                        ours += value * value
                        theirs += spectrum[band] * spectrum[band]
                        count += 1
                products[x], squares[x] = product if count >= least else np.nan, ours * theirs
        for x in range(len(row)):
            cosines[x] = products[x] / math.sqrt(squares[x])
    return out


@kernel
def _steps(cosines: np.ndarray, present: np.ndarray) -> np.ndarray:
    """The arc cosine is slow, so it decides only where a series comes near the end of a step."""
    steps, is_close = np.empty(len(cosines), np.uint16), np.empty(len(cosines), np.bool_)
    for at in range(len(cosines)):
        x, series = min(abs(cosines[at]), 1.0), 0.0
        for term in _ARC_COSINE:
            series = series * x + term
        angle = math.sqrt(1 - x) * series
        angle = (angle if cosines[at] >= 0 else math.pi - angle) * STEPS
        is_known = present[at] & (abs(cosines[at]) < 2)
        step = np.ceil(angle) if is_known else float(NO_ANGLE)
        steps[at], is_close[at] = np.int32(step), is_known & (abs(step - angle - 0.5) > 0.499)
    for at in range(len(cosines)):
        if is_close[at]:
            steps[at] = math.ceil(math.acos(min(max(cosines[at], -1.0), 1.0)) * STEPS)
    return steps


@kernel
def _add(grains: np.ndarray, steps: np.ndarray, totals: np.ndarray) -> None:
    for at in range(len(steps)):
        if steps[at] != NO_ANGLE:
            totals[grains[at], 0] += steps[at]
            totals[grains[at], 1] += 1


@kernel
def _exceptions(
    grains: np.ndarray, steps: np.ndarray, is_near: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """The pixels that are on the other side of the limit than their grain's mean."""
    places, values, count = np.empty(len(steps), np.int64), np.empty(len(steps), np.bool_), 0
    for at in range(len(steps)):
        places[count], values[count] = at, steps[at] <= most
        count += values[count] != is_near[grains[at]]
    return places[:count], values[:count].copy()
