"""From the user's own codes to a checked map, on the command line and in Python."""

import base64
import csv
import io
import json
import re
from pathlib import Path

import numpy as np
import pyogrio.raw
import pytest
import rasterio
import shapely
from PIL import Image
from scipy import ndimage

import sph_app as sph

pytestmark = pytest.mark.filterwarnings("ignore:.crs. was not|Normalized")
NAMES = np.array(["wood", "<b>crop & grass", "=water"], object)
BANDS = ["B1", "B2", "B3", "B4", "B5", "B6"]


@pytest.fixture
def desk(fields, write, tmp_path, monkeypatch):
    """Writes examples of the fields 2, 0 and 1, in that order."""
    monkeypatch.chdir(tmp_path)
    write(Path("scene.tif"), fields[0])

    def examples(order=(2, 0, 1), **columns):
        corners = np.array([(5, 5), (45, 5), (5, 35)])[list(order)] * (10, -10) + (5e5, 5e6)
        shapes = shapely.to_wkb(shapely.box(*corners.T, *(corners + np.array((60, -60))).T))
        own = {
            key: np.asarray(each)[list(order)] for key, each in {"class": NAMES, **columns}.items()
        }
        Path("train.gpkg").unlink(missing_ok=True)
        pyogrio.raw.write(
            "train.gpkg", shapes, [*own.values()], [*own], geometry_type="Polygon", crs="EPSG:32633"
        )

    return examples


def band(path):
    with rasterio.open(path) as file:
        return file.read(1), file.nodata


def verdict(command, project, truth):
    printed = command("evaluate", project, "--truth", truth, "--no-baselines", "--json").out
    return json.loads(printed)["classification"]


@pytest.mark.parametrize("codes", [(1, 4, 9), (0, 2, 7), (311, 21, 70_000)])
def test_codes_last_from_the_examples_to_every_export(desk, command, fields, write, codes):
    desk(class_id=codes)
    command("classify", "scene.tif", "--examples", "train.gpkg", "-o", "p.sph")
    project, real = sph.load_project("p.sph"), np.array(codes)[fields[1]]
    assert {each.name: each.code for each in project.classes} == dict(
        zip(NAMES, codes, strict=True)
    )
    command("export", "p.sph", "--classes", "plain.tif")
    assert np.unique(band("plain.tif")[0]).tolist() == [1, 2, 3]
    for name in ("m.tif", "m.npy", "m.gpkg", *["m.png", "m.img"] * (max(codes) < 256)):
        command("export", "p.sph", "--classes", name, "--codes")
        found = sph.read_classes(name, project.read_image())
        if name == "m.gpkg":
            values, names = pyogrio.raw.read(name, layer="classes")[3][:2]
            assert dict(zip(names, values, strict=True)) == dict(zip(NAMES, codes, strict=True))
        else:
            assert np.mean((np.load(name) if name == "m.npy" else band(name)[0]) == real) > 0.99
        if name in ("m.tif", "m.gpkg"):
            assert {(each.name, each.code) for each in found.legend} == {
                *zip(NAMES, codes, strict=True)
            }
    assert band("m.tif")[1] not in codes
    if max(codes) > 255:
        assert (
            "up to 255" in command("export", "p.sph", "--classes", "m.png", "--codes", status=1).err
        )
    command("apply", "p.sph", "scene.tif", "-o", "maps", "--codes")
    assert np.array_equal(band("maps/scene_classes.tif")[0], band("m.tif")[0])
    with rasterio.open(write(Path("truth.tif"), real[..., None].astype("u4"), [""]), "r+") as file:
        file.nodata = 99
    found = verdict(command, "p.sph", "truth.tif")
    assert found["overall"] > 0.99 and found["pixels"] == 48 * 64 - 3 * 36
    assert f"{codes[0]} is wood" in " ".join(found["notes"])


@pytest.mark.parametrize("covers_examples", [True, False])
def test_mere_order_pairs_nothing(desk, command, fields, write, covers_examples):
    truth = (fields[1] + 1).astype("u1")[..., None]
    truth[:12] *= covers_examples
    write(Path("truth.tif"), truth, [""])
    for order in ((0, 1, 2), (0, 2, 1)):
        desk(order)
        command("classify", "scene.tif", "--examples", "train.gpkg", "-o", f"{order[1]}.sph")
    assert verdict(command, "1.sph", "truth.tif")["overall"] > 0.99
    assert "cannot be paired" in command("evaluate", "2.sph", "--truth", "truth.tif", status=1).err


def test_examples_do_not_rename_a_project_in_place(desk, command):
    desk(other=np.array([*"xyz"], object))
    command("classify", "scene.tif", "--examples", "train.gpkg", "-o", "p.sph")
    again = "classify", "p.sph", "--examples", "train.gpkg", "-o", "p.sph"
    assert "would replace" in command(*again, "--class-column", "other", status=1).err
    assert "wood" in command(*again).out


