import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal
from PIL import Image as Picture

from sph_app.image import ImageError
from sph_app.io.reading.images import read_image
from sph_app.io.reading.masks import read_labels

LABELS = np.arange(54).reshape(6, 9) % 5 % 3


@pytest.fixture
def image(cube, write_envi):
    return read_image(write_envi(cube))


def test_a_full_resolution_mask_follows_crop_and_binning(tmp_path, cube, write_envi):
    image = read_image(write_envi(cube), crop=(2, 0, 6, 6), binning=3)
    np.save(tmp_path / "full.npy", LABELS)
    assert_array_equal(read_labels(tmp_path / "full.npy", image), LABELS[1::3, 3:8:3])
    np.save(tmp_path / "other.npy", LABELS[1:])
    with pytest.raises(ImageError, match=r"9 × 5 pixels; the image is 2 × 2, or at full .* 9 × 6"):
        read_labels(tmp_path / "other.npy", image)


@pytest.mark.parametrize(
    ("colors", "expected"),
    [
        ([(0, 0, 0), (0, 0, 255), (255, 0, 0)], LABELS),
        ([(0, 0, 0), (1, 1, 1), (2, 2, 2)], LABELS),
        ([(9, 9, 9, 0), (0, 9, 0, 255), (9, 0, 0, 99)], LABELS),
        ([(0, 0, 0, 0), (0, 0, 0, 255), (0, 0, 0, 255)], LABELS > 0),
    ],
)
def test_colour_masks(tmp_path, image, colors, expected):
    Picture.fromarray(np.uint8(colors)[LABELS]).save(tmp_path / "mask.png")
    assert_array_equal(read_labels(tmp_path / "mask.png", image), expected)


def test_truth_beside_its_cube_in_a_mat_file(tmp_path, cube, image):
    truth = np.where(LABELS == 0, np.nan, LABELS)
    scipy.io.savemat(tmp_path / "x.mat", {"scene": cube, "gt": truth})
    assert_array_equal(read_labels(tmp_path / "x.mat", image), LABELS)


def test_the_real_truth_of_salinas(shared_data):
    folder = shared_data / "scenes" / "salinas_a"
    image = read_image(folder / "SalinasA_corrected.mat")
    assert len(np.unique(read_labels(folder / "SalinasA_gt.mat", image))) == 7


def test_measurements_are_not_a_mask(tmp_path, image):
    np.save(tmp_path / "mask.npy", LABELS / 4)
    for name, cause in (("mask.npy", "fractions"), ("x.hdr", "7 channels")):
        with pytest.raises(ImageError, match=cause):
            read_labels(tmp_path / name, image)
