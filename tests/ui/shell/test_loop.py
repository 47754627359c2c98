"""Drop, brush, refine, export."""

import numpy as np
import pytest
import tifffile
from PIL import Image
from PySide6.QtCore import QPoint, QPointF, Qt
from PySide6.QtGui import QWheelEvent
from PySide6.QtWidgets import QApplication

import sph_app as sph
from sph_app.engine.progress import Progress
from sph_app.model.display import picture, style

SHIFT, CTRL = Qt.KeyboardModifier.ShiftModifier, Qt.KeyboardModifier.ControlModifier


def yellow(picture):
    return np.count_nonzero((np.abs(picture - style.SELECTION) < 30).all(axis=2))


def test_the_whole_loop(user, fields, fields_file, tmp_path):
    user.window.set_theme("dark")
    user.drop(fields_file)
    hierarchy, trail = user.session.hierarchy, user.window.toolbar.trail
    assert user.explorer.layout.level == 0  # 3,072 pixels are few enough
    user.choose(user.bench.embedding_bar.level, "Level 3")
    labels, colors = hierarchy.labels(3), user.session.appearance.colors
    user.bench.image_bar.opacity.setValue(100)
    for row, column in ((5, 5), (10, 50), (40, 10)):
        shown = user.color_at(user.image, (column + 0.5, row + 0.5))
        np.testing.assert_allclose(shown, colors.points[labels[row, column], :3], atol=2)
    assert [yellow(user.rendered(view)) for view in user.bench.views] == [0, 0]

    before = user.color_at(user.image, (10.5, 40.5))
    user.drag(user.image, (40, 8), (48, 10), (56, 8))
    ids = np.unique(labels[user.selection])
    assert np.array_equal(user.selection, np.isin(labels, ids))
    assert user.selection[9, 48]
    assert (fields[1][user.selection] == 1).all()
    assert np.array_equal(np.flatnonzero(user.explorer.shares), ids)
    assert all(yellow(user.rendered(view)) > 10 for view in user.bench.views)
    assert user.color_at(user.image, (10.5, 40.5)).sum() < 0.6 * before.sum()

    other = labels[40, 10]
    user.drag(user.embedding, user.explorer.layout.positions[other], modifier=SHIFT)
    assert user.selection[40, 10] and user.selection[9, 48]
    chosen, ids = user.selection, np.unique(labels[user.selection])
    user.do("export_mask", tmp_path / "mask.tif")
    assert np.array_equal(tifffile.imread(tmp_path / "mask.tif") > 0, chosen)

    whole = user.explorer.layout
    user.click(trail.refine)
    assert np.array_equal(user.explorer.layout.ids, np.unique(hierarchy.labels(2)[chosen]))
    assert np.array_equal(user.explorer.scene.covered, chosen)
    trail.crumbs.setCurrentIndex(0)
    assert user.explorer.layout is whole
    assert not user.explorer.is_laying_out

    user.do("undo")
    trail.gamma.setValue(30)
    user.wait()
    expected = sph.refine(hierarchy, 3, ids, user.explorer.options.gamma, iterations=1)
    assert expected.added.any()
    gamma, added = trail.added.text().split(": adds ")
    assert float(gamma) == user.explorer.options.gamma < 1 and int(added) == expected.added.sum()
    assert "γ" in [label.text() for label in trail.findChildren(type(trail.added))]
    user.click(trail.refine)
    assert np.array_equal(user.explorer.layout.ids, expected.ids)
    scene = user.explorer.scene
    for point, is_hatched in ((expected.added.argmax(), True), (expected.added.argmin(), False)):
        row, column = np.argwhere(scene.points[:, :] == point)[0]
        stripe = {
            tuple(user.color_at(user.image, (column + x, row + 0.5)))
            for x in np.linspace(0.15, 0.85, 8)
        }
        assert (len(stripe) > 1) == is_hatched

    user.press(Qt.Key.Key_A, CTRL)
    user.do("export_mask", tmp_path / "wide.png")
    assert np.array_equal(
        np.array(Image.open(tmp_path / "wide.png")) > 0, np.isin(hierarchy.labels(2), expected.ids)
    )


def test_tools_and_modifiers(analyst):
    labels = analyst.session.hierarchy.labels(2)
    analyst.box(2, 2, 20, 12)
    big = np.isin(labels, labels[2:12, 2:20])
    assert np.array_equal(analyst.selection, big)
    analyst.box(2, 2, 8, 6, modifier=CTRL)
    assert np.array_equal(analyst.selection, big & ~np.isin(labels, labels[2:6, 2:8]))
    analyst.press(Qt.Key.Key_P)
    analyst.drag(analyst.image, (50.5, 40.5))
    assert np.array_equal(analyst.selection, labels == labels[40, 50])
    analyst.press(Qt.Key.Key_Escape)
    assert not analyst.selection.any()

    analyst.press(Qt.Key.Key_L)
    left, top, right, bottom = np.array(analyst.embedding.camera.bounds) * 0.98
    positions, middle = analyst.explorer.layout.positions, (left + right) / 2
    analyst.drag(analyst.embedding, (left, top), (middle, top), (middle, bottom), (left, bottom))
    clear = np.abs(positions[:, 0] - middle) > 1 / analyst.embedding.camera.scale
    assert np.array_equal((analyst.explorer.shares > 0)[clear], (positions[:, 0] < middle)[clear])


