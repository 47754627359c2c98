"""What the views are given to show."""

from dataclasses import replace

import numpy as np
import pytest

import sph_app as sph
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.hierarchy.scope import CONTEXT
from sph_app.engine.progress import Progress
from sph_app.image import Geometry, Georeference
from sph_app.io.project.placement import with_pixel_size
from sph_app.model.display import figures, ratio, readout, style
from sph_app.model.explore.stroke import Stroke


def refine(desk, session, pixels):
    session.explorer.show_level(3)
    desk.wait()
    session.marks.select(pixels)
    session.explorer.refine()
    desk.wait()


def test_inferred_classes_are_fainter_and_count_in_points_and_spectra(desk, session, fields):
    marks, appearance, truth = session.marks, session.appearance, fields[1]
    assert "confidence" not in appearance.colorings
    marks.select((truth == 2) & (np.arange(64) < 4))
    marks.add_class("A")
    marks.inferred = PixelMap.of(marks.grains, (truth == 2).astype(np.uint16))
    marks.confidence = marks.inferred.apply(lambda number: (number * 204).astype(np.uint8))
    marks.classes_changed.emit()
    appearance.configure(coloring="class")
    session.profiles.focus_class(0)
    desk.wait()
    drawn, inferred, none = appearance.colors.pixels(np.s_[:, :])[40, [1, 20, 50], 3]
    assert drawn > inferred + 80 > 160 > none == 0
    point = session.explorer.scene.point_at((20, 40))
    assert tuple(appearance.colors.points[point, :3]) == marks.classes[0].color
    assert session.profiles.classes.sizes[0] == (truth == 2).sum()
    assert session.profiles.ranking(1)[0][0] == 5
    assert readout.class_text(marks, (20.5, 40.5)) == "A (inferred, 80% sure)"
    appearance.configure(coloring="confidence")
    desk.wait()
    assert appearance.colors.values[point] == pytest.approx(80)


def test_a_refinement_is_ranked_within_itself_drawn_pale_and_undone(desk, session, fields):
    (values, truth), explorer = fields, session.explorer
    refine(desk, session, truth < 2)
    shown = np.asarray(explorer.scene.covered)
    appearance = session.appearance
    parts = session.image, appearance.display, appearance.picture.painter, session.marks.state
    shot = figures.Snapshot(*parts, explorer.scene, None, appearance.colors, (0, 0, 64, 48))
    picture = figures._compose(shot, np.s_[0:48:1, 0:64:1], 1, Progress())
    assert picture[~shown, :3].min() > 120

    session.marks.select(truth == 1)
    desk.wait()
    gaps = values[shown & (truth == 1)].mean(0) - values[shown & (truth != 1)].mean(0)
    for channel, score in session.profiles.ranking(6):
        assert score == pytest.approx(gaps[channel] / values[shown].std(0)[channel], abs=0.01)
    session.marks.undo()
    assert explorer.current == (3, 1)
    session.marks.undo()
    assert explorer.current == (3, 0)
    assert np.array_equal(session.marks.selection, truth < 2)
    session.marks.redo()
    assert explorer.current == (3, 1)


def test_neither_a_shape_nor_a_gate_takes_the_context(desk, session, fields):
    session.explorer.configure(keep_context=True)
    session.appearance.color_by_channel(0)
    refine(desk, session, fields[1] == 1)
    scene = session.explorer.scene
    assert (is_context := scene.scope.roles == CONTEXT).any()
    session.selector.select_at_least(0)
    assert np.array_equal(session.explorer.shares > 0, ~is_context)
    session.marks.clear()
    Stroke(session.marks, scene, "replace").sweep(np.arange(len(scene)), keep=False)
    assert np.array_equal(session.explorer.shares > 0, ~is_context)


def test_ndvi_is_found_by_wavelength_and_taken_of_physical_values(described, fields_file):
    image = replace(
        described(
            sph.read_image(fields_file),
            wavelength=[490.0, 560, 665, 705, 842, 1610],
            scale=[1e-4] * 6,
            offset=[-0.1] * 6,
        ),
        geometry=Geometry(Georeference((10, 0, 300_000, 0, -10, 5_000_000)), origin=(100, 200)),
    )
    pair = ratio.default_pair(image)
    assert (pair, ratio.ratio_name(image, pair)) == ((4, 2), "NDVI")
    found = ratio.normalised_difference(image, pair, np.array([[5000.0, 2000]]))
    assert found == pytest.approx([0.6])
    assert readout.place_text(image, (3.2, 1.9)) == "x 103, y 201  ·  map 300035, 4999985"


def test_points_stand_out_from_either_ground():
    colors = np.array([(0, 0, 0, 255), (0, 0, 90, 255), (255, 255, 255, 255), (200, 120, 40, 255)])
    on_dark, on_light = (style.readable(colors.astype(np.uint8), dark) for dark in (True, False))
    assert on_dark[:, :3].mean(axis=1).min() > 70
    assert on_light[:, :3].mean(axis=1).max() < 220
    assert on_dark[1, 2] > on_dark[1, 0] + 40
    assert on_dark[3].tolist() == on_light[3].tolist() == colors[3].tolist()


def test_an_entered_pixel_size_outranks_the_file_s(desk, session, tmp_path):
    session.revise_image(with_pixel_size(session.source_image, (2e-6, 2e-6)))
    session.saver.save(path := tmp_path / "sized.sph")
    desk.wait()
    again = desk.open_project(path)
    assert (again.image.pixel_size, again.warnings) == ((2e-6, 2e-6), ())
    assert sph.load_project(path).origin.for_export(Progress()).pixel_size == (2e-6, 2e-6)
