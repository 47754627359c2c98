"""The file's values in sets of pixels, without reading a large image for each question."""

import threading
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.kernels.parallel import loop_chunks
from sph_app.engine.progress import Progress
from sph_app.image import Image
from sph_app.model.explore.grid import even_grid, grid_shape
from sph_app.model.explore.scene import Scene
from sph_app.model.measure.statistics import Spectra

_MOST_PIXELS, _MOST_VALUES = 2_500_000, 80_000_000  # of the sample; smaller images are taken whole
_SMALL_SET = 500  # sampled pixels; a set with fewer is read itself, unless it is scattered
_FEW = 8  # sampled pixels are enough for a point's colour, and for a scattered set
_CELL, _MOST_CELLS = 512, 16  # files are read in such squares, as most are tiled


def known_values(image: Image, stored: np.ndarray) -> np.ndarray:
    """As float64, with NaN for all that is missing."""
    values = stored.astype(np.float64)
    values[np.isinf(values)] = np.nan
    if image.nodata is not None:
        with np.errstate(over="ignore"):
            values[stored == image.nodata] = np.nan
    return values


def group_means(owners: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """Of the values that are not NaN; NaN for a group without any."""
    known = ~np.isnan(values)
    sums = np.bincount(owners[known], values[known], count)
    with np.errstate(invalid="ignore"):
        return sums / np.bincount(owners[known], minlength=count)


class Sampler:
    """Reads an even sample once, when it is first needed. For background threads."""

    def __init__(self, image: Image) -> None:
        self._image, self._lock = image, threading.Lock()
        self._grid = even_grid(image.shape, min(_MOST_PIXELS, _MOST_VALUES // image.channel_count))
        self._step = self._grid[0].step
        self._sample: np.ndarray | None = None
        self._rows_read = 0
        self._own: WeakKeyDictionary[Scene, tuple[np.ndarray, np.ndarray]] = WeakKeyDictionary()

    def of_valid(self, image: Image, progress: Progress) -> Spectra:
        sample, valid = self._read_sample(progress), image.valid
        found = self._measure(sample, valid[self._grid].astype(np.int32) - 1, 1, progress)
        # A lazy mask is not read just to be counted.
        is_at_hand = isinstance(valid, np.ndarray)
        size = np.count_nonzero(valid) if is_at_hand else found.sizes[0] * self._step**2
        return Spectra(np.array([size]), found.means, found.deviations)

    def of_sets(self, numbers: PixelMap, count: int, progress: Progress) -> Spectra:
        """``numbers`` counts the sets from 1. The sizes are exact."""
        sizes, labels = numbers.counts(count + 1)[1:], numbers[self._grid].astype(np.int32)
        hits = np.bincount(labels.ravel(), minlength=count + 1)[1:]
        small = np.flatnonzero((sizes > 0) & (hits < _SMALL_SET) & (sizes < self._small_size))
        own = {}
        for index in small.tolist() if self._step > 1 else ():
            places = numbers.apply(partial(np.equal, index + 1)).nonzero()
            if hits[index] < _FEW or len(np.unique(self._cells(places))) <= _MOST_CELLS:
                own[index] = self._of_places(places, progress)
        means, deviations = np.full((2, count, self._image.channel_count), np.nan)
        if len(own) < np.count_nonzero(sizes):
            found = self._measure(self._read_sample(progress), labels - 1, count, progress)
            means, deviations = found.means, found.deviations
        for index, each in own.items():
            means[index], deviations[index] = each.means[0], each.deviations[0]
        return Spectra(sizes, means, deviations)

    def of_point(self, scene: Scene, point: int, progress: Progress) -> np.ndarray:
        """A superpixel's mean spectrum."""
        top, bottom, left, right = scene.boxes[point].tolist()
        step = self._step if scene.sizes[point] > _SMALL_SET * self._step**2 / 4 else 1
        top, left = top - top % step, left - left % step
        inside = scene.points[top:bottom:step, left:right:step] == point
        rows, columns = np.nonzero(inside)
        if step > 1:
            stored = self._read_sample(progress)[rows + top // step, columns + left // step]
        else:
            stored = self._read((rows + top) * self._image.shape[1] + columns + left, progress)
        return self._measure(stored[:, None], np.zeros((len(rows), 1), int), 1, progress).means[0]

    def of_points(
        self, scene: Scene, channels: list[int], progress: Progress
    ) -> tuple[np.ndarray, np.ndarray]:
        """Some pixels of every point: the point of each, and its values (pixels, channels)."""
        owners = scene.points[self._grid]
        hits = np.bincount(owners.ravel() + 1, minlength=len(scene) + 1)[1:]
        lacking = (hits < scene.sizes) & (hits < _FEW)
        if scene.sizes[lacking].sum() > _MOST_PIXELS:
            lacking = hits == 0
        parts = []
        if (taken := np.append(~lacking, False)[owners]).any():
            parts.append((owners[taken], self._read_sample(progress)[:, :, channels][taken]))
        if lacking.any():
            if scene not in self._own:
                places = scene.paint(lacking).nonzero()
                self._own[scene] = scene.points.at(places), self._read(places, progress)
            parts.append((self._own[scene][0], self._own[scene][1][:, channels]))
        owners, stored = map(np.concatenate, zip(*parts, strict=True))
        return owners, known_values(self._image, stored)

    @property
    def _small_size(self) -> int:
        return 4 * _SMALL_SET * self._step**2  # a larger set that the grid misses is not listed

    def _of_places(self, places: np.ndarray, progress: Progress) -> Spectra:
        stored = self._read(places, progress)[:, None]
        return self._measure(stored, np.zeros((len(places), 1), int), 1, progress)

    def _cells(self, places: np.ndarray) -> np.ndarray:
        y, x = np.divmod(places, self._image.shape[1])
        return y // _CELL << 32 | x // _CELL

    def _read(self, places: np.ndarray, progress: Progress) -> np.ndarray:
        data, cells = self._image.data, self._cells(places)
        stored = np.empty((len(places), data.shape[2]), data.dtype)
        order = np.argsort(cells, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(cells[order])) + 1):
            progress.check()
            y, x = np.divmod(places[own], data.shape[1])
            top, left = int(y.min()), int(x.min())
            crop = data[top : int(y.max()) + 1, left : int(x.max()) + 1]
            stored[own] = crop[y - top, x - left]
        return stored

    def _read_sample(self, progress: Progress) -> np.ndarray:
        """A cancelled reader leaves its rows to the next one."""
        data, step = self._image.data, self._step
        if step == 1 and isinstance(data, np.ndarray):
            return data
        with self._lock:
            if self._sample is None:
                self._sample = np.empty((*grid_shape(self._grid), data.shape[2]), data.dtype)
            while self._rows_read < len(self._sample):
                progress.check()
                top = self._rows_read * step
                band = data[top : (top // _CELL + 1) * _CELL : step, ::step]
                self._sample[self._rows_read : self._rows_read + len(band)] = band
                self._rows_read += len(band)
            return self._sample

    def _measure(
        self, stored: np.ndarray, labels: np.ndarray, count: int, progress: Progress
    ) -> Spectra:
        """``labels`` has a set or -1 for each pixel. Each channel counts only its known values."""
        known, sums, squares = np.zeros((3, count, stored.shape[2]))
        shift = None  # summing offsets from a typical spectrum keeps the variance precise
        rows = 500_000 // (stored.shape[1] * stored.shape[2]) + 1
        with np.errstate(all="ignore"):  # bad bands may hold anything
            for top, bottom in loop_chunks(len(labels), rows, progress.silent()):
                if (inside := labels[top:bottom] >= 0).any():
                    own = labels[top:bottom][inside]
                    values = known_values(self._image, stored[top:bottom][inside])
                    shift = np.nan_to_num(values[0]) if shift is None else shift
                    ends = np.arange(len(own) + 1)
                    members = sparse.csc_array((np.ones(len(own)), own, ends), (count, len(own)))
                    values -= shift
                    values[missing := np.isnan(values)] = 0
                    known += members @ ~missing if missing.any() else members.sum(axis=1)[:, None]
                    sums += members @ values
                    squares += members @ np.square(values, out=values)
            means = sums / known
            deviations = np.sqrt(np.maximum(squares / known - means**2, 0))
        sizes = np.bincount(labels.ravel() + 1, minlength=count + 1)[1:]
        return Spectra(sizes, means + (0 if shift is None else shift), deviations)
