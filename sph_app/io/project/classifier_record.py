"""A classifier, as a project stores it."""

from dataclasses import asdict
from typing import Any

import numpy as np

from sph_app.engine.classification.classifier import Classifier
from sph_app.engine.classification.models import Model, Scale
from sph_app.engine.classification.pyramid import MOST_STEPS, TOP_LEVEL
from sph_app.image import Channel
from sph_app.io.project.archive import Arrays, Contents
from sph_app.io.project.preprocessing_record import (
    read_preprocessing,
    read_settings,
    write_preprocessing,
)
from sph_app.io.project.records import Record, require, without_defaults

_PARTS = ("origins", "axes", "centres", "coefficients")


def write_classifier(classifier: Classifier, arrays: Contents) -> dict[str, Any]:
    """The JSON record; the arrays that go with it are added to ``arrays``."""
    preprocessing = classifier.preprocessing
    arrays["classifier/numbers"] = classifier.numbers
    arrays["classifier/landmarks"] = classifier.landmarks
    for number, model in enumerate(classifier.models):
        arrays |= {f"classifier/{number}/{part}": getattr(model, part) for part in _PARTS}
    return {
        "channels": [each.title for each in classifier.channels],
        "records": [without_defaults(each.as_floats()) for each in classifier.channels],
        "settings": asdict(preprocessing.settings),
        "preprocessing": write_preprocessing(preprocessing, "classifier/preprocessing", arrays),
        "views": [model.scales for model in classifier.models],
        "reach": classifier.reach,
    }


def read_classifier(record: Record, reader: Arrays, class_count: int) -> Classifier:
    channels = _read_channels(record, reader)
    settings = read_settings(record, "settings", len(channels))
    require(settings.channels, "the classifier has no channels")
    preprocessing = read_preprocessing(
        record.record("preprocessing"), "classifier/preprocessing", reader, settings
    )
    numbers = reader.array("classifier/numbers", np.uint16, (None,), class_count + 1)
    require(len(numbers) and numbers.all(), "classifier/numbers must be classes")
    depth, views = preprocessing.dimensions, record.get("views", list[tuple[Scale, ...]])
    models = tuple(
        _read_model(f"classifier/{number}", view, reader, depth, len(numbers))
        for number, view in enumerate(views)
    )
    landmarks = reader.array("classifier/landmarks", np.float32, (None, depth))
    reach = record.get("reach", float)
    require(models and len(landmarks) and 0 <= reach < 1e18, "the classifier is incomplete")
    return Classifier(numbers, channels, preprocessing, models, landmarks, reach)


def _read_channels(record: Record, reader: Arrays) -> tuple[Channel, ...]:
    """Format 2 has no records, but names, wavelengths and scales."""
    names = record.get("channels", tuple[str, ...])
    centres, scales = np.zeros(len(names)), np.array([[1.0], [0.0]]).repeat(len(names), axis=1)
    if "classifier/wavelengths" in reader:
        centres = reader.array("classifier/wavelengths", np.float64, centres.shape)
    if "classifier/calibration" in reader:
        scales = reader.array("classifier/calibration", np.float64, scales.shape)
    rows = zip(names, np.vstack([centres, scales]).T.tolist(), strict=True)
    earlier = tuple(Channel(n, wavelength=nm or None, scale=a, offset=b) for n, (nm, a, b) in rows)
    channels: tuple[Channel, ...] = record.get("records", tuple[Channel, ...], earlier)
    require(len(channels) == len(names), "classifier.records does not fit its channels")
    require(all(each.scale for each in channels), "classifier/calibration has a scale of 0")
    return channels


def _read_model(
    name: str, view: tuple[Scale, ...], reader: Arrays, depth: int, classes: int
) -> Model:
    is_known = all(0 <= level <= TOP_LEVEL and 0 <= steps <= MOST_STEPS for level, steps in view)
    require(view and is_known, f"{name} has an unknown scale")
    origins = reader.array(f"{name}/origins", np.float32, (len(view), depth))
    axes = reader.array(f"{name}/axes", np.float32, (len(view), depth, None))
    centres = reader.array(f"{name}/centres", np.float32, (None, len(view) * axes.shape[2]))
    require(centres.size, f"{name}/centres is empty")
    coefficients = reader.array(f"{name}/coefficients", np.float32, (classes, len(centres)))
    return Model(view, origins, axes, centres, coefficients)
