"""t-SNE beside openTSNE and UMAP beside umap-learn, on the same affinities from the same start."""

import numpy as np
from report import row, table, timed
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

import sph_app as sph
from sph_app.engine.layout import begin, scope_affinities
from sph_app.engine.parallel import thread_count
from sph_app.engine.progress import Progress
from sph_app.engine.scope import Scope
from sph_app.engine.tsne import run_tsne
from sph_app.engine.umap import run_umap


def measure(scenes, _options):
    hierarchy = sph.load_project(scenes.project("580")).hierarchy
    levels = [int(np.abs(np.log(np.divide(hierarchy.counts, n))).argmin()) for n in (1e3, 5e3, 2e4)]
    for method in ("tsne", "umap"):
        sph.embed(hierarchy, levels[0], method, iterations=3)
    table("t-SNE, 750 iterations", "Points", "SPH s", "Barnes-Hut s", "FFT s", "Speed-up", "KL",
          "KL / openTSNE's best")  # fmt: skip
    for level in levels:
        rows, start = problem(hierarchy, level, "tsne")
        seconds, ours = timed(run_tsne, rows, start.positions, range(750), ignore, Progress())
        joint = rows.matrix(rows.size).astype(np.float64)
        joint /= joint.sum()
        peers = [timed(open_tsne, joint, start.positions, method) for method in ("bh", "fft")]
        times, own = [peer[0] for peer in peers], divergence(joint, ours)
        best = min(divergence(joint, peer[1]) for peer in peers)
        row(rows.size, seconds, *times, min(times) / seconds, own, f"{own / best:.3f}")

    table(
        "UMAP",
        "Points",
        "Epochs",
        "SPH s",
        "umap-learn s",
        "Neighbours kept",
        "/ umap-learn's best",
    )
    for level in levels:
        rows, start = problem(hierarchy, level, "umap")
        steps, graph = range(start.planned), rows.matrix(rows.size)
        seconds, ours = timed(run_umap, rows, start.positions, steps, 0, ignore, Progress())
        if level == levels[0]:
            umap_learn(graph, start.positions, 11)
        peers = [
            timed(umap_learn, graph, init, len(steps)) for init in (start.positions, "spectral")
        ]
        own, best = preservation(graph, ours), max(preservation(graph, peer[1]) for peer in peers)
        row(rows.size, len(steps), seconds, peers[0][0], own, f"{own / best:.3f}")


def ignore(*_):
    pass


def problem(hierarchy, level, method):
    scope = Scope.whole(hierarchy, level)
    start = begin(hierarchy, scope, method, "pca", None, Progress())
    return scope_affinities(hierarchy, scope, method, Progress()), start


def open_tsne(joint, start, method):
    from openTSNE import TSNE
    from openTSNE.affinity import PrecomputedAffinities

    tsne = TSNE(n_iter=500, negative_gradient_method=method, n_jobs=thread_count(), random_state=0)
    start = start.astype(np.float64) * 1e-4 / start[:, 0].std()
    return np.array(tsne.fit(affinities=PrecomputedAffinities(joint.copy()), initialization=start))


def divergence(joint, positions):
    """Exact, over all pairs."""
    positions, entries = positions.astype(np.float64), joint.tocoo()
    blocks = np.array_split(positions, len(positions) // 500 + 1)
    total = sum((1 / (1 + cdist(b, positions, "sqeuclidean"))).sum() for b in blocks) - len(
        positions
    )
    q = 1 / (1 + np.square(positions[entries.row] - positions[entries.col]).sum(axis=1)) / total
    return float((entries.data * np.log(np.maximum(entries.data, 1e-300) / q)).sum())


def umap_learn(graph, init, epochs):
    """On all cores, its fastest way."""
    from umap.umap_ import find_ab_params, simplicial_set_embedding

    data = np.random.default_rng(0).random((graph.shape[0], 3))  # only places stray components
    return simplicial_set_embedding(
        data, graph.copy(), 2, 1.0, *find_ab_params(1.0, 0.1), 1.0, 5, epochs, init,
        np.random.RandomState(0), "euclidean", {}, False, {}, False, parallel=True,
    )[0]  # fmt: skip


def preservation(graph, positions, k=15):
    """The share of each point's k strongest edges that end among its k nearest in the plane."""
    nearest = KDTree(positions).query(positions, k + 1)[1][:, 1:]
    kept = 0
    for point, (a, b) in enumerate(zip(graph.indptr, graph.indptr[1:], strict=False)):
        kept += np.isin(graph.indices[a:b][np.argsort(-graph.data[a:b])[:k]], nearest[point]).sum()
    return float(kept / nearest.size)
