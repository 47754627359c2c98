"""Grains, and a list of parent arrays above them."""

import zlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral
from typing import Any, Self

import numpy as np

from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.grains import Grains
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.grains.pixel_spectra import SourceSpectra, StoredSpectra
from sph_app.engine.kernels.rows import group, group_sums
from sph_app.engine.manifold.manifold import Manifold
from sph_app.engine.memory import require_free
from sph_app.engine.preprocessing.notes import count_treatments
from sph_app.engine.preprocessing.preprocessing import Gains, Preprocessing
from sph_app.engine.progress import Progress
from sph_app.engine.settings import Settings
from sph_app.engine.similarity.affinities import Affinities, LandmarkAffinities, layout_bytes
from sph_app.engine.similarity.geodesic import Geodesics
from sph_app.engine.similarity.landmarks import MOST_POINTS, Pieces, spread_over
from sph_app.engine.similarity.partition import Partition, loose
from sph_app.image import Window, whole

_OPENING_COUNT = 6500
BATCH_PIXELS = 2_000_000
_VAST_PIXELS = 2_400_000  # from here on, a grain has 30 pixels or more


@dataclass(frozen=True, eq=False, repr=False)
class Tree:
    """What a ``Hierarchy`` holds, and what follows from that for each level."""

    grains: Grains
    parents: list[np.ndarray]  # [n][i] holds superpixel i of the n-th level from the grains' up
    settings: Settings
    manifold: Manifold  # of the grains' mean spectra
    geodesics: Geodesics
    frames: tuple[Window, ...]  # of the image's members
    notes: tuple[str, ...] = ()
    preprocessing: Preprocessing | None = None  # None in a project of format 1
    gains: Gains = ()
    treatments: np.ndarray | None = None  # (height, width) uint8: what the preprocessing did
    pixel_spectra: StoredSpectra | SourceSpectra | None = None  # None if the grains are pixels
    domain: int | None = None  # a checksum of the pixels that were offered to the build
    is_grouped: bool = False  # ``parents`` join by spectrum, and a group's parts need not touch
    # The groups' parents once they are made, or the superpixels'. Copies share the list.
    sibling: list[list[np.ndarray]] = field(default_factory=list)
    _levels: dict[int, Affinities] = field(default_factory=dict)
    _partitions: dict[int, Partition] = field(default_factory=dict)

    @cached_property
    def counts(self) -> list[int]:
        return [*self.grains.counts, *(int(parent.max()) + 1 for parent in self.parents)]

    @cached_property
    def valid(self) -> np.ndarray:
        """(height, width) bool: the analysed pixels."""
        return self.grains.map >= 0

    @cached_property
    def fingerprint(self) -> int:
        """A checksum of the merges."""
        checksum = 0
        for array in (*self.grains.families, *self.parents):
            checksum = zlib.crc32(array.data, checksum)
        return checksum

    @cached_property
    def treated(self) -> dict[int, int]:
        """How many pixels got each treatment that any did."""
        return {} if self.treatments is None else count_treatments(self.treatments)

    def require_level(self, level: int) -> None:
        if not isinstance(level, Integral) or not 0 <= level < len(self.counts):
            raise AnalysisError(
                f"there is no level {level}; the levels are 0 to {len(self.counts) - 1}"
            )

    def label_map(self, level: int) -> "PixelMap | FineLabels":
        """A level's labels over the whole image or study, made window by window."""
        self.require_level(level)
        if level < self.grains.level:
            return FineLabels(self.grains, level)
        return PixelMap.of_grains(self.grains, self.partition(level).labels, -1)

    @property
    def is_vast(self) -> bool:
        """Whether walks among the grains reach too little to compare superpixels for a layout."""
        is_walked = (self.settings.similarity, self.settings.merging) == ("walks", "balanced")
        return is_walked and self.grains.level > 0 and self.counts[0] > _VAST_PIXELS

    def level(self, level: int, progress: Progress | None = None) -> Affinities:
        self.require_level(level)
        progress = progress or Progress()
        if level not in self._levels:
            self._levels.setdefault(level, self._compared(level, progress))
        return self._levels[level]

    def _compared(self, level: int, progress: Progress) -> Affinities:
        count = self.counts[level]
        if level < self.grains.level:
            require_free(
                count * (16 * self.manifold.nodes.spectra.shape[1] + 150),
                f"comparing all {count:,} superpixels of level {level}",
                "start from a coarser level and refine a part of it",
            )
            means = self.fine_means(level, np.arange(count), progress)
            return Affinities(loose(means, self.settings, progress))
        partition = self.partition(level)
        if not self.is_vast or level == self.grains.level:
            return Affinities(partition)
        if count <= MOST_POINTS:
            return LandmarkAffinities(self.pieces(partition.labels, count), progress)
        return Affinities(loose(partition.mean_spectra(progress), self.settings, progress))

    def partition(self, level: int) -> Partition:
        """Of a level from the grains' up."""
        if level not in self._partitions:
            self.require_level(level)
            labels = np.arange(self.grains.count, dtype=np.int32)
            if level > self.grains.level:
                below = self.partition(level - 1).labels
                labels = self.parents[level - 1 - self.grains.level][below]
            self._partitions.setdefault(level, self.partition_of(labels))
        return self._partitions[level]

    def pieces(self, labels: np.ndarray, count: int, *most: int) -> Pieces:
        """An even sample of each label's grains. ``labels`` is -1 for the other grains."""
        nodes = self.manifold.nodes
        starts, members = group(labels[nodes.grain_order] + 1, count + 1)
        entries, starts = spread_over(starts[1:], *most)
        grains = nodes.grain_order[members[entries]]
        weights = self.grains.sizes[grains].astype(np.float32)
        return Pieces(nodes.spectra[nodes.of_grain[grains]], weights, starts)

    def with_parents(self, parents: list[np.ndarray], **changes: Any) -> Self:
        """Other levels over the same grains."""
        fresh: dict[str, Any] = {
            "is_grouped": False,
            "sibling": [],
            "_levels": {},
            "_partitions": {},
        }
        return replace(self, parents=parents, **fresh | changes)

    def partition_of(self, labels: np.ndarray) -> Partition:
        """``labels`` has an entry for each grain."""
        sizes = self.grains.sizes if self.grains.level else None
        settings, count = self.settings.for_grains(), int(labels.max()) + 1
        return Partition(self.manifold, settings, labels, count, self.geodesics, sizes)

    def fine_means(self, level: int, ids: np.ndarray, progress: Progress) -> np.ndarray:
        """The mean spectra of some ascending ids of a level below the grains."""
        assert self.pixel_spectra is not None
        grains = np.unique(self.grains.ancestors(level, ids, self.grains.level))
        means = np.empty((len(ids), self.manifold.nodes.spectra.shape[1]), np.float32)
        step = max(BATCH_PIXELS * 16 // means.shape[1] * self.grains.count // self.counts[0], 1)
        for start in range(0, len(grains), step):
            places = self.grains.places_in(grains[start : start + step])
            labels = self.grains.labels_at(level, places)
            found = np.searchsorted(ids, labels).clip(max=len(ids) - 1)
            places, found = places[ids[found] == labels], found[ids[found] == labels]
            part = progress.part(start / len(grains), min((start + step) / len(grains), 1))
            spectra = self.pixel_spectra.at(places, part)
            if not level:
                means[found] = spectra
                continue
            first, sizes = found.min(), np.bincount(found - found.min())
            sums = group_sums(
                spectra, np.arange(len(found)), found - first, len(sizes), part.silent()
            )
            means[first : first + len(sizes)] = sums / sizes[:, None]
        return means

    def parents_of(self, level: int, ids: np.ndarray) -> np.ndarray:
        """Of ascending ids; -1 on the top level."""
        if level < self.grains.level:
            return self.grains.ancestors(level, ids, level + 1)
        if level >= len(self.counts) - 1:
            return np.full(len(ids), -1)
        return self.parents[level - self.grains.level][ids]

    def descendants(self, level: int, ids: np.ndarray, below: int) -> np.ndarray:
        """The ascending ids on a lower level."""
        while level > max(below, self.grains.level):
            chosen = np.zeros(self.counts[level], bool)
            chosen[ids] = True
            level -= 1
            ids = np.flatnonzero(chosen[self.parents[level - self.grains.level]])
        return self.grains.descendants(level, ids, below) if level > below else ids

    def layout_bytes(self, level: int) -> int:
        """The peak memory of embedding a whole level."""
        k = self.settings.k if level <= self.grains.level else None
        return layout_bytes(self.counts[level], k, self.counts[level])

    @property
    def opening_level(self) -> int:
        """The first on show."""
        return self.finest_level(_OPENING_COUNT)

    def finest_level(self, most: int) -> int:
        """The finest level with at most so many superpixels, or else the top one."""
        fitting = [level for level, count in enumerate(self.counts) if count <= most]
        return fitting[0] if fitting else len(self.counts) - 1


@dataclass(frozen=True)
class FineLabels:
    """The labels of a level below the grains, as a raster."""

    grains: Grains
    level: int
    dtype: np.dtype = field(default=np.dtype(np.int32))

    @property
    def shape(self) -> tuple[int, int]:
        return self.grains.shape

    def __getitem__(self, window: Window) -> np.ndarray:
        return self.grains.labels_in(self.level, window)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[whole(self.shape)], dtype)
