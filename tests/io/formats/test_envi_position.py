import numpy as np
import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st
from rasterio.crs import CRS
from rasterio.warp import transform

from sph_app.image import Notes
from sph_app.io.export.maps import export_mask
from sph_app.io.formats.envi_metadata import read_metadata
from sph_app.io.reading.images import read_image
from sph_app.io.reading.masks import read_labels

UTM = "map info = {{UTM, 1, 1, 400000, 3950000, 10, 10, {}}}"
GRID = "{3, 6377563.396, 6356256.91, 49, -2, 400000, -100000, 0.9996012717, %s OSNG}"


@pytest.fixture
def read(write_envi, cube):
    return lambda extra, **options: read_image(write_envi(cube, extra), **options)


def crs_of(image):
    return CRS.from_wkt(image.georeference.crs_wkt)


@pytest.mark.parametrize(
    ("ending", "code"),
    [
        ("11, North, NAD27", 26711),
        ("11, North, nad-27, units=Meters", 26711),
        ("11, north, North American Datum 1983", 26911),
        ("54, North, Tokyo", 3095),
        ("54, North, Tokyo mean", 3095),
        ("33, South, WGS84", 32733),
        ("33, North, WGS 72", 32233),
        ("32, North, ETRS89", 25832),
        ("30, North, European 1950/Spain", 23030),
        ("37, south, ARC-1960", 21037),
        ("55, South, D_GDA_1994", 28355),
    ],
)
def test_a_datum_is_the_one_that_is_named(read, ending, code):
    image = read(UTM.format(ending))
    assert crs_of(image).to_epsg() == code and not image.notes


def test_the_datum_holds_for_degrees_and_for_other_projections(read):
    assert (
        crs_of(read("map info = {Geographic Lat/Lon, 1, 1, 139, 36, 1, 1, Tokyo}")).to_epsg()
        == 4301
    )
    for in_map, in_projection in ((", OSGB36", ""), ("", "OSGB 1936,")):
        lines = f"map info = {{OSNG, 1, 1, 4e5, 3e5, 1, 1{in_map}}}\nprojection info = "
        crs = crs_of(read(lines + GRID % in_projection))
        assert transform(crs, "EPSG:27700", [4e5], [3e5]) == pytest.approx(
            np.c_[[4e5, 3e5]], abs=0.01
        )


@pytest.mark.parametrize(
    "entry",
    [
        UTM.format("54, North, Mine Grid 1971"),
        UTM.format("54, North, WGS-84 (site)"),
        UTM.format("54, North, GRS 80"),
        UTM.format("54, North, Bessel 1841"),
        "map info = {Geographic Lat/Lon, 1, 1, 139, 36, 0.001, 0.001, units=Degrees}",
        "map info = {OSNG, 1, 1, 4e5, 3e5, 1, 1}\nprojection info = " + GRID % "Mine,",
    ],
)
def test_an_unknown_datum_is_never_wgs_84(read, tmp_path, entry):
    image = read(entry)
    assert "datum" in image.notes[0] and image.pixel_size
    for name in ("m.tif", "m.img", "m.png"):
        export_mask(tmp_path / name, np.ones(image.shape, bool), image)
        with rasterio.open(tmp_path / name) as file:
            assert "unknown" in file.crs.to_wkt() and "WGS" not in file.crs.to_wkt(), name
            assert file.crs.to_epsg() is None
    assert "WGS" not in (tmp_path / "m.hdr").read_text()


def test_a_missing_datum_of_utm_is_said_to_be_assumed(read):
    image = read(UTM.format("11, North"))
    assert crs_of(image).to_epsg() == 26711 and "NAD27 was assumed" in image.notes[0]


@pytest.mark.parametrize(
    ("unit", "metres"), [("Meters", 1), ("km", 1e3), ("Kilometres", 1e3), ("Feet", 0.3048)]
)
def test_units_scale_the_coordinates_and_the_size(read, unit, metres):
    numbers = f"{4e5 / metres}, {3.95e6 / metres}, 2, 3"
    image = read(f"map info = {{UTM, 1, 1, {numbers}, 11, North, WGS-84, Units = {unit}}}")
    _, _, x, _, _, y = image.georeference.transform
    assert np.ravel(transform(crs_of(image), "EPSG:32611", [x], [y])) == pytest.approx(
        [4e5, 3.95e6]
    )
    assert image.pixel_size == pytest.approx((2 * metres, 3 * metres))


