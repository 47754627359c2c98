"""Channels, colouring, spectra, classes, settings and figures."""

import csv
import json
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QApplication, QDialog, QTextBrowser

from sph_app.model.display.point_colors import COLORINGS
from sph_app.ui.dialogs.scores_dialog import ScoresDialog


def test_channels_shown_and_analysed_are_separate(analyst):
    panel, before = analyst.bench.channels, analyst.session.hierarchy
    analyst.qtbot.keyClicks(panel.search, "cd3")
    assert [item.text() for item in panel._items() if not item.isHidden()] == ["CD3"]
    analyst.click(panel.show_it)
    assert 1 in [layer.channel for layer in analyst.session.appearance.display.markers]
    bright = analyst.color_at(analyst.image, (5.5, 5.5))
    panel.layers.rows[0].range.setValue((990, 1000))
    analyst.wait()
    assert analyst.color_at(analyst.image, (5.5, 5.5)).sum() < bright.sum()
    assert not analyst.session.builder.needs_rebuild

    analyst.click(panel.none)
    analyst.click(panel.rebuild)
    assert analyst.session.hierarchy is not before
    assert analyst.session.hierarchy.settings.channels == (0, 2, 3, 4, 5)


def test_every_coloring_is_the_same_in_both_views(analyst):
    analyst.box(0, 0, 20, 20)
    analyst.session.marks.add_class("A")
    analyst.bench.image_bar.opacity.setValue(100)
    point, seen = analyst.explorer.scene.point_at((5, 5)), set()
    analyst.do("pick")
    for name in analyst.session.appearance.colorings.values():
        analyst.choose(analyst.bench.colors.coloring, name)
        colors = analyst.session.appearance.colors
        assert np.array_equal(colors.pixels(np.s_[:, :])[5, 5], colors.points[point])
        seen.add(analyst.rendered(analyst.embedding).tobytes())
    assert len(seen) == len(COLORINGS.keys() - {"image", "confidence", "likeness"})
    for change in (
        {"coloring": "position"},
        {"backdrop": True},
        {"colormap": "Bremm"},
        {"density": True},
    ):
        analyst.session.appearance.configure(**change)
        analyst.wait()
        seen.add(analyst.rendered(analyst.embedding).tobytes())
    assert len(seen) == len(COLORINGS.keys() - {"image", "confidence", "likeness"}) + 3
    plain = analyst.rendered(analyst.image)
    analyst.press(Qt.Key.Key_U)
    assert analyst.rendered(analyst.image).sum() < plain.sum()


def test_the_ranking_names_the_marker_which_then_colors_and_selects(analyst, fields):
    analyst.box(6, 32, 24, 44)
    spectra, ranking = analyst.session.profiles.selection, analyst.bench.spectrum.ranking
    np.testing.assert_allclose(spectra.means[0], fields[0][analyst.selection].mean(0), 1e-5)
    assert ranking.item(0).text().endswith("CD45")
    analyst.qtbot.mouseClick(
        ranking.viewport(),
        Qt.MouseButton.LeftButton,
        pos=ranking.visualItemRect(ranking.item(0)).center(),
    )
    analyst.wait()
    legend = analyst.session.appearance.colors.legend
    assert legend.title == "CD45"
    assert legend.ends == pytest.approx((200, 1200), abs=50)
    gate = analyst.bench.colors.gate
    assert gate.histogram.counts.sum() == len(analyst.explorer.scene)
    analyst.qtbot.mouseClick(gate.histogram, Qt.MouseButton.LeftButton)
    least, labels = float(gate.value.text()), analyst.session.hierarchy.labels(2)
    assert least == pytest.approx(700, abs=50)
    means = np.bincount(labels.ravel(), fields[0][..., 5].ravel()) / np.bincount(labels.ravel())
    assert np.array_equal(analyst.selection, means[labels] >= least)
    assert (analyst.selection == (fields[1] == 2)).mean() > 0.98


def test_hovering_marks_the_superpixel_in_the_other_view(analyst):
    point, before = (
        analyst.explorer.scene.point_at((5, 5)),
        analyst.color_at(analyst.image, (5.5, 5.5)),
    )
    place = analyst.embedding.camera.to_screen(analyst.explorer.layout.positions[point])
    analyst.embedding.zoom(20, place)
    analyst.point_at(analyst.embedding, place.toPoint())
    analyst.qtbot.waitUntil(lambda: analyst.explorer.hovered == point)
    assert analyst.color_at(analyst.image, (5.5, 5.5)).sum() > before.sum()
    analyst.wait()
    assert analyst.bench.spectrum.plot._hover.isVisible()


