"""A sidecar adds to what a file says, and never leaves less."""

from dataclasses import asdict

import numpy as np
import pytest
import rasterio
import tifffile
from rasterio.crs import CRS

from sph_app.io.reading.images import read_image

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

PLACE = "map info = {UTM, 1, 1, 4e5, 4e6, 10, 10, 54, North, Tokyo, rotation = 30}"
NUMBERS = "{1000, 1100, 1200, 1300, 1400, 1500, 1600}"


def facts(image):
    return [asdict(each) for each in image.channels], image.geometry, image.notes, image.valid.sum()


def aux(path, content):
    path.with_name(f"{path.name}.aux.xml").write_text(f"<PAMDataset>{content}</PAMDataset>")


@pytest.mark.parametrize(
    "extra",
    [
        PLACE,
        f"wavelength units = Wavenumber\nwavelength = {NUMBERS}",
        f"wavelength units = Index\nwavelength = {NUMBERS}",
        f"wavelength = {NUMBERS}\nfwhm = {NUMBERS}\nbbl = {{1, 0, 1, 1, 1, 1, 1}}",
        "band names = {a, b, c, d, e, f, g}\ndata ignore value = 7\ndata units = K",
        f"data gain values = {NUMBERS}\nx start = 9\ndefault bands = {{3, 2, 1}}",
        "reflectance scale factor = 10000\npixel size = {2, 3}",
        "map info = {UTM, 1, 1, 4e5, 4e6, 10, 10, 54, North, Mine}",
    ],
)
def test_statistics_change_nothing(write_envi, cube, tmp_path, extra):
    before = facts(read_image(header := write_envi(cube, extra)))
    with rasterio.open(tmp_path / "x.img") as file:
        file.stats()
    assert (tmp_path / "x.img.aux.xml").exists() and facts(read_image(header)) == before


def test_an_envi_header_outranks_a_sidecar_and_is_completed_by_it(write_envi, cube, tmp_path):
    bands = "".join(
        f'<PAMRasterBand band="{n}"><Description>own {n}</Description></PAMRasterBand>'
        for n in range(1, 8)
    )
    aux(tmp_path / "x.img", f"<SRS>{CRS.from_epsg(32654).to_wkt()}</SRS>{bands}")
    image = read_image(write_envi(cube, "map info = {Arbitrary, 1, 1, 4e5, 4e6, 10, 10}"))
    assert image.channel_names[0] == "own 1" and image.pixel_size == (10, 10) and not image.notes
    assert image.georeference.transform == (10, 0, 4e5, 0, -10, 4e6)
    image = read_image(write_envi(cube, PLACE + "\nband names = {a, b, c, d, e, f, g}"))
    assert image.channel_names[0] == "a" and "Tokyo" in image.georeference.crs_wkt
    assert "two positions" in image.notes[0]


def test_a_world_file_leaves_the_crs_of_a_header_beside_a_tiff(write_envi, cube, tmp_path):
    tifffile.imwrite(tmp_path / "x.tif", cube, photometric="minisblack", planarconfig="contig")
    write_envi(cube, "file type = TIFF\n" + PLACE.replace(", rotation = 30", ""))
    (tmp_path / "x.tfw").write_text("10\n0\n0\n-10\n400005\n3999995\n")
    image = read_image(tmp_path / "x.tif")
    assert CRS.from_wkt(image.georeference.crs_wkt).to_epsg() == 3095 and not image.notes


def test_a_poorer_sidecar_leaves_a_geotiff_as_it_was(write_raster, cube):
    def name(file):
        file.descriptions = tuple("abcdefg")

    before = facts(read_image(path := write_raster("x.tif", cube, name)))
    bands = "".join(
        f'<PAMRasterBand band="{n}"><Description>Band_{n}</Description></PAMRasterBand>'
        for n in range(1, 8)
    )
    aux(path, f'<SRS>LOCAL_CS["?"]</SRS><GeoTransform>0, 1, 0, 0, 0, 1</GeoTransform>{bands}')
    assert facts(read_image(path)) == before


def test_statistics_leave_imagej_s_calibration(tmp_path, cube):
    said = {"axes": "CYX", "cf": 0, "c0": -5.0, "c1": 2.0, "vunit": "HU", "Labels": list("ABCDEFG")}
    tifffile.imwrite(
        path := tmp_path / "x.tif", np.moveaxis(cube, 2, 0), imagej=True, metadata=said
    )
    before = facts(read_image(path))
    with rasterio.open(path) as file:
        file.stats()
    assert facts(read_image(path)) == before
