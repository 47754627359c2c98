"""In whatever order the user works, what is shown, saved and exported agrees with a plain model.

Only ``Driver`` uses the private interface.
"""

import csv
import queue
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
import spectral
import tifffile
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

import sph_app as sph
from sph_app.cli import main
from sph_app.engine.classification.cell_types import TooFewTypes
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.objects.segmentation import Segmentation
from sph_app.engine.progress import Progress
from sph_app.io.export.maps import export_classes
from sph_app.io.export.tables import export_table
from sph_app.model.explore.layout_options import LayoutOptions
from sph_app.model.measure.object_table import object_table
from sph_app.model.measure.tables import class_table
from sph_app.model.session.opened import Opened
from sph_app.model.session.opening import SavedProject
from sph_app.model.session.recovery import Autosave
from sph_app.model.session.session import Session

SHAPE = (20, 24)
FILE_NAMES = ("DNA", "CD3", "CD20", "SMA")
OTHER_NAMES = (("a", "b", "c", "d"), FILE_NAMES[::-1], ("DNA", "CD3", "é", "x, y"))
MASKS = [
    np.kron(np.arange(1, 31).reshape(5, 6) * 3, np.pad(np.ones((3, 3), int), pad))
    for pad in ((0, 1), (1, 0))
]
WAVELENGTHS, LIBRARY = (500, 700, 900, 1100), np.array([[9, 7, 3, 2], [1, 5, 5, 8], [3, 9, 1, 1]])
CLASS_NAMES = ("stroma", "tumour", "T cells", "Gefäß")


class Driver:
    """Does what the window does. Results of jobs arrive only in ``settle``."""

    def __init__(self, folder):
        self._mail, self._recovery, self._session = queue.SimpleQueue(), folder / "recovery", None

    def open_image(self, path):
        self._begin(replace(Opened.of(sph.read_image(path)), layout=LayoutOptions(iterations=5)))

    def open_project(self, path):
        self._begin(SavedProject.read(path, Progress()).open(Progress()))

    def crash_and_recover(self):
        """Says whether there was a recovery file."""
        self.close()
        if files := list(self._recovery.glob("*.sph")):
            (path,) = files
            self._begin(SavedProject.read(path, Progress(), True).open(Progress()), path)
        return bool(files)

    def _begin(self, opened, recovered=None):
        if self._session:
            self._autosave.discard()
            self.close()
        self._session = Session(opened, self._mail.put, lambda *_: True)
        self._autosave = Autosave(self._session, self._recovery, recovered)
        self._session.jobs.failed.connect(self._fail)
        self._autosave.failed.connect(self._fail)
        self._session.start()

    @staticmethod
    def _fail(error):
        if isinstance(error, TooFewTypes):  # the model knows when
            return
        raise AssertionError(f"a job failed: {error}") from error

    def close(self):
        if session := self._session:
            self._session = None
            session.jobs.close()
            session.jobs.join()

    def settle(self):
        """Until all jobs have ended and the recovery file is up to date."""
        self._wait()
        self._autosave._rests_until = 0
        self._autosave.tick()
        self._wait()

    def _wait(self):
        while self._session.jobs.running:
            self._mail.get(timeout=120)()

    def select(self, pixels):
        self._session.marks.select(pixels)

    def add_class(self, name):
        self._session.marks.add_class(name)

    def add_to_class(self, index):
        self._session.marks.put_in_class(index)

    def erase(self, pixels):
        marks = self._session.marks
        marks.preview_erasing(PixelMap.of(marks.grains, pixels))
        marks.keep_erasing()

    def rename_channels(self, names):
        self._session.revise_image(self._session.source_image.labelled(names))

    def complete_map(self):
        self._session.predictor.complete()

    def start_region(self, region):
        self._session.builder.set_region(region)

    def start_rebuild(self, **changes):
        self._session.builder.build_with(**changes)

    def show_groups(self, is_wanted):
        self._session.explorer.show_groups(is_wanted)

    def load_cells(self, mask):
        frames = self._session.image.frames
        self._session.census.load(lambda progress: Segmentation.of(mask, frames, progress))

    def cells(self):
        """Each one's type by its label, as exported; and the counts in the list of classes."""
        session = self._session
        marked = session.predictor.marked()(Progress()), session.marks.classes
        table = object_table(session.image, session.explorer.objects, *marked, None, Progress())
        columns, counts = dict(table.columns), session.census.counts
        return dict(zip(columns["id"], columns["type"], strict=True)), counts and counts[0].tolist()

    def open_library(self, path):
        self._session.matcher.open([path])

    def matches(self):
        """The selection's angle to each spectrum, by its name."""
        return {each.name: each.angle for each in self._session.matcher.listed()}

    def cancel_build(self):
        assert "build" in self._session.jobs.running
        self._session.jobs.cancel("build")

    def save(self, path):
        self._session.saver.save(path)

    def export(self, map_path, table_path):
        session = self._session
        image, classes = session.image, session.marks.classes
        whole = session.predictor.whole_map()(Progress())
        export_classes(map_path, whole, [(c.name, c.color) for c in classes], image, Progress())
        export_table(table_path, class_table(image, whole, classes, Progress()))

    def shown(self):
        session, marks = self._session, self._session.marks
        return Shown(
            pixels=np.asarray(session.image.data),
            channels=tuple(session.image.channel_names),
            classes=tuple(each.name for each in marks.classes),
            drawn=np.asarray(marks.state.class_map),
            whole=np.asarray(marks.whole_map),
            selection=np.asarray(marks.selection),
            hierarchy=session.hierarchy,
            points=np.asarray(session.explorer.scene.points),
            side=session.explorer.side,
            project=session.saver.path,
            is_unsaved=session.saver.is_unsaved,
        )

    def classifier(self):
        """The one that Other images would apply, and its channels' names."""
        classifier = self._session.predictor.training.classifier(self._session.image, Progress())
        return classifier, tuple(each.title for each in classifier.channels)


