import numpy as np
import pytest
from scipy.spatial import KDTree

import sph_app as sph
from sph_app.engine.embedding import layout, umap
from sph_app.engine.embedding.clusters import find_clusters
from sph_app.engine.embedding.layout import begin, scope_affinities, settle
from sph_app.engine.embedding.tsne import Gradient
from sph_app.engine.hierarchy.locate import locate
from sph_app.engine.hierarchy.scope import Scope
from sph_app.engine.kernels.rows import Rows
from sph_app.engine.progress import Cancelled, Progress
from sph_app.engine.similarity.to_selection import similarity_to


def classes_of(hierarchy, level, truth):
    return truth.ravel()[hierarchy.partition(level).first_grains]


@pytest.mark.parametrize("spread", [1e-3, 1, 30])
def test_the_gradient_is_t_sne_s(hierarchy, progress, spread):
    rows = scope_affinities(hierarchy, Scope.whole(hierarchy, 1), "tsne", progress)
    rows = rows._replace(values=rows.values / rows.values.sum())
    positions = np.random.default_rng(0).normal(0, spread, (rows.size, 2))
    offsets = positions[:, None] - positions
    weights = 1 / (1 + np.square(offsets).sum(axis=2)) - np.eye(rows.size)
    forces = (rows.matrix(rows.size).toarray() - weights / weights.sum()) * weights
    expected = (forces[..., None] * offsets).sum(axis=1)
    found = Gradient(rows, progress)(positions)[1]
    assert np.linalg.norm(found - expected) < 0.03 * np.linalg.norm(expected)


def test_the_optimiser_is_open_tsnes_own(hierarchy, monkeypatch):
    alone = sph.embed(hierarchy, 2, iterations=40).positions
    from openTSNE import TSNEEmbedding

    monkeypatch.setattr("sph_app.engine.embedding.tsne.embedding_class", lambda: TSNEEmbedding)
    assert np.array_equal(alone, sph.embed(hierarchy, 2, iterations=40).positions)


def test_steps_are_as_short_as_open_tsne_would_make_them(hierarchy, progress):
    from openTSNE import TSNEEmbedding
    from openTSNE.affinity import PrecomputedAffinities

    rows = scope_affinities(hierarchy, Scope.whole(hierarchy, 1), "tsne", progress)
    rows = rows._replace(values=rows.values / rows.values.sum())
    start, seen = np.random.default_rng(0).normal(size=(rows.size, 2)), {5.0: [], None: []}
    for limit, frames in seen.items():
        gradient = Gradient(rows, progress)

        def noting(positions, *_, frames=frames, limit=limit, gradient=gradient, **__):
            gradient(np.array(positions) if limit else positions)  # shortens the live ones alone
            frames.append(np.array(positions))
            return 0.0, np.random.default_rng(len(frames)).normal(size=start.shape)

        affinities = PrecomputedAffinities(rows.matrix(rows.size), normalize=False)
        own = TSNEEmbedding(start, affinities, negative_gradient_method=noting, max_step_norm=limit)
        own.optimize(20, learning_rate=4)
    ours, theirs = (np.array(seen[key]) for key in (None, 5.0))
    assert np.linalg.norm(theirs[1] - theirs[0], axis=1).max() > 4.5
    centred = (each - each.mean(axis=1, keepdims=True) for each in (ours, theirs))
    np.testing.assert_allclose(*centred, atol=1e-6)


def test_umap_s_power_and_pull():
    values = np.geomspace(1e-12, 1e8, 500, dtype=np.float32)
    np.testing.assert_allclose([umap._power(value) for value in values], values**0.895, rtol=0.012)
    # Far apart and at a small rate, the repulsion of the negative samples hardly counts.
    before, after = np.array([[0, 0], [30, 0]], np.float32), np.empty((2, 2), np.float32)
    edges = Rows(np.arange(3), np.array([1, 0], np.uint32), np.ones(2, np.float32))
    umap._move(*edges, 0, 2, before, after, 0, np.float32(0.01), 0)
    pull = 2 * 1.577 * 0.895 * 900**-0.105 / (1 + 1.577 * 900**0.895) * 30
    np.testing.assert_allclose(after - before, [[0.02 * pull, 0], [-0.02 * pull, 0]], rtol=0.03)


