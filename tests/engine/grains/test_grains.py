from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial import KDTree
from skimage.measure import label

import sph_app as sph
from sph_app.cli import main
from sph_app.engine import memory
from sph_app.engine.grains import growing
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.grains.pixel_spectra import SourceSpectra
from sph_app.engine.hierarchy.inputs import as_image
from sph_app.engine.hierarchy.locate import likeness
from sph_app.engine.progress import Progress
from sph_app.io.project import packing

SHAPE = 150, 190


def scene(shape=SHAPE):
    rng = np.random.default_rng(0)
    truth = ndimage.gaussian_filter(rng.normal(size=(*shape, 4)), (6, 6, 0)).argmax(2)
    texture = ndimage.gaussian_filter(rng.normal(0, 60, (*shape, 6)), (1.5, 1.5, 0))
    return (rng.normal(1000, 150, (4, 6))[truth] + texture + rng.normal(0, 10, (*shape, 6))).astype(
        "f4"
    ), truth


def build(data, side=48, **settings):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(growing, "_tile_side", lambda *_: side)
        return sph.build_hierarchy(data, sph.Settings(**settings))


@pytest.fixture(scope="module")
def holed():
    data, truth = scene()
    data[20:40, 30:100] = data[70, :] = data[100:, 3] = np.nan
    return data, truth, build(data, grain_level=3)


