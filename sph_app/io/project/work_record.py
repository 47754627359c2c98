"""What the user did with a hierarchy, as a project stores it."""

from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from sph_app.engine.classification.trainer import Prediction
from sph_app.engine.embedding.embedding import Embedding
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.hierarchy.objects import OBJECTS, Objects
from sph_app.engine.hierarchy.scope import CONTEXT, FOCUS, Scope
from sph_app.engine.similarity.affinities import METHODS
from sph_app.io.project.archive import Arrays, Contents
from sph_app.io.project.classifier_record import read_classifier, write_classifier
from sph_app.io.project.map_record import read_map, write_map
from sph_app.io.project.preprocessing_record import read_settings
from sph_app.io.project.records import Record, require, require_color
from sph_app.io.project.work import GroupWork, PixelClass, Step, Trails, Work


def write_work(work: Work, hierarchy: Hierarchy | None, arrays: Contents) -> dict[str, Any]:
    """The JSON record; the arrays that go with it are added to ``arrays``."""
    maps = {"selection": work.selection, "class_map": work.class_map}
    if work.prediction:
        maps |= {
            "inferred_map": work.prediction.class_map,
            "confidence": work.prediction.confidence,
        }
    for name, values in maps.items():
        write_map(name, values, hierarchy.grains if hierarchy else None, arrays)
    if work.region is not None:
        arrays["region"] = work.region
    grouped = work.grouped and {
        "trails": _write_trails(work.grouped.trails, "group_trails", arrays),
        "counts": work.grouped.counts,
        "fingerprint": work.grouped.fingerprint,
        "is_shown": work.grouped.is_shown,
    }
    return {
        "settings": asdict(work.settings),
        "built_with": work.built_with and asdict(work.built_with),
        "classes": [asdict(each) for each in work.classes],
        "trails": _write_trails(work.trails, "trails", arrays),
        "grouped": grouped,
        "place": work.current,
        "counts": work.counts,
        "fingerprint": work.fingerprint,
        "preferences": work.preferences,
        "threshold": work.threshold,
        "classifier": work.classifier and write_classifier(work.classifier, arrays),
    }


def _write_trails(trails: Trails, folder: str, arrays: Contents) -> dict[str, list[Any]]:
    records: dict[str, list[Any]] = {}
    for level, trail in trails.items():
        for number, step in enumerate(trail):
            name = f"{folder}/{level}/{number}"
            arrays |= {
                f"{name}/{key}": getattr(step.scope, key) for key in ("levels", "ids", "roles")
            }
            arrays |= {f"{name}/{key}": layout.positions for key, layout in step.layouts.items()}
            runs = {key: [layout.done, layout.planned] for key, layout in step.layouts.items()}
            records.setdefault(str(level), []).append({"gamma": step.gamma, "layouts": runs})
    return records


