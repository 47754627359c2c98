"""A newcomer's first map: how few actions it takes, and what is in sight meanwhile."""

import numpy as np
import pytest
import rasterio
from PySide6.QtCore import QPoint, Qt
from PySide6.QtWidgets import QLabel, QMenu

from sph_app.model.display.composite import RGB
from sph_app.model.explore import explorer
from sph_app.model.session import building
from sph_app.ui.dialogs.accuracy_dialog import AccuracyDialog

# Strokes in the image, and other places that are known to be of the same class.
AQUILEIA = {
    "water": ([(60, 600), (300, 640), (520, 620)], [(150, 520), (420, 660)]),
    "bare soil": ([(880, 200), (900, 215)], [(940, 240)]),
    "crops": ([(1010, 560), (1020, 570)], [(1050, 620)]),
    "town": ([(405, 205), (415, 195)], []),
}
PATCHES = {
    "water": ([(20, 20), (40, 30)], [(70, 70)]),
    "bare soil": ([(120, 20), (140, 30)], [(170, 70)]),
    "crops": ([(20, 120), (40, 130)], [(70, 170)]),
    "town": ([(120, 120), (140, 130)], [(170, 170)]),
}


@pytest.fixture(params=["aquileia", "made"])
def scene(request, tmp_path):
    if request.param == "aquileia":
        return request.getfixturevalue("shared_data") / "scenes/sentinel2_aquileia", AQUILEIA
    random, truth = np.random.default_rng(0), np.arange(4).reshape(2, 2).repeat(96, 0).repeat(96, 1)
    cube = random.uniform(500, 3000, (4, 6))[truth] + random.normal(0, 60, (192, 192, 6))
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 3e5, 0, -10, 5e6)}
    with rasterio.open(
        tmp_path / "a.tif", "w", "GTiff", 192, 192, 6, dtype="uint16", **place
    ) as file:
        file.write(cube.transpose(2, 0, 1).astype("u2"))
    return tmp_path / "a.tif", PATCHES


def test_four_classes_are_mapped_and_exported_within_twenty_actions(user, scene, tmp_path):
    (path, classes), actions = scene, []

    def act(action, *given):
        actions.append(action)
        action(*given)
        user.wait()
        assert is_in_sight(user, user.window.next_step)

    act(user.drop, path)
    act(user.press, Qt.Key.Key_O)  # to recognise the ground
    for name, (stroke, _) in classes.items():
        act(user.drag, user.image, *stroke)
        act(user.press, Qt.Key.Key_N)
        act(user.type, name)
    act(user.click, user.window.next_step)
    user.will_save_as(tmp_path / "map")
    actions.append(user.type)
    act(user.click, user.window.next_step)
    assert len(actions) <= 20

    with rasterio.open(tmp_path / "map.tif") as file:
        written, colors = file.read(1), file.colormap(1)
        assert file.crs
    assert [each.name for each in user.session.marks.classes] == list(classes)
    assert np.array_equal(written > 0, user.session.hierarchy.labels(0) >= 0)
    for number, (stroke, others) in enumerate(classes.values(), 1):
        assert all(written[y, x] == number for x, y in stroke + others)
    red, green, blue = colors[1][:3]
    assert blue > 2 * max(red, green)
    display = user.session.appearance.display
    assert tuple(layer.color for layer in display.layers) == RGB


def is_in_sight(user, widget):
    corners = (widget.mapTo(user.window, each) for each in (QPoint(), widget.rect().bottomRight()))
    is_whole = widget.visibleRegion().boundingRect() == widget.rect()
    return is_whole and all(map(user.window.rect().contains, corners))


def share_of_views(user):
    """With the bars that title and explain them."""
    assert user.window.size().toTuple() == (1280, 720)
    assert is_in_sight(user, user.window.next_step)
    canvases = sum(view.width() * view.height() for view in user.bench.views)
    bars = user.bench.image_bar, user.bench.embedding_bar, user.bench.colors
    return (canvases + sum(bar.width() * bar.height() for bar in bars)) / 1280 / 720


def test_the_views_have_over_half_of_a_small_window_with_any_panel(user, minerals):
    with user.hurried():
        user.drop(minerals.image)
        user.choose(user.bench.embedding_bar.level, "Level 2")
        user.do("suggest")
        user.box(2, 2, 30, 30)
        user.do("refine")
    user.box(4, 4, 20, 20)
    user.window.toolbar.trail.gamma.setValue(50)
    for coloring in user.session.appearance.colorings.values():
        user.choose(user.bench.colors.coloring, coloring)
        assert share_of_views(user) > 0.5
    for tab in range(user.bench.tabs.count()):
        user.bench.tabs.setCurrentIndex(tab)
        user.wait()
        assert share_of_views(user) > 0.5
    user.do("heatmap")
    assert user.bench.heatmap.isVisible() and share_of_views(user) > 0.5
    user.drop(minerals.library)
    assert user.bench.spectrum.matches.isVisible() and user.window.banner.isVisible()
    assert share_of_views(user) > 0.5


