import csv
from collections import Counter
from dataclasses import replace
from pathlib import Path

import anndata
import numpy as np
import pytest
import tifffile

import sph_app as sph
from sph_app.cli import main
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
    hierarchy, layout = (
        project.hierarchy,
        sph.embed_objects(project.hierarchy, [*masks.values()], iterations=30),
    )
    class_map = np.zeros(hierarchy.grains.shape, np.uint16)
    class_map[hierarchy.frames[1]][:10] = 1  # four of the six rows of the second row of cells
    trails = {0: [Step(layout.scope, layouts={"tsne": layout})]}
    shown = replace(project.work.cells, trails=trails, is_shown=True)
    work = replace(project.work, class_map=class_map, cells=shown, current=(0, 0))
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
    assert sph.load_project(tmp_path / "x.sph").objects.segmentation.labels.tolist() == [7, 14]


def rows_of(name):
    with Path(name).open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_from_folders_to_a_table_of_types(tissue_study, tissue, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run("classify images --study --objects masks --types types.csv -o p.sph")
    run("export p.sph --type-table n.csv --object-table o.h5ad --heatmap h.csv --classes c.tif")
    counts, cells, own = iter(rows_of("n.csv")), anndata.read_h5ad("o.h5ad"), []
    for image, each in tissue_study.items():
        labels = np.unique(each.mask)[1:]
        own += [(tissue.names[each.kinds[n]], each.cube[each.mask == n, 0].mean()) for n in labels]
        assert np.array_equal(tifffile.imread(f"c_{image}.tif"), each.kinds[each.mask] + 1)
        for kind, name in enumerate(("T cell", "B cell", "'=Tumour")):
            row, count = next(counts), (each.kinds[labels] == kind).sum()
            assert (row["image"], row["type"], int(row["objects"])) == (image, name, count)
            assert float(row["percent"]) == pytest.approx(100 * count / len(labels))
            assert float(row["per_mm2"]) == pytest.approx(count / 0.04**2)
    assert not list(counts)
    assert list(cells.obs["type"]) == [name for name, _ in own]
    assert len(cells.uns["type_colors"]) == 3 and (cells.obs["confidence"] == 1).sum() == 9
    sizes = {row["type"].lstrip("'"): int(row["objects"]) for row in rows_of("h.csv")}
    assert sizes == Counter(name for name, _ in own)
    project = sph.load_project("p.sph")
    assert sph.object_table(project)["DNA"] == pytest.approx([mean for _, mean in own])
    assert sph.type_table(project)["objects"].sum() == 104 and project.classifier is None

    run("export p.sph --object-table o.csv --method none")
    capsys.readouterr()
    run("evaluate p.sph --truth o.csv --no-baselines")
    assert "100.0%, kappa 1.000, on 95 cells" in capsys.readouterr().out
    assert main(["apply", "p.sph", "images", "-o", "out"]) == 1
    assert "as one study" in capsys.readouterr().err


def test_cells_without_a_type_and_images_without_a_mask(tissue_study, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("masks/roi_10.tiff").unlink()
    run("build images --study -o plain.sph")
    assert main(["classify", "plain.sph", "--types", "types.csv", "-o", "p.sph"]) == 1
    run("classify plain.sph --objects masks --types types.csv --threshold 1 -o p.sph")
    run("export p.sph --type-table n.csv")
    found = [(row["image"], row["type"][:1], row["objects"]) for row in rows_of("n.csv")]
    assert found == [
        ("roi_1", *each) for each in zip(["T", "B", "'", ""], ["3", "3", "3", "55"], strict=True)
    ]


@pytest.mark.parametrize("matched", ["", "--match-images"])
def test_mended_means_lack_only_the_hot_value(tissue_study, tmp_path, monkeypatch, matched):
    monkeypatch.chdir(tmp_path)
    own = tissue_study["roi_10"]
    own.cube *= 2
    own.cube[1:4, 1:4, 3] = 6
    clean = own.cube[own.mask == 1].mean(axis=0)
    own.cube[2, 2, 3] = 5000
    own.write(Path("images/roi_10.tiff"))
    run(f"build images --study --objects masks {matched} -o p.sph")
    for flag, means in (("", own.cube[own.mask == 1].mean(axis=0)), ("--mended", clean)):
        run(f"export p.sph --object-table o.csv --method none {flag}")
        assert [float(rows_of("o.csv")[64][name]) for name in own.markers] == pytest.approx(means)


def test_leaving_out_glass_keeps_every_cell_whole(tissue, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (own := tissue().with_faint_half()).write(Path("a.tif"))
    np.save("mask.npy", own.mask)
    run("build a.tif --objects mask.npy --skip-empty -o p.sph")
    project = sph.load_project("p.sph")
    assert project.hierarchy.counts[0] < 0.85 * 80 * 80
    assert np.array_equal(sph.object_table(project)["area"], np.bincount(own.mask.ravel())[1:])


def test_an_image_beyond_the_region_has_no_counts(tissue_study, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("region").mkdir()
    for name in tissue_study:
        np.save(f"region/{name}.npy", np.full((80, 80), name == "roi_1", np.uint8))
    run("classify images --study --objects masks --types types.csv --region region -o p.sph")
    table = sph.type_table(sph.load_project("p.sph"))
    assert {*table["image"]} == {"roi_1"} and sum(table["objects"]) == 64