@dataclass(frozen=True)
class Shown:
    pixels: np.ndarray
    channels: tuple
    classes: tuple
    drawn: np.ndarray
    whole: np.ndarray  # drawn over inferred
    selection: np.ndarray
    hierarchy: object
    points: np.ndarray
    side: str
    project: Path | None
    is_unsaved: bool


@dataclass(frozen=True)
class Model:
    """What the user has done. Its arrays are never changed in place."""

    file: Path
    pixels: np.ndarray
    drawn: np.ndarray
    selection: np.ndarray
    region: np.ndarray
    channels: tuple = FILE_NAMES
    classes: tuple = ()
    project: Path | None = None
    seed: int = 0  # in the settings
    built_seed: int = 0  # of the hierarchy on show
    is_completed: bool = False
    mask: np.ndarray | None = None
    is_typed: bool = False
    has_library: bool = False

    @property
    def taught(self):
        """The classes that have analysed examples; for typing cells, any."""
        return set(np.unique(self.drawn[self.region | self.is_typed])) - {0}

    @property
    def has_map(self):
        return self.is_completed and not self.is_typed and len(self.taught) > 1


def box(top, left, height, width):
    pixels = np.zeros(SHAPE, bool)
    pixels[top : top + height, left : left + width] = True
    return pixels


def check_exports(model, whole, map_path, table_path):
    assert np.array_equal(tifffile.imread(map_path), whole)
    with table_path.open(encoding="utf-8-sig", newline="") as file:
        headings, *rows = csv.reader(file)
    assert tuple(headings[-len(model.channels) :]) == model.channels
    rows = [dict(zip(headings, row, strict=True)) for row in rows]
    assert tuple(row["class"] for row in rows) == model.classes
    for number, row in enumerate(rows, 1):
        own = model.pixels[(whole == number) & model.region]
        assert (int(row["value"]), int(row["pixels"])) == (number, len(own))
        assert float(row["percent"]) == pytest.approx(100 * len(own) / model.region.sum(), 1e-5)
        means = [row[name] for name in model.channels]
        if len(own):
            assert list(map(float, means)) == pytest.approx(own.mean(axis=0, dtype=float), 1e-5)
        else:
            assert not any(means)


STROKES = st.builds(box, st.integers(0, 17), st.integers(0, 21), *[st.integers(1, 9)] * 2)
REGIONS = st.none() | st.builds(box, *[st.integers(0, 10)] * 2, *[st.integers(8, 24)] * 2)
FILES = st.integers(0, 1)


