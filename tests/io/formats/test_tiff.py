import json
import struct
import zlib

import numpy as np
import pytest
import rasterio
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sph_app.image import ImageError, ReadOptions
from sph_app.io.reading import pixels
from sph_app.io.reading.images import read_image
from sph_app.io.reading.survey import survey

GREY = {"photometric": "minisblack"}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "x.tif"


@pytest.fixture
def stack(cube):
    return np.moveaxis(cube, -1, 0)


def overwrite(path, **tags):
    with tifffile.TiffFile(path, mode="r+") as tiff:
        for name, value in tags.items():
            tiff.pages.first.tags[name].overwrite(value)


@pytest.mark.parametrize("layout", ["contig", "separate", "pages"])
@given(
    compression=st.sampled_from([None, "lzw", "zlib", "zstd", "packbits"]),
    storage=st.sampled_from([{}, {"tile": (16, 32)}, {"rowsperstrip": 5}]),
    bigtiff=st.booleans(),
    byteorder=st.sampled_from("<>"),
    crop=st.tuples(*[st.integers(0, 20)] * 2, *[st.integers(3, 50)] * 2),
    binning=st.integers(1, 3),
)
def test_any_window_of_any_layout(
    path, monkeypatch, layout, compression, storage, bigtiff, byteorder, crop, binning
):
    monkeypatch.setattr(pixels, "_BAND_VALUES", 300)
    values = np.random.default_rng(1).integers(0, 999, (37, 45, 5), np.uint16)
    tifffile.imwrite(
        path,
        values if layout == "contig" else np.moveaxis(values, -1, 0),
        planarconfig=None if layout == "pages" else layout,
        compression=compression,
        bigtiff=bigtiff,
        byteorder=byteorder,
        metadata=None,
        **storage,
        **GREY,
    )
    x, y, width, height = crop
    window = values[y : y + height, x : x + width]
    rows, columns = window.shape[0] // binning, window.shape[1] // binning
    bins = window[: rows * binning, : columns * binning].reshape(rows, binning, columns, binning, 5)
    image = read_image(path, crop=crop, binning=binning)
    assert_allclose(image.data, bins.mean(axis=(1, 3)), rtol=1e-6)
    assert image.data.dtype.isnative
    assert (image.origin, image.step) == ((x, y), (binning, binning))


def test_jpeg_tiles(path):
    ramp = np.indices((40, 50, 3)).sum(axis=0).astype(np.uint8)
    tifffile.imwrite(path, ramp, compression="jpeg", tile=(16, 16))
    image = read_image(path)
    assert_array_equal(image.data, tifffile.imread(path))
    assert image.channel_names == ["Red", "Green", "Blue"]


@pytest.mark.parametrize("flavour", ["imagej", "ome"])
@pytest.mark.parametrize("axis", "CZT")
def test_a_sole_extra_axis_is_the_channels(path, cube, stack, axis, flavour):
    tifffile.imwrite(path, stack, metadata={"axes": axis + "YX"}, **{flavour: True})
    assert_array_equal(read_image(path).data, cube)
    assert not survey(path).needs_choice


def test_an_imagej_stack_with_one_directory(path, cube, stack, refusal):
    tifffile.imwrite(path, stack, imagej=True, truncate=True)
    assert_array_equal(read_image(path).data, cube)
    path.write_bytes(path.read_bytes()[:-50])
    assert "cut short" in refusal(path)


def test_volumetric_tiles(path, cube, stack):
    tifffile.imwrite(path, stack, volumetric=True, tile=(2, 16, 16), compression="zlib", **GREY)
    assert_array_equal(read_image(path).data, cube)


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_a_bare_array_may_have_its_channels_last(path, compression):
    values = np.random.default_rng(0).integers(0, 99, (20, 30, 6), np.uint8)
    tifffile.imwrite(path, values, compression=compression)
    assert survey(path).needs_choice
    assert_array_equal(read_image(path, series=1).data, values)


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("axes", ["ZCYX", "CZYX"])
def test_planes_and_their_projection(path, cube, stack, axes, compression, refusal):
    planes = np.stack([stack, 200 - stack], axis=axes.index("Z"))
    tifffile.imwrite(path, planes, ome=True, metadata={"axes": axes}, compression=compression)
    assert survey(path).needs_choice
    assert "plane 0 (Z 0)" in read_image(path).notes[0]
    assert_array_equal(read_image(path).data, cube)
    assert_array_equal(read_image(path, plane=1).data, 200 - cube)
    assert_array_equal(read_image(path, plane="max").data, np.maximum(cube, 200 - cube))
    assert "from 0 to 1" in refusal(path, plane=2)


