from dataclasses import replace

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_array_equal
from PIL import Image as Picture
from rasterio import Affine
from rasterio.warp import transform

from sph_app.image import Geometry, Georeference, ImageError
from sph_app.io.export.maps import export_classes
from sph_app.io.reading.masks import read_classes, read_labels

GRID = Affine(30, 0, 500_000, 0, -30, 5_000_000)
LABELS = np.random.default_rng(0).integers(0, 4, (20, 30)).astype(np.uint8)


def write(path, values, grid, crs="EPSG:32633"):
    with rasterio.open(path, "w", "GTiff", *values.shape[::-1], 1, crs, grid, values.dtype) as file:
        file.write(values, 1)
    return path


@pytest.mark.parametrize("crs", ["EPSG:32633", None])
@pytest.mark.parametrize(
    ("values", "change", "expected"),
    [
        (LABELS, Affine.identity(), LABELS),
        (LABELS, Affine.translation(7, 0), np.pad(LABELS, ((0, 0), (7, 0)))[:, :30]),
        (np.pad(LABELS, 10, constant_values=9), Affine.translation(-10, -10), LABELS),
        (LABELS[4:9, 2:5], Affine.translation(2, 4), np.pad(LABELS[4:9, 2:5], ((4, 11), (2, 25)))),
        (LABELS, Affine.scale(2), LABELS.repeat(2, 0).repeat(2, 1)[:20, :30]),
        (LABELS.repeat(3, 0).repeat(3, 1), Affine.scale(1 / 3), LABELS),
        (LABELS[::-1], Affine(1, 0, 0, 0, -1, 20), LABELS),
        (LABELS.T, Affine(0, 1, 0, 1, 0, 0), LABELS),
    ],
)
def test_a_mask_is_placed_by_its_coordinates(tmp_path, mapped, values, change, expected, crs):
    path = write(tmp_path / "mask.tif", values, GRID @ change, crs)
    assert_array_equal(read_labels(path, mapped), expected)


def test_a_mask_in_another_crs(tmp_path, mapped):
    rows, columns = np.indices((400, 400)) + 0.5
    degrees = Affine(5e-5, 0, 14.995, 0, -5e-5, 45.16)
    x, y = transform("EPSG:4326", "EPSG:32633", *degrees @ (columns.ravel(), rows.ravel()))
    columns, rows = np.floor(~GRID @ (np.array(x), np.array(y))).astype(int)
    fine = LABELS[rows.clip(0, 19), columns.clip(0, 29)].reshape(400, 400)
    path = write(tmp_path / "mask.tif", fine, degrees, "EPSG:4326")
    assert_array_equal(read_labels(path, mapped), LABELS)


@pytest.mark.parametrize(
    ("grid", "crs"),
    [
        (GRID @ Affine.translation(30, 0), "EPSG:32633"),
        (GRID @ Affine.translation(0, -900), "EPSG:32633"),
        (GRID, "EPSG:32634"),
        (GRID, "EPSG:32718"),
    ],
)
def test_a_mask_that_lies_elsewhere_is_refused(tmp_path, mapped, grid, crs):
    with pytest.raises(ImageError, match="does not overlap"):
        read_labels(write(tmp_path / "mask.tif", LABELS, grid, crs), mapped)


def test_without_coordinates_on_both_sides_the_size_decides(tmp_path, plain, mapped):
    assert_array_equal(read_labels(write(tmp_path / "mask.tif", LABELS, GRID), plain), LABELS)
    np.save(tmp_path / "mask.npy", LABELS)
    assert_array_equal(read_labels(tmp_path / "mask.npy", mapped), LABELS)
    stand_in = write(tmp_path / "mask.tif", LABELS, Affine.scale(1, -1), 'LOCAL_CS["Arbitrary"]')
    assert_array_equal(read_labels(stand_in, mapped), LABELS)


def test_a_crop_without_a_crs_takes_its_part(tmp_path, plain):
    crop = replace(plain, geometry=Geometry(Georeference((GRID @ Affine.translation(5, 0))[:6])))
    found = read_labels(write(tmp_path / "mask.tif", LABELS, GRID), crop)
    assert_array_equal(found, np.pad(LABELS[:, 5:], ((0, 0), (0, 5))))


@pytest.mark.parametrize("suffix", [".tif", ".hdr", ".png", ".gpkg", ".geojson"])
@pytest.mark.parametrize("kind", ["plain", "mapped"])
def test_exported_classes_come_back_named_and_coloured(tmp_path, request, suffix, kind):
    image, path = request.getfixturevalue(kind), tmp_path / f"map{suffix}"
    classes = [("Grès <fin> & co", (200, 0, 10)), ("花崗岩", (0, 99, 255)), ("3", (1, 2, 3))]
    export_classes(path, LABELS, classes, image)
    if suffix == ".png":
        classes = [(f"map {value}", color) for value, (_, color) in enumerate(classes, 1)]
    for _ in range(2):  # a TIFF also without its sidecar
        found = read_classes(path, image)
        assert_array_equal(found.values, LABELS)
        assert [each[:2] for each in found.legend] == classes
        path.with_name("map.tif.aux.xml").unlink(missing_ok=True)


def test_names_from_gdal_s_sidecar_and_colours_from_a_picture(tmp_path, mapped):
    path = write(tmp_path / "cover.tif", LABELS * 10, GRID)
    fields = "".join(
        f"<FieldDefn><Type>{kind}</Type><Usage>{use}</Usage></FieldDefn>"
        for kind, use in ((0, 5), (2, 2))
    )
    (tmp_path / "cover.tif.aux.xml").write_text(
        f"<PAMDataset><PAMRasterBand><CategoryNames>{'<Category/>' * 10}<Category>Trees</Category>"
        f"</CategoryNames><GDALRasterAttributeTable>{fields}<Row><F>30</F><F>Grass</F></Row>"
        "</GDALRasterAttributeTable></PAMRasterBand></PAMDataset>"
    )
    assert [each.name for each in read_classes(path, mapped).legend] == [
        "Trees",
        "cover 20",
        "Grass",
    ]
    with pytest.raises(ImageError, match="3 classes, and the limit is 2"):
        read_classes(path, mapped, most=2)
    colors = [(0, 0, 0), (0, 0, 255), (0, 7, 0), (9, 0, 0)]
    Picture.fromarray(np.uint8(colors)[LABELS]).save(tmp_path / "painted.png")
    assert [each.color for each in read_classes(tmp_path / "painted.png", mapped).legend] == colors[
        1:
    ]