class Machine(RuleBasedStateMachine):
    def __init__(self, files):
        super().__init__()
        self.files, self.folder = files, Path(tempfile.mkdtemp(dir=files[0][0].parent))
        self.driver, self.saved = Driver(self.folder), None

    def teardown(self):
        self.driver.close()

    def note(self, **changes):
        self.model = replace(self.model, **changes)

    @initialize(file=FILES, with_map=st.sampled_from([True, True, False]))
    def begin(self, file, with_map):
        """Few random walks would get as far as a map by themselves."""
        self.open(file)
        if with_map:
            self.name_a_class("stroma", box(2, 1, 16, 3))
            self.name_a_class("tumour", box(8, 9, 4, 14))
            self.complete_the_map()

    @rule(file=FILES)
    def open(self, file):
        nothing = np.zeros(SHAPE, bool)
        self.model = Model(*self.files[file], nothing.astype(np.uint16), nothing, ~nothing)
        self.driver.open_image(self.model.file)
        self.driver.settle()

    @rule(pixels=STROKES)
    def select(self, pixels):
        self.driver.select(pixels)
        self.note(selection=pixels)

    @rule(name=st.sampled_from(CLASS_NAMES), stroke=st.none() | STROKES)
    def name_a_class(self, name, stroke):
        """The selection becomes that class, or joins it."""
        if stroke is not None or not self.model.selection.any():
            self.select(box(14, 17, 3, 3) if stroke is None else stroke)
        if name in self.model.classes:
            self.driver.add_to_class(self.model.classes.index(name))
        else:
            self.driver.add_class(name)
            self.note(classes=(*self.model.classes, name))
        drawn = np.where(self.model.selection, self.model.classes.index(name) + 1, self.model.drawn)
        self.note(drawn=drawn, selection=np.zeros(SHAPE, bool))

    @rule(stroke=STROKES)
    def erase(self, stroke):
        self.driver.erase(stroke)
        if (self.model.selection & stroke).any():
            self.note(selection=self.model.selection & ~stroke)
        else:
            self.note(drawn=self.model.drawn * ~stroke)

    @rule(names=st.sampled_from([*OTHER_NAMES, FILE_NAMES]))
    def rename_channels(self, names):
        self.driver.rename_channels(names)
        self.note(channels=names)

    @rule(is_wanted=st.booleans())
    def switch(self, is_wanted):
        self.driver.show_groups(is_wanted)
        self.driver.settle()
        assert self.driver.shown().side == ("groups" if is_wanted else "superpixels")

    @rule(number=st.integers(0, 1), then_type=st.booleans())
    def load_cells(self, number, then_type):
        self.driver.load_cells(MASKS[number])
        self.note(mask=MASKS[number])
        self.driver.settle()
        assert self.driver.shown().side == "cells"
        if then_type:
            self.complete_the_map()

    @precondition(lambda self: self.model.file.suffix == ".hdr")
    @rule(stroke=STROKES, is_rebuilding=st.booleans())
    def match_with_a_library(self, stroke, is_rebuilding):
        table = np.column_stack([WAVELENGTHS, *LIBRARY])
        np.savetxt(path := self.folder / "library.csv", table, "%d", ",", header="nm,a,b,c")
        if is_rebuilding:
            self.set_a_region(box(0, 4, 20, 20))
        self.driver.open_library(path)
        self.note(has_library=True)
        self.select(stroke)

    @rule(region=REGIONS)
    def set_a_region(self, region):
        self.driver.start_region(region)
        self.note(region=np.ones(SHAPE, bool) if region is None else region)
        self.note(built_seed=self.model.seed)

    @precondition(lambda self: not self.model.has_map)
    @rule()
    def complete_the_map(self):
        if len(self.model.taught) > 1:
            self.driver.complete_map()
            self.note(is_completed=True, is_typed=self.driver.shown().side == "cells")
        else:
            with pytest.raises(ValueError, match="two classes"):
                self.driver.complete_map()

    @rule(grain_level=st.integers(0, 2), meanwhile=st.none() | STROKES)
    def rebuild(self, grain_level, meanwhile):
        self.note(seed=self.model.seed + 1, built_seed=self.model.seed + 1)
        self.driver.start_rebuild(seed=self.model.seed, grain_level=grain_level)
        if meanwhile is not None:
            self.name_a_class("T cells", meanwhile)

    @rule(region=REGIONS)
    def start_a_rebuild_and_cancel_it(self, region):
        before = self.driver.shown()
        if region is None:
            self.note(seed=self.model.seed + 1)
            self.driver.start_rebuild(seed=self.model.seed)
        else:
            self.driver.start_region(region)
        self.driver.cancel_build()
        self.check_unchanged(before)

    @rule(name=st.sampled_from(["a.sph", "b.sph"]))
    def save(self, name):
        self.driver.save(path := self.folder / name)
        self.driver.settle()
        self.note(project=path)
        model, shown = self.saved = self.model, self.driver.shown()
        assert not shown.is_unsaved

        project = sph.load_project(path)
        image = project.read_image()
        assert np.array_equal(image.data, model.pixels)
        assert tuple(image.channel_names) == model.channels
        assert tuple(each.name for each in project.classes) == model.classes
        assert np.array_equal(project.selection, model.selection)
        assert np.array_equal(project.class_map, shown.whole)
        assert np.array_equal(project.hierarchy.labels(2), shown.hierarchy.labels(2))
        assert (project.classifier is not None) == model.has_map
        if model.has_map:
            expected = self.driver.classifier()[0].apply(model.pixels).class_map
            for each in (image, sph.read_image(model.file)):
                assert np.array_equal(project.classifier.apply(each).class_map, expected)
        if model.mask is not None:
            table = sph.object_table(project)
            assert dict(zip(table["id"], table["type"], strict=True)) == self.driver.cells()[0]
        if model.classes:
            files = self.folder / "saved.tif", self.folder / "saved.csv"
            flags = ["--classes", str(files[0]), "--class-table", str(files[1])]
            assert main(["export", str(path), *flags]) == 0
            check_exports(model, shown.whole, *files)

    @precondition(lambda self: self.saved)
    @rule()
    def reopen(self):
        """Gives up whatever was done since the last save."""
        self.model, before = self.saved
        self.driver.open_project(self.model.project)
        self.check_unchanged(before)
        assert not self.driver.shown().is_unsaved

    @rule()
    def recover(self):
        """Without a recovery file, all the work must be in the project or there was none."""
        before = self.driver.shown()
        is_recovered = self.driver.crash_and_recover()
        if not is_recovered and self.model.project:
            self.driver.open_project(self.model.project)
        elif not is_recovered:
            self.driver.open_image(self.model.file)
        self.check_unchanged(before)
        assert self.driver.shown().is_unsaved == before.is_unsaved

    def check_unchanged(self, before):
        self.driver.settle()
        now = self.driver.shown()
        assert np.array_equal(now.hierarchy.labels(2), before.hierarchy.labels(2))
        assert np.array_equal(now.whole, before.whole)
        assert np.array_equal(now.points, before.points)

    def check_cells(self, shown):
        model, (types, counts) = self.model, self.driver.cells()
        mask, names = model.mask * model.region, (None, *model.classes)
        assert list(types) == np.unique(mask)[1:].tolist()
        assert (counts is not None) == (model.is_typed or shown.side == "cells")
        assert counts in (None, [list(types.values()).count(name) for name in names])
        examples = set()
        for label in np.unique(model.mask)[1:]:
            votes = np.bincount(model.drawn[model.mask == label])
            if votes.argmax() and 2 * votes.max() > votes.sum():
                examples.add(name := names[votes.argmax()])
                assert types.get(label, name) == name
        if model.is_typed and len(model.taught) > 1:
            numbers = np.zeros(model.mask.max() + 1, int)
            numbers[list(types)] = [names.index(name) for name in types.values()]
            assert np.array_equal(shown.whole, numbers[mask])
            assert len(examples) < 2 or None not in types.values()

    def check_matches(self):
        model, angles = self.model, [np.nan] * 3
        if len(own := model.pixels[model.selection & model.region]):
            mean = own.mean(axis=0, dtype=float)
            angles = np.arccos(
                LIBRARY @ mean / np.linalg.norm(LIBRARY, axis=1) / np.hypot.reduce(mean)
            )
        expected = dict(zip("abc", angles, strict=True)) if model.has_library else {}
        assert self.driver.matches() == pytest.approx(expected, abs=1e-5, nan_ok=True)

    @invariant()
    def everything_agrees(self):
        self.driver.settle()
        model, shown = self.model, self.driver.shown()
        assert np.array_equal(shown.pixels, model.pixels)
        assert (shown.channels, shown.classes) == (model.channels, model.classes)
        assert np.array_equal(shown.drawn, model.drawn)
        assert np.array_equal(shown.selection, model.selection)
        assert np.array_equal(shown.hierarchy.labels(0) >= 0, model.region)
        assert shown.hierarchy.settings.seed == model.built_seed
        assert shown.project == model.project
        self.check_matches()

        inferred = model.region & (model.drawn == 0) & model.has_map
        if model.mask is not None:
            self.check_cells(shown)
        if not (model.is_typed and len(model.taught) > 1):
            assert np.array_equal(shown.whole[~inferred], model.drawn[~inferred])
        assert set(np.unique(shown.whole[inferred])) <= model.taught
        if model.classes:
            files = self.folder / "shown.tif", self.folder / "shown.csv"
            self.driver.export(*files)
            check_exports(model, shown.whole, *files)

        if model.has_map:
            classifier, names = self.driver.classifier()
            assert names == model.channels
            applied = classifier.apply(sph.read_image(model.file)).class_map
            assert np.array_equal(applied, classifier.apply(model.pixels).class_map)
            assert set(np.unique(applied)) <= model.taught


