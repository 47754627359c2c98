import numpy as np
import tifffile
from PySide6.QtCore import QPoint, Qt

from sph_app.io.reading.annotations.layers import Meaning


def test_a_classified_image_is_revealed_explained_and_read_out(analyst):
    session, view = analyst.session, analyst.image
    session.appearance.configure(overlay=False)
    bare = analyst.color_at(view, (5.5, 5.5))
    stripes = np.broadcast_to(np.arange(64) // 4 + 1, (48, 64))
    session.marks.import_classes(stripes, [Meaning(f"<b>kind {n}") for n in range(16)])
    session.appearance.configure(coloring="class", overlay=True)
    analyst.wait()
    assert np.abs(analyst.color_at(view, (5.5, 5.5)) - bare).max() > 20
    legend = analyst.bench.colors.legend
    assert "kind" not in legend.toPlainText()  # the list of classes says it
    analyst.do("side_panel")
    assert legend.toPlainText().count("<b>kind") == 16
    assert legend.mapToGlobal(QPoint()).y() >= view.mapToGlobal(view.rect().bottomLeft()).y()
    analyst.press(Qt.Key.Key_O)
    assert np.array_equal(analyst.color_at(view, (5.5, 5.5)), bare)

    place = view.camera.to_screen((5.5, 6.5)).toPoint()
    analyst.point_at(view, place)
    analyst.wait()
    name, values, where = view.readout((5.5, 6.5))
    assert (name, values[:4], where) == ("<b>kind 1", "DNA ", "x 5, y 6")
    assert all(each in analyst.window.status.readout.text() for each in (name, values, where))
    analyst.qtbot.mousePress(view.surface, Qt.MouseButton.MiddleButton, pos=place)
    assert session.profiles.hovered is None
    analyst.qtbot.mouseRelease(view.surface, Qt.MouseButton.MiddleButton, pos=place)


def test_cells_and_a_pixel_size_are_entered_and_exported(analyst, tmp_path, monkeypatch):
    tifffile.imwrite(tmp_path / "m.tif", np.kron(np.arange(48).reshape(6, 8), np.ones((8, 8))))
    analyst.paths.append(tmp_path / "m.tif")
    with analyst.hurried():
        analyst.choose(analyst.bench.embedding_bar.level, "Cells from a mask")
    assert analyst.bench.embedding_bar.level.currentText() == "Cells: 47"
    size = analyst.bench.info.pixel_size
    assert size.text() == "0.5"
    size.setText("2")
    size.editingFinished.emit()
    analyst.do("export_table", tmp_path / "cells.csv")
    headings, first, *rest = (tmp_path / "cells.csv").read_text("utf-8-sig").splitlines()
    assert (headings.split(",")[3][:5], float(first.split(",")[3]), len(rest)) == ("area_", 256, 46)

    with analyst.hurried():
        analyst.session.builder.set_region(np.broadcast_to(np.arange(64) >= 16, (48, 64)))
        analyst.wait()
    assert "2,304 pixels are analysed, 768 left out" in analyst.bench.info.facts.text()
    assert analyst.bench.embedding_bar.level.currentText() == "Cells: 36"
