"""What the user did with a hierarchy, as a project stores it."""

import re
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from sph_app.engine.classification.check import Check
from sph_app.engine.classification.patches import LARGEST_MIN_PATCH, Finish
from sph_app.engine.classification.trainer import Prediction
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.image import Image
from sph_app.io.project.archive import Arrays, Contents
from sph_app.io.project.cell_record import read_cells, read_former_cells, write_cells
from sph_app.io.project.classifier_record import read_classifier, write_classifier
from sph_app.io.project.map_record import read_map, write_map
from sph_app.io.project.preprocessing_record import read_settings
from sph_app.io.project.records import Record, require, require_color
from sph_app.io.project.trail_record import FORMER_CELLS, read_trails, write_trails
from sph_app.io.project.work import GroupWork, PixelClass, Work, codes_of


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
        "trails": write_trails(work.grouped.trails, "group_trails", arrays),
        "counts": work.grouped.counts,
        "fingerprint": work.grouped.fingerprint,
        "is_shown": work.grouped.is_shown,
    }
    return {
        "settings": asdict(work.settings),
        "built_with": work.built_with and asdict(work.built_with),
        "classes": [asdict(each) for each in work.classes],
        "trails": write_trails(work.trails, "trails", arrays),
        "grouped": grouped,
        "cells": work.cells and write_cells(work.cells, arrays),
        "check": work.check and asdict(work.check),
        "place": work.current,
        "counts": work.counts,
        "fingerprint": work.fingerprint,
        "preferences": work.preferences,
        **asdict(work.finish),
        "classifier": work.classifier and write_classifier(work.classifier, arrays),
    }


def read_work(
    document: Record, reader: Arrays, outline: Image, hierarchy: Hierarchy | None
) -> Work:
    record, shape, channel_count = document.record("work"), outline.shape, outline.channel_count
    classes = record.get("classes", tuple[PixelClass, ...])
    for number, each in enumerate(classes):
        require_color(each.color, f"work.classes[{number}].color")
        require(0 <= (each.code or 0) < 2**31, f"work.classes[{number}].code is out of range")
    require(len(set(codes_of(classes))) == len(classes), "work.classes share a code")
    if document.get("version", int) < 3:
        classes = _with_former_codes(classes)
    counts = hierarchy.counts if hierarchy else record.get("counts", list[int])
    trails, grouped, cells = read_trails(record, "trails", reader, counts), None, None
    if record.get("grouped", dict | None, None) is not None:
        grouped = _read_grouped(record.record("grouped"), reader, hierarchy)
    place = record.get("place", tuple[int, int] | None)
    if record.get("cells", dict | None, None) is not None:
        cells = read_cells(record.record("cells"), reader, outline, len(classes))
    elif hierarchy:
        cells = read_former_cells(document, reader, hierarchy)
    if place and str(place[0]) == FORMER_CELLS:
        place = (0, place[1]) if cells else None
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
    min_patch = record.get("min_patch", int, 0)
    require(0 <= min_patch <= LARGEST_MIN_PATCH, "work.min_patch is out of range")
    work = Work(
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
        finish=Finish(threshold, min_patch),
        classifier=classifier,
        grouped=grouped,
        cells=cells,
        check=_read_check(record, shape),
    )
    shown = work.trails_of(work.side)
    require(not place or 0 <= place[1] < len(shown.get(place[0], ())), "work.place is no step")
    return work


def _with_former_codes(classes: tuple[PixelClass, ...]) -> tuple[PixelClass, ...]:
    """Formats 1 and 2 have a label image's values only at the end of the classes' names."""
    ends = [end for each in classes if (end := re.fullmatch(r"(.+) ([1-9]\d{0,8})", each.name))]
    stems = {end[1] for end in ends}
    if (
        len({end[2] for end in ends}) < len(classes)
        or len(stems) > 1
        or stems & {"Class", "Cluster"}
    ):
        return classes
    return tuple(replace(each, code=int(end[2])) for each, end in zip(classes, ends, strict=True))


def _read_check(record: Record, shape: tuple[int, int]) -> Check | None:
    if check := record.get("check", Check | None, None):
        is_whole = len(check.names) == len(check.shares) and abs(sum(check.shares) - 1) < 1e-6
        require(
            is_whole and len(check.places) == len(check.strata) == len(check.answers) > 0,
            "work.check is incomplete",
        )
        require(
            all(0 <= each < shape[0] * shape[1] for each in check.places),
            "work.check is off the image",
        )
        require(
            set(check.strata) <= set(range(len(check.names))), "work.check has an unknown stratum"
        )
    return check


def _read_grouped(record: Record, reader: Arrays, hierarchy: Hierarchy | None) -> GroupWork:
    counts, fingerprint = record.get("counts", list[int]), record.get("fingerprint", int)
    if hierarchy:
        own = hierarchy.groups and (hierarchy.groups.counts, hierarchy.groups.fingerprint)
        require(own == (counts, fingerprint), "work.grouped is of other groups")
    trails = read_trails(record, "group_trails", reader, counts)
    return GroupWork(trails, counts, fingerprint, record.get("is_shown", bool))
