"""A script against the command line of release 446885d. Add to it; change nothing.

Tables and JSON may gain columns and keys, so only those of that release are asked for.
"""

import csv
import json
import shutil
import sys
from pathlib import Path

import h5py
import numpy as np
import pyogrio.raw
import pytest
import rasterio
import shapely
import tifffile
from imagecodecs import png_decode

import sph_app as sph
from sph_app.cli import main

NAMES = ["B", "G", "R", "23", "size", "=N"]
HEADINGS = ["B", "G", "R", "23", "size (mean)", "'=N"]  # in a table that has its own size
CLASSES, COLORS = ["crop", "forest", "water"], ["#aabb00", "#008800", "#0000ff"]
GRID = rasterio.Affine(10, 0, 500_000, 0, -10, 5_600_000)
CELLS = 3 * np.arange(48, dtype=np.uint16).reshape(6, 8).repeat(8, 0).repeat(8, 1)

READING = "--sample --study --series --plane --resolution --bin --crop --white --dark --raw"
ANALYSIS = (
    "--channel-names --preset --channels --region --background --skip-empty --match-images "
    "--smooth --noise --hot-pixels --fill --gaps --blur --clip --clip-scope --highlights "
    "--transform --cofactor --scale --metric --grain-level --search --k --transitions --similarity "
    "--walks --walk-length --merging --connectivity --merge-threshold --seed"
)
FLAGS = {
    "": f"{READING} --version",
    "info": f"{READING} --channel-names --json",
    "build": f"{READING} {ANALYSIS} -o --output --objects",
    "classify": f"{READING} {ANALYSIS} -o --output --examples --threshold",
    "evaluate": f"{READING} {ANALYSIS} --truth --plot --json --no-baselines",
    "apply": "-o --output --scheduler --match-images --no-match-images --threshold --series "
    "--plane --resolution --bin --channel-names",
    "export": "--labels --table --mask --classes --class-table --object-table --heatmap --physical "
    "--level --select --ids --refine --gamma --context --method --init --iterations",
}


def write(path, values, names=None, scale=None):
    values = np.atleast_3d(values)
    Path(path).parent.mkdir(exist_ok=True)
    height, width, count = values.shape
    with rasterio.open(
        path, "w", "GTiff", width, height, count, "EPSG:32632", GRID, values.dtype
    ) as file:
        file.write(values.transpose(2, 0, 1))
        if names:
            file.descriptions = names
        if scale:
            file.scales, file.offsets = [scale] * count, [-1] * count


def rows_of(path):
    assert Path(path).read_bytes().startswith(b"\xef\xbb\xbf")
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def numbers(rows, *headings):
    return np.array([[float(row[each]) for each in headings] for row in rows]).squeeze()


def means_of(values, labels, ids):
    return np.array([values[labels == each].mean(axis=0, dtype=float) for each in ids])


def centres_of(labels, ids):
    return means_of(np.dstack(np.indices(labels.shape)[::-1]) + 0.5, labels, ids)


def on_map(places):
    return np.multiply(places, (GRID.a, GRID.e)) + np.array([GRID.c, GRID.f])


def features_of(path):
    about, _, shapes, columns = pyogrio.raw.read(path, layer=0)
    return shapely.from_wkb(shapes), dict(zip(about["fields"], columns, strict=True))


@pytest.fixture(scope="module")
def made(fields, tmp_path_factory):
    """A scene with named polygons as its examples, and its classified project."""
    folder = tmp_path_factory.mktemp("made")
    write(folder / "scene.tif", fields[0], NAMES, scale=0.01)
    corners = [(4, 4), (50, 36), (40, 4), (54, 14), (4, 30), (20, 38)]
    shapes = [shapely.box(*on_map([x, y + 4]), *on_map([x + 4, y])) for x, y in corners]
    columns = [np.repeat(np.array(each, object), 2) for each in (CLASSES, COLORS)]
    pyogrio.raw.write(
        folder / "examples.gpkg", shapely.to_wkb(shapes), columns, ["class", "color"],
        geometry_type="Polygon", crs="EPSG:32632",
    )  # fmt: skip
    scene, examples, project = (str(folder / n) for n in ("scene.tif", "examples.gpkg", "p.sph"))
    assert main(["classify", scene, "--examples", examples, "-o", project]) == 0
    return folder


