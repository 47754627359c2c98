import h5py
import imagecodecs
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image as Picture

from sph_app.io.reading.images import read_image
from sph_app.io.reading.survey import survey


@pytest.mark.parametrize("dtype", [">i2", "f2", "f8", "bool"])
@pytest.mark.parametrize("order", "CF")
def test_npy(tmp_path, cube, dtype, order):
    values = (cube % 3).astype(dtype, order=order)
    np.save(tmp_path / "x.npy", values)
    data = read_image(tmp_path / "x.npy").data
    assert_array_equal(data, values)
    assert data.dtype.isnative and data.dtype.kind != "b"


def test_npy_with_a_short_first_axis_offers_channels_first(tmp_path):
    values = np.arange(1200).reshape(2, 20, 30)
    np.save(tmp_path / "x.npy", values)
    assert survey(tmp_path / "x.npy").needs_choice
    assert_array_equal(read_image(tmp_path / "x.npy", series=1).data, np.moveaxis(values, 0, -1))


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (np.array([[{}, []]], object), "pickled"),
        (np.zeros(5), "2 or 3 dimensions"),
        (np.zeros((0, 4)), "empty"),
        (np.array([["a"]]), "real numbers"),
    ],
)
def test_npy_that_is_no_image(tmp_path, refusal, values, cause):
    np.save(tmp_path / "x.npy", values)
    assert cause in refusal(tmp_path / "x.npy")


def test_mat_prefers_the_cube(tmp_path, cube):
    path = tmp_path / "x.mat"
    scipy.io.savemat(path, {"gt": cube[..., 0], "title": "a", "scene": cube}, do_compression=True)
    assert_array_equal(read_image(path).data, cube)
    assert not survey(path).needs_choice


def test_mat_of_bands_by_pixels(tmp_path, cube):
    flat = cube.transpose(2, 1, 0).reshape(7, -1)
    scipy.io.savemat(tmp_path / "x.mat", {"Y": flat, "nRow": 6, "nCol": 9})
    assert_array_equal(read_image(tmp_path / "x.mat").data, cube)


def test_mat_version_7_3(tmp_path, cube):
    path = tmp_path / "x.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        file["scene"] = cube.T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert_array_equal(read_image(path).data, cube)


def test_complex_mat_is_refused(tmp_path, cube, refusal):
    scipy.io.savemat(tmp_path / "x.mat", {"scene": cube * 1j})
    assert "complex" in refusal(tmp_path / "x.mat")


@pytest.mark.parametrize("dtype", ["u1", "u2"])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_png_keeps_its_depth(tmp_path, cube, dtype, channels):
    values = (cube[..., :channels] * (300 if dtype == "u2" else 1)).astype(dtype)
    (tmp_path / "x.png").write_bytes(imagecodecs.png_encode(values))
    assert_array_equal(read_image(tmp_path / "x.png").data, values, strict=True)


def test_transparent_pixels_are_not_valid(tmp_path, cube):
    values = cube[..., :4].astype("u1")
    values[1, 2, 3] = 0
    Picture.fromarray(values).save(tmp_path / "x.png")
    image = read_image(tmp_path / "x.png")
    assert np.argwhere(~image.valid).tolist() == [[1, 2]]
    assert image.usable.tolist() == [True, True, True, False]


@pytest.mark.parametrize(("mode", "name"), [("RGB", "x.jpg"), ("CMYK", "x.jpg"), ("P", "x.png")])
def test_pictures_open_as_rgb(tmp_path, mode, name):
    Picture.new("RGB", (9, 6), (204, 102, 51)).convert(mode).save(tmp_path / name)
    image = read_image(tmp_path / name)
    assert_allclose(image.data, np.broadcast_to((204, 102, 51), (6, 9, 3)), atol=3)
    assert image.default_channels == (0, 1, 2)


@pytest.mark.parametrize("name", ["x.npy", "x.mat", "x.png", "x.jpg"])
def test_truncated_files_are_refused(tmp_path, cube, refusal, name):
    path = tmp_path / name
    if name == "x.npy":
        np.save(path, cube)
    elif name == "x.mat":
        scipy.io.savemat(path, {"scene": cube})
    else:
        Picture.fromarray(cube[..., :3].astype("u1")).save(path)
    content = path.read_bytes()
    for length in (3, 20, len(content) // 2, len(content) - 30):
        path.write_bytes(content[:length])
        assert refusal(path).startswith(name)
