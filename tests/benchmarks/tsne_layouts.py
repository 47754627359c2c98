"""t-SNE beside openTSNE, on the same affinities from the same start."""

import numpy as np
from layouts import ignore, problems
from report import row, table, timed
from scipy.spatial.distance import cdist

from sph_app.engine.embedding.tsne import run_tsne
from sph_app.engine.kernels.parallel import thread_count
from sph_app.engine.progress import Progress


def measure(scenes, _options):
    table("t-SNE, 750 iterations", "Points", "SPH s", "Barnes-Hut s", "FFT s", "Speed-up", "KL",
          "KL / openTSNE's best")  # fmt: skip
    for rows, start in problems(scenes, "tsne"):
        seconds, ours = timed(run_tsne, rows, start.positions, range(750), ignore, Progress())
        joint = rows.matrix(rows.size).astype(np.float64)
        joint /= joint.sum()
        peers = [timed(open_tsne, joint, start.positions, method) for method in ("bh", "fft")]
        times, own = [peer[0] for peer in peers], divergence(joint, ours)
        best = min(divergence(joint, peer[1]) for peer in peers)
        row(rows.size, seconds, *times, min(times) / seconds, own, f"{own / best:.3f}")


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