@pytest.fixture
def judged(desk, command, fields):
    """A project, and its points with a truth in which a strip of wood is water."""
    desk(class_id=[1, 4, 9])
    command("classify", "scene.tif", "--examples", "train.gpkg", "-o", "p.sph")
    command("export", "p.sph", "--check-points", "k.gpkg", "--point-count", 150)
    facts, _, shapes, columns = pyogrio.raw.read("k.gpkg")
    fields_of = dict(zip(facts["fields"], columns, strict=True))
    x, y = (
        ((shapely.get_coordinates(shapely.from_wkb(shapes)) - (5e5, 5e6)) / (10, -10)).astype(int).T
    )
    project = sph.load_project("p.sph")
    mapped = [project.classes[number - 1].name for number in project.class_map[y, x]]
    assert mapped == list(fields_of["stratum"]) and len(x) == 150 and not any(fields_of["class"])
    fields_of["class"] = NAMES[np.where((x < 10) & (y < 24), 2, fields[1][y, x])]

    def save(name, *without, **changes):
        own = {key: each for key, each in (fields_of | changes).items() if key not in without}
        pyogrio.raw.write(
            name, shapes, [*own.values()], [*own], geometry_type="Point", crs=facts["crs"]
        )
        return name

    return fields_of, save


def test_judged_points_give_shares_with_margins(judged, command):
    (own, save), project = judged, sph.load_project("p.sph")
    found = verdict(command, "p.sph", save("done.gpkg"))
    weights = {c.name: np.mean(project.class_map == n) for n, c in enumerate(project.classes, 1)}
    for name, share, margin in zip(
        found["classes"], found["shares"], found["share_margins"], strict=True
    ):
        parts = [(w, own["class"][own["stratum"] == h] == name) for h, w in weights.items()]
        assert share == pytest.approx(sum(w * p.mean() for w, p in parts))
        variance = sum(w**2 * p.mean() * (1 - p.mean()) / (len(p) - 1) for w, p in parts)
        assert margin == pytest.approx(1.96 * variance**0.5)
    assert not found["is_estimate"] and found["area_m2"] == 48 * 64 * 100
    assert sph.check_map(project, "done.gpkg") == found
    codes = np.array([{"wood": 1, "=water": 9}.get(name, 4) for name in own["class"]])
    for other in (
        save("bare.gpkg", "stratum_share", "stratum_m2"),
        save("coded.shp", **{"class": codes}),
    ):
        assert verdict(command, "p.sph", other)["shares"] == pytest.approx(found["shares"])
    assert "has a class yet" in command("evaluate", "p.sph", "--truth", "k.gpkg", status=1).err


def test_a_later_change_of_the_map_leaves_the_weights(judged, command, desk):
    before = verdict(command, "p.sph", judged[1]("done.gpkg"))
    desk((0, 1))
    command("classify", "scene.tif", "--examples", "train.gpkg", "-o", "q.sph")
    after = verdict(command, "q.sph", "done.gpkg")
    shares = [dict(zip(each["classes"], each["shares"], strict=True)) for each in (before, after)]
    assert shares[0] == pytest.approx(shares[1]) and after["overall"] < before["overall"] - 0.2
    assert "The map has changed" in " ".join(after["notes"])
    bare = judged[1]("bare.gpkg", "stratum_share")
    assert "draw new points" in command("evaluate", "q.sph", "--truth", bare, status=1).err


@pytest.mark.parametrize("suffix", [".csv", ".gpkg"])
def test_the_points_of_a_study_come_back_to_their_images(
    fields, command, tmp_path, monkeypatch, suffix
):
    monkeypatch.chdir(tmp_path)
    for folder in ("images", "drawn"):
        Path(folder).mkdir()
    for name, turn in (("007", 1), ("b", -1)):
        np.save(f"images/{name}.npy", fields[0][::turn])
        np.save(f"drawn/{name}.npy", (fields[1][::turn] + 1) * (np.arange(64) % 20 == 5))
    command("classify", "images", "--study", "--examples", "drawn", "-o", "p.sph")
    sph.write_check_points(project := sph.load_project("p.sph"), name := f"k{suffix}", 60)
    if suffix == ".csv":
        rows = list(csv.reader(Path(name).read_text("utf-8-sig").splitlines()))
        filled = [rows[0], *([*row[:2], row[3], *row[3:]] for row in rows[1:])]
        Path(name).write_text("\n".join(map(";".join, filled)).replace(".", ","))
    else:
        facts, _, shapes, own = pyogrio.raw.read(name)
        pyogrio.raw.write(
            name, shapes, [*own[:2], own[3], *own[3:]], facts["fields"], geometry_type="Point"
        )
    found = sph.check_map(project, name)
    assert (
        found["overall"] == pytest.approx(1) and found["points"] == 60 and found["area_m2"] is None
    )


