"""Sessions on grains, with samples so small that a test image counts as large."""

from dataclasses import replace

import numpy as np
import pytest

import sph_app as sph
from sph_app.engine.hierarchy.inputs import as_image
from sph_app.engine.progress import Progress
from sph_app.image import Member, Source
from sph_app.image.image import join
from sph_app.image.pixels import ArrayPixels
from sph_app.io.project.work import Work
from sph_app.model.explore import explorer, scene
from sph_app.model.explore.layout_options import LayoutOptions
from sph_app.model.explore.shapes import Rectangle
from sph_app.model.jobs import Job
from sph_app.model.session.opened import Opened


def start(desk, image, **settings):
    work = Work.blank(image.shape, sph.Settings(**settings))
    session = desk.start(replace(Opened.of(image, work), layout=LayoutOptions(iterations=5)))
    desk.wait()
    return session


@pytest.fixture
def gappy(fields, described):
    data = fields[0].astype(np.float32)
    data[5:9, 5:30, 4] = -9999
    lacks = (data == -9999).any(axis=2)
    return replace(
        described(data, nodata=[(-9999.0,)] * 6), pixels=ArrayPixels(data, ~lacks, lacks)
    )


def test_marks_and_their_undo_survive_other_grains(desk, gappy):
    session, random = start(desk, gappy, grain_level=2), np.random.default_rng(0)
    first, second = random.random((2, *gappy.shape)) < 0.3
    session.marks.select(first)
    session.marks.add_class()
    session.marks.select(second)
    session.builder.build_with(grain_level=1)
    desk.wait()
    assert session.marks.grains is session.hierarchy.grains
    assert np.array_equal(session.marks.selection, second)
    assert np.array_equal(session.marks.state.class_map, first)
    assert session.marks.state.selected_count == second.sum()
    labels = session.hierarchy.labels(session.explorer.current[0])
    expected = np.bincount(labels.ravel(), second.ravel()) / np.bincount(labels.ravel())
    np.testing.assert_allclose(session.explorer.shares, expected)
    session.marks.undo()
    session.marks.undo()
    assert np.array_equal(session.marks.selection, first)


@pytest.mark.parametrize("most", [200, 10**6])
def test_missing_values_spoil_no_mean_and_small_sets_are_exact(desk, gappy, monkeypatch, most):
    monkeypatch.setattr("sph_app.image.windows.SAMPLE_PIXELS", most)
    session = start(desk, gappy, grain_level=2)
    truth = np.where(gappy.data == -9999, np.nan, gappy.data.astype(float))
    chosen = np.zeros(gappy.shape, bool)
    chosen[3:11, 3:12] = True
    session.marks.select(chosen)
    session.appearance.color_by_channel(4)
    session.explorer.hover(point := session.explorer.scene.point_at((6, 8)))
    desk.wait()
    assert session.image.valid.all()
    np.testing.assert_allclose(session.profiles.selection.means[0], np.nanmean(truth[chosen], 0))
    np.testing.assert_allclose(
        session.profiles.selection.deviations[0], np.nanstd(truth[chosen], 0)
    )
    np.testing.assert_allclose(session.profiles.whole.means[0], np.nanmean(truth, (0, 1)), 0.1)
    labels = session.hierarchy.labels(session.explorer.current[0])
    assert session.profiles.hovered[0] == pytest.approx(truth[labels == point, 0].mean())
    values = session.appearance.colors.values
    assert np.nanmin(values) >= np.nanmin(truth[..., 4])
    assert values[labels[30, 30]] == pytest.approx(truth[labels == labels[30, 30], 4].mean())


def test_a_region_keeps_gappy_pixels(desk, gappy):
    session = start(desk, gappy)
    session.builder.mark_background(0, 0)
    desk.wait()
    assert np.argwhere(~session.image.valid).tolist() == [[0, 0]]


def test_refine_skips_to_the_pixels_that_it_announces(desk, gappy):
    session = start(desk, gappy, grain_level=2)
    walker = session.explorer
    walker.show_level(4)
    desk.wait()
    chosen = session.hierarchy.labels(4) == 3
    session.marks.select(chosen)
    assert [level for level, _ in walker.landings] == [3, 2, 1, 0]
    assert walker.landings[-1][1] == chosen.sum()
    walker.configure(gamma=0.001, keep_context=True)
    walker.set_depth(4)
    walker.refine()
    desk.wait()
    scope = walker.scene.scope
    assert np.array_equal(walker.scene.paint(scope.roles == 0), chosen)
    assert not scope.levels[scope.roles < 2].any() and set(scope.roles) == {0, 1, 2}


