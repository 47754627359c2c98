"""A program against docs/python.md and the flags of release 0.1.0. Add to it; change nothing."""

import csv
import json

import numpy as np
import pytest
import tifffile
from scipy import sparse

import sph_app as sph
from sph_app.cli import main

SETTINGS = {
    "blur": 0.5, "clip": 99.0, "clip_scope": "global", "transform": "arcsinh", "cofactor": 2.0,
    "scale": "sd", "metric": "cosine", "search": "cells", "k": 20, "transitions": "umap",
    "similarity": "walks", "walks": 20, "walk_length": 5, "merging": "boruvka", "connectivity": 8,
    "merge_threshold": 0.0, "seed": 3,
}  # fmt: skip
CHOICES = {
    "clip_scope": ("channel", "global"), "transform": ("none", "sqrt", "log", "arcsinh"),
    "scale": ("max", "sd", "none"), "metric": ("euclidean", "cosine", "manhattan"),
    "search": ("cells", "pynndescent"), "transitions": ("tsne", "umap"),
    "similarity": ("walks", "geodesic"), "merging": ("balanced", "boruvka"), "connectivity": (4, 8),
    "blur": (0, 10), "clip": (50, 100), "k": (3, 300), "walks": (1, 500), "walk_length": (1, 100),
    "merge_threshold": (0, 1),
}  # fmt: skip


def test_reading(fields, fields_file, tmp_path):
    image = sph.read_image(fields_file, series=0, plane=0, resolution=0, binning=1, crop=None)
    assert isinstance(image.data, np.ndarray)
    assert np.array_equal(image.data, fields[0])
    assert image.channel_names[:2] == ["DNA", "CD3"]
    assert image.wavelengths is None
    assert image.valid.shape == (48, 64)
    assert image.valid.all()
    assert all(isinstance(note, str) for note in image.notes)
    part = sph.read_image(path=str(fields_file), plane="max", binning=2, crop=(4, 2, 20, 10))
    np.testing.assert_allclose(part.data[0, 0], fields[0][2:4, 4:6].mean(axis=(0, 1)), rtol=1e-5)

    (folder := tmp_path / "channels").mkdir()
    for number, name in enumerate(("450nm", "550nm")):
        tifffile.imwrite(folder / f"{name}.tif", fields[0][..., number])
    for path in (folder, sorted(folder.iterdir())):
        assert np.array_equal(sph.read_image(path).data, fields[0][..., :2])
        assert list(sph.read_image(path).wavelengths) == [450, 550]
    with pytest.raises(sph.ImageError, match="absent"):
        sph.read_image(tmp_path / "absent.tif")


def test_settings():
    for name, blur, merging in (("paper", 0, "boruvka"), ("balanced", 0.7, "balanced")):
        preset = sph.Settings.preset(name=name)
        assert (preset.blur, preset.merging, preset.clip) == (blur, merging, 98)
        assert (preset.clip_scope, preset.transform, preset.scale) == ("global", "none", "max")
        assert (preset.k, preset.walks, preset.walk_length, preset.seed) == (90, 50, 10, 0)
    assert sph.Settings.preset() == sph.Settings.preset("auto") == sph.Settings()
    for name, values in CHOICES.items():
        for value in values:
            assert getattr(sph.Settings.preset(**{name: value}), name) == value
    with pytest.raises(ValueError, match="k"):
        sph.Settings.preset(k=0)


def test_every_setting_reaches_the_hierarchy(fields):
    settings = sph.Settings.preset("auto", channels=[0, 2, 4], **SETTINGS)
    hierarchy = sph.build_hierarchy(image=fields[0], settings=settings, region=fields[1] != 1)
    assert {name: getattr(hierarchy.settings, name) for name in SETTINGS} == SETTINGS
    assert list(hierarchy.settings.channels) == [0, 2, 4]
    assert np.array_equal(hierarchy.labels(level=1) == -1, fields[1] == 1)


