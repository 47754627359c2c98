import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree
from sklearn.manifold import TSNE

import sph_app as sph
from sph_app.engine.hierarchy import tree
from sph_app.engine.similarity.landmarks import Pieces, landmark_roots, nearest_by_roots


@pytest.fixture
def vast(monkeypatch):
    monkeypatch.setattr(tree, "_VAST_PIXELS", 0)


@given(st.integers(1, 300), st.integers(1, 120), st.sampled_from([1, 3, 10**6]), st.integers(0, 99))
def test_the_nearest_are_those_of_a_full_sort(progress, count, wanted, values, seed):
    random = np.random.default_rng(seed)
    starts = np.append(0, np.cumsum(random.integers(1, 5, count)))
    spectra = random.integers(values, size=(starts[-1], 4)).astype("f4")
    pieces = Pieces(spectra, random.uniform(1, 9, starts[-1]).astype("f4"), starts)
    roots = landmark_roots(pieces, progress)
    np.testing.assert_allclose(np.square(roots).sum(axis=1), 1, 1e-4)
    rows = nearest_by_roots(roots, np.arange(count), wanted, progress)
    overlaps = roots.astype(float) @ roots.T
    for point, (a, b) in enumerate(zip(rows.starts, rows.starts[1:], strict=False)):
        columns, others = rows.columns[a:b], np.delete(overlaps[point], point)
        assert point not in columns and len(set(columns)) == min(wanted, count - 1)
        found = np.exp(-rows.values[a:b].astype(float))
        np.testing.assert_allclose(found, overlaps[point, columns], atol=1e-5)
        np.testing.assert_allclose(
            np.sort(found), np.sort(others)[len(others) - len(found) :], atol=1e-5
        )


def test_like_mixtures_are_near_and_equal_means_are_not_enough(progress):
    random = np.random.default_rng(0)
    kinds = np.array([[-9, 9] * 8, [0] * 16]).repeat(300, axis=0)  # both have the mean 0
    spectra = (kinds.reshape(-1, 1) + random.normal(size=(kinds.size, 3))).astype("f4")
    pieces = Pieces(spectra, np.ones(kinds.size, "f4"), np.arange(601) * 16)
    rows = nearest_by_roots(landmark_roots(pieces, progress), np.arange(600), 50, progress)
    assert np.array_equal(rows.columns // 300, rows.owners() // 300)


@pytest.mark.parametrize("method", ["tsne", "umap"])
@pytest.mark.parametrize("is_grouped", [False, True])
def test_every_level_of_a_vast_image_is_laid_out_and_refined(fields, vast, method, is_grouped):
    hierarchy = sph.build_hierarchy(fields[0], sph.Settings(grain_level=2))
    hierarchy = sph.group_spectra(hierarchy) if is_grouped else hierarchy
    for level in range(1, len(hierarchy.counts)):
        matrix = hierarchy.affinities(level, method)
        assert np.isfinite(matrix.data).all() and abs(matrix - matrix.T).sum() < 1e-4
        for context in (False, True):
            layout = sph.refine(hierarchy, level, [0], 0.01, method, context=context, iterations=5)
            assert np.isfinite(layout.positions).all()
            own = layout.ids[~layout.added & ~layout.context]
            assert np.array_equal(
                own, np.unique(hierarchy.labels(level - 1)[hierarchy.labels(level) == 0])
            )


def test_a_refinement_onto_the_grains_keeps_like_spectra_together():
    """The selected grains are so few that hardly any is a neighbour of another in the image."""
    cube = np.random.default_rng(0).uniform(100, 900, (80, 80, 3)).repeat(3, 0).repeat(3, 1)
    hierarchy = sph.build_hierarchy(cube.astype("f4"), sph.Settings(grain_level=2, k=10))
    layout = sph.refine(hierarchy, 3, np.unique(hierarchy.labels(3)[:50, :50]))
    labels = hierarchy.labels(2)
    means = np.array([cube[labels == each].mean(axis=0) for each in layout.ids])

    def spread(positions):
        return np.square(means[KDTree(positions).query(positions, 11)[1]] - means[:, None]).mean()

    plain = TSNE(method="exact", random_state=0).fit_transform(means)
    assert spread(layout.positions) < 2 * spread(plain)