@pytest.fixture
def files(tmp_path):
    """Two images of three noisy stripes, each as its path and its pixels. The second has bands."""
    spectra = np.array([[9, 7, 3, 2], [2, 3, 7, 9], [4, 9, 4, 5]]) * 100
    made = []
    for number, name in enumerate(("stripes 0.ome.tif", "stripes 1.hdr")):
        noise = np.random.default_rng(number).normal(0, 20, (*SHAPE, 4))
        pixels = (np.roll(spectra, number, axis=0).repeat(8, axis=0) + noise).astype(np.float32)
        made.append((tmp_path / name, pixels))
    (path, pixels), metadata = made[0], {"axes": "CYX", "Channel": {"Name": list(FILE_NAMES)}}
    tifffile.imwrite(path, pixels.transpose(2, 0, 1), photometric="minisblack", metadata=metadata)
    said = {"band names": FILE_NAMES, "wavelength": WAVELENGTHS, "wavelength units": "nm"}
    spectral.envi.save_image(str(made[1][0]), made[1][1], metadata=said)
    return made


def test_any_order_of_work(files):
    """Shrinking would take minutes, and a walk is short enough to read as it is."""
    walks = settings(max_examples=20, stateful_step_count=16, phases=[Phase.generate])
    run_state_machine_as_test(lambda: Machine(files), settings=walks)


