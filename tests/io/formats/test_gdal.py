"""What GDAL knows of a file. GDAL writes these files, and its own answers are the oracle."""

import os
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest
import rasterio
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.enums import ColorInterp

from sph_app.image import ImageError
from sph_app.io.reading.images import read_image
from sph_app.io.reading.survey import survey

SHOWN = np.arange(6 * 9).reshape(6, 9) % 9 > 2
LOSSLESS = {"driver": "JP2OpenJPEG", "reversible": "YES", "quality": 100}


def pam(path, bands, whole=""):
    entries = "".join(
        f'<PAMRasterBand band="{number}">{band}</PAMRasterBand>'
        for number, band in enumerate(bands, 1)
    )
    path.with_name(path.name + ".aux.xml").write_text(f"<PAMDataset>{whole}{entries}</PAMDataset>")


@pytest.mark.parametrize("kind", ["tiff", "envi", "png"])
def test_no_data_and_names_in_aux_xml(write_raster, write_envi, cube, kind):
    cube = cube[..., :3]
    cube[~SHOWN] = 999
    if kind == "envi":
        path = write_envi(cube).with_suffix(".img")
    else:
        path = write_raster(f"x.{kind}", cube, driver={"tiff": "GTiff", "png": "PNG"}[kind])
    pam(path, [f"<Description>{n}</Description><NoDataValue>999</NoDataValue>" for n in "abc"])
    image = read_image(path)
    assert_array_equal(image.valid, SHOWN)
    assert image.channel_names == ["a", "b", "c"]
    assert path.name + ".aux.xml" in [file.name for file in image.source.files]


def test_each_band_may_have_its_own_no_data_value(write_raster):
    path = write_raster("x.tif", np.uint16([[[7, 1], [8, 7], [2, 8], [3, 4]]]))
    pam(path, [f"<NoDataValue>{value}</NoDataValue>" for value in (7, 8)])
    assert read_image(path).valid.tolist() == [[False, True, False, True]]


@pytest.mark.parametrize("kind", ["internal", "file", "alpha"])
def test_masked_pixels_are_invalid_and_out_of_every_bin(gaps_of, write_raster, cube, kind):
    def mask(file):
        if kind == "alpha":
            file.colorinterp = [ColorInterp.gray, *[ColorInterp.undefined] * 6, ColorInterp.alpha]
        else:
            file.write_mask(SHOWN)

    data = np.dstack([cube, SHOWN.astype("u2") * 65535]) if kind == "alpha" else cube
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=kind == "internal"):
        path = write_raster("x.tif", data, then=mask)
    image = read_image(path)
    assert_array_equal(image.valid, SHOWN)
    assert not gaps_of(image).any() and image.usable.sum() == 7
    assert len(image.source.files) == 1 + (kind == "file")
    assert_array_equal(read_image(path, crop=(2, 1, 5, 3)).valid, SHOWN[1:4, 2:7])
    binned = read_image(path, binning=2)
    assert binned.valid[0].tolist() == [False, True, True, True]
    assert_allclose(binned.data[0, 1, :7], cube[:2, 3].mean(axis=0))


def test_a_fourth_band_that_is_only_called_alpha_is_analysed(write_raster, cube):
    cube = cube[..., :4].astype("u1")
    cube[0, 0, 3] = 0
    path = write_raster("x.tif", cube)
    with rasterio.open(path) as file:
        assert file.colorinterp[3] == ColorInterp.alpha
    image = read_image(path)
    assert image.usable.all() and image.valid.all()


def test_bad_bands_scales_and_bare_wavelengths(write_raster, cube):
    def describe(file):
        file.update_tags(2, bbl=0)
        file.scales, file.offsets = [0.5] * 7, range(7)
        file.descriptions = [f"{450.25 + band}" for band in range(7)]

    image = read_image(write_raster("x.tif", cube, then=describe))
    assert np.flatnonzero(~image.usable).tolist() == [1]
    assert image.calibration.scales[3] == 0.5 and image.calibration.offsets[3] == 3
    assert image.wavelengths[1] == 451.25
    assert_array_equal(image.data, cube)


def test_years_are_no_wavelengths(write_raster, cube):
    def describe(file):
        file.descriptions = [str(2010 + band) for band in range(7)]

    assert read_image(write_raster("x.tif", cube, then=describe)).wavelengths is None


def test_an_envi_header_beside_a_tiff(write_raster, write_envi, cube, tmp_path):
    cube = cube[..., :2]
    cube[~SHOWN] = 999
    path = write_raster("x.tif", cube)
    entries = "wavelength = {500, 600}\nbbl = {0, 1}\ndata ignore value = 999\n"
    write_envi(cube, entries)
    assert read_image(path).valid.all()  # the header is that of x.img
    header = write_envi(cube, entries + "file type = TIFF")
    (tmp_path / "x.img").unlink()
    for opened in (path, header, tmp_path):
        image = read_image(opened)
        assert_array_equal(image.valid, SHOWN)
        assert image.wavelengths.tolist() == [500, 600] and image.usable.tolist() == [False, True]


