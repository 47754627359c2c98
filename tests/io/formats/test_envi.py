import gzip

import numpy as np
import pytest
import rasterio
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from numpy.testing import assert_allclose, assert_array_equal

from sph_app.image import ImageError
from sph_app.io.formats.envi import DATA_TYPES
from sph_app.io.formats.envi_header import parse_header, split_list
from sph_app.io.reading import pixels
from sph_app.io.reading.images import read_image

ROTATED = "map info = {UTM, 1, 1, 7366.5, 40781.5, 2.5, 2.5, 12, North, WGS-84, rotation=-66}"


def change(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    return path


@pytest.mark.parametrize(
    "names",
    [
        *(("x.hdr", "x" + end) for end in ("", ".img", ".dat", ".raw", ".bsq", ".bil", ".bip")),
        ("x.hdr", "x.cube"),
        ("x.img.hdr", "x.img"),
        ("x.refl.hdr", "x.refl"),
        ("X.HDR", "X.IMG"),
        ("carrière 2.1 b.hdr", "carrière 2.1 b.Dat"),
    ],
)
def test_either_half_opens_the_pair(cube, write_envi, tmp_path, names):
    write_envi(cube, names=names)
    for name in names:
        image = read_image(tmp_path / name)
        assert_array_equal(image.data, cube)
        assert tuple(file.name for file in image.source.files) == names


def test_the_longer_header_name_wins(cube, write_envi, tmp_path):
    write_envi(cube, interleave="bip")
    write_envi(cube, interleave="bil", names=("x.img.hdr", "x.img"))
    assert_array_equal(read_image(tmp_path / "x.img").data, cube)


def test_a_missing_half_lists_the_names_tried(cube, write_envi, tmp_path, refusal):
    header = write_envi(cube)
    (tmp_path / "x.img").rename(tmp_path / "y.img")
    assert "x.img, x, x.dat" in refusal(header)
    assert "y.img.hdr, y.hdr" in refusal(tmp_path / "y.img")


@pytest.mark.parametrize("dtype", DATA_TYPES.values())
@given(
    data=st.data(),
    interleave=st.sampled_from(["bsq", "bil", "bip"]),
    order=st.integers(0, 1),
    offset=st.integers(0, 9),
    compressed=st.booleans(),
)
def test_every_layout_gives_the_same_pixels(
    write_envi, dtype, data, interleave, order, offset, compressed
):
    finite = {"allow_nan": False, "allow_infinity": False}
    shapes = arrays.array_shapes(min_dims=3, max_dims=3)
    values = data.draw(arrays.arrays(dtype, shapes, elements=finite))
    extra = f"file compression = {int(compressed)}"
    header = write_envi(values, extra, interleave, order=order, offset=offset)
    if compressed:
        stored = header.with_suffix(".img")
        stored.write_bytes(gzip.compress(stored.read_bytes()))
    image = read_image(header)
    assert_array_equal(image.data, values, strict=True)
    assert image.data.flags.aligned and image.usable.any()


def test_a_large_file_stays_mapped(cube, write_envi, monkeypatch):
    monkeypatch.setattr(pixels, "SMALLEST_MAPPED", 0)
    data = read_image(write_envi(cube, interleave="bil"), crop=(1, 2, 5, 3)).data
    assert type(data) is np.ndarray and not data.flags.writeable
    assert_array_equal(data, cube[2:5, 1:6])


@given(
    case=st.sampled_from([str.lower, str.upper, str.title]),
    equals=st.sampled_from(["=", " = ", "\t=\t", "   =  "]),
    comma=st.sampled_from([",", " , ", ",\n", "\n, ", ",\n; a comment\n"]),
    edges=st.sampled_from(["{%s}", "{\n%s\n}", "{,%s,}", "\n{ %s,\n}"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "latin-1"]),
    order=st.permutations(range(12)),
)
def test_an_untidy_header_reads_like_a_clean_one(
    cube, write_envi, case, equals, comma, edges, newline, encoding, order
):
    entries = [
        ("samples", '"9" # checked'),
        ("lines", "6 ; scanned"),
        ("bands", "2"),
        ("data type", "12"),
        ("interleave", case("bil")),
        ("sensor type", ""),
        ("; lines", "{ 99"),
        ("description", "{made by {us}\nsamples = 3\n}"),
        ("wavelength units", case("micrometers")),
        ("wavelength", edges % comma.join(["0.45", "2.2"])),
        ("band names", edges % comma.join(["Grün a=1", "µ"])),
        ("map info", case(ROTATED.partition("= ")[2])),
    ]
    header = write_envi(cube[..., :2], ROTATED, "bil")
    clean = read_image(header)
    lines = [case(entries[index][0]) + equals + entries[index][1] for index in order]
    header.write_bytes("\n".join(["ENVI", *lines]).replace("\n", newline).encode(encoding))
    image = read_image(header)
    assert_array_equal(image.data, cube[..., :2])
    assert_allclose(image.wavelengths, [450, 2200])
    assert image.channel_names == ["Grün a=1", "µ"]
    assert image.georeference == clean.georeference
    assert "little-endian" in image.notes[0] and "header offset" in image.notes[1]


@given(st.lists(st.from_regex(r"[a-zA-Zé=()][\w=.();-]{0,8}", fullmatch=True), min_size=1))
def test_list_items_come_back_unchanged(items):
    header = parse_header("ENVI\nbands = 1\nband names = {\n" + ",\n".join(items) + "}")
    assert split_list(header["band names"]) == items


@given(st.integers(0, 220), st.integers(0, 12), st.text("{}=;,\n -.19e\0é", max_size=6))
def test_a_damaged_header_is_read_or_refused(cube, write_envi, start, length, junk):
    header = write_envi(cube, "bbl = {1,1,0,1,1,1,1}\ndata ignore value = 5\n" + ROTATED)
    text = header.read_text()
    header.write_text(text[:start] + junk + text[start + length :], encoding="utf-8")
    try:
        assert read_image(header).data.nbytes <= cube.nbytes
    except ImageError as error:
        assert str(error).startswith("x.hdr: ") and "damaged or not" not in str(error)


@pytest.mark.parametrize(
    ("extra", "expected", "note"),
    [
        ("wavelength = {0.5, 2.25}", [500, 2250], "micrometres is a guess"),
        ("wavelength = {500, 2250}\nwavelength units = Unknown", [500, 2250], "is a guess"),
        ("band names = {500.5 nm, 2.25 Micrometers}", [500.5, 2250], "band names"),
        ("band names = {Cut (Band 1:a) (0.5), Cut (Band 2:a) (2.25)}", [500, 2250], "guess"),
        ("wavelength = {1, 2}", None, "count the bands"),
        ("wavelength = {500, 600, 700}", None, "3 values for 2 bands"),
        ("band names = {Band 1, Band 2}", None, ""),
    ],
)
def test_wavelengths_are_nanometres(cube, write_envi, extra, expected, note):
    image = read_image(write_envi(cube[..., :2], extra))
    assert (None if image.wavelengths is None else image.wavelengths.tolist()) == expected
    assert note in " ".join(image.notes)


@pytest.mark.parametrize("with_text", [False, True])
def test_rotated_map_info_is_read_as_gdal_reads_it(cube, write_envi, with_text):
    extra = ROTATED + "\ndefault bands = {7, 3, 1}"
    if with_text:
        text = rasterio.CRS.from_epsg(32612).to_wkt(version="WKT1_ESRI")
        extra += f"\ncoordinate system string = {{{text}}}"
    header = write_envi(cube, extra)
    image = read_image(header)
    with rasterio.open(header.with_suffix(".img")) as dataset:
        assert_allclose(image.georeference.transform, dataset.transform[:6])
    assert rasterio.CRS.from_wkt(image.georeference.crs_wkt).to_epsg() == 32612
    assert_allclose(image.pixel_size, 2.5)
    assert image.default_channels == (6, 2, 0)


def test_degrees_give_a_pixel_size_in_metres(cube, write_envi):
    extra = "map info = {Geographic Lat/Lon, 1, 1, 10, 60, 0.0001, 0.0001, WGS-84}"
    assert_allclose(read_image(write_envi(cube, extra)).pixel_size, (5.57, 11.13), rtol=0.01)


def test_senseless_map_info_is_dropped_with_a_note(cube, write_envi):
    image = read_image(write_envi(cube, "map info = {UTM, 1, 1, east, north, 2, 2}"))
    assert image.georeference is None and "map info" in image.notes[0]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("data type = 12", "data type = 6", "complex64"),
        ("data type = 12", "data type = 7", "data type 7"),
        ("lines = 6", "lines = 7", "expected 882 bytes, but x.img has 756"),
        ("lines = 6", "lines = 99999999999999", "cut short"),
        ("lines = 6", "lines = 99999999999\nfile compression = 1", "cannot hold"),
        ("lines = 6", "lines = -6", "whole number"),
        ("lines = 6", "lines = 0", "empty"),
        ("lines = 6", "", "does not give “lines”"),
        ("lines = 6", "lines = 6\nlines = 3", "twice"),
        ("bsq", "tiles", "bsq, bil or bip"),
        ("ENVI", "ENVI\nmajor frame offsets = {0, 16}", "frame offsets"),
        ("ENVI", "ENVI\nfile type = ENVI Spectral Library", "spectral library"),
        ("ENVI", "ENVI\nwavelength = {1, 2,", "never closed"),
    ],
)
def test_a_faulty_header_is_refused_with_the_cause(cube, write_envi, refusal, old, new, cause):
    assert cause in refusal(change(write_envi(cube), old, new))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"BYTEORDER I\nLAYOUT BIL\nNROWS 6\nNCOLS 9\n", "ESRI"),
        (b"\x5c\x01\0\0" + bytes(200) + b"\x04\x10", "binary"),
        (b"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n", "not an ENVI header"),
    ],
)
def test_other_kinds_of_hdr_are_named(tmp_path, refusal, content, cause):
    (tmp_path / "x.hdr").write_bytes(content)
    assert cause in refusal(tmp_path / "x.hdr")


