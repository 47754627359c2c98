import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import rasterio

import sph_app as sph
from sph_app.cli import main
from sph_app.engine.embedding.layout import begin, settle
from sph_app.engine.hierarchy.scope import Scope
from sph_app.engine.progress import Progress
from sph_app.io.project.file import save_project
from sph_app.io.project.origin import Origin
from sph_app.io.project.work import PixelClass, Step

GRID = rasterio.Affine(30, 0, 500_000, 0, -30, 5_000_000)


@pytest.fixture
def project(fields, tmp_path, monkeypatch):
    """Built on the left quarter, which was drawn in QuPath, with a class over the top half."""
    monkeypatch.chdir(tmp_path)
    with rasterio.open("x.tif", "w", "GTiff", 64, 48, 6, "EPSG:32633", GRID, "float32") as file:
        file.write(fields[0].transpose(2, 0, 1))
        file.descriptions = ["size", "pixels", "size (mean)", "a", "b", "c"]
    outline = {"type": "Polygon", "coordinates": [[[0, 0], [16, 0], [16, 48], [0, 48], [0, 0]]]}
    region = {"type": "Feature", "geometry": outline, "properties": {"objectType": "annotation"}}
    Path("region.geojson").write_text(json.dumps(region))
    run("build x.tif -o p.sph --preset paper --k 30 --region region.geojson")
    project = sph.load_project("p.sph")
    project.work.class_map[:24], project.work.classes = 1, (PixelClass("top", (1, 2, 3)),)
    save(project)
    return project


def run(line):
    assert main(line.split()) == 0


def save(project):
    save_project(Path("p.sph"), project.hierarchy, project.origin.outline, project.work, Progress())


def table(name):
    with Path(name).open(encoding="utf-8-sig", newline="") as file:
        headings, *rows = csv.reader(file)
    assert len(set(headings)) == len(headings)
    return dict(zip(headings, np.array(rows).T, strict=True))


def test_tables_are_of_the_analysed_pixels_under_distinct_headings(project, fields):
    run("export p.sph --class-table c.csv --table t.csv --method none")
    row, means = table("c.csv"), fields[0][:24, :16].mean(axis=(0, 1), dtype=float)
    found = [float(row[key][0]) for key in ("pixels", "percent", "area_m2", "pixels (mean)")]
    assert found == pytest.approx([384, 50, 384 * 900, means[1]])
    assert table("t.csv")["size"].astype(int).sum() == 48 * 16


def test_physical_values_are_on_request(described, project, fields, monkeypatch):
    image = described(project.read_image(), scale=np.arange(6) / 100, offset=[-0.2] * 6)
    monkeypatch.setattr(Origin, "read", lambda *_, **__: image)
    stored = fields[0][:24, :16, 3].mean(dtype=float)
    for flag, expected in (("", stored), ("--physical", stored * 0.03 - 0.2)):
        run(f"export p.sph --class-table c.csv {flag}")
        assert float(table("c.csv")["a"][0]) == pytest.approx(expected)


def test_a_stopped_layout_is_finished(project):
    hierarchy, scope = project.hierarchy, Scope.whole(project.hierarchy, 2)
    start = begin(hierarchy, scope, "tsne", "pca", None, Progress())
    stopped = replace(settle(hierarchy, replace(start, planned=1), Progress()), planned=750)
    project.work.trails = {2: [Step(scope, layouts={"tsne": stopped})]}
    project.work.counts = hierarchy.counts
    save(project)
    run("export p.sph --level 2 --table t.csv")
    finished = settle(hierarchy, stopped, Progress()).positions
    assert not np.allclose(finished, stopped.positions, atol=0.1)
    np.testing.assert_allclose(table("t.csv")["embedding_x"].astype(float), finished[:, 0], 1e-5)


def test_labels_and_table_lie_together_after_the_source_was_moved(project, capsys):
    with rasterio.open("x.tif", "r+") as file:
        file.transform = GRID @ rasterio.Affine.translation(1000, 0)
    run("export p.sph --level 0 --labels l.tif --table t.csv --method none")
    assert capsys.readouterr().out.count("map coordinates have changed") == 1
    columns = table("t.csv")
    with rasterio.open("l.tif") as labels:
        places = zip(columns["map_x"].astype(float), columns["map_y"].astype(float), strict=True)
        assert [str(found[0]) for found in labels.sample(places)] == columns["id"].tolist()


def test_masks_need_no_source_and_gis_users_are_steered(project, capsys):
    Path("x.tif").unlink()
    run("export p.sph --level 2 --ids 0 --mask m.tif --classes c.geojson --labels l.gpkg")
    assert capsys.readouterr().out.count("For a GIS, export a .gpkg") == 1
    with rasterio.open("m.tif") as mask:
        assert np.array_equal(mask.read_masks(1) > 0, np.indices((48, 64))[1] < 16)
        assert np.array_equal(mask.read(1) == 255, project.hierarchy.labels(2) == 0)
