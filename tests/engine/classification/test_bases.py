import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import eigh

from sph_app.engine.classification.bases import Bases

CHAIN = np.column_stack([np.arange(2999), np.arange(1, 3000)])


def test_whitening_finds_the_minimum_noise_fraction():
    rng = np.random.default_rng(0)
    slow = np.sin(np.arange(3000)[:, None] / [40, 90, 170]) * [9, 5, 3]
    exact = (np.pad(slow, ((0, 0), (0, 3))) + rng.normal(size=(3000, 6))) @ (np.eye(6) + 0.3)
    spectra = exact.astype(np.float32)
    found = Bases.fit(spectra, spectra, None, CHAIN, None).whitened
    steps = np.diff(exact, axis=0)
    expected = eigh(np.cov(exact.T), steps.T @ steps / len(steps))[1][:, ::-1]
    assert np.abs(found[:, :3]) == pytest.approx(np.abs(expected[:, :3]), abs=1e-3)
    assert np.array_equal(spectra, exact.astype(np.float32))


@given(st.integers(1, 400), st.integers(1, 3), st.integers(0, 99))
def test_a_few_exact_spectra_in_many_channels_still_give_axes(depth, kinds, seed):
    rng = np.random.default_rng(seed)
    spectra = rng.normal(size=(kinds, depth)).astype(np.float32)[rng.integers(kinds, size=3000)]
    bases = Bases.fit(spectra, spectra, None, CHAIN, None)
    assert all(np.isfinite(each).all() for each in vars(bases).values())
    assert len(np.unique(np.unique(spectra, axis=0) @ bases.whitened[:, 0])) == kinds
