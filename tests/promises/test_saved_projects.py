"""Files saved by released versions open whole. They must never be written again.

The expected values are read from the archives with numpy alone.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile

import sph_app as sph
from sph_app.cli import main

FORMAT_1 = Path(__file__).parent / "format_1"


@pytest.fixture(params=["project.sph", "defaults.sph"])
def saved(request, tmp_path):
    path = shutil.copytree(FORMAT_1, tmp_path / "moved") / request.param
    with np.load(path) as archive:
        members = dict(archive)
    return path, json.loads(members["project.json"]), members


def test_levels_layouts_classes_and_selection_are_exactly_as_saved(saved):
    path, document, arrays = saved
    project = sph.load_project(path)
    hierarchy, valid = project.hierarchy, arrays["valid"]
    assert hierarchy.counts == document["hierarchy"]["counts"]
    assert not valid[~arrays["region"]].any()
    labels = np.arange(valid.sum())
    for level in range(len(hierarchy.counts)):
        assert np.array_equal(hierarchy.labels(level) >= 0, valid)
        assert np.array_equal(hierarchy.labels(level)[valid], labels)
        labels = arrays.get(f"parents/{level}", labels)[labels]
    for name, value in document["hierarchy"]["settings"].items():
        assert np.array_equal(getattr(hierarchy.settings, name), value)

    layouts = [
        (f"trails/{level}/{number}", method)
        for level, trail in document["work"]["trails"].items()
        for number, step in enumerate(trail)
        for method in step["layouts"]
    ]
    assert len(layouts) >= 3
    for embedding, (step, method) in zip(project.embeddings, layouts, strict=True):
        assert embedding.method == method
        assert np.array_equal(embedding.positions, arrays[f"{step}/{method}"])
        assert np.array_equal(embedding.ids, arrays[f"{step}/ids"])
        assert np.array_equal(embedding.levels, arrays[f"{step}/levels"])
        assert np.array_equal(embedding.added + 2 * embedding.context, arrays[f"{step}/roles"])

    assert arrays["selection"].any()
    assert np.array_equal(project.selection, arrays["selection"])
    assert np.array_equal(project.class_map, arrays["class_map"])
    assert [(each.name, list(each.color)) for each in project.classes] == [
        (each["name"], each["color"]) for each in document["work"]["classes"]
    ]
    assert project.read_image().channel_names == document["image"]["channel_names"]


def test_it_refines_to_pixels_without_its_image(saved):
    path, _, _ = saved
    for image in path.parent.glob("*.tif"):
        image.unlink()
    hierarchy = sph.load_project(path).hierarchy
    level, ids = 3, [0, 1]
    while level:
        refined = sph.refine(hierarchy, level, ids, gamma=0.1, iterations=5)
        level, ids = refined.level, refined.ids[~refined.added]
    assert np.array_equal(ids, hierarchy.labels(0)[np.isin(hierarchy.labels(3), [0, 1])])


def test_its_classes_export(saved, monkeypatch):
    path, _, arrays = saved
    monkeypatch.chdir(path.parent)
    assert main(["export", path.name, "--classes", "c.tif", "--class-table", "c.csv"]) == 0
    assert np.array_equal(tifffile.imread("c.tif"), arrays["class_map"])
