import csv

import numpy as np
import pytest
import rasterio

from sph_app.cli import main

NAMES = ["B1", "B2", "B3", "B4", "B5", "B6"]


def write_image(path, cube, names=NAMES, west=500_000):
    path.parent.mkdir(parents=True, exist_ok=True)
    height, width, count = cube.shape
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, west, 0, -10, 5_000_000)}
    with rasterio.open(path, "w", "GTiff", width, height, count, dtype=cube.dtype, **place) as file:
        file.write(cube.transpose(2, 0, 1))
        file.descriptions = names
    return path


@pytest.fixture
def write():
    return write_image


@pytest.fixture
def read_table():
    def read(folder):
        with (folder / "class_areas.csv").open(encoding="utf-8-sig", newline="") as file:
            return list(csv.DictReader(file))

    return read


@pytest.fixture(scope="session")
def trained(fields, tmp_path_factory):
    """A project whose classes 1 to 3 are the fields' 0 to 2, from examples numbered 3, 40, 70."""
    folder, drawn = tmp_path_factory.mktemp("trained"), np.zeros((48, 64, 1), np.uint8)
    drawn[5, 5:20], drawn[40, 40:50], drawn[10, 45:55], drawn[35, 5:25] = 3, 3, 40, 70
    image = write_image(folder / "scene.tif", fields[0])
    examples = write_image(folder / "drawn.tif", drawn, [""])
    assert main(["classify", str(image), "--examples", str(examples), "-o", f"{folder}/p.sph"]) == 0
    return folder / "p.sph"


@pytest.fixture
def command(capsys):
    def call(*arguments, status=0):
        capsys.readouterr()
        assert main(list(map(str, arguments))) == status
        return capsys.readouterr()

    return call
