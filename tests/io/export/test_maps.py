import json
import tracemalloc

import numpy as np
import pyogrio.raw
import pytest
import rasterio
import scipy.ndimage
import shapely
import spectral
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image as Picture

from sph_app.engine.progress import Cancelled, Progress
from sph_app.image import Geometry, Georeference, Image, ImageError
from sph_app.io.export import label_map, outlines
from sph_app.io.export.maps import export_classes, export_labels, export_mask
from sph_app.io.reading.images import read_image
from sph_app.io.reading.masks import read_labels

CLASSES = [("Tumour, {rim}", (200, 0, 10)), ("Grès", (0, 99, 255))]
CLASS_MAP = np.arange(54).reshape(6, 9) % 7 % 3
UTM = Georeference((30, 0, 5e5, 0, -20, 4e6), rasterio.crs.CRS.from_epsg(32633).to_wkt())


def placeholder(shape=(6, 9), valid=None, **fields):
    """An image without pixels, as in a project whose source is gone."""
    data = np.broadcast_to(np.float32(0), (*shape, 1))
    return Image.of(data, valid, geometry=Geometry(**fields))


def features(path):
    found = json.loads(path.read_text())["features"]
    return [(shapely.geometry.shape(item["geometry"]), item["properties"]) for item in found]


@pytest.mark.parametrize("suffix", [".tif", ".png", ".npy", ".hdr", ".IMG"])
@given(values=arrays(np.int32, st.tuples(*[st.integers(1, 6)] * 2), elements=st.integers(0, 2)))
def test_masks_and_classes_come_back(tmp_path, suffix, values):
    path, image = tmp_path / f"out{suffix}", placeholder(values.shape)
    export_mask(path, values == 1, image)
    assert_array_equal(read_labels(path, image) != 0, values == 1)
    export_classes(path, values, CLASSES, image)
    assert_array_equal(read_labels(path, image), values)


def test_superpixel_ids_are_kept_in_every_format(tmp_path):
    labels = np.arange(-1, 53, dtype=np.int32).reshape(6, 9)
    labels[-1, -1] = 3_000_000
    for suffix, read in [
        (".tif", tifffile.imread),
        (".npy", np.load),
        (".hdr", lambda path: spectral.envi.open(path).read_band(0)),
    ]:
        export_labels(tmp_path / f"out{suffix}", labels, placeholder())
        assert_array_equal(read(tmp_path / f"out{suffix}"), labels)
    for suffix in (".png", ".geojson"):
        with pytest.raises(ImageError, match="3,000,001; use TIFF"):
            export_labels(tmp_path / f"out{suffix}", labels, placeholder())
    labels[-1, -1] = 65534
    export_labels(tmp_path / "out.png", labels, placeholder())
    with Picture.open(tmp_path / "out.png") as picture:
        assert_array_equal(picture, labels % 65536)


@pytest.mark.parametrize("suffix", [".tif", ".img"])
@pytest.mark.parametrize("source_format", ["ENVI", "GTiff"])
@pytest.mark.parametrize("rotation", [0, -66, 30, 90, 180])
def test_a_mask_lies_on_its_source(tmp_path, cube, write_envi, suffix, source_format, rotation):
    extra = f"map info = {{UTM, 1, 1, 7e5, 4e6, 2, 3, 12, South, WGS-84, rotation={rotation}}}"
    source = write_envi(cube, extra).with_suffix(".img")
    with rasterio.open(source) as dataset:
        crs, transform, stack = dataset.crs, dataset.transform, dataset.read()
    if source_format == "GTiff":
        source = tmp_path / "x.tif"
        with rasterio.open(source, "w", "GTiff", 9, 6, 7, crs, transform, "uint16") as dataset:
            dataset.write(stack)
    image = read_image(source, crop=(3, 1, 6, 4), binning=2)
    export_mask(tmp_path / f"mask{suffix}", np.eye(2, 3, dtype=bool), image)
    with rasterio.open(tmp_path / f"mask{suffix}") as mask:
        assert mask.crs.to_epsg() == 32712
        assert_array_equal(mask.read(1) != 0, np.eye(2, 3))
        for column, row in ((0, 0), (3, 0), (3, 2)):
            expected = transform @ (3 + 2 * column, 1 + 2 * row)
            assert_allclose(mask.transform @ (column, row), expected, rtol=0, atol=1e-6)


