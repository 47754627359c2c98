"""Projects of format 2 open whole, and get exactly the pixels that they were built on.

The files in format_2 were written by the code of release 446885d, and are never written again.
Its folder ``recorded`` has what that code gave for each project. All other expected values are
read from the archives and the sources without SPH.

| Project | Its synthetic source, and what is special |
|---|---|
| window | Saved by the window: grains, new names, a pixel size, a region, a map, refinements |
| recovery | The same work as a recovery file, so without a hierarchy |
| cells | Objects and their trail |
| mixed | A matched study of images that differ in channel order, number type and no-data |
| offsets | A study of two Sentinel-2 products, whose offsets are 0 and −1000 |
| saturated | Sentinel-2 with the saturation code 65535, binned |
| landsat, landsat_binned | Level 2, with extra layers whose own no-data is −9999 |
| undeclared | Floats with an undeclared −9999, binned |
| by_band | A GeoTIFF with another no-data value for each band in its .aux.xml |
| ranges | NetCDF with a valid_range and default fills, binned |
| capture | White and dark references that were named by hand |
| store | OME-Zarr |
| packed | So many pixels that its maps are stored in compressed bands |
"""

import csv
import io
import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from imagecodecs import zstd_decode

import sph_app as sph
from sph_app.cli import main

FORMAT_2 = Path(__file__).parent / "format_2"
CLASSIFIED = [
    "window", "mixed", "offsets", "saturated", "landsat", "landsat_binned", "undeclared",
    "by_band", "ranges", "capture", "store", "packed",
]  # fmt: skip
BUILT = [*CLASSIFIED, "cells"]
ALL = [*BUILT, "recovery"]


class Saved:
    """A project's file, as docs/project-file.md describes it."""

    def __init__(self, path):
        self.path = path
        with zipfile.ZipFile(path) as archive:
            self.files = {name: archive.read(name) for name in archive.namelist()}
        self.arrays = {
            name.removesuffix(".npy"): np.load(io.BytesIO(content))
            for name, content in self.files.items()
            if name.endswith(".npy")
        }
        with np.load(path.parent / "recorded" / f"{path.stem}.npz") as archive:
            self.recorded = dict(archive)
        self.document = json.loads(self.files["project.json"])
        self.image, self.work = self.document["image"], self.document["work"]
        self.members = self.image.get("members", [self.image | {"corner": (0, 0)}])
        self.frames = [
            np.s_[y : y + each["shape"][0], x : x + each["shape"][1]]
            for each in self.members
            for x, y in [each["corner"]]
        ]

    def map(self, name):
        if name in self.arrays:
            return self.arrays[name]
        if f"{name}.bands" in self.files:  # these maps have a single band
            file = io.BytesIO(self.files[f"{name}.bands"])
            np.lib.format.read_magic(file)
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
            return np.frombuffer(zstd_decode(file.read()[8:]), dtype).reshape(shape)
        values = self.arrays[f"{name}/of_grain"][self.arrays["grains"]]
        values.flat[self.arrays[f"{name}/places"]] = self.arrays[f"{name}/values"]
        return values

    def whole_map(self):
        drawn = self.map("class_map")
        if not self.work["classifier"]:
            return drawn
        is_sure = self.map("confidence") >= 255 * self.work["threshold"] - 1e-6
        return np.where(drawn > 0, drawn, self.map("inferred_map") * is_sure)

    def layouts(self):
        return [
            (f"trails/{level}/{number}", method)
            for level, trail in self.work["trails"].items()
            for number, step in enumerate(trail)
            for method in step["layouts"]
        ]

    def exported(self, stem):
        """The files that a map called so becomes."""
        if len(self.members) == 1:
            return [f"{stem}.tif"]
        return [f"{stem}_{each['name']}.tif" for each in self.members]


@pytest.fixture
def saved(request, tmp_path, monkeypatch):
    folder = shutil.copytree(FORMAT_2, tmp_path / "moved", copy_function=shutil.copyfile)
    monkeypatch.chdir(tmp_path)
    return Saved(folder / f"{request.param}.sph")


def projects(*names):
    return pytest.mark.parametrize("saved", names, indirect=True)


def export(saved, flags):
    assert main(["export", str(saved.path), *flags.split()]) == 0