@pytest.fixture
def run(made, capsys, tmp_path, monkeypatch):
    """Gives what a command prints; of a refusal, its one line."""
    monkeypatch.chdir(shutil.copytree(made, tmp_path / "here"))

    def call(line, status=0):
        capsys.readouterr()
        try:
            given = main(line.split())
        except SystemExit as leaving:
            given = leaving.code
        out, error = capsys.readouterr()
        assert given == status, error
        assert len(error.splitlines()) == bool(status), error
        return error if status else out

    return call


@pytest.fixture
def project(run):
    return sph.load_project("p.sph")


@pytest.mark.parametrize("command", FLAGS)
def test_help_lists_every_flag(run, command):
    words = run(f"{command} --help").replace(",", " ").split()
    assert set(FLAGS[command].split()) <= set(words)


@pytest.mark.parametrize(
    ("line", "status", "named"),
    [
        ("absent.tif", 1, "absent.tif"),
        ("info", 2, "path"),
        ("info scene.tif --crop 1,2", 2, "--crop"),
        ("build scene.tif -o q.sph --preset best", 2, "--preset"),
        ("build scene.tif -o q.sph --channels CD99", 1, "CD99"),
        ("classify scene.tif -o q.sph", 1, "--examples"),
        ("classify p.sph -o q.sph --threshold 2", 2, "--threshold"),
        ("apply p.sph scene.tif", 2, "--output"),
        ("export p.sph", 1, "--labels"),
        ("export p.sph --labels q.tif --classes q.tif", 1, "q.tif"),
        ("export p.sph --labels scene.tif", 1, "scene.tif"),
        ("export p.sph --object-table q.csv", 1, "--objects"),
        ("desktop", 2, "action"),
    ],
)
def test_a_refusal_is_one_line_and_writes_nothing(run, line, status, named):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert named in run(line, status)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere it is not kept in XDG_DATA_HOME")
def test_desktop(run, private_home):
    entry = private_home / "data/applications/sph.desktop"
    run("desktop install")
    assert entry.exists()
    run("desktop remove")
    assert not entry.exists()


def test_info(run):
    facts = json.loads(run("info scene.tif --crop 4,2,40,20 --bin 2 --json"))
    assert (facts["name"], facts["shape"], facts["dtype"]) == ("scene", [10, 20, 6], "float32")
    assert (facts["valid_pixels"], facts["unused_channels"]) == (200, [])
    assert (facts["axis"], facts["wavelengths"], facts["pixel_size_m"]) == (None, None, [20, 20])
    assert facts["georeference"]["transform"] == [20, 0, 500_040, 0, -20, 5_599_980]
    assert rasterio.CRS.from_wkt(facts["georeference"]["crs_wkt"]).to_epsg() == 32632
    calibration = {"quantity": "", "scales": [0.01] * 6, "offsets": [-1] * 6}
    assert calibration.items() <= facts["calibration"].items()
    facts = json.loads(run("info p.sph --json"))
    assert (facts["classes"], facts["channel_names"], facts["layouts"]) == (CLASSES, NAMES, 0)
    assert [Path(each).name for each in facts["source"]] == ["scene.tif"]
    assert (facts["counts"][0], facts["settings"]["noise"]) == (48 * 64, "drop")


def test_references(run, fields):
    for name, level in (("WHITEREF_leaf", 2000), ("panel", 4010), ("shutter", 10)):
        write(f"capture/{name}.tif", np.full((2, 64, 6), level, np.float32))
    write("capture/leaf.tif", fields[0])
    for flags, expected in (
        ("", fields[0] / 2000),
        ("--raw", fields[0]),
        ("--white capture/panel.tif --dark capture/shutter.tif", (fields[0] - 10) / 4000),
    ):
        run(f"build capture/leaf.tif {flags} -o q.sph")
        np.testing.assert_allclose(sph.load_project("q.sph").read_image().data, expected, 1e-5)
    assert "--physical" in run("export q.sph --table t.csv --method none --physical", 1)


