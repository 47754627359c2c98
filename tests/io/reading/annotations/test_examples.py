"""Examples as analysts bring them. Each counts, or is counted in a note."""

import zipfile

import numpy as np
import pytest
import rasterio
import shapely
from hypothesis import given
from hypothesis import strategies as st
from pyogrio.raw import write
from rasterio.warp import transform

import sph_app as sph

GRID, UTM = rasterio.Affine(30, 0, 500_000, 0, -30, 5_800_000), "EPSG:32633"


def raster(path, values, grid=GRID, **more):
    path.parent.mkdir(exist_ok=True)
    with rasterio.open(
        path, "w", "GTiff", *values.shape[::-1], 1, UTM, grid, values.dtype, **more
    ) as file:
        file.write(values, 1)
        file.descriptions = ["band"]
    return path


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    values = np.random.default_rng(0).random((20, 30), np.float32) + 1
    return sph.read_image(raster(tmp_path_factory.mktemp("scene") / "scene.tif", values))


def layer(path, shapes, title=None, **columns):
    shapes = shapely.transform(shapes, lambda xy: np.column_stack(GRID @ xy.T))
    arrays = [
        np.array(own, object if isinstance(own[0], str) else None) for own in columns.values()
    ]
    write(
        path,
        shapely.to_wkb(shapes),
        arrays,
        [*columns],
        layer=title,
        geometry_type="Unknown",
        crs=UTM,
    )
    return path


def boxes(count):
    return [shapely.box(2 * at, 0, 2 * at + 2, 2) for at in range(count)]


def degrees(x, y):
    return [own[0] for own in transform(UTM, "EPSG:4326", *np.array(GRID @ (x, y))[:, None])]


def named(found):
    """The name at each pixel that has one."""
    return {(x, y): found.legend[found.values[y, x] - 1].name for y, x in np.argwhere(found.values)}


@pytest.mark.parametrize(
    ("columns", "chosen", "expected"),
    [
        ({"class": [*"baba"], "class_id": [7, 3, 7, 3]}, None, [("a", 3), ("b", 7)]),
        ({"id": [7, 3, 7, 3], "label": [*"baba"]}, None, [("b", 7), ("a", 3)]),
        ({"id": [1, 2, 3, 4], "label": [*"baba"]}, None, [("b", None), ("a", None)]),
        ({"class": [*"baba"], "code": [1, 2, 3, 2]}, None, [("b", None), ("a", None)]),
        ({"landcover": [0, 4, 0, 4], "source": [*"xxyy"]}, None, [("Class 0", 0), ("Class 4", 4)]),
        ({"class": [1, 2, 1, 2], "name": [*"pqrs"]}, None, [("Class 1", 1), ("Class 2", 2)]),
        ({"class": [*"baba"], "code": [*"7373"]}, None, [("b", 7), ("a", 3)]),
        ({"class": [*"baba"], "id": [1, 2] * 2, "lc_code": [7, 3] * 2}, None, [("b", 7), ("a", 3)]),
        ({"class": [*"baba"], "cls_id": [7, 3] * 2}, None, [("b", 7), ("a", 3)]),
        ({"LC_name": [*"baba"], "Code_18": [7, 3] * 2}, None, [("b", 7), ("a", 3)]),
        ({"LC_name": [*"baba"], "k": [7, 3] * 2}, "k", [("a", 3), ("b", 7)]),
        ({"class": [*"baba"], "year": [7, 3] * 2}, None, [("b", None), ("a", None)]),
        ({"class": [*"baBa"], "code": [7, 3] * 2}, None, [("a", 3), ("b", 7)]),
        ({"class": [*"bBbB"], "code": [7, 3] * 2}, None, [("B", 3), ("b", 7)]),
        ({"class": [*"baBA"]}, None, [("b", None), ("a", None)]),
        ({"class": ["10", "NA", "20", "10"]}, None, [("Class 10", 10), ("Class 20", 20)]),
        ({"class": ["EU", "NA", "EU", "NA"]}, None, [("EU", None), ("NA", None)]),
        ({"class": [*"abab"], "Zone": [*"xxyy"]}, "zone", [("x", None), ("y", None)]),
        ({"class": [*"abab"], "klasse": [9, 5, 9, 5]}, "klasse", [("b", 5), ("a", 9)]),
        ({"class": [*"abab"], "year": [1, 1, 2, 2]}, "year", [("Class 1", 1), ("Class 2", 2)]),
    ],
)
def test_the_class_and_its_code(tmp_path, image, columns, chosen, expected):
    found = sph.read_classes(
        layer(tmp_path / "a.gpkg", boxes(4), **columns), image, class_column=chosen
    )
    assert [(each.name, each.code) for each in found.legend] == expected