def test_a_level_too_large_is_refused_unasked(desk, session, monkeypatch):
    monkeypatch.setattr(explorer, "_MOST_POINTS", 10)
    session.explorer.show_level(1)
    assert "refine a part" in str(desk.failures.pop())
    assert not session.jobs.running and not desk.questions


def test_a_large_shape_misses_no_point_inside_it(session, monkeypatch):
    monkeypatch.setattr(scene, "_MOST_TRIED", 50)
    touched = session.explorer.scene.touched_in_image(Rectangle((7, 3), (50, 40)))
    assert set(touched) == set(session.hierarchy.labels(0)[3:40, 7:50].ravel())


def test_progress_never_runs_backwards():
    job = Job("work", None, print)
    job.progress.update(0.6)
    job.progress.part(0, 0.5, "Again")
    assert (job.stage, job.fraction) == ("Again", 0.6)


def test_the_picture_as_analysed_has_the_gap_filled(desk, gappy, fields):
    session = start(desk, gappy, grain_level=2)
    layer = replace(session.appearance.display.rgb[0], channel=4, color=(255, 255, 255))
    low, high = fields[0][..., 4].min(), fields[0][..., 4].max()
    session.appearance.configure(mode="markers", markers=(replace(layer, low=low, high=high),))
    session.appearance.set_view("analysed")
    shown = session.appearance.picture.painter(np.s_[0:48:1, 0:64:1], Progress())[..., 0] / 255
    error = np.abs(shown - (fields[0][..., 4] - low) / (high - low))
    assert error.mean() < 0.06 and error[5:9, 5:30].mean() < 0.1


@pytest.mark.parametrize(("gain", "is_told"), [(1, False), (1.5, True)])
def test_images_that_hardly_mix_are_told_until_matched(desk, fields, gain, is_told):
    spread = np.mean([fields[0][fields[1] == each].std(axis=0) for each in range(3)])
    canvas = np.full((48, 160, fields[0].shape[2]), np.nan)
    frames = np.s_[0:48, 0:64], np.s_[0:48, 96:160]
    for seed, (frame, factor) in enumerate(zip(frames, (1, gain), strict=True)):
        canvas[frame] = factor * np.random.default_rng(seed).normal(fields[0], spread)
    members = tuple(Member(as_image(canvas[frame]), frame, "field") for frame in frames)
    study, told = join(members, (48, 160), "study", Source()), []
    session = desk.start(replace(Opened.of(study), layout=LayoutOptions(iterations=5)))
    session.mixing.unmixed.connect(lambda: told.append(True))
    session.appearance.configure(coloring="image")
    desk.wait()
    assert bool(told) == is_told
    pixels = session.appearance.colors.pixels(np.s_[:, :])
    assert [len(np.unique(pixels[frame].reshape(-1, 4), axis=0)) for frame in frames] == [1, 1]
    assert (pixels[0, 0] != pixels[0, 100]).any()
    session.builder.build_with(match_images=True)
    desk.wait()
    assert len(told) == is_told


def test_a_cancelled_gate_shows_no_threshold(desk, gappy, monkeypatch):
    monkeypatch.setattr("sph_app.image.windows.SAMPLE_PIXELS", 400)
    session = start(desk, gappy, grain_level=2)
    session.appearance.color_by_channel(4)
    desk.wait()
    session.selector.select_at_least(-1e9)
    assert session.selector.threshold == -1e9
    session.jobs.cancel("gate")
    desk.wait()
    assert session.selector.threshold is None and not session.marks.selection.any()
    session.selector.select_at_least(-1e9)
    desk.wait()
    assert session.selector.threshold == -1e9 and session.marks.selection.any()


def test_a_gate_selects_by_the_means_of_all_pixels(desk, gappy, monkeypatch):
    monkeypatch.setattr("sph_app.image.windows.SAMPLE_PIXELS", 400)
    session = start(desk, gappy, grain_level=2)
    session.explorer.show_level(3)
    session.appearance.color_by_channel(4)
    desk.wait()
    labels, values = session.hierarchy.labels(3), gappy.data[..., 4].astype(float)
    known = (values[(labels == each) & (values != -9999)] for each in range(labels.max() + 1))
    means = np.array([each.mean() if each.size else np.nan for each in known])
    least = float(np.nanquantile(means, 0.2)) + 1e-3
    assert ((session.appearance.colors.values >= least) != (means >= least)).any()
    session.selector.select_at_least(least)
    desk.wait()
    assert np.array_equal(session.marks.selection, (means >= least)[labels])