def read_work(
    record: Record, reader: Arrays, image_shape: tuple[int, ...], hierarchy: Hierarchy | None
) -> Work:
    shape, channel_count = image_shape[:2], image_shape[2]
    classes = record.get("classes", tuple[PixelClass, ...])
    for number, each in enumerate(classes):
        require_color(each.color, f"work.classes[{number}].color")
    counts = hierarchy.counts if hierarchy else record.get("counts", list[int])
    objects = hierarchy.objects if hierarchy else None
    trails, grouped = _read_trails(record, "trails", reader, counts, objects), None
    if record.get("grouped", dict | None, None) is not None:
        grouped = _read_grouped(record.record("grouped"), reader, hierarchy)
    place = record.get("place", tuple[int, int] | None)
    if place and place[0] == OBJECTS and not objects:
        place = None
    shown = grouped.trails if grouped and grouped.is_shown else trails
    require(not place or 0 <= place[1] < len(shown.get(place[0], ())), "work.place is no step")
    built_with = None
    if record.get("built_with", dict | None, None) is not None:
        built_with = read_settings(record, "built_with", channel_count)
    fingerprint = record.get("fingerprint", int | None, None)
    if hierarchy:
        fingerprint = hierarchy.fingerprint
    prediction = classifier = None
    read = partial(
        read_map, reader=reader, shape=shape, grains=hierarchy.grains if hierarchy else None
    )
    if "inferred_map" in reader or "inferred_map/of_grain" in reader:
        inferred = read("inferred_map", np.uint16, len(classes) + 1)
        prediction = Prediction(inferred, read("confidence", np.uint8, None))
    if record.get("classifier", dict | None, None) is not None:
        classifier = read_classifier(record.record("classifier"), reader, len(classes))
    threshold = record.get("threshold", float, 0.0)
    require(0 <= threshold <= 1, "work.threshold must be from 0 to 1")
    return Work(
        selection=read("selection", np.bool_, None),
        class_map=read("class_map", np.uint16, len(classes) + 1),
        settings=read_settings(record, "settings", channel_count),
        classes=classes,
        region=reader.array("region", np.bool_, shape) if "region" in reader else None,
        trails=trails,
        current=place,
        counts=counts,
        preferences=record.get("preferences", dict),
        built_with=built_with,
        fingerprint=fingerprint,
        prediction=prediction,
        threshold=threshold,
        classifier=classifier,
        grouped=grouped,
    )


def _read_grouped(record: Record, reader: Arrays, hierarchy: Hierarchy | None) -> GroupWork:
    counts, fingerprint = record.get("counts", list[int]), record.get("fingerprint", int)
    if hierarchy:
        own = hierarchy.groups and (hierarchy.groups.counts, hierarchy.groups.fingerprint)
        require(own == (counts, fingerprint), "work.grouped is of other groups")
    trails = _read_trails(record, "group_trails", reader, counts, None)
    return GroupWork(trails, counts, fingerprint, record.get("is_shown", bool))


def _read_trails(
    record: Record, folder: str, reader: Arrays, counts: list[int], objects: Objects | None
) -> Trails:
    levels, trails = [*map(str, range(len(counts))), str(OBJECTS)], {}
    for level, trail in record.get("trails", dict[str, list[Any]]).items():
        if level == str(OBJECTS) and not objects:  # they go with the hierarchy
            continue
        own = objects if level == str(OBJECTS) else None
        require(level in levels and trail, f"work.{folder}.{level} is not a trail from a level")
        names = (f"{folder}/{level}/{number}" for number in range(len(trail)))
        trails[int(level)] = [
            _read_step(Record(step, name), name, reader, counts, own)
            for step, name in zip(trail, names, strict=True)
        ]
    return trails


def _read_step(
    record: Record, name: str, reader: Arrays, counts: list[int], objects: Objects | None
) -> Step:
    counts = [0] * OBJECTS + [len(objects)] if objects else counts
    levels = reader.array(f"{name}/levels", np.int8, (None,), len(counts))
    ids = reader.array(f"{name}/ids", np.int64, levels.shape, max(counts))
    scope = Scope.of(levels, ids, reader.array(f"{name}/roles", np.uint8, ids.shape, CONTEXT + 1))
    require(len(scope) and (ids < np.array(counts)[levels]).all(), f"{name} has unknown ids")
    require((scope.roles == FOCUS).any(), f"{name} has no point in focus")
    step = Step(scope, record.get("gamma", float))
    require(0 <= step.gamma <= 1, f"{name}.gamma must be from 0 to 1")
    for method, (done, planned) in record.get("layouts", dict[str, tuple[int, int]]).items():
        require(method in METHODS, f"{name} has an unknown method")
        require(0 <= done <= planned, f"{name}.layouts.{method} has impossible iterations")
        positions = reader.array(f"{name}/{method}", np.float32, (len(scope), 2))
        step.layouts[method] = Embedding(scope, positions, method, done, planned, objects)
    return step
