"""Which channel of one image is which of another, and what its values are in the other's units."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sph_app.image import Channel, Image
from sph_app.image.matching import Mismatch, find_channels, match_channels

# ESA's spectral response functions: centre and width of B02, B03, B04, B08, B8A, B11 and B12.
SENTINEL_2A = [
    (492.4, 66),
    (559.8, 36),
    (664.6, 31),
    (832.8, 106),
    (864.7, 21),
    (1613.7, 91),
    (2202.4, 175),
]
SENTINEL_2B = [
    (492.1, 66),
    (559.0, 36),
    (664.9, 31),
    (832.9, 106),
    (864.0, 22),
    (1610.4, 94),
    (2185.7, 185),
]


def bands(centres, width=None):
    return [Channel(f"Band {n + 1}", wavelength=nm, width=width) for n, nm in enumerate(centres)]


def markers(*names):
    return [Channel(name) for name in names]


@pytest.mark.parametrize("widths_are_known", [True, False])
def test_twin_satellites_have_the_same_bands(widths_are_known):
    first, second = (
        [
            Channel(f"{nm} nm", wavelength=nm, width=wide if widths_are_known else None)
            for nm, wide in each
        ]
        for each in (SENTINEL_2A, SENTINEL_2B)
    )
    assert find_channels(first, second[::-1]) == [6, 5, 4, 3, 2, 1, 0]


@pytest.mark.parametrize(
    ("wanted", "offered", "found"),
    [
        (bands([450, 550, 650]), bands([1000, 1600, 2200]), [None] * 3),
        (bands([668, 717, 842]), bands([668, 842, 717]), [0, 2, 1]),
        (bands([2200, 2210], 10), bands([2216, 2226], 10), [None, None]),
        (bands([2200, 2350], 100), bands([2216, 2366], 100), [0, 1]),
        (bands([500, 505, 510]), bands([505, 510, 515]), [None, 0, 1]),
        (markers("DNA", "HLA-DR"), markers("hla_dr", "Ki67", "dna"), [2, 0]),
        (markers("CD3", "CD4"), markers("CD8", "CD3"), [1, None]),
        (markers("CD3", "CD4"), markers("Channel 1", "Channel 2"), [0, 1]),
        (markers("CD3", "CD4"), markers("Channel 1", "Channel 2", "Channel 3"), [None, None]),
        ([Channel("Er170", "CD3"), Channel("Gd156", "CD4")], markers("Gd156", "Er170"), [1, 0]),
        ([Channel("Er170", "CD3"), Channel("Gd156", "CD4")], markers("CD4", "CD3"), [1, 0]),
    ],
)
def test_wavelengths_outrank_names_and_names_outrank_positions(wanted, offered, found):
    assert find_channels(wanted, offered) == found


@given(st.lists(st.integers(40, 250), min_size=2, max_size=12, unique=True), st.data())
def test_a_band_is_found_wherever_it_lies_and_never_twice(tens, data):
    order = data.draw(st.permutations(range(len(tens))))[: data.draw(st.integers(1, len(tens)))]
    shifts = data.draw(st.lists(st.floats(-4, 4), min_size=len(order), max_size=len(order)))
    offered = bands([10 * tens[at] + shift for at, shift in zip(order, shifts, strict=True)], 10)
    expected = [order.index(at) if at in order else None for at in range(len(tens))]
    assert find_channels(bands([10.0 * each for each in tens], 10), offered) == expected


@given(*[st.sampled_from([1e-4, 2.75e-5, 0.01]), st.sampled_from([0, -0.1, -0.2])] * 2)
def test_matched_values_mean_the_same(scale, offset, own_scale, own_offset):
    stored = np.array([[[1200], [3400], [65535]]], np.uint16)
    channel = Channel("red", scale=own_scale, offset=own_offset, nodata=(65535,))
    image, wanted = (
        Image.of(stored, channels=(channel,)),
        Channel("red", scale=scale, offset=offset),
    )
    match, assumed = match_channels([wanted], [0], image, None)
    values = image.matched(match).known(np.s_[:, :], [0]).ravel()
    physical = [1200 * own_scale + own_offset, 3400 * own_scale + own_offset, np.nan]
    np.testing.assert_allclose(values * scale + offset, physical, 1e-5, 1e-6)
    assert not assumed


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("surface reflectance", "top-of-atmosphere reflectance"), ("reflectance", "radiance")],
)
def test_another_quantity_is_refused_by_name(ours, theirs):
    image = Image.of(np.ones((2, 2, 1)), channels=(Channel("red", quantity=theirs, scale=0.1),))
    with pytest.raises(Mismatch, match=f"{theirs} and not {ours}"):
        match_channels([Channel("red", quantity=ours, scale=0.1)], [0], image, None)
