from dataclasses import replace

import numpy as np
import pytest

import sph_app as sph
from sph_app.engine.grains.grains import Grains
from sph_app.engine.kernels.edges import contract
from sph_app.engine.manifold.walks import TABLE_WIDTH, Groups, Walker, fill_table
from sph_app.engine.similarity.bhattacharyya import edge_overlaps


def test_table_holds_each_neighbor_in_proportion():
    chances = np.random.default_rng(0).dirichlet(np.full(20, 0.4)).astype(np.float32)
    count = 2000
    table = np.empty((count, TABLE_WIDTH), np.uint32)
    columns = np.tile(np.arange(20, dtype=np.uint32), count)
    fill_table(np.arange(count + 1) * 20, columns, np.tile(chances, count), 0, table)
    slots = (table[:, :, None] == np.arange(20)).sum(axis=1)
    assert np.abs(slots - chances * TABLE_WIDTH).max() < 1.001
    np.testing.assert_allclose(slots.mean(axis=0), chances * TABLE_WIDTH, atol=0.05)


def test_features_approach_the_weighted_powers_of_the_step_matrix():
    table = np.random.default_rng(0).integers(0, 12, (12, TABLE_WIDTH)).astype(np.uint32)
    step = (table[:, :, None] == np.arange(12)).mean(axis=1)
    expected = sum(np.exp(-3 * s / 15) * np.linalg.matrix_power(step, s + 1) for s in range(15))
    np.fill_diagonal(expected, 0)
    expected /= expected.sum(axis=1, keepdims=True)

    nodes = np.arange(12, dtype=np.uint32)
    found = 0
    for seed in range(20):
        settings = sph.Settings(walks=500, walk_length=15, seed=seed)
        walker = Walker(table, nodes < 0, nodes, 12, settings, 500)
        found += walker.roots(Groups.of(nodes, 12, nodes), nodes).matrix(12).toarray() ** 2 / 20
    np.testing.assert_allclose(found, expected, atol=0.006)


def test_a_level_adds_up_the_rows_and_columns_of_the_pixels(hierarchy, dense_roots):
    pixels, level = hierarchy.partition(0), hierarchy.partition(2)
    join = np.eye(level.count, dtype=np.float32)[level.labels]
    expected = join.T @ dense_roots(pixels, pixels.walker(10**6)) ** 2 @ join
    expected /= expected.sum(axis=1, keepdims=True)
    # Not exact: each pixel's row was normalised after losing its own visits home.
    np.testing.assert_allclose(dense_roots(level, level.walker(10**6)) ** 2, expected, atol=0.005)


def test_overlaps_are_bhattacharyya_coefficients(hierarchy, dense_roots, progress):
    partition = hierarchy.partition(1)
    edges = contract(Grains.of_pixels(hierarchy.valid).edges(8), hierarchy.parents[0])[0]
    roots = dense_roots(partition, partition.walker(10**6))
    found = edge_overlaps(partition, edges, np.arange(48 * 64), 64, progress)
    np.testing.assert_allclose(found, (roots @ roots.T)[edges[:, 0], edges[:, 1]], atol=1e-5)


def test_identical_pixels_overlap_wholly(fields, progress):
    data = fields[0].copy()
    data[:20] = 0
    partition = sph.build_hierarchy(data, sph.Settings.preset("paper")).partition(0)
    edges = Grains.of_pixels(np.ones((20, 64), bool)).edges(4)
    np.testing.assert_allclose(
        edge_overlaps(partition, edges, np.arange(48 * 64), 64, progress), 1, 1e-5
    )


def test_the_seed_changes_the_walks(hierarchy, dense_roots):
    first = hierarchy.partition(2)
    second = replace(first, settings=replace(first.settings, seed=1))
    assert not np.array_equal(*(dense_roots(each, each.walker(500)) for each in (first, second)))


@pytest.mark.parametrize("stride", [1, 2])
def test_a_flat_superpixel_beyond_its_budget_is_like_its_pixels(fields, stride):
    """With a stride of 2 it holds two spectra in turn, and so does the pair it is compared with."""
    data = fields[0].copy()
    data[:20] = np.tile(fields[0][30, 20 : 20 + stride], (64 // stride, 1))
    hierarchy = sph.build_hierarchy(data, sph.Settings.preset("paper"))
    labels = np.maximum(np.arange(48 * 64) - 20 * 64 + 2, 1)
    labels[:stride] = 0
    partition = hierarchy.partition_of(labels)
    roots = partition.walker(100).roots(partition.groups, np.arange(2)).matrix(partition.count)
    assert (roots @ roots.T)[0, 1] > (0.98 if stride == 1 else 0.9)
