import numpy as np
import spectral
from hypothesis import given
from hypothesis import strategies as st

from sph_app.engine.grains.grains import Grains
from sph_app.engine.progress import Progress
from sph_app.engine.spectra.comparison import Comparison
from sph_app.engine.spectra.likeness import Likeness
from sph_app.image import Channel, Image
from sph_app.image.library import Library


@given(st.integers(0, 9999), st.sampled_from([0.001, 0.1, 30]), st.sampled_from(["f4", "f8"]))
def test_every_pixel_has_its_own_angle_over_the_bands_that_it_has(seed, noise, dtype):
    rng, bands = np.random.default_rng(seed), [Channel(wavelength=500.0 + 50 * n) for n in range(8)]
    spectrum = rng.uniform(0.2, 1, 8)
    cube = (spectrum + rng.normal(0, noise, (60, 70, 8))).astype(dtype)
    expected = spectral.spectral_angles(cube.astype(float), spectrum[None])[..., 0]
    expected[0] = spectral.spectral_angles(cube[:1, :, 2:].astype(float), spectrum[None, 2:])[
        0, :, 0
    ]
    cube[0, :, :2], cube[1, :, :5], cube[2], expected[1:3] = np.nan, np.nan, 0, np.inf
    image = Image.of(cube, np.ones((60, 70), bool), channels=tuple(bands))
    comparison = Comparison([Library("", ("a",), tuple(bands), spectrum[None])], image)
    grains = Grains((np.arange(4200, dtype="i4") // 7).reshape(60, 70), 600, 1)
    found = Likeness.of(comparison, 0, grains, Progress())
    assert np.array_equal(found.steps, np.ceil(expected * 10_000).clip(max=65535))
    for limit in (round(float(np.median(expected)), 4), 0, 4):
        assert np.array_equal(found.within(limit, Progress()), expected <= limit)
