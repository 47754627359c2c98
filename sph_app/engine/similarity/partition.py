"""A partition of the grains, as the similarities see it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sph_app.engine.kernels.rows import group_sums
from sph_app.engine.manifold.manifold import Manifold, build_manifold, find_nodes
from sph_app.engine.manifold.walks import Groups, Walker
from sph_app.engine.progress import Progress
from sph_app.engine.settings import Settings
from sph_app.engine.similarity.geodesic import Geodesics


@dataclass(frozen=True, eq=False)
class Partition:
    """A level of the hierarchy, or a mix of levels."""

    manifold: Manifold
    settings: Settings
    labels: np.ndarray  # (grains,) 0..count-1
    count: int
    geodesics: Geodesics  # shared by all partitions of an image, and computed on first use
    grain_sizes: np.ndarray | None = None  # in pixels, if a grain may have several

    @cached_property
    def groups(self) -> Groups:
        return Groups.of(self.labels, self.count, self.manifold.nodes.of_grain)

    @cached_property
    def first_grains(self) -> np.ndarray:
        first = np.empty(self.count, np.int64)
        first[self.labels[::-1]] = np.arange(len(self.labels))[::-1]
        return first

    @cached_property
    def _column_of_node(self) -> np.ndarray:
        """A visit to a node counts for the superpixel of one of its grains."""
        columns = np.empty(len(self.manifold.nodes), np.uint32)
        columns[self.manifold.nodes.of_grain] = self.labels
        return columns

    def walker(self, most_walks: int) -> Walker:
        most_walks = max(most_walks, self.settings.walks)
        table, is_shared = self.manifold.table, self.manifold.nodes.is_shared
        return Walker(table, is_shared, self._column_of_node, self.count, self.settings, most_walks)

    @cached_property
    def sizes(self) -> np.ndarray:
        """In pixels."""
        if self.grain_sizes is None:
            return self.groups.sizes
        return np.bincount(self.labels, self.grain_sizes, self.count)

    def mean_spectra(self, progress: Progress, ids: np.ndarray | None = None) -> np.ndarray:
        """Mean preprocessed spectra, of all superpixels or of some."""
        nodes, labels, sizes = self.manifold.nodes, self.labels, self.sizes
        if self.count == len(labels):  # single grains: spare the float64 copy
            return nodes.spectra[self.groups.nodes if ids is None else self.groups.nodes[ids]]
        if ids is not None:
            place = np.full(self.count, -1)
            place[ids] = np.arange(len(ids))
            labels, sizes = place[labels], sizes[ids]
        sums = group_sums(
            nodes.spectra, nodes.of_grain, labels, len(sizes), progress, self.grain_sizes
        )
        sums /= sizes[:, None]
        return sums.astype(np.float32)


def loose(spectra: np.ndarray, settings: Settings, progress: Progress) -> Partition:
    """Some spectra, to be compared among themselves as the pixels of level 0 are."""
    manifold = Manifold(find_nodes(spectra, progress.silent()), np.empty((0, 0), np.uint32))
    labels = np.arange(len(spectra), dtype=np.int32)
    return Partition(manifold, settings, labels, len(labels), Geodesics(manifold, settings))


def walked(
    spectra: np.ndarray, labels: np.ndarray, settings: Settings, progress: Progress
) -> Partition:
    """Some spectra, in parts that are compared by walks among these alone."""
    nodes = find_nodes(spectra, progress.silent())
    manifold = build_manifold(nodes, settings, progress.silent(), quick=True)
    count = int(labels.max()) + 1
    return Partition(manifold, settings, labels, count, Geodesics(manifold, settings))
