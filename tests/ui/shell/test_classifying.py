import csv
import shutil

import numpy as np
import tifffile
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QApplication, QFileDialog, QInputDialog

from sph_app.ui.dialogs.accuracy_dialog import AccuracyDialog
from sph_app.ui.dialogs.apply_dialog import ApplyDialog


def test_from_three_strokes_to_the_maps_of_other_images(
    analyst, fields, fields_file, tmp_path, monkeypatch
):
    user, marks, step = analyst, analyst.session.marks, analyst.window.next_step
    truth = fields[1] + 1
    assert step.text() == "Select an example" and user.bench.classes.hint.isVisible()
    for key, (x, y) in ((Qt.Key.Key_1, (6, 6)), (Qt.Key.Key_2, (44, 6)), (Qt.Key.Key_3, (6, 32))):
        user.box(x, y, x + 8, y + 8)
        assert step.text() == "Make a class"
        user.press(key)
    assert (np.asarray(marks.whole_map) == 0).mean() > 0.5
    assert step.text() == "Complete the map"
    user.click(step)
    assert step.text() == "Export the map…"
    assert user.bench.classes.rest.text().startswith("Unclassified: 0.0%")
    user.paths.append(tmp_path / "map.npy")
    user.click(step)
    assert (np.load(tmp_path / "map.npy") == truth).mean() > 0.95
    assert step.text() == "Check the map…"

    user.press(Qt.Key.Key_D)
    assert user.selection.any() and not user.image.camera.is_fitted
    assert not np.asarray(marks.state.class_map)[user.selection].any()
    assert not user.session.appearance.display.overlay

    user.window.commands["new_class"].trigger()
    user.qtbot.keyClicks(editor := QApplication.focusWidget(), "typed meanwhile")
    user.wait()
    assert editor.text() == "typed meanwhile" and user.session.appearance.display.overlay
    user.qtbot.keyClick(editor, Qt.Key.Key_Escape)
    user.do("undo")

    user.do("accuracy")
    report = user.window.findChild(AccuracyDialog)
    assert "estimate" in report.summary.text().lower()
    np.save(tmp_path / "truth.npy", truth)
    user.paths.append(tmp_path / "truth.npy")
    user.click(report.truth)
    scored = np.asarray(marks.state.class_map) == 0
    right = (np.load(tmp_path / "map.npy") == truth)[scored].mean()
    assert f"Overall accuracy {right:.1%}" in report.summary.text()
    report.close()

    (others := tmp_path / "others").mkdir()
    shutil.copy(fields_file, others / "second.ome.tif")
    (others / "broken.tif").write_bytes(b"no image")
    folders = [str(others), str(tmp_path / "maps")]
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: folders.pop(0))
    user.do("apply")
    dialog = user.window.findChild(ApplyDialog)
    for button in (dialog.folder, dialog.output, dialog.start, dialog.cancel):
        button.click()
    user.window.documents.jobs.join()
    assert dialog.summary.text().startswith("Stopped")
    user.click(dialog.start)
    assert "Classified 1 of 2" in dialog.summary.text() and "broken" in dialog.log.toPlainText()
    (written,) = (tmp_path / "maps").glob("*.tif")
    assert (tifffile.imread(written) == truth).mean() > 0.9
    dialog.close()


