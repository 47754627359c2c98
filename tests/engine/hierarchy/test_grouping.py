import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import sph_app as sph
from sph_app.engine.hierarchy.grouping import for_opening
from sph_app.engine.hierarchy.unusual import most_unusual
from sph_app.engine.progress import Cancelled, Progress

GRAINS = sph.Settings(grain_level=2)


@pytest.fixture(scope="module")
def superpixels(patchwork):
    return sph.build_hierarchy(patchwork[0], GRAINS)


def majority(labels, truth):
    tally = np.zeros((labels.max() + 1, truth.max() + 1))
    np.add.at(tally, (labels, truth), 1)
    return tally.max(axis=1).sum() / truth.size


def best_iou(labels, wanted):
    masks = (labels == each for each in np.unique(labels[wanted]))
    return max((mask & wanted).sum() / (mask | wanted).sum() for mask in masks)


@given(
    st.integers(1, 14),
    st.integers(1, 14),
    st.sampled_from([1, 2, 1000]),
    st.sampled_from(
        [{}, {"grain_level": 1}, {"grain_level": 2}, {"merging": "boruvka"},
         {"similarity": "geodesic"}, {"merge_threshold": 0.5}]
    ),
    st.integers(0, 99),
)  # fmt: skip
def test_groups_nest_over_the_same_grains_up_to_one(height, width, values, changes, seed):
    random = np.random.default_rng(seed)
    cube = random.integers(1, 1 + values, (height + 1, width + 1, 3)).astype("f4")
    region = random.random(cube.shape[:2]) < 0.8
    region[0, :2] = True
    build = lambda: sph.build_hierarchy(cube, sph.Settings(**changes), region=region)  # noqa: E731
    hierarchy = build()
    before = [hierarchy.labels(level) for level in range(len(hierarchy.counts))]
    groups, shared = sph.group_spectra(hierarchy), hierarchy.grains.level
    assert groups.counts[-1] == 1
    assert (np.diff(groups.counts[shared:]) < 0).all()
    below = groups.labels(0)
    for level, count in enumerate(groups.counts):
        labels = groups.labels(level)
        assert np.array_equal(labels >= 0, before[0] >= 0)
        assert np.array_equal(np.unique(labels[labels >= 0]), np.arange(count))
        assert len(set(zip(below.flat, labels.flat, strict=True))) == len(np.unique(below))
        assert level > shared or np.array_equal(labels, before[level])
        below = labels
    assert all(np.array_equal(hierarchy.labels(at), each) for at, each in enumerate(before))
    assert sph.group_spectra(build()).fingerprint == groups.fingerprint
    assert sph.group_spectra(groups) is groups


def test_a_group_is_one_material_wherever_it_lies(superpixels, patchwork):
    groups = sph.group_spectra(superpixels)
    mixed, pure = (each.labels(each.finest_level(100)) for each in (superpixels, groups))
    assert majority(mixed, patchwork[1]) < 0.8
    assert majority(pure, patchwork[1]) > 0.95
    assert ndimage.label(pure == np.bincount(pure.ravel()).argmax())[1] > 10


def test_groups_are_embedded_refined_and_learnt_from(superpixels, patchwork):
    (cube, truth), groups = patchwork, sph.group_spectra(superpixels)
    level = groups.finest_level(400)
    layout, labels = sph.embed(groups, level), groups.labels(level)
    material = np.array([np.bincount(truth[labels == each]).argmax() for each in layout.ids])
    gaps = np.linalg.norm(layout.positions[:, None] - layout.positions, axis=2)
    assert np.mean(material[gaps.argsort(axis=1)[:, 1]] == material) > 0.9
    chosen = layout.ids[material == 1][:5]
    closer = sph.refine(groups, level, chosen, 0.01, context=layout, iterations=5)
    children = closer.ids[~closer.added & ~closer.context]
    assert np.array_equal(children, np.unique(groups.labels(level - 1)[np.isin(labels, chosen)]))
    examples = np.zeros_like(truth)
    examples[3::30, 3::30] = truth[3::30, 3::30] + 1
    maps = (sph.classify(each, cube, examples).class_map for each in (groups, superpixels))
    assert np.array_equal(*maps)


def test_a_small_foreign_object_is_not_swallowed_by_large_groups():
    """Its gap is wide, but weighs little by its size."""
    random = np.random.default_rng(0)
    mix = random.uniform(size=(50, 50, 2)).repeat(16, axis=0).repeat(16, axis=1)
    cube = 300 + mix @ [[600, 300, 0, 0], [0, 300, 600, 0]] + random.normal(0, 3, (800, 800, 4))
    cube[..., 3] = cube[..., 0] + cube[..., 2]
    foreign = np.zeros((800, 800), bool)
    foreign[400:408, 400:408] = True
    cube[foreign] = 600, 760, 600, 1200
    groups = sph.group_spectra(sph.build_hierarchy(cube.astype("f4"), sph.Settings(grain_level=4)))
    assert best_iou(groups.labels(groups.finest_level(150)), foreign) > 0.5


def test_the_most_unusual_is_a_whole_thing_and_no_noise(patchwork, progress):
    cube, random = patchwork[0].copy(), np.random.default_rng(1)
    noisy, hot = np.zeros((2, 192, 192), bool)
    noisy[20:32, 140:152], hot[5::31, 7::29] = True, True
    cube[noisy] += random.normal(0, 150, (noisy.sum(), 6))
    cube[hot, 2] = 5000
    groups = sph.group_spectra(sph.build_hierarchy(cube, GRAINS))
    things = np.array([each.pixels(groups) for each in most_unusual(groups, 5, progress)])
    foreign = patchwork[1] == 4
    assert (things[0] & foreign).sum() > 0.8 * (things[0] | foreign).sum()
    assert all((noisy | hot)[each].mean() < 0.5 for each in things)
    assert things.sum(axis=0).max() == 1


def test_only_superpixels_that_are_too_coarse_give_way(patchwork, fields, small_screen, progress):
    def opens_on_groups(cube, settings):
        return for_opening(sph.build_hierarchy(cube, settings), progress).is_grouped

    assert opens_on_groups(patchwork[0], GRAINS)
    assert not opens_on_groups(fields[0], GRAINS)
    assert not opens_on_groups(patchwork[0][:96, :96], sph.Settings.preset("paper", k=15))


def test_a_cancelled_grouping_leaves_nothing_behind(fields):
    hierarchy = sph.build_hierarchy(fields[0])
    progress = Progress(lambda _, done: done > 0.5 and progress.cancel())
    with pytest.raises(Cancelled):
        sph.group_spectra(hierarchy, progress=progress)
    assert hierarchy.groups is None
    assert sph.group_spectra(hierarchy).counts[-1] == 1
