import csv
import json
import os
import subprocess
import sys
from dataclasses import fields as dataclass_fields

import numpy as np
import pytest
import tifffile

import sph_app as sph
from sph_app.cli import main
from sph_app.cli.arguments import parse


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        assert main(list(map(str, arguments))) == 0
        return capsys.readouterr().out

    return call


@pytest.fixture
def project(run, fields_file):
    run("build", fields_file, "-o", "p.sph", "--preset", "paper", "--k", 30)
    return sph.load_project("p.sph")


def read_table(name):
    with open(name, encoding="utf-8-sig", newline="") as file:  # noqa: PTH123
        return list(csv.DictReader(file))


def test_info(run, fields_file, project):
    facts = json.loads(run("info", fields_file, "--json", "--crop", "4,2,20,10", "--bin", 2))
    assert facts["shape"] == [5, 10, 6]
    assert facts["channel_names"][-1] == "CD45"
    assert "DNA, CD3" in run("info", fields_file)
    assert json.loads(run("info", "p.sph", "--json"))["counts"] == project.hierarchy.counts


def test_every_setting_has_a_flag():
    flags = vars(parse(["build", "x", "-o", "y.sph"]))
    assert {each.name for each in dataclass_fields(sph.Settings)} <= set(flags)


def test_build_takes_channels_a_region_and_a_background(run, fields, fields_file):
    np.save("region.npy", fields[1] != 1)
    said = run(
        "build",
        fields_file,
        "-o",
        "p.sph",
        "--channels",
        "1-2,CD45",
        "--region",
        "region.npy",
        "--background",
        "3,2",
        "--seed",
        4,
    )
    hierarchy = sph.load_project("p.sph").hierarchy
    assert "dense spectra" in said
    assert (hierarchy.settings.channels, hierarchy.settings.seed) == ((0, 1, 5), 4)
    assert hierarchy.counts[0] == (fields[1] != 1).sum() - 1
    assert hierarchy.labels(1)[2, 3] == -1


def test_export_labels_mask_and_table(run, project, hierarchy, fields):
    run(
        "export",
        "p.sph",
        "--level",
        3,
        "--labels",
        "l.tif",
        "--table",
        "t.csv",
        "--method",
        "umap",
        "--ids",
        "0-1,4",
        "--mask",
        "m.npy",
    )
    labels = tifffile.imread("l.tif")
    assert np.array_equal(labels, hierarchy.labels(3))
    assert np.array_equal(np.load("m.npy"), np.isin(labels, [0, 1, 4]))
    row, own = read_table("t.csv")[4], labels == 4
    assert (int(row["size"]), int(row["parent"])) == (own.sum(), hierarchy.labels(4)[own][0])
    assert float(row["centroid_x"]) == pytest.approx(np.nonzero(own)[1].mean() + 0.5)
    assert float(row["'=1+1"]) == pytest.approx(fields[0][own][:, 2].mean(), rel=1e-5)
    assert float(row["embedding_y"]) == pytest.approx(
        sph.embed(hierarchy, 3, "umap").positions[4, 1], 1e-5
    )


def test_export_a_refinement_with_context(run, project):
    run("export", "p.sph", "--level", 3, "--ids", "0-5", "--refine", "--gamma", 0.02, "--context",
        "--labels", "l.npy", "--table", "t.csv")  # fmt: skip
    rows = read_table("t.csv")
    assert {row["role"] for row in rows} == {"focus", "added", "context"}
    assert np.bincount(np.load("l.npy").ravel()).tolist() == [int(row["size"]) for row in rows]


def test_evaluate(run, fields, fields_file, hierarchy, tmp_path):
    np.save("truth.npy", fields[1])
    flags = ("--preset", "paper", "--k", 30)
    scores = json.loads(
        run("evaluate", fields_file, *flags, "--truth", "truth.npy", "--json", "--plot", "c.svg")
    )
    assert scores["aue"] == pytest.approx(sph.evaluate(hierarchy, *fields).aue)
    assert set(scores["baselines"]) == {"Felzenszwalb", "SLIC"}
    assert "Felzenszwalb" in (tmp_path / "c.svg").read_text("utf-8")
    without_truth = run("evaluate", fields_file, "--no-baselines")
    assert "logAEV" in without_truth
    assert "UE" not in without_truth


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("info nothing.hdr", "nothing.hdr"),
        ("build fields.ome.tif -o nowhere/p.sph", "folder does not exist"),
        ("build fields.ome.tif -o fields.ome.tif", "must end in .sph"),
        ("build fields.ome.tif -o q.sph --k 1", "k must be"),
        ("build fields.ome.tif -o q.sph --channels 9", "--channels"),
        ("export p.sph --level 40 --labels l.tif", "no level 40"),
        ("export p.sph --level 1 --labels fields.ome.tif", "part of the source"),
        ("export p.sph --level 1 --labels l.doc", "must end in"),
        ("export p.sph --mask m.tif", "nothing is selected"),
        ("export p.sph --ids 0 --labels x.tif --mask ./x.tif", "also written by --labels"),
        ("export p.sph --ids 0 --labels x.hdr --mask x.img", "also written by --labels"),
        ("export p.sph --select x.hdr --mask x.img", "given to --select"),
        ("export p.sph --table t.csv --physical", "no scale or offset"),
        ("export p.sph", "say what to write"),
        ("export fields.ome.tif --labels l.tif", "not an SPH project"),
    ],
)
def test_a_refusal_is_one_line(project, capsys, arguments, cause):
    assert main(arguments.split()) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({}, "no display"),
        ({"QT_QPA_PLATFORM": "xcb"}, "no display"),
        ({"QT_QPA_PLATFORM": "offscreen"}, "OpenGL"),
    ],
)
def test_the_window_says_why_it_cannot_open(changes, cause):
    unset = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    environment = {key: value for key, value in os.environ.items() if key not in unset} | changes
    result = subprocess.run(
        [sys.executable, "-m", "sph_app"],
        env=environment,
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert result.returncode == 1
    (line,) = result.stderr.splitlines()
    assert cause in line


def test_importing_the_package_loads_nothing_heavy():
    script = "import sys, sph_app; print({'numba', 'PySide6', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
