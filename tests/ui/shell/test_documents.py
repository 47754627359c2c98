"""Nothing is lost: opening, saving, closing and recovering."""

import gc
import shutil
import threading
import weakref

import numpy as np
import pytest
import tifffile
from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QApplication, QDialog, QMenu, QPlainTextEdit, QPushButton

import sph_app as sph
from sph_app.model.session import building
from sph_app.model.session import session as session_module
from sph_app.ui.controls.preferences import Preferences
from sph_app.ui.dialogs import notices, prompts


@pytest.fixture(autouse=True)
def short_layouts(user):
    """These tests keep and compare layouts; how well they have settled does not matter."""
    with user.hurried():
        yield


@pytest.fixture
def worked(analyst):
    analyst.box(2, 2, 12, 12)
    analyst.session.marks.add_class("Kept")
    analyst.box(34, 2, 60, 20)
    analyst.do("refine")
    analyst.box(40, 5, 45, 10)
    analyst.session.appearance.color_by_channel(5)
    analyst.wait()
    return analyst


@pytest.fixture
def endless_build(monkeypatch):
    def build(*arguments):
        while True:
            arguments[-1]._cancelled.wait(0.01)
            arguments[-1].part(0.4, 1, "Finding neighbours")

    monkeypatch.setattr(building, "rebuild", build)


@pytest.fixture
def slow_disk(monkeypatch):
    """Projects are written only while the event is set."""
    ready, save = threading.Event(), session_module.save_project
    monkeypatch.setattr(
        session_module, "save_project", lambda *given: ready.wait(60) and save(*given)
    )
    yield ready
    ready.set()


def assert_same_work(first, second):
    assert second is not first
    assert second.marks.classes == first.marks.classes
    assert np.array_equal(second.marks.state.class_map, first.marks.state.class_map)
    assert np.array_equal(second.marks.selection, first.marks.selection)
    assert second.appearance.display == first.appearance.display
    assert second.explorer.current == first.explorer.current == (2, 1)
    assert np.array_equal(second.explorer.layout.positions, first.explorer.layout.positions)
    assert np.array_equal(second.explorer.scene.points, first.explorer.scene.points)


def test_a_project_reopens_as_it_was_without_building(worked, tmp_path, monkeypatch):
    first = worked.session
    worked.do("save", tmp_path / "work")
    assert not worked.window.isWindowModified()
    monkeypatch.setattr(building, "rebuild", None)
    worked.drop(tmp_path / "work.sph")
    assert_same_work(first, worked.session)
    assert not worked.session.saver.is_unsaved
    assert Preferences().recent()[0] == tmp_path / "work.sph"


def test_a_missing_image_is_asked_for_and_a_changed_one_noticed(
    worked, fields, fields_file, tmp_path
):
    first, moved = worked.session, tmp_path / "renamed.ome.tif"
    worked.do("save", tmp_path / "work.sph")
    fields_file.rename(moved)
    worked.answers, worked.paths = ["Locate…"], [moved]
    worked.drop(tmp_path / "work.sph")
    assert_same_work(first, worked.session)
    worked.do("save")

    tifffile.imwrite(moved, fields[0].transpose(2, 0, 1) + 1, metadata={"axes": "CYX"})
    worked.answers = ["Rebuild"]
    worked.drop(tmp_path / "work.sph")
    assert "changed" in worked.questions[-1]
    assert worked.session.marks.classes == first.marks.classes
    assert worked.session.image.data[0, 0, 0] == fields[0][0, 0, 0] + 1


def test_closing_asks_about_unsaved_work(worked, tmp_path):
    worked.answers = ["Cancel"]
    worked.window.close()
    assert worked.window.isVisible()
    worked.answers, worked.paths = ["Save"], [tmp_path / "nowhere" / "work.sph"]
    worked.window.close()
    worked.wait()
    assert worked.window.isVisible()
    assert "folder does not exist" in worked.window.banner.text.text()
    worked.do("spectrum")
    worked.answers, worked.paths = ["Save"], [tmp_path / "work.sph"]
    worked.window.close()
    worked.qtbot.waitUntil(lambda: not worked.window.isVisible())
    assert (tmp_path / "work.sph").exists()
    worked.launch()
    assert worked.bench.spectrum.isHidden()


def test_leaving_waits_for_the_save_and_asks_about_later_edits(
    analyst, slow_disk, fields_file, tmp_path
):
    user, first = analyst, analyst.session
    first.marks.add_class("First")
    user.paths = [tmp_path / "first.sph"]
    user.window.commands["save"].trigger()
    user.drop(fields_file, wait=False)
    user.qtbot.waitUntil(lambda: not user.window.documents.jobs.running)
    assert user.session is first
    slow_disk.set()
    user.wait()
    assert user.session is not first
    assert sph.load_project(tmp_path / "first.sph").classes[0].name == "First"

    slow_disk.clear()
    user.paths = [tmp_path / "second.sph"]
    user.window.commands["save"].trigger()
    assert not user.window.close()
    assert "written" in user.window.banner.text.text()
    assert not user.questions
    user.session.marks.add_class("Late")
    user.answers = ["Save"]
    slow_disk.set()
    user.qtbot.waitUntil(lambda: not user.window.isVisible())
    assert len(user.questions) == 1
    assert sph.load_project(tmp_path / "second.sph").classes[0].name == "Late"


