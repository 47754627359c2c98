"""What the user sees is what is saved, and a build takes nothing away unasked."""

import threading
from dataclasses import replace

import numpy as np
import pytest

import sph_app as sph
from sph_app.engine.progress import Progress
from sph_app.model.explore import explorer as explorer_module
from sph_app.model.jobs import Job
from sph_app.model.session import session as session_module
from sph_app.model.session.opening import SavedProject


def refine(desk, session):
    session.explorer.show_level(2)
    desk.wait()
    session.selector.select_all()
    session.explorer.refine()
    desk.wait()


def reseed(session):
    session.builder.configure(
        replace(session.builder.settings, seed=session.builder.settings.seed + 1)
    )


def test_looking_at_an_image_or_project_is_not_unsaved_work(desk, session, tmp_path):
    assert session.explorer.layout.done == 5
    assert not session.saver.is_unsaved
    session.saver.save(tmp_path / "p.sph")
    desk.wait()
    again = desk.open_project(tmp_path / "p.sph")
    desk.wait()
    assert not session.saver.is_unsaved
    assert not again.saver.is_unsaved


@pytest.mark.parametrize(
    "act",
    [
        reseed,
        lambda session: session.explorer.show_level(3),
        lambda session: session.explorer.restart(),
        lambda session: session.explorer.resume(),
        lambda session: session.explorer.configure(init="random"),
    ],
)
def test_layouts_and_settings_count_as_unsaved(desk, session, act):
    act(session)
    desk.wait()
    assert session.saver.is_unsaved


@pytest.mark.parametrize("with_hierarchy", [True, False])
def test_unbuilt_settings_and_the_trails_both_come_back(desk, session, tmp_path, with_hierarchy):
    refine(desk, session)
    reseed(session)
    session.saver.writer(with_hierarchy=with_hierarchy)(
        tmp_path / "p.sph", Job("save", None, print)
    )
    again = desk.open_project(tmp_path / "p.sph")
    again.saver.writer(False)(tmp_path / "early.sph", Job("save", None, print))
    for each in (again, desk.open_project(tmp_path / "early.sph")):
        desk.wait()
        assert (each.builder.settings.seed, each.hierarchy.settings.seed) == (1, 0)
        assert each.builder.needs_rebuild
        assert each.explorer.current == (2, 1)
        assert np.array_equal(each.explorer.scene.points, session.explorer.scene.points)


def test_a_save_during_the_first_build_loads(desk, fields_file, tmp_path):
    session = desk.open_image(fields_file)
    session.selector.select_all()
    session.saver.save(tmp_path / "p.sph")
    desk.wait()
    project = sph.load_project(tmp_path / "p.sph")
    assert project.selection.all()
    assert np.array_equal(project.hierarchy.labels(2), session.hierarchy.labels(2))
    assert session.saver.is_unsaved  # its layout is not in the file


def test_a_second_save_does_not_cancel_the_first(desk, session, tmp_path, monkeypatch):
    ready, save = threading.Event(), session_module.save_project
    monkeypatch.setattr(
        session_module, "save_project", lambda *given: ready.wait(60) and save(*given)
    )
    session.saver.save(tmp_path / "a.sph")
    session.selector.select_all()
    session.saver.save(tmp_path / "b.sph")
    ready.set()
    desk.wait()
    assert not sph.load_project(tmp_path / "a.sph").selection.any()
    assert sph.load_project(tmp_path / "b.sph").selection.all()
    assert (session.saver.path.name, session.saver.is_unsaved) == ("b.sph", False)


def test_a_build_that_ends_under_the_question_leaves_a_whole_level(
    desk, session, fields, monkeypatch
):
    monkeypatch.setattr(explorer_module, "_MANY", 10)
    session.builder.set_region(fields[1] == 1)
    desk.answer = lambda: desk.wait() or True
    session.explorer.show_level(1)
    desk.wait()
    assert "Embed all" in desk.questions[0]
    assert not desk.failures
    assert np.array_equal(session.explorer.scene.covered, fields[1] == 1)


@pytest.mark.parametrize("switches", [True, False])
def test_refinements_made_during_a_rebuild_are_asked_about(desk, session, switches):
    session.explorer.show_level(2)
    desk.wait()
    before, desk.answer = session.hierarchy, lambda: switches
    reseed(session)
    session.builder.build()
    session.selector.select_all()
    session.explorer.refine()
    desk.wait()
    assert len(desk.questions) == 1
    assert (session.hierarchy is not before) == switches
    assert len(session.explorer.trail) == (1 if switches else 2)


def test_a_pending_region_outlasts_rebuild_and_more_background(desk, session, fields):
    region = fields[1] == 0
    session.builder.set_region(region)
    reseed(session)
    session.builder.build()
    told = []
    session.builder.background_marked.connect(
        lambda n: told.append((n, "build" in session.jobs.running))
    )
    session.builder.mark_background(0, 0)
    session.builder.mark_background(0, 1)
    desk.wait()
    assert told == [(1, True)] * 2
    expected = region.copy()
    expected[0, :2] = False
    assert np.array_equal(session.hierarchy.valid, expected)
    assert session.hierarchy.settings.seed == 1


def test_a_source_rewritten_after_opening_is_named(desk, fields, tmp_path):
    np.save(tmp_path / "cube.npy", fields[0])
    session = desk.open_image(tmp_path / "cube.npy")
    desk.wait()
    np.load(tmp_path / "cube.npy", mmap_mode="r+")[3, 3] += 1
    reseed(session)
    for act in (session.builder.build, lambda: session.saver.save(tmp_path / "p.sph")):
        act()
        desk.wait()
        assert "cube: it has changed" in str(desk.failures.pop())
    with pytest.raises(sph.ImageError, match="changed since the project was saved"):
        SavedProject.read(tmp_path / "p.sph", Progress()).open(Progress())