def test_the_report_is_one_file_with_the_checked_figures(judged, command):
    found = verdict(command, "p.sph", judged[1]("done.gpkg"))
    command("export", "p.sph", "--report", "r.html", "--truth", "done.gpkg")
    text, project = Path("r.html").read_text("utf-8"), sph.load_project("p.sph")
    assert "&lt;b&gt;crop &amp; grass" in text and "<b>" not in text and "http" not in text
    assert f"{100 * found['overall']:.1f} ± {100 * found['overall_margin']:.1f}%" in text
    share, margin = (307_200 * found[key][0] for key in ("shares", "share_margins"))
    assert f"{share:,.1f} ± {margin:,.1f}" in text and "Olofsson" in text
    picture = Image.open(io.BytesIO(base64.b64decode(re.findall(r'base64,([^"]+)', text)[1])))
    colors = np.array([each.color for each in project.classes])
    assert np.array_equal(np.array(picture)[..., :3], colors[project.class_map - 1])
    sph.write_report(project, "plain.html")
    plain = Path("plain.html").read_text("utf-8")
    assert "Olofsson" not in plain and "No estimate of accuracy" in plain


def test_the_smallest_patch_and_the_confidence_are_delivered(
    command, write, read_table, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    random = np.random.default_rng(0)
    truth = ndimage.gaussian_filter(random.normal(size=(3, 60, 70)), (0, 1, 1)).argmax(axis=0)
    cube = (100 + 50 * np.eye(3, 6)[truth] + random.normal(0, 2, (60, 70, 6))).astype("f4")
    cube[:2] = np.nan
    write(Path("scene.tif"), cube)
    np.save("drawn.npy", (truth + 1) * (random.random(truth.shape) < 0.03))
    command("classify", "scene.tif", "--examples", "drawn.npy", "--min-patch", 12, "-o", "p.sph")
    command("export", "p.sph", "--classes", "m.tif", "--confidence", "c.tif")
    command("apply", "p.sph", "scene.tif", "-o", "maps")
    own, applied, project = (
        band("m.tif")[0],
        band("maps/scene_classes.tif")[0],
        sph.load_project("p.sph"),
    )
    for values in (own, applied, project.classifier.apply(cube, min_patch=12).class_map):
        assert (
            min(np.bincount(ndimage.label(values == n)[0].ravel())[1:].min() for n in (1, 2, 3))
            >= 12
        )
        assert np.mean(values == own) > 0.95
    assert [int(row["pixels"]) for row in read_table(Path("maps"))] == np.bincount(applied.ravel())[
        1:
    ].tolist()
    trust = band("c.tif")[0]
    assert np.isnan(trust[:2]).all() and np.allclose(trust[2:], project.confidence[2:])
    assert 1 / 3 <= trust[2:].min() < trust[2:].max() == 1


@pytest.mark.parametrize(
    ("layer", "clear", "marks"), [("SCL", 4, (9, 3)), ("QA_PIXEL", 21824, (22280, 23888))]
)
def test_marked_clouds_are_left_out_with_a_way_back(
    desk, command, fields, write, read_table, layer, clear, marks
):
    desk()
    cube = np.dstack([fields[0], np.full((48, 64), clear, "f4")])
    cube[15:20, :, :6] *= 3
    cube[15:20, :, 6], cube[21, :, 6] = marks
    write(Path("cloudy.tif"), cube, [*BANDS, layer])
    is_clear = cube[..., 6] == clear
    assert np.array_equal(sph.clear_sky(sph.read_image("cloudy.tif")), is_clear)
    binned = sph.clear_sky(sph.read_image("cloudy.tif", binning=2, crop=(0, 2, 64, 46)))
    assert np.array_equal(binned, is_clear[2:].reshape(23, 2, 32, 2).all(axis=(1, 3)))
    command("build", "cloudy.tif", "-o", "built.sph")
    for source in ("cloudy.tif", "built.sph"):
        given = "classify", source, "--examples", "train.gpkg", "-o", "p.sph"
        assert "--keep-clouds" in command(*given).out
        assert np.array_equal(sph.load_project("p.sph").class_map > 0, is_clear)
        command(*given, "--keep-clouds")
        assert sph.load_project("p.sph").class_map.all()
    command("classify", "scene.tif", "--examples", "train.gpkg", "-o", "p.sph")
    assert "384 pixels of cloud" in command("apply", "p.sph", "cloudy.tif", "-o", "maps").out
    assert np.array_equal(band("maps/cloudy_classes.tif")[0] > 0, is_clear)
    assert sum(int(row["pixels"]) for row in read_table(Path("maps"))) == is_clear.sum()
    command("apply", "p.sph", "cloudy.tif", "-o", "maps", "--keep-clouds")
    assert band("maps/cloudy_classes.tif")[0].all()


def test_a_shifted_image_is_named_with_its_remedy_and_other_ground_is_not(
    trained, command, fields, write, tmp_path
):
    images = [
        write(tmp_path / "dim.tif", fields[0] * 0.6),
        write(tmp_path / "part.tif", fields[0][:30, :40]),
    ]
    for _ in range(2):  # also when the maps are there already
        dim, part = command("apply", trained, *images, "-o", tmp_path / "maps").out.splitlines()[:2]
        assert "has shifted" in dim and "--match-images" in dim and "has shifted" not in part
    assert (
        "has shifted"
        not in command("apply", trained, images[0], "-o", tmp_path, "--match-images").out
    )
