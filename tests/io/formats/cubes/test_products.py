import h5py
import numpy as np
import pytest
from rasterio.crs import CRS

from sph_app.io.reading.images import read_image
from sph_app.io.reading.survey import survey


def epsg(image):
    return CRS.from_wkt(image.georeference.crs_wkt).to_epsg()


@pytest.mark.parametrize("chunks", [None, (7, 5, 2)])
def test_emit_is_put_on_its_map_grid(tmp_path, chunks):
    rng = np.random.default_rng(0)
    swath = rng.random((40, 9, 5), np.float32)
    y, x = rng.integers(0, 41, (12, 14)), rng.integers(0, 10, (12, 14))
    with h5py.File(tmp_path / "x.nc", "w") as file:
        file.create_dataset("reflectance", data=swath, chunks=chunks)
        file["sensor_band_parameters/wavelengths"] = [400.0, 500, 600, 700, 800]
        file["sensor_band_parameters/good_wavelengths"] = [1, 1, 0, 1, 1]
        file["location/glt_x"], file["location/glt_y"] = x, y
        file.attrs["geotransform"] = [61, 0.5, 0, 36, 0, -0.25]
    expected = np.full((12, 14, 5), -9999, np.float32)
    for row, column in zip(*np.nonzero(x * y), strict=True):
        expected[row, column] = swath[y[row, column] - 1, x[row, column] - 1]
    image = read_image(tmp_path / "x.nc")
    assert np.array_equal(image.data, expected)
    assert np.array_equal(image.valid, x * y > 0)
    assert image.usable.tolist() == [True, True, False, True, True]
    assert image.wavelengths.tolist() == [400, 500, 600, 700, 800]
    assert (image.georeference.transform, epsg(image)) == ((0.5, 0, 61, 0, -0.25, 36), 4326)
    assert np.array_equal(read_image(tmp_path / "x.nc", crop=(3, 2, 6, 5)).data, expected[2:7, 3:9])
    raw = read_image(tmp_path / "x.nc", series=1)
    assert np.array_equal(raw.data, swath) and raw.georeference is None
    assert not survey(tmp_path / "x.nc").needs_choice


@pytest.mark.parametrize("level", ["L1", "L2B", "L2C", "L2D"])
def test_prisma_is_joined_in_ascending_wavelength(tmp_path, cube, level):
    with h5py.File(tmp_path / "x.he5", "w") as file:
        fields = file.create_group(f"HDFEOS/SWATHS/PRS_{level}_HCO/Data Fields")
        fields["VNIR_Cube"] = cube[..., [6, 3, 1, 0]].transpose(0, 2, 1)
        fields["SWIR_Cube"] = cube[..., [4, 2, 5]].transpose(0, 2, 1)
        file[f"HDFEOS/SWATHS/PRS_{level}_PCO/Data Fields/Cube"] = np.ones((36, 54), "u2")
        file.attrs.update(
            List_Cw_Vnir=[0, 970, 600, 400], List_Cw_Swir=[2000, 940, 930],
            List_Cw_Swir_Flags=[1, 1, 0], ScaleFactor_Vnir=100, Offset_Vnir=1,
            ScaleFactor_Swir=50, Offset_Swir=0, L2ScaleVnirMin=-1, L2ScaleVnirMax=654.35,
            L2ScaleSwirMin=0, L2ScaleSwirMax=1310.7, Epsg_Code=32632,
            Product_ULcorner_easting=500015, Product_ULcorner_northing=4999985,
            Product_LRcorner_easting=500255, Product_LRcorner_northing=4999835,
        )  # fmt: skip
    image = read_image(tmp_path / "x.he5")
    assert np.array_equal(image.data, cube[..., :5])
    assert image.wavelengths.tolist() == [400, 600, 940, 970, 2000]
    assert image.calibration.scales == pytest.approx([0.01, 0.01, 0.02, 0.01, 0.02])
    assert image.calibration.offsets.tolist() == [-1, -1, 0, -1, 0]
    if level == "L2D":
        assert image.georeference.transform == (30, 0, 500000, 0, -30, 5000000)
        assert epsg(image) == 32632
        sharp = read_image(tmp_path / "x.he5", series=1)
        assert sharp.georeference.transform == pytest.approx((5, 0, 500000, 0, -5, 5000000))
    else:
        assert image.georeference is None


def test_neon(tmp_path, cube):
    pixels = cube.astype("i2")
    pixels[0, 0] = -9999
    with h5py.File(tmp_path / "x.h5", "w") as file:
        group = file.create_group("SITE/Reflectance")
        group["Reflectance_Data"] = pixels
        group["Reflectance_Data"].attrs.update(Data_Ignore_Value=-9999.0, Scale_Factor=10000.0)
        group.attrs["Band_Window_1_Nanometers"] = [1340, 1445]
        group["Metadata/Spectral_Data/Wavelength"] = np.arange(1000.0, 1700, 100)
        group["Metadata/Coordinate_System/EPSG Code"] = "32611"
        group["Metadata/Coordinate_System/Map_Info"] = (
            "UTM, 1.000, 1.000, 257000.0, 4112000.0, 1.0, 1.0, 11, North, WGS-84, units=Meters, 0"
        )
    image = read_image(tmp_path / "x.h5")
    assert np.array_equal(image.data, pixels) and image.valid.sum() == 53
    assert image.wavelengths[~image.usable].tolist() == [1400]
    assert image.calibration.scales[0] == 1e-4
    assert (image.georeference.transform, epsg(image)) == ((1, 0, 257000, 0, -1, 4112000), 32611)


def test_real_emit_pixels_lie_where_the_file_says(shared_data):
    path = next((shared_data / "formats/products/emit").glob("*.nc"))
    image = read_image(path)
    assert image.channel_names[0] == "Cloud flag"
    with h5py.File(path) as file:
        lon, lat, mask = file["location/lon"][()], file["location/lat"][()], file["mask"][()]
    a, _, c, _, e, f = image.georeference.transform
    rows, columns = ((lat - f) / e).astype(int), ((lon - c) / a).astype(int)
    found = image.data[rows[5:-5, 5:-5], columns[5:-5, 5:-5], 6]
    assert np.corrcoef(found.ravel(), mask[5:-5, 5:-5, 6].ravel())[0, 1] > 0.9


def test_real_neon(shared_data):
    image = read_image(shared_data / "formats/products/neon/ex.h5")
    assert (image.data.shape, epsg(image), image.pixel_size) == ((30, 30, 426), 32611, (1, 1))
    assert image.wavelengths[0] == pytest.approx(383.5343)
