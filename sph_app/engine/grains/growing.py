"""From an image to its grains and their mean spectra, tile by tile.

A tile is merged together with a margin, and keeps every grain that touches it, also where that
reaches into the margin. Later tiles take the pixels that are left. So tiles meet along the borders
of grains that were found with both sides in sight, and leave no seams.
"""

import threading
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from sph_app.engine.grains.grains import Grains
from sph_app.engine.grains.pixel_spectra import StoredSpectra
from sph_app.engine.grains.ward import Regions, fit_thresholds
from sph_app.engine.kernels.parallel import map_chunks
from sph_app.engine.kernels.rows import starts_of
from sph_app.engine.preprocessing.fitting import Fitted
from sph_app.engine.preprocessing.preprocessing import Gains, Prepared, Preprocessing
from sph_app.engine.preprocessing.sample import spread_windows, stack_patches
from sph_app.engine.progress import Progress
from sph_app.engine.settings import SHRINK
from sph_app.image import Image, Window, overlap, tiles_of, whole, widened, within

_TILE_VALUES = 16_000_000  # of the file's, read at once
_MARGIN = 7.5  # times the side of a mean grain; the large grains of calm areas reach that far
_SAMPLE_GRAINS, _LEAST_SAMPLE = 2500, 40_000  # for the thresholds; the second in pixels


@dataclass(frozen=True)
class Grown:
    grains: Grains
    means: np.ndarray  # (grains, dimensions)
    treatments: np.ndarray  # (height, width) uint8
    stored: StoredSpectra | None = None


def single_pixels(image: Image, mask: np.ndarray, fitted: Fitted, progress: Progress) -> Grown:
    """Every pixel is a grain."""
    side = _tile_side(image, 256)
    tiles, depth = tiles_of(whole(mask.shape), side), fitted.preprocessing.dimensions
    slots, analysed = Grains.of_pixels(mask), np.zeros(mask.shape, bool)
    spectra, treatments = np.empty((slots.count, depth), np.float32), np.zeros(mask.shape, np.uint8)

    def prepare(index: int, _: int) -> None:
        tile = tiles[index]
        part = fitted.preprocessing.apply(image, tile, mask, fitted.gains, progress)
        spectra[slots.map[tile][part.analysed]] = part.spectra[part.analysed]
        analysed[tile], treatments[tile] = part.analysed, part.treatments

    map_chunks(prepare, len(tiles), 1, progress)
    if analysed.sum() < slots.count:
        slots, spectra = Grains.of_pixels(analysed), spectra[analysed[mask]]
    return Grown(slots, spectra, treatments)


def grow_grains(
    image: Image, mask: np.ndarray, fitted: Fitted, level: int, store: bool, progress: Progress
) -> Grown:
    """The grains are ``level``. With ``store``, each pixel's spectrum is kept too."""
    preprocessing, grain_side = fitted.preprocessing, SHRINK ** (level / 2)
    connectivity = preprocessing.settings.connectivity

    def prepare(window: Window) -> Prepared:
        return preprocessing.apply(image, window, mask, fitted.gains, progress)

    thresholds, sample = grain_thresholds(
        image, mask, preprocessing, fitted.gains, level, progress.part(0, 0.05)
    )
    depth = preprocessing.dimensions
    margin = int(_MARGIN * grain_side) + 1
    side = max(_tile_side(image, 192 if level < 3 else 384), 3 * margin)
    tiles = [tile for frame in image.frames for tile in _in_turn(frame, side, margin)]
    tiles = [tile for tile in tiles if mask[tile[0]].any()]
    stored = StoredSpectra.empty(mask.shape, sample) if store else None
    harvest = _Harvest(mask.shape, level, depth)
    finished = [threading.Event() for _ in tiles]

    def grow(index: int, _: int) -> None:
        core, window = tiles[index]
        try:
            part = prepare(window)
            if stored:
                stored.write(core, part.spectra[within(core, window)])
            if (treatments := part.treatments[within(core, window)]).any():
                harvest.treatments[core] = treatments
            # Tiles are begun in order, so those that are waited for are under way.
            for earlier in range(max(index - 64, 0), index):
                if overlap(window, tiles[earlier][1]):
                    finished[earlier].wait()
            free = part.analysed & (harvest.map[window] < 0)
            regions, parents = Regions.of_pixels(part.spectra, free, connectivity), []
            for above, threshold in enumerate(thresholds, 1):
                regions, parent = regions.merged(above, threshold)
                parents.append(parent)
            kept = _Kept.of(regions, parents, free, within(core, window))
            if index:
                finished[index - 1].wait()  # ids go by tile, whichever thread is quicker
            harvest.add(window, kept)
        finally:
            finished[index].set()

    map_chunks(grow, len(tiles), 1, progress.part(0.05, 1))
    return harvest.result(stored, thresholds)


