"""The job without a mouse, and what keys do in lists and on buttons."""

import numpy as np
import pytest
import tifffile
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QApplication

from sph_app.ui.dialogs.accuracy_dialog import AccuracyDialog
from sph_app.ui.dialogs.check_dialog import CheckDialog

Key, CTRL = Qt.Key, Qt.KeyboardModifier.ControlModifier
SHIFT = Qt.KeyboardModifier.ShiftModifier


def steer(user, x, y):
    """The keyboard's pointer, to within a step of a place in the image."""
    surface, goal = user.image.surface, user.image.camera.to_screen((x, y))
    across, down = ((goal - surface.pointer) / user.image.tools.radius).toPoint().toTuple()
    keys = [Key.Key_Right if across > 0 else Key.Key_Left] * abs(across)
    for key in keys + [Key.Key_Down if down > 0 else Key.Key_Up] * abs(down):
        user.qtbot.keyClick(user.window.windowHandle(), key)


def tab_to(user, widget):
    for _ in range(60):
        if QApplication.focusWidget() is widget:
            return
        user.press(Key.Key_Tab)
    pytest.fail("Tab does not get there")


@pytest.fixture
def sorter(analyst):
    """Has three classes, and the keyboard in their list."""
    for number, (x, y) in enumerate(((6, 6), (44, 6), (6, 32)), 1):
        analyst.box(x, y, x + 8, y + 8)
        analyst.press(str(number))
    tab_to(analyst, analyst.bench.classes.list)
    return analyst


def test_from_opening_to_a_checked_map_without_a_mouse(user, fields, fields_file, tmp_path):
    user.paths.append(fields_file)
    with user.hurried():
        user.press(Key.Key_Return)  # Open a file
        user.press(Key.Key_PageUp)
    user.press(Key.Key_Down)
    for name, place in (("One b", (8, 8)), ("Two", (44, 8)), ("Three", (8, 34))):
        steer(user, *place)
        user.hold(Key.Key_Space, Key.Key_Right, Key.Key_Right, Key.Key_Down)
        assert len(np.unique(fields[1][user.selection])) == 1
        user.press(Key.Key_Return)
        user.type(name)
        user.wait()
    assert [each.name for each in user.session.marks.classes] == ["One b", "Two", "Three"]
    user.press(Key.Key_Return)
    user.will_save_as(tmp_path / "map")
    user.press(Key.Key_Return)
    assert (tifffile.imread(tmp_path / "map.tif") == fields[1] + 1).mean() > 0.95

    user.window.activateWindow()  # there is no window manager to do it
    user.qtbot.waitUntil(user.window.isActiveWindow)
    user.press(Key.Key_Return)
    for kind in (AccuracyDialog, CheckDialog):
        (dialog := user.window.findChild(kind)).activateWindow()
        user.qtbot.waitUntil(dialog.isActiveWindow)
        user.press(Key.Key_Return if kind is AccuracyDialog else Key.Key_1)
    user.press(Key.Key_Space)
    assert user.session.marks.state.check.judged == 2
    tab_to(user, dialog.back)
    user.press(Key.Key_Space)
    assert (dialog.judge.point, user.session.marks.state.check.judged) == (1, 2)
    user.window.findChild(AccuracyDialog).close()


def test_the_keyboard_draws_with_every_tool_and_in_either_view(analyst):
    user, labels = analyst, analyst.session.hierarchy.labels(2)
    user.image.surface.setFocus()
    user.press(Key.Key_R)
    user.press(Key.Key_Up)
    steer(user, 10, 10)
    left, top = user.image.camera.to_data(user.image.surface.pointer)
    user.hold(Key.Key_Space, *[Key.Key_Right, Key.Key_Down] * 6)
    right, bottom = user.image.camera.to_data(user.image.surface.pointer)
    y, x = np.indices(labels.shape) + 0.5
    inside = (x >= left) & (x <= right) & (y >= top) & (y <= bottom)
    assert np.array_equal(user.selection, np.isin(labels, labels[inside]))
    before = user.selection
    steer(user, 50, 40)
    user.hold(Key.Key_Space, modifier=SHIFT)
    assert user.selection[before].all() and len(np.unique(labels[user.selection & ~before])) == 1

    anchor = user.image.camera.to_data(user.image.surface.pointer)
    user.press(Key.Key_Plus)
    assert user.image.camera.zoom > 1.4
    assert user.image.camera.to_data(user.image.surface.pointer) == pytest.approx(anchor)
    centre = user.image.camera.centre
    steer(user, -40, 40)
    assert user.image.camera.centre[0] < centre[0]

    user.press(Key.Key_F6)
    assert user.embedding.surface.hasFocus()
    user.hold(Key.Key_Space, *[Key.Key_Right, Key.Key_Down] * 20)
    x, y = (user.explorer.layout.positions - user.embedding.camera.centre).T
    assert user.explorer.shares.any() and not user.explorer.shares[(x < -1) | (y < -1)].any()


def test_keys_in_the_list_of_classes(sorter):
    user, marks, level = sorter, sorter.session.marks, sorter.explorer.current
    user.press(Key.Key_Down)
    user.press(Key.Key_Right)
    user.press(Key.Key_F2)
    user.type("Second")
    user.wait()
    user.press(Key.Key_Space)
    assert [(c.name, c.hidden) for c in marks.classes][:2] == [("Class 1", False), ("Second", True)]
    assert not user.selection.any()
    user.press(Key.Key_Return)
    assert np.array_equal(user.selection, np.asarray(marks.state.class_map) == 2)
    user.press(Key.Key_Delete)
    assert [each.name for each in marks.classes] == ["Class 1", "Class 3"]
    user.press(Key.Key_PageUp)
    assert user.bench.classes.list.chosen == [0] and user.explorer.current == level
    selected = user.selection
    user.press(Key.Key_A, CTRL)
    assert user.bench.classes.list.chosen == [0, 1] and np.array_equal(user.selection, selected)


@pytest.mark.parametrize("key", [Key.Key_Space, Key.Key_Return, Key.Key_Enter])
def test_a_key_presses_the_button_with_the_focus(sorter, key):
    tab_to(sorter, sorter.window.next_step)
    sorter.press(key)
    assert sorter.session.predictor.is_complete


def test_tab_reaches_what_is_folded_away_and_the_channels(sorter):
    user, bench = sorter, sorter.bench
    tab_to(user, bench.image_bar.outlines)
    user.press(Key.Key_Space)
    assert user.session.appearance.display.outlines
    tab_to(user, bench.embedding_bar.options)
    user.press(Key.Key_Return)
    tab_to(user, bench.embedding_bar.backdrop)
    user.press(Key.Key_Space)
    user.press(Key.Key_Escape)
    assert user.session.appearance.display.backdrop and not QApplication.activePopupWidget()

    tab_to(user, bench.tabs.tabBar())
    user.press(Key.Key_Right)
    tab_to(user, bench.channels.list)
    user.type("cd4")  # C and D are commands elsewhere
    user.wait()
    assert user.session.appearance.display.channel == 5 and not user.session.predictor.training
    user.press(Key.Key_Space)
    assert user.session.builder.settings.channels == (0, 1, 2, 3, 4)
