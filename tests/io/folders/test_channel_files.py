import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image as Picture

from sph_app.io.reading.images import read_image, read_source


@pytest.fixture
def write_channels(tmp_path, cube):
    def write(*names):
        for index, name in enumerate(names):
            Picture.fromarray(cube[..., index]).save(tmp_path / name)
        return [tmp_path / name for name in names]

    return write


@pytest.mark.parametrize("suffix", [".tif", ".TIFF", ".png"])
def test_a_folder_or_its_files_make_one_image(tmp_path, cube, write_channels, suffix):
    write_channels(*(f"roi 1_CD{number}_raw{suffix}" for number in (2, 10, 45)))
    for clutter in ("Thumbs.db", ".DS_Store", "._roi 1_CD2_raw.tif", "notes.txt"):
        (tmp_path / clutter).write_bytes(b"junk")
    for opened in (tmp_path, sorted(tmp_path.iterdir())):
        image = read_image(opened)
        assert_array_equal(image.data, cube[..., :3])
        assert image.channel_names == ["CD2", "CD10", "CD45"]
        assert image.name == tmp_path.name


def test_file_names_can_give_wavelengths(write_channels):
    image = read_image(write_channels("leaf_450.5nm.png", "leaf_1000.5nm.png"))
    assert image.wavelengths.tolist() == [450.5, 1000.5]


def test_the_file_at_fault_is_named(tmp_path, cube, write_channels, refusal):
    write_channels("b.tif", "c.tif")
    tifffile.imwrite(tmp_path / "a.tif", cube[:4, :, 0])
    assert refusal(tmp_path) == "a.tif: it is 9 × 4 pixels, but the other channels are 9 × 6"
    tifffile.imwrite(tmp_path / "a.tif", cube[..., :3])
    assert "a.tif: it holds 3 channels" in refusal(tmp_path)
    (tmp_path / "a.tif").write_bytes(b"junk")
    assert refusal(tmp_path).startswith("a.tif")


def test_grey_saved_as_rgb_is_one_channel(tmp_path, cube, write_channels, refusal):
    write_channels("a.png")
    Picture.fromarray(cube[..., 1].astype("u1")).convert("RGB").save(tmp_path / "b.png")
    assert_array_equal(read_image(tmp_path).data, cube[..., :2])
    Picture.fromarray(cube[..., :3].astype("u1")).save(tmp_path / "b.png")
    assert "b.png: it is a colour picture" in refusal(tmp_path)


def test_files_may_differ_in_type_and_no_data_value(tmp_path):
    for name, values in (("a", np.uint8([[9, 2, 3]])), ("b", np.int16([[1, 9, -5]]))):
        nodata = (42113, "s", 0, "9" if name == "a" else "-5", False)
        tifffile.imwrite(tmp_path / f"{name}.tif", values, extratags=[nodata])
    image = read_image(tmp_path)
    assert image.data[image.valid].tolist() == [[2, 9]]


def test_an_envi_pair_opens_as_a_folder_or_a_list(tmp_path, cube, write_envi, write_channels):
    pair = [write_envi(cube), tmp_path / "x.img"]
    write_channels("quicklook.png")
    assert_array_equal(read_image(pair).data, cube)
    assert "quicklook.png" in read_image(tmp_path).notes[0]


def test_reading_again_ignores_files_added_since(tmp_path, write_channels):
    write_channels("a.tif", "b.tif")
    image = read_image(tmp_path, binning=2)
    write_channels("mask.tif")
    again = read_source(image.source)
    assert_array_equal(again.data, image.data)
    assert again.source == image.source
