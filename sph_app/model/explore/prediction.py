"""The completed map, kept in step with the drawn classes that are its examples."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sph_app.engine.classification.patches import Finish
from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.objects.objects import Objects
from sph_app.engine.progress import Progress
from sph_app.image import Image
from sph_app.io.project.work import Work
from sph_app.model.events import Signal
from sph_app.model.explore.cells import Marked, most_doubtful
from sph_app.model.explore.explorer import Explorer
from sph_app.model.explore.marks import Marks
from sph_app.model.explore.scene import around
from sph_app.model.explore.state import analysed_pixels, drawn_over
from sph_app.model.explore.training import CellTrainingSet, Preparation, TrainingSet
from sph_app.model.jobs import Job, Jobs

_JOB = "prediction"
_PREPARING = "trainer"


class Predictor:
    """The history holds only that the map is completed; the map itself follows the examples."""

    def __init__(self, jobs: Jobs, marks: Marks, explorer: Explorer, finish: Finish) -> None:
        self._jobs, self._marks, self._explorer = jobs, marks, explorer
        self.finish = finish
        self.training: TrainingSet | None = None  # None unless the map is completed, and can be
        self.can_complete = self.is_all_drawn = False
        self._preparation: Preparation | None = None
        self._seen: tuple[object, ...] | None = None
        self._shown: tuple[TrainingSet, Finish] | None = None
        self._asked = 0
        self.changed, self.finish_changed = Signal(), Signal()
        self.doubt_found = Signal()  # (bounds in the image)
        marks.committed.connect(self._follow_marks)
        explorer.cells_changed.connect(self._follow_marks)

    @property
    def is_complete(self) -> bool:
        """Whether the map is up to date or on its way; a cancelled update leaves it not so."""
        is_shown = self._shown == (self.training, self.finish)
        return bool(self.training and (is_shown or _JOB in self._jobs.running))

    @property
    def delivered(self) -> tuple[TrainingSet | None, Finish]:
        """What a save or an export holds: the map on its way, or else the one on show."""
        if self.is_complete or not self.training:
            return self.training, self.finish
        return self._shown if self._shown and self._marks.inferred else (None, self.finish)

    def adopt(self, hierarchy: Hierarchy, image: Image, saved: Work | None) -> None:
        """The marks must be on the hierarchy's grains."""
        self._jobs.cancel(_PREPARING)
        self._preparation, self._seen = Preparation(hierarchy, image), None
        self._follow_marks(saved)

    def complete(self) -> None:
        """Among cells, by giving each a type."""
        if not self.can_complete:
            raise AnalysisError("completing the map needs examples of at least two classes")
        state, is_typed = self._marks.state, self._explorer.side == "cells"
        if self.training and state.is_typed == is_typed:
            self._update()
        else:
            self._marks.set_completed(True, is_typed)

    def configure(self, **changes: Any) -> None:
        """Change the ``threshold`` or the ``min_patch``."""
        was_shown = self._shown == (self.training, self.finish)
        self.finish = finish = replace(self.finish, **changes)
        if self.training and was_shown and not finish.sieves:
            self._show(self.training, finish, self._marks.confidence)
        elif self.training:
            self._update()
        self.finish_changed.emit()

    def whole_map(self) -> Callable[[Progress], PixelMap]:
        """A function for any thread: the classes as they are now, drawn over inferred."""
        state, (training, finish) = self._marks.state, self.delivered
        return lambda progress: drawn_over(
            state, training.inferred(finish, progress) if training else None
        )

    def marked(self) -> Callable[[Progress], Marked]:
        """Likewise, with what else the cells' types follow from."""
        drawn, whole_map = self._marks.state.class_map, self.whole_map()
        training = self.delivered[0]
        return lambda progress: Marked(
            drawn, whole_map(progress), training.confidence(progress) if training else None
        )

    def go_to_doubt(self) -> None:
        """Select the superpixel where an example would help most; asked again, the next."""
        if not (training := self.training):
            return
        objects = self._explorer.objects
        if objects and (self._marks.state.is_typed or self._explorer.side == "cells"):
            self._go_to_doubtful_cell(objects)
            return

        def go(places: list[tuple[int, int]]) -> None:
            if training is not self.training:
                return
            if not places:
                self._jobs.failed.emit(AnalysisError("no part of the map is in doubt"))
                return
            (row, column), explorer = places[self._asked % len(places)], self._explorer
            self._asked += 1
            if explorer.scene and explorer.scene.point_at((column, row)) < 0:
                explorer.show_step(0)
            box = [row, row + 1, column, column + 1]
            if (scene := explorer.scene) and (point := scene.point_at((column, row))) >= 0:
                self._marks.select(scene.paint(np.arange(len(scene)) == point), "Go to doubt")
                box = box if scene.is_scattered(point) else scene.box_of(point)
            self.doubt_found.emit(around(box))

        self._jobs.start(
            "doubt", lambda job: training.places_to_ask(job.progress), go, "Looking for doubt"
        )

    def _go_to_doubtful_cell(self, objects: Objects) -> None:
        training, marked, asked = self.training, self.marked(), self._asked

        def go(cell: PixelMap) -> None:
            if training is not self.training:
                return
            self._asked += 1
            rows, columns = np.divmod(cell.nonzero(), cell.shape[1])
            explorer = self._explorer
            if explorer.scene and explorer.scene.point_at((columns[0], rows[0])) < 0:
                explorer.show_step(0)
            self._marks.select(cell, "Go to doubt")
            self.doubt_found.emit(around([rows[0], rows[-1] + 1, columns.min(), columns.max() + 1]))

        self._jobs.start(
            "doubt",
            lambda job: most_doubtful(objects, marked(job.progress), asked),
            go,
            "Looking for doubt",
        )

    def _follow_marks(self, saved: Work | None = None) -> None:
        state = self._marks.state
        objects = self._explorer.objects if state.is_typed else None
        if not self._preparation or self._seen == (state.class_map, state.is_completed, objects):
            return
        self._seen, self._asked = (state.class_map, state.is_completed, objects), 0
        sizes = state.class_map.counts(len(state.classes) + 1, analysed_pixels(self._marks.grains))
        taught = (
            state.class_map.counts(len(sizes)) if objects else sizes
        )  # cells teach from anywhere
        self.can_complete = int(np.count_nonzero(taught[1:])) > 1
        self.is_all_drawn = not sizes[0]
        self.training = None
        if objects and self.can_complete:
            self.training = typing = CellTrainingSet(self._preparation, state.class_map, objects)
            typing.known_types = saved.cells.types if saved and saved.cells else None
            self._update()
        elif state.is_completed and self.can_complete:
            self.training = TrainingSet(self._preparation, state.class_map)
            if saved:
                self.training.known = saved.prediction
                self.training.known_classifier = saved.classifier
            self._update()
        else:
            self._jobs.cancel(_JOB)
            self._marks.infer(None, None)
        preparation = self._preparation
        is_due = self.can_complete and not objects and self._explorer.side != "cells"
        # Ahead, so that no stroke waits for it. A failure is told once the map is completed.
        if is_due and not preparation.is_ready and _PREPARING not in self._jobs.running:
            self._jobs.start(
                _PREPARING, lambda job: preparation.warm_up(job.progress), bool, failed=bool
            )
        self.changed.emit()

    def _update(self) -> None:
        training, finish = self.training, self.finish
        assert training is not None

        def work(job: Job) -> PixelMap:
            confidence = training.confidence(job.progress.part(0, 0.5 if finish.sieves else 1))
            if finish.sieves:
                training.inferred(finish, job.progress.part(0.5, 1))
            return confidence

        def show(confidence: PixelMap) -> None:
            self._show(training, finish, confidence)
            self.changed.emit()
            if isinstance(training, CellTrainingSet) and training.refusal:
                self._jobs.failed.emit(training.refusal)

        self._jobs.start(_JOB, work, show, "Completing the map")

    def _show(self, training: TrainingSet, finish: Finish, confidence: PixelMap | None) -> None:
        self._shown = training, finish
        self._marks.infer(training.inferred(finish, Progress()), confidence)