def test_several_series(path, cube, stack):
    with tifffile.TiffWriter(path, ome=True) as writer:
        for name, part in (("left", stack[:2]), ("right", stack[2:4])):
            channels = {"Name": [name + "1", name + "2"]}
            writer.write(part, metadata={"axes": "CYX", "Name": name, "Channel": channels})
    assert survey(path).needs_choice
    assert "series 0 (left)" in read_image(path).notes[0]
    image = read_image(path, series=1)
    assert_array_equal(image.data, cube[..., 2:4])
    assert image.channel_names == ["right1", "right2"]


def test_an_ome_set_of_several_files(tmp_path, cube, stack):
    planes = "".join(
        f'<TiffData FirstC="{c}" IFD="0"><UUID FileName="{c}.ome.tif">urn:{c}</UUID></TiffData>'
        for c in range(2)
    )
    for c in range(2):
        xml = (
            f'<?xml version="1.0"?><OME UUID="urn:{c}"><Image><Pixels DimensionOrder="XYCZT" '
            f'SizeX="9" SizeY="6" SizeC="2" SizeZ="1" SizeT="1">{planes}</Pixels></Image></OME>'
        )
        tifffile.imwrite(tmp_path / f"{c}.ome.tif", stack[c], description=xml, metadata=None)
    for opened in (tmp_path / "1.ome.tif", tmp_path):
        image = read_image(opened)
        assert_array_equal(image.data, cube[..., :2])
        assert len(image.source.files) == 2


def qptiff(name, kind="FullResolution"):
    body = f"<ImageType>{kind}</ImageType><Name>Opal</Name><Biomarker>{name}</Biomarker>"
    root = "PerkinElmer-QPI-ImageDescription"
    xml = f'<?xml version="1.0" encoding="utf-16"?><{root}>{body}</{root}>'
    return {"description": xml, "software": "PerkinElmer-QPI", "metadata": None}


@pytest.mark.parametrize(
    "tags",
    [
        lambda name: {"extratags": [(285, "s", 0, name, False)]},
        lambda name: {"description": json.dumps({"channel.mass": 89, "channel.target": name})},
        qptiff,
    ],
    ids=["PageName", "MIBItiff", "QPTIFF"],
)
def test_names_on_each_page(path, cube, stack, tags):
    with tifffile.TiffWriter(path) as writer:
        for name, page in zip(["CD3", "Ki-67"], stack, strict=False):
            writer.write(page, **tags(name))
        thumbnail = tags("Thumbnail") if tags is not qptiff else qptiff("", "Thumbnail")
        writer.write(np.zeros((2, 3, 3), np.uint8), **thumbnail)
    image = read_image(path)
    assert image.channel_names == ["CD3", "Ki-67"]
    assert_array_equal(image.data, cube[..., :2])
    assert not survey(path).needs_choice


def test_imagej_labels_and_calibration(path, stack):
    metadata = {"Labels": ["DNA\nmore", "CD3", "DNA"], "unit": "um"}
    tifffile.imwrite(path, stack[:3], imagej=True, resolution=(2, 4), metadata=metadata)
    image = read_image(path)
    assert image.channel_names == ["DNA", "CD3", "DNA (2)"]
    assert_allclose(image.pixel_size, (0.5e-6, 0.25e-6))


@pytest.mark.parametrize(("dpi", "size"), [(72, None), (300, None), (25_400, 1e-6)])
def test_print_resolution_is_no_pixel_size(path, stack, dpi, size):
    tifffile.imwrite(path, stack[0], resolution=(dpi, dpi), resolutionunit="inch")
    assert read_image(path).pixel_size == (size and pytest.approx((size, size)))