def rows_of(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def remove_sources(saved):
    for path in saved.path.parent.iterdir():
        if path != saved.path:
            shutil.rmtree(path) if path.is_dir() else path.unlink()


def check_pixels(saved, image):
    recorded = saved.recorded
    assert image.data.shape == tuple(saved.image["shape"])
    assert list(image.channel_names) == saved.image["channel_names"]
    parts = [image]
    if "members" in saved.image:
        parts = [member.image for member in image.members]
        assert np.array_equal(np.asarray(image.valid), recorded["valid"])
        for member, frame in zip(image.members, saved.frames, strict=True):
            assert np.array_equal(image.data[member.frame], recorded["data"][frame], equal_nan=True)
    for number, part in enumerate(parts):
        np.testing.assert_array_equal(part.data, recorded[f"data_{number}"], strict=True)
        np.testing.assert_array_equal(part.valid, recorded[f"valid_{number}"], strict=True)


def check_layouts(saved, embeddings):
    for embedding, (step, method) in zip(embeddings, saved.layouts(), strict=True):
        assert embedding.method == method
        assert np.array_equal(embedding.positions, saved.arrays[f"{step}/{method}"])
        roles = embedding.added + 2 * embedding.context
        assert np.array_equal(roles, saved.arrays[f"{step}/roles"])
        ids = saved.arrays[f"{step}/ids"]
        if step.startswith("trails/127/"):
            assert np.array_equal(embedding.ids, saved.arrays["objects/labels"][ids])
        else:
            assert np.array_equal(embedding.ids, ids)
            assert np.array_equal(embedding.levels, saved.arrays[f"{step}/levels"])


def test_every_project_in_the_folder_is_tested():
    assert sorted(path.stem for path in FORMAT_2.glob("*.sph")) == sorted(ALL)


@projects(*ALL)
def test_it_gets_the_pixels_that_it_was_built_on(saved):
    assert saved.document["version"] == 2
    check_pixels(saved, sph.load_project(saved.path).read_image())


@projects(*CLASSIFIED)
def test_it_still_gets_them_after_it_is_saved_again(saved):
    again = saved.path.with_name("again.sph")
    assert main(["classify", str(saved.path), "-o", str(again)]) == 0
    project, drawn = sph.load_project(again), saved.map("class_map")
    check_pixels(saved, project.read_image())
    assert np.array_equal(project.class_map[drawn > 0], drawn[drawn > 0])
    assert np.array_equal(project.hierarchy.labels(2), saved.recorded["labels_0"][2])


@projects(*BUILT)
def test_levels_classes_and_selection_are_as_saved_and_need_no_image(saved):
    remove_sources(saved)
    project = sph.load_project(saved.path)
    hierarchy, record = project.hierarchy, saved.document["hierarchy"]
    assert list(hierarchy.counts) == record["counts"]
    assert list(hierarchy.notes) == record["notes"]
    for name, value in record["settings"].items():
        assert np.array_equal(getattr(hierarchy.settings, name), value), name
    for number in range(len(saved.members)):
        for level, labels in enumerate(saved.recorded[f"labels_{number}"]):
            assert np.array_equal(hierarchy.labels(level, image=number), labels)
    assert np.array_equal(project.selection, saved.map("selection"))
    assert np.array_equal(project.class_map, saved.whole_map())
    assert [(each.name, list(each.color)) for each in project.classes] == [
        (each["name"], each["color"]) for each in saved.work["classes"]
    ]
    assert (project.classifier is not None) == (saved.path.stem in CLASSIFIED)
    check_layouts(saved, project.embeddings)
    with pytest.raises(sph.ImageError):
        project.read_image()


@projects(*BUILT)
def test_it_refines_as_it_did_down_to_pixels(saved):
    hierarchy, recorded = sph.load_project(saved.path).hierarchy, saved.recorded
    expected = recorded["affinities"]
    np.testing.assert_allclose(
        hierarchy.affinities(3).toarray(), expected, atol=0.01 * expected.max()
    )
    widened = sph.refine(hierarchy, 3, [0, 1], gamma=0.05, iterations=5)
    assert len(np.setxor1d(widened.ids, recorded["refined"])) <= 1  # one may lie at γ itself

    labels = np.hstack(
        [recorded[f"labels_{n}"][:4].reshape(4, -1) for n in range(len(saved.members))]
    )
    ids = [0, 1]
    for level in (3, 2, 1):
        ids = sph.refine(hierarchy, level, ids, iterations=5).ids
        assert np.array_equal(ids, np.unique(labels[level - 1][np.isin(labels[3], [0, 1])]))


@projects(*CLASSIFIED)
def test_its_classifier_gives_the_map_that_it_gave(saved):
    """Another processor may settle a near tie differently."""
    project, expected = sph.load_project(saved.path), saved.recorded["applied"]
    result, inside = project.classifier.apply(project.read_image()), expected > 0
    assert np.array_equal(result.class_map > 0, inside)
    assert (result.class_map == expected)[inside].mean() > 0.99
    assert np.abs(result.confidence - saved.recorded["confidence"])[inside].mean() < 0.005


@projects(*BUILT)
def test_its_maps_export_in_their_place(saved):
    export(saved, "--level 2 --labels labels.tif --classes classes.tif")
    files = zip(saved.exported("labels"), saved.exported("classes"), strict=True)
    for number, (labels, classes) in enumerate(files):
        assert np.array_equal(tifffile.imread(labels), saved.recorded[f"labels_{number}"][2])
        assert np.array_equal(tifffile.imread(classes), saved.whole_map()[saved.frames[number]])
        if place := saved.members[number]["georeference"]:
            with rasterio.open(classes) as file:
                assert file.transform[:6] == pytest.approx(place["transform"], rel=1e-12)
                if place["crs_wkt"]:
                    assert file.crs == rasterio.CRS.from_wkt(place["crs_wkt"])


@projects("window", "cells", "mixed", "offsets", "landsat", "by_band", "capture", "store")
def test_its_class_table_has_the_means_of_its_pixels(saved):
    """Not of Landsat's extra layers, whose fill that release took for values."""
    export(saved, "--class-table table.csv")
    rows, whole = rows_of("table.csv"), saved.whole_map()
    assert len(rows) == len(saved.work["classes"]) * len(saved.members)
    for row in rows:
        names = [each["name"] for each in saved.members]
        number = names.index(row["image"]) if len(names) > 1 else 0
        inside = whole[saved.frames[number]] == int(row["value"])
        is_analysed = saved.recorded[f"labels_{number}"][0] >= 0
        own = saved.recorded[f"data_{number}"][inside & is_analysed]
        assert row["class"] == saved.work["classes"][int(row["value"]) - 1]["name"]
        assert int(row["pixels"]) == len(own)
        for name, values in zip(saved.image["channel_names"], own.T, strict=True):
            if not name.startswith(("ST_", "QA_")):
                assert float(row[name]) == pytest.approx(np.nanmean(values, dtype=float), rel=1e-5)


@projects("window")
def test_the_window_s_work_is_all_there(saved, capsys):
    project, region = sph.load_project(saved.path), saved.map("region")
    stored = tifffile.imread(saved.path.with_name("tissue.ome.tif")).transpose(1, 2, 0)
    assert np.array_equal(project.read_image().data, stored)
    assert np.array_equal(project.hierarchy.labels(2), saved.arrays["grains"])
    assert np.array_equal(project.hierarchy.labels(0) >= 0, region)
    assert project.class_map[~region].any()  # a stroke reaches beyond the region
    assert not project.class_map[region].all()  # the threshold leaves some unclassified
    assert len(project.embeddings) == 6

    assert main(["info", str(saved.path), "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["pixel_size_m"] == [2e-6, 2e-6]  # the file says 0.5 µm
    assert facts["channel_names"] == ["DNA", "CD3", "CD20", "Kératine", "SMA", "CD45"]
    assert (facts["classes"], facts["selected_pixels"]) == (["Stroma", "Tumör", "T cells"], 143)

    export(saved, "--mask mask.npy --class-table classes.csv --table table.csv --method umap")
    assert np.array_equal(np.load("mask.npy"), saved.map("selection"))
    rows = rows_of("classes.csv")
    areas = [float(row["area_um2"]) / int(row["pixels"]) for row in rows]
    assert areas == pytest.approx([4, 4, 4])
    positions = [[float(row[f"embedding_{a}"]) for a in "xy"] for row in rows_of("table.csv")]
    np.testing.assert_allclose(positions, saved.arrays["trails/2/0/umap"], rtol=1e-5)


@projects("window")
def test_its_classifier_and_threshold_apply_on_the_command_line(saved):
    metadata = {"axes": "CYX", "Channel": {"Name": saved.image["channel_names"][::-1]}}
    reversed_channels = saved.recorded["data_0"].transpose(2, 0, 1)[::-1]
    tifffile.imwrite("next.ome.tif", reversed_channels, metadata=metadata)
    assert main(["apply", str(saved.path), "next.ome.tif", "-o", "maps"]) == 0
    is_sure = saved.recorded["confidence"] >= saved.work["threshold"] - 1e-6
    assert 0.05 < is_sure.mean() < 0.99
    expected = saved.recorded["applied"] * is_sure
    assert (tifffile.imread("maps/next_classes.tif") == expected).mean() > 0.99


@projects("recovery")
def test_a_recovery_file_is_built_again_from_the_settings_that_were_built(saved):
    assert saved.document["hierarchy"] is None
    project, drawn = sph.load_project(saved.path), saved.map("class_map")
    hierarchy, labels = project.hierarchy, saved.recorded["labels_0"]
    assert (hierarchy.settings.seed, saved.work["settings"]["seed"]) == (0, 7)
    assert hierarchy.settings.grain_level == 2
    assert np.array_equal(hierarchy.labels(0) >= 0, saved.map("region"))
    assert np.array_equal(project.selection, saved.map("selection"))
    assert np.array_equal(project.class_map[drawn > 0], drawn[drawn > 0])
    assert [each.name for each in project.classes] == ["Stroma", "Tumör", "T cells"]
    # Another processor may merge otherwise, and only then may the trails go.
    if np.array_equal([hierarchy.labels(level) for level in range(len(hierarchy.counts))], labels):
        check_layouts(saved, project.embeddings)


@projects("cells")
def test_its_cells_have_their_labels_classes_means_and_positions(saved):
    mask = tifffile.imread(saved.path.with_name("cells_mask.tif"))
    saved.path.with_name("cells_mask.tif").unlink()
    export(saved, "--object-table cells.csv")
    rows, drawn = rows_of("cells.csv"), saved.map("class_map")
    assert [int(row["id"]) for row in rows] == np.unique(mask)[1:].tolist()
    for row, position in zip(rows, saved.arrays["trails/127/0/tsne"], strict=True):
        own = mask == int(row["id"])
        assert (int(row["area"]), float(row["area_um2"])) == (own.sum(), own.sum() / 4)
        assert row["class"] == ["", "Left", "Middle"][drawn[own].max()]
        assert [float(row[f"embedding_{a}"]) for a in "xy"] == pytest.approx(position, rel=1e-5)
        means = [float(row[name]) for name in saved.image["channel_names"]]
        assert means == pytest.approx(saved.recorded["data_0"][own].mean(axis=0), rel=1e-5)


@projects("offsets")
def test_each_product_keeps_its_own_offset(saved):
    members = sph.load_project(saved.path).read_image().members
    offsets = {"before.SAFE": 0, "after.SAFE": -0.1}
    for member, record in zip(members, saved.members, strict=True):
        assert member.image.calibration.scales == pytest.approx([1e-4] * 6)
        assert member.image.calibration.offsets == pytest.approx([offsets[record["name"]]] * 6)
    export(saved, "--class-table table.csv --physical")
    means = [float(row["B02"]) for row in rows_of("table.csv")]
    assert means == pytest.approx([0.09, 0.09, 0.025, 0.025, 0.045, 0.045], abs=0.002)


@projects("capture")
def test_a_capture_s_classifier_applies_to_the_capture_read_anew(saved):
    leaf, white, dark = (
        saved.path.parent / "capture" / f"{name}.hdr" for name in ("leaf", "panel", "shutter")
    )
    image = sph.read_image(leaf, white=white, dark=dark)
    result = sph.load_project(saved.path).classifier.apply(image)
    assert (result.class_map == saved.recorded["applied"]).mean() > 0.99


@projects("window", "mixed")
def test_a_changed_pixel_is_still_noticed(saved):
    if saved.path.stem == "window":
        pixels = tifffile.memmap(saved.path.with_name("tissue.ome.tif"))
        pixels[0, 9, 9] += 1
        pixels.flush()
        del pixels
    else:
        with rasterio.open(saved.path.parent / "mixed/c.tif", "r+") as file:
            file.write(file.read(1) + 1, 1)
    with pytest.raises(sph.ImageError, match="changed"):
        sph.load_project(saved.path).read_image()
