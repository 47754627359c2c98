"""No value that a format calls missing enters a mean, and every other value does."""

import csv

import h5py
import numpy as np
import pytest
import tifffile
from scipy.io import netcdf_file

import sph_app as sph
from sph_app.cli import main

LANDSAT = "scene/LC08_L2SP_008059_20191201_20200825_02_T1"


@pytest.fixture
def counts(fields):
    return fields[0].astype("u2")


@pytest.fixture
def class_means(fields, tmp_path):
    """Each class's row, from a project in which every pixel is drawn."""

    def table(path, *flags):
        np.save(drawn := tmp_path / "drawn.npy", fields[1] + 1)
        project, out = str(tmp_path / "p.sph"), tmp_path / "t.csv"
        assert main(["classify", str(path), "--examples", str(drawn), "-o", project]) == 0
        assert main(["export", project, "--class-table", str(out), *flags]) == 0
        return list(csv.DictReader(out.read_text("utf-8-sig").splitlines()))

    return table


@pytest.mark.parametrize("code", [-9999, -32768, 9.96921e36])
def test_fill_that_no_header_declares(class_means, fields, tmp_path, code):
    cube, kept = fields[0].copy(), fields[1] == 0
    cube[4:8, 2:18, 2], kept[4:8, 2:18] = code, False
    tifffile.imwrite(tmp_path / "a.tif", cube.transpose(2, 0, 1), metadata={"axes": "CYX"})
    row = class_means(tmp_path / "a.tif")[0]
    assert float(row["Channel 3"]) == pytest.approx(cube[kept, 2].mean(), 1e-5)
    assert float(row["Channel 1"]) == pytest.approx(cube[fields[1] == 0, 0].mean(), 1e-5)
    binned = sph.read_image(tmp_path / "a.tif", binning=3).data[1, 1, 2]
    assert binned == pytest.approx(cube[3, 3:6, 2].mean(), 1e-5)


def test_a_saturated_sentinel_2_value(class_means, write_raster, counts, fields, tmp_path):
    kept = fields[1] == 0
    counts[4:8, 2:18, 1], kept[4:8, 2:18] = 65535, False
    for at, band in enumerate(("B02", "B03", "B04", "B08")):
        write_raster(f"scene/T33UUU_20230601T101021_{band}_10m.tif", counts[..., at], step=10)
    row = class_means(tmp_path / "scene")[0]
    assert float(row["B03"]) == pytest.approx(counts[kept, 1].mean(), 1e-5)
    assert float(row["B04"]) == pytest.approx(counts[fields[1] == 0, 2].mean(), 1e-5)


def test_each_landsat_layer_has_its_own_no_data_and_scale(
    class_means, write_raster, counts, fields, tmp_path, capsys
):
    own, emissivity, flags = fields[1] == 0, np.full((48, 64), 9700, "i2"), np.zeros((48, 64), "u2")
    emissivity[:6], flags[0, 0] = -9999, 16
    for at in range(4):
        write_raster(f"{LANDSAT}_SR_B{at + 2}.TIF", counts[..., at] + 8000, nodata=0)
    write_raster(f"{LANDSAT}_ST_B10.TIF", counts[..., 4] + 42_000, nodata=0)
    write_raster(f"{LANDSAT}_ST_EMIS.TIF", emissivity, nodata=-9999)
    write_raster(f"{LANDSAT}_QA_RADSAT.TIF", flags)
    (tmp_path / f"{LANDSAT}_MTL.txt").write_text(
        "TEMPERATURE_MULT_BAND_ST_B10 = 0.004\nTEMPERATURE_ADD_BAND_ST_B10 = 130.0\n"
    )
    row = class_means(tmp_path / "scene", "--physical")[0]
    assert float(row["ST_EMIS"]) == pytest.approx(0.97)
    assert float(row["QA_RADSAT"]) == pytest.approx(16 / own.sum(), 1e-5)
    assert float(row["ST_B10"]) == pytest.approx((counts[own, 4].mean() + 42e3) * 0.004 + 130, 1e-5)
    assert "as stored: QA_RADSAT" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("code", "attributes"),
    [
        (32_000, {"valid_range": np.array([0, 10_000], "i2")}),
        (-5, {"valid_min": np.int16(0)}),
        (20_000, {"valid_max": np.int16(10_000)}),
        (-32767, {}),
    ],
)
def test_netcdf_conventions(counts, tmp_path, code, attributes):
    stored, valid = counts[..., :3].astype("i2").transpose(2, 0, 1), np.ones((48, 64), bool)
    stored[:, :4, :6], valid[:4, :6] = code, False
    with netcdf_file(tmp_path / "a.nc", "w") as file:
        for name, size in zip(("band", "y", "x", "letters"), (*stored.shape, 4), strict=True):
            file.createDimension(name, size)
        (cube := file.createVariable("cube", "h", ("band", "y", "x")))[:] = stored
        for name, value in attributes.items():
            setattr(cube, name, value)
        names = np.array(["red", "nir", "swir"], "S4").view("S1").reshape(3, 4)
        file.createVariable("band", "c", ("band", "letters"))[:] = names
    image = sph.read_image(tmp_path / "a.nc")
    assert np.array_equal(image.valid, valid) and image.channel_names == ["red", "nir", "swir"]


def test_a_list_in_long_name_names_the_bands(counts, tmp_path):
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file["cube"] = counts[..., :3].transpose(2, 0, 1)
        file["cube"].attrs["long_name"] = ["red", "near infrared", "swir"]
    assert sph.read_image(tmp_path / "a.nc").channel_names == ["red", "near infrared", "swir"]


def test_bands_that_each_carry_a_data_mask(write_raster, counts, tmp_path):
    (mask := np.ones((48, 64), "u2"))[:5] = 0
    for at, band in enumerate(("B02", "B03", "B04")):
        write_raster(
            f"2020_Sentinel-2_{band}_(Raw).tiff", np.dstack([counts[..., at] * mask, mask])
        )
    image = sph.read_image(tmp_path)
    assert np.array_equal(image.valid, mask) and np.array_equal(image.data[5:], counts[5:, :, :3])