def test_geotiff_metadata(path, stack):
    stack = stack[:2].astype("i2")
    stack[1, 2, 3] = -9999
    transform = rasterio.Affine(10, 0, 500, 0, -10, 900)
    with rasterio.open(path, "w", "GTiff", 9, 6, 2, "EPSG:2263", transform, "int16", -9999) as file:
        file.write(stack)
        file.descriptions = "Grün & <b>", "NIR"
        for band, wavelength in ((1, 0.55), (2, 0.8)):
            file.update_tags(band, wavelength=wavelength, wavelength_units="Micrometers")
    image = read_image(path)
    assert image.channel_names == ["Grün & <b>", "NIR"]
    assert np.argwhere(~image.valid).tolist() == [[2, 3]]
    assert_allclose(image.wavelengths, [550, 800])
    assert_allclose(image.pixel_size, 3.048, rtol=1e-5)  # the system counts in feet
    assert image.georeference.transform == transform[:6]


def test_a_pyramid_level_is_cropped_in_full_resolution_pixels(path):
    values = np.random.default_rng(0).integers(0, 99, (2, 64, 96), np.uint8)
    metadata = {"axes": "CYX", "PhysicalSizeX": 500, "PhysicalSizeXUnit": "nm"}
    with tifffile.TiffWriter(path, ome=True) as writer:
        writer.write(values, subifds=1, tile=(16, 16), metadata=metadata)
        writer.write(values[:, ::2, ::2], subfiletype=1, tile=(16, 16))
    found = survey(path)
    assert not found.needs_choice
    assert found.memory_needed(ReadOptions(resolution=1)) < found.memory_needed()
    assert found.preview(size=48).shape == (32, 48, 3)
    image = read_image(path, resolution=1, crop=(20, 10, 40, 30))
    assert_array_equal(image.data, np.moveaxis(values[:, 10:40:2, 20:60:2], 0, -1))
    assert (image.origin, image.step, image.full_shape) == ((20, 10), (2, 2), (64, 96))
    assert_allclose(image.pixel_size, 1e-6)


@pytest.mark.parametrize("claim", ['SizeC="19"', 'SizeC="2"', 'SizeC="4000000000"', "<"])
def test_false_ome_xml_yields_to_the_pages(path, cube, stack, claim):
    tifffile.imwrite(path, stack, ome=True, metadata={"axes": "CYX"})
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace('SizeC="7"', claim))
    image = read_image(path)
    assert_array_equal(image.data, cube)
    assert "OME-XML does not match" in image.notes[0]


@pytest.mark.parametrize(
    "options",
    [{}, {"imagej": True}, {"ome": True}, {"compression": "zlib", "metadata": None}],
    ids=["shaped", "imagej", "ome", "plain"],
)
def test_a_truncated_file_never_loses_channels_silently(path, cube, stack, options):
    tifffile.imwrite(path, stack, **options)
    content = path.read_bytes()
    for length in range(0, len(content), 17):
        path.write_bytes(content[:length])
        try:
            assert_array_equal(read_image(path).data, cube)
        except ImageError as error:
            assert str(error).startswith("x.tif: ")


@pytest.mark.parametrize("options", [{}, {"compression": "zlib"}, {"tile": (16, 16)}])
def test_an_absurd_size_is_refused(path, stack, refusal, options):
    tifffile.imwrite(path, stack[0], metadata=None, **options)
    overwrite(path, ImageWidth=2_000_000_000, ImageLength=2_000_000_000)
    assert any(cause in refusal(path) for cause in ("cut short", "strips or tiles"))


def test_a_strip_far_larger_than_its_header_is_refused(path, stack, refusal):
    tifffile.imwrite(path, stack[0], compression="zlib", metadata=None)
    start, bomb = path.stat().st_size, zlib.compress(bytes(20_000_000))
    path.write_bytes(path.read_bytes() + bomb)
    overwrite(path, StripOffsets=start, StripByteCounts=len(bomb))
    assert "damaged" in refusal(path)


def test_pages_that_form_a_loop_are_refused(path, stack, refusal):
    tifffile.imwrite(path, stack[0], metadata=None)
    content = bytearray(path.read_bytes())
    struct.pack_into("<I", content, 10 + 12 * content[8], 8)
    path.write_bytes(content)
    assert "damaged" in refusal(path)


def test_complex_values_are_refused_by_name(path, refusal):
    tifffile.imwrite(path, np.ones((4, 5), np.complex64))
    assert "complex64" in refusal(path)


def test_imagej_may_give_rows_their_own_unit(path, stack):
    units = {"axes": "CYX", "unit": "um", "yunit": "nm"}
    tifffile.imwrite(path, stack, imagej=True, resolution=(2, 4), metadata=units)
    assert read_image(path).pixel_size == pytest.approx((5e-7, 2.5e-10), rel=1e-9, abs=0)
