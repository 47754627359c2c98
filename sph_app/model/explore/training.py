"""What follows from one set of examples: a map of pixels, or the types of cells."""

import threading
from dataclasses import replace

from sph_app.deferred import load_learners
from sph_app.engine.classification.accuracy import Accuracy
from sph_app.engine.classification.cell_types import (
    TooFewTypes,
    estimate_types,
    infer_types,
    sure_types,
)
from sph_app.engine.classification.classifier import Classifier
from sph_app.engine.classification.patches import Finish
from sph_app.engine.classification.trainer import Fit, Prediction, Trainer
from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.objects.objects import Objects
from sph_app.engine.objects.types import Types, drawn_types
from sph_app.engine.progress import Progress
from sph_app.image import Image
from sph_app.model.explore.state import WholeMap


class Preparation:
    """A hierarchy's trainer, made by the first thread that needs it."""

    def __init__(self, hierarchy: Hierarchy, image: Image) -> None:
        self.hierarchy, self._image, self._lock = hierarchy, image, threading.Lock()
        self._trainer: Trainer | None = None

    @property
    def is_ready(self) -> bool:
        return self._trainer is not None

    def trainer(self, progress: Progress) -> Trainer:
        with self._lock:
            self._trainer = self._trainer or Trainer(self.hierarchy, self._image, progress)
            return self._trainer

    def warm_up(self, progress: Progress) -> None:
        """All that the first map needs and that does not depend on the examples."""
        self.trainer(progress)
        load_learners()


class TrainingSet:
    """What follows from one set of examples. Any thread may ask, and answers are kept.

    A save or an export asks too, so it never holds a map that lags behind the last stroke.
    """

    def __init__(self, preparation: Preparation, drawn: PixelMap) -> None:
        self._preparation, self.drawn = preparation, drawn
        self.known: Prediction | None = None
        self.known_classifier: Classifier | None = None
        self._fitted: Fit | None = None
        self._sieved: tuple[Finish, PixelMap] | None = None

    def prediction(self, progress: Progress) -> Prediction:
        if self.known is None:
            self.known = self._trainer(progress).predict(self._fit(progress), progress.part(0.5, 1))
        return self.known

    def inferred(self, finish: Finish, progress: Progress) -> PixelMap:
        """0 where the confidence is under the threshold. Quick, unless the finish sieves."""
        prediction = self.prediction(progress).on(self.drawn.grains)
        if not finish.sieves:
            return prediction.sure(finish.threshold)
        if not (known := self._sieved) or known[0] != finish:
            frames = self._preparation.hierarchy.frames
            own = PixelMap.of(
                self.drawn.grains, prediction.under(self.drawn, finish, frames, progress)
            )
            whole = WholeMap(own.grains, own.of_grain, own.places, own.values, self.drawn)
            known = self._sieved = finish, whole
        return known[1]

    def confidence(self, progress: Progress) -> PixelMap:
        return self.prediction(progress).trust(self.drawn)

    def estimate(self, progress: Progress) -> Accuracy:
        return self._fit(progress).estimate

    def classifier(self, image: Image, progress: Progress) -> Classifier:
        if self.known_classifier is None:
            trainer, fit = self._trainer(progress), self._fit(progress)
            self.known_classifier = trainer.classifier(image, fit, progress.part(0.5, 1))
        return replace(self.known_classifier, channels=image.channels)  # as they are named now

    def places_to_ask(self, progress: Progress) -> list[tuple[int, int]]:
        return self._trainer(progress).places_to_ask(self.prediction(progress), self.drawn)

    def _trainer(self, progress: Progress) -> Trainer:
        return self._preparation.trainer(progress.part(0, 0.2))

    def _fit(self, progress: Progress) -> Fit:
        if self._fitted is None:
            self._fitted = self._trainer(progress).fit(self.drawn, progress.part(0.2, 0.5))
        return self._fitted


class CellTrainingSet(TrainingSet):
    """Each cell gets one type, and nothing else gets any."""

    def __init__(self, preparation: Preparation, drawn: PixelMap, objects: Objects) -> None:
        super().__init__(preparation, drawn)
        self.objects = objects
        self.known_types: Types | None = None
        self.refusal: AnalysisError | None = None  # why only the examples have a type

    def types(self, progress: Progress) -> Types:
        if self.known_types is None:
            drawn = drawn_types(self.objects.segmentation, self.drawn)
            try:
                self.known_types = infer_types(self.objects, drawn, progress)
            except TooFewTypes as refusal:
                self.refusal, self.known_types = refusal, Types.of_examples(drawn)
        return self.known_types

    def prediction(self, progress: Progress) -> Prediction:
        if self.known is None:
            types, paint = self.types(progress), self.objects.paint
            self.known = Prediction(paint(types.numbers), paint(types.confidence))
        return self.known

    def inferred(self, finish: Finish, progress: Progress) -> PixelMap:
        if not finish.threshold:
            return PixelMap.of(self.drawn.grains, self.prediction(progress).class_map)
        return self.objects.paint(sure_types(self.types(progress), finish.threshold))

    def confidence(self, progress: Progress) -> PixelMap:
        return PixelMap.of(self.drawn.grains, self.prediction(progress).confidence)

    def estimate(self, progress: Progress) -> Accuracy:
        drawn = drawn_types(self.objects.segmentation, self.drawn)
        return estimate_types(self.objects, drawn, progress)

    def classifier(self, image: Image, progress: Progress) -> Classifier:
        raise AnalysisError("cells are typed within a study; open all the images together")
