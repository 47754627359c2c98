import h5py
import numpy as np
import PIL.Image
import tifffile
from numpy.testing import assert_array_equal

from sph_app.image import Source
from sph_app.io.reading.images import read_image, read_source
from sph_app.io.reading.survey import survey


def test_a_preview_does_not_outrank_text_maps(tmp_path, cube):
    for channel, name in enumerate(("Ca", "Fe")):
        np.savetxt(tmp_path / f"{name}.csv", cube[..., channel], "%d", ",")
    PIL.Image.new("RGB", (4, 4), "red").save(tmp_path / "overview.png")
    assert_array_equal(read_image(tmp_path).data, cube[..., :2])


def test_reflectance_outranks_its_uncertainty_and_mask(tmp_path, cube):
    for shift, kind in enumerate(("RFL", "RFLUNCERT", "MASK")):
        with h5py.File(tmp_path / f"EMIT_L2A_{kind}_001_20220827T060753.nc", "w") as file:
            file["values"] = np.tile(cube, (4, 4, 1)) + shift
    for dropped in (tmp_path, sorted(tmp_path.iterdir())):
        assert not survey(dropped).needs_choice
        assert_array_equal(read_image(dropped).data[:6, :9], cube)


def test_each_acquisition_text_is_an_image(tmp_path):
    for number in (1, 2):
        rows = [f"0\t0\t0\t{x}\t{y}\t0\t{x * number}\t{y}" for y in range(3) for x in range(4)]
        heading = "Start_push\tEnd_push\tPushes_duration\tX\tY\tZ\tDNA(Ir191Di)\tCD3(Er170Di)"
        (tmp_path / f"ROI_00{number}.txt").write_text("\n".join([heading, *rows]))
    assert [(each.height, each.channels) for each in survey(tmp_path).series] == [(3, 2)] * 2


def test_a_vsi_of_a_first_project_still_opens(tmp_path, cube, refusal):
    tifffile.imwrite(path := tmp_path / "x.vsi", cube[..., 0])
    assert "Olympus" in refusal(path)
    assert_array_equal(read_source(Source((path,), (path,), rules=1)).data, cube[..., :1])