def test_a_missing_column_is_refused_with_those_that_there_are(tmp_path, image):
    path = layer(tmp_path / "a.gpkg", boxes(2), kind=[*"ab"], depth=[0.5, 0.7])
    with pytest.raises(sph.ImageError, match="no attribute “class”; it has kind, depth"):
        sph.read_classes(path, image, class_column="class")
    with pytest.raises(sph.ImageError, match="neither text nor whole numbers"):
        sph.read_classes(path, image, class_column="depth")


def test_each_shape_counts_or_is_counted(tmp_path, image):
    def plot(x, y):
        return shapely.Point(x, y).buffer(0.1)

    shapes = [
        shapely.box(0, 0, 2, 1),
        plot(5.2, 5.2),
        plot(5.8, 5.8),
        plot(5.2, 5.8),
        plot(1.2, 0.2),
    ]
    shapes += [plot(99, 99), shapely.box(9, 9, 12, 12)]
    path = layer(tmp_path / "a.gpkg", shapes, **{"class": [*"abbaba", None]})
    layer(path, [shapely.Point(20.5, 3.5)], "points", **{"class": ["B"]})
    found = sph.read_classes(path, image)
    assert named(found) == {(0, 0): "a", (1, 0): "b", (5, 5): "b", (20, 3): "b"}
    for part in (
        "without a class were left out: 1",
        "off the image: 1 of 7",
        "another class, and were left out: 1",
        "of their class: 1",
    ):
        assert part in " ".join(found.notes)


def test_zero_is_a_class_only_beside_another_value_for_no_data(tmp_path, image):
    values = np.full((20, 30), 255, np.uint8)
    values[0, :3] = 0, 2, 5
    found = sph.read_classes(raster(tmp_path / "a.tif", values, nodata=255), image)
    assert [found.legend[number - 1].code for number in found.values[0, :3]] == [0, 2, 5]
    values[1:19] = 0
    found = sph.read_classes(path := raster(tmp_path / "a.tif", values, nodata=255), image)
    assert [each.code for each in found.legend] == [
        2,
        5,
    ] and "541 pixels of value 0" in found.notes[0]
    assert len(sph.read_classes(path, image, has_zero=True).legend) == 3


@pytest.mark.parametrize("kind", ["shapes", "raster"])
def test_one_file_serves_a_mosaic(tmp_path, image, kind):
    for name, shift in (("a", 0), ("b", 30), ("far", 900)):
        raster(
            tmp_path / "tiles" / f"{name}.tif",
            image.data[..., 0],
            GRID @ GRID.translation(shift, 0),
        )
    study, values = sph.read_study(tmp_path / "tiles"), np.zeros((20, 60), np.uint8)
    values[:2, 28:33], values[5, 40] = 1, 2
    path = raster(tmp_path / "labels.tif", values)
    if kind == "shapes":
        shapes = [shapely.box(28, 0, 33, 2), shapely.Point(40.5, 5.5)]
        path = layer(tmp_path / "a.gpkg", shapes, code=[1, 2])
    found = sph.read_classes(path, study)
    parts = [found.values[frame] for frame in study.frames]
    assert np.array_equal(np.hstack(parts[:2]), values) and not parts[2].any()
    assert not any("off the image" in note for note in found.notes)


@pytest.mark.parametrize("suffix", [".kml", ".kmz"])
@pytest.mark.parametrize("by", ["folder", "data", "name"])
def test_kml(tmp_path, image, suffix, by):
    def coordinates(*points):
        text = " ".join("{},{},0".format(*degrees(*each)) for each in points)
        return f"<coordinates>\n{text}\n</coordinates>"

    def ring(side, low, high):
        own = coordinates((low, low), (high, low), (high, high), (low, high), (low, low))
        return f"<{side}BoundaryIs><LinearRing>{own}</LinearRing></{side}BoundaryIs>"

    shapes = {"Löss": f"<Polygon>{ring('outer', 1, 4)}{ring('inner', 2, 3)}</Polygon>"}
    shapes["Ton"], body = f"<Point>{coordinates((9.5, 7.5))}</Point>", ""
    for name, shape in shapes.items():
        data = f'<ExtendedData><Data name="class"><value>{name}</value></Data></ExtendedData>'
        title = name if by == "name" else "Untitled"
        mark = f"<Placemark><name>{title}</name>{data * (by == 'data')}{shape}</Placemark>"
        body += f"<Folder><name>{name}</name>{mark}</Folder>" if by == "folder" else mark
    text = f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{body}</Document></kml>'
    (path := tmp_path / f"a{suffix}").write_text(text, "utf-8")
    if suffix == ".kmz":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("doc.kml", text)
    expected = {(x, y): "Löss" for x in (1, 2, 3) for y in (1, 2, 3) if (x, y) != (2, 2)}
    assert named(sph.read_classes(path, image)) == expected | {(9, 7): "Ton"}


