"""The cells of a session: taking them in, and how many there are of each type."""

from collections.abc import Callable

import numpy as np

from sph_app.engine.objects.objects import Objects
from sph_app.engine.objects.segmentation import Segmentation
from sph_app.engine.objects.types import drawn_types
from sph_app.engine.progress import Progress
from sph_app.model.events import Signal
from sph_app.model.explore.cells import Marked, type_counts
from sph_app.model.explore.explorer import Explorer
from sph_app.model.explore.marks import Marks
from sph_app.model.explore.state import drawn_over
from sph_app.model.jobs import Job, Jobs

_JOB = "census"


class Census:
    def __init__(self, jobs: Jobs, marks: Marks, explorer: Explorer) -> None:
        self._jobs, self._marks, self._explorer = jobs, marks, explorer
        # For no type and then for each class: its cells, and the examples among them.
        self.counts: tuple[np.ndarray, np.ndarray] | None = None
        self._seen: tuple[object, ...] = ()
        self.changed = Signal()
        for signal in (marks.classes_changed, explorer.scene_changed, explorer.cells_changed):
            signal.connect(self._follow)

    @property
    def objects(self) -> Objects | None:
        """The cells, while shares are of cells: they are on show, or were typed."""
        is_wanted = self._explorer.side == "cells" or self._marks.state.is_typed
        return self._explorer.objects if is_wanted else None

    def marked(self) -> Callable[[], Marked]:
        """A function for any thread: the classes as they are on show now."""
        state, inferred, confidence = (
            self._marks.state,
            self._marks.inferred,
            self._marks.confidence,
        )
        return lambda: Marked(state.class_map, drawn_over(state, inferred), confidence)

    def load(self, read: Callable[[Progress], Segmentation]) -> None:
        def work(job: Job) -> Segmentation:
            segmentation = read(job.progress)
            if hierarchy := self._explorer.hierarchy:  # or the window's thread would have to
                _ = segmentation.on(hierarchy.grains), segmentation.sizes
            return segmentation

        self._jobs.start("cells", work, self._explorer.set_cells, "Taking in the cells")

    def _follow(self) -> None:
        marks, objects = self._marks, self.objects
        count = len(marks.classes)
        if (seen := (objects, marks.state.class_map, marks.inferred, count)) == self._seen:
            return
        self._seen = seen
        if not objects:
            self._jobs.cancel(_JOB)
            self._keep(None)
            return
        marked = self.marked()

        def work(_: Job) -> tuple[np.ndarray, np.ndarray]:
            own = marked()
            both = own.types(objects).numbers, drawn_types(objects.segmentation, own.drawn)
            every, drawn = (type_counts(objects, each, count).sum(axis=0) for each in both)
            return every, drawn

        self._jobs.start(_JOB, work, self._keep)

    def _keep(self, counts: tuple[np.ndarray, np.ndarray] | None) -> None:
        self.counts = counts
        self.changed.emit()