@pytest.mark.parametrize("command", ["build", "classify --examples examples.gpkg"])
def test_the_new_settings_have_flags(run, command):
    chosen = {"smooth": 1.5, "noise": "keep", "hot_pixels": "keep", "fill": "keep", "gaps": "drop"}
    chosen |= {"highlights": "cut", "grain_level": 1}
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in chosen.items())
    run(f"{command} scene.tif {flags} --channels number:1,G,name:23 --output q.sph")
    settings = sph.load_project("q.sph").hierarchy.settings
    assert {name: getattr(settings, name) for name in chosen} == chosen
    assert list(settings.channels) == [0, 1, 3]


@pytest.mark.parametrize("flag", ["--skip-empty", "--skip-empty 0.3"])
def test_skipping_glass(run, fields, flag):
    slide = np.random.default_rng(0).normal(10, 2, (96, 128, 6)).astype(np.float32)
    slide[24:72, 32:96] = fields[0]
    write("slide.tif", slide)
    run(f"build slide.tif -o q.sph {flag}")
    analysed = sph.load_project("q.sph").hierarchy.labels(0) >= 0
    assert analysed[26:70, 34:94].all() and analysed.mean() < 0.5


def test_classify(run, project, fields):
    assert [each.name for each in project.classes] == CLASSES
    assert [f"#{bytes(each.color).hex()}" for each in project.classes] == COLORS
    assert (project.class_map == fields[1] + 1).mean() > 0.95
    assert (project.classifier.apply(project.read_image()).class_map == fields[1] + 1).mean() > 0.95

    printed = run("classify p.sph --threshold 1 -o strict.sph")
    assert printed.index("crop") < printed.index("forest") < printed.index("water")
    strict = sph.load_project("strict.sph").class_map
    assert not strict.all() and (strict[4:8, 4:8] == 1).all()
    assert np.array_equal(strict[strict > 0], project.class_map[strict > 0])

    labels = np.zeros((48, 64), np.uint8)
    labels[4:8, 4:8], labels[4:8, 40:44] = 10, 20
    np.save("training.npy", labels)
    run("classify p.sph --examples training.npy -o other.sph")
    other = sph.load_project("other.sph")
    assert [each.name for each in other.classes] == ["training 10", "training 20"]
    assert np.array_equal(other.hierarchy.labels(3), project.hierarchy.labels(3))

    run("build scene.tif -o bare.sph")
    assert sph.load_project("bare.sph").classifier is None
    assert "bare.sph" in run("apply bare.sph scene.tif -o maps", 1)


def test_evaluate(run, project):
    keys = "is_estimate pixels overall kappa classes recall precision confusion unclassified"
    estimate = json.loads(run("evaluate p.sph --json --no-baselines"))["classification"]
    assert {*keys.split(), "untested"} <= set(estimate)
    assert (estimate["is_estimate"], estimate["classes"]) == (True, CLASSES)

    run("export p.sph --classes truth.tif")
    with rasterio.open("truth.tif", "r+") as file:
        truth = file.read(1)
        truth[10:12, 10:20] = 3
        file.write(truth, 1)
    scores = json.loads(run("evaluate p.sph --truth truth.tif --json --no-baselines"))
    checked, pixels = scores["classification"], 48 * 64 - 6 * 16
    assert (checked["is_estimate"], checked["pixels"]) == (False, pixels)
    confusion = np.array(checked["confusion"])
    assert (confusion[2, 0], np.trace(confusion)) == (20, pixels - 20)
    assert checked["overall"] == pytest.approx(1 - 20 / pixels)
    assert checked["recall"] == pytest.approx(confusion.diagonal() / confusion.sum(axis=1))
    assert checked["precision"] == pytest.approx(confusion.diagonal() / confusion.sum(axis=0))
    assert 0.95 < checked["kappa"] < checked["overall"]
    own = sph.evaluate(project.hierarchy, project.read_image(), truth)
    for name in ("counts", "ue", "ev", "aue", "aev", "log_aue", "log_aev"):
        assert scores[name] == pytest.approx(getattr(own, name))
    assert "kappa" in run("evaluate p.sph --no-baselines --plot curves.png")
    assert png_decode(Path("curves.png").read_bytes()).std() > 0


