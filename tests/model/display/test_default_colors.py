"""By CIEDE2000, under the simulation of Machado, Oliveira and Fernandes (2009) at full severity."""

from dataclasses import replace

import numpy as np
import pytest
import rasterio
from hypothesis import given
from hypothesis import strategies as st
from skimage.color import deltaE_ciede2000, rgb2lab

import sph_app as sph
from sph_app.model.display import style, treatments
from sph_app.model.display.choices import Display
from sph_app.model.display.composite import MARKER_COLORS
from sph_app.model.display.point_colors import UNCLASSIFIED, colormap_square
from sph_app.model.explore.palette import appended, distinct_color, suited

EYES = np.array(
    [
        np.eye(3),
        [
            [0.152286, 1.052583, -0.204868],
            [0.114503, 0.786281, 0.099216],
            [-0.003882, -0.048116, 1.051998],
        ],
        [
            [0.367322, 0.860646, -0.227968],
            [0.280085, 0.672501, 0.047413],
            [-0.01182, 0.04294, 0.968881],
        ],
        [
            [1.255528, -0.076749, -0.178779],
            [-0.078411, 0.930809, 0.147602],
            [0.004733, 0.691367, 0.3039],
        ],
    ]
)
WORDS = ["water", "Lake", "river", "forest", "bare soil", "crops", "town", "snow", "sand", "T cell"]


def least_gap(colors):
    own = np.array(colors) / 255
    light = np.where(own <= 0.04045, own / 12.92, ((own + 0.055) / 1.055) ** 2.4)
    seen = (light @ EYES.transpose(0, 2, 1)).clip(0, 1)
    lab = rgb2lab(np.where(seen <= 0.0031308, 12.92 * seen, 1.055 * seen ** (1 / 2.4) - 0.055))
    first, second = np.triu_indices(len(colors), 1)
    return deltaE_ciede2000(lab[:, first], lab[:, second]).min()


def named(*names):
    classes = ()
    for name in names:
        classes = appended(classes, name)
    return classes


def test_the_measure_finds_what_deuteranopes_confuse():
    assert least_gap([(175, 110, 235), (60, 150, 240)]) < 5


@pytest.mark.parametrize(("count", "gap"), [(4, 17), (12, 12), (24, 8)])
def test_classes_stay_apart(count, gap):
    colors = [distinct_color(number) for number in range(count)]
    assert least_gap(colors) > gap
    assert least_gap([*colors, UNCLASSIFIED, style.SELECTION]) > 8


def test_the_other_default_colours_stay_apart():
    assert least_gap(MARKER_COLORS) > 12
    assert least_gap([color for _, color in treatments.MARKS.values()]) > 12
    square = colormap_square(Display.colormap)[..., :3]
    stops = np.linspace(0, len(square) - 1, 3).astype(int)
    assert least_gap(square[np.ix_(stops, stops)].reshape(-1, 3)) > 8


@given(st.lists(st.sampled_from(WORDS), min_size=2, max_size=12), st.data())
def test_names_never_bring_two_colours_together(names, data):
    classes = list(named(*names))
    at = data.draw(st.integers(0, len(names) - 1))
    classes[at] = replace(classes[at], name=data.draw(st.sampled_from(WORDS)))
    assert least_gap([each.color for each in suited(tuple(classes), at)]) > 12


def test_a_name_calls_for_its_colour_unless_one_was_chosen():
    *others, water, sea, forest = named(*"abcdefghijkl", "Open water", "SEA_2", "Woods")
    assert [np.argmax(each.color) for each in (water, sea, forest)] == [2, 2, 1]
    assert len({each.color for each in (*others, water, sea, forest)}) == 15
    assert named("disease", "Watermelon")[1].color == distinct_color(1)
    assert suited(chosen := appended((), "water", (250, 0, 0)), 0) == chosen


@pytest.mark.parametrize(
    ("names", "shown"),
    [("10 20 30 40 50 70", [3, 2, 1]), ("nir Red Green Blue", [1, 2, 3]), ("a b c d", [3, 2, 1])],
)
def test_bands_on_a_map_open_in_natural_or_false_colour(tmp_path, names, shown):
    count, random = len(names.split()), np.random.default_rng(0)
    place = {"crs": "EPSG:32617", "transform": rasterio.Affine(30, 0, 3e5, 0, -30, 4e6)}
    with rasterio.open(
        tmp_path / "a.tif", "w", "GTiff", 9, 9, count, dtype="float32", **place
    ) as file:
        file.write(random.random((count, 9, 9), "f4"))
        file.descriptions = names.split()
    display = Display.restore(sph.read_image(tmp_path / "a.tif"), None)
    assert (display.mode, [layer.channel for layer in display.layers]) == ("rgb", shown)


def test_north_carolina_opens_in_false_colour(shared_data):
    image = sph.read_image(shared_data / "scenes" / "landsat_nc" / "bands")
    layers = Display.restore(image, None).layers
    assert [image.channel_names[layer.channel] for layer in layers] == ["40", "30", "20"]
