"""A classifier, as a project stores it."""

from dataclasses import asdict
from typing import Any, Literal

import numpy as np

from sph_app.engine.classification import pyramid, scales
from sph_app.engine.classification.candidates import PlainModel
from sph_app.engine.classification.classifier import Classifier
from sph_app.engine.classification.familiarity import Familiarity
from sph_app.engine.classification.models import CHANNELS, UNSMOOTHED, Model, Scale, Scorer
from sph_app.engine.classification.plain_models import Forest, Linear
from sph_app.engine.classification.tiles import Merging
from sph_app.image import Channel
from sph_app.io.project.archive import Arrays, Contents
from sph_app.io.project.preprocessing_record import (
    read_preprocessing,
    read_settings,
    write_preprocessing,
)
from sph_app.io.project.records import Record, require, without_defaults

_PARTS: dict[type, tuple[str, ...]] = {
    Model: ("centres", "coefficients"),
    Linear: ("weights", "offsets"),
    Forest: ("roots", "depths", "columns", "thresholds", "children", "votes"),
}
_Kind = tuple[Literal["kernel", "linear", "forest"], float, float]
_KERNEL: _Kind = ("kernel", 1.0, 1.0)
_DEEPEST_TREE, _MOST_LEVELS = 10_000, 10


def write_classifier(classifier: Classifier, arrays: Contents) -> dict[str, Any]:
    """The JSON record; the arrays that go with it are added to ``arrays``."""
    preprocessing = classifier.preprocessing
    arrays["classifier/numbers"] = classifier.numbers
    arrays["classifier/landmarks"] = classifier.familiarity.landmarks
    arrays["classifier/typical"] = classifier.familiarity.typical
    kinds = [_write_model(f"classifier/{n}", m, arrays) for n, m in enumerate(classifier.models)]
    return {
        "channels": [each.title for each in classifier.channels],
        "records": [without_defaults(each.as_floats()) for each in classifier.channels],
        "settings": asdict(preprocessing.settings),
        "preprocessing": write_preprocessing(preprocessing, "classifier/preprocessing", arrays),
        "views": [model.scales for model in classifier.models],
        "kinds": kinds,
        "reach": classifier.familiarity.reach,
        "merging": classifier.merging and asdict(classifier.merging),
        "keeps_clouds": classifier.keeps_clouds,
    }


def _write_model(name: str, model: Scorer, arrays: Contents) -> tuple[str, float, float]:
    """Returns its kind, sharpness and weight."""
    own = model.estimator if isinstance(model, PlainModel) else model
    arrays |= {f"{name}/{part}": getattr(model, part) for part in ("origins", "axes")}
    arrays |= {f"{name}/{part}": getattr(own, part) for part in _PARTS[type(own)]}
    if isinstance(model, PlainModel):
        return "forest" if isinstance(own, Forest) else "linear", model.sharpness, model.weight
    return _KERNEL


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
    merging = record.get("merging", Merging | None, None)
    kinds = record.get("kinds", list[_Kind], [_KERNEL] * len(views))
    is_known = all(view and all(_is_known(scale, merging) for scale in view) for view in views)
    require(is_known and len(kinds) == len(views), "the classifier has an unknown scale")
    require(
        all(len(view) == 1 for view in views if CHANNELS in view), "the classifier mixes scales"
    )
    depths = depth, len(preprocessing.centre)
    models = tuple(
        _read_model(
            f"classifier/{number}", view, kind, reader, depths[CHANNELS in view], len(numbers)
        )
        for number, (view, kind) in enumerate(zip(views, kinds, strict=True))
    )
    landmarks = typical = reader.array("classifier/landmarks", np.float32, (None, depth))
    if "classifier/typical" in reader:
        typical = reader.array("classifier/typical", np.float32, (None, depth))
    reach = record.get("reach", float)
    require(models and len(landmarks) and 0 <= reach < 1e18, "the classifier is incomplete")
    parts = (
        numbers,
        channels,
        preprocessing,
        models,
        Familiarity(landmarks, reach, typical),
        merging,
    )
    return Classifier(*parts, record.get("keeps_clouds", bool, True))


def _is_known(scale: Scale, merging: Merging | None) -> bool:
    level, steps = scale
    if merging is None:
        return 0 <= level <= pyramid.TOP_LEVEL and 0 <= steps <= pyramid.MOST_STEPS
    below = merging.grain_level
    if not 0 <= below <= below + level <= len(merging.thresholds) <= _MOST_LEVELS:
        return False
    return not below if scale in (UNSMOOTHED, CHANNELS) else 0 <= steps <= scales.MOST_STEPS


def _read_channels(record: Record, reader: Arrays) -> tuple[Channel, ...]:
    """Format 2 has no records, but names, wavelengths and scales."""
    names = record.get("channels", tuple[str, ...])
    centres, factors = np.zeros(len(names)), np.array([[1.0], [0.0]]).repeat(len(names), axis=1)
    if "classifier/wavelengths" in reader:
        centres = reader.array("classifier/wavelengths", np.float64, centres.shape)
    if "classifier/calibration" in reader:
        factors = reader.array("classifier/calibration", np.float64, factors.shape)
    rows = zip(names, np.vstack([centres, factors]).T.tolist(), strict=True)
    earlier = tuple(Channel(n, wavelength=nm or None, scale=a, offset=b) for n, (nm, a, b) in rows)
    channels: tuple[Channel, ...] = record.get("records", tuple[Channel, ...], earlier)
    require(len(channels) == len(names), "classifier.records does not fit its channels")
    require(all(each.scale for each in channels), "classifier/calibration has a scale of 0")
    return channels


def _read_model(
    name: str, view: tuple[Scale, ...], kind: _Kind, reader: Arrays, depth: int, classes: int
) -> Scorer:
    origins = reader.array(f"{name}/origins", np.float32, (len(view), depth))
    axes = reader.array(f"{name}/axes", np.float32, (len(view), depth, None))
    require(width := len(view) * axes.shape[2], f"{name}/axes is empty")
    if kind[0] == "kernel":
        centres = reader.array(f"{name}/centres", np.float32, (None, width))
        require(centres.size, f"{name}/centres is empty")
        coefficients = reader.array(f"{name}/coefficients", np.float32, (classes, len(centres)))
        return Model(view, origins, axes, centres, coefficients)
    if kind[0] == "forest":
        forest = _read_forest(name, reader, width, classes)
        return PlainModel(view, origins, axes, forest, classes, *kind[1:])
    weights = reader.array(f"{name}/weights", np.float32, (width, classes))
    linear = Linear(weights, reader.array(f"{name}/offsets", np.float32, (classes,)))
    return PlainModel(view, origins, axes, linear, classes, *kind[1:])


def _read_forest(name: str, reader: Arrays, width: int, classes: int) -> Forest:
    votes = reader.array(f"{name}/votes", np.int32, (None,), classes)
    roots = reader.array(f"{name}/roots", np.int32, (None,), len(votes))
    require(len(roots), f"{name}/roots is empty")
    return Forest(
        roots,
        reader.array(f"{name}/depths", np.int32, roots.shape, _DEEPEST_TREE),
        reader.array(f"{name}/columns", np.int32, votes.shape, width),
        reader.array(f"{name}/thresholds", np.float32, votes.shape),
        reader.array(f"{name}/children", np.int32, (len(votes), 2), len(votes)),
        votes,
    )
