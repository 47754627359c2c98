import csv
from dataclasses import replace
from pathlib import Path

import anndata
import numpy as np
import pytest
import tifffile

import sph_app as sph
from sph_app.cli import main
from sph_app.engine.hierarchy.objects import OBJECTS
from sph_app.engine.progress import Progress
from sph_app.io.project.file import save_project
from sph_app.io.project.work import PixelClass, Step


def run(line):
    assert main(line.split()) == 0


@pytest.mark.parametrize("grains", [0, 2])
def test_a_study_s_cells_reach_csv_and_anndata(fields, tmp_path, monkeypatch, grains):
    monkeypatch.chdir(tmp_path)
    images, masks = {"a": fields[0][:, :40], "b": fields[0][:30, 40:]}, {}
    for folder in ("images", "masks"):
        Path(folder).mkdir()
    for name, data in images.items():
        y, x = np.indices(data.shape[:2])
        masks[name] = ((y // 6 * 100 + x // 8 + 1) * 7 * (x % 8 < 5)).astype(np.uint16)
        names = {"axes": "CYX", "Channel": {"Name": ["CD3", "area", "c/d", "δ", "e", "f"]}}
        tifffile.imwrite(f"images/{name}.ome.tif", data.transpose(2, 0, 1), metadata=names)
        tifffile.imwrite(f"masks/{name}_cells.tif", masks[name])
    run(f"build images --study --objects masks --grain-level {grains} -o p.sph")

    project = sph.load_project("p.sph")
    hierarchy, layout = project.hierarchy, sph.embed(project.hierarchy, OBJECTS, iterations=30)
    class_map = np.zeros(hierarchy.grains.shape, np.uint16)
    class_map[hierarchy.frames[1]][:10] = 1  # four of the six rows of the second row of cells
    trails = {OBJECTS: [Step(layout.scope, layouts={"tsne": layout})]}
    work = replace(project.work, class_map=class_map, trails=trails, current=(OBJECTS, 0))
    work.classes = (PixelClass("T", (1, 2, 3)),)
    save_project(Path("p.sph"), hierarchy, project.origin.outline, work, Progress())
    save_project(Path("recovery.sph"), None, project.origin.outline, work, Progress())
    run("export p.sph --object-table t.csv --labels l.npy --heatmap h.csv")
    run("export p.sph --object-table t.h5ad")

    cells = [(name, label) for name, mask in masks.items() for label in np.unique(mask)[1:]]
    assert sph.load_project("p.sph").embeddings[0].ids.tolist() == [label for _, label in cells]
    assert np.load("l_b.npy").shape == (30, 24)
    with Path("t.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    read = anndata.read_h5ad("t.h5ad")
    assert list(read.var_names) == ["CD3", "area", "c/d", "δ", "e", "f"]
    assert read.obs_names.is_unique
    assert np.array_equal(read.obsm["X_tsne"], layout.positions)
    assert list(zip(read.obs["image"], read.obs["id"], strict=True)) == cells
    for index, ((name, label), row) in enumerate(zip(cells, rows, strict=True)):
        own, is_marked = masks[name] == label, name == "b" and label < 1400
        means, centre = images[name][own].mean(0, float), np.argwhere(own).mean(0)[::-1] + 0.5
        assert (row["image"], int(row["id"]), row["class"]) == (name, label, "T" * int(is_marked))
        found = [float(row[key]) for key in ("area", "centroid_x", "centroid_y", "area (mean)")]
        assert found == pytest.approx([own.sum(), *centre, means[1]])
        assert [*read.X[index], *read.obsm["spatial"][index]] == pytest.approx([*means, *centre])
        assert read.obs["class"].notna().iloc[index] == is_marked


def test_objects_are_saved_when_every_pixel_is_analysed(fields, fields_file, tmp_path):
    np.save(mask := tmp_path / "cells.npy", fields[1] * 7)
    assert (
        main(["build", str(fields_file), "--objects", str(mask), "-o", str(tmp_path / "x.sph")])
        == 0
    )
    assert sph.load_project(tmp_path / "x.sph").hierarchy.objects.labels.tolist() == [7, 14]