@pytest.mark.parametrize("method", ["tsne", "umap"])
@pytest.mark.parametrize("init", ["pca", "random"])
def test_like_superpixels_land_together(hierarchy, fields, method, init):
    embedding = sph.embed(hierarchy, 1, method, init=init)
    assert (embedding.level, embedding.ids.tolist()) == (1, list(range(hierarchy.counts[1])))
    classes = classes_of(hierarchy, 1, fields[1])
    nearest = KDTree(embedding.positions).query(embedding.positions, 6)[1]
    assert (classes[nearest] == classes[:, None]).mean() > 0.99


@pytest.mark.parametrize("method", ["tsne", "umap"])
def test_a_layout_shows_frames_and_can_be_cancelled_and_continued(hierarchy, method):
    frames, progress = [], Progress()
    start = begin(hierarchy, Scope.whole(hierarchy, 2), method, "pca", 90, progress)
    with pytest.raises(Cancelled):
        settle(hierarchy, start, progress, lambda frame: (frames.append(frame), progress.cancel()))
    assert [frame.done for frame in frames] == [1]
    finished = settle(hierarchy, frames[0], Progress())
    assert finished.done == 90
    assert finished.positions.std() > 1


def test_a_layout_started_from_another_level_keeps_its_arrangement(hierarchy, fields):
    coarse = sph.embed(hierarchy, 2, init="random")
    fine = sph.embed(hierarchy, 1, init=coarse)
    inherited = coarse.positions[hierarchy.parents[1]]
    assert np.corrcoef(fine.positions.ravel(), inherited.ravel())[0, 1] > 0.7
    members = np.eye(3)[classes_of(hierarchy, 1, fields[1])].T
    islands = [(members @ each).ravel() for each in (fine.positions, inherited)]
    assert np.corrcoef(*islands)[0, 1] > 0.95


def test_refinements_nest_down_to_pixels(hierarchy):
    level, ids = 4, [0]
    while level:
        refined = sph.refine(hierarchy, level, ids, iterations=5)
        level, ids = refined.level, refined.ids
    assert np.array_equal(ids, np.flatnonzero(hierarchy.labels(4) == 0))
    with pytest.raises(ValueError, match="single pixels"):
        sph.refine(hierarchy, 0, ids)


@pytest.mark.parametrize(
    ("level", "ids", "gamma", "cause"),
    [(2, [], 1, "nothing"), (2, [10**6], 1, "has the ids"), (2, [-1], 1, "from 0"),
     (99, [0], 1, "no level 99"), (2, [0], 2, "gamma")],
)  # fmt: skip
def test_bad_refinements_are_refused(hierarchy, level, ids, gamma, cause):
    with pytest.raises(ValueError, match=cause):
        sph.refine(hierarchy, level, ids, gamma)


@pytest.mark.parametrize("gamma", [1.0, 0.02])
def test_context_completes_the_partition_and_refines_further(hierarchy, fields, gamma):
    mixed = sph.refine(hierarchy, 3, range(6), gamma, context=True)
    assert mixed.level == 2
    assert set(mixed.levels[mixed.context]) == {3}
    assert mixed.added.any() == (gamma < 1)
    chosen = np.array([0, 1, len(mixed.ids) - 1])  # two in focus and one of the context
    deeper = sph.refine(hierarchy, mixed.levels[chosen], mixed.ids[chosen], context=mixed)
    assert set(deeper.levels) == {1, 2, 3}
    for embedding in (mixed, deeper):
        points = np.asarray(embedding.scope.points(hierarchy)).ravel()
        assert np.array_equal(np.unique(points), np.arange(len(embedding.ids)))
        classes = np.empty(len(embedding.ids), int)
        classes[points] = fields[1].ravel()
        nearest = KDTree(embedding.positions).query(embedding.positions, 2)[1][:, 1]
        assert (classes[nearest] == classes).mean() > 0.95