def test_clusters_are_named_compared_merged_and_split(analyst, fields, tmp_path, monkeypatch):
    user, marks, panel = analyst, analyst.session.marks, analyst.bench.classes
    panel.count.setValue(3)
    user.do("suggest")
    names = [each.name for each in marks.classes]
    immune = int(marks.whole_map[30:31, 5:6][0, 0]) - 1
    assert len(names) == 3 and "CD45+" in names[immune]

    user.do("heatmap")
    grid, heatmap = user.bench.heatmap.grid, user.bench.heatmap.comparison.heatmap
    row, column = heatmap.rows.tolist().index(immune), heatmap.channel_names.index("CD45")
    for cell in (grid.cell(row, -1), grid.cell(row, column)):
        user.qtbot.mouseClick(grid, Qt.MouseButton.LeftButton, pos=cell.center().toPoint())
    assert (user.selection == (fields[1] == 2)).mean() > 0.95
    display = user.session.appearance.display
    assert (display.coloring, display.channel) == ("channel", 5)
    user.do("export_heatmap", tmp_path / "heat.csv")
    rows = csv.DictReader((tmp_path / "heat.csv").read_text("utf-8-sig").splitlines())
    assert [row["class"] for row in rows if float(row["CD45"]) == 1] == [names[immune]]

    monkeypatch.setattr(QInputDialog, "getText", lambda *_, text: ("Immune", True))
    user.qtbot.mouseClick(
        grid, Qt.MouseButton.RightButton, pos=grid.cell(row, -1).center().toPoint()
    )
    next(each for each in user.bench.heatmap.menu.actions() if each.text() == "Rename").trigger()
    user.bench.heatmap.menu.close()
    names[immune] = "Immune"
    assert [each.name for each in marks.classes] == names

    before = np.asarray(marks.whole_map)
    panel.list.setCurrentItem(panel.list.topLevelItem(2))
    user.edit_class("Merge into", names[1])
    assert [each.name for each in marks.classes] == names[:2]
    assert np.array_equal(marks.whole_map, before.clip(max=2))
    monkeypatch.setattr(QInputDialog, "getInt", lambda *_: (2, True))
    panel.list.setCurrentItem(panel.list.topLevelItem(1))
    user.edit_class("Split into clusters…")
    after = np.asarray(marks.whole_map)
    assert len(marks.classes) == 3
    assert max((each == before).mean() for each in (after, np.take([0, 1, 3, 2], after))) > 0.95


def test_other_images_get_what_is_on_show(analyst, fields, fields_file, tmp_path, monkeypatch):
    user, truth = analyst, fields[1] + 1
    for key, (x, y) in ((Qt.Key.Key_1, (6, 6)), (Qt.Key.Key_2, (44, 6))):
        user.box(x, y, x + 8, y + 8)
        user.press(key)
    user.click(user.window.next_step)
    folders = [str(tmp_path / "maps")]
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: folders.pop(0))
    user.do("apply")
    dialog = user.window.findChild(ApplyDialog)
    user.paths.append(shutil.copy(fields_file, tmp_path / "like.ome.tif"))
    for button in (dialog.files, dialog.output, dialog.start):
        user.click(button)
    assert tifffile.imread(tmp_path / "maps/like_classes.tif").max() == 2

    (tmp_path / "panel.txt").write_text("\n".join(f"Marker {letter}" for letter in "ABCDEF"))
    user.do("import_names", tmp_path / "panel.txt")
    assert user.session.image.channel_names[0] == "Marker A"
    user.box(6, 32, 14, 40)
    user.do("new_class")
    user.click(dialog.start)
    assert "Classified 1 of 1" in dialog.summary.text()
    assert (tifffile.imread(tmp_path / "maps/like_classes.tif") == truth).mean() > 0.9
    dialog.close()


def test_from_folders_of_images_and_masks_to_counts_of_types(user, tissue_study, tmp_path):
    assert not user.window.commands["export_types"].isVisible()
    own = tissue_study["roi_1"]
    (tmp_path / "panel.csv").write_text("name\nIr\nT\nB\nK\n")
    with user.hurried():
        user.drop(tmp_path / "images" / "roi_1.tiff")
        for text in ("Use these names", "Load the cells"):
            user.click(next(each for each in user.window.banner.offers if each.text() == text))
    assert user.session.image.channel_names == ["Ir", "T", "B", "K"]
    assert user.explorer.scene.noun == "cell" and user.session.appearance.display.outlines
    user.do("pick")
    for kind in range(3):
        for label in own.some(kind):
            user.drag(user.image, np.argwhere(own.mask == label).mean(axis=0)[::-1])
            user.press(str(kind + 1))
    assert user.window.next_step.text() == "Type all cells"
    user.click(user.window.next_step)
    assert user.bench.classes.list.topLevelItem(0).text(1) == "22 · 34.4%"
    user.press("d")
    assert len(np.unique(own.mask[user.selection])) == 1
    user.do("clear")
    user.paths.append(tmp_path / "counts.csv")
    user.click(user.window.next_step)
    lines = (tmp_path / "counts.csv").read_text("utf-8-sig").splitlines()
    assert [line.split(",")[2] for line in lines] == ["objects", "22", "21", "21"]
    user.drop(tmp_path / "types.csv")
    assert [each.name for each in user.session.marks.classes][3:] == list(own.names)
