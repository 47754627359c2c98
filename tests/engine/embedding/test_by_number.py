import numpy as np
import pytest

import sph_app as sph
from sph_app.engine.embedding.by_number import clusters_by_number
from sph_app.engine.errors import AnalysisError
from sph_app.engine.hierarchy.refinement import Refinement
from sph_app.engine.hierarchy.scope import Scope


def test_small_fields_are_parted_before_a_large_one_is_cut(progress):
    truth = np.zeros((48, 64), int)
    truth[:10, :16], truth[-10:, -12:] = 1, 2
    spectra = np.array([[9, 7, 5, 3], [2, 3, 5, 7], [2, 3, 7, 7]]) * 100.0
    data = spectra[truth] + np.random.default_rng(0).normal(0, 25, (48, 64, 4))
    hierarchy = sph.build_hierarchy(data, sph.Settings.preset("balanced", k=30))
    found = clusters_by_number(hierarchy, Scope.whole(hierarchy, 1), 3, progress)
    assert (found[hierarchy.labels(1)] == truth).mean() > 0.99


def test_any_scope_gives_exactly_the_number_and_the_same_again(hierarchy, progress):
    whole = Scope.whole(hierarchy, 2)
    mixed = Refinement.of(hierarchy, whole[np.arange(5)], False, progress).scope(
        hierarchy, 1, whole
    )
    for scope in (whole, whole[np.arange(0, len(whole), 9)], mixed, whole[np.arange(2)]):
        for count in {1, 2, min(7, len(scope)), min(len(scope), 90)}:
            found = clusters_by_number(hierarchy, scope, count, progress)
            assert (len(found), set(found)) == (len(scope), set(range(count)))
        assert np.array_equal(found, clusters_by_number(hierarchy, scope, count, progress))
    with pytest.raises(AnalysisError, match="2 points can form 1 to 2 clusters, not 3"):
        clusters_by_number(hierarchy, scope, 3, progress)


def test_equal_points_still_fill_every_cluster(progress):
    data = np.zeros((8, 8, 2))
    data[:4] = 1
    hierarchy = sph.build_hierarchy(data, sph.Settings.preset("paper", k=5))
    assert len(set(clusters_by_number(hierarchy, Scope.whole(hierarchy, 0), 9, progress))) == 9
