import csv
import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest
import tifffile

import sph_app as sph
from sph_app.cli import main
from sph_app.engine.progress import Progress
from sph_app.io.project.work import Work
from sph_app.model.explore.layout_options import LayoutOptions
from sph_app.model.session.opened import Opened

pytestmark = pytest.mark.usefixtures("small_screen")


def write(path, cube):
    tifffile.imwrite(path, cube.transpose(2, 0, 1), photometric="minisblack")
    return path


def start(desk, image):
    work = Work.blank(image.shape, sph.Settings(grain_level=2))
    session = desk.start(replace(Opened.of(image, work), layout=LayoutOptions(iterations=5)))
    desk.wait()
    return session


@pytest.fixture
def session(desk, patchwork, tmp_path):
    return start(desk, sph.read_image(write(tmp_path / "patchwork.tif", patchwork[0])))


def refine(desk, session, point=0):
    scene = session.explorer.scene
    session.marks.select(scene.paint(np.arange(len(scene)) == point))
    session.explorer.refine()
    desk.wait()
    return session.explorer.layout


def test_the_switch_keeps_the_selection_and_each_side_its_trail(desk, session, patchwork):
    explorer = session.explorer
    assert explorer.shows_groups and explorer.scene.noun == "group"
    assert not session.saver.is_unsaved
    refined = refine(desk, session)
    session.marks.select(chosen := patchwork[1] == 1)
    explorer.show_groups(False)
    desk.wait()
    assert explorer.scene.noun == "superpixel"
    assert np.array_equal(session.marks.selection, chosen)
    labels = session.hierarchy.labels(explorer.current[0]).ravel()
    np.testing.assert_allclose(
        explorer.shares, np.bincount(labels, chosen.ravel()) / np.bincount(labels)
    )
    explorer.show_groups(True)
    assert explorer.layout is refined


def test_the_users_choice_outlasts_a_rebuild_which_asks_about_either_trail(desk, session):
    refine(desk, session)
    session.explorer.show_groups(False)
    desk.wait()
    session.builder.build_with(seed=1)
    desk.wait()
    assert desk.questions == ["Build a new hierarchy?"]
    assert not session.explorer.shows_groups


def test_undoing_a_refinement_leads_back_to_its_side(desk, session):
    whole = session.explorer.layout
    refine(desk, session)
    session.explorer.show_groups(False)
    desk.wait()
    session.marks.undo()
    assert session.explorer.shows_groups and session.explorer.layout is whole


@pytest.mark.parametrize("with_hierarchy", [True, False])
def test_both_trails_are_saved(desk, session, tmp_path, with_hierarchy):
    explorer, path = session.explorer, tmp_path / "p.sph"
    explorer.show_groups(False)
    desk.wait()
    touching = refine(desk, session)
    explorer.show_groups(True)
    alike = refine(desk, session, 3)
    write_project = session.saver.writer(with_hierarchy)
    session.jobs.start("save", lambda job: write_project(path, job), lambda _: None)
    desk.wait()
    again = desk.open_project(path).explorer
    desk.wait()
    assert again.shows_groups
    assert np.array_equal(again.scene.points, explorer.scene.points)
    assert np.array_equal(again.layout.positions, alike.positions)
    project = sph.load_project(path)
    assert np.array_equal(project.embeddings[-1].positions, touching.positions)
    own = project.embeddings_of(sph.group_spectra(project.hierarchy))
    assert np.array_equal(own[-1].positions, alike.positions)


@pytest.mark.parametrize("section, key", [("hierarchy", "group_counts"), ("work", "grouped")])
def test_damaged_groups_are_named(desk, session, tmp_path, section, key):
    session.saver.save(tmp_path / "p.sph")
    desk.wait()
    with (
        zipfile.ZipFile(tmp_path / "p.sph") as old,
        zipfile.ZipFile(tmp_path / "q.sph", "w") as new,
    ):
        for name in old.namelist():
            content = old.read(name)
            if name.endswith(".json"):
                own = (document := json.loads(content))[section][key]
                (own["counts"] if key == "grouped" else own)[3] -= 1
                content = json.dumps(document)
            new.writestr(name, content)
    with pytest.raises(sph.ImageError, match="groups"):
        sph.load_project(tmp_path / "q.sph")


def test_the_most_unusual_thing_is_selected_from_either_side(desk, session, patchwork):
    session.explorer.show_groups(False)
    session.unusual.found.connect((views := []).append)
    session.unusual.go_to_next()
    desk.wait()
    selection, foreign = np.asarray(session.marks.selection), patchwork[1] == 4
    assert (selection & foreign).sum() > 0.8 * (selection | foreign).sum()
    ((left, top, right, bottom),) = views
    assert left < 48 < 60 < right < left + 100 and top < 96 < 108 < bottom


def test_a_groups_spectrum_and_place_are_its_own(session, patchwork):
    scene = session.explorer.scene
    labels = np.asarray(scene.points)
    for point in range(0, len(scene), 9):
        mean = session.sampler.of_point(scene, point, Progress())
        np.testing.assert_allclose(mean, patchwork[0][labels == point].mean(axis=0), 1e-4)
        assert scene.point_at(scene.place_of(point)) == point


def test_a_study_has_a_row_for_each_group_in_each_image(desk, patchwork, tmp_path):
    cubes = {"a": patchwork[0][:, :120], "b": patchwork[0][:, 120:] + 1}
    paths = [write(tmp_path / f"{name}.tif", cube) for name, cube in cubes.items()]
    session = start(desk, sph.read_study(paths))
    session.saver.save(project := tmp_path / "p.sph")
    desk.wait()
    flags = "--table", str(tmp_path / "t.csv"), "--labels", str(tmp_path / "maps" / "l.tif")
    (tmp_path / "maps").mkdir()
    assert main(["export", str(project), "--groups", *flags]) == 0
    maps = dict(
        zip(cubes, map(tifffile.imread, sorted((tmp_path / "maps").glob("*.tif"))), strict=True)
    )
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert (
        len(rows)
        == sum(len(np.unique(each)) for each in maps.values())
        > len(session.explorer.scene)
    )
    for row in rows:
        name, group = row["image"][0], int(row["id"])
        own = maps[name] == group
        assert int(row["size"]) == own.sum()
        assert float(row["centroid_x"]) == pytest.approx(np.nonzero(own)[1].mean() + 0.5, 1e-5)
        assert float(list(row.values())[-1]) == pytest.approx(cubes[name][own, -1].mean(), 1e-5)
        assert float(row["embedding_x"]) == pytest.approx(
            session.explorer.layout.positions[group, 0], 1e-5
        )
    count = len(session.explorer.scene)
    sizes = np.array([np.bincount(each.ravel(), minlength=count) for each in maps.values()])
    assert np.array_equal(sizes[session.explorer.scene.images, np.arange(count)], sizes.max(axis=0))

    assert main(["export", str(project), "--labels", str(tmp_path / "maps" / "l.tif")]) == 0
    first = tifffile.imread(sorted((tmp_path / "maps").glob("*.tif"))[0])
    assert np.array_equal(first, session.hierarchy.labels(session.hierarchy.opening_level))


def test_the_build_command_saves_the_groups_that_the_window_opens_on(desk, patchwork, tmp_path):
    path, project = write(tmp_path / "x.tif", patchwork[0]), tmp_path / "p.sph"
    assert main(["build", str(path), "-o", str(project), "--grain-level", "2"]) == 0
    saved = sph.load_project(project).hierarchy.groups
    session = desk.open_project(project)
    desk.wait()
    assert np.array_equal(session.explorer.scene.points, saved.labels(saved.opening_level))
