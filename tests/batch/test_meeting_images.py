"""Where images meet, in a study or under a classifier, channels and units are the same ones."""

import csv

import numpy as np
import pytest
import rasterio
import tifffile

import sph_app as sph

CENTRES = [490, 560, 665, 842, 1610, 2190]
NUMBERED = [f"Band {n}" for n in range(1, 7)]


@pytest.fixture
def camera(write, tmp_path):
    def scene(name, cube, centres=(), names=NUMBERED, scale=1.0, offset=0.0):
        with rasterio.open(path := write(tmp_path / name, cube, names), "r+") as file:
            file.scales, file.offsets = [scale] * file.count, [offset] * file.count
            for band, each in enumerate(centres, 1):
                file.update_tags(band, wavelength=str(each), wavelength_units="nm")
        return path

    return scene


@pytest.fixture
def learn(fields, write, command, tmp_path):
    def project(*arguments):
        drawn = (fields[1] + 1).astype("u1") * (np.arange(48) % 12 == 5)[:, None].astype("u1")
        examples = write(tmp_path / "drawn.tif", drawn[..., None], [""])
        command("classify", *arguments, "--examples", examples, "-o", tmp_path / "p.sph")
        return tmp_path / "p.sph"

    return project


def is_right(path, fields):
    return np.mean(tifffile.imread(path) == fields[1] + 1) > 0.97


def test_a_classifier_follows_wavelengths_and_not_names(camera, learn, command, fields, tmp_path):
    project, cube = learn(camera("learnt.tif", fields[0], CENTRES)), fields[0]
    twin = camera("twin.tif", cube[..., ::-1], [2186, 1610, 833, 665, 559, 492])
    infrared = camera("infrared.tif", cube, range(8000, 14_000, 1000))
    refusal = command("apply", project, twin, infrared, "-o", tmp_path / "out", status=1).err
    assert "infrared" in refusal and "490 nm" in refusal and "twin" not in refusal
    assert [each.name for each in (tmp_path / "out").glob("*.tif")] == ["twin_classes.tif"]
    assert is_right(tmp_path / "out/twin_classes.tif", fields)


def test_a_study_has_one_order_and_one_scale(camera, command, fields, tmp_path):
    counts, order = fields[0].astype("u2"), [0, 1, 2, 4, 3, 5]
    camera("in/a.tif", counts, CENTRES, scale=1e-4)
    camera("in/b.tif", counts[..., order] + 1000, np.take(CENTRES, order), scale=1e-4, offset=-0.1)
    study = sph.read_study(tmp_path / "in")
    assert any("b" in note and "converted to the units of a" in note for note in study.notes)
    for member in study.members:
        np.testing.assert_allclose(study.data[member.frame], counts, atol=1e-3)
    command("build", tmp_path / "in", "--study", "-o", tmp_path / "p.sph")
    flags = "--table", tmp_path / "t.csv", "--method", "none", "--physical"
    command("export", tmp_path / "p.sph", *flags)
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text("utf-8-sig").splitlines()))
    for name in "ab":
        total = sum(int(r["size"]) * float(r["Band 4"]) for r in rows if r["image"] == name)
        assert total == pytest.approx(counts[..., 3].sum() * 1e-4, 1e-4)


def test_a_marker_that_one_image_adds_is_named_and_left_out(camera, command, fields, tmp_path):
    names, cube = ["DNA", "CD3", "CD20", "Ki67"], fields[0]
    camera("in/a.tif", cube[..., :3], names=names[:3])
    camera("in/b.tif", cube[..., [3, 2, 1, 0]], names=names[::-1])
    building = "build", tmp_path / "in", "--study", "-o", tmp_path / "p.sph"
    assert "Ki67" in command(*building, status=1).err
    assert "Ki67" in command(*building, "--channels", "DNA,CD3").out
    study = sph.load_project(tmp_path / "p.sph").read_image()
    assert study.channel_names == names[:3]
    assert np.array_equal(study.data[study.members[1].frame], cube[..., :3])
    camera("in/c.tif", cube[..., :3], names=names[:3])
    assert "Ki67" in " ".join(sph.read_study(tmp_path / "in").notes)


def test_a_classifier_gets_its_own_units(camera, learn, command, fields, tmp_path):
    counts = fields[0].astype("u2")
    project = learn(camera("learnt.tif", counts + 1000, scale=1e-4, offset=-0.1))
    camera("in/older.tif", counts, scale=1e-4)
    camera("in/floats.tif", counts.astype("f4") * 1e-4)
    camera("in/unknown.tif", counts.astype("f4") * 300)
    said = command("apply", project, tmp_path / "in", "-o", tmp_path / "out", status=1)
    assert is_right(tmp_path / "out/older_classes.tif", fields)
    assert is_right(tmp_path / "out/floats_classes.tif", fields) and "physical values" in said.out
    assert "unknown" in said.err and not (tmp_path / "out/unknown_classes.tif").exists()


def test_a_named_white_reference_goes_with_the_classifier(camera, learn, command, fields, tmp_path):
    scan, other = (camera(name, fields[0].astype("u2")) for name in ("scan.tif", "other.tif"))
    white = camera("references/panel.tif", np.full((4, 64, 6), 3000, "u2"))
    said = command("apply", learn(scan, "--white", white), scan, other, "-o", tmp_path / "out")
    assert "panel.tif" in said.out
    assert all(is_right(tmp_path / f"out/{each}_classes.tif", fields) for each in ("scan", "other"))
