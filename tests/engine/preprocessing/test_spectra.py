import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.spatial.distance import pdist

import sph_app as sph
from sph_app.engine.hierarchy.build import image_from_array
from sph_app.engine.preprocessing import spectra
from sph_app.engine.preprocessing.autopick import resolve

RNG = np.random.default_rng(0)
DATA = RNG.gamma(2, 10, (20, 17, 5)).astype(np.float32)
ALL = np.ones(DATA.shape[:2], bool)


def features(data, valid, progress, **changes):
    return spectra.pixel_spectra(data, valid, sph.Settings.preset("paper", **changes), progress)


@pytest.mark.parametrize(
    ("changes", "formula"),
    [
        ({}, lambda x: (y := np.minimum(x, np.percentile(x, 98))) / y.max(0)),
        (
            {"clip": 90, "clip_scope": "channel", "transform": "sqrt"},
            lambda x: np.sqrt(np.minimum(x / np.percentile(x, 90, axis=0), 1)),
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
    found = features(DATA, ALL, progress, **changes)[0]
    np.testing.assert_allclose(found, expected - expected.mean(0), atol=1e-4)


def test_blur_is_the_gaussian_mean_of_the_valid_pixels_across_strips(progress, monkeypatch):
    monkeypatch.setattr(spectra, "_STRIP_VALUES", 1)
    valid = RNG.random(ALL.shape) > 0.2
    data = np.where(valid[..., None], DATA, np.nan)

    def blur(x):
        return gaussian_filter(x, (1, 1, 0), mode="constant", truncate=3)

    expected = (blur(np.nan_to_num(data)) / blur(valid[..., None] * 1.0))[valid]
    expected /= expected.max(0)
    found = features(data, valid, progress, blur=1, clip=100)[0]
    np.testing.assert_allclose(found, expected - expected.mean(0), atol=1e-4)


def test_reducing_many_channels_keeps_distances(progress):
    data = DATA @ RNG.random((5, 100))
    found = features(data, ALL, progress, clip=100)[0]
    assert found.shape[1] == 64
    spectra = data.reshape(-1, 100)
    np.testing.assert_allclose(pdist(found), pdist(spectra / spectra.max(0)), atol=1e-3)


def test_hashes_tell_exactly_the_identical_pixels(progress):
    data = RNG.integers(0, 2, (20, 17, 5))
    hashes = features(data, ALL, progress)[1]
    flat = data.reshape(-1, 5)
    assert np.array_equal(hashes[:, None] == hashes, (flat[:, None] == flat).all(axis=2))


def test_clipping_keeps_a_rare_marker(progress):
    data = DATA.copy()
    data[..., 0] = 0
    data[3, 3, 0] = 50
    assert np.ptp(features(data, ALL, progress, clip_scope="channel")[0][:, 0]) == pytest.approx(1)


@pytest.mark.parametrize(
    ("data", "kind", "blur", "transform"),
    [
        (RNG.poisson(0.1, (30, 30, 8)), "sparse counts", 1.5, "sqrt"),
        (RNG.lognormal(0, 1.5, (30, 30, 8)), "markers", 0.7, "sqrt"),
        (
            np.pad(RNG.normal(100, 5, (10, 10, 8)), ((10, 10), (10, 10), (0, 0))),
            "dense",
            0.7,
            "none",
        ),
    ],
)
def test_auto_recognises_the_data_and_says_so(data, kind, blur, transform):
    image = image_from_array(data)
    settings, said = resolve(image, image.valid, sph.Settings())
    assert (settings.blur, settings.transform) == (blur, transform)
    assert kind in said
    assert resolve(image, image.valid, sph.Settings(blur=0))[0].blur == 0