def test_baselines(run):
    pytest.importorskip("skimage")
    scores = json.loads(run("evaluate scene.tif --crop 20,16,24,16 --json"))
    assert set(scores["baselines"]) >= {"Felzenszwalb", "SLIC"}
    for each in scores["baselines"].values():
        assert {"counts", "ue", "ev", "aue", "aev", "log_aue", "log_aev"} <= set(each)
    assert scores["aue"] is None and "classification" not in scores


def test_the_table_of_superpixels(run, project, fields):
    before = Path("p.sph").read_bytes()
    run("export p.sph --level 3 --table t.csv --iterations 5")
    rows, labels = rows_of("t.csv"), project.hierarchy.labels(3)
    ids = np.arange(project.hierarchy.counts[3])
    assert np.array_equal(numbers(rows, "id"), ids) and (numbers(rows, "level") == 3).all()
    assert np.array_equal(numbers(rows, "parent")[labels], project.hierarchy.labels(4))
    assert np.array_equal(numbers(rows, "size"), np.bincount(labels.ravel()))
    centres, means = centres_of(labels, ids), means_of(fields[0], labels, ids)
    np.testing.assert_allclose(numbers(rows, "centroid_x", "centroid_y"), centres, 1e-5)
    np.testing.assert_allclose(numbers(rows, "map_x", "map_y"), on_map(centres), 0, 0.01)
    np.testing.assert_allclose(numbers(rows, *HEADINGS), means, 1e-5)
    assert numbers(rows, "embedding_x", "embedding_y").std(axis=0).all()

    top = len(project.hierarchy.counts) - 1
    run(f"export p.sph --level {top} --table top.csv --method none")
    assert {row["parent"] for row in rows_of("top.csv")} == {"-1"}
    run("export p.sph --level 3 --table t.csv --method none --physical")
    np.testing.assert_allclose(numbers(rows_of("t.csv"), *HEADINGS), means / 100 - 1, 0, 1e-4)
    run("export p.sph --level 3 --ids 0,1 --refine --context --table r.csv --labels r.npy")
    rows = rows_of("r.csv")
    assert {row["role"] for row in rows} == {"focus", "context"}
    sizes = np.bincount(np.load("r.npy").ravel())
    assert np.array_equal(sizes[numbers(rows, "label").astype(int)], numbers(rows, "size"))
    assert Path("p.sph").read_bytes() == before


def test_the_table_of_classes_and_the_heatmap(run, project, fields):
    run("export p.sph --class-table c.csv --heatmap h.csv")
    rows, sizes = rows_of("c.csv"), np.bincount(project.class_map.ravel())[1:]
    assert [(row["value"], row["class"], row["color"]) for row in rows] == list(
        zip("123", CLASSES, COLORS, strict=True)
    )
    assert np.array_equal(numbers(rows, "pixels"), sizes)
    np.testing.assert_allclose(numbers(rows, "percent"), 100 * sizes / sizes.sum(), 1e-5)
    np.testing.assert_allclose(numbers(rows, "area_m2"), 100 * sizes, 2e-3)
    means, channels = means_of(fields[0], project.class_map, (1, 2, 3)), [*NAMES[:5], "'=N"]
    np.testing.assert_allclose(numbers(rows, *channels), means, 1e-5)
    heat = sorted(rows_of("h.csv"), key=lambda row: row["class"])
    scaled = (means - means.min(axis=0)) / np.ptp(means, axis=0)
    np.testing.assert_allclose(numbers(heat, *channels), scaled, atol=1e-3)

    run("export p.sph --class-table c.csv --physical --heatmap h.svg")
    np.testing.assert_allclose(numbers(rows_of("c.csv"), *channels), means / 100 - 1, 1e-5)
    assert ">forest<" in Path("h.svg").read_text("utf-8")
    run("export p.sph --heatmap h.png")
    assert png_decode(Path("h.png").read_bytes()).std() > 0