@pytest.mark.parametrize(("level", "connectivity"), [(1, 4), (2, 8), (3, 4), (4, 4)])
def test_every_level_is_a_nested_partition_into_connected_pieces(holed, level, connectivity):
    valid = np.isfinite(holed[0][..., 0])
    hierarchy = build(holed[0], grain_level=level, connectivity=connectivity)
    levels = [hierarchy.labels(n) for n in range(len(hierarchy.counts))]
    assert np.array_equal(levels[0][valid], np.arange(valid.sum()))
    for count, labels in zip(hierarchy.counts, levels, strict=True):
        assert np.array_equal(labels >= 0, valid)
        assert np.array_equal(np.unique(labels[valid]), np.arange(count))
        assert label(labels + 1, connectivity=connectivity // 4).max() == count
    for number, (below, above) in enumerate(pairwise(levels)):
        assert np.array_equal(
            hierarchy.parents_of(number, np.arange(below.max() + 1))[below[valid]], above[valid]
        )
        assert number >= level or 2.3 < below.max() / above.max() < 4
    assert (
        hierarchy.counts[-1]
        == ndimage.label(valid, np.ones((3, 3)) if connectivity == 8 else None)[1]
    )


def test_levels_shrink_alike_however_large_the_costs():
    counts = build(scene((256, 256))[0], side=128, grain_level=5, scale="sd").counts
    assert all(2.5 < below / above < 3.8 for below, above in pairwise(counts[:6]))


def test_tiles_leave_no_seams():
    hierarchy = build(scene((384, 384))[0], side=64, grain_level=3)
    for level in range(1, 6):
        for labels in (hierarchy.labels(level), hierarchy.labels(level).T):
            borders = (labels[1:] != labels[:-1]).mean(axis=1)
            assert borders[63::64].mean() < 1.25 * borders.mean()
            assert borders.max() < borders.mean() + 4.5 * borders.std()


def test_the_large_grains_of_calm_water_are_not_cut_at_a_margin():
    rng = np.random.default_rng(0)
    data = ndimage.gaussian_filter(rng.normal(size=(384, 768, 4)), (3, 2, 0)) + 1
    data[:, :192] = 50 * rng.random((384, 192, 4))  # land, which sets the thresholds
    data[:, 576:] = 50 * rng.random((384, 192, 4))
    labels = build(data, side=128, grain_level=3).labels(3)[:, 200:568]
    borders = (labels[1:] != labels[:-1]).mean(axis=1)
    assert borders.max() < 2.2 * np.median(borders)


def test_the_threads_do_not_change_the_result(holed, monkeypatch):
    for threads in (1, 5):
        monkeypatch.setattr("sph_app.engine.kernels.parallel.thread_count", lambda n=threads: n)
        again = build(holed[0], grain_level=3)
        assert all(np.array_equal(again.labels(n), holed[2].labels(n)) for n in (1, 3, 6))


def test_grains_follow_the_classes_and_carry_their_means(holed):
    data, truth, hierarchy = holed
    assert sph.evaluate(hierarchy, data, truth).ue[3] < 0.01
    spectra = hierarchy.preprocessing.apply(
        as_image(data), tuple(slice(0, n) for n in SHAPE)
    ).spectra
    nodes = hierarchy.manifold.nodes
    for level in range(4):
        ids = np.arange(hierarchy.counts[level])[:: 1 if level == 3 else 7]
        expected = np.column_stack(
            [
                ndimage.mean(band, hierarchy.labels(level), ids)
                for band in spectra.transpose(2, 0, 1)
            ]
        )
        found = (
            nodes.spectra[nodes.of_grain]
            if level == 3
            else hierarchy.fine_means(level, ids, Progress())
        )
        np.testing.assert_allclose(found, expected, atol=2e-4)


def from_source(hierarchy, data):
    source = SourceSpectra(lambda: as_image(data), hierarchy.preprocessing, (), hierarchy.grains)
    return replace(hierarchy, pixel_spectra=source, _levels={})


def test_the_source_gives_the_spectra_that_would_be_stored(holed, monkeypatch):
    data, _, hierarchy = holed
    monkeypatch.setattr("sph_app.engine.grains.pixel_spectra._SHEET_VALUES", 1)
    places = np.flatnonzero(hierarchy.valid)[::5]
    read, stored = (
        each.pixel_spectra.at(places, Progress())
        for each in (from_source(hierarchy, data), hierarchy)
    )
    np.testing.assert_allclose(read, stored, atol=1e-4)


@pytest.mark.parametrize("stored", [True, False])
def test_refining_goes_down_to_pixels_with_gamma_and_context(holed, stored):
    data, truth, hierarchy = holed
    hierarchy = hierarchy if stored else from_source(hierarchy, data)
    embedding = sph.embed(hierarchy, 5, iterations=50)
    wanted = np.isin(hierarchy.labels(5), [3, 40])
    chosen = np.isin(embedding.ids, [3, 40])
    for level in range(4, -1, -1):
        embedding = sph.refine(
            hierarchy, embedding.levels[chosen], embedding.ids[chosen], 0.03,
            context=embedding, init=embedding, iterations=150,
        )  # fmt: skip
        chosen = ~embedding.context & ~embedding.added
        assert np.array_equal(embedding.ids[chosen], np.unique(hierarchy.labels(level)[wanted]))
        points = np.asarray(embedding.scope.points(hierarchy))
        assert np.array_equal(points >= 0, hierarchy.valid)
        classes = np.zeros(len(embedding.ids), int)
        classes[points[points >= 0]] = truth[points >= 0]
        assert embedding.added.any()
        assert np.isin(classes[embedding.added], truth[wanted]).mean() > 0.9
        nearest = KDTree(embedding.positions).query(embedding.positions, 2)[1][:, 1]
        assert (classes[nearest] == classes).mean() > 0.9
    skipped = sph.refine(hierarchy, 5, [3, 40], depth=9, method="umap", iterations=3)
    assert np.array_equal(skipped.ids, hierarchy.labels(0)[wanted])

    seed = PixelMap.of(hierarchy.grains, points == np.flatnonzero(chosen)[len(skipped.ids) // 4])
    scores = np.asarray(likeness(hierarchy, embedding.scope, seed, Progress()))
    alike = np.unique(points[scores > 0.3])  # whole superpixels, each with its commonest class
    assert {np.bincount(truth[points == p]).argmax() for p in alike} == set(truth[np.asarray(seed)])


@pytest.mark.parametrize("level", [0, 1, 2])
def test_gamma_below_the_grains_is_a_threshold_on_the_affinities(holed, level):
    hierarchy = holed[2]
    full = hierarchy.affinities(level)
    refined = sph.refine(hierarchy, level + 1, range(50, 90), 0.01, iterations=1)
    children = refined.ids[~refined.added]
    assert np.array_equal(refined.ids, np.union1d(children, (full[children] > 0.01).indices))


@pytest.mark.parametrize("keeps_spectra", [True, False])
def test_a_project_on_grains_reopens_whole(holed, tmp_path, monkeypatch, keeps_spectra):
    monkeypatch.setattr(memory, "_MOST_KEPT_PIXELS", 10**9 * keeps_spectra)
    monkeypatch.setattr(packing, "_LEAST_PIXELS", 1)
    monkeypatch.setattr(packing, "_BAND_PIXELS", 5000)
    tifffile.imwrite(
        source := tmp_path / "x.tif", holed[0].transpose(2, 0, 1), metadata={"axes": "CYX"}
    )
    assert main(["build", str(source), "--grain-level", "3", "-o", str(tmp_path / "x.sph")]) == 0
    image = sph.read_image(source)
    built, saved = (
        sph.build_hierarchy(image, sph.Settings(grain_level=3)),
        sph.load_project(tmp_path / "x.sph").hierarchy,
    )
    assert (saved.settings, saved.notes) == (built.settings, built.notes)
    assert all(np.array_equal(saved.labels(n), built.labels(n)) for n in range(len(built.counts)))
    window = slice(10, 60), slice(20, 90)
    assert np.array_equal(
        *(each.preprocessing.apply(image, window).spectra for each in (built, saved))
    )
    expected = sph.refine(built, 4, [5], depth=4, iterations=5).positions
    if keeps_spectra:
        source.unlink()
    assert np.array_equal(sph.refine(saved, 4, [5], depth=4, iterations=5).positions, expected)


def test_only_the_default_on_a_large_image_takes_grains():
    def level(pixels, preset="auto", **settings):
        return memory.grain_level_for(pixels, 12, sph.Settings.preset(preset, **settings))

    assert [level(n) for n in (10**5, 3 * 10**5, 10**6, 5 * 10**6, 12 * 10**7)] == [0, 1, 2, 3, 4]
    assert (
        level(10**6, "paper")
        == level(10**6, "balanced")
        == level(10**5 * 2, merge_threshold=0.1)
        == 0
    )


@given(
    st.integers(0, 10**6),
    st.tuples(*[st.slices(n).filter(lambda s: (s.step or 1) > 0) for n in SHAPE]),
)
def test_a_pixel_map_behaves_as_its_array(holed, seed, window):
    rng, hierarchy = np.random.default_rng(seed), holed[2]
    grains = hierarchy.grains
    numbers = rng.integers(0, 4, hierarchy.counts[seed % 5] + 1)[hierarchy.labels(seed % 5)]
    mask = np.hypot(*(np.indices(SHAPE) - rng.integers(0, 150, (2, 1, 1)))) < seed % 80
    number_map, mask_map = PixelMap.of(grains, numbers), PixelMap.of(grains, mask)
    assert np.array_equal(number_map[window], numbers[window])
    assert np.array_equal(number_map.combine(mask_map, np.multiply), numbers * mask)
    assert np.array_equal(~mask_map | number_map.apply(lambda n: n > 2), ~mask | (numbers > 2))
    assert np.array_equal(number_map.counts(4, mask_map), np.bincount(numbers[mask], minlength=4))
    assert (mask_map.count(), mask_map.any()) == (mask.sum(), mask.any())
    inside = mask_map & PixelMap.of(grains, hierarchy.valid)
    assert np.array_equal(inside.nonzero(), np.flatnonzero(mask & hierarchy.valid))
    assert len(mask_map.places) < 0.1 * mask.size
    for level in range(4):
        assert np.array_equal(hierarchy.label_map(level)[window], hierarchy.labels(level)[window])
