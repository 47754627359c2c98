"""UMAP beside umap-learn, on the same graph."""

import numpy as np
from layouts import ignore, problems
from report import row, table, timed
from scipy.spatial import KDTree

from sph_app.engine.embedding.umap import run_umap
from sph_app.engine.progress import Progress


def measure(scenes, _options):
    table(
        "UMAP",
        "Points",
        "Epochs",
        "SPH s",
        "umap-learn s",
        "Neighbours kept",
        "/ umap-learn's best",
    )
    for rows, start in problems(scenes, "umap"):
        steps, graph = range(start.planned), rows.matrix(rows.size)
        seconds, ours = timed(run_umap, rows, start.positions, steps, 0, ignore, Progress())
        umap_learn(graph, start.positions, 11)  # compiles
        peers = [timed(umap_learn, graph, init, None) for init in (start.positions, "spectral")]
        own, best = preservation(graph, ours), max(preservation(graph, peer[1]) for peer in peers)
        row(rows.size, len(steps), seconds, peers[0][0], own, f"{own / best:.3f}")


def umap_learn(graph, init, epochs):
    """On all cores, its fastest way. Without ``epochs`` it takes its own default."""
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
