import pytest
import tifffile

from sph_app.io.reading.images import read_image

pytestmark = pytest.mark.parametrize("number", ["inf", "nan", "1e999", "1e300", "-1e15"])


@pytest.mark.parametrize("fields", ["{}, 5e6, 30, 30", "5e5, 5e6, 30, {}"])
def test_senseless_numbers_in_map_info_are_noted(cube, write_envi, fields, number):
    info = f"UTM, 1, 1, {fields.format(number)}, 33, North, WGS-84"
    image = read_image(write_envi(cube, f"map info = {{{info}}}"))
    assert image.georeference is None and image.pixel_size is None
    assert any("map info" in note for note in image.notes)


def test_a_senseless_world_file_gives_no_coordinates(tmp_path, cube, number):
    tifffile.imwrite(tmp_path / "x.tif", cube[..., :3])
    (tmp_path / "x.tfw").write_text(f"30\n0\n0\n-30\n{number}\n5000000\n")
    assert read_image(tmp_path / "x.tif").georeference is None
