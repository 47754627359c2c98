"""The pixel brush and the eraser."""

import numpy as np
import shapely
import tifffile
from PySide6.QtCore import QPointF, Qt

SHIFT = Qt.KeyboardModifier.ShiftModifier


def paint(user, *places, **options):
    """Returns the pixels whose centres the stroke covers."""
    user.drag(user.image, *places, **options)
    camera = user.image.camera
    path = [camera.to_data(QPointF(camera.to_screen(each).toPoint())) for each in places]
    y, x = np.indices((48, 64)) + 0.5
    line = shapely.LineString([path[0], *path])
    return shapely.distance(line, shapely.points(x, y)) <= user.image.tools.radius / camera.scale


def test_exact_pixels_become_examples_and_are_rubbed_out_again(analyst, fields, tmp_path):
    user, marks = analyst, analyst.session.marks
    user.press(Qt.Key.Key_B, SHIFT)
    first = paint(user, (4, 4), (20, 9), (12, 18))
    assert np.array_equal(user.selection, first)
    assert ((user.explorer.shares > 0) & (user.explorer.shares < 1)).any()
    first |= paint(user, (50, 40), modifier=SHIFT)
    user.press(Qt.Key.Key_E)
    first &= ~paint(user, (12, 2), (12, 10))
    assert np.array_equal(user.selection, first)
    user.press("1")
    user.do("pixels")
    second = paint(user, (40, 5), (60, 15))
    user.press("2")
    user.press("c")

    user.press(Qt.Key.Key_E)
    rubbed = paint(user, (2, 8), (62, 8))
    assert (rubbed & first).any() and (rubbed & second).any()
    drawn = (first + 2 * second) * ~rubbed
    assert np.array_equal(marks.state.class_map, drawn) and not user.selection.any()
    assert (np.asarray(marks.whole_map)[rubbed] == fields[1][rubbed] + 1).mean() > 0.9
    user.do("uncomplete")
    user.do("export_classes", tmp_path / "drawn.tif")
    assert np.array_equal(tifffile.imread(tmp_path / "drawn.tif"), drawn)
    user.do("undo")
    user.do("undo")
    assert np.array_equal(marks.state.class_map, first + 2 * second)


def test_the_eraser_spares_what_the_user_does_not_mean(analyst):
    user, marks = analyst, analyst.session.marks
    user.do("select_all")
    user.press("1")
    user.box(2, 2, 20, 20)
    before = user.selection
    user.press(Qt.Key.Key_E)
    rubbed = paint(user, (40, 10), (10, 10))  # it begins beside the selection
    assert np.array_equal(user.selection, before & ~rubbed)
    assert np.asarray(marks.state.class_map).all()

    paint(user, (40, 40), (50, 40), release=False)
    assert not np.asarray(marks.state.class_map).all()
    user.press(Qt.Key.Key_Escape)
    user.qtbot.mouseRelease(user.image.surface, Qt.MouseButton.LeftButton)
    marks.edit_class(0, hidden=True)
    paint(user, (40, 40), (50, 40))
    assert np.asarray(marks.state.class_map).all() and marks.undo_label == "Edit class"

    user.do("undo")
    user.press(Qt.Key.Key_Delete)
    assert np.array_equal(marks.state.class_map, ~(before & ~rubbed)) and not user.selection.any()


def test_only_analysed_pixels_are_painted_and_a_click_takes_one(analyst):
    with analyst.hurried():
        analyst.session.builder.set_region(inside := np.indices((48, 64))[1] >= 16)
        analyst.wait()
    analyst.do("pixels")
    painted = paint(analyst, (14, 10), (24, 12))
    assert np.array_equal(analyst.selection, painted & inside) and (painted & ~inside).any()
    analyst.window.toolbar.radius.setValue(1)
    analyst.drag(analyst.image, (30.2, 20.8))
    assert np.argwhere(analyst.selection).tolist() == [[20, 30]]
