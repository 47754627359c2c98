import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sph_app.engine.settings import Settings
from sph_app.io.project.work import Work
from sph_app.model.explore.marks import Marks
from sph_app.model.explore.state import State


def blank():
    return Marks(State.of(Work.blank((1, 8), Settings()), None))


def mask(bits):
    return np.unpackbits(np.uint8(bits)).astype(bool)[None]


def content(marks):
    assert marks.state.selected_count == marks.selection[:, :].sum()
    return marks.selection[:, :].tolist(), marks.state.class_map[:, :].tolist(), marks.classes


@given(st.lists(st.integers(0, 300), max_size=15))
def test_undo_and_redo_retrace_every_step(steps):
    marks = blank()
    seen = [content(marks)]
    for step in steps:
        if step < 256:
            marks.select(mask(step))
        elif step < 280 or not marks.classes:
            marks.add_class()
        else:
            marks.delete_classes([step % len(marks.classes)])
        if content(marks) != seen[-1]:
            seen.append(content(marks))
    for expected in seen[-2::-1]:
        marks.undo()
        assert content(marks) == expected
    assert not marks.undo_label
    for expected in seen[1:]:
        marks.redo()
        assert content(marks) == expected


def test_classes_take_pixels_from_each_other_and_close_ranks():
    marks = blank()
    for bits in (0b11110000, 0b00111100):
        marks.select(mask(bits))
        marks.add_class()
    assert marks.state.class_map[:, :].tolist() == [[1, 1, 2, 2, 2, 2, 0, 0]]
    marks.select(mask(0b10100000))
    marks.remove_from_class(1)
    marks.delete_classes([0])
    assert marks.state.class_map[:, :].tolist() == [[0, 0, 0, 1, 1, 1, 0, 0]]
    assert [each.name for each in marks.classes] == ["Class 2"]


def test_a_proposal_replaces_only_untouched_suggestions_and_undoes_as_one():
    marks, run = blank(), object()
    marks.propose(np.array([[1, 1, 1, 2, 2, 3, 3, 0]]), run)
    marks.edit_class(0, name="Kept")
    for clusters in ([1] * 8, [1, 1, 1, 1, 1, 2, 2, 2]):
        marks.propose(np.array([clusters]), run)
    assert marks.state.class_map[:, :].tolist() == [[1, 1, 1, 3, 3, 2, 2, 2]]
    assert [each.name for each in marks.classes] == ["Kept", "Cluster 1", "Cluster 2"]
    marks.undo()
    assert marks.undo_label == "Edit class"
