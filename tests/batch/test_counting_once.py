"""Each image is in the table once, from its present pixels, and no file goes unmentioned."""

import shutil
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
import rasterio
import tifffile

import sph_app as sph
from sph_app.batch.applying import apply_to_images
from sph_app.batch.recipe import Recipe
from sph_app.engine.classification.classifier import Classifier
from sph_app.engine.classification.patches import Finish


def pixels_by_image(rows):
    totals = Counter()
    for row in rows:
        totals[row["image"]] += int(row["pixels"])
    return totals


def add_statistics(path):
    with rasterio.open(path) as file:
        file.stats()
    assert path.with_name(f"{path.name}.aux.xml").exists()


def copy_over(path):
    shutil.copyfile(path, spare := path.with_suffix(".bak")).replace(path)
    assert not spare.exists()


@pytest.mark.parametrize("touch", [add_statistics, copy_over, lambda path: path.chmod(0o400)])
def test_the_same_pixels_stay_one_image(
    trained, fields, write, command, read_table, tmp_path, touch
):
    first, second = (write(tmp_path / "in" / name, fields[0]) for name in ("a.tif", "b.tif"))
    command("apply", trained, first, "-o", out := tmp_path / "out")
    touch(first)
    for given in (second, tmp_path / "in"):
        said = command("apply", trained, given, "-o", out).out
        assert pixels_by_image(read_table(out)) == {"a": 48 * 64, "b": 48 * 64}
    assert said.count("unchanged") == len([*out.glob("*.tif")]) == 2


def test_other_pixels_leave_the_table_with_a_line(
    trained, fields, write, command, read_table, tmp_path
):
    first, second = (write(tmp_path / name, fields[0]) for name in ("a.tif", "b.tif"))
    command("apply", trained, first, "-o", out := tmp_path / "out")
    write(first, fields[0][::-1])
    assert "a_classes.tif: out of date" in command("apply", trained, second, "-o", out).out
    assert set(pixels_by_image(read_table(out))) == {"b"}


def test_a_store_with_rewritten_chunks_is_mapped_again(trained, fields, command, tmp_path):
    zarr, (cube, truth) = pytest.importorskip("zarr"), fields
    group = zarr.open_group(tmp_path / "s.zarr", mode="w")
    array = group.create_array("0", data=cube.transpose(2, 0, 1).copy())
    scales = {"axes": [{"name": name} for name in "cyx"], "datasets": [{"path": "0"}]}
    group.attrs["ome"] = {"version": "0.5", "multiscales": [scales]}
    for step in (1, -1):
        array[:] = cube[::step].transpose(2, 0, 1)
        command("apply", trained, tmp_path / "s.zarr", "-o", tmp_path / "out")
        assert np.mean(tifffile.imread(tmp_path / "out/s_classes.tif") == truth[::step] + 1) > 0.97


def test_two_runs_at_once_share_the_table(trained, fields, write, read_table, tmp_path):
    names = {f"{run}{number}" for run in "xy" for number in range(8)}
    for name in names:
        write(tmp_path / name[0] / f"{name}.tif", fields[0])
    start = [sys.executable, "-m", "sph_app", "apply", trained]
    runs = [subprocess.Popen([*start, tmp_path / run, "-o", tmp_path / "out"]) for run in "xy"]
    assert [run.wait(120) for run in runs] == [0, 0]
    assert pixels_by_image(read_table(tmp_path / "out")) == dict.fromkeys(names, 48 * 64)


def test_a_file_is_judged_by_its_content(trained, fields, write, command, read_table, tmp_path):
    scenes = {"2020_composite", "2021_cloudmask", "QC_2024"}
    for name in scenes:
        write(tmp_path / "in" / f"{name}.tif", fields[0])
    write(tmp_path / "in/water_mask.tif", fields[1][..., None].astype("u1"), [""])
    (tmp_path / "in/report.docx").write_bytes(b"PK")
    said = command("apply", trained, tmp_path / "in", "-o", tmp_path / "out").out
    assert set(pixels_by_image(read_table(tmp_path / "out"))) == scenes
    assert "water_mask.tif" in said and "report.docx" in said


def test_a_bug_is_not_blamed_on_the_file(trained, fields, write, tmp_path, monkeypatch):
    monkeypatch.setattr(Classifier, "label", lambda *_: {}["a bug"])
    project = sph.load_project(trained)
    recipe = Recipe(
        project.classifier, project.classes, project.origin.outline.source, Finish(), False
    )
    with pytest.raises(KeyError, match="a bug"):
        apply_to_images(recipe, [write(tmp_path / "a.tif", fields[0])], tmp_path / "out")
