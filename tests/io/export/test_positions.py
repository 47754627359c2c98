"""A marked pixel goes through every writer. GDAL or arithmetic says where it has landed."""

import json
import math
import tempfile
from pathlib import Path

import numpy as np
import pyogrio.raw
import pytest
import rasterio
import shapely
import tifffile
from hypothesis import example, given, settings
from hypothesis import strategies as st
from rasterio import Affine
from rasterio.warp import transform

from sph_app.engine.measuring import measure
from sph_app.engine.progress import Progress
from sph_app.image import ImageError
from sph_app.io.areas import pixel_areas
from sph_app.io.export import envi, tiff
from sph_app.io.export.maps import export_classes, export_mask
from sph_app.io.formats.envi_header import read_header
from sph_app.io.reading.images import read_image
from sph_app.io.reading.masks import read_labels
from sph_app.model.display.readout import place_text
from sph_app.model.measure import tables

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

SHIFTED = "+proj=tmerc +lon_0=15 +x_0=500000 +ellps=bessel +towgs84=577,90,463,5.1,1.4,5.2,2.4"
ROTATED_POLE = "+proj=ob_tran +o_proj=longlat +o_lat_p=40 +lon_0=10 +R=6371000"
# A CRS, a corner in it, and the metres in its unit, or None for angles.
SYSTEMS = [
    ("EPSG:32633", (5e5, 5e6), 1),
    ("EPSG:26711", (4e5, 3.95e6), 1),
    ("EPSG:3095", (4e5, 3.95e6), 1),
    ("EPSG:31467", (3.5e6, 5.5e6), 1),
    ("EPSG:3031", (1e6, 5e5), 1),
    ("EPSG:8857", (1e6, 5e6), 1),
    ("EPSG:2229", (6.5e6, 1.8e6), 1200 / 3937),
    ("EPSG:2222", (7e5, 4e5), 0.3048),
    (SHIFTED, (5e5, 5.3e6), 1),
    (f"{SHIFTED} +units=us-ft", (1.6e6, 1.7e7), 1200 / 3937),
    ("EPSG:4326", (15, 47), None),
    ("EPSG:4301", (139, 36), None),
    ("EPSG:4807", (1, 52), None),
]
SHAPE = 19, 23


