"""The drawn pixels as strokes, and the even sample of them that is learnt from."""

from dataclasses import dataclass

import numpy as np

from sph_app.deferred import csgraph, sparse
from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.pixel_map import PixelMap

MOST_CLASSES = 255
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True, eq=False)
class Examples:
    """Rows, each of which stands for some drawn pixels of one class and stroke."""

    numbers: np.ndarray  # (classes,) uint16, ascending: what the user calls them
    items: np.ndarray  # a grain or a place
    classes: np.ndarray  # indices into ``numbers``
    strokes: np.ndarray  # pixels of a class that touch are one stroke
    pixels: np.ndarray  # float64

    @classmethod
    def of_grains(cls, drawn: PixelMap, edges: np.ndarray) -> "Examples":
        """A row for each grain and class drawn in it. ``edges`` are the grains that touch."""
        count, entries = drawn.grains.count, drawn.entries
        grains = np.concatenate([np.arange(count), [-1], drawn.grains.grains_at(drawn.places)])
        kept = np.flatnonzero((entries > 0) & (drawn.weights > 0) & (grains >= 0))
        numbers, classes = np.unique(entries[kept], return_inverse=True)
        if len(numbers) < 2:
            raise AnalysisError("draw examples of at least two classes on the analysed pixels")
        if len(numbers) > MOST_CLASSES:
            raise AnalysisError(
                f"the examples have {len(numbers):,} classes, and the limit is {MOST_CLASSES}"
            )
        keys, rows = np.unique(grains[kept] * len(numbers) + classes, return_inverse=True)
        pixels = np.bincount(rows, drawn.weights[kept])
        strokes = _strokes(keys, len(numbers), edges, count)
        return cls(numbers.astype(np.uint16), *np.divmod(keys, len(numbers)), strokes, pixels)

    def sample(self, most: int) -> "Examples":
        """The classes take turns, so every beginning of the result is an even sample too.

        Within a class a stroke gets rows by the root of its size: a small correction must be
        heard beside a large area. Chance depends on the item alone, so that one more stroke
        changes little elsewhere.
        """
        chance = self.items.astype(np.uint64) * _GOLDEN
        chance = (chance ^ chance >> np.uint64(29)) * _GOLDEN
        sizes = np.bincount(self.strokes)[self.strokes]
        urgency = _ranks(self.strokes, chance) / np.sqrt(sizes)
        turns = _ranks(self.classes, chance, urgency)
        rows = np.lexsort((self.classes, turns))[:most]
        strokes = self.strokes[rows]
        pixels = np.bincount(self.strokes, self.pixels)[strokes] / np.bincount(strokes)[strokes]
        return Examples(self.numbers, self.items[rows], self.classes[rows], strokes, pixels)

    @property
    def stroke_counts(self) -> np.ndarray:
        """Of each class."""
        firsts = np.unique(self.strokes, return_index=True)[1]
        return np.bincount(self.classes[firsts], minlength=len(self.numbers))

    def folds(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """What is held out together, given each row's position: a stroke, or half of one.

        Without its only stroke a class could not be found at any scale, so that is cut across.
        """
        is_alone = (self.stroke_counts == 1)[self.classes]
        folds = 2 * self.strokes + is_alone * (self._halves(rows, columns) % 2)
        return np.unique(folds, return_inverse=True)[1]

    def _halves(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Folds that lie far apart: each class cut in two, across its longer extent."""
        folds = 2 * self.classes
        for each in range(len(self.numbers)):
            own = self.classes == each
            along = max(rows[own], columns[own], key=np.ptp)
            folds[own] += along > np.median(along)
        return folds


def _strokes(keys: np.ndarray, classes: int, edges: np.ndarray, grain_count: int) -> np.ndarray:
    """``keys`` ascend, and are grain · classes + class."""
    marked, present = np.zeros(grain_count, bool), np.unique(keys % classes)
    marked[keys // classes] = True
    edges = edges[marked[edges[:, 0]]]
    edges, links = edges[marked[edges[:, 1]]].astype(np.int64), []
    row_of = np.empty(grain_count, np.int64)
    for each in present:
        own = np.flatnonzero(keys % classes == each)
        row_of[:] = -1
        row_of[keys[own] // classes] = own
        ends = row_of[edges]
        links.append(ends[(ends[:, 0] >= 0) & (ends[:, 1] >= 0)])
    first, second = np.concatenate(links).T
    graph = sparse.coo_array((np.ones(len(first), bool), (first, second)), (len(keys),) * 2)
    return csgraph.connected_components(graph, directed=False)[1].astype(np.int64)


def _ranks(groups: np.ndarray, *keys: np.ndarray) -> np.ndarray:
    """Of each row within its group, from 0. The last key counts most."""
    order = np.lexsort((*keys, groups))
    ranks = np.empty(len(order), np.int64)
    ranks[order] = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return ranks
