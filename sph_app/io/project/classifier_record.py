"""A classifier, as a project stores it."""

from dataclasses import asdict
from typing import Any

import numpy as np

from sph_app.engine.classification.channels import Channels
from sph_app.engine.classification.classifier import Classifier
from sph_app.engine.classification.experts import Expert, Scale
from sph_app.engine.classification.pyramid import MOST_STEPS, TOP_LEVEL
from sph_app.image import Calibration
from sph_app.io.project.archive import Arrays, Contents
from sph_app.io.project.preprocessing_record import (
    read_preprocessing,
    read_settings,
    write_preprocessing,
)
from sph_app.io.project.records import Record, require

_PARTS = ("origins", "axes", "centres", "coefficients")


def write_classifier(classifier: Classifier, arrays: Contents) -> dict[str, Any]:
    """The JSON record; the arrays that go with it are added to ``arrays``."""
    channels, preprocessing = classifier.channels, classifier.preprocessing
    arrays["classifier/numbers"] = classifier.numbers
    arrays["classifier/landmarks"] = classifier.landmarks
    if channels.wavelengths is not None:
        arrays["classifier/wavelengths"] = np.nan_to_num(channels.wavelengths.astype(float))
    if units := channels.calibration:
        arrays["classifier/calibration"] = np.array([units.scales, units.offsets], float)
    for number, expert in enumerate(classifier.experts):
        arrays |= {f"classifier/{number}/{part}": getattr(expert, part) for part in _PARTS}
    return {
        "channels": channels.names,
        "settings": asdict(preprocessing.settings),
        "preprocessing": write_preprocessing(preprocessing, "classifier/preprocessing", arrays),
        "views": [expert.scales for expert in classifier.experts],
        "reach": classifier.reach,
    }


def read_classifier(record: Record, reader: Arrays, class_count: int) -> Classifier:
    channels = _read_channels(record.get("channels", tuple[str, ...]), reader)
    settings = read_settings(record, "settings", len(channels.names))
    require(settings.channels, "the classifier has no channels")
    preprocessing = read_preprocessing(
        record.record("preprocessing"), "classifier/preprocessing", reader, settings
    )
    numbers = reader.array("classifier/numbers", np.uint16, (None,), class_count + 1)
    require(len(numbers) and numbers.all(), "classifier/numbers must be classes")
    depth, views = preprocessing.dimensions, record.get("views", list[tuple[Scale, ...]])
    experts = tuple(
        _read_expert(f"classifier/{number}", view, reader, depth, len(numbers))
        for number, view in enumerate(views)
    )
    landmarks = reader.array("classifier/landmarks", np.float32, (None, depth))
    reach = record.get("reach", float)
    require(experts and len(landmarks) and 0 <= reach < 1e18, "the classifier is incomplete")
    return Classifier(numbers, channels, preprocessing, experts, landmarks, reach)


def _read_channels(names: tuple[str, ...], reader: Arrays) -> Channels:
    wavelengths = calibration = None
    if "classifier/wavelengths" in reader:
        stored = reader.array("classifier/wavelengths", np.float64, (len(names),))
        wavelengths = np.where(stored, stored, np.nan)
    if "classifier/calibration" in reader:
        scales, offsets = reader.array("classifier/calibration", np.float64, (2, len(names)))
        require(scales.all(), "classifier/calibration has a scale of 0")
        calibration = Calibration(scales, offsets)
    return Channels(names, wavelengths, calibration)


def _read_expert(
    name: str, view: tuple[Scale, ...], reader: Arrays, depth: int, classes: int
) -> Expert:
    is_known = all(0 <= level <= TOP_LEVEL and 0 <= steps <= MOST_STEPS for level, steps in view)
    require(view and is_known, f"{name} has an unknown scale")
    origins = reader.array(f"{name}/origins", np.float32, (len(view), depth))
    axes = reader.array(f"{name}/axes", np.float32, (len(view), depth, None))
    centres = reader.array(f"{name}/centres", np.float32, (None, len(view) * axes.shape[2]))
    require(centres.size, f"{name}/centres is empty")
    coefficients = reader.array(f"{name}/coefficients", np.float32, (classes, len(centres)))
    return Expert(view, origins, axes, centres, coefficients)
