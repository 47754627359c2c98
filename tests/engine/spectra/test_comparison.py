"""Resampling, angles and the continuum, beside the spectral package."""

import numpy as np
import pytest
import spectral
from hypothesis import given
from hypothesis import strategies as st

from sph_app.engine.errors import AnalysisError
from sph_app.engine.spectra.comparison import Comparison
from sph_app.engine.spectra.continuum import continuum
from sph_app.engine.spectra.reflectance import Doubts
from sph_app.image import Channel, Image
from sph_app.image.library import Library
from sph_app.image.resampling import resample

SEEDS = st.integers(0, 2**32 - 1)
CENTRES = np.arange(450.0, 2400, 10)


def bands(centres, widths=None, **more):
    widths = [None] * len(centres) if widths is None else np.broadcast_to(widths, len(centres))
    return tuple(
        Channel(wavelength=float(c), width=w and float(w), **more)
        for c, w in zip(centres, widths, strict=True)
    )


def image_of(spectrum, centres=CENTRES, **more):
    light = np.linspace(0.8, 1, 12).reshape(3, 4, 1)
    return Image.of(light * spectrum, channels=bands(centres, **more))


def library_of(values, centres=CENTRES):
    return Library("rocks", tuple(map(str, range(len(values)))), bands(centres), np.array(values))


@given(SEEDS, st.sampled_from([1, 2.5, 4]), st.booleans(), st.booleans())
def test_resampling_agrees_with_spectral(seed, step, has_widths, has_own_widths):
    rng, fine = np.random.default_rng(seed), np.arange(350, 2500, step)
    centres = 500 + np.cumsum(rng.uniform(8, 14, 100))
    widths, own = rng.uniform(5, 90, 100) if has_widths else None, np.full(len(fine), 1.5 * step)
    values, own = rng.random((3, len(fine))), own if has_own_widths else None
    theirs = spectral.BandResampler(fine, centres, own, widths)
    found = resample(values, bands(fine, own), bands(centres, widths))
    assert found == pytest.approx(np.array([theirs(each) for each in values]), abs=1e-6)


def test_nothing_is_invented_in_gaps_or_beyond_the_ends():
    fine = np.r_[500:1300, 1500:2000].astype(float)
    values = np.full((2, len(fine)), 0.5)
    values[1, (fine > 700) & (fine < 800)] = np.nan
    found = resample(values, bands(fine), bands([450, 600, 750, 799, 1400, 1600, 2100], 20))
    nan = np.nan
    expected = [[nan, 0.5, 0.5, 0.5, nan, 0.5, nan], [nan, 0.5, nan, nan, nan, 0.5, nan]]
    assert found == pytest.approx(np.array(expected), nan_ok=True)


def test_spectra_on_the_same_bands_are_not_blurred():
    values = np.random.default_rng(0).random((2, len(CENTRES)))
    assert np.array_equal(resample(values, bands(CENTRES + 0.04, 12), bands(CENTRES, 12)), values)


@given(SEEDS, st.booleans(), st.booleans())
def test_angles_agree_with_spectral_over_the_bands_that_both_have(seed, has_gaps, lacks_some):
    rng = np.random.default_rng(seed)
    values, mean = rng.random((30, len(CENTRES))), rng.random(len(CENTRES))
    values[(rng.random(values.shape) < 0.1) & has_gaps] = np.nan
    mean[(rng.random(len(mean)) < 0.1) & lacks_some] = np.nan
    expected = [
        spectral.spectral_angles(mean[None, None, both], each[None, both]).item()
        for each, both in zip(values, np.isfinite(values * mean), strict=True)
    ]
    best = Comparison([library_of(values)], image_of(np.ones(len(mean)))).best(mean, 10)
    assert [each.index for each in best] == np.argsort(expected)[:10].tolist()
    assert [each.angle for each in best] == pytest.approx(np.sort(expected)[:10])


@given(SEEDS, st.integers(3, 80))
def test_the_continuum_agrees_with_spectral(seed, count):
    rng = np.random.default_rng(seed)
    x, values = np.cumsum(rng.uniform(1, 20, count)), rng.uniform(0.1, 1, count)
    assert values / continuum(x, values) == pytest.approx(spectral.remove_continuum(values, x))


def test_the_continuum_spans_gaps():
    found = continuum(np.arange(5.0), np.array([1, np.nan, 1, 1, 5]))
    assert found == pytest.approx([1, np.nan, 3, 4, 5], nan_ok=True)


def test_a_spectrum_of_few_bands_does_not_win():
    mean = 0.2 + CENTRES / 5000
    short, others = np.where(CENTRES < 700, mean, np.nan), [mean + 0.1, mean + 0.2]
    comparison = Comparison([library_of([short, *others])], image_of(mean))
    assert [each.name for each in comparison.best(mean, 5)] == ["1", "2"]
    assert "too few values there: 0" in " ".join(comparison.notes)


def test_a_match_is_poor_if_it_is_far_or_no_better_than_a_level_line():
    dips = [1 - 0.15 * np.exp(-(((CENTRES - at) / 30) ** 2)) for at in (2200, 2340)]
    library, image = library_of([dips[0] * 0.4, dips[1], CENTRES]), image_of(dips[0])
    best = Comparison([library], image, None, [(2000, 2400)]).best(dips[0], 2)
    assert best[1].angle < 0.1 and [each.is_poor for each in best] == [False, True]
    assert Comparison([library], image).best(CENTRES**4, 1)[0].is_poor


def test_what_cannot_be_matched_is_refused_by_its_cause():
    library = library_of([CENTRES])
    for image, spans, cause in (
        (Image.of(np.ones((2, 2, 5))), (), "gives no wavelengths"),
        (
            image_of(np.ones(50), np.arange(8000, 9000, 20)),
            (),
            "450 to 2390 nm. overlaps too little",
        ),
        (image_of(CENTRES), [(500, 515)], "needs 3 bands.* 2 in use from 500 to 515 nm"),
    ):
        with pytest.raises(AnalysisError, match=cause):
            Comparison([library], image, None, spans)


def test_radiance_and_spoilt_bands_are_doubted():
    soil = 0.1 + CENTRES / 8000
    sun = CENTRES**-5.0 / np.expm1(2490 / CENTRES)
    air = 1 - 0.6 * np.exp(-(((CENTRES - 940) / 25) ** 2))
    leaf = np.interp(CENTRES, [680, 750, 1300, 1450, 1700, 1930, 2200], [4, 50, 42, 12, 28, 4, 13])
    for spectrum in (soil, leaf, np.exp(-CENTRES / 3000)):
        image = image_of(spectrum)
        assert Doubts(image).about(Comparison([library_of([soil])], image)) == []
    assert "as sunlight does" in Doubts(image_of(soil * sun)).of_reflectance
    assert "absorption near 942 nm" in Doubts(image_of(soil * air)).of_reflectance
    assert "radiance" in Doubts(image_of(soil, unit="W/m2/sr/um")).of_reflectance
    doubts = Doubts(image := image_of(np.where(abs(CENTRES - 1870) < 60, 0.01, soil)))
    for spans, is_doubted in (((), True), ([(0, 1780), (2020, 2500)], False)):
        told = doubts.about(Comparison([library_of([soil])], image, None, spans))
        assert ("spoilt the image from 1780 to 2020 nm" in "".join(told)) == is_doubted