@pytest.mark.parametrize(("unit", "count"), [("Seconds", 3600), ("Radians", np.pi / 180)])
def test_angles_become_degrees(read, unit, count):
    numbers = ", ".join(str(each * count) for each in (15, 47, 0.01, 0.01))
    image = read(f"map info = {{Geographic Lat/Lon, 1, 1, {numbers}, WGS-84, units={unit}}}")
    assert image.georeference.transform == pytest.approx((0.01, 0, 15, 0, -0.01, 47))


def test_feet_are_those_of_the_coordinate_system(read):
    wkt = CRS.from_epsg(2229).to_wkt(version="WKT1_ESRI")
    entry = "map info = {Lambert, 1, 1, 6.5e6, 1.8e6, 1, 1, North America 1983, units=Feet}"
    image = read(f"{entry}\ncoordinate system string = {{{wkt}}}")
    assert crs_of(image).to_epsg() == 2229 and "US survey foot" in image.notes[0]


def test_a_later_wkt_is_read_too(read):
    wkt = CRS.from_epsg(3095).to_wkt(version="WKT2_2019")
    image = read(UTM.format("53, North") + f"\ncoordinate system string = {{{wkt}}}")
    assert crs_of(image).to_epsg() == 3095 and "zone 53" in image.notes[0]


@pytest.mark.parametrize("turn", [0, 30, -66, 90, 180])
@pytest.mark.parametrize("numbers", ["1, 1, 4e5, 4e6, 10, 30", "2.5, 3.5, 4e5, 4e6, 10, 10"])
def test_a_turned_image_lies_as_in_gdal_and_keeps_its_sides(read, tmp_path, turn, numbers):
    entry = f"map info = {{UTM, {numbers}, 33, North, WGS-84, rotation={turn}}}"
    image, sides = read(entry, binning=2, crop=(1, 2, 8, 4)), (20, 2 * int(numbers[-2:]))
    assert image.pixel_size == pytest.approx(sides)
    assert image.geometry.pixel_area == pytest.approx(np.prod(sides))
    assert any("disagree" in note for note in image.notes) == bool(turn)
    for name in ("m.img", "m.tif"):
        export_mask(tmp_path / name, np.ones(image.shape, bool), image)
        with rasterio.open(tmp_path / name) as mask, rasterio.open(tmp_path / "x.img") as source:
            assert mask.transform @ (4, 2) == pytest.approx(source.transform @ (9, 6), abs=1e-6)


def test_a_crop_in_degrees_has_the_size_of_its_own_latitude(read):
    image = read("map info = {Geographic Lat/Lon, 1, 1, 0, 61, 1, 10, WGS-84}", crop=(0, 0, 9, 1))
    assert image.pixel_size[0] == pytest.approx(111_319.5 * np.cos(np.radians(56)), 1e-6)


@pytest.mark.parametrize(
    ("entry", "size"),
    [
        ("map info = {Arbitrary, 1, 1, 0, 0, 2, 3, 0, North, units=Millimeters}", (0.002, 0.003)),
        ("map info = {Arbitrary, 1, 1, 0, 0, 1, 1, 0, North, units=Meters}", None),
        ("pixel size = {2, 3, units=Feet}", (0.6096, 0.9144)),
        ("pixel size = {2, 3}", (2, 3)),
    ],
)
def test_a_size_without_a_map(read, entry, size):
    assert read(entry).pixel_size == (size and pytest.approx(size))


def test_a_projection_that_only_envi_knows_reaches_its_masks(read, tmp_path):
    parameters = "projection info = {16, 6371007.181, 0, 0, 0, Sinusoidal}"
    entry = "map info = {Sinusoidal, 1, 1, 900, 800, 2, 2, Sphere, units=Km}"
    image = read(f"{entry}\n{parameters}", crop=(1, 2, 4, 4))
    assert "only ENVI" in image.notes[0] and image.pixel_size == (2000, 2000)
    export_mask(tmp_path / "m.hdr", np.ones((4, 4), bool), image)
    text = (tmp_path / "m.hdr").read_text()
    assert (
        parameters in text
        and "{Sinusoidal, 1, 1, 902.0, 796.0, 2.0, 2.0, Sphere, units=Km}" in text
    )