@pytest.mark.parametrize("preset", ["auto", "paper", "balanced"])
def test_exploring(fields, fields_file, preset):
    image = sph.read_image(fields_file)
    hierarchy = sph.build_hierarchy(image, sph.Settings.preset(preset))
    assert hierarchy.counts[0] == 48 * 64
    assert all(getattr(hierarchy.settings, name) is not None for name in SETTINGS)
    assert all(isinstance(note, str) for note in hierarchy.notes)
    again = sph.build_hierarchy(image, hierarchy.settings)
    for level, count in enumerate(hierarchy.counts):
        labels = hierarchy.labels(level)
        assert labels.dtype == np.int32
        assert np.array_equal(np.unique(labels), np.arange(count))
        assert np.array_equal(again.labels(level), labels)
        for matrix in (hierarchy.affinities(level), hierarchy.affinities(level, method="umap")):
            assert sparse.issparse(matrix)
            assert matrix.shape == (count, count)
            assert (matrix != matrix.T).nnz == 0

    whole = sph.embed(hierarchy, level=3, method="umap", init="random", iterations=20)
    assert (whole.level, whole.method) == (3, "umap")
    assert whole.positions.shape == (hierarchy.counts[3], 2)
    assert sph.embed(hierarchy, 2, init=whole, iterations=5).method == "tsne"
    left = whole.ids[whole.positions[:, 0] < np.median(whole.positions[:, 0])]
    detail = sph.refine(hierarchy, level=3, ids=left, gamma=0.01, method="tsne", iterations=5)
    children = np.unique(hierarchy.labels(2)[np.isin(hierarchy.labels(3), left)])
    assert detail.level == 2
    assert np.array_equal(detail.ids[~detail.added], children)
    assert not detail.context.any()
    mixed = sph.refine(hierarchy, 3, [0, 1, 2], context=True, init="pca", iterations=5)
    chosen = ~mixed.context
    deeper = sph.refine(
        hierarchy, mixed.levels[chosen], mixed.ids[chosen], context=mixed, init=mixed, iterations=5
    )
    assert set(deeper.levels) == {1, 3}
    with pytest.raises(ValueError, match="level"):
        sph.embed(hierarchy, 99)

    scores = sph.evaluate(hierarchy=hierarchy, image=image, truth=fields[1])
    assert list(scores.counts) == list(hierarchy.counts)
    assert (scores.ue[0], scores.ev[0]) == (0, 1)
    assert all(0 <= area < 100 for area in (scores.aue, scores.aev, scores.log_aue, scores.log_aev))
    assert sph.evaluate(hierarchy, fields[0]).aue is None


@pytest.fixture
def run(capsys, tmp_path, monkeypatch, fields, fields_file):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("truth.tif", fields[1].astype(np.uint8))
    (tmp_path / "names.csv").write_text("marker_name\nA\nB\nC\nD\nE\nF\n")

    def call(line):
        assert main(line.split()) == 0
        return capsys.readouterr().out

    return call


def test_the_flags(run, fields, tmp_path):
    reading = "fields.ome.tif --series 0 --plane max --resolution 0 --bin 1 --crop 0,0,64,48"
    reading += " --channel-names names.csv"
    facts = json.loads(run(f"info {reading} --json"))
    assert (facts["width"], facts["height"], facts["channels"]) == (64, 48, 6)
    assert facts["channel_names"] == list("ABCDEF")
    keys = "name shape pixel_size_m georeference dtype wavelengths valid_pixels unused_channels"
    assert {*keys.split(), "series", "notes"} <= set(facts)
    assert set(facts["series"][0]) >= {"number", "name", "width", "channels", "planes", "levels"}
    assert json.loads(run("info --sample pines --json"))["shape"] == [145, 145, 200]
    assert "Channels" in run("info --sample tissue")

    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in SETTINGS.items())
    analysis = f"--preset balanced --channels 1-3,F --region truth.tif --background 40,0 {flags}"
    run(f"build {reading} {analysis} --output all.sph")
    project = sph.load_project("all.sph")
    assert {name: getattr(project.hierarchy.settings, name) for name in SETTINGS} == SETTINGS
    assert list(project.hierarchy.settings.channels) == [0, 1, 2, 5]
    assert project.hierarchy.counts[0] == (fields[1] > 0).sum() - 1
    assert project.read_image().channel_names == list("ABCDEF")
    assert (project.embeddings, project.classes) == ([], [])
    assert not project.selection.any()
    assert not project.class_map.any()
    facts = json.loads(run("info all.sph --json"))
    assert {"source", "counts", "settings", "layouts", "classes", "selected_pixels"} <= set(facts)

    run("build fields.ome.tif -o p.sph")
    labels = sph.load_project("p.sph").hierarchy.labels(3)
    run(
        "export p.sph --level 3 --ids 0-2,5 --labels l.tif --mask m.npy --table t.csv --method none"
    )
    assert np.array_equal(tifffile.imread("l.tif"), labels)
    assert np.array_equal(np.load("m.npy"), np.isin(labels, [0, 1, 2, 5]))
    for suffix in ("png", "npy", "hdr", "geojson"):
        run(f"export p.sph --labels l.{suffix}")
        assert (tmp_path / f"l.{suffix}").stat().st_size
    run(
        "export p.sph --level 3 --select m.npy --refine --gamma 0.05 --context --method umap "
        "--init random --iterations 5 --table r.csv"
    )
    with (tmp_path / "r.csv").open(encoding="utf-8-sig") as file:
        headings = next(csv.reader(file))
    columns = "label id level parent role size centroid_x centroid_y embedding_x embedding_y DNA"
    assert set(columns.split()) <= set(headings)

    scoring = "--truth truth.tif --json --no-baselines"
    for line in (f"evaluate p.sph {scoring} --plot c.svg", f"evaluate {reading} --k 20 {scoring}"):
        keys = {"counts", "ue", "ev", "aue", "aev", "log_aue", "log_aev", "baselines"}
        assert keys <= set(json.loads(run(line)))
    assert (tmp_path / "c.svg").exists()


@pytest.mark.parametrize(
    ("line", "status"), [("--version", 0), ("desktop --help", 0), ("build x.tif", 2)]
)
def test_exit_statuses(line, status):
    with pytest.raises(SystemExit) as caught:
        main(line.split())
    assert caught.value.code == status
    assert main(["info", "absent.tif"]) == 1
