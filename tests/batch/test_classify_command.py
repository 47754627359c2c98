import csv
import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest
import tifffile

import sph_app as sph
from sph_app.engine.progress import Progress
from sph_app.io.georeferencing import quiet_rasterio
from sph_app.io.project.file import save_project


def test_the_project_keeps_drawn_and_inferred_apart(trained, fields, tmp_path, command):
    project = sph.load_project(trained)
    assert [each.name for each in project.classes] == ["drawn 3", "drawn 40", "drawn 70"]
    assert np.count_nonzero(project.work.class_map) == 55
    assert np.mean(project.class_map == fields[1] + 1) > 0.97
    command("classify", trained, "--threshold", 1, "-o", tmp_path / "sure.sph")
    sure, drawn = sph.load_project(tmp_path / "sure.sph"), project.work.class_map > 0
    assert np.array_equal(sure.class_map > 0, drawn | (project.work.prediction.confidence == 255))

    work = replace(project.work, classifier=None)
    save_project(
        tmp_path / "early.sph", project.hierarchy, project.origin.outline, work, Progress()
    )
    learnt, kept = (
        p.classifier.apply(fields[0]) for p in (sph.load_project(tmp_path / "early.sph"), project)
    )
    assert np.array_equal(learnt.confidence, kept.confidence)


def test_evaluate_with_a_truth_and_without(trained, fields, tmp_path, command, write):
    truth = np.array([3, 40, 70], np.uint8)[fields[1]]
    truth[:2] = 9  # a class that has no examples
    path = write(tmp_path / "truth.tif", truth[..., None], [""])
    arguments = "evaluate", trained, "--no-baselines"
    found = json.loads(command(*arguments, "--truth", path, "--json").out)["classification"]
    project = sph.load_project(trained)
    right = (np.array([0, 3, 40, 70])[project.class_map] == truth)[project.work.class_map == 0]
    assert (found["overall"], found["pixels"]) == (pytest.approx(right.mean()), 48 * 64 - 55)
    assert found["classes"][3] == "truth 9" and found["recall"][3] == 0 and not found["is_estimate"]
    text = command(*arguments).out
    assert "Estimated overall" in text and "single stroke: drawn 40, drawn 70." in text


def test_a_study_with_examples_in_one_image(fields, tmp_path, write):
    cube, truth = fields
    study = sph.read_study(
        [write(tmp_path / "a.tif", cube), write(tmp_path / "b.tif", cube[8:] * 2)]
    )
    hierarchy = sph.build_hierarchy(study, sph.Settings(match_images=True))
    drawn = np.zeros_like(truth)
    drawn[6::12, 8::16] = truth[6::12, 8::16] + 1
    result = sph.classify(hierarchy, study, [drawn, None])
    for found in (result, result.classifier.apply(study)):
        assert np.mean(found.class_map[study.members[1].frame] == truth[8:] + 1) > 0.95
        assert np.count_nonzero(found.class_map) == (48 + 40) * 64


def test_refusals(trained, tmp_path, command):
    scene, out = trained.with_name("scene.tif"), tmp_path / "p.sph"
    tifffile.imwrite(tmp_path / "one.tif", np.eye(48, 64, dtype=np.uint8))
    tifffile.imwrite(tmp_path / "two.tif", np.eye(48, 64, dtype=np.uint8) + 1)
    command("build", scene, "-o", out)
    for arguments, cause in (
        (("classify", scene, "-o", out), "--examples"),
        (("classify", scene, "--examples", tmp_path / "one.tif", "-o", out), "one class"),
        (("classify", trained, "--examples", tmp_path / "two.tif", "-o", trained), "would replace"),
        (("classify", trained, "--k", 20, "-o", out), "as it was built"),
        (("classify", out, "-o", out), "two classes"),
        (("apply", out, scene, "-o", tmp_path), "no classifier"),
        (("apply", trained, scene, "-o", out), "cannot be made a folder"),
    ):
        (line,) = command(*arguments, status=1).err.splitlines()
        assert cause in line


@pytest.mark.parametrize(
    ("key", "value"), [("views", [[[9, 0]]]), ("views", []), ("channels", ["B1"]), ("reach", -1)]
)
def test_a_damaged_classifier_is_refused(trained, tmp_path, key, value):
    with zipfile.ZipFile(trained) as whole, zipfile.ZipFile(tmp_path / "p.sph", "w") as damaged:
        document = json.loads(whole.read("project.json"))
        document["work"]["classifier"][key] = value
        for name in whole.namelist():
            damaged.writestr(
                name, json.dumps(document) if name == "project.json" else whole.read(name)
            )
    with pytest.raises(sph.ImageError, match="damaged"):
        sph.load_project(tmp_path / "p.sph")


@pytest.mark.parametrize("grain_level", [0, 2])
def test_export_writes_the_whole_map(trained, fields, tmp_path, command, caplog, grain_level):
    np.save(tmp_path / "drawn.npy", np.asarray(sph.load_project(trained).work.class_map))
    scene, project = trained.with_name("scene.tif"), tmp_path / "p.sph"
    flags = "--examples", tmp_path / "drawn.npy", "--grain-level", grain_level
    command("classify", scene, *flags, "-o", project)
    command("export", project, "--classes", tmp_path / "c.tif", "--class-table", tmp_path / "c.csv")
    with quiet_rasterio() as rasterio, rasterio.open(tmp_path / "c.tif") as file:
        assert np.mean(file.read(1) == fields[1] + 1) > 0.97
    assert "null byte" not in caplog.text
    rows = csv.DictReader((tmp_path / "c.csv").read_text("utf-8-sig").splitlines())
    assert sum(int(row["pixels"]) for row in rows) == 48 * 64
    assert np.count_nonzero(sph.load_project(project).work.class_map) == 55
