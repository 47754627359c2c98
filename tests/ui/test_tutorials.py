"""The tutorials, step by step in the real window. packaging/make_pictures.py keeps the pictures."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from PySide6.QtCore import QEvent, Qt
from PySide6.QtGui import QImage
from PySide6.QtWidgets import QApplication, QFileDialog

from sph_app.io.reading.synthetic_tissue import CLASSES, make_tissue
from sph_app.ui.dialogs.accuracy_dialog import AccuracyDialog
from sph_app.ui.dialogs.check_dialog import CheckDialog

DOCS, Key = Path(__file__).parents[2] / "docs", Qt.Key
CTRL, SHIFT = Qt.KeyboardModifier.ControlModifier, Qt.KeyboardModifier.ShiftModifier


class Camera:
    def __init__(self, user, folder):
        self.user, self.folder, self.taken = user, folder, {}

    def __call__(self, name, widget=None):
        for view in self.user.bench.views:
            QApplication.sendEvent(view.surface, QEvent(QEvent.Type.Leave))
        self.user.window.statusBar().clearMessage()  # it may hold a path
        self.user.wait()
        own = (
            (widget or self.user.window)
            .grab()
            .toImage()
            .convertToFormat(QImage.Format.Format_RGBX8888)
        )
        picture = Image.frombytes("RGBX", own.size().toTuple(), bytes(own.constBits()))
        self.taken[name] = picture.convert("RGB")
        assert np.std(self.taken[name]) > 15
        self.taken[name].save(self.folder / f"{name}.png", optimize=True)

    def has_those_of(self, page):
        named = re.findall(r"pictures/(.*)\.png", (DOCS / page).read_text("utf-8"))
        return named == list(self.taken)


@pytest.fixture
def shoot(user, request, tmp_path):
    user.window.set_theme("dark")
    return Camera(user, request.config.getoption("--pictures") or tmp_path)


@pytest.fixture
def files(user, tmp_path, monkeypatch):
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path))
    user.do("tutorial_files")
    return tmp_path / "sph-tutorials"


def test_the_loop(user, files, shoot):
    user.drop(files / "pines.hdr")
    shoot("loop-opened")
    user.drag(user.image, (48, 3), (70, 9), (100, 18), (122, 25))
    chosen, trail = user.selection, user.window.toolbar.trail
    trail.gamma.setValue(6)
    user.wait()
    added = int(trail.added.text().split()[-1].replace(",", ""))
    assert added > 0
    shoot("loop-selected")
    user.click(trail.refine)
    assert user.explorer.layout.added.sum() == added and trail.crumbs.count() == 2
    assert np.asarray(user.explorer.scene.covered)[chosen].all()

    user.press(Key.Key_L)
    positions = user.explorer.layout.positions
    lane = 5 + int(user.session.image.data[5:14, 70, 10].argmax())
    centre, radius = positions[user.explorer.scene.point_at((70, lane))], 0.16 * np.ptp(positions)
    turns = np.exp(1j * np.linspace(0, 2 * np.pi, 16))
    low, high = np.reshape(user.embedding.camera.bounds, (2, 2)) * 0.97
    user.drag(user.embedding, *(centre + radius * np.c_[turns.real, turns.imag]).clip(low, high))
    shoot("loop-refined")
    user.paths.append(files / "road.tif")
    user.press(Key.Key_E, CTRL)
    mask = tifffile.imread(files / "road.tif") > 0
    assert np.array_equal(mask, user.selection) and mask[lane, 70] and mask.mean() < 0.1
    assert shoot.has_those_of("tutorial-loop.md")
    first, *others = (each.resize((960, 540), Image.LANCZOS) for each in shoot.taken.values())
    first.save(
        shoot.folder / "loop.gif", save_all=True, append_images=others, duration=2500, loop=0
    )


def judging(user, accuracy):
    user.click(accuracy.check)
    (dialog,) = (each for each in accuracy.findChildren(CheckDialog) if each.isVisible())
    dialog.activateWindow()
    user.qtbot.waitUntil(dialog.isActiveWindow)
    return dialog


def test_a_checked_map(user, files, shoot):
    user.drop(files / "pines.hdr")
    user.press(Key.Key_O)
    for name, stroke in {
        "woods": ((95, 126), (112, 128)),
        "grass": ((31, 50), (31, 66)),
        "bare field": ((36, 104), (56, 62), (82, 52)),
    }.items():
        user.drag(user.image, *stroke)
        user.press(Key.Key_N)
        user.type(name)
        user.wait()
    shoot("map-examples")
    user.press(Key.Key_C)
    user.drag(user.image, (131, 40), (131, 54))
    user.press(Key.Key_2)
    user.press(Key.Key_B, SHIFT)
    user.drag(user.image, (26, 121), (42, 121))
    user.press(Key.Key_2)
    shoot("map-completed")
    user.paths.append(files / "map.tif")
    user.click(user.window.next_step)
    truth, written = (tifffile.imread(files / name) for name in ("pines_truth.tif", "map.tif"))
    assert (written == truth)[truth > 0].mean() > 0.85

    user.click(user.window.next_step)
    accuracy = user.window.findChild(AccuracyDialog)
    dialog = judging(user, accuracy)
    shoot("map-judging", dialog)
    for judged in range(200):  # the ground truth stands in for the eye
        if judged == 40:  # a look at the figures so far
            user.press(Key.Key_Escape)
            assert "160 of the 200 points had no answer" in accuracy.summary.text()
            dialog = judging(user, accuracy)
        user.press(str(known) if (known := truth[dialog.judge.place]) else Key.Key_Space)
    assert "±" in accuracy.summary.text() and "no answer" not in accuracy.summary.text()
    shoot("map-accuracy", accuracy)
    user.paths.append(files / "report.html")
    user.click(accuracy.report)
    assert accuracy.summary.text().splitlines()[0] in (files / "report.html").read_text("utf-8")
    user.paths.append(files / "pines_truth.tif")
    user.click(accuracy.truth)
    scored = (truth > 0) & (np.asarray(user.session.marks.state.class_map) == 0)
    assert f"Overall accuracy {(written == truth)[scored].mean():.1%}" in accuracy.summary.text()
    accuracy.close()
    assert shoot.has_those_of("tutorial-map.md")


def test_types_of_cells(user, files, shoot):
    user.drop(files / "tissue.ome.tif")
    user.click(next(each for each in user.window.banner.offers if each.text() == "Load the cells"))
    colors, (_, truth, cells) = user.bench.colors, make_tissue()
    user.choose(colors.coloring, "One channel")
    user.choose(colors.channel, "CD20")
    user.qtbot.keyClicks(colors.gate.value, "10\r")
    user.wait()
    assert set(truth[user.selection]) == {CLASSES.index("B cell") + 1}
    shoot("cells-gate")
    user.press(Key.Key_N)
    user.type("B cell")
    user.wait()
    user.drop(files / "tissue_examples.csv")
    user.click(user.window.next_step)
    user.press(Key.Key_H)
    shoot("cells-compared")
    user.press(Key.Key_H)
    user.paths.append(files / "counts.csv")
    user.click(user.window.next_step)
    rows = list(csv.DictReader((files / "counts.csv").read_text("utf-8-sig").splitlines()))
    assert len(rows) == 10 and sum(int(row["objects"]) for row in rows) == len(np.unique(cells)) - 1
    for row in rows:
        true = len(np.unique(cells[truth == CLASSES.index(row["type"]) + 1]))
        assert int(row["objects"]) == pytest.approx(true, abs=5)
        assert float(row["per_mm2"]) == pytest.approx(int(row["objects"]) / 0.16**2, 1e-5)
    assert shoot.has_those_of("tutorial-cells.md")
