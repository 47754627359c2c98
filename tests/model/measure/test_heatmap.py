import numpy as np
import pytest

from sph_app.engine.measuring import Measures
from sph_app.io.project.work import PixelClass
from sph_app.model.display.heatmap_figure import heatmap_figure
from sph_app.model.measure.heatmap import Heatmap
from sph_app.model.measure.naming import cluster_names, marker_name, telling_parts


@pytest.mark.parametrize(
    "name", ["141Pr_HLA-DR", "HLA-DR(Pr141Di)", "Pr141 HLA-DR", "HLA-DR_Pr141", "HLA-DR (141Pr)"]
)
def test_metal_tags_are_dropped(name):
    assert marker_name(name) == "HLA-DR"


@pytest.mark.parametrize("name", ["CD163", "Cd163 total", "Ki67", "Ir191", "PD-L1", "CD45_RO"])
def test_other_names_stay(name):
    assert marker_name(name) == name


def test_clusters_are_named_by_what_sets_them_apart():
    channels = ["152Sm_CD45", "170Er_CD3", "CD20", "Keratin", "Bright", "Broken"]
    means = np.array([
        [9, 8, 0.1, 0.1, 1000, 5],
        [9, 0.1, 3, 0.1, 1100, 0],
        [0.1, 0.1, 0.1, 70, 900, 0],
        [0.1, 0.1, 0.1, 0.1, 1000, 0],
        [np.nan] * 6,
    ])  # fmt: skip
    sizes = np.array([50, 40, 300, 900, 0])
    names = cluster_names(means, 1.0 * (means > 0.5), sizes, channels, np.arange(6) < 5)
    words = [set(name.split()) for name in names]
    assert words[:3] == [{"CD45+", "CD3+"}, {"CD45+", "CD20+"}, {"Keratin+"}]
    assert "Keratin−" in words[3]
    assert names[4] == "Cluster 5"


def test_namesakes_are_told_apart():
    means = np.array([[9, 9, 1.0], [9, 9, 0], [0, 0, 0], [0, 0, 0], [0, 0, 9]])
    names = cluster_names(means, np.sign(means), np.ones(5), ["A", "B", "C"])
    assert names[:2] == ["A+ B+ C dim", "A+ B+ C−"]
    assert len(set(names)) == 5
    names = cluster_names(means, np.sign(means), np.array([1, 1, 500, 500, 1]), ["A", "B", "C"])
    assert "C+" not in names[0]


def test_a_heatmap_is_scaled_by_channel_and_keeps_the_like_together(
    described,
):
    means = np.array([[9, 0, 900, 1], [1, 5, 100, 7], [8, 1, 800, 1], [np.nan] * 4, [1, 4, 0, 6]])
    classes = [PixelClass(name, (9, 9, 9)) for name in "abcde"]
    spectra = Measures(np.array([1, 2, 3, 0, 5]), means, means, means[:, :2], np.zeros(5, int))
    image = described(np.ones((1, 1, 4)), name="wxyz")
    heatmap = Heatmap.of(image, classes, spectra)
    table = dict(heatmap.table())
    assert {*table["class"][:2]} in ({"a", "c"}, {"b", "e"})
    assert {*heatmap.channel_names[:2]} in ({"w", "y"}, {"x", "z"})
    expected = {"a": 0, "b": 1, "c": 0.2, "e": 0.8}
    assert dict(zip(table["class"], table["x"], strict=True)) == pytest.approx(expected)
    assert np.array_equal(heatmap_figure(heatmap).axes[0].images[0].get_array(), heatmap.scaled)

    bands = Heatmap.of(described(image, wavelength=np.arange(4.0)), classes, spectra)
    curves = [line.get_ydata() for line in heatmap_figure(bands).axes[0].lines]
    assert np.array_equal(curves, means[bands.rows])


def test_long_image_names_keep_what_tells_them_apart():
    assert telling_parts(["slide_north_ROI_101", "slide_north_ROI_102"]) == ["101", "102"]
    assert telling_parts(["ROI_1", "ROI_2"]) == ["ROI_1", "ROI_2"]
    assert telling_parts(["a_very_long_name", "a_very_long_name_2"])[0] == "a_very_long_name"
