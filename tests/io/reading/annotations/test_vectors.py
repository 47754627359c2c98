import json
import os
import sqlite3
import subprocess
import sys
import threading
import zipfile
from contextlib import closing, suppress
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from pyogrio.raw import write
from rasterio.crs import CRS
from rasterio.warp import transform

from sph_app.image import Geometry, Georeference, ImageError
from sph_app.io.reading.masks import read_classes, read_labels

pytestmark = pytest.mark.filterwarnings("ignore:'crs' was not provided")

BOX = shapely.box(5, 2, 12, 8)
INSIDE = np.pad(np.ones((6, 7), int), ((2, 12), (5, 18)))


def on_map(shape, crs="EPSG:32633"):
    def move(xy):
        x, y = (xy * (30, -30) + (500_000, 5_000_000)).T
        return np.column_stack(transform("EPSG:32633", crs, x, y))

    return shapely.transform(shape, move)


def feature(shape, plane=None, **properties):
    geometry = shapely.geometry.mapping(shape) | ({"plane": plane} if plane else {})
    return {"type": "Feature", "geometry": geometry, "properties": properties}


@pytest.fixture
def geojson(tmp_path):
    def save(*features, **members):
        document = {"type": "FeatureCollection", "features": features, **members}
        (tmp_path / "drawn.geojson").write_text(json.dumps(document))
        return tmp_path / "drawn.geojson"

    return save


def save_layer(path, shapes, crs="EPSG:32633", layer=None, **fields):
    columns = [np.array(v, object if isinstance(v[0], str) else None) for v in fields.values()]
    outlines = shapely.to_wkb(np.array(shapes, object))
    write(path, outlines, columns, list(fields), geometry_type="Polygon", crs=crs, layer=layer)
    return path


@pytest.mark.parametrize("crs", ["EPSG:32633", "EPSG:4326", "EPSG:3035"])
@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".zip", ".geojson"])
def test_polygons_from_a_gis(tmp_path, mapped, suffix, crs):
    path = save_layer(tmp_path / f"a{suffix.replace('zip', 'shp')}", [on_map(BOX, crs)], crs)
    if suffix == ".zip":
        parts, path = list(tmp_path.iterdir()), tmp_path / "a.zip"
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("__MACOSX/in/._A.SHP", "junk")
            for part in parts:
                archive.write(part, f"in/{part.name.upper()}")
    for part in list(tmp_path.iterdir()):
        part.rename(part.with_stem("née! #1"))
    assert_array_equal(read_labels(path.with_stem("née! #1"), mapped), INSIDE)


def test_pixels_are_told_from_map_coordinates(geojson, plain, mapped):
    for image, drawn in [
        (mapped, feature(BOX, objectType="annotation")),
        (mapped, feature(on_map(BOX, "EPSG:4326"), classification="Forest")),
        (mapped, feature(on_map(BOX))),
        (plain, feature(BOX)),
    ]:
        assert_array_equal(read_labels(geojson(drawn), image), INSIDE)
    for image, drawn, cause in [
        (mapped, shapely.box(10.2, 7.1, 14.9, 9.4), "longitude and latitude.*does not overlap"),
        (mapped, on_map(shapely.box(50, 0, 60, 9)), "does not overlap"),
        (mapped, shapely.box(104.9, 0.1, 105.1, 0.2), "does not overlap"),  # out of UTM's reach
        (plain, shapely.box(10.2, 7.1, 10.9, 7.8), "the image has none"),
        (plain, on_map(BOX), "does not overlap"),
    ]:
        with pytest.raises(ImageError, match=cause):
            read_labels(geojson(feature(drawn)), image)


def test_a_polygon_may_reach_beyond_the_image_s_projection(geojson, mapped):
    hole = on_map(BOX, "EPSG:4326").exterior
    world = shapely.Polygon(shapely.box(-170, -80, 105, 80).exterior, [hole])
    assert_array_equal(read_labels(geojson(feature(world)), mapped), 1 - INSIDE)


