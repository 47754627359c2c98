"""Whatever a name holds, other programs can read what is exported, and tell the names apart."""

import json
import sqlite3
from contextlib import closing
from dataclasses import replace
from xml.etree import ElementTree

import anndata
import numpy as np
import pytest
import rasterio
import spectral
import tifffile
from matplotlib.figure import Figure
from PIL import Image as Picture

from sph_app.image import Channel, Image
from sph_app.io.export.h5ad import export_h5ad
from sph_app.io.export.maps import export_classes
from sph_app.io.project.work import PixelClass
from sph_app.model.display import figures
from sph_app.model.display.heatmap_figure import save_heatmap
from sph_app.model.display.point_colors import Legend
from sph_app.model.measure.heatmap import Heatmap

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

WRITTEN = {
    "nul\0end": r"nul\x00end",
    "bell\a\x7f\x9b": r"bell\x07\x7f\x9b",
    "caf\udce9": r"caf\udce9",
    "caf\udce8": r"caf\udce8",  # noqa: F601 (ruff takes all surrogates for one)
    "non\ufffe\uffff": r"non\ufffe\uffff",
    "a\tb\rc\x0bd": "a b c d",
    '_<é> & "$x$" ]]> --': '_<é> & "$x$" ]]> --',
}
NAMES, EXPECTED, COUNT = list(WRITTEN), list(WRITTEN.values()), len(WRITTEN)
CLASSES = [(name, (30 * number, 0, 0)) for number, name in enumerate(NAMES)]
IMAGE = Image.of(np.zeros((2, COUNT, COUNT)), channels=tuple(map(Channel, NAMES)))


def in_tiff_tags(path):
    with tifffile.TiffFile(path) as tiff:
        assert len(ElementTree.fromstring(tiff.pages.first.tags[42112].value)) == COUNT + 1
    with rasterio.open(path) as dataset:
        return [dataset.tags()[f"CLASS_{number + 1}"] for number in range(COUNT)]


def in_sidecar(path):
    return [each.text for each in ElementTree.parse(f"{path}.aux.xml").iter("Category")][1:]


def in_features(path):
    with closing(sqlite3.connect(path)) as database:
        return [name for (name,) in database.execute("SELECT name FROM classes")]


def in_style(path):
    with closing(sqlite3.connect(path)) as database:
        ((style,),) = database.execute("SELECT styleQML FROM layer_styles")
    return [each.get("label") for each in ElementTree.fromstring(style).iter("category")]


def in_header(path):
    return spectral.envi.read_envi_header(str(path))["class names"][1:]


def in_geojson(path):
    features = json.loads(path.read_bytes())["features"]
    return [each["properties"]["classification"]["name"] for each in features]


@pytest.mark.parametrize(
    ("suffix", "read"),
    [
        (".tif", in_tiff_tags),
        (".tif", in_sidecar),
        (".gpkg", in_features),
        (".gpkg", in_style),
        (".hdr", in_header),
        (".geojson", in_geojson),
    ],
)
def test_maps(spectral_reads_utf8, tmp_path, suffix, read):
    path = tmp_path / f"map{suffix}"
    export_classes(path, np.tile(np.arange(COUNT) + 1, (2, 1)), CLASSES, IMAGE)
    assert read(path) == EXPECTED


def test_anndata(tmp_path):
    columns = {"image": np.array(NAMES, object)}
    export_h5ad(tmp_path / "x.h5ad", np.eye(COUNT), (NAMES, NAMES), columns, {})
    table = anndata.read_h5ad(tmp_path / "x.h5ad")
    assert list(table.obs_names) == list(table.var_names) == list(table.obs["image"]) == EXPECTED


def save_legend(path):
    figure = Figure((3, 3))
    figures._add_legends(figure, figure.subplots(), [Legend(NAMES[1], entries=tuple(CLASSES))])
    return figures.save_figure(figure, path)


def save_grid(path, image=IMAGE):
    order, classes = np.arange(COUNT), [PixelClass(*each) for each in CLASSES]
    image = replace(image, name=NAMES[2])
    heatmap = Heatmap(image, order, order, classes, order + 1, np.eye(COUNT), np.eye(COUNT))
    return save_heatmap(heatmap, path, ())


def save_curves(path):
    bands = (Channel(name, wavelength=400.0 + 10 * at) for at, name in enumerate(NAMES))
    return save_grid(path, replace(IMAGE, channels=tuple(bands)))


@pytest.mark.filterwarnings("error:Glyph")
@pytest.mark.parametrize("save", [save_legend, save_grid, save_curves])
def test_figures(tmp_path, save):
    assert save(tmp_path / "x.svg") == save(tmp_path / "x.png") == []
    texts = {each.text for each in ElementTree.parse(tmp_path / "x.svg").iterfind(".//{*}text")}
    assert texts >= set(EXPECTED)
    with Picture.open(tmp_path / "x.png") as picture:
        assert picture.convert("L").getextrema() == (0, 255)