@pytest.mark.parametrize(
    ("extra", "options", "marked"),
    [
        ("x start = 103\ny start = 52", {}, np.s_[1:3, 2:5]),
        ("x start = 103\ny start = 52", {"crop": (3, 0, 3, 2)}, np.s_[1:2, 0:2]),
        ("x start = 1\ny start = 1", {"crop": (3, 0, 3, 2)}, np.s_[:, :]),
        ("x start = 101\ny start = 51", {"binning": 3}, np.s_[:, :]),
    ],
)
def test_a_mask_of_a_part_is_placed_by_its_start(read, write_envi, extra, options, marked):
    image = read("x start = 101\ny start = 51", **options)
    mask = write_envi(np.ones((2, 3, 1), np.uint8), extra, names=("m.hdr", "m.img"))
    expected = np.zeros(image.shape, int)
    expected[marked] = 1
    assert np.array_equal(read_labels(mask, image), expected)


SEVEN = "{1, 2, 3, 4, 5, 6, 7}"


@pytest.mark.parametrize(
    ("before", "key", "value"),
    [
        ("", "geo points", "{1, 1, 47, 15, 9, 1, 47, 16, 1, 6, 46, 15}"),
        (UTM.format("11, North, NAD27"), "geo points", "{1, 1, 47, 15}"),
        ("", "rpc info", "{1, 2, 3}"),
        ("", "coordinate system string", '{GEOGCS["x"]}'),
        (UTM.format("11, North, NAD27"), "coordinate system string", "{nonsense}"),
        (UTM.format("11, North, NAD27"), "pixel size", "{5, 5}"),
        ("", "pixel size", "{5, 5, units=Cubits}"),
        ("", "x start", "west"),
        ("", "x start", "1e99"),
        ("", "fwhm", SEVEN),
        (f"wavelength = {SEVEN}", "fwhm", "{1, 2}"),
        ("", "default bands", "{1, 2, 99}"),
        ("", "data ignore value", "{0, 1}"),
        ("", "data gain values", "{0, 1, 1, 1, 1, 1, 1}"),
        ("data gain values = {1, 2}", "data offset values", SEVEN),
        (f"data gain values = {SEVEN}", "reflectance scale factor", "10000"),
        (f"data gain values = {SEVEN}", "data reflectance gain values", "{2, 2, 2, 2, 2, 2, 2}"),
        ("", "solar irradiance", SEVEN),
        ("", "sun elevation", "40"),
        ("", "read procedures", "{a, b}"),
        ("", "dem file", "heights.img"),
    ],
)
def test_an_entry_that_is_not_used_is_named(read, before, key, value):
    new = set(read(f"{before}\n{key} = {value}").notes) - set(read(before).notes)
    assert [key in note for note in new] == [True]


def test_reflectance_gains_and_units_are_used(read):
    image = read(
        f"data reflectance gain values = {SEVEN}\ndata reflectance offset values = {SEVEN}"
    )
    scales, offsets, quantity = image.calibration
    assert scales.tolist() == offsets.tolist() == [*range(1, 8)] and quantity == "reflectance"
    assert read("data units = W/m2/sr").channels[0].unit == "W/m2/sr"


def test_files_for_each_channel_keep_their_doubts(write_envi, cube, tmp_path):
    for name, band in zip("ab", cube.transpose(2, 0, 1), strict=False):
        extra = UTM.format("54, North, Mine") + "\nx start = 5"
        write_envi(band[..., None], extra, names=(f"{name}.hdr", f"{name}.img"))
    image = read_image(tmp_path)
    assert sum("“Mine” is unknown" in note for note in image.notes) == 1
    assert image.geometry.start == (4, 0)


WORDS = ["UTM", "Geographic Lat/Lon", "State Plane (NAD 83)", "North", "Tokyo", "x", "", "nan"]
WORDS += [
    "0",
    "1",
    "-3",
    "33",
    "1e300",
    "6378137",
    "units=Feet",
    "units=",
    "rotation=7",
    "rotation=x",
]


@settings(max_examples=150, deadline=None)
@given(*[st.lists(st.sampled_from(WORDS), max_size=size) for size in (1, 5, 11)], st.booleans())
def test_any_map_info_gives_a_position_or_a_note(name, rest, projection, is_sound):
    numbers = ["1, 1, 40, 30, 2, 3"] if is_sound else projection
    header = {
        "map info": ", ".join(name + numbers + rest),
        "projection info": ", ".join(projection),
    }
    metadata = read_metadata(header, (5, 5, 1), Notes())
    assert metadata.georeference or metadata.notes