def test_mixed_features_merge_the_same_rows_and_columns(hierarchy, dense_roots):
    scope = sph.refine(hierarchy, 3, range(6), context=True, iterations=1).scope
    mixed, fine = locate(hierarchy, scope, Progress())[0].partition, hierarchy.partition(2)
    join = np.eye(mixed.count)[mixed.labels[fine.first_grains]]
    visits = dense_roots(fine, fine.walker(10**6)) ** 2 * fine.groups.sizes[:, None]
    expected = join.T @ visits @ join / mixed.groups.sizes[:, None]
    np.testing.assert_allclose(dense_roots(mixed, mixed.walker(10**6)) ** 2, expected, atol=0.003)


@pytest.mark.parametrize("similarity", ["walks", "geodesic"])
def test_similarity_reaches_the_far_field_of_the_same_class(fields, progress, similarity):
    hierarchy = sph.build_hierarchy(fields[0], sph.Settings.preset("paper", similarity=similarity))
    scores = similarity_to(hierarchy.partition(3), hierarchy.labels(3).ravel() == 0, progress)
    same = classes_of(hierarchy, 3, fields[1]) == 0
    assert scores[same].min() > scores[~same].max()
    assert scores[0] > 0.95


def test_clusters_follow_the_classes_and_the_resolution(hierarchy, fields, progress):
    graph = scope_affinities(hierarchy, Scope.whole(hierarchy, 1), "tsne", progress)
    coarse, fine = (find_clusters(graph, resolution, 0, progress) for resolution in (0.05, 3))
    assert len(set(zip(coarse, classes_of(hierarchy, 1, fields[1]), strict=True))) == 3
    assert fine.max() > coarse.max() == 2


def test_the_first_third_of_t_sne_is_exaggerated(hierarchy, progress, monkeypatch):
    rows = scope_affinities(hierarchy, Scope.whole(hierarchy, 1), "tsne", progress)
    sums, gradient = [], Gradient.__call__
    monkeypatch.setattr(
        Gradient,
        "__call__",
        lambda g, *a, **k: sums.append(g._joint.values.sum()) or gradient(g, *a, **k),
    )
    assert rows.size > 600
    sph.embed(hierarchy, 1, iterations=9)
    np.testing.assert_allclose(sums[:9], [12] * 3 + [1] * 6, rtol=1e-3)


def test_a_refinement_above_grains_moves_before_bc_is_known_and_ends_as_well(fields, monkeypatch):
    cube = np.tile(fields[0], (3, 2, 1)) + np.random.default_rng(0).normal(0, 20, (144, 128, 6))
    grained = sph.build_hierarchy(cube, sph.Settings(grain_level=1))
    scope, events, sliced = Scope.whole(grained, 2)[np.arange(900)], [], layout._sliced
    joint = scope_affinities(grained, scope, "tsne", Progress()).matrix(900).toarray()
    joint /= joint.sum()

    def divergence(embedding):
        offsets = embedding.positions[:, None] - embedding.positions
        weights = 1 / (1 + np.square(offsets).sum(axis=2)) - np.eye(900)
        return joint[joint > 0] @ np.log(joint[joint > 0] * weights.sum() / weights[joint > 0])

    start = begin(grained, scope, "tsne", "pca", None, Progress())
    monkeypatch.setattr(layout, "_sliced", lambda *given: events.append("BC") or sliced(*given))
    drafted = settle(grained, start, Progress(), lambda frame: events.append(frame.done))
    assert events[0] == 1 and drafted.done == 750
    assert np.array_equal(settle(grained, start, Progress()).positions, drafted.positions)
    monkeypatch.setattr(layout, "_DRAFTED_POINTS", ())
    assert divergence(drafted) < 1.1 * divergence(settle(grained, start, Progress()))
