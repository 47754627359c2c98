"""Previews of the file's values in sets of pixels, without reading a large image each time.

Only colours and plots come from here. They are measured as tables are, but on fewer pixels.
"""

import threading
from dataclasses import replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.measuring import Measures, measure
from sph_app.engine.progress import Progress
from sph_app.image import Image, by_squares, shape_of, whole, windows
from sph_app.model.explore.scene import Scene

_SMALL_SET = 500  # sampled pixels; a set with fewer is read itself, unless it is scattered
_FEW = 8  # sampled pixels are enough for a point's colour, and for a scattered set
_ROWS, _MOST_SQUARES = 512, 16


class Sampler:
    """Reads an even sample once, when it is first needed. For background threads."""

    def __init__(self, image: Image) -> None:
        self.image, self._lock = image, threading.Lock()  # its description may be revised
        self._grid = windows.sample_grid(image.pixels.shape)
        self._step = self._grid[0].step
        self._values: np.ndarray | None = None
        self._rows_read = 0
        self._own: WeakKeyDictionary[Scene, tuple[np.ndarray, np.ndarray]] = WeakKeyDictionary()

    @property
    def is_exact(self) -> bool:
        return self._step == 1

    def of_valid(self, size: int | None, progress: Progress) -> Measures:
        """Without the ``size`` of the image's valid part, that is estimated too."""
        present = self.image.present(self._grid)
        found = measure(self._sample(progress), present, 1, progress, first=1, deviations=True)
        return replace(found, sizes=np.array([size or found.sizes[0] * self._step**2]))

    def of_sets(self, numbers: PixelMap, count: int, progress: Progress) -> Measures:
        """``numbers`` counts the sets from 1. The sizes are exact."""
        sizes, labels = numbers.counts(count + 1)[1:], numbers[self._grid].astype(np.int32)
        hits, own = np.bincount(labels.ravel(), minlength=count + 1)[1:], {}
        is_small = (hits < np.minimum(sizes, _SMALL_SET)) & (sizes < 4 * _SMALL_SET * self._step**2)
        for index in np.flatnonzero(is_small).tolist():
            places = numbers.apply(partial(np.equal, index + 1)).nonzero()
            squares = by_squares(*np.divmod(places, numbers.shape[1]))
            if hits[index] < _FEW or len(squares) <= _MOST_SQUARES:
                own[index] = self._of_all(self._read(places, progress), progress)
        if len(own) < np.count_nonzero(sizes):
            sample = self._sample(progress)
        else:  # a few small sets need not wait for it
            labels = np.zeros((1, 1), int)
            sample = self._holding(np.zeros((1, 1, self.image.channel_count)))
        found = measure(sample, labels, count, progress, first=1, deviations=True)
        for index, each in own.items():
            found.means[index], found.deviations[index] = each.means[0], each.deviations[0]
        return replace(found, sizes=sizes)

    def of_point(self, scene: Scene, point: int, progress: Progress) -> np.ndarray:
        """A superpixel's mean spectrum."""
        if scene.is_scattered(point):
            own = scene.paint(np.arange(len(scene)) == point)
            return self.of_sets(
                own.apply(lambda is_own: is_own.astype(np.uint8)), 1, progress
            ).means[0]
        top, bottom, left, right = scene.boxes[point].tolist()
        step = self._step if scene.sizes[point] > _SMALL_SET * self._step**2 / 4 else 1
        top, left = top - top % step, left - left % step
        y, x = np.nonzero(scene.points[top:bottom:step, left:right:step] == point)
        if step > 1:
            stored = self._sample(progress).read(np.s_[top // step :, left // step :])[y, x]
        else:
            stored = self._read((y + top) * self.image.shape[1] + x + left, progress)
        return self._of_all(stored, progress).means[0]

    def of_points(self, scene: Scene, channels: list[int], progress: Progress) -> np.ndarray:
        """(points, channels): the means of some pixels of every point."""
        if scene.objects:  # cells have a table of their own
            return scene.objects.measures(progress).means[:, channels][scene.scope.ids]
        owners, count = scene.points[self._grid], len(scene)
        hits = np.bincount(owners.ravel() + 1, minlength=count + 1)[1:]
        lacking = (hits < scene.sizes) & (hits < _FEW)
        if scene.sizes[lacking].sum() > windows.SAMPLE_PIXELS:
            lacking = hits == 0
        means = np.empty((count, len(channels)))
        of_channels = partial(measure, count=count, progress=progress, channels=channels)
        if not lacking.all():
            means = of_channels(self._sample(progress), owners).means
        if lacking.any():
            if scene not in self._own:
                places = scene.paint(lacking).nonzero()
                self._own[scene] = scene.points.at(places), self._read(places, progress)
            owners, stored = (each[None] for each in self._own[scene])
            means[lacking] = of_channels(self._holding(stored), owners).means[lacking]
        return means

    def _holding(self, stored: np.ndarray) -> Image:
        return Image.of(stored, channels=self.image.channels)

    def _of_all(self, stored: np.ndarray, progress: Progress) -> Measures:
        labels = np.zeros((1, len(stored)), int)
        return measure(self._holding(stored[None]), labels, 1, progress, deviations=True)

    def _read(self, places: np.ndarray, progress: Progress) -> np.ndarray:
        stored = np.empty((len(places), self.image.channel_count), self.image.pixels.dtype)
        for own, window, inside in by_squares(*np.divmod(places, self.image.shape[1])):
            progress.check()
            stored[own] = self.image.read(window)[inside]
        return stored

    def _sample(self, progress: Progress) -> Image:
        """A cancelled reader leaves its rows to the next one."""
        image, step = self.image, self._step
        with self._lock:
            if self._values is None and self.is_exact and image.pixels.is_quick:
                self._values, self._rows_read = image.read(whole(image.shape)), image.shape[0]
            elif self._values is None:
                shape = (*shape_of(self._grid), image.channel_count)
                self._values = np.empty(shape, image.pixels.dtype)
            while self._rows_read < len(self._values):
                progress.check()
                top = self._rows_read * step
                band = image.read(np.s_[top : (top // _ROWS + 1) * _ROWS : step, ::step])
                self._values[self._rows_read : self._rows_read + len(band)] = band
                self._rows_read += len(band)
            return self._holding(self._values)
