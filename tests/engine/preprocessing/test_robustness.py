"""With no setting touched, the classes are found in spite of each fault."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from sklearn.metrics import adjusted_rand_score

import sph_app as sph
from sph_app.engine.embedding.clusters import find_clusters
from sph_app.engine.hierarchy.inputs import as_image
from sph_app.engine.preprocessing.background import find_background
from sph_app.engine.preprocessing.preprocessing import FILLED, LEFT_OUT, MENDED
from sph_app.engine.preprocessing.redundancy import redundant_channels
from sph_app.engine.preprocessing.smoothing import smooth_within_edges
from sph_app.engine.progress import Progress
from sph_app.io.reading.samples import load_sample

SIDE = 64
TRUTH = ndimage.gaussian_filter(
    np.random.default_rng(0).normal(size=(SIDE, SIDE, 4)), (5, 5, 0)
).argmax(2)
Y, X = np.mgrid[:SIDE, :SIDE]
SWATH = np.abs(X - SIDE / 2 - (Y - SIDE / 2) / 3) < SIDE / 3


def reflectance(channels=20):
    rng = np.random.default_rng(1)
    return (
        rng.normal(2000, 100, (4, channels))[TRUTH] + rng.normal(0, 40, (SIDE, SIDE, channels))
    ).astype("f4")


def counts():
    rates = 0.05 + 2 * np.tile(np.eye(4), 2)
    return np.random.default_rng(1).poisson(rates[TRUTH]).astype("f4")


def score(hierarchy, scored=True):
    """Pixels that were left out count as a class of their own."""
    scored, level = np.broadcast_to(scored, TRUTH.shape), hierarchy.level(3)
    graph = level.among(np.arange(hierarchy.counts[3]), "tsne", Progress())
    found = (
        np.append(find_clusters(graph, r, 0, Progress()), -1) for r in (0.05, 0.15, 0.4, 0.7, 1)
    )
    return max(
        adjusted_rand_score(TRUTH[scored], each[hierarchy.labels(3)[scored]]) for each in found
    )


@pytest.mark.parametrize("value", [0, -9999, 65535, np.finfo("f4").min, np.finfo("f4").max])
def test_fill_is_left_out_with_a_note_and_a_way_back(value):
    data = np.where(SWATH[..., None], reflectance(), np.float32(value))
    before = data.copy()
    hierarchy = sph.build_hierarchy(data)
    assert np.array_equal(hierarchy.labels(0) >= 0, SWATH)
    assert np.array_equal(hierarchy.treatments == LEFT_OUT, ~SWATH)
    assert f"Left out {(~SWATH).sum():,} pixels" in hierarchy.notes[0]
    assert score(hierarchy, SWATH) > 0.9
    assert np.array_equal(data, before)
    for settings in (sph.Settings(fill="keep"), sph.Settings.preset("balanced")):
        kept = sph.build_hierarchy(data, settings)
        assert kept.counts[0] == SIDE**2
        assert np.isfinite(kept.manifold.nodes.spectra).all()


@pytest.mark.parametrize(
    "data",
    [
        counts() * (np.random.default_rng(0).random((SIDE, SIDE, 1)) < 0.5),
        np.eye(4)[TRUTH][..., 1:],
    ],
    ids=["sparse counts", "a drawing"],
)
def test_zeros_that_are_data_stay(data):
    assert sph.build_hierarchy(data).counts[0] == SIDE**2


@pytest.mark.parametrize("mark", [np.nan, np.inf, -9999])
def test_gaps_are_estimated_from_the_other_channels(mark):
    whole = reflectance()
    clouds = (np.random.default_rng(2).random((8, 8, 20)) < 0.15).repeat(8, 0).repeat(8, 1)
    data = np.where(clouds, np.float32(mark), whole)
    hierarchy = sph.build_hierarchy(data)
    assert np.array_equal(hierarchy.treatments == FILLED, clouds.any(axis=2))
    assert score(hierarchy) > 0.9
    filled = np.where(clouds, np.float32(np.nan), whole)
    hierarchy.preprocessing.cleaning.gaps.fill(filled, clouds.any(axis=2))
    assert np.std((filled - whole)[clouds]) < 1.4 * 40  # a channel's mean would be 90 off
    assert sph.evaluate(hierarchy, np.where(clouds, np.nan, whole)).ev[1] > 0.5
    dropped = sph.build_hierarchy(data, sph.Settings(gaps="drop"))
    assert np.array_equal(dropped.labels(0) >= 0, ~clouds.any(axis=2))


@pytest.mark.parametrize(("data", "height"), [(counts(), 300), (reflectance(), -3e4)])
def test_hot_pixels_and_pairs_are_mended_but_objects_and_lines_are_not(data, height):
    hot = np.zeros(data.shape, bool)
    for number, (y, x) in enumerate(np.ndindex(5, 4)):
        hot[5 + 9 * y, 5 + 9 * x : 6 + 9 * x + number % 2, number % 8] = True
    real = np.zeros(data.shape, bool)
    real[55, 10:12, 0] = real[56, 10, 0] = real[60, 20:23, 1] = True
    hierarchy = sph.build_hierarchy(data + height * (hot | real))
    assert np.array_equal(hierarchy.treatments == MENDED, hot.any(axis=2))
    assert score(hierarchy) > 0.8
    assert (
        sph.build_hierarchy(data + height * hot, sph.Settings(hot_pixels="keep")).treatments is None
    )


def test_a_rare_object_that_the_sample_misses_gets_a_superpixel(monkeypatch):
    top = [(slice(0, 40), slice(0, SIDE))]
    monkeypatch.setattr("sph_app.engine.preprocessing.fitting.spread_windows", lambda *_: top)
    data, found = reflectance(), np.zeros(TRUTH.shape, bool)
    data[..., 7], found[50:54, 30:34] = np.random.default_rng(3).poisson(5, TRUTH.shape), True
    data[found, 7] = 200
    hierarchy = sph.build_hierarchy(data)
    assert hierarchy.preprocessing.axes.shape[1] == 3
    assert np.array_equal(hierarchy.labels(3) == hierarchy.labels(3)[51, 31], found)


def test_a_few_peaks_among_a_thousand_empty_channels():
    rng = np.random.default_rng(4)
    rates = np.full((4, 1000), 0.03)
    rates[:, 100:130] += 3 * (0.2 + np.eye(4, 6)).repeat(5, axis=1)
    hierarchy = sph.build_hierarchy(rng.poisson(rates[TRUTH]).astype("u1"))
    assert score(hierarchy) > 0.85
    assert hierarchy.preprocessing.dimensions < 8


def test_phases_too_faint_for_single_pixels_are_found_in_sums():
    rates = np.full((4, 1500), 0.02)
    rates[:, 100:220] += 0.04 * np.eye(4).repeat(30, axis=1)
    data = np.random.default_rng(4).poisson(rates[TRUTH.repeat(2, 0).repeat(2, 1)]).astype("u1")
    axes = sph.build_hierarchy(data).preprocessing.axes
    assert 3 <= axes.shape[1] < 8
    assert np.square(axes[100:220]).sum() > 1


def test_loud_channels_of_noise_do_not_bury_the_rest():
    noise = np.random.default_rng(5).normal(0, 30, (SIDE, SIDE, 100))
    assert score(sph.build_hierarchy(np.dstack([reflectance(8), noise]))) > 0.9


@pytest.mark.parametrize(
    ("draw", "channels"), [("normal", 5), ("exponential", 80), ("poisson", 600), ("lognormal", 20)]
)
def test_noise_gets_a_note_and_no_spatial_structure(draw, channels):
    data = getattr(np.random.default_rng(6), draw)(0.05, size=(48, 48, channels))
    hierarchy = sph.build_hierarchy(data)
    assert "is noise" in hierarchy.notes[0]
    ids = np.arange(hierarchy.counts[2])
    centres = np.array(ndimage.center_of_mass(np.ones((48, 48)), hierarchy.labels(2), ids))
    near = np.linalg.norm(centres[:, None] - centres, axis=2) < 8
    np.fill_diagonal(near, False)
    affinities = hierarchy.affinities(2).toarray()
    assert affinities[near].sum() / affinities.sum() < 1.6 * near.mean()


def test_smoothing_is_the_bilateral_mean():
    rng = np.random.default_rng(7)
    values, mask = rng.random((9, 20, 3), np.float32), rng.random((9, 20)) > 0.2
    places, pixels = np.argwhere(mask), values[mask]
    apart, unlike = (np.square(each[:, None] - each).sum(axis=2) for each in (places, pixels))
    weights = np.exp(-apart / 2 - unlike / 0.3) * (apart <= 5)
    smooth_within_edges(values, mask, 1.0, 0.3)
    np.testing.assert_allclose(values[mask], weights @ pixels / weights.sum(1)[:, None], atol=1e-4)


@pytest.fixture(scope="module")
def messy():
    data = reflectance() * SWATH[..., None]
    data[::7, ::5, 3], data[10:20, 25:35, 4] = 1e5, np.nan
    return as_image(data), sph.build_hierarchy(data).preprocessing


@given(st.lists(st.integers(0, SIDE - 1), min_size=4, max_size=4))
def test_a_window_is_a_part_of_the_whole(messy, corners):
    image, preprocessing = messy
    window = tuple(slice(min(ends), max(ends) + 1) for ends in (corners[:2], corners[2:]))
    whole = preprocessing.apply(image, (slice(0, SIDE), slice(0, SIDE)))
    for part, expected in zip(preprocessing.apply(image, window), whole, strict=True):
        np.testing.assert_allclose(part, expected[window], atol=1e-6)


def test_restored_channels_are_the_file_s_without_the_noise():
    data = reflectance()
    preprocessing = sph.build_hierarchy(data).preprocessing
    spectra = preprocessing.apply(as_image(data), (slice(0, SIDE), slice(0, SIDE))).spectra
    means = np.array([data[each == TRUTH, 5].mean() for each in range(4)])
    assert np.abs(preprocessing.restore(spectra, 5) - means[TRUTH]).mean() < 15


@pytest.mark.parametrize("glass_is_bright", [False, True])
def test_background_is_found_and_the_gaps_in_the_tissue_are_kept(glass_is_bright):
    y, x = np.mgrid[:150, :200]
    tissue = np.hypot(y - 70, x - 90) < 55
    cells = tissue & (y % 10 < 7) & (x % 10 < 7)
    rates = 3 + 30 * (cells[..., None] & ((y // 10 + x // 10)[..., None] % 3 == np.arange(3)))
    data = np.random.default_rng(8).poisson(rates)
    background = find_background(as_image(100 - data if glass_is_bright else data), Progress())
    region = background.region()
    assert region[cells].mean() > 0.99
    assert region[tissue].mean() > 0.97
    assert not region[ndimage.distance_transform_edt(~tissue) > 8].any()
    assert background.share(0) == 0 < background.share() < background.share(0.97)
    assert np.array_equal(background.kept(np.s_[3::5, 7:90:4]), region[3::5, 7:90:4])


def test_repeats_and_blanks_are_named_but_the_bands_of_a_spectrum_are_not():
    rng = np.random.default_rng(9)
    pictures = ndimage.gaussian_filter(rng.random((SIDE, SIDE, 9)), (2, 2, 0))
    image = as_image(
        pictures[..., [0, 1, 2, 1, 3, 4, 1, 5, 6, 7, 8]] + rng.normal(0, 0.002, (SIDE, SIDE, 11))
    )
    names = [
        "DAPI",
        "a",
        "CD3",
        "b",
        "DAPI (2)",
        "Hoechst3",
        "c",
        "Blank_2",
        "CD8",
        "CD8 (2)",
        "cDNAse",
    ]
    found = redundant_channels(image.labelled(names), Progress())
    assert (found.repeats, found.blanks) == ((3, 4, 5, 6), (7,))
    spectrum = as_image(load_sample("pines").data[..., ::4])
    assert not redundant_channels(spectrum, Progress()).repeats