def test_a_drag_selects_live_and_escape_takes_it_back(analyst):
    analyst.drag(analyst.image, (5, 5), (20, 5), release=False)
    assert analyst.explorer.shares.any()
    analyst.press(Qt.Key.Key_Escape)
    analyst.qtbot.mouseRelease(analyst.image.surface, Qt.MouseButton.LeftButton)
    assert not analyst.selection.any()
    assert not analyst.session.marks.undo_label


def test_selection_and_trail_survive_a_change_of_level(analyst):
    analyst.box(2, 2, 20, 12)
    analyst.do("refine")
    analyst.box(4, 4, 9, 9)
    selection = analyst.session.marks.selection
    analyst.press(Qt.Key.Key_PageUp)
    assert analyst.explorer.layout.level == 3
    assert np.array_equal(
        np.flatnonzero(analyst.explorer.shares),
        np.unique(analyst.session.hierarchy.labels(3)[analyst.selection]),
    )
    analyst.press(Qt.Key.Key_PageDown)
    assert analyst.session.marks.selection is selection
    assert analyst.window.toolbar.trail.crumbs.count() == 2


def test_zoom_pan_and_fit(analyst):
    view, place = analyst.image, QPointF(100, 120)
    fitted, anchor = view.camera.bounds, view.camera.to_data(place)
    wheel = QWheelEvent(
        place,
        place,
        QPoint(),
        QPoint(0, 360),
        Qt.MouseButton.NoButton,
        Qt.KeyboardModifier.NoModifier,
        Qt.ScrollPhase.NoScrollPhase,
        False,
    )
    QApplication.sendEvent(view.surface, wheel)
    assert view.camera.zoom > 1.9
    assert view.camera.to_data(place) == pytest.approx(anchor)
    centre = view.camera.centre
    analyst.drag(view, centre, (centre[0] + 5, centre[1]), button=Qt.MouseButton.MiddleButton)
    assert view.camera.centre[0] == pytest.approx(centre[0] - 5, abs=0.1)
    analyst.press(Qt.Key.Key_F)
    assert view.camera.bounds == pytest.approx(fitted)


def test_umap_context_and_further_refinement(analyst, tmp_path):
    analyst.choose(analyst.bench.embedding_bar.method, "UMAP")
    analyst.click(analyst.window.toolbar.trail.context)
    for _ in range(2):
        analyst.box(2, 2, 12, 12)
        analyst.do("refine")
    layout = analyst.explorer.layout
    assert (layout.method, layout.level) == ("umap", 0)
    assert layout.context.any()
    assert analyst.explorer.scene.covered[:, :].all()
    analyst.box(40, 30, 50, 40)
    assert layout.context[analyst.explorer.shares > 0].all()
    analyst.do("export_labels", tmp_path / "mixed.npy")
    assert np.array_equal(np.load(tmp_path / "mixed.npy"), analyst.explorer.scene.points)


def test_a_coarse_overview_sharpens_where_the_user_zooms(user, fields_file, monkeypatch):
    monkeypatch.setattr(picture, "_OVERVIEW_PIXELS", 200)
    with user.hurried():
        user.drop(fields_file)
    user.press(Qt.Key.Key_O)
    shown = user.session.appearance.picture
    assert shown.overview.pixels.shape == (12, 16, 4)
    sharp = shown.painter(np.s_[:, :], Progress())
    user.image.zoom(4, user.image.camera.to_screen((50, 38)))
    user.rendered(user.image)
    user.wait()
    assert shown.detail.grid[0].step == 1
    for row, column in ((37, 49), (39, 47), (38, 51)):
        found = user.color_at(user.image, (column + 0.5, row + 0.5))
        np.testing.assert_allclose(found, sharp[row, column, :3], atol=1)


def test_changing_level_while_gamma_is_counting(analyst):
    analyst.do("coarser")
    analyst.window.toolbar.trail.gamma.setValue(20)
    analyst.session.selector.select_all()
    assert "preview" in analyst.session.jobs.running
    analyst.do("finer")
    assert len(analyst.explorer.shares) == analyst.session.hierarchy.counts[2]


def test_the_image_follows_a_refinement_and_a_huge_level_asks_first(analyst, monkeypatch):
    whole = analyst.image.camera.bounds
    analyst.box(2, 2, 10, 10)
    analyst.do("refine")
    assert analyst.image.camera.bounds[2] < 32
    analyst.do("back")
    assert analyst.image.camera.bounds == whole
    monkeypatch.setattr("sph_app.model.explore.explorer._MANY", 10)
    analyst.answers = ["Cancel"]
    analyst.choose(analyst.bench.embedding_bar.level, "Level 1")
    assert "of level 1?" in analyst.questions[0]
    assert analyst.bench.embedding_bar.level.currentText().startswith("Level 2")


def test_look_alikes_are_brushed_together_once_they_are_grouped(analyst, fields):
    user, switch = analyst, analyst.bench.embedding_bar.groups
    user.box(2, 2, 12, 12)
    chosen = user.selection
    assert not switch.isChecked()
    with user.hurried():
        user.click(switch)
    assert user.explorer.shows_groups and np.array_equal(user.selection, chosen)
    user.choose(user.bench.embedding_bar.level, "Level 4")
    assert user.bench.embedding_bar.level.currentText().endswith("groups")
    user.box(2, 2, 12, 12)
    assert (fields[1][user.selection] == 0).all()
    assert user.selection[24:, 32:].any()  # the other field of that class
    user.press(Qt.Key.Key_G)
    assert not switch.isChecked()
    assert user.bench.embedding_bar.level.currentText().startswith("Level 2")