def grain_thresholds(
    image: Image,
    mask: np.ndarray,
    preprocessing: Preprocessing,
    gains: Gains,
    level: int,
    progress: Progress,
) -> tuple[tuple[float, ...], np.ndarray]:
    """For each level from 1, and the spectra that they were fitted to."""
    grain_side = SHRINK ** (level / 2)
    pixels = int(max(_SAMPLE_GRAINS * grain_side**2, _LEAST_SAMPLE))
    sample = stack_patches(
        spread_windows(mask, pixels, int(max(7 * grain_side, 32))),
        preprocessing.dimensions,
        lambda window: preprocessing.apply(image, window, mask, gains, progress.silent())[:2],
        progress.part(0, 0.6),
    )
    regions = Regions.of_pixels(sample.values, sample.mask, preprocessing.settings.connectivity)
    return tuple(fit_thresholds(regions, level, progress)), sample.values


def _tile_side(image: Image, most: int) -> int:
    return int(np.clip(np.sqrt(_TILE_VALUES / image.channel_count), 32, most))


def _in_turn(frame: Window, side: int, margin: int) -> list[tuple[Window, Window]]:
    """Each tile, and the same with its margin where pixels may still be free.

    Of a row, every other tile comes first: those cannot meet, and so are merged at the same time.
    """
    result = []
    for _, group in groupby(tiles_of(frame, side), lambda tile: tile[0]):
        row = list(group)
        for number in (*range(0, len(row), 2), *range(1, len(row), 2)):
            core = row[number]
            around = overlap(widened(core, margin, (2**31, 2**31))[0], frame) or core
            columns = core[1] if number % 2 else around[1]
            result.append((core, (slice(core[0].start, around[0].stop), columns)))
    return result


@dataclass(frozen=True)
class _Kept:
    """A tile's grains, numbered from 0, with their descendants in order."""

    pixels: np.ndarray  # a mask of the window
    grains: np.ndarray  # of each of those pixels
    parts: np.ndarray
    families: list[np.ndarray]
    means: np.ndarray

    @classmethod
    def of(cls, top: Regions, parents: list[np.ndarray], free: np.ndarray, core: Window) -> "_Kept":
        owner = np.arange(len(top.sizes), dtype=np.int32)  # the grain of each on level 1
        for parent in parents[:0:-1]:
            owner = owner[parent]
        in_core, touches = np.zeros_like(free), np.zeros(len(top.sizes), bool)
        in_core[core] = True
        touches[owner[parents[0][in_core[free]]]] = True
        numbers = grain_numbers = np.where(touches, np.cumsum(touches) - 1, -1)
        families: list[np.ndarray] = []
        count, firsts = int(touches.sum()), np.arange(touches.sum())
        for parent in parents[:0:-1]:
            above = numbers[parent]
            order = np.argsort(above, kind="stable")[np.count_nonzero(above < 0) :]
            families.insert(0, np.bincount(above[order], minlength=count).astype(np.uint16))
            numbers, count, firsts = (
                np.full(len(parent), -1),
                len(order),
                starts_of(families[0])[firsts],
            )
            numbers[order] = np.arange(count)
        grains = grain_numbers[owner].astype(np.int32)
        parts = (numbers - np.append(firsts, 0)[grains]).astype(np.uint16)
        pixels, taken = free.copy(), grains[parents[0]] >= 0
        pixels[free] = taken
        own = parents[0][taken]
        return cls(pixels, grains[own], parts[own], families, top.means[touches])


class _Harvest:
    def __init__(self, shape: tuple[int, ...], level: int, depth: int) -> None:
        self.map, self.treatments = np.full(shape, -1, np.int32), np.zeros(shape, np.uint8)
        self._parts = np.zeros(shape, np.uint16) if level > 1 else None
        self._level, self._depth, self._count = level, depth, 0
        self._means: list[np.ndarray] = [np.empty((0, depth), np.float32)]
        self._families: list[list[np.ndarray]] = []

    def add(self, window: Window, kept: _Kept) -> None:
        self.map[window][kept.pixels] = kept.grains + np.int32(self._count)
        if self._parts is not None:
            self._parts[window][kept.pixels] = kept.parts
        self._count += len(kept.means)
        self._means.append(kept.means[:, : self._depth])
        self._families.append(kept.families)

    def result(self, stored: StoredSpectra | None, thresholds: tuple[float, ...]) -> Grown:
        families = tuple(map(np.concatenate, zip(*self._families, strict=True)))
        grains = Grains(self.map, self._count, self._level, self._parts, families, thresholds)
        return Grown(grains, np.concatenate(self._means), self.treatments, stored)
