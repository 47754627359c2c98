import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from sph_app.engine.kernels.probabilities import conditional
from sph_app.engine.kernels.rows import Rows, group_sums, keep_smallest, starts_of, transpose
from sph_app.engine.manifold.bucket_search import BucketSearch, exhaustive_neighbors
from sph_app.engine.manifold.buckets import sort_into_buckets
from sph_app.engine.manifold.graph import Graph


def cloud(count, dimensions, seed=0):
    return np.random.default_rng(seed).normal(size=(count, dimensions)).astype(np.float32)


def squared(points, metric="euclidean"):
    return cdist(points, points, metric) ** 2 + np.diag(np.full(len(points), np.inf))


@given(st.integers(2, 400), st.integers(1, 20), st.integers(1, 100))
def test_exhaustive_search_is_exact(progress, count, dimensions, k):
    points = cloud(count, dimensions)
    distances = squared(points)
    found = np.take_along_axis(distances, exhaustive_neighbors(points, k, progress).astype(int), 1)
    np.testing.assert_allclose(
        np.sort(found), np.sort(distances)[:, : min(k, count - 1)], atol=1e-4
    )


def test_bucket_search_finds_nearly_all_and_does_not_depend_on_the_other_queries(progress):
    points = cloud(5000, 6)
    buckets = sort_into_buckets(points, np.arange(5000), progress)
    assert sorted(buckets.order) == list(range(5000))
    points = points[buckets.order]
    search = BucketSearch(points, buckets.starts, progress)
    found = search.neighbors(np.arange(5000), 30, progress)
    distances = squared(points)
    limits = np.partition(distances, 29)[:, 29:30] + 1e-6
    assert (np.take_along_axis(distances, found.astype(int), 1) <= limits).mean() > 0.98
    some = np.arange(3, 5000, 71)
    assert np.array_equal(search.neighbors(some, 30, progress), found[some])


@given(st.lists(st.integers(0, 9), min_size=1, max_size=60), st.integers(1, 60))
def test_keep_smallest_with_ties(numbers, k):
    values, ids = np.array(numbers, np.float32), np.arange(len(numbers), dtype=np.uint32)
    kept = keep_smallest(values, ids, len(values), k, k)
    assert sorted(values[:kept]) == sorted(numbers)[:k]
    assert [numbers[i] for i in ids[:kept]] == values[:kept].tolist()


def test_transpose_and_sums(progress):
    matrix = sparse.random(30, 20, 0.2, "csr", np.float32, random_state=0)
    rows = Rows(matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint32), matrix.data)
    assert (transpose(rows, 20, progress).matrix(30) != matrix.T).nnz == 0
    points, labels = cloud(30, 3), np.arange(30) % 4 - 1
    expected = [points[labels == label].sum(0) for label in range(3)]
    np.testing.assert_allclose(
        group_sums(points, np.arange(30), labels, 3, progress), expected, atol=1e-5
    )


@pytest.mark.parametrize("metric", ["euclidean", "cityblock"])
def test_graph_is_two_way_and_bridged_at_the_closest_pairs(progress, metric):
    points = cloud(90, 19) + np.repeat([0, 30, 10], 30)[:, None].astype(np.float32)
    neighbors = exhaustive_neighbors(points, 5, progress)
    graph = Graph.connect(points, neighbors, metric == "cityblock", progress)
    found = graph.rows(0, 90).matrix(90).toarray()

    edges = np.zeros((90, 90), bool)
    np.put_along_axis(edges, neighbors.astype(int), True, 1)
    for a, b in ((0, 60), (30, 60)):  # the spanning tree runs through the middle cluster
        i, j = divmod(squared(points)[a : a + 30, b : b + 30].argmin(), 30)
        edges[a + i, b + j] = True
    np.testing.assert_allclose(found, np.where(edges | edges.T, squared(points, metric), 0), 1e-4)
    assert connected_components(found)[0] == 1


@given(st.integers(6, 300), st.floats(1e-6, 1e6), st.sampled_from(["tsne", "umap"]))
def test_probabilities_follow_their_formulas(length, scale, method):
    distances = (np.random.default_rng(length).random(length) * scale).astype(np.float32)
    rows = Rows(starts_of(np.array([length])), np.arange(length, dtype=np.uint32), distances)
    low, high, gaps = -30.0, 30.0, (distances - distances.min()) / scale
    for _ in range(60):
        p = np.exp(-gaps * np.exp(middle := (low + high) / 2), dtype=float)
        if method == "tsne":
            p /= p.sum()
            too_flat = np.exp(-(p * np.log(p + 1e-300)).sum()) > min(length / 3, 20)
        else:
            too_flat = p.sum() > np.log2(length)
        low, high = (middle, high) if too_flat else (low, middle)
    np.testing.assert_allclose(conditional(rows, method, 20).values, p, atol=3e-3)


def test_equal_distances_share_equally():
    rows = Rows(np.array([0, 0, 8]), np.arange(8, dtype=np.uint32), np.zeros(8, np.float32))
    np.testing.assert_allclose(conditional(rows, "tsne").values, 1 / 8)
