"""The completed map, kept in step with the drawn classes that are its examples."""

import threading
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sph_app.engine.classification.accuracy import Accuracy
from sph_app.engine.classification.classifier import Classifier
from sph_app.engine.classification.models import CERTAIN
from sph_app.engine.classification.trainer import Prediction, Trainer
from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.progress import Progress
from sph_app.image import Image
from sph_app.io.project.work import Work
from sph_app.model.events import Signal
from sph_app.model.explore.explorer import Explorer
from sph_app.model.explore.marks import Marks, analysed_pixels, drawn_over
from sph_app.model.explore.scene import around
from sph_app.model.jobs import Jobs

_JOB = "prediction"
_PREPARING = "trainer"
_PREPARED_AHEAD = 200_000  # grains; their trainer takes seconds, which no stroke should wait for


class _Preparation:
    """A hierarchy's trainer, made by the first thread that needs it."""

    def __init__(self, hierarchy: Hierarchy) -> None:
        self.hierarchy, self._lock = hierarchy, threading.Lock()
        self._trainer: Trainer | None = None

    def trainer(self, progress: Progress) -> Trainer:
        with self._lock:
            self._trainer = self._trainer or Trainer(self.hierarchy, progress)
            return self._trainer


class TrainingSet:
    """What follows from one set of examples. Any thread may ask, and answers are kept.

    A save or an export asks too, so it never holds a map that lags behind the last stroke.
    """

    def __init__(self, preparation: _Preparation, drawn: PixelMap) -> None:
        self._preparation, self.drawn = preparation, drawn
        self.known: Prediction | None = None
        self.known_classifier: Classifier | None = None

    def prediction(self, progress: Progress) -> Prediction:
        if self.known is None:
            self.known = self._trainer(progress).predict(self.drawn, progress.part(0.2, 1))
        return self.known

    def inferred(self, threshold: float, progress: Progress) -> PixelMap:
        """0 where the confidence is under the threshold."""
        return self.prediction(progress).on(self.drawn.grains).sure(threshold)

    def confidence(self, progress: Progress) -> PixelMap:
        """What the user drew is not in doubt."""
        return PixelMap.of(self.drawn.grains, self.prediction(progress).confidence).combine(
            self.drawn, lambda trust, own: np.where(own > 0, np.uint8(CERTAIN), trust)
        )

    def estimate(self, progress: Progress) -> Accuracy:
        known = self.known and self.known.estimate
        return known or self._trainer(progress).estimate(self.drawn, progress.part(0.2, 1))

    def classifier(self, image: Image, progress: Progress) -> Classifier:
        if self.known_classifier is None:
            trainer, rest = self._trainer(progress), progress.part(0.2, 1)
            self.known_classifier = trainer.classifier(image, self.drawn, rest)
        return replace(self.known_classifier, channels=image.channels)  # as they are named now

    def places_to_ask(self, progress: Progress) -> list[tuple[int, int]]:
        return self._trainer(progress).places_to_ask(self.prediction(progress), self.drawn)

    def _trainer(self, progress: Progress) -> Trainer:
        return self._preparation.trainer(progress.part(0, 0.2))


class Predictor:
    """The history holds only that the map is completed; the map itself follows the examples."""

    def __init__(self, jobs: Jobs, marks: Marks, explorer: Explorer, threshold: float) -> None:
        self._jobs, self._marks, self._explorer = jobs, marks, explorer
        self.threshold = threshold
        self.training: TrainingSet | None = None  # None unless the map is completed, and can be
        self.can_complete = self.is_all_drawn = False
        self._preparation: _Preparation | None = None
        self._seen: tuple[PixelMap, bool] | None = None
        self._shown: TrainingSet | None = None
        self._asked = 0
        self.changed, self.threshold_changed = Signal(), Signal()
        self.doubt_found = Signal()  # (bounds in the image)
        marks.committed.connect(self._follow_marks)

    @property
    def is_complete(self) -> bool:
        """Whether the map is up to date or on its way; a cancelled update leaves it not so."""
        return bool(self.training and (self._shown is self.training or _JOB in self._jobs.running))

    def adopt(self, hierarchy: Hierarchy, saved: Work | None) -> None:
        """The marks must be on the hierarchy's grains."""
        self._jobs.cancel(_PREPARING)
        self._preparation, self._seen = _Preparation(hierarchy), None
        self._follow_marks(saved)

    def complete(self) -> None:
        if not self.can_complete:
            raise AnalysisError("completing the map needs examples of at least two classes")
        if self._marks.state.is_completed:
            self._update()
        else:
            self._marks.set_completed(True)

    def set_threshold(self, threshold: float) -> None:
        self.threshold = threshold
        if self.training and self.training is self._shown:
            self._marks.infer(self.training.inferred(threshold, Progress()), self._marks.confidence)
        self.threshold_changed.emit()

    def whole_map(self) -> Callable[[Progress], PixelMap]:
        """A function for any thread: the classes as they are now, drawn over inferred."""
        state, training, threshold = self._marks.state, self.training, self.threshold
        return lambda progress: drawn_over(
            state, training.inferred(threshold, progress) if training else None
        )

    def go_to_doubt(self) -> None:
        """Select the superpixel where an example would help most; asked again, the next."""
        if not (training := self.training):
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

    def _follow_marks(self, saved: Work | None = None) -> None:
        state = self._marks.state
        if not self._preparation or self._seen == (state.class_map, state.is_completed):
            return
        self._seen, self._asked = (state.class_map, state.is_completed), 0
        sizes = state.class_map.counts(len(state.classes) + 1, analysed_pixels(self._marks.grains))
        self.can_complete = int(np.count_nonzero(sizes[1:])) > 1
        self.is_all_drawn = not sizes[0]
        self.training = self._shown = None
        if state.is_completed and self.can_complete:
            self.training = TrainingSet(self._preparation, state.class_map)
            if saved:
                self.training.known = saved.prediction
                self.training.known_classifier = saved.classifier
            self._update()
        else:
            self._jobs.cancel(_JOB)
            self._marks.infer(None, None)
        preparation, is_large = self._preparation, self._marks.grains.count > _PREPARED_AHEAD
        if self.can_complete and is_large and _PREPARING not in self._jobs.running:
            self._jobs.start(
                _PREPARING, lambda job: preparation.trainer(job.progress), lambda _: None
            )
        self.changed.emit()

    def _update(self) -> None:
        training = self.training
        assert training is not None

        def show(confidence: PixelMap) -> None:
            self._shown = training
            self._marks.infer(training.inferred(self.threshold, Progress()), confidence)
            self.changed.emit()

        self._jobs.start(
            _JOB, lambda job: training.confidence(job.progress), show, "Completing the map"
        )
