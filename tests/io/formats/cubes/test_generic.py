import contextlib

import h5py
import numpy as np
import pytest
import rasterio
import rasterio.shutil
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import netcdf_file

from sph_app.image import ImageError
from sph_app.io.reading.images import read_image
from sph_app.io.reading.survey import survey


def write_classic(path, **variables):
    """Each variable is its dimensions, values and attributes."""
    with netcdf_file(path, "w") as file:
        file._attributes["mode"] = "survey"
        for name, (dimensions, values, attributes) in variables.items():
            values = np.asarray(values)
            for dimension, size in zip(dimensions.split(), values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            variable = file.createVariable(name, values.dtype, dimensions.split())
            variable.data[...] = values
            variable._attributes.update(attributes)
    return path


@given(order=st.permutations(range(4)), chunk=st.integers(1, 2), plane=st.integers(0, 1))
def test_named_axes_in_any_order(tmp_path, cube, order, chunk, plane):
    pixels = np.stack([cube, cube + 1], axis=3)
    with h5py.File(tmp_path / "x.h5", "w") as file:
        array = file.create_dataset("a/b", data=pixels.transpose(order), chunks=(chunk,) * 4)
        for axis, source in enumerate(order):
            name = ("y", "x", "wavelength", "time")[source]
            file[name] = 0.5 + 0.25 * np.arange(pixels.shape[source])
            file[name].attrs["units"] = "um"
            file[name].make_scale()
            array.dims[axis].attach_scale(file[name])
    image = read_image(tmp_path / "x.h5", plane=plane, crop=(1, 2, 5, 3))
    assert np.array_equal(image.data, pixels[2:5, 1:6, :, plane])
    assert image.wavelengths[:2].tolist() == [500, 750]
    assert image.pixel_size == (0.25e-6, 0.25e-6) and image.georeference is None


def test_unnamed_axes_are_a_stated_guess_with_the_others_on_offer(tmp_path, cube):
    with h5py.File(tmp_path / "x.h5", "w", userblock_size=512) as file:
        file["cube"], file["truth"] = cube, cube[..., 0]
    image = read_image(tmp_path / "x.h5")
    assert np.array_equal(image.data, cube) and "height, width, channels" in image.notes[0]
    found = survey(tmp_path / "x.h5")
    assert {each.channels for each in found.series} == {7, 6, 9, 1} and not found.needs_choice


def test_a_list_of_wavelengths_tells_the_axis(tmp_path, cube):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["cube"], file["meta/Wavelengths"] = cube.transpose(0, 2, 1), np.arange(400, 407)
    image = read_image(tmp_path / "x.h5")
    assert np.array_equal(image.data, cube) and image.wavelengths[-1] == 406


def test_cf_conventions_in_a_classic_file(tmp_path, cube):
    pixels = cube.astype("i2")
    pixels[0, 0] = -1
    packing = {"_FillValue": np.int16(-1), "scale_factor": 0.5, "add_offset": 3.0}
    path = write_classic(
        tmp_path / "x.nc",
        heat=("time lat lon", pixels[::-1].transpose(2, 0, 1), packing),
        time=("time", np.arange(7.0), {"units": "days since 2020-02-27"}),
        lat=("lat", 10.5 + np.arange(6), {"units": "degrees_north"}),
        lon=("lon", 21.0 + 2 * np.arange(9), {"units": "degrees_east"}),
    )
    image = read_image(path)
    assert np.array_equal(image.data, pixels) and image.valid.sum() == 53
    assert np.array_equal(read_image(path, crop=(2, 1, 3, 2)).data, pixels[1:3, 2:5])
    assert image.georeference.transform == (2, 0, 20, 0, -1, 16)
    assert image.channel_names[2:4] == ["2020-02-29", "2020-03-01"]
    assert (image.calibration.scales[0], image.calibration.offsets[0]) == (0.5, 3)


def test_flat_variables_are_channels_each_with_its_own_fill(tmp_path):
    values = np.arange(20, dtype="i1").reshape(4, 5)
    mapping = {
        "grid_mapping_name": "transverse_mercator", "longitude_of_central_meridian": 9.0,
        "scale_factor_at_central_meridian": np.float64(0.9996), "false_easting": 500000.0,
        "latitude_of_projection_origin": 0.0, "false_northing": 0.0,
    }  # fmt: skip
    path = write_classic(
        tmp_path / "x.nc",
        b10=("y x", -values, {"_Unsigned": "true", "_FillValue": np.int8(-1)}),
        b2=("y x", values, {"_FillValue": np.int8(7), "grid_mapping": "utm"}),
        quality=("y x", values, {"flag_meanings": "cloud"}),
        lat=("y x", values, {}),
        utm=("", np.int32(0), mapping),
        x=("x", 500.5 + np.arange(5), {"units": "km"}),
        y=("y", 3.5 - np.arange(4), {"units": "km"}),
    )
    image = read_image(path)
    assert image.channel_names == ["b2", "b10", "quality"]
    assert image.usable.tolist() == [True, True, False]
    assert np.flatnonzero(~image.valid).tolist() == [1, 7]
    assert image.data[0, 2].tolist() == [2, 254, 2]
    assert image.georeference.transform == (1000, 0, 500000, 0, -1000, 4000)
    assert rasterio.CRS.from_wkt(image.georeference.crs_wkt).to_dict()["zone"] == 32


@pytest.mark.parametrize("kind", ["NC", "NC4"])
def test_what_gdal_writes(tmp_path, cube, kind):
    pixels, grid = cube.astype("f4"), rasterio.Affine(30, 0, 4e5, 0, -30, 3e5)
    size = {"width": 9, "height": 6, "count": 7, "dtype": "float32"}
    with rasterio.open(tmp_path / "x.tif", "w", crs="EPSG:27700", transform=grid, **size) as file:
        file.write(pixels.transpose(2, 0, 1))
    rasterio.shutil.copy(tmp_path / "x.tif", tmp_path / "x.nc", driver="netCDF", FORMAT=kind)
    image = read_image(tmp_path / "x.nc")
    assert np.array_equal(image.data, pixels) and image.georeference.transform == grid[:6]
    assert rasterio.CRS.from_wkt(image.georeference.crs_wkt).to_epsg() == 27700


def test_other_files_are_never_followed(tmp_path, cube, refusal):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["cube"] = cube
    cube.tofile(tmp_path / "other.bin")
    layout = h5py.VirtualLayout(cube.shape, cube.dtype)
    layout[:] = h5py.VirtualSource(tmp_path / "other.h5", "cube", cube.shape)
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["link"] = h5py.ExternalLink(tmp_path / "other.h5", "cube")
        file["loop"] = file
        file.create_virtual_dataset("virtual", layout)
        file.create_dataset("stored", cube.shape, "u2", external=str(tmp_path / "other.bin"))
    assert "lie in other files" in refusal(tmp_path / "x.h5")


def test_oversized_and_cut_files(tmp_path, refusal):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.create_dataset("cube", (10**6, 10**6, 100), "f4", chunks=(64, 64, 100))
    assert "of memory" in refusal(tmp_path / "x.h5")
    (tmp_path / "cut.h5").write_bytes((tmp_path / "x.h5").read_bytes()[:500])
    assert "truncated" in refusal(tmp_path / "cut.h5")


@given(at=st.integers(4, 150), junk=st.binary(min_size=1, max_size=4))
def test_a_damaged_classic_file_opens_or_is_refused(tmp_path, cube, at, junk):
    path = write_classic(tmp_path / "x.nc", a=("y x band", cube.astype("i2"), {}))
    content = path.read_bytes()
    path.write_bytes(content[:at] + junk + content[at + len(junk) :])
    with contextlib.suppress(ImageError):
        assert read_image(path).data.nbytes <= len(content)