@st.composite
def parts(draw):
    """A crop, a binning, and a pixel of what they leave."""
    binning, x, y = draw(st.integers(1, 3)), draw(st.integers(0, 9)), draw(st.integers(0, 9))
    width, height = draw(st.integers(6, 13)), draw(st.integers(6, 10))
    row, column = (draw(st.integers(0, side // binning - 1)) for side in (height, width))
    return (x, y, width, height), binning, (row, column)


def values():
    return np.random.default_rng(0).integers(1, 999, (3, *SHAPE), np.uint16)


def write_source(path, crs, grid):
    with rasterio.open(path, "w", "GTiff", *SHAPE[::-1], 3, crs, grid, "uint16") as file:
        file.write(values())
    return path


def marked(source, part):
    """The image, a mask of one pixel, and that pixel's centre in the file."""
    crop, binning, (row, column) = part
    image = read_image(source, crop=crop, binning=binning)
    mask = np.zeros(image.shape, bool)
    mask[row, column] = True
    return image, mask, (crop[0] + (column + 0.5) * binning, crop[1] + (row + 0.5) * binning)


def landed(path):
    """The CRS and the coordinates of the marked pixel's centre."""
    if path.suffix == ".gpkg":
        meta, _, (outline,), _ = pyogrio.raw.read(path, layer=0)
        return meta["crs"], shapely.from_wkb(outline).centroid.coords[0]
    if path.suffix == ".npy":  # GDAL reads the sidecar beside any raster
        tifffile.imwrite(twin := path.with_name("twin.tif"), np.load(path).astype("u1"))
        Path(f"{twin}.aux.xml").write_bytes(Path(f"{path}.aux.xml").read_bytes())
        path = twin
    with rasterio.open(path) as file:
        ((row, column),) = np.argwhere(file.read(1))
        return file.crs, file.xy(row, column)


def metres_apart(first, second):
    (a, b), (c, d) = (
        np.ravel(transform(crs, "EPSG:4326", [x], [y])) for crs, (x, y) in (first, second)
    )
    return 111_320 * math.hypot((a - c) * math.cos(math.radians(b)), b - d)


@settings(max_examples=40, deadline=None)
@given(
    st.sampled_from(SYSTEMS),
    st.sampled_from([(10, 10), (0.5, 0.5), (10, 30), (10, -10)]),
    st.sampled_from([0, 30, -66, 90, 180]),
    parts(),
)
@example(SYSTEMS[6], (1, 1), 0, ((3, 4, 9, 8), 1, (2, 5)))
@example(SYSTEMS[8], (10, 10), 30, ((3, 4, 9, 8), 2, (2, 3)))
@example(SYSTEMS[9], (10, 30), 0, ((0, 4, 9, 8), 3, (1, 0)))
def test_a_marked_pixel_lands_where_it_is_on_the_ground(system, sides, turn, part):
    crs, corner, metres = system
    across, down = np.multiply(sides, 1 if metres else 1e-5)
    grid = Affine.translation(*corner) @ Affine.rotation(turn) @ Affine.scale(across, -down)
    with tempfile.TemporaryDirectory() as folder:
        image, mask, centre = marked(write_source(Path(folder, "s.tif"), crs, grid), part)
        for name in ("m.tif", "m.img", "m.png", "m.npy", "m.gpkg"):
            path = Path(folder, name)
            try:
                export_mask(path, mask, image)
            except ImageError as refusal:
                assert name == "m.img" and turn and sides[0] != sides[1]
                assert "use TIFF" in str(refusal) and not path.exists()
                continue
            assert metres_apart(landed(path), (crs, grid @ centre)) < 0.001, name
            assert np.array_equal(read_labels(path, image) > 0, mask), name
            assert (
                np.count_nonzero(read_labels(path, read_image(Path(folder, "s.tif"))))
                == part[1] ** 2
            )
        sums = measure(image, mask.astype(np.int32) - 1, 1, Progress())
        row = {key: column[0] for key, column in tables.place_columns(image, sums, None)}
    assert (row["centroid_x"], row["centroid_y"]) == centre
    assert (row["map_x"], row["map_y"]) == pytest.approx(grid @ centre, 1e-12)
    shown = place_text(image, part[2][::-1]).partition("map ")[2].split(", ")
    assert list(map(float, shown)) == pytest.approx(grid @ centre, abs=2.0 * max(across, abs(down)))
    if metres:
        area = abs(across * down) * (metres * part[1]) ** 2
        ring = np.add(centre, part[1] / 2 * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])).tolist()
        equal_area = transform(crs, "EPSG:6933", *zip(*(grid @ each for each in ring), strict=True))
        real, own = shapely.Polygon(np.column_stack(equal_area)).area, pixel_areas(image)[0]
        (found,) = own.over(np.s_[part[2][0] : part[2][0] + 1, part[2][1] : part[2][1] + 1])[0]
        is_as_stated = found == pytest.approx(area, 1e-9)
        assert found == pytest.approx(real, 3.1e-3 if is_as_stated else 2e-4)


@settings(max_examples=25, deadline=None)
@given(st.sampled_from([None, (5e-7, 6.5e-7), (0.001, 0.003)]), st.integers(0, 200), parts())
@example(None, 1, ((0, 1, 6, 6), 1, (0, 0)))
@example(None, 1, ((0, 0, 8, 8), 1, (3, 2)))
def test_a_marked_pixel_keeps_its_place_in_an_image_without_a_map(size, start, part):
    with tempfile.TemporaryDirectory() as folder:
        values().tofile(Path(folder, "s.img"))
        (source := Path(folder, "s.hdr")).write_text(
            "ENVI\nsamples = 23\nlines = 19\nbands = 3\ndata type = 12\ninterleave = bsq\n"
            + f"x start = {start}\ny start = {2 * start - 1}\n"
            + ("pixel size = {{{}, {}, units=Meters}}".format(*size) if size else "")
        )
        image, mask, (x, y) = marked(source, part)
        (crop, binning, (row, column)), whole = part, read_image(source)
        expected = np.zeros(SHAPE, bool)
        left, top = crop[0] + column * binning, crop[1] + row * binning
        expected[top : top + binning, left : left + binning] = True
        for name in ("m.tif", "m.hdr", "m.geojson", "m.gpkg"):
            export_mask(Path(folder, name), mask, image)
            assert np.array_equal(read_labels(Path(folder, name), whole) > 0, expected), name
        header = {"x start": 1, "y start": 1} | read_header(Path(folder, "m.hdr"))
        with tifffile.TiffFile(Path(folder, "m.tif")) as file:
            fiji, sides = file.imagej_metadata or {}, np.divide(1, file.pages.first.resolution)
        (feature,) = json.loads(Path(folder, "m.geojson").read_text())["features"]
        assert landed(Path(folder, "m.gpkg"))[1] == pytest.approx((x, -y))
    assert shapely.geometry.shape(feature["geometry"]).centroid.coords[0] == pytest.approx((x, y))
    assert (int(header["x start"]), int(header["y start"])) == (
        start + crop[0],
        2 * start - 1 + crop[1],
    )
    # Fiji's coordinates are (pixel − origin) · side.
    sides *= {"micron": 1e-6, "mm": 1e-3}.get(fiji.get("unit"), 1)
    in_fiji = (column + 0.5 - fiji.get("xorigin", 0), row + 0.5 - fiji.get("yorigin", 0)) * sides
    assert in_fiji == pytest.approx(
        np.multiply((x + start - 1, y + 2 * start - 2), size or 1), 1e-6
    )
    if size:
        stated = [float(each) for each in header["pixel size"].split(",")[:2]]
        assert stated == pytest.approx(np.multiply(size, binning))


def mapped(tmp_path, crs, corner=(5e5, 5.3e6)):
    grid = Affine(10, 0, corner[0], 0, -10, corner[1])
    return read_image(write_source(tmp_path / "s.tif", crs, grid)), np.ones(SHAPE, bool)


@pytest.mark.parametrize(
    ("crs", "is_esri", "datum"),
    [
        ("EPSG:32633", True, "WGS-84"),
        ("EPSG:3095", True, "Tokyo"),
        ("EPSG:2229", True, "North America 1983"),
        (SHIFTED, False, "Unknown based on Bessel"),
        ("+proj=utm +zone=33 +ellps=WGS84", True, "Unknown based on WGS"),
    ],
)
def test_envi_gets_esri_s_wkt_unless_that_loses_something(tmp_path, crs, is_esri, datum):
    image, mask = mapped(tmp_path, crs)
    export_mask(tmp_path / "m.hdr", mask, image)
    header = read_header(tmp_path / "m.hdr")
    assert ('DATUM["D_' in header["coordinate system string"]) == is_esri
    assert datum in header["map info"] and "Feet" not in header["map info"]


def test_a_crs_that_a_format_cannot_hold_gets_a_sidecar_or_a_refusal(tmp_path):
    image, mask = mapped(tmp_path, ROTATED_POLE, (-100, 89))
    (note,) = export_classes(tmp_path / "m.tif", mask.astype("u1"), [("a", (1, 2, 3))], image)
    with rasterio.open(tmp_path / "m.tif") as ours, rasterio.open(tmp_path / "s.tif") as source:
        assert ".aux.xml" in note and (ours.crs, ours.transform) == (source.crs, source.transform)
    with pytest.raises(ImageError, match="cannot hold this image's CRS; use TIFF"):
        export_mask(tmp_path / "m.hdr", mask, image)


@pytest.mark.parametrize("name", ["m.hdr", "m.tif"])
def test_a_map_on_another_datum_never_replaces_the_earlier_one(tmp_path, monkeypatch, name):
    image, mask = mapped(tmp_path, "EPSG:26711", (4e5, 3.95e6))
    export_mask(tmp_path / name, mask, image)
    other, _ = mapped(tmp_path, "EPSG:26911", (4e5, 3.95e6))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    entries, tags = envi.position_entries(other), tiff._gdal_tags((tmp_path / "s.tif").read_bytes())
    monkeypatch.setattr(envi, "position_entries", lambda _: entries)
    monkeypatch.setattr(tiff, "_gdal_tags", lambda _: tags)
    with pytest.raises(ImageError, match="CRS"):
        export_mask(tmp_path / name, ~mask, image)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


@pytest.mark.parametrize(("name", "world"), [("m.png", "m.pgw"), ("m.tif", "m.tfw")])
def test_a_map_without_coordinates_inherits_none(tmp_path, name, world):
    image, mask = mapped(tmp_path, "EPSG:32633")
    export_mask(tmp_path / name, mask, image)
    (tmp_path / world).write_text("10\n0\n0\n-10\n5\n5\n")
    tifffile.imwrite(tmp_path / "plain.tif", values()[0])
    export_mask(tmp_path / name, mask, read_image(tmp_path / "plain.tif"))
    with rasterio.open(tmp_path / name) as file:
        assert file.transform.is_identity and not file.crs