def test_a_skewed_grid_is_refused_for_envi(tmp_path):
    image = placeholder(georeference=Georeference((1, 0.8, 0, 0, -1, 0)))
    with pytest.raises(ImageError, match="skewed"):
        export_mask(tmp_path / "out.hdr", CLASS_MAP == 1, image)
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize("suffix", [".tif", ".png", ".img"])
def test_gdal_sees_the_class_colours(tmp_path, suffix):
    export_classes(tmp_path / f"out{suffix}", CLASS_MAP, CLASSES, placeholder())
    with rasterio.open(tmp_path / f"out{suffix}") as dataset:
        assert [dataset.colormap(1)[value][:3] for value in (1, 2)] == [c for _, c in CLASSES]
        assert_array_equal(dataset.read(1), CLASS_MAP)


def test_envi_classification(tmp_path, spectral_reads_utf8):
    export_classes(tmp_path / "out.hdr", CLASS_MAP, CLASSES, placeholder())
    written = spectral.envi.open(tmp_path / "out.hdr")
    assert written.metadata["file type"] == "ENVI Classification"
    assert written.metadata["class names"][:2] == ["Unclassified", "Tumour; (rim)"]
    assert_array_equal(written.read_band(0), CLASS_MAP)
    assert written.metadata["class names"][2] == CLASSES[1][0]
    assert tuple(map(int, written.metadata["class lookup"][6:9])) == CLASSES[1][1]


def test_more_than_255_classes_need_tiff(tmp_path):
    arguments = CLASS_MAP * 150, CLASSES * 150, placeholder()
    export_classes(tmp_path / "out.tif", *arguments)
    assert tifffile.imread(tmp_path / "out.tif").max() == 300
    for name in ("out.png", "out.hdr"):
        with pytest.raises(ImageError, match="255 classes"):
            export_classes(tmp_path / name, *arguments)


@pytest.mark.parametrize("name", ["out.tif", "out.png"])
def test_the_pixel_size_is_kept(tmp_path, name):
    export_mask(tmp_path / name, CLASS_MAP == 1, placeholder(pixel_size=(0.5e-6, 0.65e-6)))
    assert_allclose(read_image(tmp_path / name).pixel_size, (0.5e-6, 0.65e-6), rtol=1e-5)
    if name == "out.tif":
        with tifffile.TiffFile(tmp_path / name) as tiff:
            assert tiff.imagej_metadata["unit"] == "micron"
            assert tiff.pages.first.resolution[0] == 2


@given(arrays(np.int32, (7, 8), elements=st.integers(0, 2), fill=st.nothing()))
def test_outlines_are_valid_and_cover_exactly_their_pixels(tmp_path, values):
    image = placeholder((7, 8), origin=(100.0, 50.0), step=(2.0, 4.0))
    export_classes(tmp_path / "out.geojson", values, CLASSES, image)
    rows, columns = np.indices(values.shape) + 0.5
    drawn = np.zeros_like(values)
    for outline, properties in features(tmp_path / "out.geojson"):
        named = properties["classification"]
        value = CLASSES.index((named["name"], tuple(named["color"]))) + 1
        assert outline.is_valid and outline.area == 8 * np.sum(values == value)
        for polygon in shapely.get_parts(outline):  # the winding of RFC 7946
            assert polygon.exterior.is_ccw and not any(ring.is_ccw for ring in polygon.interiors)
        drawn[shapely.contains_xy(outline, 100 + 2 * columns, 50 + 4 * rows)] = value
    assert_array_equal(drawn, values)


def test_superpixel_outlines_keep_holes_and_ids(tmp_path):
    labels = np.zeros((6, 9), np.int32)
    labels[1, 1], labels[3, 3] = 1, -1
    export_labels(tmp_path / "out.geojson", labels, placeholder())
    (outer, first), (inner, second) = features(tmp_path / "out.geojson")
    assert (first["name"], second["name"]) == ("0", "1")
    assert len(outer.interiors) == 2 and inner.bounds == (1, 1, 2, 2)


@pytest.mark.parametrize("name", ["x.hdr", "x.img", "x.bil.hdr", "X.HDR"])
def test_the_source_and_its_header_are_never_touched(tmp_path, cube, write_envi, name):
    image = read_image(write_envi(cube, names=("x.hdr", "x.bil")))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(ImageError, match="source"):
        export_mask(tmp_path / name, CLASS_MAP == 1, image)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_header_of_another_image_is_not_taken(tmp_path, cube, write_envi):
    write_envi(cube, names=("x.hdr", "x.dat"))
    with pytest.raises(ImageError, match=r"header of x\.dat"):
        export_mask(tmp_path / "x.img", CLASS_MAP == 1, placeholder())


