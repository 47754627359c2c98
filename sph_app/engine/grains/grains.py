"""Which grain each pixel is in, and the levels below the grains.

Grains are the superpixels that the graph and the walks start from: single pixels on a small image,
and a low level on a large one. A *place* is a pixel's flat index in the image.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sph_app.engine.kernels.compiled import kernel
from sph_app.engine.kernels.parallel import map_chunks
from sph_app.engine.kernels.rows import starts_of
from sph_app.engine.progress import Progress
from sph_app.image import Window


@dataclass(frozen=True, eq=False, repr=False)
class Grains:
    """Between level 0 and the grains, the children of a superpixel have consecutive ids."""

    map: np.ndarray  # (height, width) int32: the grain, or -1
    count: int
    level: int = 0
    parts: np.ndarray | None = None  # (height, width) uint16: the id on level 1, within the grain
    families: tuple[np.ndarray, ...] = ()  # [l - 1]: for each of level l + 1, its children's count
    thresholds: tuple[float, ...] = ()  # [l - 1]: the cost up to which level l was merged, if known

    @classmethod
    def of_pixels(cls, valid: np.ndarray) -> "Grains":
        ids = np.cumsum(valid, dtype=np.int32).reshape(valid.shape) - np.int32(1)
        return cls(np.where(valid, ids, np.int32(-1)), int(ids[-1, -1]) + 1)

    @classmethod
    def none(cls, shape: tuple[int, int]) -> "Grains":
        """For an image that has no hierarchy yet."""
        return cls(np.broadcast_to(np.int32(-1), shape), 0)

    @property
    def shape(self) -> tuple[int, int]:
        return self.map.shape[0], self.map.shape[1]

    @cached_property
    def counts(self) -> list[int]:
        """Of the levels from 0 to that of the grains."""
        fine = [int(self.sizes.sum()), *(int(each.sum(dtype=np.int64)) for each in self.families)]
        return [*fine[: self.level], self.count]

    @cached_property
    def _survey(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        boxes = np.zeros((self.count, 4), np.int32)
        sizes, rows = np.zeros(self.count, np.int64), np.zeros(self.shape[0], np.int64)
        if self.count:
            _survey(self.map, boxes, sizes, rows)
        return boxes, sizes, starts_of(rows)

    @property
    def boxes(self) -> np.ndarray:
        """(count, 4): top, bottom, left and right, as the ends of slices."""
        return self._survey[0]

    @property
    def sizes(self) -> np.ndarray:
        return self._survey[1] if self.level else np.broadcast_to(np.int64(1), self.count)

    @cached_property
    def anchors(self) -> np.ndarray:
        """A place in or near each grain."""
        if not self.level:
            return np.flatnonzero(self.map >= 0)
        return self.boxes[:, 0].astype(np.int64) * self.shape[1] + self.boxes[:, 2]

    def places_in(self, grains: np.ndarray) -> np.ndarray:
        """Of all pixels of some grains, ascending."""
        if not self.level:
            return np.sort(self.anchors[grains])
        places = np.empty(self.sizes[grains].sum(), np.int64)
        _list_places(self.map, self.boxes, grains.astype(np.int64), places)
        places.sort()
        return places

    def grains_at(self, places: np.ndarray) -> np.ndarray:
        if self.map.flags.c_contiguous:
            return self.map.reshape(-1).take(places)
        return self.map[np.divmod(places, self.shape[1])]

    def labels_at(self, level: int, places: np.ndarray) -> np.ndarray:
        """The ids on a level up to the grains', of ascending places that are in grains."""
        if level == self.level:
            return self.grains_at(places)
        if level:
            return self._fine_labels(level, np.divmod(places, self.shape[1]))
        return _along_rows(self.map, self._survey[2], places, False)

    def labels_in(self, level: int, window: Window) -> np.ndarray:
        """The same for a window, whose slices may have steps; -1 outside the grains."""
        if level == self.level:
            return self.map[window]
        if level:
            return self._fine_labels(level, window)
        inside = self.map[window[0]] >= 0
        ids = np.cumsum(inside, axis=1, dtype=np.int32)
        ids += (self._survey[2][:-1][window[0], None] - 1).astype(np.int32)
        return np.where(inside[:, window[1]], ids[:, window[1]], np.int32(-1))

    def ancestors(self, level: int, ids: np.ndarray, above: int) -> np.ndarray:
        """On a higher level, up to the grains'. The ids must ascend."""
        if level == above:
            return ids
        if not level:
            places = _along_rows(self.map, self._survey[2], ids.astype(np.int64), True)
            return self.labels_at(above, places)
        return np.searchsorted(self._firsts(above, level), ids, side="right") - 1

    def descendants(self, level: int, ids: np.ndarray, below: int) -> np.ndarray:
        """On a lower level, ascending, as the ids must be."""
        if level == below:
            return ids
        if not below:
            places = self.places_in(np.unique(self.ancestors(level, ids, self.level)))
            return self.labels_at(0, places[np.isin(self.labels_at(level, places), ids)])
        firsts = self._firsts(level, below)
        lengths = firsts[ids + 1] - firsts[ids]
        return np.repeat(firsts[ids] - starts_of(lengths)[:-1], lengths) + np.arange(lengths.sum())

    @cached_property
    def _known_firsts(self) -> dict[tuple[int, int], np.ndarray]:
        return {}

    def _firsts(self, level: int, below: int) -> np.ndarray:
        """For each superpixel of a level and one more, its first descendant on a lower one."""
        if (level, below) not in self._known_firsts:
            if level == below + 1:
                firsts = starts_of(self.families[below - 1], np.int32)
            else:
                firsts = self._firsts(level - 1, below)[self._firsts(level, level - 1)]
            self._known_firsts[level, below] = firsts
        return self._known_firsts[level, below]

    def _fine_labels(self, level: int, index: tuple) -> np.ndarray:
        assert self.parts is not None
        grains = np.ascontiguousarray(self.map[index])
        firsts = self._firsts(self.level, 1)
        labels = np.minimum(firsts[grains] + self.parts[index], firsts[-1] - 1)  # even if damaged
        if level > 1:
            starts = self._firsts(self.level, level), self._firsts(level, 1)
            _climb(grains.reshape(-1), labels.reshape(-1), *starts)
        labels[grains < 0] = -1
        return labels

    def edges(self, connectivity: int) -> np.ndarray:
        """(count, 2) int32: the grains that touch, each pair once, the smaller first."""
        step = 1_000_000 // self.shape[1] + 1

        def touching(top: int, _: int) -> np.ndarray:
            pairs = _touching(self.map[top : top + step + 1], step, connectivity == 8)
            return _distinct(pairs) if self.level else pairs

        pairs = np.concatenate(map_chunks(touching, self.shape[0], step, Progress()))
        pairs = _distinct(pairs) if self.level else pairs
        return np.column_stack([pairs >> 32, pairs & 0xFFFFFFFF]).astype(np.int32)


