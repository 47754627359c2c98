"""A given number of clusters: spectral clustering (Ng, Jordan and Weiss, 2001) with the means.

Modularity prefers clusters of equal size, so it cuts a large field before it parts two small ones.
The affinities' leading eigenvectors follow their thinnest links, whatever the sizes.
"""

from numbers import Integral

import numpy as np

from sph_app.deferred import csgraph, sparse, sparse_linalg
from sph_app.engine.embedding.layout import scope_affinities
from sph_app.engine.errors import AnalysisError
from sph_app.engine.hierarchy.scope import Scope
from sph_app.engine.hierarchy.subject import Subject
from sph_app.engine.kernels.parallel import serial_blas
from sph_app.engine.kernels.rows import Matrix, Rows
from sph_app.engine.progress import Progress

MOST_CLUSTERS = 255
# The means' spread, beside eigenvector rows of length 1. They decide where the graph cannot, as
# between unconnected parts; at 1 they begin to cut through one material by its brightness.
_MEANS_WEIGHT = 0.5
_MOST_VECTORS = 64  # more take seconds, and by then the means tell neighbours apart
_DENSE_SIZE = 400  # up to here, finding all eigenvectors is quicker than iterating
_RESTARTS, _MOST_ROUNDS, _FITTED_POINTS = 10, 50, 20_000
_SEEDS = 160  # for all restarts together: with many centres, luck evens out


def clusters_by_number(
    subject: Subject,
    scope: Scope,
    count: int,
    progress: Progress,
    affinities: Rows | None = None,
) -> np.ndarray:
    """Each point's cluster, from 0 for the largest to ``count - 1``. None is empty.

    ``affinities`` are the scope's for t-SNE, if they are at hand.
    """
    most = min(len(scope), MOST_CLUSTERS)
    if not isinstance(count, Integral) or not 1 <= count <= most:
        raise AnalysisError(f"{len(scope):,} points can form 1 to {most} clusters, not {count}")
    if count == 1:
        return np.zeros(len(scope), np.int64)
    if affinities is None:
        affinities = scope_affinities(subject, scope, "tsne", progress.part(0, 0.6))
    random, weights = np.random.default_rng(subject.tree.settings.seed), subject.weights(scope)
    means = subject.means(scope, progress).astype(float)
    means -= np.average(means, 0, weights)
    means *= _MEANS_WEIGHT / (np.average(np.square(means).sum(axis=1), 0, weights) ** 0.5 or 1)
    graph = affinities.matrix(len(scope)).astype(float)
    vectors = _leading_vectors(graph, count, random, progress.part(0.6, 0.8))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True).clip(1e-12)
    labels = _k_means(np.hstack([vectors, means]), weights, count, random, progress.part(0.8, 1))
    return np.argsort(np.argsort(-np.bincount(labels, weights), kind="stable"))[labels]


def _leading_vectors(
    graph: Matrix, count: int, random: np.random.Generator, progress: Progress
) -> np.ndarray:
    """Of D^-½ A D^-½. Those of the connected parts are known, and a solver could miss some."""
    size, roots = graph.shape[0], np.sqrt(np.asarray(graph.sum(axis=1)).ravel())
    graph.eliminate_zeros()
    parts = csgraph.connected_components(graph, directed=False)[1]
    masses = np.bincount(parts, roots**2)
    largest = np.argsort(-masses, kind="stable")[: min(np.count_nonzero(masses), _MOST_VECTORS)]
    known = (parts[:, None] == largest) * roots[:, None] / np.sqrt(masses[largest])
    wanted = min(count, _MOST_VECTORS, int(np.count_nonzero(roots))) - len(largest)
    if wanted <= 0:
        return known
    scale = sparse.diags(np.divide(1, roots, out=np.zeros(size), where=roots > 0))
    normalised = (scale @ graph @ scale).tocsr()

    def deflated(vectors: np.ndarray) -> np.ndarray:
        progress.check()
        return normalised @ vectors - 2 * known @ (known.T @ vectors)

    with serial_blas():
        if size <= _DENSE_SIZE:
            found = np.linalg.eigh(deflated(np.eye(size)))[1][:, -wanted:]
        else:
            operator = sparse_linalg.LinearOperator((size, size), deflated, dtype=float)
            found = sparse_linalg.eigsh(
                operator, wanted, which="LA", v0=random.standard_normal(size), tol=1e-5
            )[1]
    return np.hstack([known, found]) * (roots > 0)[:, None]


def _k_means(
    points: np.ndarray,
    weights: np.ndarray,
    count: int,
    random: np.random.Generator,
    progress: Progress,
) -> np.ndarray:
    """Weighted, and with no cluster left empty even among equal points."""
    fitted = random.permutation(len(points))[:_FITTED_POINTS]
    some, own = points[fitted].astype(np.float32), weights[fitted]
    restarts, results = int(np.clip(_SEEDS // count, 1, _RESTARTS)), []
    for restart in range(restarts):
        centres, previous = _spread_centres(some, own, count, random), np.inf
        for _ in range(_MOST_ROUNDS):
            progress.update(restart / restarts)
            labels, gaps = _nearest(some, centres)
            members = sparse.csr_array((own, (labels, np.arange(len(own)))), (count, len(own)))
            centres = (members @ some / members.sum(axis=1)[:, None]).astype(np.float32)
            if (cost := (gaps * own).sum()) >= previous * (1 - 1e-5):
                break
            previous = cost
        results.append((cost, centres))
    return _nearest(points.astype(np.float32), min(results, key=lambda each: each[0])[1])[0]


def _spread_centres(
    points: np.ndarray, weights: np.ndarray, count: int, random: np.random.Generator
) -> np.ndarray:
    """k-means++: each is the best of a few, drawn by their squared distance from the others."""
    chosen, gaps = [], np.full(len(points), 1e6)
    for _ in range(count):
        chances = weights * (gaps + 1e-12)
        drawn = random.choice(len(points), 4, p=chances / chances.sum())
        after = np.minimum(_squared_distances(points, points[drawn]), gaps[:, None])
        best = (after * weights[:, None]).sum(axis=0).argmin()
        chosen.append(drawn[best])
        gaps = after[:, best]
    return points[chosen]


def _nearest(points: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A centre that no point chose takes the farthest point that a cluster can spare."""
    labels, gaps = np.empty(len(points), np.int64), np.empty(len(points))
    for start in range(0, len(points), _FITTED_POINTS):
        part = slice(start, start + _FITTED_POINTS)
        distances = _squared_distances(points[part], centres)
        labels[part], gaps[part] = distances.argmin(axis=1), distances.min(axis=1)
    for empty in np.flatnonzero(np.bincount(labels, minlength=len(centres)) == 0):
        labels[np.where(np.bincount(labels)[labels] > 1, gaps, -1).argmax()] = empty
    return labels, gaps


def _squared_distances(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    with serial_blas():
        products = points @ centres.T
    lengths = np.einsum("ij,ij->i", points, points)[:, None] + np.square(centres).sum(axis=1)
    return (lengths - 2 * products).clip(0)