def test_the_next_step_stays_in_a_narrower_window(analyst):
    analyst.box(2, 2, 20, 20)
    analyst.choose(analyst.bench.colors.coloring, "Band ratio")
    analyst.window.resize(1024, 640)
    analyst.qtbot.waitUntil(lambda: analyst.window.width() == 1024)
    analyst.wait()
    assert is_in_sight(analyst, analyst.window.next_step)


@pytest.mark.parametrize("job", ["build", "layout"])
def test_the_next_step_goes_on_after_a_cancelled_start(user, fields_file, monkeypatch, job):
    def endless(*arguments):
        while True:
            arguments[-1]._cancelled.wait(0.01)
            arguments[-1].check()

    with monkeypatch.context() as patch:
        owner = building if job == "build" else explorer
        patch.setattr(owner, "rebuild" if job == "build" else "begin", endless)
        user.drop(fields_file, wait=False)
        user.qtbot.waitUntil(
            lambda: bool(user.session and job in user.session.jobs.running), timeout=60_000
        )
        assert not user.window.next_step.isEnabled()
        user.click(user.window.monitor.cancel)
    assert user.explorer.scene is None
    with user.hurried():
        user.click(user.window.next_step)
    assert user.explorer.scene and user.window.next_step.text() == "Select an example"


def test_no_note_is_in_sight_twice(user, fields, tmp_path):
    np.save(tmp_path / "framed.npy", np.pad(fields[0], ((4, 4), (4, 4), (0, 0))))
    with user.hurried():
        user.drop(tmp_path / "framed.npy")
    seen = set()
    for tab in range(user.bench.tabs.count()):
        user.bench.tabs.setCurrentIndex(tab)
        user.wait()
        texts = [each.text() for each in user.window.findChildren(QLabel) if each.isVisible()]
        text = " ".join([*texts, user.window.statusBar().currentMessage()])
        assert all(text.count(note) <= 1 for note in user.session.notes)
        seen |= {note for note in user.session.notes if note in text}
    assert len(seen) == len(user.session.notes) > 1


def test_a_new_image_begins_with_the_brush(analyst, fields_file):
    analyst.press(Qt.Key.Key_L)
    analyst.answers.append("Discard")
    with analyst.hurried():
        analyst.drop(fields_file)
    analyst.drag(analyst.image, (4, 4), (20, 4))
    assert analyst.selection[4, 4:20].all()


def test_an_offer_stays_put_while_notes_come_and_change(user, fields_file):
    with user.hurried():
        user.drop(fields_file)
    banner, advice = user.window.banner, user.window._advice
    for is_note_first in (True, False):
        banner.say("Opened.")
        if is_note_first:
            advice._lead_with(["A note."])
        offer = banner.propose("Cells were found.", "Load the cells", bool, "")
        user.wait()
        place = offer.pos()
        advice._lead_with(["A graver note."])
        user.wait()
        assert offer.pos() == place and len(banner.offers) == 2
        assert banner.text.text() == "Opened. Cells were found. A graver note."


def test_twelve_classes_are_all_offered_and_named(analyst):
    for number in range(12):
        analyst.box(5 * number + 1, 2, 5 * number + 2, 3)
        analyst.session.marks.add_class()
        analyst.session.marks.edit_class(number, name=f"Rock & soil, kind {number + 1}")
    analyst.do("complete")
    analyst.box(40, 40, 44, 44)
    chosen = analyst.selection
    analyst.click(analyst.window.next_step)
    menu = analyst.window.next_step.findChild(QMenu)
    (last,) = (each for each in menu.actions() if each.text() == "Rock && soil, kind 12")
    analyst.qtbot.mouseClick(
        menu, Qt.MouseButton.LeftButton, pos=menu.actionGeometry(last).center()
    )
    analyst.wait()
    assert (np.asarray(analyst.session.marks.state.class_map)[chosen] == 12).all()
    analyst.bench.tabs.setCurrentIndex(2)
    analyst.wait()
    colors = analyst.bench.colors
    assert colors.legend.height() > 30 and colors.rect().contains(colors.legend.geometry())


def test_the_list_of_levels_counts_the_points_of_a_refinement(analyst):
    analyst.box(2, 2, 20, 20)
    with analyst.hurried():
        analyst.do("refine")
    count = len(analyst.explorer.layout.positions)
    assert analyst.bench.embedding_bar.level.currentText() == f"Level 2, refined: {count} points"


def test_an_estimate_from_one_class_says_so_and_has_no_kappa(analyst):
    for key, places in (("1", [(4, 4), (56, 42)]), ("2", [(44, 6)])):
        for place in places:
            analyst.drag(analyst.image, place)
            analyst.press(key)
    analyst.do("complete")
    analyst.do("accuracy")
    dialog = analyst.window.findChild(AccuracyDialog)
    first = dialog.summary.text().splitlines()[0]
    assert "strokes of Class 1 alone" in first and "kappa" not in first
    dialog.close()
