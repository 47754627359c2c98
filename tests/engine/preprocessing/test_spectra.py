import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.spatial.distance import pdist

import sph_app as sph
from sph_app.engine.hierarchy.inputs import as_image, plan
from sph_app.engine.preprocessing import preprocessing
from sph_app.engine.preprocessing.fitting import fit_preprocessing
from sph_app.image.windows import tiles_of, whole

RNG = np.random.default_rng(0)
DATA = RNG.gamma(2, 10, (20, 17, 5)).astype(np.float32)
ALL = np.ones(DATA.shape[:2], bool)


def features(data, valid, progress, **changes):
    image = as_image(data)
    settings = plan(image, valid, sph.Settings.preset("paper", **changes))
    fitted = fit_preprocessing(image, valid, settings, progress).preprocessing
    return fitted.apply(image, whole(valid.shape), valid).spectra[valid]


@pytest.mark.parametrize(
    ("changes", "formula"),
    [
        ({}, lambda x: (y := np.minimum(x, np.percentile(x, 98))) / y.max(0)),
        (
            {"clip": 90, "clip_scope": "channel", "transform": "sqrt"},
            lambda x: np.sqrt(np.minimum(x / np.percentile(x, 90, axis=0, method="nearest"), 1)),
        ),
        ({"clip": 100, "transform": "log", "scale": "sd"}, lambda x: (y := np.log1p(x)) / y.std(0)),
        (
            {"clip": 100, "transform": "arcsinh", "scale": "none", "cofactor": 2},
            lambda x: (y := np.arcsinh(x / 2)) / y.max(),
        ),
        (
            {"clip": 100, "scale": "none", "metric": "cosine"},
            lambda x: x / np.linalg.norm(x, axis=1, keepdims=True),
        ),
    ],
)
def test_follows_its_formula(changes, formula, progress):
    expected = formula(DATA.reshape(-1, 5))
    found = features(DATA, ALL, progress, **changes)
    np.testing.assert_allclose(found, expected - expected.mean(0), atol=1e-4)


def test_blur_is_the_gaussian_mean_of_the_valid_pixels_across_blocks(progress, monkeypatch):
    monkeypatch.setattr(preprocessing, "tiles_of", lambda window, _: tiles_of(window, 5))
    valid = RNG.random(ALL.shape) > 0.2
    data = np.where(valid[..., None], DATA, np.nan)

    def blur(x):
        return gaussian_filter(x, (1, 1, 0), mode="constant", truncate=3)

    expected = (blur(np.nan_to_num(data)) / blur(valid[..., None] * 1.0))[valid]
    expected /= expected.max(0)
    found = features(data, valid, progress, blur=1, clip=100)
    np.testing.assert_allclose(found, expected - expected.mean(0), atol=1e-4)


def test_reducing_many_channels_keeps_distances(progress):
    data = DATA @ RNG.random((5, 100))
    found = features(data, ALL, progress, clip=100)
    assert found.shape[1] == 64
    spectra = data.reshape(-1, 100)
    np.testing.assert_allclose(pdist(found), pdist(spectra / spectra.max(0)), atol=1e-3)


def test_exactly_the_identical_pixels_share_a_node():
    data = RNG.integers(0, 2, (20, 17, 5))
    data = np.tile(data, 20)
    hashes = sph.build_hierarchy(data, sph.Settings.preset("paper")).manifold.nodes.of_grain
    flat = data.reshape(-1, 100)
    assert np.array_equal(hashes[:, None] == hashes, (flat[:, None] == flat).all(axis=2))


def test_clipping_keeps_a_rare_marker(progress):
    data = DATA.copy()
    data[..., 0] = 0
    data[3, 3, 0] = 50
    assert np.ptp(features(data, ALL, progress, clip_scope="channel")[:, 0]) == pytest.approx(1)


@pytest.mark.parametrize(
    ("data", "kind", "smooth", "transform"),
    [
        (RNG.poisson(0.1, (30, 30, 8)), "sparse counts", 1.5, "sqrt"),
        (
            RNG.poisson(0.1, (30, 30, 8)) - 0.01 * (RNG.random((30, 30, 8)) < 0.01),
            "sparse",
            1.5,
            "sqrt",
        ),
        (RNG.lognormal(0, 1.5, (30, 30, 8)), "markers", 0.85, "sqrt"),
        (RNG.normal(0, 1, (30, 30, 8)), "dense", 0.85, "none"),
        (
            np.pad(RNG.normal(100, 5, (10, 10, 8)), ((10, 10), (10, 10), (0, 0))),
            "dense",
            0.85,
            "none",
        ),
    ],
)
def test_auto_recognises_the_data_and_says_so(data, kind, smooth, transform):
    hierarchy = sph.build_hierarchy(data)
    settings = hierarchy.settings
    assert (settings.blur, settings.smooth, settings.transform) == (0, smooth, transform)
    assert kind in hierarchy.notes[-1]
    assert sph.build_hierarchy(data, sph.Settings(blur=0)).settings.smooth == 0