def _distinct(numbers: np.ndarray) -> np.ndarray:
    numbers = np.sort(numbers)
    return numbers[np.diff(numbers, prepend=-1) > 0]


@kernel
def _touching(grains: np.ndarray, rows: int, diagonal: bool) -> np.ndarray:
    height, width = grains.shape
    pairs, count = np.empty(min(rows, height) * width * (4 if diagonal else 2), np.int64), 0
    for y in range(min(rows, height)):
        for x in range(width):
            own = np.int64(grains[y, x])
            for down, across in ((0, 1), (1, 0), (1, -1), (1, 1)):
                is_inside = y + down < height and 0 <= x + across < width
                if own >= 0 and is_inside and (diagonal or not down * across):
                    other = np.int64(grains[y + down, x + across])
                    pairs[count] = min(own, other) << 32 | max(own, other)
                    count += (other >= 0) & (other != own)
    return pairs[:count]


@kernel
def _survey(grains: np.ndarray, boxes: np.ndarray, sizes: np.ndarray, rows: np.ndarray) -> None:
    for y in range(grains.shape[0]):
        row, start = grains[y], 0
        for x in range(1, len(row) + 1):
            if x == len(row) or row[x] != row[start]:
                grain = row[start]
                if grain >= 0:
                    if not sizes[grain]:
                        boxes[grain, 0], boxes[grain, 2] = y, start
                    boxes[grain, 1], boxes[grain, 2] = y + 1, min(boxes[grain, 2], start)
                    boxes[grain, 3] = max(boxes[grain, 3], x)
                    sizes[grain] += x - start
                    rows[y] += x - start
                start = x


@kernel
def _list_places(
    grains: np.ndarray, boxes: np.ndarray, chosen: np.ndarray, places: np.ndarray
) -> None:
    count = 0
    for grain in chosen:
        for y in range(boxes[grain, 0], boxes[grain, 1]):
            for x in range(boxes[grain, 2], boxes[grain, 3]):
                if grains[y, x] == grain:
                    places[count] = y * grains.shape[1] + x
                    count += 1


@kernel
def _along_rows(
    grains: np.ndarray, row_starts: np.ndarray, given: np.ndarray, are_ids: bool
) -> np.ndarray:
    """From ascending ids of level 0 to their places, or the other way."""
    width, found = grains.shape[1], np.empty(len(given), np.int64)
    y, x, pixel = 0, 0, 0  # ``pixel`` counts those in grains before (y, x)
    for at in range(len(given)):
        while given[at] >= (row_starts[y + 1] if are_ids else (y + 1) * width):
            y, x, pixel = y + 1, 0, row_starts[y + 1]
        if row_starts[y + 1] - row_starts[y] == width:
            x = given[at] - (row_starts[y] if are_ids else y * width)
            pixel = row_starts[y] + x
        while grains[y, x] < 0 or (pixel if are_ids else y * width + x) < given[at]:
            pixel, x = pixel + (grains[y, x] >= 0), x + 1
        found[at] = y * width + x if are_ids else pixel
    return found


@kernel
def _climb(
    grains: np.ndarray, labels: np.ndarray, first_in_grain: np.ndarray, first_part: np.ndarray
) -> None:
    """From ids of level 1 to those of a level between it and the grains, in place."""
    for at in range(len(grains)):
        if grains[at] >= 0:
            found = first_in_grain[grains[at]]
            while first_part[found + 1] <= labels[at]:
                found += 1
            labels[at] = found