def test_a_stray_byte_does_not_garble_the_names(cube, write_envi):
    header = write_envi(cube[..., :2], "band names = {Grün, Béta}")
    header.write_bytes(header.read_bytes() + b"; 20 \xb0C\n")
    assert read_image(header).channel_names == ["Grün", "Béta"]


def test_surplus_data_is_noted(cube, write_envi):
    image = read_image(change(write_envi(cube), "data type = 12", "data type = 1"))
    assert "756 bytes" in image.notes[0]


def test_a_compressed_stream_of_the_wrong_length_is_refused(cube, write_envi, refusal):
    header = write_envi(cube, "file compression = 1")
    for content, cause in [
        (gzip.compress(bytes(20_000_000), 1), "far larger"),
        (gzip.compress(bytes(700)), "holds 700"),
        (gzip.compress(cube.tobytes())[:200], "cut short"),
    ]:
        header.with_suffix(".img").write_bytes(content)
        assert cause in refusal(header)


def test_a_data_file_may_have_any_suffix(cube, write_envi, tmp_path):
    header = write_envi(cube, names=("x.hdr", "x.hyspex"))
    (tmp_path / "x.log").write_text("of another size")
    assert_array_equal(read_image(header).data, cube)


@pytest.mark.parametrize(("unit", "shown"), [("Wavenumber", "cm⁻¹"), ("keV", "keV")])
def test_an_axis_keeps_its_own_unit(cube, write_envi, unit, shown):
    entries = f"wavelength = {{200, 400}}\nwavelength units = {unit}"
    image = read_image(write_envi(cube[..., :2], entries))
    assert image.wavelengths is None and image.axis.values.tolist() == [200, 400]
    assert image.axis.unit == shown and image.channel_names[0] == f"200 {shown}"


def test_pixel_size_and_gains(cube, write_envi):
    entries = "pixel size = {2, 4, units=Millimeters}\ndata gain values = {0.5, 2}"
    image = read_image(write_envi(cube[..., :2], entries))
    assert image.pixel_size == (0.002, 0.004) and image.calibration.scales.tolist() == [0.5, 2]