@pytest.mark.parametrize(
    "steps",
    [
        pytest.param(
            [("save", "a.sph"), ("name_a_class", "Gefäß", None), ("recover",), ("recover",)],
            id="recovering a project",
        ),
        pytest.param(
            [("save", "a.sph"), ("rename_channels", OTHER_NAMES[2]), ("recover",)],
            id="recovering nothing but new names",
        ),
        pytest.param(
            [("rename_channels", OTHER_NAMES[0]), ("save", "a.sph"), ("reopen",)],
            id="renaming after learning",
        ),
        pytest.param(
            [("open", 1), ("rename_channels", OTHER_NAMES[1]), ("name_a_class", "stroma", None),
             ("name_a_class", "tumour", box(2, 2, 4, 4)), ("complete_the_map",), ("save", "a.sph")],
            id="renaming before learning",
        ),
        pytest.param(
            [("rebuild", 2, None), ("set_a_region", box(0, 8, 20, 16)), ("save", "a.sph"),
             ("reopen",), ("start_a_rebuild_and_cancel_it", None), ("recover",),
             ("set_a_region", None), ("save", "b.sph")],
            id="a class outside the region",
        ),
        pytest.param(
            [("switch", True), ("recover",), ("save", "a.sph"), ("switch", False), ("reopen",),
             ("rebuild", 1, None), ("switch", True), ("recover",)],
            id="on groups",
        ),
        pytest.param(
            [("load_cells", 0, True), ("recover",), ("start_a_rebuild_and_cancel_it", None),
             ("set_a_region", box(0, 8, 10, 16)), ("save", "a.sph"), ("reopen",), ("recover",),
             ("set_a_region", None), ("rebuild", 2, box(16, 0, 4, 8)), ("switch", True),
             ("recover",), ("load_cells", 1, False), ("save", "b.sph")],
            id="typed cells",
        ),
        pytest.param(
            [("open", 1), ("match_with_a_library", box(2, 2, 9, 9), True), ("recover",),
             ("set_a_region", None), ("save", "a.sph"), ("rename_channels", OTHER_NAMES[0]),
             ("select", box(0, 0, 3, 3)), ("start_a_rebuild_and_cancel_it", box(0, 8, 20, 16)),
             ("open", 0), ("reopen",), ("set_a_region", box(0, 12, 20, 12))],
            id="with a library",
        ),
    ],
)  # fmt: skip
def test_orders_that_chance_must_not_miss(files, steps):
    machine = Machine(files)
    try:
        for name, *arguments in [("begin", 0, True), *steps]:
            getattr(machine, name)(*arguments)
            machine.everything_agrees()
    finally:
        machine.teardown()
