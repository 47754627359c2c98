import threading

import numpy as np
import pytest
import tifffile
from PySide6.QtCore import QRect, Qt

from sph_app.image import ReadOptions, StudyOptions
from sph_app.io.reading.images import read_image
from sph_app.io.reading.survey import Survey, survey
from sph_app.ui.dialogs import open_dialog, prompts
from sph_app.ui.dialogs.open_dialog import OpenDialog


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "slide.ome.tif"
    values = np.random.default_rng(0).integers(0, 99, (3, 2, 80, 120), np.uint8)
    with tifffile.TiffWriter(path) as writer:
        writer.write(values, subifds=1, tile=(16, 16), metadata={"axes": "ZCYX", "Name": "<b>A"})
        writer.write(values[..., ::2, ::2], subfiletype=1, tile=(16, 16))
        writer.write(values[0, :, :30, :20], metadata={"axes": "CYX"})
    return path


@pytest.fixture
def show(qtbot, path):
    def show(found=None, **arguments):
        dialog = OpenDialog(found or survey(path), **arguments)
        qtbot.addWidget(dialog)
        dialog.show()
        return dialog

    return show


def drag(qtbot, preview, start, end):
    start, end = (preview.to_screen(QRect(*at, 0, 0)).topLeft().toPoint() for at in (start, end))
    qtbot.mousePress(preview, Qt.MouseButton.LeftButton, pos=start)
    qtbot.mouseMove(preview, end)
    qtbot.mouseRelease(preview, Qt.MouseButton.LeftButton, pos=end)


def test_the_choices_open_what_the_dialog_says(show, path):
    options = ReadOptions(0, "max", 1, 2, (8, 4, 40, 20))
    dialog = show(options=options)
    assert dialog.options() == options
    assert dialog.result_label.text() == "Opens as 10 × 5, 2 channels"
    assert read_image(path, **vars(options)).data.shape == (5, 10, 2)
    assert "<b>A" in dialog.series_box.itemText(0)


def test_another_series_resets_the_choices_and_the_preview(qtbot, show):
    dialog = show(options=ReadOptions(0, 2, 1, 2, (50, 40, 40, 20)))
    dialog.series_box.setCurrentIndex(1)
    assert dialog.options() == ReadOptions(series=1)
    assert not dialog.plane_box.isVisible() and not dialog.resolution_box.isVisible()
    qtbot.waitUntil(lambda: dialog.preview.picture is not None)
    assert dialog.preview.picture.size().toTuple() == (20, 30)


def test_a_crop_is_drawn_moved_resized_typed_and_cleared(qtbot, show):
    dialog = show()
    drag(qtbot, dialog.preview, (60, 50), (20, 10))
    assert dialog.options().crop == (20, 10, 40, 40)
    drag(qtbot, dialog.preview, (40, 30), (119, 35))
    assert dialog.options().crop == (80, 15, 40, 40)
    drag(qtbot, dialog.preview, (80, 30), (70, 40))
    assert dialog.options().crop == (70, 15, 50, 40)
    dialog.crop_boxes[0].setValue(100)
    assert dialog.options().crop == (100, 15, 20, 40)
    dialog.binning_box.setValue(30)
    assert not dialog.open_button.isEnabled()
    dialog.whole_button.click()
    assert dialog.options().crop is None and dialog.open_button.isEnabled()


def test_it_starts_with_what_fits_and_warns_beyond(show, monkeypatch):
    monkeypatch.setattr(open_dialog, "free_memory", lambda: 1_000_000)
    dialog = show(analysis_bytes=lambda pixels, channels: 500 * pixels * channels)
    assert dialog.options() == ReadOptions(0, 0, resolution=1, binning=2)
    dialog.binning_box.setValue(1)
    assert "Too large to analyse" in dialog.advice_label.text()
    assert dialog.open_button.isEnabled()
    monkeypatch.setattr(open_dialog, "free_memory", lambda: 1000)
    dialog.resolution_box.setCurrentIndex(0)
    assert not dialog.open_button.isEnabled()


def test_a_failed_preview_says_why(qtbot, show, path):
    found = survey(path)
    path.unlink()
    dialog = show(found)
    qtbot.waitUntil(lambda: "no such file" in dialog.preview.message)


def test_closing_cancels_a_preview_that_is_still_loading(show, monkeypatch):
    closed, finished, seen = threading.Event(), threading.Event(), []

    def slow_preview(_survey, _options, _size, progress):
        closed.wait(10)
        seen.append((threading.current_thread() is threading.main_thread(), progress.cancelled))
        finished.set()
        progress.check()

    monkeypatch.setattr(Survey, "preview", slow_preview)
    show().close()
    closed.set()
    assert finished.wait(10) and seen == [(False, True)]


def test_references_are_found_or_named_and_can_be_left_off(show, tmp_path, monkeypatch):
    def write(name, value, width=9):
        values = np.full((5, 6, width), value, "u2")
        tifffile.imwrite(tmp_path / name, values, imagej=True, metadata={"axes": "CYX"})
        return tmp_path / name

    scan, answers = write("scan.tif", 10), [[write("panel.tif", 40)], [write("odd.tif", 1, 4)]]
    monkeypatch.setattr(prompts, "files_to_open", lambda *_: answers.pop(0))
    dialog = show(survey(scan))
    assert dialog.options() == ReadOptions()
    dialog.references.switch.click()
    assert read_image(scan, **vars(dialog.options())).data.max() == 0.25
    dialog.references.buttons["dark"].click()
    assert not dialog.open_button.isEnabled() and "odd.tif" in dialog.advice_label.text()

    write("WHITEREF_scan.tif", 20)
    dialog = show(survey(scan))
    assert dialog.references.switch.isChecked() and dialog.options() == ReadOptions()
    dialog.references.switch.click()
    assert dialog.options() == ReadOptions(raw=True)


def test_a_folder_of_images_is_offered_as_a_study(show, tmp_path):
    (folder := tmp_path / "study").mkdir()
    for name, height in (("a", 20), ("b", 30)):
        np.save(folder / f"{name}.npy", np.ones((height, 10, 3)))
    dialog = show(survey(folder))
    assert dialog.options() == StudyOptions() and dialog.study.list.count() == 2
    assert "2 images, 500 pixels" in dialog.result_label.text()
    dialog.study.single_button.click()
    assert dialog.options() == ReadOptions(series=0)
    np.save(folder / "c.npy", np.ones((20, 10, 4)))
    dialog = show(survey(folder))
    assert (
        not dialog.study.is_chosen
        and "has 4 channels and not 3" in dialog.study.mismatch_label.text()
    )
