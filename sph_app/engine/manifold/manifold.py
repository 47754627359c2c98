"""The distinct spectra of an image ("nodes"), and the table that walks among them follow.

Identical grains share a node. That keeps duplicates from filling each other's neighbour lists and
gives them the same walks, hence a similarity of 1. Nodes are numbered bucket by bucket, so a walk
stays in a small part of memory.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sph_app.engine.kernels.compiled import kernel, scramble
from sph_app.engine.kernels.parallel import map_chunks
from sph_app.engine.kernels.probabilities import conditional
from sph_app.engine.kernels.rows import Rows, group
from sph_app.engine.manifold.bucket_search import BucketSearch
from sph_app.engine.manifold.buckets import sort_into_buckets
from sph_app.engine.manifold.graph import Graph, measure, neighbor_rows
from sph_app.engine.manifold.pynndescent_search import descent_neighbors
from sph_app.engine.manifold.walks import TABLE_WIDTH, fill_table
from sph_app.engine.progress import Progress
from sph_app.engine.settings import Settings


@dataclass(frozen=True, eq=False)
class Nodes:
    spectra: np.ndarray  # (nodes, dimensions) float32
    bucket_starts: np.ndarray
    of_grain: np.ndarray  # (grains,) uint32
    _search: list[BucketSearch] = field(default_factory=list, repr=False)

    def __len__(self) -> int:
        return len(self.spectra)

    @cached_property
    def is_shared(self) -> np.ndarray:
        """For each node, whether several grains have it."""
        return np.bincount(self.of_grain, minlength=len(self)) > 1

    @cached_property
    def grain_order(self) -> np.ndarray:
        """The grains by node, so with like ones together."""
        return group(self.of_grain, len(self))[1]

    def search(self, queries: np.ndarray, k: int, progress: Progress) -> np.ndarray:
        if not self._search:
            self._search.append(BucketSearch(self.spectra, self.bucket_starts, progress))
        return self._search[0].neighbors(queries, k, progress)


@dataclass(frozen=True, eq=False)
class Manifold:
    """The graph itself is not kept: it is five times the table's size and quick to find again."""

    nodes: Nodes
    table: np.ndarray  # (nodes, TABLE_WIDTH) uint32: equally likely next steps
    neighbors: np.ndarray | None = None  # kept only if pynndescent found them, which is slow

    def graph(self, settings: Settings, progress: Progress) -> Graph:
        neighbors = self._neighbors(np.arange(len(self.nodes)), settings, progress.part(0, 0.85))
        manhattan = settings.metric == "manhattan"
        return Graph.connect(self.nodes.spectra, neighbors, manhattan, progress.part(0.85, 1))

    def one_way_rows(self, nodes: np.ndarray, settings: Settings, progress: Progress) -> Rows:
        """δ from some nodes, in ascending order, to their own k nearest."""
        starts, columns, _ = neighbor_rows(self._neighbors(nodes, settings, progress))
        return measure(self.nodes.spectra, nodes, starts, columns, settings.metric == "manhattan")

    def _neighbors(self, nodes: np.ndarray, settings: Settings, progress: Progress) -> np.ndarray:
        if self.neighbors is None:
            return self.nodes.search(nodes, settings.k, progress)
        return self.neighbors if len(nodes) == len(self.nodes) else self.neighbors[nodes]


def find_nodes(spectra: np.ndarray, progress: Progress) -> Nodes:
    """``spectra`` has a row for each grain."""
    spectra, hashes = np.ascontiguousarray(spectra), np.empty(len(spectra), np.uint64)
    map_chunks(
        lambda a, b: _hash_rows(spectra[a:b], hashes[a:b]), len(hashes), 1 << 16, progress.silent()
    )
    _, first, of_grain = np.unique(hashes, return_index=True, return_inverse=True)
    buckets = sort_into_buckets(spectra, np.sort(first), progress.part(0.1, 0.9))
    number = np.empty(len(first), np.uint32)
    number[of_grain[buckets.order]] = np.arange(len(first))
    ordered = np.empty((len(first), spectra.shape[1]), np.float32)

    def gather(start: int, stop: int) -> None:
        spectra.take(buckets.order[start:stop], axis=0, out=ordered[start:stop], mode="clip")

    map_chunks(gather, len(first), 1 << 16, progress.part(0.9, 1.0))
    return Nodes(ordered, buckets.starts, number[of_grain])


def build_manifold(
    nodes: Nodes, settings: Settings, progress: Progress, *, quick: bool = False
) -> Manifold:
    """``quick`` does without pynndescent, which would take a minute to start."""
    neighbors, manhattan = None, settings.metric == "manhattan"
    if settings.uses_pynndescent and not quick:
        neighbors = descent_neighbors(nodes.spectra, settings.k, manhattan, progress.part(0, 0.8))
    manifold = Manifold(nodes, np.empty((len(nodes), TABLE_WIDTH), np.uint32), neighbors)
    graph = manifold.graph(settings, progress.part(0.0 if neighbors is None else 0.8, 0.82))

    def tabulate(start: int, stop: int) -> None:
        steps = conditional(graph.rows(start, stop), settings.transitions)
        fill_table(*steps, start, manifold.table)

    map_chunks(tabulate, len(nodes), 2048, progress.part(0.82, 1.0, "Weighing neighbours"))
    return manifold


@kernel
def _hash_rows(spectra: np.ndarray, hashes: np.ndarray) -> None:
    bits = spectra.view(np.uint32)
    for row in range(len(bits)):
        value = np.uint64(0)
        for column in range(bits.shape[1]):
            own = bits[row, column] * (spectra[row, column] != 0)  # −0.0 is 0.0
            value += scramble(np.uint64(own) | (np.uint64(column) << np.uint64(32)))
        hashes[row] = value
