"""A study's maps, tables and masks, image by image."""

from dataclasses import replace

import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image as Picture

import sph_app as sph
from sph_app.engine.hierarchy.inputs import as_image
from sph_app.engine.hierarchy.scope import Scope
from sph_app.engine.progress import Progress
from sph_app.image import Channel, Geometry, Georeference, Image, ImageError, Member, Source
from sph_app.image.image import join
from sph_app.image.pixels import ArrayPixels
from sph_app.io.export import outlines
from sph_app.io.export.maps import export_classes, export_labels, export_mask
from sph_app.io.export.members import file_names
from sph_app.io.project.work import PixelClass
from sph_app.io.reading.masks import read_classes, read_labels
from sph_app.model.measure import tables

FRAMES = (np.s_[0:20, 0:24], np.s_[4:34, 56:72])


@pytest.fixture(scope="module")
def study():
    data = np.random.default_rng(0).normal(50, 5, (34, 72, 3)).astype(np.float32)
    data[6, 60, 1], data[7, 61, 2] = np.nan, -9
    gappy, members = np.zeros((34, 72), bool), []
    gappy[[6, 7], [60, 61]] = True
    channels = tuple(Channel(name, nodata=(-9,)) for name in "abc")
    for name, frame, size in zip(("roi 1", "roi/10"), FRAMES, (10, 20), strict=True):
        place = Georeference((size, 0, 1000 * size, 0, -size, 7000))
        pixels = ArrayPixels(data[frame], ~gappy[frame], gappy[frame])
        members.append(
            Member(Image(pixels, channels, name, None, Geometry(place, (size, size))), frame, name)
        )
    return join(members, (34, 72), "study", Source())


@pytest.fixture(scope="module")
def built(study):
    return sph.build_hierarchy(study, sph.Settings.preset("auto", grain_level=2))


def nan_mean(values):
    return np.nanmean(np.where(values == -9, np.nan, values), axis=0, dtype=float)


@pytest.mark.parametrize("level", [0, 1, 3])
def test_each_image_has_its_own_file_and_rows(study, built, level, tmp_path):
    export_labels(tmp_path / "x.tif", built.label_map(level), study)
    scope = Scope.whole(built, level)
    table = dict(tables.scope_table(study, built, scope, None, Progress()))
    for number, (name, size) in enumerate((("x_roi_1.tif", 10), ("x_roi_10.tif", 20))):
        with rasterio.open(tmp_path / name) as file:
            labels, grid = file.read(1), file.transform
        assert np.array_equal(labels, built.labels(level, number))
        assert grid[:3] == (size, 0, 1000 * size)
        image, own = study.members[number].image, labels[2, 4]
        y, x = np.argwhere(labels == own).mean(axis=0) + 0.5
        assert table["image"][own] == image.name
        found = [table[key][own] for key in ("centroid_x", "centroid_y", "map_x", "a", "c")]
        means = nan_mean(image.data[labels == own][:, ::2])
        assert found == pytest.approx([x, y, (1000 + x) * size, *means])
    assert len(list(tmp_path.iterdir())) == 2


def test_the_class_table_has_each_image_s_share_and_skips_missing_values(study):
    class_map = np.zeros(study.shape, np.uint16)
    class_map[:10], class_map[10:, :30] = 1, 2
    classes = [PixelClass(name, (0, 0, 0)) for name in "pq"]
    table = dict(tables.class_table(study, class_map, classes, Progress()))
    assert (table["class"], table["image"].tolist()) == (list("ppqq"), ["roi 1", "roi/10"] * 2)
    assert table["percent"].tolist() == [50, 20, 50, 0]
    assert table["area_m2"].tolist() == [24_000, 96 * 400, 24_000, 0]
    means = nan_mean(study.data[4:10, 56:].reshape(-1, 3))
    assert [table[name][1] for name in "abc"] == pytest.approx(means)
    assert table["pixels"].tolist() == [240, 96, 240, 0]


def test_no_file_is_replaced_unless_all_are(study, tmp_path, monkeypatch):
    first, second = tmp_path / "x_roi_1.geojson", tmp_path / "x_roi_10.geojson"
    first.write_text("earlier")
    class_map = np.indices(study.shape).sum(axis=0) % 2
    class_map[FRAMES[0]] = 1
    monkeypatch.setattr(outlines, "MOST_CORNERS", 100)
    with pytest.raises(ImageError, match="over 100 corners"):
        export_classes(tmp_path / "x.geojson", class_map, [("p", (1, 2, 3))], study)
    with pytest.raises(ImageError, match="part of the source"):
        export_mask(tmp_path / "x.geojson", study.valid, replace(study, source=Source((second,))))
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_file_names_are_safe_and_distinct():
    assert file_names(["../a", "A", "a_2", "", "肝:1"]) == ["a", "A_3", "a_2", "image", "肝_1"]


def test_masks_are_matched_by_name(study, tmp_path):
    tifffile.imwrite(tmp_path / "ROI_1_mask.tif", np.full((20, 24), 7, np.uint16))
    tifffile.imwrite(tmp_path / "roi_11.tif", np.full((30, 16), 9, np.uint16))
    with pytest.raises(ImageError, match=r"no mask for roi/10; no image is named like roi_11\.tif"):
        read_labels(tmp_path, study)
    with pytest.raises(ImageError, match="a mask for each image, named like it"):
        read_labels(tmp_path / "roi_11.tif", study)
    np.save(tmp_path / "roi_10.npy", np.full((30, 16), 3))
    notes = []
    labels = read_labels(tmp_path, study, notes)
    assert np.bincount(labels.ravel())[[3, 7]].tolist() == [480, 480]
    assert (labels[FRAMES[1]] == 3).all()
    assert "roi_11.tif" in notes[0]
    listed = [tmp_path / "roi_10.npy", tmp_path / "ROI_1_mask.tif"]
    assert np.array_equal(read_labels(listed, study), labels)


def test_one_colour_is_one_class_in_all_images(study, tmp_path):
    first, second = np.zeros((20, 24, 3), np.uint8), np.zeros((30, 16, 3), np.uint8)
    first[:10, :, 0] = first[10:, :, 2] = second[..., 0] = 255
    Picture.fromarray(first).save(tmp_path / "roi 1.png")
    Picture.fromarray(second).save(tmp_path / "roi 10.png")
    found = read_classes(tmp_path, study)
    assert found.values[0, 0] == found.values[4, 56] != found.values[15, 0]
    assert found.legend[found.values[4, 56] - 1][1] == (255, 0, 0)


def test_what_a_file_masks_is_outside(tmp_path):
    shown, grid = np.indices((6, 8))[1] < 3, rasterio.Affine(2, 0, 5, 0, -2, 5)
    with rasterio.open(tmp_path / "m.tif", "w", "GTiff", 8, 6, 1, None, grid, "uint8") as file:
        file.write(np.full((6, 8), 4, np.uint8), 1)
        file.write_mask(shown)
    assert np.array_equal(read_labels(tmp_path / "m.tif", as_image(np.ones((6, 8)))), 4 * shown)