@pytest.mark.parametrize(("plane", "z", "t"), [(None, 0, 0), (5, 2, 1), ("max", 0, 0)])
def test_outlines_name_their_plane_for_qupath(tmp_path, plane, z, t):
    stack = np.ones((2, 3, 2, 6, 9), np.uint8)
    tifffile.imwrite(tmp_path / "x.ome.tif", stack, metadata={"axes": "TZCYX"})
    image = read_image(tmp_path / "x.ome.tif", plane=plane)
    assert export_mask(tmp_path / "out.geojson", CLASS_MAP == 1, image) == []
    (feature,) = json.loads((tmp_path / "out.geojson").read_text())["features"]
    assert feature["geometry"]["plane"] == {"c": -1, "z": z, "t": t}


@given(arrays(np.int32, (7, 8), elements=st.integers(0, 2), fill=st.nothing()))
def test_a_geopackage_has_a_feature_for_each_piece(tmp_path, values):
    image = placeholder((7, 8), georeference=UTM, pixel_size=(30.0, 20.0))
    export_classes(tmp_path / "out.gpkg", values, CLASSES, image)
    facts, _, outlines, columns = pyogrio.raw.read(tmp_path / "out.gpkg", layer="classes")
    fields = dict(zip(facts["fields"], columns, strict=True))
    assert facts["crs"] == "EPSG:32633"
    assert len(outlines) == sum(scipy.ndimage.label(values == value)[1] for value in (1, 2))
    rows, columns = np.indices(values.shape) + 0.5
    drawn = np.zeros_like(values)
    for index, polygon in enumerate(shapely.from_wkb(outlines)):
        inside = shapely.contains_xy(polygon, 5e5 + 30 * columns, 4e6 - 20 * rows)
        assert polygon.is_valid and fields["area_m2"][index] == polygon.area == 600 * inside.sum()
        drawn[inside] = [name for name, _ in CLASSES].index(fields["name"][index]) + 1
    assert_array_equal(drawn, values)


@pytest.mark.parametrize("pixel_size", [None, (30.0, 20.0)])
def test_a_tiff_mask_tells_no_data_from_not_selected(tmp_path, pixel_size):
    image = placeholder(georeference=UTM, pixel_size=pixel_size, valid=CLASS_MAP > 0)
    export_mask(path := tmp_path / "out.tif", CLASS_MAP == 1, image)
    with rasterio.open(path) as dataset, Picture.open(path) as picture:
        assert_array_equal(dataset.read_masks(1) > 0, CLASS_MAP > 0)
        for values in (dataset.read()[0], picture, tifffile.imread(path), read_labels(path, image)):
            assert_array_equal(values, (CLASS_MAP == 1) * 255)


@pytest.mark.parametrize("name", ["out.tif", "out.png", "out.img"])
def test_exporting_again_leaves_nothing_stale(tmp_path, name):
    export_classes(tmp_path / name, CLASS_MAP, CLASSES, placeholder())
    sidecars = [tmp_path / (name + ending) for ending in (".aux.xml", ".ovr", ".msk")]
    for sidecar in sidecars:
        sidecar.write_text("of the earlier map")
    export_mask(tmp_path / name, CLASS_MAP == 1, placeholder())
    assert {path.name for path in tmp_path.iterdir()} <= {name, "out.hdr"}


@pytest.mark.parametrize("suffix", [".tif", ".png", ".npy", ".img"])
def test_a_large_map_is_written_in_bands(tmp_path, monkeypatch, suffix):
    class Stripes:
        shape, dtype = (1501, 2000), np.dtype(np.int64)

        def __getitem__(self, window):
            return np.add(*np.ogrid[window]) // 100 % 3

    path, image = tmp_path / f"out{suffix}", placeholder(Stripes.shape)
    export_classes(path, CLASS_MAP, CLASSES, placeholder())  # imports are not counted
    monkeypatch.setattr(label_map, "_BAND_PIXELS", 14_000)
    tracemalloc.start()
    export_classes(path, Stripes(), CLASSES, image)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1501 * 2000 / 2
    assert_array_equal(read_labels(path, image), Stripes()[0:1501, 0:2000])


def test_cancelling_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(outlines, "_REPORT_EVERY", 1)
    progress = Progress(lambda _, fraction: fraction > 0.5 and progress.cancel())
    with pytest.raises(Cancelled):
        export_labels(tmp_path / "out.geojson", CLASS_MAP, placeholder(), progress)
    assert not list(tmp_path.iterdir())


def test_wrong_arguments_are_refused(tmp_path):
    image = placeholder()
    for name, values, cause in [
        ("out.jpg", CLASS_MAP, "must end in"),
        ("out.tif", CLASS_MAP.T, "shape"),
        ("out.tif", CLASS_MAP + 1, "from 0 to 2"),
        ("no/out.img", CLASS_MAP, "does not exist"),
    ]:
        with pytest.raises(ImageError, match=cause):
            export_classes(tmp_path / name, values, CLASSES, image)
