import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import sph_app as sph
from sph_app.engine.progress import Progress
from sph_app.io.reading.annotations.layers import Meaning
from sph_app.model.explore.layout_options import LayoutOptions
from sph_app.model.jobs import Job
from sph_app.model.measure.comparison import Comparison
from sph_app.model.session.opened import Opened


def draw(session, index, top, left):
    pixels = np.zeros((48, 64), bool)
    pixels[top : top + 6, left : left + 6] = True
    session.marks.select(pixels)
    session.marks.put_in_class(index)


@pytest.fixture
def completed(desk, session):
    draw(session, 0, 6, 6)
    draw(session, 1, 6, 44)
    session.predictor.complete()
    session.appearance.color_by_class()
    desk.wait()
    return session


def test_the_map_follows_corrections_deletions_undo_and_a_rebuild(desk, completed, fields):
    marks = completed.marks
    first = np.asarray(marks.whole_map)
    assert set(np.unique(first)) == {1, 2} and marks.state.class_map.count() == 72
    draw(completed, 2, 32, 6)
    desk.wait()
    assert (np.asarray(marks.whole_map) == fields[1] + 1).mean() > 0.95
    marks.delete_classes([0])
    assert np.asarray(marks.whole_map).max() == 2  # not for a moment under the old numbers
    marks.undo()
    marks.undo()
    desk.wait()
    assert np.array_equal(marks.whole_map, first)
    completed.builder.build_with(seed=3)
    desk.wait()
    assert np.asarray(marks.whole_map).all()
    marks.undo()
    marks.undo()
    assert marks.inferred is None and marks.whole_map.count() == 72


def test_a_save_right_after_a_stroke_holds_its_map_and_opens_the_same(desk, completed, tmp_path):
    draw(completed, 2, 32, 6)
    completed.predictor.configure(threshold=0.9)
    completed.saver.save(tmp_path / "p.sph")
    desk.wait()
    whole, work = np.asarray(completed.marks.whole_map), sph.load_project(tmp_path / "p.sph").work
    assert np.count_nonzero(work.class_map) == 108 and len(work.classifier.numbers) == 3
    assert np.array_equal(work.whole_map(()), whole)
    assert np.array_equal(whole == 0, np.asarray(completed.marks.confidence) < 0.9 * 255)
    completed.saver.writer(False)(tmp_path / "r.sph", Job("", None, print))
    for name in ("p.sph", "r.sph"):
        again = desk.open_project(tmp_path / name)
        desk.wait()
        assert np.array_equal(again.marks.whole_map, whole)
        assert again.saver.is_unsaved == (name == "r.sph")


def test_a_study_is_compared_by_each_image_s_own_pixels(desk, fields, tmp_path):
    np.save(tmp_path / "a.npy", fields[0][:24])
    np.save(tmp_path / "b.npy", fields[0][24:, 16:])
    study = sph.read_study([tmp_path / "a.npy", tmp_path / "b.npy"])
    session = desk.start(replace(Opened.of(study), layout=LayoutOptions(iterations=5)))
    desk.wait()
    numbers = np.zeros(study.shape, np.uint16)
    for member, own in zip(study.members, (fields[1][:24], fields[1][24:, 16:]), strict=True):
        numbers[member.frame] = own
    session.marks.import_classes(numbers, [Meaning("one"), Meaning("two")])
    marks = session.marks
    found = Comparison.of(study, session.sampler, marks.whole_map, marks.classes, Progress())
    assert found.shares == pytest.approx(np.array([[1 / 2, 0], [0, 1 / 3]]))


FIRST_MAP = """
import queue, sys
import numpy as np
import sph_app as sph
from sph_app.model.session.opened import Opened
from sph_app.model.session.session import Session

def wait():
    while session.jobs.running:
        mail.get()()

session = Session(Opened.of(sph.read_image(sys.argv[1])), (mail := queue.SimpleQueue()).put, None)
session.start()
wait()
scene = session.explorer.scene
for place in ((5, 5), (60, 5)):
    session.marks.select(scene.paint(np.arange(len(scene)) == scene.point_at(place)))
    session.marks.add_class()
wait()
before = set(sys.modules)
session.predictor.complete()
wait()
assert session.marks.inferred.any()
print(*(name for name in set(sys.modules) - before if name.startswith(("sklearn", "scipy"))))
"""


def test_the_first_map_waits_for_no_slow_import(fields_file):
    assert not subprocess.check_output([sys.executable, "-c", FIRST_MAP, fields_file]).split()


def test_the_trainer_is_ready_before_it_is_asked(desk, session, monkeypatch):
    draw(session, 0, 6, 6)
    draw(session, 1, 6, 44)
    desk.wait()
    assert session.marks.inferred is None
    monkeypatch.setattr("sph_app.model.explore.training.Trainer", None)
    session.predictor.complete()
    session.appearance.color_by_class()
    desk.wait()
    assert np.asarray(session.marks.whole_map).all()


def test_after_a_cancelled_update_what_leaves_is_what_is_shown(desk, completed, tmp_path):
    marks, predictor = completed.marks, completed.predictor
    before = np.asarray(marks.whole_map)
    draw(completed, 2, 32, 6)
    completed.jobs.cancel("prediction")
    desk.wait()
    shown = np.asarray(marks.whole_map)
    assert np.count_nonzero(shown != before) == 36 and not predictor.is_complete
    assert np.array_equal(predictor.whole_map()(Progress()), shown)
    completed.saver.save(tmp_path / "p.sph")
    desk.wait()
    assert np.array_equal(sph.load_project(tmp_path / "p.sph").class_map, shown)
