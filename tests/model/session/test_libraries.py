"""A library beside the image, and the names that clusters get from their markers."""

import re

import numpy as np
import pytest
import tifffile

from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.objects.segmentation import Segmentation
from sph_app.engine.progress import Progress
from sph_app.image import windows
from sph_app.model.measure.naming import marker_name
from sph_app.model.measure.positivity import name_clusters


@pytest.fixture(params=["small", "large"])
def rocks(request, desk, minerals, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(windows, "SAMPLE_PIXELS", 100)
        monkeypatch.setattr("sph_app.model.session.selecting._QUICK_PIXELS", 100)
        monkeypatch.setattr("sph_app.engine.spectra.likeness._TILE_SIDE", 16)
    session = desk.open_image(minerals.image)
    session.matcher.open([minerals.library])  # while it still builds
    desk.wait()
    return session


def test_a_threshold_selects_exactly_the_pixels_within_it(rocks, desk, minerals):
    rocks.matcher.find("Kaolinite")
    desk.wait()
    angles, scene = minerals.angles(minerals.values)[..., 0], rocks.explorer.scene
    points = np.asarray(scene.points).ravel()
    means = np.bincount(points, angles.ravel()) / np.bincount(points)
    assert rocks.appearance.colors.values == pytest.approx(means, abs=1e-4)
    for limits in ([0.024], [0.5, 0.01, 0.0213], [0]):  # several, as in a drag
        for limit in limits:
            rocks.selector.select_within(limit)
        desk.wait()
        assert np.array_equal(rocks.marks.selection, angles <= limit)
        assert rocks.selector.threshold == limit
    assert 0 < (angles <= 0.0213).sum() < (angles <= 0.024).sum() < 800


def test_the_selection_is_matched_by_its_exact_mean(rocks, desk, minerals):
    rocks.marks.select(minerals.truth == 1)
    rocks.matcher.set_spans([(2000, 2450)])
    desk.wait()
    expected = np.sort(minerals.class_angles((2000, 2450))[1])
    assert [each.angle for each in rocks.matcher.listed()] == pytest.approx(expected, abs=1e-6)
    assert [each.name for each in rocks.matcher.listed("WHITE cal")] == ["Calcite, white"]


def test_a_project_keeps_its_library_and_opens_without_it(rocks, desk, minerals, tmp_path):
    rocks.matcher.set_spans([(2000, 2450)])
    desk.wait()
    rocks.appearance.configure(overlay=False)
    rocks.matcher.find("Tar")
    desk.wait()
    assert rocks.appearance.display.overlay
    rocks.appearance.configure(overlay=False)
    rocks.saver.save(tmp_path / "p.sph")
    desk.wait()
    again = desk.open_project(tmp_path / "p.sph")
    desk.wait()
    assert again.matcher.comparison.spans == ((2000, 2450),)
    assert np.array_equal(again.appearance.likeness.steps, rocks.appearance.likeness.steps)
    assert again.appearance.colors.likeness.name == "Tar"
    assert not again.saver.is_unsaved and not again.appearance.display.overlay
    again.matcher.find("Kaolinite")
    desk.wait()
    assert again.saver.is_unsaved
    minerals.library.unlink()
    again, told = desk.open_project(tmp_path / "p.sph"), []
    again.matcher.lost.connect(told.append)
    desk.wait()
    assert "minerals.csv" in told[0] and again.appearance.colors and not again.matcher.comparison


def test_matches_and_likeness_follow_a_rebuild(rocks, desk, minerals):
    rocks.matcher.find("Kaolinite")
    desk.wait()
    rocks.builder.set_region(PixelMap.of(rocks.marks.grains, minerals.truth < 2))
    desk.wait()
    rocks.builder.build_with(channels=tuple(range(30, 60)))
    desk.wait()
    rocks.selector.select_within(0.3)
    desk.wait()
    angles = minerals.angles(minerals.values, [(minerals.centres[30], 2500)])[..., 0]
    assert np.array_equal(rocks.marks.selection, (angles <= 0.3) & (minerals.truth < 2))


def test_a_library_that_fails_leaves_the_earlier_one(rocks, desk, tmp_path):
    (tmp_path / "heat.csv").write_text("nm,Quartz\n8000,.1\n8500,.8\n9000,.7")
    rocks.matcher.open([tmp_path / "heat.csv"])
    desk.wait()
    assert "overlaps too little" in str(desk.failures.pop())
    assert len(rocks.matcher.listed()) == 4


def suggested(desk, session, count):
    session.clusters.suggest(count)
    desk.wait()
    whole = np.asarray(session.marks.whole_map)
    return [(each.name, whole == at) for at, each in enumerate(session.marks.classes, 1)]


@pytest.mark.parametrize("offset", [0, 500])
def test_plus_needs_most_of_the_class_above_the_background(desk, tmp_path, offset):
    """CD20 is bright in few pixels of the stroma, and CD3 is in a third of the lymph's."""
    rng, kind = np.random.default_rng(0), np.arange(90)[None].repeat(90, axis=0) // 30
    chance = rng.random(kind.shape)
    rates = {
        "CK": 30 * (kind == 0) + 2,
        "CD20": 6 * ((kind == 1) & (chance < 0.02)),
        "CD3": 9 * ((kind == 2) & (chance < 0.33)),
        "DNA": np.full(kind.shape, 20),
    }
    cube = (rng.poisson([*rates.values()]) + offset).astype("u2")
    said = {"axes": "CYX", "Channel": {"Name": [*rates]}}
    tifffile.imwrite(tmp_path / "a.ome.tif", cube, photometric="minisblack", metadata=said)
    session = desk.open_image(tmp_path / "a.ome.tif")
    desk.wait()
    scene = session.explorer.scene
    clusters = PixelMap.of(session.marks.grains, (kind + 1).astype("i4"), Progress())
    names = name_clusters(session.image, scene, np.arange(4), clusters, Progress())
    assert "CD20" not in names[1] and "+" not in names[1] + names[2]
    if not offset:  # means that differ by a few per cent name nothing
        assert names[0] == "CK+" and "CK−" in names[1] and names[2] == "some CD3"


def test_cells_are_positive_by_their_means(desk, tissue, tmp_path):
    """Most pixels of a cell lack its sparse marker, and nearly every cell has it."""
    own = tissue()
    own.cube[..., 1:] = np.where(np.indices((80, 80)).sum(0)[..., None] % 4, 0, own.cube[..., 1:])
    session = desk.open_image(own.write(tmp_path / "a.tif"))
    session.census.load(lambda progress: Segmentation.of(own.mask, session.image.frames, progress))
    desk.wait()
    found = {name: {*own.kinds[own.mask[pixels]]} for name, pixels in suggested(desk, session, 3)}
    assert found == {"CD3+": {0}, "CD20+": {1}, "CK+": {2}}


@pytest.mark.parametrize(
    "path", ["mibi_breast", "pancreas_imc/images/E34.tiff", "spleen_imc/images/ROI002.tiff"]
)
def test_names_are_true_in_real_tissue(desk, shared_data, path):
    session = desk.open_image(shared_data / "scenes" / path)
    desk.wait()
    markers, claims = [*map(marker_name, session.image.channel_names)], 0
    for name, pixels in suggested(desk, session, 10):
        for marker in re.findall(r"(\w+)(?:\+| dim)", name):
            values, claims = session.image.data[..., markers.index(marker)], claims + 1
            assert (values[pixels] > np.median(values)).mean() > 0.5, name
    assert claims >= 4
