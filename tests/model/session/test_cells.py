"""Cells in a session: types, counts, doubt and gates, and what they outlast."""

import numpy as np
import pytest

from sph_app.engine.objects.segmentation import Segmentation
from sph_app.engine.progress import Progress
from sph_app.image import windows
from sph_app.model.measure.comparison import Comparison
from sph_app.model.measure.object_table import object_table
from sph_app.model.session.background import BackgroundRemover


def load(desk, session, mask):
    session.census.load(lambda progress: Segmentation.of(mask, session.image.frames, progress))
    desk.wait()


def table_of(session):
    marked = session.predictor.marked()(Progress()), session.marks.classes
    return object_table(session.image, session.explorer.objects, *marked, None, Progress())


@pytest.fixture
def typed(desk, tissue, tmp_path):
    """Cell 64 is halfway between two types."""
    own = tissue()
    own.cube[own.mask == 64, 1:] = (6, 6, 0)
    load(desk, session := desk.open_image(own.write(tmp_path / "a.tif")), own.mask)
    for kind, name in enumerate(own.names):
        session.marks.select(np.isin(own.mask, own.some(kind)))
        session.marks.add_class(name)
    session.predictor.complete()
    desk.wait()
    return own, session


def test_each_cell_gets_one_type_and_shares_count_cells(typed):
    own, session = typed
    whole = np.asarray(session.marks.whole_map)
    assert np.array_equal(whole[own.mask < 64], own.kinds[own.mask[own.mask < 64]] + 1)
    (last,) = np.unique(whole[own.mask == 64])
    expected = np.bincount([*own.kinds[1:64] + 1, last])
    assert [each.tolist() for each in session.census.counts] == [expected.tolist(), [55, 3, 3, 3]]
    census, classes = session.census, session.marks.classes
    found = Comparison.of_cells(
        session.image, census.objects, census.marked()(), classes, Progress()
    )
    assert found.shares[:, 0] == pytest.approx(expected[found.heatmap.rows + 1] / 64)


def test_doubt_goes_from_cell_to_cell_and_a_correction_holds(desk, typed):
    own, session = typed
    session.predictor.go_to_doubt()
    desk.wait()
    assert np.array_equal(session.marks.selection, own.mask == 64)
    session.predictor.go_to_doubt()
    desk.wait()
    (second,) = np.unique(own.mask[np.asarray(session.marks.selection)])
    assert second != 64
    session.marks.put_in_class(wrong := (own.kinds[second] + 1) % 3)
    desk.wait()
    assert dict(table_of(session).columns)["type"][second - 1] == own.names[wrong]


def test_completing_among_superpixels_maps_every_pixel_and_undo_leads_back(desk, typed):
    _, session = typed
    before = np.asarray(session.marks.whole_map)
    session.explorer.show_level(3)
    desk.wait()
    assert np.array_equal(session.marks.whole_map, before) and session.census.counts
    session.predictor.complete()
    desk.wait()
    assert np.asarray(session.marks.whole_map).all() and session.census.counts is None
    session.marks.undo()
    desk.wait()
    assert np.array_equal(session.marks.whole_map, before)


def test_examples_on_the_glass_type_no_cell_and_the_work_is_saved(desk, typed, tmp_path):
    own, session = typed
    session.marks.select(own.mask == 0)
    session.marks.add_class("glass")
    desk.wait()
    assert not np.asarray(session.marks.whole_map)[own.mask == 0].any()
    session.marks.delete_classes([0, 1])
    desk.wait()
    assert "two types" in str(desk.failures.pop())
    session.saver.save(tmp_path / "p.sph")
    desk.wait()
    assert session.census.counts[0].tolist() == [61, 3, 0] and not session.saver.is_unsaved


def test_a_gate_selects_by_the_means_of_the_table(desk, tissue, tmp_path, monkeypatch):
    monkeypatch.setattr(windows, "SAMPLE_PIXELS", 100)
    own = tissue()
    own.mask[::7, ::3] = 0  # so that the means have endless digits
    load(desk, session := desk.open_image(own.write(tmp_path / "a.tif")), own.mask)
    assert not session.sampler.is_exact
    session.appearance.color_by_channel(1)
    desk.wait()
    means = np.array([own.cube[own.mask == label, 1].mean() for label in range(1, 65)])
    assert np.array_equal(table_of(session).means[:, 1], means)
    for least in means[::5]:
        session.selector.select_at_least(float(f"{least:.15g}"))
        assert np.array_equal(session.marks.selection, np.append(False, means >= least)[own.mask])


def test_cells_are_refined_saved_and_outlast_a_region(desk, typed, tmp_path):
    own, session = typed
    types = dict(table_of(session).columns)["type"]
    assert session.explorer.scene.name_of(1) == "Cell 2"
    session.marks.select(own.kinds[own.mask] == 0)
    assert session.explorer.landings == [(0, 22)]
    session.explorer.refine()
    desk.wait()
    session.saver.save(path := tmp_path / "cells.sph")
    desk.wait()
    again = desk.open_project(path)
    desk.wait()
    assert np.array_equal(again.explorer.layout.ids, np.flatnonzero(own.kinds == 0))
    again.builder.set_region(np.indices((80, 80))[0] >= 44)  # without any example
    desk.wait()
    assert again.explorer.layout.ids.tolist() == list(range(33, 65))
    assert again.explorer.objects.note == (
        "Objects: 32; 32 more lie outside the analysed pixels; "
        "8 are measured only where they are analysed"
    )
    assert np.array_equal(dict(table_of(again).columns)["type"], types[32:])
    again.saver.save(path)
    desk.wait()
    (third := desk.open_project(path)).builder.set_region(None)
    desk.wait()
    assert np.array_equal(dict(table_of(third).columns)["type"], types)


def test_suggested_clusters_are_whole_cells_of_one_kind(desk, tissue, tmp_path):
    own = tissue()
    load(desk, session := desk.open_image(own.write(tmp_path / "a.tif")), own.mask)
    session.clusters.suggest(3)
    desk.wait()
    pairs = zip(np.asarray(session.marks.whole_map).flat, own.kinds[own.mask].flat, strict=True)
    assert len(set(pairs)) == 4


@pytest.mark.parametrize("cells_first", [True, False])
def test_faint_cells_are_no_glass(desk, tissue, tmp_path, cells_first):
    own = tissue().with_faint_half()
    session = desk.open_image(own.write(tmp_path / "a.tif"))
    desk.wait()
    remover = BackgroundRemover(session)
    steps = lambda: load(desk, session, own.mask), remover.start
    for step in steps if cells_first else steps[::-1]:
        step()
        desk.wait()
    analysed = session.hierarchy.grains.map >= 0
    assert analysed[own.mask > 0].all() and not analysed[60:][own.mask[60:] == 0].any()
    assert session.explorer.objects.note == "Objects: 64" and remover.is_applied
    remover.undo()
    desk.wait()
    assert session.hierarchy.counts[0] == 80 * 80
