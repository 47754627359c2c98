import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist, pdist

from sph_app.engine.embedding import layout
from sph_app.engine.embedding.spacing import gathered
from sph_app.engine.hierarchy.scope import Scope
from sph_app.engine.kernels.rows import Rows


def test_islands_come_near_but_neither_touch_nor_change():
    discs = np.random.default_rng(0).uniform(-1, 1, (3, 300, 2))
    before = discs + np.array([(0, 0), (30, 5), (-10, 25)])[:, None]
    after = gathered(before.reshape(-1, 2)).reshape(3, 300, 2)
    assert np.ptp(after, axis=(0, 1)).max() < 10
    assert np.ptp(after - before, axis=1).max() < 1e-4
    assert min(cdist(after[n], after[n - 1]).min() for n in range(3)) > 0.3


@pytest.mark.parametrize("method", ["tsne", "umap"])
def test_strays_stay_near_and_few_discs_do_not_overlap(hierarchy, progress, monkeypatch, method):
    """Two tight groups, a pair, and a point that has almost no ties."""
    ties = sparse.block_diag([np.ones((n, n)) / n for n in (40, 30, 2, 1)]).toarray()
    np.fill_diagonal(ties, 0)
    ties[0, -1] = ties[-1, 0] = 0.005
    graph = sparse.csr_matrix(ties, dtype=np.float32)
    rows = Rows(graph.indptr.astype(np.int64), graph.indices.astype(np.uint32), graph.data)
    monkeypatch.setattr(layout, "scope_affinities", lambda *_: rows)
    start = layout.begin(hierarchy, Scope.of(1, np.arange(73), 0), method, "random", 300, progress)
    positions = layout.settle(hierarchy, start, progress).positions
    side = np.ptp(positions, axis=0).max()
    assert np.ptp(positions[:70], axis=0).max() > 0.5 * side
    assert pdist(positions).min() > 0.03 * side