def test_overviews_in_a_sidecar_are_levels(write_raster):
    values = np.random.default_rng(0).integers(0, 999, (64, 96, 2), "u2")
    path = write_raster("x.tif", values)
    with rasterio.Env(TIFF_USE_OVR=True), rasterio.open(path, "r+") as file:
        file.build_overviews([2, 4])
    with rasterio.open(path, overview_level=1) as file:
        assert_array_equal(read_image(path, resolution=2).data, file.read().transpose(1, 2, 0))


def test_jpeg_2000_is_read_by_window_and_level_from_any_thread(write_raster, refusal):
    values = np.random.default_rng(0).integers(0, 999, (300, 520, 2), "u2")
    path = write_raster("x.jp2", values, blockxsize=128, blockysize=128, resolutions=3, **LOSSLESS)
    full = survey(path).series[0].resolutions[0]
    assert full.chunk == (128, 128)
    windows = [(slice(top, top + 90), slice(100, 300)) for top in range(0, 200, 30)]
    with ThreadPoolExecutor(3) as pool:
        parts = pool.map(lambda window: full.groups[0].read(0, *window), windows)
    for window, part in zip(windows, parts, strict=True):
        assert_array_equal(part, values[window])
    half = read_image(path, resolution=1)
    assert half.shape == (150, 260) and half.pixel_size == (60, 60)
    path.write_bytes(path.read_bytes()[:20_000])
    assert "x.jp2: the file is damaged" in refusal(path)


def test_another_programs_proj_database_does_not_lose_the_crs(write_raster, cube, tmp_path):
    path = write_raster("x.tif", cube, crs="EPSG:27700")
    (tmp_path / "proj.db").write_bytes(b"of another version")
    code = (
        "import sys; from sph_app.io.reading.images import read_image;"
        "print(read_image(sys.argv[1]).georeference.crs_wkt)"
    )
    foreign = os.environ | {"PROJ_LIB": str(tmp_path), "PROJ_DATA": str(tmp_path)}
    wkt = subprocess.check_output([sys.executable, "-c", code, path], env=foreign, text=True)
    assert wkt.startswith("PROJCS") and "27700" in wkt


@pytest.fixture
def server(monkeypatch):
    """The address of a listener on this computer, and the connections that it has had."""
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    listener, calls = socket.create_server(("127.0.0.1", 0)), []

    def serve():
        with suppress(OSError):
            while True:
                connection, _ = listener.accept()
                with connection:
                    calls.append(connection.recv(4096))
                    connection.sendall(b"HTTP/1.1 404 Not Found\r\nConnection: close\r\n\r\n")

    threading.Thread(target=serve, daemon=True).start()
    yield f"http://127.0.0.1:{listener.getsockname()[1]}", calls
    with suppress(OSError):
        listener.shutdown(socket.SHUT_RDWR)
    listener.close()


def test_nothing_that_a_file_refers_to_is_fetched(server, write_raster, tmp_path):
    address, calls = server
    values = np.random.default_rng(0).integers(1, 99, (300, 300, 1), "u1")

    def vrt(url, size=300):
        return (
            f'<VRTDataset rasterXSize="{size}" rasterYSize="{size}"><Metadata>'
            '<MDI key="INTERNAL_MASK_FLAGS_1">2</MDI></Metadata>'
            f'<VRTRasterBand dataType="Byte" band="1"><SimpleSource><SourceFilename>{url}'
            "</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"
        )

    def point_elsewhere(file):
        file.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=f"{address}/inner.tif")

    paths = []
    for number, url in enumerate((f"{address}/a.tif", f"/vsicurl/{address}/b.tif")):
        for suffix, options in ((".tif", {}), (".jp2", LOSSLESS), (".png", {"driver": "PNG"})):
            paths += [write_raster(f"{name}{number}{suffix}", values, **options) for name in "ab"]
            paths[-2].with_name(paths[-2].name + ".msk").write_text(vrt(url))
            paths[-2].with_name(paths[-2].name + ".ovr").write_text(vrt(url, 150))
            overviews = f'<Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">{url}</MDI>'
            pam(paths[-1], [], f"<SRS>{address}/crs</SRS>{overviews}</Metadata>")
    for path in paths:
        assert_array_equal(read_image(path).data, values)
        survey(path).preview(size=64)
    refused = [write_raster("c.jp2", values, point_elsewhere, write_metadata="YES", **LOSSLESS)]
    for suffix in (".tif", ".jp2", ".vrt", ".img", ".png"):
        refused.append(tmp_path / f"virtual{suffix}")
        refused[-1].write_text(vrt(f"{address}/c.tif"))
    for path in refused:
        with pytest.raises(ImageError):
            read_image(path)
    entity = f'<!DOCTYPE a [<!ENTITY e SYSTEM "{address}/e">]>'
    (tmp_path / "S-METADATA.XML").write_text(f"{entity}<a>&e;</a>")
    xml = f'<?xml version="1.0"?>{entity}<OME>&e;</OME>'
    tifffile.imwrite(
        tmp_path / "S-SPECTRAL_IMAGE.tif", values[..., 0], description=xml, metadata=None
    )
    assert_array_equal(read_image(tmp_path / "S-SPECTRAL_IMAGE.tif").data, values)
    assert calls == []
    with suppress(rasterio.errors.RasterioIOError), rasterio.open(paths[0]) as file:
        file.read_masks(1)
    assert calls  # unguarded, GDAL does follow these files
