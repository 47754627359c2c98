from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import Delaunay
from scipy.special import entr

import sph_app as sph
from sph_app.engine.embedding.layout import scope_affinities
from sph_app.engine.hierarchy.refinement import Refinement
from sph_app.engine.hierarchy.scope import FOCUS, Scope
from sph_app.engine.kernels.probabilities import conditional
from sph_app.engine.kernels.rows import Rows
from sph_app.engine.progress import Progress
from sph_app.engine.similarity import affinities, most_alike
from sph_app.io.reading.samples import load_sample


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
        .toarray()[np.ix_(nodes.of_grain, nodes.of_grain)]
    )
    np.testing.assert_allclose(hierarchy.affinities(0).toarray(), (p + p.T) / 2, atol=1e-6)


def test_identical_pixels_attract_each_other_without_hubs(fields):
    data = fields[0].copy()
    data[:20] = 0
    matrix = sph.build_hierarchy(data, sph.Settings.preset("paper")).affinities(0)
    assert matrix[: 20 * 64, : 20 * 64].sum() > 0.99 * 20 * 64
    assert matrix.sum(axis=1).max() < 3


def by_the_paper(roots, method, perplexity):
    """Step 7 on dense matrices, with a bisection of its own."""
    overlaps = roots.astype(float) @ roots.T - 2 * np.eye(len(roots))
    p = np.zeros_like(overlaps)
    for row, bc in zip(p, overlaps, strict=True):
        nearest = np.argsort(-bc)[: min(int(3 * perplexity), (bc > 0).sum())]
        gaps, low, high = np.log(bc[nearest[:1]] / bc[nearest]), -20.0, 20.0
        for _ in range(30 * bool(len(nearest))):
            row[nearest] = weights = np.exp(-gaps * np.exp(middle := (low + high) / 2))
            spread, wanted = weights.sum(), np.log2(len(nearest))
            if method == "tsne":
                row[nearest] = weights = weights / spread
                spread, wanted = np.exp(entr(weights).sum()), len(nearest) / 3
            low, high = (middle, high) if spread > max(wanted, 1.2) else (low, middle)
    return (p + p.T) / 2 if method == "tsne" else p + p.T - p * p.T


@pytest.mark.parametrize(("level", "method"), [(1, "tsne"), (1, "umap"), (3, "tsne")])
def test_upper_levels_follow_the_formula(hierarchy, dense_roots, level, method):
    partition = hierarchy.partition(level)
    expected = by_the_paper(dense_roots(partition, most_alike.walker_for(partition)), method, 10)
    found = hierarchy.affinities(level, method).toarray()
    assert np.abs(found - expected).sum() < 0.005 * expected.sum()
    assert not found[expected == 0].any() or level == 1  # where the 30th and 31st may tie


def test_the_perplexity_is_a_hundredth_of_the_count(dense_roots):
    data = np.random.default_rng(0).random((75, 75, 3))
    partition = sph.build_hierarchy(data, sph.Settings.preset("balanced", walks=5)).level(1)
    roots = dense_roots(partition.partition, most_alike.walker_for(partition.partition))
    assert len(roots) == 1815
    expected = by_the_paper(roots, "tsne", 18.15)
    assert np.abs(partition.matrix("tsne", Progress()) - expected).sum() < 0.01 * expected.sum()


@pytest.mark.parametrize("method", ["tsne", "umap"])
def test_a_material_like_no_other_has_no_affinity_and_lies_at_the_rim(method):
    rng = np.random.default_rng(0)
    data = rng.normal(100, 5, (64, 64, 5)) + np.linspace(0, 60, 64)[:, None] * rng.random(5)
    data[40:52, 40:52] += [900, -90, 900, 0, -90]
    hierarchy = sph.build_hierarchy(data, sph.Settings.preset("paper", clip=100, k=20))
    level = next(n for n in range(9) if np.ptp(hierarchy.labels(n)[40:52, 40:52]) == 0)
    patch = hierarchy.labels(level)[45, 45]
    assert (hierarchy.labels(level) == patch).sum() == 144
    assert hierarchy.affinities(level, method)[patch].nnz == 0
    below = np.unique(hierarchy.labels(level - 1)[40:52, 40:52])
    assert np.array_equal(sph.refine(hierarchy, level, [patch], 0.0, iterations=1).ids, below)

    positions = sph.embed(hierarchy, level, method).positions
    others = np.delete(positions, patch, axis=0)
    assert Delaunay(others).find_simplex(positions[patch]) < 0
    assert (np.ptp(positions, axis=0) < 1.5 * np.ptp(others, axis=0).max()).all()


@pytest.mark.parametrize("level", [0, 1])
def test_gamma_on_a_large_level_is_close_to_its_definition(level, monkeypatch):
    hierarchy = sph.build_hierarchy(
        load_sample("pines").data[:100], sph.Settings.preset("balanced")
    )
    full = hierarchy.affinities(level)
    monkeypatch.setattr(affinities, "_WHOLE_COUNT", 0)
    monkeypatch.setattr(affinities, "_WHOLE_PIXELS", 0)
    large = replace(hierarchy, _levels={})
    chosen = np.unique(hierarchy.labels(level + 1)[30:55, 20:45])
    for gamma in (0.05, 0.01, 0.001):
        refined = sph.refine(large, level + 1, chosen, gamma, iterations=1)
        children = refined.ids[~refined.added]
        expected = np.setdiff1d((full[children] > gamma).indices, children)
        assert len(expected) > 20
        assert refined.added.sum() == pytest.approx(len(expected), rel=0.15)
        assert np.isin(expected, refined.ids).mean() > (0.9 if level else 0.7)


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
    assert set(ids) <= set(rows := np.concatenate(asked))
    assert len(set(rows)) == len(rows) < len(full)

    pixels = large.level(0).among(np.arange(1500), "tsne", progress).matrix(1500)
    assert pixels.minimum(hierarchy.affinities(0)[:1500, :1500]).sum() > 0.8 * pixels.sum()


def test_geodesic_distances_are_hausdorff_over_shortest_paths(fields, progress):
    settings = sph.Settings.preset("paper", similarity="geodesic", k=10)
    hierarchy = sph.build_hierarchy(fields[0][12:36, 20:44], settings)
    nodes, partition = hierarchy.manifold.nodes, hierarchy.partition(2)
    graph = hierarchy.manifold.graph(hierarchy.settings, progress).rows(0, len(nodes))
    paths = shortest_path(graph.matrix(len(nodes)).astype(float))
    members = [nodes.of_grain[partition.labels == i] for i in range(partition.count)]
    directed = np.array([[paths[np.ix_(a, b)].min(axis=1).max() for b in members] for a in members])
    expected = np.maximum(directed, directed.T)

    pairs = np.argwhere(np.triu(expected)).astype(np.int32)
    found = hierarchy.geodesics.between(partition.groups, pairs, progress)
    np.testing.assert_allclose(found, expected[tuple(pairs.T)], rtol=5e-3)
    rows = most_alike.most_similar(partition, np.arange(partition.count), progress)
    np.testing.assert_allclose(rows.values, expected[rows.owners(), rows.columns], rtol=5e-3)
