import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sph_app.image import judging
from sph_app.io.reading import validity
from sph_app.io.reading.images import read_image


@pytest.fixture(autouse=True)
def a_row_at_a_time(monkeypatch):
    for module in (judging, validity):
        monkeypatch.setattr(module, "BLOCK_VALUES", 1)


def invalid(image):
    return np.argwhere(~image.valid).tolist()


def test_bad_and_constant_bands_are_viewable_but_not_usable(cube, write_envi):
    cube[..., 3:5] = 7
    cube[-1, -1, 4] = 8
    image = read_image(write_envi(cube, "bbl = {1.0, 0.0, 1, 1, 1, 1, 1}"))
    assert np.flatnonzero(~image.usable).tolist() == [1, 3]
    assert_array_equal(image.data, cube)
    assert "marked bad" in image.notes[0] and "constant: Channel 4" in image.notes[1]


def test_something_always_stays_usable(cube, write_envi):
    assert read_image(write_envi(cube * 0, "bbl = {0,0,0,0,0,0,0}")).usable.all()


@pytest.mark.parametrize("missing", [-9999, np.nan, np.inf, -np.inf])
def test_missing_in_one_band_drops_the_pixel_and_everywhere_drops_the_band(
    cube, write_envi, missing
):
    values = cube.astype("f4")
    values[1, 2, 3] = values[..., 5] = values[4, 4, 0] = missing
    image = read_image(write_envi(values, "data ignore value = -9999\nbbl = {0,1,1,1,1,1,1}"))
    assert invalid(image) == [[1, 2]]
    assert np.flatnonzero(~image.usable).tolist() == [0, 5]


def test_a_wide_border_of_no_data_drops_no_band(cube, write_envi):
    values = cube.astype("i2")
    values[:5] = -9999
    image = read_image(write_envi(values, "data ignore value = -9999"))
    assert image.usable.all() and image.valid.sum() == 9


def test_an_image_without_a_complete_pixel_keeps_its_channels(gaps_of, cube, write_envi):
    values = cube.astype("f4")
    for band in range(3):
        values[2 * band : 2 * band + 2, :, band] = np.nan
    image = read_image(write_envi(values))
    assert gaps_of(image).all() and image.usable.all() and not image.valid.any()
    assert "left out" not in " ".join(image.notes)


def test_zero_means_no_data_only_in_every_band(cube, write_envi):
    cube[:5, :, 2] = cube[0, 1] = 0
    image = read_image(write_envi(cube, "data ignore value = 0"))
    assert invalid(image) == [[0, 1]] and image.usable.all()
    assert "in every channel" in image.notes[0]


def test_a_rounded_float_limit_is_recognised(cube, write_envi):
    values = cube.astype("f4")
    values[2, 2] = np.finfo("f4").min
    assert invalid(read_image(write_envi(values, "data ignore value = -3.40282e+38"))) == [[2, 2]]


def test_a_value_the_type_cannot_hold_marks_nothing(cube, write_envi):
    cube[0, 0] = 65535
    assert read_image(write_envi(cube, "data ignore value = -1")).valid.all()


def test_an_image_without_data_is_refused(write_envi, refusal):
    assert "no pixel has data" in refusal(write_envi(np.full((2, 3, 4), np.nan)))


def test_undeclared_fill_is_left_to_the_preprocessing(cube, write_envi):
    cube[-1] = 0
    image = read_image(write_envi(cube))
    assert image.valid.all() and not image.notes


@pytest.mark.parametrize("nodata", [0, -9999])
def test_binning_averages_only_real_values(write_envi, nodata):
    values = np.full((2, 6, 2), nodata, "i2")
    values[0, :2] = [(10, 0), (20, 4)]
    values[:, 4:] = 1
    image = read_image(write_envi(values, f"data ignore value = {nodata}"), binning=2)
    assert image.valid.tolist() == [[True, False, True]]
    assert_allclose(image.data[image.valid], [(15, 2), (1, 1)])