def test_quitting_waits_for_an_export_and_stays_if_it_fails(user):
    jobs, ready = user.window.documents.jobs, threading.Event()

    def fail(_):
        ready.wait(60)
        raise sph.ImageError("a.csv: the disk is full")

    jobs.start("export a.csv", fail, print)
    assert not user.window.close()
    ready.set()
    user.wait()
    assert user.window.isVisible()
    assert user.window.banner.isVisible()
    assert "disk is full" in user.window.banner.text.text()
    jobs.start("export b.csv", lambda _: None, lambda _: None)
    assert not user.window.close()
    user.qtbot.waitUntil(lambda: not user.window.isVisible())


def test_results_wait_until_a_question_is_answered(user):
    jobs, arrived, dialog = user.window.documents.jobs, [], QDialog(user.window)
    jobs.start("work", lambda _: 7, arrived.append)
    jobs.join()
    QTimer.singleShot(0, lambda: (QApplication.processEvents(), dialog.accept()))
    dialog.exec()
    assert not arrived
    user.qtbot.waitUntil(lambda: arrived == [7])


@pytest.mark.parametrize("name", [None, "mine.sph"])
def test_work_is_offered_back_after_a_crash(worked, private_home, tmp_path, name):
    first, project = worked.session, name and tmp_path / name
    if project:
        worked.do("save", project)
        worked.do("invert")
    worked.window.documents.autosave.tick()
    worked.wait()
    (path,) = (private_home / "recovery").iterdir()
    worked.launch()
    assert not worked.window.documents.offer_recovery()  # its owner is still running
    orphan = shutil.copy(path, path.with_name("1-0-abc-fields.sph"))
    worked.answers = ["Recover"]
    assert worked.window.documents.offer_recovery()
    worked.wait()
    assert_same_work(first, worked.session)
    assert worked.session.saver.is_unsaved and worked.session.saver.path == project
    worked.answers = ["Discard"]
    worked.window.close()
    assert not orphan.exists()


@pytest.mark.parametrize("name", ["broken.tif", "broken.sph", "broken.hdr"])
def test_a_bad_file_leaves_the_work_as_it_was(worked, tmp_path, name):
    session = worked.session
    (tmp_path / name).write_bytes(b"II*\0 nothing")
    worked.drop(tmp_path / name)
    assert worked.session is session
    assert worked.window.banner.isVisible()
    assert name in worked.window.banner.text.text()


def test_a_build_shows_the_image_and_can_be_cancelled_replaced_or_closed(
    user, fields_file, endless_build
):
    user.drop(fields_file, wait=False)
    monitor = user.window.monitor
    user.qtbot.waitUntil(
        lambda: monitor.bar.value() == 40 and user.session.appearance.picture.overview is not None
    )
    assert user.rendered(user.image).std() > 20
    user.click(monitor.cancel)
    assert user.session.hierarchy is None
    for start in (
        lambda: user.drop(fields_file, wait=False),
        user.window.welcome.samples["tissue"].click,
    ):
        before = user.session
        start()
        user.qtbot.waitUntil(lambda before=before: user.session is not before)
        assert not before.jobs.running
    assert "build" in user.session.jobs.running
    assert user.window.close()
    user.window.documents.join()


def test_an_ambiguous_file_asks_once(user, tmp_path, monkeypatch):
    stack = np.random.default_rng(0).integers(0, 99, (3, 2, 12, 14), np.uint8)
    tifffile.imwrite(tmp_path / "stack.ome.tif", stack, metadata={"axes": "ZCYX"})
    shown = []
    monkeypatch.setattr(prompts, "run", lambda dialog: shown.append(dialog) or True)
    user.drop(tmp_path / "stack.ome.tif")
    assert len(shown) == 1
    assert np.array_equal(user.session.image.data, stack[0].transpose(1, 2, 0))


def test_masks_and_names_are_imported(analyst, fields, tmp_path):
    np.save(tmp_path / "mask.npy", fields[1] == 0)
    analyst.do("import_selection", tmp_path / "mask.npy")
    assert np.array_equal(analyst.selection, fields[1] == 0)
    analyst.do("import_region", tmp_path / "mask.npy")
    assert np.array_equal(analyst.session.hierarchy.valid, fields[1] == 0)
    analyst.do("whole_image")
    assert analyst.session.hierarchy.valid.all()
    (tmp_path / "markers.csv").write_text("marker_name\n" + "\n".join("uvwxyz"))
    analyst.do("import_names", tmp_path / "markers.csv")
    assert analyst.bench.channels.list.item(0).text() == "u"