@pytest.mark.parametrize("suffix", ["tif", "tiff", "hdr", "img", "png", "npy"])
@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_rasters_need_no_source(run, fields, suffix):
    write("region.tif", (np.indices((48, 64))[0] > 1).astype(np.uint8))
    run("classify scene.tif --examples examples.gpkg --region region.tif -o q.sph")
    Path("scene.tif").unlink()
    project = sph.load_project("q.sph")
    labels = project.hierarchy.labels(3)
    run(f"export q.sph --level 3 --ids 1-4 --labels l.{suffix} --mask m.{suffix}")
    run(f"export q.sph --classes c.{suffix}")

    def read(name):
        if suffix == "npy":
            return np.load(f"{name}.npy")
        with rasterio.open(f"{name}.{suffix.replace('hdr', 'img')}") as file:
            if suffix != "png":
                assert (file.transform, file.crs.to_epsg()) == (GRID, 32632)
            if name == "c":
                assert file.colormap(1)[2][:3] == (0, 0x88, 0)
            if name == "m" and suffix.startswith("tif"):
                assert np.array_equal(file.read_masks(1) > 0, labels >= 0)
            return file.read(1)

    assert (labels[:2] == -1).all()
    expected = labels.astype(np.uint16) if suffix == "png" else labels
    np.testing.assert_array_equal(read("l"), expected, strict=True)
    selected = {"npy": True, "hdr": 1, "img": 1}.get(suffix, 255)
    assert np.array_equal(read("m"), np.isin(labels, [1, 2, 3, 4]) * selected)
    assert np.array_equal(read("c"), project.class_map)
    legend = {"tif": "c.tif.aux.xml", "tiff": "c.tiff.aux.xml", "hdr": "c.hdr", "img": "c.hdr"}
    if suffix in legend:
        assert "forest" in Path(legend[suffix]).read_text("utf-8")
    assert "scene" in run("export q.sph --class-table c.csv", 1)


def test_outlines_go_out_and_come_back(run, project):
    sizes, labels = np.bincount(project.class_map.ravel()), project.hierarchy.labels(3)
    run("export p.sph --level 3 --ids 2 --classes c.gpkg --labels l.gpkg --mask m.gpkg")
    shapes, columns = features_of("c.gpkg")
    assert shapely.total_bounds(shapes).tolist() == [500_000, 5_599_520, 500_640, 5_600_000]
    assert np.array_equal(np.bincount(columns["value"], columns["pixels"]), sizes)
    assert np.array_equal(shapely.area(shapes), 100 * columns["pixels"])
    np.testing.assert_allclose(columns["area_m2"], shapely.area(shapes), 2e-3)
    assert set(zip(columns["name"], columns["color"], strict=True)) == set(
        zip(CLASSES, COLORS, strict=True)
    )
    columns = features_of("l.gpkg")[1]
    assert np.array_equal(np.bincount(columns["id"], columns["pixels"]), np.bincount(labels.flat))

    run("export p.sph --level 3 --ids 2 --classes c.geojson --labels l.geojson --mask m.geojson")
    classes, superpixels = (
        json.loads(Path(f"{name}.geojson").read_text("utf-8"))["features"] for name in "cl"
    )
    assert [shapely.geometry.shape(each["geometry"]).area for each in classes] == list(sizes[1:])
    assert [each["properties"]["classification"]["name"] for each in classes] == CLASSES
    assert {each["properties"]["objectType"] for each in classes} == {"annotation"}
    assert {each["properties"]["objectType"] for each in superpixels} == {"detection"}
    assert [int(each["properties"]["name"]) for each in superpixels] == np.unique(labels).tolist()
    for suffix in ("gpkg", "geojson"):
        run(f"export p.sph --select m.{suffix} --mask back.npy")
        assert np.array_equal(np.load("back.npy"), labels == 2)