def test_qupath_s_pixels_follow_crop_and_binning(tmp_path, plain):
    image = replace(plain, geometry=Geometry(origin=(100.0, 40.0), step=(2.0, 2.0)))
    old_style = {"name": "Tumor", "colorRGB": -3670016}
    nested = {"names": ["CD3", "CD8"], "color": [1, 2, 3]}
    drawn = [
        feature(shapely.box(112, 46, 116, 50), classification=nested),
        feature(shapely.box(110, 44, 124, 56), classification=old_style),
        feature(shapely.box(100, 40, 160, 80), {"c": -1, "z": 4, "t": 0}),
    ]
    (tmp_path / "list.json").write_text(json.dumps(drawn))
    found, expected = read_classes(tmp_path / "list.json", image), INSIDE * 2
    expected[3:5, 6:8] = 1
    assert_array_equal(found.values, expected)
    assert [each[:2] for each in found.legend] == [("CD3: CD8", (1, 2, 3)), ("Tumor", (200, 0, 0))]


def test_points_and_lines_take_the_pixels_that_they_touch(geojson, plain):
    line = shapely.LineString([(1.2, 1.3), (17.6, 9.1)])
    points = shapely.MultiPoint([(25.9, 3.1), (0.1, 19.9), (99, 99)])
    both = shapely.GeometryCollection([line, points])
    rows, columns = np.indices((20, 30))
    touched = shapely.intersects(shapely.box(columns, rows, columns + 1, rows + 1), both)
    assert_array_equal(read_labels(geojson(feature(both)), plain), touched)


@pytest.mark.parametrize(
    ("fields", "labels", "names"),
    [
        ({"Class_Name": ["b", "a", "b"], "name": ["x", "y", "z"]}, [1, 2, 1], ["b", "a"]),
        ({"class": ["b", "a", "b"], "class_id": [7, 3, 7]}, [7, 3, 7], ["a", "b"]),
        ({"class": [0, 1, 0]}, [1, 2, 1], ["Class 0", "Class 1"]),
        ({"DN": [0, 5, 9]}, [0, 5, 9], ["Class 5", "Class 9"]),
        ({"Gestein": ["Löss", "Ton", "Ton"]}, [1, 2, 2], ["Löss", "Ton"]),
        ({"id": [4, 5, 6]}, [1, 1, 1], ["plots"]),
    ],
)
def test_attributes_name_the_classes(tmp_path, mapped, fields, labels, names):
    boxes = [on_map(shapely.box(x, 0, x + 1, 1)) for x in range(3)]
    path = save_layer(tmp_path / "plots.shp", boxes, **fields)
    assert read_labels(path, mapped)[0, :3].tolist() == labels
    assert [each.name for each in read_classes(path, mapped).legend] == names


def test_several_layers_are_classes_but_not_one_region(tmp_path, mapped):
    path = save_layer(tmp_path / "a.gpkg", [on_map(BOX)], layer="wood")
    save_layer(path, [on_map(shapely.box(90, 0, 99, 9))], layer="elsewhere")
    assert_array_equal(read_labels(path, mapped), INSIDE)
    save_layer(path, [on_map(shapely.box(0, 0, 2, 2))], layer="lake")
    assert [each[:2] for each in read_classes(path, mapped).legend] == [
        ("wood", None),
        ("lake", None),
    ]
    with pytest.raises(ImageError, match=r"several layers on the image \(wood, lake\)"):
        read_labels(path, mapped)