def test_fill_is_left_out_shown_kept_and_marked_by_hand(user, fields, tmp_path):
    np.save(tmp_path / "framed.npy", np.pad(fields[0], ((4, 4), (4, 4), (0, 0))))
    with user.hurried():
        user.drop(tmp_path / "framed.npy")
        assert "Left out 960 pixels" in user.window.banner.text.text()
        assert user.session.image.valid.sum() == 48 * 64
        user.click(user.window.banner.offers[0])
        info = user.bench.info
        assert user.window.banner.isHidden() and "Left out 960 pixels" in info.notes.text()
        user.choose(info.view, "What was changed")
        assert user.color_at(user.image, (1.5, 1.5)).tolist() == [235, 80, 190]
        assert np.ptp(user.color_at(user.image, (20.5, 20.5))) == 0
        user.click(info.remedies[0])
        assert user.session.hierarchy.counts[0] == 56 * 72
        user.drag(user.image, (1, 1), button=Qt.MouseButton.RightButton)
        menu = QApplication.activePopupWidget()
        assert isinstance(menu, QMenu)
        menu.actions()[-1].trigger()
        menu.close()
        user.wait()
    assert user.session.profiles.whole.sizes[0] == 48 * 64
    assert "960 of 4,032 pixels" in user.window.banner.text.text()


def test_repeats_are_unticked_and_glass_is_left_out(user, fields, tmp_path):
    random, names = np.random.default_rng(0), ["DAPI 1", "A", "B", "DAPI 2", "DAPI 3", "C"]
    slide = random.normal(20, 5, (96, 128, 6)).astype(np.float32)
    slide[24:72, 32:96] = fields[0]
    path, bar = tmp_path / "slide.ome.tif", user.bench.background
    metadata = {"axes": "CYX", "Channel": {"Name": names}}
    tifffile.imwrite(path, slide.transpose(2, 0, 1), metadata=metadata)
    with user.hurried():
        user.drop(path)
        assert "Repeats" in user.window.banner.text.text()
        user.click(next(each for each in user.window.banner.offers if "Untick" in each.text()))
        assert not {3, 4} & set(user.session.hierarchy.settings.channels)
        user.do("background")
        valid, hierarchy = user.session.image.valid, user.session.hierarchy
        assert valid[26:70, 34:94].all() and not valid[:12].any()
        bar.threshold.setValue(0)
        user.wait()
        assert user.session.hierarchy is hierarchy and bar.apply.isEnabled()
        user.click(bar.undo)
    assert user.session.image.valid.all() and bar.isHidden()


def test_an_unexpected_error_shows_its_details_and_keeps_the_work(
    worked, monkeypatch, private_home
):
    monkeypatch.setattr("sph_app.ui.shell.failures.show_error", notices.show_error)
    monkeypatch.setattr(building, "rebuild", lambda *_: 1 / 0)
    hierarchy = worked.session.hierarchy
    worked.bench.settings.fields["seed"].setValue(1)
    worked.answers = ["Rebuild"]
    worked.do("rebuild")
    dialog = worked.window.findChild(notices.Notice, "error")
    assert "ZeroDivisionError" in dialog.findChild(QPlainTextEdit).toPlainText()
    next(b for b in dialog.findChildren(QPushButton) if b.text() == "Copy details").click()
    assert "Traceback" in QApplication.clipboard().text()
    assert worked.session.hierarchy is hierarchy


def test_a_rebuild_asks_first_and_changes_nothing_if_cancelled(worked, endless_build):
    session, hierarchy = worked.session, worked.session.hierarchy
    assert not worked.window.commands["rebuild"].isEnabled()
    worked.answers = ["Cancel", "Rebuild"]
    worked.do("only_selection")
    session.builder.set_region(worked.selection)
    worked.click(worked.window.monitor.cancel)
    assert len(worked.questions) == 2
    assert (session.hierarchy, session.builder.region) == (hierarchy, None)
    assert session.image.valid.all()
    assert len(session.explorer.trail) == 2


def test_saved_trails_are_not_put_on_a_hierarchy_of_other_settings(worked):
    first = worked.session
    opened = session_module.Opened.of(first.image, first._snapshot())
    worked.answers = ["Discard"]
    worked.window.documents._offer(opened)
    worked.bench.settings.fields["seed"].setValue(9)
    worked.answers = ["Rebuild"]
    worked.session.builder.build()
    worked.wait()
    assert worked.session.hierarchy.counts == first.hierarchy.counts
    assert all(len(trail) == 1 for trail in worked.explorer.trails_of("superpixels").values())


def test_no_job_destroys_what_belongs_to_the_window(user, qtbot):
    """A job that did, while the window was in a slot, waited for it for ever."""
    left_over, threads = [QTimer()], []
    weakref.finalize(left_over[0], lambda: threads.append(threading.current_thread()))

    def work(_):
        cycle = [left_over.pop()]
        cycle.append(cycle)
        del cycle
        return [[] for _ in range(3 * gc.get_threshold()[0])]  # enough to set off a collection

    user.window.documents.jobs.start("litter", work, (kept := []).append)
    user.wait()
    qtbot.waitUntil(lambda: bool(threads), timeout=60_000)
    assert kept and threads == [threading.main_thread()]


def test_a_replaced_session_is_let_go(worked, fields_file):
    hierarchy = weakref.ref(worked.session.hierarchy)
    worked.answers = ["Discard"]
    worked.drop(fields_file)
    gc.collect()
    assert hierarchy() is None