def test_classes_add_up_across_levels_survive_a_rebuild_and_export(analyst, fields, tmp_path):
    panel, marks = analyst.bench.classes, analyst.session.marks
    analyst.box(2, 2, 10, 10)
    first = analyst.selection
    analyst.press(Qt.Key.Key_N)
    analyst.qtbot.keyClicks(editor := QApplication.focusWidget(), "=Tumour <b>")
    analyst.qtbot.keyClick(editor, Qt.Key.Key_Return)
    analyst.qtbot.waitUntil(lambda: marks.classes[0].name == "=Tumour <b>")
    analyst.do("finer")
    analyst.box(40, 30, 50, 40)
    both = first | analyst.selection
    analyst.edit_class("Add the selection to it")
    analyst.bench.settings.fields["seed"].setValue(5)
    analyst.do("rebuild")
    assert analyst.session.hierarchy.settings.seed == 5
    analyst.edit_class("Select everything else")
    assert np.array_equal(analyst.selection, ~both)
    analyst.edit_class("Select its pixels")
    assert np.array_equal(analyst.selection, both)

    for name in ("c.npy", "c.geojson", "c.csv"):
        analyst.do("export_classes", tmp_path / name)
    assert np.array_equal(np.load(tmp_path / "c.npy"), both)
    assert "=Tumour <b>" in json.dumps(json.loads((tmp_path / "c.geojson").read_text("utf-8")))
    (row,) = csv.DictReader((tmp_path / "c.csv").read_text("utf-8-sig").splitlines())
    assert (row["class"], float(row["area_um2"])) == ("'=Tumour <b>", pytest.approx(both.sum() / 4))
    assert float(row["DNA"]) == pytest.approx(fields[0][both][:, 0].mean(), 1e-5)

    tinted = analyst.color_at(analyst.image, (5.5, 5.5))
    panel.list.topLevelItem(0).setCheckState(0, Qt.CheckState.Unchecked)
    analyst.wait()
    assert not np.array_equal(analyst.color_at(analyst.image, (5.5, 5.5)), tinted)
    analyst.edit_class("Delete")
    assert not marks.classes
    analyst.press(Qt.Key.Key_Z, Qt.KeyboardModifier.ControlModifier)
    assert np.array_equal(marks.pixels_of(0), both)


def test_select_similar_follows_its_threshold_and_undoes_as_one(analyst, fields):
    analyst.box(4, 4, 16, 16)
    seed = analyst.selection
    analyst.press(Qt.Key.Key_S)
    first = analyst.selection.sum()
    scene = analyst.explorer.scene
    assert len(np.unique(scene.points[:, :][analyst.selection])) <= 2 * len(
        np.unique(scene.points[:, :][seed])
    )
    analyst.bench.classes.threshold.setValue(35)
    assert seed.sum() < first < analyst.selection.sum()
    assert analyst.selection[30:, 40:].mean() > 0.9
    assert not analyst.selection[fields[1] != 0].any()
    analyst.do("undo")
    assert np.array_equal(analyst.selection, seed)
    assert not analyst.bench.classes.threshold.isVisible()


def test_settings_presets_and_stopping_a_layout(analyst):
    panel, explorer = analyst.bench.settings, analyst.explorer
    analyst.window.reveal(panel)
    assert not panel.rebuild.isEnabled()
    analyst.choose(panel.preset, "As in the paper")
    assert panel.fields["clip"].value() == 98
    panel.fields["clip"].setValue(0)
    assert (analyst.session.builder.settings.clip, panel.preset.currentIndex()) == (None, -1)
    analyst.click(panel.rebuild)
    assert analyst.session.hierarchy.settings.merging == "boruvka"

    panel.iterations.setValue(10_000)
    panel.again.click()
    analyst.qtbot.waitUntil(
        lambda: 0 < explorer.layout.done < explorer.layout.planned == 10_000, timeout=60_000
    )
    analyst.click(analyst.window.monitor.cancel)
    stopped = explorer.layout.done
    resume = analyst.bench.embedding_bar.resume
    assert resume.isVisible()
    assert f"stopped at {stopped} " in resume.statusTip()
    resume.click()
    analyst.qtbot.waitUntil(lambda: explorer.layout.done > stopped, timeout=60_000)


def test_figures(analyst, tmp_path):
    analyst.box(2, 2, 20, 20)
    analyst.session.marks.add_class("_a $b^$ <c>")
    analyst.session.appearance.color_by_channel(4)
    analyst.wait()
    for view in ("image", "embedding"):
        analyst.do(f"export_{view}", tmp_path / f"{view}.png")
        analyst.do(f"export_{view}", tmp_path / f"{view}.svg")
        assert max(Image.open(tmp_path / f"{view}.png").size) > 2400
    image, embedding = (
        set(ElementTree.parse(tmp_path / f"{v}.svg").getroot().itertext())
        for v in ("image", "embedding")
    )
    assert {"5 µm", "$x^$", "_a $b^$ <c>"} <= image
    assert {"t-SNE 1", "$x^$"} <= embedding


def test_scores(analyst, fields, tmp_path):
    np.save(tmp_path / "truth.npy", fields[1])
    analyst.do("evaluate")
    dialog = analyst.window.findChild(ScoresDialog)
    assert "AUE" not in dialog.areas.toPlainText()
    analyst.paths.append(tmp_path / "truth.npy")
    dialog._choose_truth()
    analyst.click(dialog.compare)
    assert {"logAUE", "SLIC"} <= set(dialog.areas.toPlainText().split())
    assert dialog.plot.pixmap().width() > 500


def test_themes_shortcuts_and_a_small_screen(analyst):
    corners = []
    for name in ("light", "dark"):
        analyst.do(f"theme_{name}")
        corners.append(analyst.rendered(analyst.embedding)[0, 0].mean())
    assert corners[0] > 200 > 50 > corners[1]
    assert analyst.window.minimumSizeHint().width() <= 1280
    assert analyst.window.minimumSizeHint().height() <= 700
    analyst.do("shortcuts")
    assert "Draw around" in analyst.window.findChild(QDialog).findChild(QTextBrowser).toPlainText()