@given(
    st.dictionaries(
        st.tuples(st.integers(0, 29), st.integers(0, 19)),
        st.sampled_from(["a", "é b", "=c"]),
        min_size=1,
    ),
    st.sampled_from(["Longitude,Latitude", "X,Y", "easting,northing", "x,y", "col,row"]),
    st.sampled_from([(",", "."), (";", ","), ("\t", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_a_table_of_points(tmp_path_factory, image, points, axes, marks, encoding):
    rows = [["id", "class", *axes.split(",")], ["0", "a", "", ""]]
    for (x, y), name in points.items():
        place = degrees(x + 0.5, y + 0.5) if axes[0] == "L" else GRID @ (x + 0.5, y + 0.5)
        place = (x, y) if axes[0] in "xc" else place
        rows.append([str(len(rows)), name, *(str(each).replace(".", marks[1]) for each in place)])
    path = tmp_path_factory.mktemp("points") / "a.csv"
    path.write_text("\n".join(map(marks[0].join, rows)), encoding)
    found = sph.read_classes(path, image)
    assert named(found) == points and any("without a position" in note for note in found.notes)


def test_envi_s_regions_as_text(tmp_path, image):
    lines = ["; ENVI Output of ROIs (5.3)", "; Number of ROIs: 2", "; File Dimension: 30 x 20"]
    for name, count in (("wood", 2), ("open water", 1)):
        lines += [
            ";",
            f"; ROI name: {name}",
            "; ROI rgb value: {0, 0, 255}",
            f"; ROI npts: {count}",
        ]
    lines += [
        ";  ID   X   Y  Map X  Map Y  B1",
        " 1 1 1 9 9 0.5",
        " 2 4 2 9 9 0.5",
        "",
        " 1 30 20 9 9 1",
    ]
    (path := tmp_path / "rois.txt").write_text("\n".join(lines))
    found = sph.read_classes(path, image)
    assert named(found) == {(0, 0): "wood", (3, 1): "wood", (29, 19): "open water"}
    assert found.legend[1].color == (0, 0, 255)
    for text, cause in (
        ("\n".join(lines[:-1]), "2 pixels.*says 3"),
        ("\n".join(lines).replace("30 x", "31 x"), "31 × 20"),
    ):
        path.write_text(text)
        with pytest.raises(sph.ImageError, match=cause):
            sph.read_classes(path, image)


def test_envi_s_regions_as_xml(tmp_path, image):
    ring = " ".join(
        "{} {}".format(*GRID @ each) for each in ((1, 1), (3, 1), (3, 2), (1, 2), (1, 1))
    )
    (path := tmp_path / "rois.xml").write_text(
        '<?xml version="1.0"?><RegionsOfInterest version="1.1"><Region name="wood" color="0,128,0">'
        f"<GeometryDef><CoordSysStr>{rasterio.CRS.from_string(UTM).to_wkt()}</CoordSysStr><Polygon>"
        f"<Exterior><LinearRing><Coordinates>{ring}</Coordinates></LinearRing></Exterior></Polygon>"
        "</GeometryDef></Region></RegionsOfInterest>"
    )
    assert named(sph.read_classes(path, image)) == {(1, 1): "wood", (2, 1): "wood"}
    (tmp_path / "old.roi").write_bytes(b"\0\1binary")
    with pytest.raises(sph.ImageError, match="export the regions from ENVI"):
        sph.read_classes(tmp_path / "old.roi", image)


@pytest.mark.parametrize(
    ("titles", "folders"),
    [
        (["Untitled", "by the church", "Untitled", "Untitled"], "aabb"),
        (["a 1", "a 2", "b 1", "b 2"], "xxxx"),
    ],
)
def test_placemarks_as_people_name_them(tmp_path, image, titles, folders):
    marks = (
        f"<Folder><name>{folder}</name><Placemark><name>{title}</name><Point><coordinates>"
        "{},{}</coordinates></Point></Placemark></Folder>".format(*degrees(at + 0.5, 0.5))
        for at, (title, folder) in enumerate(zip(titles, folders, strict=True))
    )
    (path := tmp_path / "a.kml").write_text(f"<kml>{''.join(marks)}</kml>")
    assert named(sph.read_classes(path, image)) == {(x, 0): n for x, n in enumerate("aabb")}


def test_positions_under_other_headings(tmp_path, image):
    path, (east, north) = tmp_path / "a.csv", GRID @ (3.5, 2.5)
    for headings, place in (
        ("decimalLongitude,decimalLatitude", degrees(3.5, 2.5)),
        ("Longitude (deg),Latitude (deg)", degrees(3.5, 2.5)),
        ("UTM_E,UTM_N", (east, north)),
    ):
        path.write_text("{},class\n{},{},a".format(headings, *place))
        assert named(sph.read_classes(path, image)) == {(3, 2): "a"}
    path.write_text("here,there,class\n1,2,a")
    with pytest.raises(sph.ImageError, match="needs the columns x and y"):
        sph.read_classes(path, image)
