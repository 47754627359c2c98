"""Satellite products, made to their published layouts."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sph_app.io.reading.images import read_image, read_source
from sph_app.io.reading.survey import survey

LOSSLESS = {"driver": "JP2OpenJPEG", "reversible": "YES", "quality": 100}
SCENE = "LC08_L2SP_008059_20191201_20200825_02_T1"


def counts(side, seed):
    return np.random.default_rng(seed).integers(1000, 9000, (side, side), "u2")


def enlarged(values, factor):
    return np.kron(values, np.ones((factor, factor), values.dtype))


@pytest.mark.parametrize("level", ["1C", "2A"])
def test_a_safe_folder_opens_on_one_grid_and_is_found_after_a_move(write_raster, tmp_path, level):
    bands = {"B01": counts(2, 0), "B02": counts(12, 1), "B04": counts(12, 2), "B8A": counts(6, 3)}
    bands["B8A"][0, 0] = 0

    def write(name, values):
        metres = 120 // len(values)
        file = f"R{metres}m/T33UUU_1_{name}_{metres}m" if level == "2A" else f"T33UUU_1_{name}"
        write_raster(f"S2.SAFE/GRANULE/L/IMG_DATA/{file}.jp2", values, step=metres, **LOSSLESS)

    for name, values in bands.items():
        write(name, values)
    write("TCI", np.ones((12, 12, 3), "u1"))
    if level == "2A":
        write("B02", counts(6, 4))
        write("SCL", counts(6, 5).astype("u1"))
    scale, offset = ("BOA_", "BOA") if level == "2A" else ("", "RADIO")
    metadata = tmp_path / f"S2.SAFE/MTD_MSIL{level}.xml"
    metadata.write_text(
        f'<n1:Product xmlns:n1="urn:x">'
        f"<{scale}QUANTIFICATION_VALUE>10000</{scale}QUANTIFICATION_VALUE>"
        f'<{offset}_ADD_OFFSET band_id="8">-1000</{offset}_ADD_OFFSET>'
        '<Spectral_Information bandId="8" physicalBand="B8A"><Wavelength>'
        '<CENTRAL unit="nm">864.7</CENTRAL></Wavelength></Spectral_Information></n1:Product>'
    )
    expected = np.dstack([enlarged(each, 12 // len(each)) for each in bands.values()])
    for opened in (metadata, metadata.parent / "GRANULE/L/IMG_DATA", metadata.parent):
        image = read_image(opened)
        assert_array_equal(image.data[..., :4], expected)
        assert image.channel_names == [*bands, *["SCL_20m"] * (level == "2A")]
        assert image.usable.sum() == 4 and image.pixel_size == (10, 10)
        assert_array_equal(image.valid, expected[..., 3] != 0)
        assert image.wavelengths[:4].tolist() == [443, 490, 665, 864.7]
        assert_allclose(3000 * image.calibration.scales[3] + image.calibration.offsets[3], 0.2)
    assert metadata in image.source.files
    assert_array_equal(read_image(opened, crop=(1, 5, 8, 4)).data[..., :4], expected[5:9, 1:9])
    write("B03", counts(12, 6))
    moved = metadata.parent.rename(tmp_path / "moved")
    assert_array_equal(read_source(replace(image.source, paths=(moved,))).data, image.data)


def test_levels_of_mixed_resolutions_line_up(write_raster, tmp_path):
    blocks = counts(4, 0)
    for name, side in (("B02", 512), ("B05", 256)):
        values = enlarged(blocks, side // 4)
        write_raster(f"T33UUU_{name}.jp2", values, step=5120 / side, resolutions=3, **LOSSLESS)
    image = read_image(tmp_path, resolution=2)
    assert image.shape == (128, 128)
    assert_array_equal(image.data[16::32, 16::32], np.dstack([blocks, blocks]))


def test_wells_of_a_plate_are_no_sentinel_bands(write_raster, tmp_path):
    for name in ("B02", "B03"):
        write_raster(f"plate_{name}.tif", counts(6, 0), crs=None)
    assert read_image(tmp_path).wavelengths is None


def test_landsat_keeps_no_data_and_does_not_analyse_its_quality_layers(
    gaps_of, write_raster, tmp_path
):
    for seed, band in enumerate(("SR_B2", "SR_B3", "SR_B4", "ST_B10")):
        values = counts(6, seed)
        values[:, :3] = 0
        write_raster(f"{SCENE}_{band}.TIF", values, nodata=0)
    write_raster(f"{SCENE}_QA_PIXEL.TIF", counts(6, 5))
    write_raster(f"{SCENE}_ST_QA.TIF", np.full((6, 6), -9999, "i2"), nodata=-9999)
    (tmp_path / f"{SCENE}_MTL.txt").write_text("REFLECTANCE_MULT_BAND_2 = 2.0E-05\n")
    for opened in (tmp_path, tmp_path / f"{SCENE}_MTL.txt"):
        image = read_image(opened)
        assert np.array(image.channel_names)[image.usable].tolist() == ["SR_B2", "SR_B3", "SR_B4"]
        assert image.valid[0].tolist() == [False] * 3 + [True] * 3 and not gaps_of(image).any()
        assert image.wavelengths[image.usable].tolist() == [482, 561, 655]
        assert image.calibration.scales[1] == 2.75e-5 and image.default_channels == (3, 2, 1)
    binned = read_image(tmp_path, binning=2)
    assert binned.valid[0].tolist() == [False, True, True]
    assert binned.data[0, 1, 1] == counts(6, 0)[:2, 3].mean()


def test_landsat_level_1_takes_its_factors_from_the_metadata(write_raster, tmp_path):
    for band, side in (("B3", 6), ("B4", 6), ("B8", 12)):
        write_raster(f"LE07_L1TP_X_{band}.TIF", counts(side, 0), step=180 / side)
    entries = ["SUN_ELEVATION = 30.0", "REFLECTANCE_MULT_BAND_3 = 1.0E-03"]
    entries += ["REFLECTANCE_ADD_BAND_3 = -0.01"]
    (tmp_path / "LE07_L1TP_X_MTL.txt").write_text("\n  ".join(entries))
    image = read_image(tmp_path)
    assert image.data.shape == (6, 6, 2) and image.wavelengths.tolist() == [660, 835]
    assert_allclose([image.calibration.scales[0], image.calibration.offsets[0]], [0.002, -0.02])


def test_an_enmap_folder_opens_its_cube(write_raster, tmp_path, cube):
    path = write_raster("E-L2A-SPECTRAL_IMAGE.TIF", cube)
    write_raster("E-L2A-QL_PIXELMASK.TIF", cube * 0)
    bands = "".join(
        f'<bandID number="{n}"><wavelengthCenterOfBand>{400 + n}</wavelengthCenterOfBand>'
        "<GainOfBand>0.0001</GainOfBand></bandID>"
        for n in range(1, 8)
    )
    metadata = tmp_path / "E-L2A-METADATA.XML"
    metadata.write_text(f"<level_X><bandCharacterisation>{bands}</bandCharacterisation></level_X>")
    for opened in (tmp_path, path, metadata):
        image = read_image(opened)
        assert_array_equal(image.data, cube)
        assert image.wavelengths[-1] == 407 and image.calibration.scales[0] == 1e-4


def test_files_are_placed_by_their_coordinates(write_raster, tmp_path):
    write_raster("a.tif", counts(6, 0))
    write_raster("b.tif", counts(6, 1), east=60)
    image = read_image(tmp_path)
    assert_array_equal(image.data[:, 2:, 1], counts(6, 1)[:, :4])
    assert image.valid[0].tolist() == [False] * 2 + [True] * 4
    write_raster("b.tif", counts(6, 1), east=9000)
    assert [series.channels for series in survey(tmp_path).series] == [1, 1]


def test_no_data_0_survives_a_file_that_declares_none(write_raster, tmp_path):
    write_raster("a.tif", np.uint8([[0, 0, 3]]), nodata=0)
    write_raster("b.tif", np.uint8([[0, 2, 4]]), nodata=0)
    write_raster("c.tif", np.uint8([[5, 6, 0]]))
    assert read_image(tmp_path).valid.tolist() == [[False, True, True]]


@pytest.mark.parametrize(
    ("name", "shape", "analysed"),
    [
        ("landsat_l2", (512, 512, 19), 7),
        ("sentinel2_bands", (120, 120, 12), 12),
        ("modis_jp2", (147, 255, 12), 12),
        ("specim_core", (85, 1199, 8), 8),
    ],
)
def test_real_products(shared_data, name, shape, analysed):
    image = read_image(shared_data / "formats/products" / name)
    assert image.data.shape == shape and image.usable.sum() == analysed
