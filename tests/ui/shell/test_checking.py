import csv
import json

import numpy as np
import pytest
import tifffile
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFileDialog, QInputDialog

import sph_app as sph
from sph_app.io.project.placement import with_pixel_size
from sph_app.ui.dialogs.accuracy_dialog import AccuracyDialog
from sph_app.ui.dialogs.apply_dialog import ApplyDialog
from sph_app.ui.dialogs.check_dialog import CheckDialog
from sph_app.ui.dialogs.maps_dialog import MapsDialog

CODES = np.array([10, 20, 30])


@pytest.fixture
def mapper(analyst, tmp_path):
    """Has dropped a table of points, and completed the map."""
    rows = [
        "x,y,class,code,site",
        "5,5,wood,10,p",
        "50,40,wood,10,q",
        "50,5,crop,20,p",
        "5,40,lake,30,q",
    ]
    (tmp_path / "points.csv").write_text("\n".join(rows))
    analyst.drop(tmp_path / "points.csv")
    analyst.do("complete")
    return analyst


def test_one_key_a_point_gives_a_checked_map_that_is_saved_and_reported(
    mapper, fields, tmp_path, monkeypatch
):
    user, marks = mapper, mapper.session.marks
    user.do("accuracy")
    accuracy = user.window.findChild(AccuracyDialog)
    assert "not the accuracy of the map" in accuracy.summary.text()
    user.click(accuracy.check)
    dialog = accuracy.findChild(CheckDialog)
    monkeypatch.setattr(QInputDialog, "getInt", lambda *_: (30, True))
    user.click(dialog.fresh)
    assert not user.session.appearance.display.overlay  # the map would give the answers
    dialog.activateWindow()
    user.qtbot.waitUntil(dialog.isActiveWindow)

    def press(key):
        user.qtbot.keyClick(dialog.windowHandle(), key)
        user.wait()

    press(Qt.Key.Key_0)
    press(Qt.Key.Key_Left)
    assert dialog.answers["Something else"].isChecked()
    press(Qt.Key.Key_Space)
    for _ in range(29):
        assert not any(button.isChecked() for button in dialog.answers.values())
        press(Qt.Key(ord("123"[fields[1][dialog.judge.place]])))
    assert user.session.appearance.display.overlay
    text = accuracy.summary.text()
    assert "from 29 points" in text and "1 of the 30 points could not be told" in text
    assert "100.0 ± 0.0%" in text and "A margin of 0 only means" in text
    user.paths.append(tmp_path / "report.html")
    user.click(accuracy.report)
    assert text.splitlines()[0] in (tmp_path / "report.html").read_text("utf-8")
    accuracy.close()

    marks.edit_class(0, name="forest")
    marks.merge_classes(1, [2])
    user.do("save", tmp_path / "p.sph")
    found = sph.check_map(sph.load_project(tmp_path / "p.sph"))
    assert found["classes"] == ["forest", "crop"] and found["points"] == 29
    assert found["shares"] == pytest.approx([0.5, 0.5], abs=0.05) and json.dumps(found)


def test_a_dropped_file_becomes_the_check_and_follows_the_pixel_size(mapper, tmp_path):
    user, session, path = mapper, mapper.session, tmp_path / "k.csv"
    user.do("save", tmp_path / "p.sph")
    sph.write_check_points(sph.load_project(tmp_path / "p.sph"), path, 30)
    rows = list(csv.reader(path.read_text("utf-8-sig").splitlines()))

    def drop(answer):
        filled = [rows[0], *([*row[:2], answer(row[3]), *row[3:]] for row in rows[1:])]
        path.write_text("\n".join(map(",".join, filled)))
        user.drop(path)
        (dialog,) = (d for d in user.window.findChildren(AccuracyDialog) if d.isVisible())
        text = dialog.summary.text()
        dialog.close()
        return text

    examples = session.marks.state.class_map
    assert "are now the project's check" in drop(str.upper)
    assert session.marks.state.class_map is examples and session.marks.state.check.judged == 30
    user.answers.append("Keep mine")
    assert "Against k.csv" in drop(lambda _: "wood")
    session.revise_image(with_pixel_size(session.source_image, (3.0, 3.0)))
    user.do("save")
    found = sph.check_map(project := sph.load_project(tmp_path / "p.sph"))
    assert found["overall"] == pytest.approx(1) and found["area_m2"] == pytest.approx(48 * 64 * 9)
    sph.write_check_points(project, again := tmp_path / "again.csv")
    written = csv.DictReader(again.read_text("utf-8-sig").splitlines())
    areas = {row["stratum"]: float(row["stratum_m2"]) for row in written}
    assert sum(areas.values()) == pytest.approx(48 * 64 * 9)