def test_objects(run, fields):
    write("cells.tif", CELLS)
    run("build scene.tif --objects cells.tif -o cells.sph")
    run("export cells.sph --object-table o.csv --iterations 5")
    rows, ids = rows_of("o.csv"), np.unique(CELLS)[1:]
    assert np.array_equal(numbers(rows, "id"), ids)
    assert {(row["image"], row["area"], row["class"]) for row in rows} == {("scene", "64", "")}
    np.testing.assert_allclose(numbers(rows, "area_m2"), 6400, 2e-3)
    centres, means = centres_of(CELLS, ids), means_of(fields[0], CELLS, ids)
    np.testing.assert_allclose(numbers(rows, "centroid_x", "centroid_y"), centres)
    np.testing.assert_allclose(numbers(rows, "map_x", "map_y"), on_map(centres))
    np.testing.assert_allclose(numbers(rows, *NAMES[:5], "'=N"), means, 1e-5)
    assert numbers(rows, "embedding_x", "embedding_y").std(axis=0).all()

    run("classify cells.sph --examples examples.gpkg -o typed.sph")
    run("export typed.sph --object-table o.h5ad --method umap --iterations 5 --physical")
    with h5py.File("o.h5ad") as file:
        obs, var = file["obs"], file["var"]
        np.testing.assert_allclose(file["X"], means / 100 - 1, 1e-5)
        assert list(obs[obs.attrs["_index"]].asstr()) == [f"scene:{each}" for each in ids]
        assert list(var[var.attrs["_index"]].asstr()) == NAMES
        assert {"id", "image", "area", "area_m2", "centroid_x", "map_y", "embedding_x"} <= set(obs)
        kinds = obs["class/categories"].asstr()[:][obs["class/codes"][:]]
        assert list(kinds) == [CLASSES[each] for each in fields[1][::8, ::8].flat[1:]]
        np.testing.assert_allclose(file["obsm/spatial"], centres)
        assert file["obsm/X_umap"].shape == (47, 2)


def test_a_study(run, fields):
    windows = {"ROI 1": np.s_[:, :], "ROI 10": np.s_[8:40, 16:]}
    for name, window in windows.items():
        write(f"images/{name}.tif", fields[0][window], NAMES)
        stem = name.lower().replace(" ", "_")
        write(f"masks/{stem}_mask.tif", CELLS[window])
        write(f"examples/{stem}.tif", ((fields[1] + 1) * (CELLS % 5 == 0))[window].astype("u1"))
    facts = json.loads(run("info images --study --json"))
    assert [(each["name"], each["width"], each["height"]) for each in facts["images"]] == [
        ("ROI 1", 64, 48),
        ("ROI 10", 48, 32),
    ]
    run("build images --study --match-images --objects masks -o s.sph")
    run("classify s.sph --examples examples -o s.sph")
    project = sph.load_project("s.sph")
    assert project.hierarchy.settings.match_images
    run(
        "export s.sph --level 3 --labels l.tif --classes c.tif --select masks --mask m.npy "
        "--table t.csv --class-table c.csv --object-table o.csv --method none"
    )
    members = project.read_image().members
    for number, (name, window) in enumerate(windows.items()):
        stem, labels = name.replace(" ", "_"), project.hierarchy.labels(3, image=number)
        classes, cells = tifffile.imread(f"c_{stem}.tif"), CELLS[window]
        assert np.array_equal(tifffile.imread(f"l_{stem}.tif"), labels)
        assert np.array_equal(classes, project.class_map[members[number].frame])
        assert (classes == fields[1][window] + 1).mean() > 0.95
        assert np.array_equal(np.load(f"m_{stem}.npy"), cells > 0)
        table, shares, objects = (
            [row for row in rows_of(f"{each}.csv") if row["image"] == name] for each in "tco"
        )
        centres = centres_of(labels, np.unique(labels))
        np.testing.assert_allclose(numbers(table, "centroid_x", "centroid_y"), centres, 1e-5)
        percent = 100 * np.bincount(classes.flat)[1:] / classes.size
        np.testing.assert_allclose(numbers(shares, "percent"), percent, 1e-5)
        assert np.array_equal(numbers(objects, "id"), np.unique(cells[cells > 0]))


