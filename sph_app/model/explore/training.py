"""What follows from one set of examples: a map of pixels, or the types of cells."""

import threading
from dataclasses import replace

import numpy as np

from sph_app.engine.classification.accuracy import Accuracy
from sph_app.engine.classification.cell_types import (
    TooFewTypes,
    estimate_types,
    infer_types,
    sure_types,
)
from sph_app.engine.classification.classifier import Classifier
from sph_app.engine.classification.models import CERTAIN
from sph_app.engine.classification.trainer import Prediction, Trainer
from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.objects.objects import Objects
from sph_app.engine.objects.types import Types, drawn_types
from sph_app.engine.progress import Progress
from sph_app.image import Image


class Preparation:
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

    def __init__(self, preparation: Preparation, drawn: PixelMap) -> None:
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

    def inferred(self, threshold: float, progress: Progress) -> PixelMap:
        if not threshold:
            return PixelMap.of(self.drawn.grains, self.prediction(progress).class_map)
        return self.objects.paint(sure_types(self.types(progress), threshold))

    def confidence(self, progress: Progress) -> PixelMap:
        return PixelMap.of(self.drawn.grains, self.prediction(progress).confidence)

    def estimate(self, progress: Progress) -> Accuracy:
        drawn = drawn_types(self.objects.segmentation, self.drawn)
        return estimate_types(self.objects, drawn, progress)

    def classifier(self, image: Image, progress: Progress) -> Classifier:
        raise AnalysisError("cells are typed within a study; open all the images together")