def test_incomplete_files_are_refused_by_cause(tmp_path, mapped, plain, geojson):
    path = save_layer(tmp_path / "a.shp", [on_map(BOX), on_map(shapely.box(0, 0, 2, 2))])
    with pytest.raises(ImageError, match="the image has none"):
        read_labels(path, plain)
    path.with_suffix(".prj").unlink()
    assert "names no CRS" in read_classes(path, mapped).notes[0]
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(ImageError, match="cut short"):
        read_labels(path, mapped)
    path.with_suffix(".shx").unlink()
    with pytest.raises(ImageError, match=r"a\.shx is missing"):
        read_labels(path, mapped)
    with pytest.raises(ImageError, match="no shapes"):
        read_labels(geojson(), mapped)


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson"])
def test_a_cut_file_gets_one_line(tmp_path, mapped, suffix):
    path = save_layer(tmp_path / f"a{suffix}", [on_map(BOX)], name=["a"])
    whole = path.read_bytes().rstrip()

    @given(st.integers(0, len(whole) - 1))
    def check(length):
        path.write_bytes(whole[:length])
        try:
            assert_array_equal(read_labels(path, mapped), INSIDE)
        except ImageError as error:
            assert str(error).startswith(path.name) and "\n" not in str(error)

    check()


def test_nothing_that_a_file_refers_to_is_fetched(tmp_path, mapped, geojson):
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

        do_HEAD = do_GET

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}/a.geojson"
        virtual = (
            f'<OGRVRTDataSource><OGRVRTLayer name="a"><SrcDataSource>{address}</SrcDataSource>'
            "</OGRVRTLayer></OGRVRTDataSource>"
        )
        paths = [tmp_path / f"v{suffix}" for suffix in (".gpkg", ".shp", ".json", ".vrt")]
        for path in paths:
            path.write_text(virtual)
        with zipfile.ZipFile(tmp_path / "v.zip", "w") as archive:
            archive.writestr("v.shp", virtual)
        linked = save_layer(tmp_path / "linked.gpkg", [on_map(BOX)])
        with closing(sqlite3.connect(linked)) as database:
            table = f"CREATE VIRTUAL TABLE far USING VirtualOGR('{address}')"
            database.execute("PRAGMA writable_schema = ON")
            database.execute("INSERT INTO sqlite_master VALUES ('table','far','far',0,?)", [table])
            database.commit()
        for path in (*paths, tmp_path / "v.zip", linked):
            with pytest.raises(ImageError):
                read_labels(path, mapped)
        for kind, key in (("link", "href"), ("name", "name")):
            crs = {"type": kind, "properties": {key: address}}
            with pytest.raises(ImageError, match="not looked up"):
                read_labels(geojson(feature(on_map(BOX)), crs=crs), mapped)
        save_layer(tmp_path / "p.shp", [on_map(BOX)]).with_suffix(".prj").write_text(address)
        with suppress(ImageError):
            read_labels(tmp_path / "p.shp", mapped)
        server.shutdown()
    assert asked == []


def test_another_program_s_proj_data_does_not_lose_the_crs(tmp_path):
    with closing(sqlite3.connect(tmp_path / "proj.db")) as database:
        database.execute("CREATE TABLE metadata (key, value)")
    path = save_layer(tmp_path / "a.shp", [BOX], "EPSG:27700")
    script = (
        "import sys, pathlib; from sph_app.io.reading import masks\n"
        "from sph_app.io.reading.annotations.gis import read_gis\n"
        "assert 'pyogrio' not in sys.modules\n"
        "print(read_gis(pathlib.Path(sys.argv[1]))[0].crs)"
    )
    environment = os.environ | dict.fromkeys(("PROJ_LIB", "PROJ_DATA"), str(tmp_path))
    said = subprocess.check_output([sys.executable, "-c", script, path], env=environment, text=True)
    assert said.strip() == "EPSG:27700"


