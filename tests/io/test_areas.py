"""An equal-area projection is the oracle."""

import numpy as np
import pyogrio.raw
import pytest
import rasterio
import shapely
from rasterio import Affine
from rasterio.warp import transform

import sph_app as sph
from sph_app.engine.progress import Progress
from sph_app.io.export.maps import export_classes
from sph_app.io.project.work import PixelClass
from sph_app.model.measure.tables import class_table

CLASSES = [PixelClass("ring", (1, 2, 3)), PixelClass("hole", (4, 5, 6))]


def image_on(path, crs, grid):
    with rasterio.open(path, "w", "GTiff", 200, 150, 1, crs, grid, "float32") as file:
        file.write(np.random.default_rng(0).random((1, 150, 200), np.float32) + 1)
    return sph.read_image(path)


@pytest.mark.parametrize(
    ("crs", "grid", "equal"),
    [
        ("EPSG:3395", Affine(3000, 0, 1.5e6, 0, -3000, 6.9e6), "EPSG:6933"),
        ("EPSG:3857", Affine(30, 0, 1.5e6, 0, -30, 1e5), "EPSG:6933"),
        ("EPSG:4326", Affine(0.2, 0, 10, 0, -0.2, 70), "EPSG:6933"),
        ("EPSG:4326", Affine(1e-5, 3e-6, 10, 3e-6, -1e-5, -33), "EPSG:6933"),
        ("EPSG:3413", Affine(5000, 0, -5e5, 0, -5000, 4e5), "EPSG:6931"),  # around the pole
        ("EPSG:32633", Affine(100, 0, 1.4e6, 0, -100, 4e6), "EPSG:6933"),  # far from its zone
    ],
)
def test_tables_and_polygons_have_the_area_on_the_ground(tmp_path, crs, grid, equal):
    image, values = image_on(tmp_path / "a.tif", crs, grid), np.ones((150, 200), np.uint16)
    values[10:40, 20:170], real = 2, []
    for box in (shapely.box(0, 0, 200, 150), shapely.box(20, 10, 170, 40)):
        ring = grid @ shapely.get_coordinates(shapely.segmentize(box, 0.5)).T
        real.append(shapely.Polygon(np.column_stack(transform(crs, equal, *ring))).area)
    real = np.array([real[0] - real[1], real[1]])
    table = dict(class_table(image, values, CLASSES, Progress()))
    assert table["area_m2"] == pytest.approx(real, 1e-4)
    assert table["percent"] == pytest.approx(100 * real / real.sum(), 1e-4)
    export_classes(tmp_path / "m.gpkg", values, [(c.name, c.color) for c in CLASSES], image)
    assert pyogrio.raw.read(tmp_path / "m.gpkg", layer="classes")[3][-1] == pytest.approx(
        real, 1e-4
    )


def test_a_national_grid_keeps_its_pixel_and_mercator_gets_the_ground_s(tmp_path):
    image = image_on(tmp_path / "a.tif", "EPSG:32633", Affine(30, 0, 5e5, 0, -30, 5.8e6))
    table = dict(class_table(image, np.ones((150, 200), int), CLASSES, Progress()))
    assert image.pixel_size == (30, 30) and table["area_m2"][0] == 900 * 150 * 200
    image = image_on(tmp_path / "b.tif", "EPSG:3395", Affine(30, 0, 0, 0, -30, 8_362_698 + 2250))
    assert image.pixel_size == pytest.approx((15, 15), 0.004)  # at 60° north
