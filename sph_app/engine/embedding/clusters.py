"""Communities of an affinity graph by the Louvain method (Blondel and others, 2008)."""

import numpy as np

from sph_app.deferred import sparse
from sph_app.engine.kernels.compiled import kernel
from sph_app.engine.kernels.parallel import loop_chunks
from sph_app.engine.kernels.rows import Rows
from sph_app.engine.progress import Progress

_MOST_SWEEPS = 20


def find_clusters(affinities: Rows, resolution: float, seed: int, progress: Progress) -> np.ndarray:
    """A cluster number for each point. A higher resolution gives more and smaller clusters."""
    random = np.random.default_rng(seed)
    clusters, graph = np.arange(affinities.size), affinities
    while True:
        degrees = np.asarray(graph.matrix(graph.size).sum(axis=1), np.float64).ravel()
        labels, totals, links = np.arange(graph.size), degrees.copy(), np.zeros(graph.size)
        order, price = random.permutation(graph.size), resolution / max(degrees.sum(), 1e-30)
        for sweep in range(_MOST_SWEEPS):
            part = progress.part(1 - 0.7**sweep, 1 - 0.7 ** (sweep + 1))
            moves = sum(
                _sweep(*graph, order[start:stop], degrees, price, labels, totals, links)
                for start, stop in loop_chunks(graph.size, 1 << 14, part)
            )
            if moves <= graph.size // 1000:
                break
        present, labels = np.unique(labels, return_inverse=True)
        if len(present) == graph.size:
            return clusters
        join = sparse.csr_matrix((np.ones(graph.size, np.float32), (labels, np.arange(graph.size))))
        merged = join @ graph.matrix(graph.size) @ join.T
        graph = Rows(merged.indptr.astype(np.int64), merged.indices.astype(np.uint32), merged.data)
        clusters, progress = labels[clusters], progress.silent()


@kernel
def _sweep(
    starts: np.ndarray,
    columns: np.ndarray,
    weights: np.ndarray,
    points: np.ndarray,
    degrees: np.ndarray,
    price: float,
    labels: np.ndarray,
    totals: np.ndarray,
    links: np.ndarray,
) -> int:
    """Move each point to the neighbouring cluster that raises the modularity most."""
    moves = 0
    for point in points:
        entries = range(starts[point], starts[point + 1])
        for entry in entries:
            if columns[entry] != point:
                links[labels[columns[entry]]] += weights[entry]
        best = home = labels[point]
        totals[home] -= degrees[point]
        best_gain = links[home] - price * degrees[point] * totals[home]
        for entry in entries:
            other = labels[columns[entry]]
            gain = links[other] - price * degrees[point] * totals[other]
            if gain > best_gain + 1e-12:
                best, best_gain = other, gain
        for entry in entries:
            links[labels[columns[entry]]] = 0
        labels[point] = best
        totals[best] += degrees[point]
        moves += best != home
    return moves
