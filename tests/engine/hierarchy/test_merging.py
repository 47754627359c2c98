import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sph_app.engine.grains.grains import Grains
from sph_app.engine.hierarchy import balanced
from sph_app.engine.hierarchy.boruvka import boruvka, cheapest_edges, connect, mean_gaps
from sph_app.engine.kernels.edges import contract


def test_pixel_edges_skip_invalid_pixels():
    valid = np.array([[1, 1], [0, 1], [1, 0]], bool)
    assert Grains.of_pixels(valid).edges(4).tolist() == [[0, 1], [1, 2]]
    assert Grains.of_pixels(valid).edges(8).tolist() == [[0, 1], [0, 2], [1, 2], [2, 3]]


@given(st.integers(0, 10**6))
def test_a_round_joins_the_groups_of_the_cheapest_pointers(seed):
    rng, edges = np.random.default_rng(seed), Grains.of_pixels(np.ones((5, 6), bool)).edges(4)
    costs = np.where(rng.random(len(edges)) < 0.4, np.inf, rng.random(len(edges))).astype(
        np.float32
    )
    matrix = np.full((30, 30), np.inf)
    matrix[edges[:, 0], edges[:, 1]] = matrix[edges[:, 1], edges[:, 0]] = costs
    pointing = np.flatnonzero(np.isfinite(matrix.min(axis=1)))
    pointers = sparse.coo_matrix((pointing + 1, (pointing, matrix.argmin(1)[pointing])), (30, 30))
    parent = connect(edges, cheapest_edges(edges, costs, 30), 30)
    assert np.array_equal(parent, connected_components(pointers, directed=False)[1])

    new, number = contract(edges, parent)
    ends = np.sort(parent[edges])
    outer = ends[:, 0] != ends[:, 1]
    assert sorted(new.tolist()) == np.unique(ends[outer], axis=0).tolist()
    assert np.array_equal(new[number[outer]], ends[outer])
    assert (number[~outer] == len(new)).all()


def test_when_merging_stalls_the_nearest_mean_decides(hierarchy, fields, progress):
    partition, edges = hierarchy.partition(0), Grains.of_pixels(hierarchy.valid).edges(4)
    means = partition.mean_spectra(progress)
    gaps = np.square(means[edges[:, 0]] - means[edges[:, 1]]).sum(axis=1)
    np.testing.assert_allclose(mean_gaps(means, edges), gaps, atol=1e-6)
    parent = boruvka(partition, edges, np.full(len(edges), np.inf, np.float32), progress)
    nearest = cheapest_edges(edges, mean_gaps(means, edges), partition.count)
    assert np.array_equal(parent, connect(edges, nearest, partition.count))


def test_balanced_rounds_do_not_join_through_a_third():
    edges, costs = np.array([[0, 1], [1, 2], [0, 3]], np.int32), np.array([1, 2, 3], np.float32)
    sizes = np.array([100, 1, 100, 1], np.float32)
    assert balanced._accept(edges, costs, sizes, np.arange(3)).tolist() == [0, 2]


def test_means_are_blended_by_share():
    means = np.array([[0.0], [10], [4], [20]], np.float32)
    shares = np.array([0.25, 0.5, 0.75, 0.5], np.float32)
    balanced._blend_in_place(means, np.array([0, 1, 0, 1], np.int32), shares)
    assert means[:2, 0].tolist() == [3, 15]