@pytest.mark.parametrize(
    ("encoding", "page", "driver", "is_guess"),
    [
        ("cp949", None, 0, True),
        ("cp949", None, 0x57, True),
        ("cp949", "", 0, True),
        ("cp949", "CP949", 0, False),
        ("cp949", None, 0x4E, False),  # dBASE's number for Korean
        ("utf-8", None, 0, False),
    ],
)
def test_the_encoding_of_a_shapefile(tmp_path, mapped, encoding, page, driver, is_guess):
    path = save_layer(tmp_path / "a.shp", [on_map(BOX)], name=["x" * 12])
    table = bytearray(path.with_suffix(".dbf").read_bytes())
    table[29], name = driver, "침엽수림".encode(encoding).ljust(12)
    path.with_suffix(".dbf").write_bytes(table.replace(b"x" * 12, name))
    path.with_suffix(".cpg").unlink()
    if page is not None:
        path.with_suffix(".cpg").write_text(page)
    found = read_classes(path, mapped)
    assert [each[:2] for each in found.legend] == [("침엽수림", None)]
    assert any("a.dbf" in note and "Korean" in note for note in found.notes) == is_guess


def test_the_encoding_of_geojson_is_noted(tmp_path, plain):
    text = json.dumps(feature(BOX, name="침엽수림"), ensure_ascii=False)
    (tmp_path / "a.geojson").write_text(text, "cp949")
    found = read_classes(tmp_path / "a.geojson", plain)
    assert [each[:2] for each in found.legend] == [("침엽수림", None)]
    assert any("a.geojson" in note and "Korean" in note for note in found.notes)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("ring", ["[5,2],[X,2],[12,8],[5,2]", "[5,X],[5,2],[12,8],[5,X]"])
@pytest.mark.parametrize("number", ["Infinity", "-Infinity", "NaN", "1e999", "1e300"])
def test_geojson_with_a_senseless_coordinate_is_refused(tmp_path, plain, ring, number):
    wrong = f'{{"type": "Polygon", "coordinates": [[{ring.replace("X", number)}]]}}'
    (tmp_path / "a.geojson").write_text(f"[{json.dumps(feature(BOX))}, {wrong}]")
    with pytest.raises(ImageError, match=r"^a\.geojson: .*infinite, NaN or absurdly large$"):
        read_labels(tmp_path / "a.geojson", plain)


def test_a_measurement_may_be_nan(geojson, plain):
    assert_array_equal(read_labels(geojson(feature(BOX, value=np.nan)), plain), INSIDE)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("number", [np.inf, np.nan, -1e300])
@pytest.mark.parametrize("suffix", [".gpkg", ".shp"])
def test_a_gis_file_with_a_senseless_coordinate_is_refused(tmp_path, mapped, suffix, number):
    triangle = shapely.Polygon([(15, 45.15), (15.002, 45.152), (15.004, 45.149)])
    path = save_layer(tmp_path / f"a{suffix}", [triangle], "EPSG:4326")
    path.write_bytes(
        path.read_bytes().replace(*(np.float64(x).tobytes() for x in (15.002, number)))
    )
    with pytest.raises(ImageError, match=rf"^a\{suffix}: .*infinite, NaN or absurdly large$"):
        read_labels(path, mapped)


def test_a_shape_that_cannot_be_drawn_is_not_dropped_in_silence(geojson, plain):
    far = feature(shapely.box(1, 1, 1e15, 3))
    found = read_classes(geojson(feature(BOX), far), plain)
    assert_array_equal(found.values, INSIDE)
    assert "drawn has shapes that reach absurdly far" in found.notes[0]
    with pytest.raises(ImageError, match=r"drawn\.geojson: .*absurdly far"):
        read_labels(geojson(far), plain)


def test_a_shape_beyond_the_horizon_of_a_projection_is_refused(geojson, plain):
    place = Georeference((4e5, 0, -6e6, 0, -6e5, 6e6), CRS.from_proj4("+proj=ortho").to_wkt())
    path = geojson(feature(shapely.box(60, 0, 100, 20)), crs="EPSG:4326")
    with pytest.raises(ImageError, match="beyond its projection"):
        read_labels(path, replace(plain, geometry=Geometry(place)))
