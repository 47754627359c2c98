from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.csgraph import shortest_path

import sph_app as sph
from sph_app.engine.embedding.layout import scope_affinities
from sph_app.engine.hierarchy.scope import FOCUS, Refinement, Scope
from sph_app.engine.kernels.probabilities import conditional
from sph_app.engine.kernels.rows import Rows
from sph_app.engine.similarity import affinities, most_alike


@pytest.mark.parametrize("level", [0, 1, 2, 3])
def test_affinities_are_symmetric_with_rows_of_about_one(hierarchy, level):
    matrix = hierarchy.affinities(level)
    assert (matrix != matrix.T).nnz == 0
    assert not matrix.diagonal().any()
    assert matrix.sum(axis=1).mean() == pytest.approx(1, abs=1e-4)


def test_level_0_is_the_graph(hierarchy, progress):
    nodes = hierarchy.manifold.nodes
    rows = hierarchy.manifold.graph(hierarchy.settings, progress).rows(0, len(nodes))
    p = (
        conditional(rows, "tsne")
        .matrix(len(nodes))
        .toarray()[np.ix_(nodes.of_pixel, nodes.of_pixel)]
    )
    np.testing.assert_allclose(hierarchy.affinities(0).toarray(), (p + p.T) / 2, atol=1e-6)


def test_identical_pixels_attract_each_other_without_hubs(fields):
    data = fields[0].copy()
    data[:20] = 0
    matrix = sph.build_hierarchy(data, sph.Settings.preset("paper")).affinities(0)
    assert matrix[: 20 * 64, : 20 * 64].sum() > 0.99 * 20 * 64
    assert matrix.sum(axis=1).max() < 3


@pytest.mark.parametrize("method", ["tsne", "umap"])
def test_upper_levels_follow_the_formula(hierarchy, dense_roots, progress, method):
    partition = hierarchy.partition(1)
    roots = dense_roots(partition, most_alike.walker_for(partition))
    distances = -np.log(np.clip(roots @ roots.T, 1e-6, 1)) + np.diag(np.full(len(roots), np.inf))
    rows = most_alike.most_similar(partition, np.arange(partition.count), progress)
    np.testing.assert_allclose(
        np.sort(rows.values.reshape(-1, 30)), np.sort(distances)[:, :30], atol=1e-4
    )
    np.testing.assert_allclose(rows.values, distances[rows.owners(), rows.columns], atol=1e-4)
    p = conditional(rows, method, 10).matrix(partition.count).toarray()
    expected = (p + p.T) / 2 if method == "tsne" else p + p.T - p * p.T
    np.testing.assert_allclose(hierarchy.affinities(1, method).toarray(), expected, atol=1e-6)


def test_candidates_find_the_neighbors_that_matter(hierarchy, progress, monkeypatch):
    monkeypatch.setattr(most_alike, "_COMPARE_ALL", 0)
    monkeypatch.setattr(most_alike, "_LEAST_CANDIDATES", 100)
    monkeypatch.setattr(most_alike, "_BATCH", 300)
    found = affinities.Affinities(hierarchy.partition(1)).matrix("tsne", progress)
    monkeypatch.undo()
    assert found.minimum(hierarchy.affinities(1)).sum() > 0.95 * found.sum()


def test_thinning_keeps_a_row_s_products():
    values = np.random.default_rng(0).random(5000).astype(np.float32) ** 4
    other, columns = np.linspace(0, 1, 5000), np.arange(5000, dtype=np.uint32)
    thin = Rows(*most_alike._thin(np.array([0, 5000]), columns, values.copy(), 500))
    assert len(thin.values) <= 501
    assert thin.values @ other[thin.columns] == pytest.approx(values @ other, rel=0.01)


@pytest.mark.parametrize("level", [1, 2, 3])
@pytest.mark.parametrize("gamma", [1.0, 0.01, 0.0])
def test_refinement_is_a_slice_of_the_full_matrix(hierarchy, progress, level, gamma):
    ids = np.arange(0, hierarchy.counts[level], 5)
    full = hierarchy.affinities(level - 1).toarray()
    children = np.unique(hierarchy.labels(level - 1)[np.isin(hierarchy.labels(level), ids)])
    expected = np.union1d(children, np.flatnonzero((full[children] > gamma).any(axis=0)))
    assert (len(expected) > len(children)) == (gamma < 1)

    refined = sph.refine(hierarchy, level, ids, gamma, iterations=3)
    assert refined.level == level - 1
    assert np.array_equal(refined.ids, expected)
    assert np.array_equal(refined.ids[~refined.added], children)
    part = full[np.ix_(expected, expected)]
    if len(expected) < len(full):  # a refinement that takes everything is the level itself
        part /= np.maximum(part.sum(axis=1, keepdims=True), 1e-30)
    found = scope_affinities(hierarchy, refined.scope, "tsne", progress).matrix(len(expected))
    np.testing.assert_allclose(found.toarray(), (part + part.T) / 2, atol=1e-5)


def test_a_large_level_computes_only_the_rows_asked_for(hierarchy, progress, monkeypatch):
    full, asked, find = hierarchy.affinities(1).toarray(), [], affinities.most_similar
    monkeypatch.setattr(affinities, "_WHOLE_COUNT", 0)
    monkeypatch.setattr(affinities, "_WHOLE_PIXELS", 0)
    monkeypatch.setattr(
        affinities, "most_similar", lambda p, ids, g: asked.append(ids) or find(p, ids, g)
    )
    large = replace(hierarchy, _levels={})
    refinement = Refinement.of(large, Scope.of(2, np.arange(40), FOCUS), True, progress)
    ids = refinement.scope(large, 0.02).ids
    found = large.level(1).among(ids, "tsne", progress).matrix(len(ids)).toarray()
    np.testing.assert_allclose(found, full[np.ix_(ids, ids)], atol=1e-6)
    assert np.array_equal(np.sort(np.concatenate(asked)), ids)

    pixels = large.level(0).among(np.arange(1500), "tsne", progress).matrix(1500)
    assert pixels.minimum(hierarchy.affinities(0)[:1500, :1500]).sum() > 0.8 * pixels.sum()


def test_geodesic_distances_are_hausdorff_over_shortest_paths(fields, progress):
    settings = sph.Settings.preset("paper", similarity="geodesic", k=10)
    hierarchy = sph.build_hierarchy(fields[0][12:36, 20:44], settings)
    nodes, partition = hierarchy.manifold.nodes, hierarchy.partition(2)
    graph = hierarchy.manifold.graph(hierarchy.settings, progress).rows(0, len(nodes))
    paths = shortest_path(graph.matrix(len(nodes)).astype(float))
    members = [nodes.of_pixel[partition.labels == i] for i in range(partition.count)]
    directed = np.array([[paths[np.ix_(a, b)].min(axis=1).max() for b in members] for a in members])
    expected = np.maximum(directed, directed.T)

    pairs = np.argwhere(np.triu(expected)).astype(np.int32)
    found = hierarchy.geodesics.between(partition.groups, pairs, progress)
    np.testing.assert_allclose(found, expected[tuple(pairs.T)], rtol=5e-3)
    rows = most_alike.most_similar(partition, np.arange(partition.count), progress)
    np.testing.assert_allclose(rows.values, expected[rows.owners(), rows.columns], rtol=5e-3)