def test_apply(run, project, fields):
    images = {"east": fields[0][:, ::-1], "south": fields[0][12:]}
    for name, values in images.items():
        write(f"next/{name}.tif", values, NAMES, scale=0.01)
    run("apply p.sph next -o maps")
    rows = rows_of("maps/class_areas.csv")
    assert [(row["image"], row["value"], row["class"]) for row in rows] == [
        (name, str(number), each) for name in images for number, each in enumerate(CLASSES, 1)
    ]
    for name, own in zip(images, (rows[:3], rows[3:]), strict=True):
        expected = project.classifier.apply(sph.read_image(f"next/{name}.tif"))
        with rasterio.open(f"maps/{name}_classes.tif") as file:
            assert np.array_equal(file.read(1), expected.class_map)
            assert (file.transform, file.colormap(1)[3][:3]) == (GRID, (0, 0, 255))
        sizes = np.bincount(expected.class_map.flat)[1:]
        assert np.array_equal(numbers(own, "pixels"), sizes)
        np.testing.assert_allclose(numbers(own, "area_m2"), 100 * sizes, 2e-3)
        np.testing.assert_allclose(numbers(own, "share"), sizes / sizes.sum(), 1e-5)
        assert (numbers(own, "unfamiliar_in_image") == expected.unfamiliar).all()
    assert Path("maps/.sph-finished").is_dir()

    written = Path("maps/east_classes.tif").stat().st_mtime_ns
    Path("broken.tif").write_bytes(b"no image")
    assert "broken" in run("apply p.sph broken.tif next/east.tif scene.tif --output maps", 1)
    assert Path("maps/east_classes.tif").stat().st_mtime_ns == written
    assert {row["image"] for row in rows_of("maps/class_areas.csv")} == {*images, "scene"}


def test_the_flags_of_apply(run, project, fields):
    def applied(line, name):
        shutil.rmtree("maps", ignore_errors=True)
        run(f"apply p.sph {line} -o maps")
        (path,) = Path("maps").glob(f"{name}*_classes.tif")
        return tifffile.imread(path)

    write("bright.tif", fields[0] * 5, NAMES, scale=0.01)
    for flag, unfamiliar in (("--match-images", 0), ("--no-match-images", 1), ("", 1)):
        applied(f"bright.tif {flag}", "bright")
        count = int(rows_of("maps/class_areas.csv")[0]["unfamiliar_in_image"])
        assert count / (48 * 64) == pytest.approx(unfamiliar, abs=0.02)

    weights = np.linspace(0, 1, 64, dtype=np.float32)[:, None]
    write("blend.tif", weights * fields[0] + (1 - weights) * fields[0][::-1], NAMES, scale=0.01)
    result = project.classifier.apply(sph.read_image("blend.tif"))
    sure = applied("blend.tif --threshold 0.95", "blend")
    assert sure.any() and not sure.all()
    assert np.array_equal(sure, result.class_map * (result.confidence >= 0.95))
    assert (applied("scene.tif --bin 2", "scene") == fields[1][::2, ::2] + 1).mean() > 0.9

    planes = np.stack([fields[0], fields[0][::-1]]).transpose(0, 3, 1, 2)[:, ::-1]
    with tifffile.TiffWriter("stack.ome.tif") as file:
        file.write(planes[0], metadata={"axes": "CYX"})
        file.write(planes, subifds=1, metadata={"axes": "ZCYX"})
        file.write(planes[..., ::2, ::2], subfiletype=1)
    Path("names.csv").write_text("\n".join(["name", *NAMES[::-1]]))
    flags = "--series 1 --plane 1 --resolution 1 --channel-names names.csv"
    assert (applied(f"stack.ome.tif {flags}", "stack") == fields[1][::-2, ::2] + 1).mean() > 0.9


def test_a_cluster_writes_the_same_files(run, dask_clock):
    distributed = pytest.importorskip("distributed")
    run("apply p.sph scene.tif -o alone")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, protocol="tcp://", host="127.0.0.1",
        scheduler_port=0, dashboard_address="127.0.0.1:0", scheduler_kwargs={"dashboard": False},
    ) as cluster:  # fmt: skip
        line = f"apply p.sph scene.tif -o shared --scheduler {cluster.scheduler_address}"
        assert main(line.split()) == 0
    for name in ("scene_classes.tif", "class_areas.csv"):
        assert Path("shared", name).read_bytes() == Path("alone", name).read_bytes()