def test_a_check_that_was_left_early_says_what_it_lacks(mapper):
    mapper.do("accuracy")
    accuracy = mapper.window.findChild(AccuracyDialog)
    mapper.click(accuracy.check)
    dialog = accuracy.findChild(CheckDialog)
    mapper.click(dialog.answers["wood"])
    dialog.close()
    mapper.wait()
    assert "no point is judged yet in what was mapped as" in accuracy.summary.text()
    accuracy.close()


def test_judging_ends_when_another_file_is_opened(mapper, fields_file):
    mapper.do("accuracy")
    mapper.click(mapper.window.findChild(AccuracyDialog).check)
    assert mapper.window.findChild(CheckDialog).isVisible()
    before = mapper.session
    mapper.do("save", path := fields_file.with_name("p.sph"))
    mapper.drop(path)
    dialogs = (*map(mapper.window.findChildren, (AccuracyDialog, CheckDialog)),)
    assert mapper.session is not before
    assert not any(each.isVisible() for own in dialogs for each in own)


def test_codes_patches_and_confidence_leave_as_they_are_shown(
    mapper, fields, tmp_path, monkeypatch
):
    user, marks, panel = mapper, mapper.session.marks, mapper.bench.classes
    monkeypatch.setattr(QInputDialog, "getInt", lambda *_: (7, True))
    panel.list.setCurrentItem(panel.list.topLevelItem(2))
    user.edit_class("Set code…")
    marks.select(np.arange(48 * 64).reshape(48, 64) == 10 * 64 + 10)
    marks.add_to_class(1)
    panel.map.min_patch.setValue(40)
    user.wait()
    user.do("export_classes", tmp_path / "map.npy")
    written = np.load(tmp_path / "map.npy")
    assert np.array_equal(written, np.array([0, 10, 20, 7])[np.asarray(marks.whole_map)])
    assert written[10, 10] != 20 or np.count_nonzero(written[:24, :32] == 20) >= 40
    user.do("export_confidence", tmp_path / "sure.tif")
    assert np.allclose(tifffile.imread(tmp_path / "sure.tif") * 255, marks.confidence, atol=1e-3)


def test_another_attribute_replaces_the_import(mapper, monkeypatch):
    mapper.do("undo")
    monkeypatch.setattr(QInputDialog, "getItem", lambda *_: ("site", True))
    mapper.click(mapper.window.banner.offers[0])
    assert [each.name for each in mapper.session.marks.classes] == ["p", "q"]


def test_the_maps_of_other_images_can_be_looked_at(
    mapper, fields, fields_file, tmp_path, monkeypatch
):
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path / "maps"))
    mapper.do("apply")
    dialog = mapper.window.findChild(ApplyDialog)
    mapper.paths.append(fields_file)
    for button in (dialog.files, dialog.output, dialog.start, dialog.look):
        mapper.click(button)
    (written,) = (tmp_path / "maps").glob("*.tif")
    assert np.mean(tifffile.imread(written) == CODES[fields[1]]) > 0.95
    viewer = dialog.findChild(MapsDialog)
    assert viewer.legend.count() == 3
    shown = viewer.view.layers[1].pixmap().toImage().pixelColor(50, 5).getRgb()[:3]
    assert shown == mapper.session.marks.classes[1].color
    dialog.close()


def test_marked_clouds_are_left_out_until_they_are_asked_for(user, fields, tmp_path):
    cube = np.dstack([fields[0], np.where(np.arange(48) < 12, 9, 4)[:, None].repeat(64, 1)]).astype(
        "f4"
    )
    metadata = {"axes": "CYX", "Channel": {"Name": [*"abcdef", "SCL"]}}
    tifffile.imwrite(path := tmp_path / "a.ome.tif", cube.transpose(2, 0, 1), metadata=metadata)
    with user.hurried():
        user.drop(path)
        assert user.session.hierarchy.counts[0] == 36 * 64
        assert "25.0% of the image as cloud" in user.window.banner.text.text()
        user.click(user.window.banner.offers[0])
    assert user.session.hierarchy.counts[0] == 48 * 64
