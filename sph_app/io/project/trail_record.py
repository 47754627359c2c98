"""Trails and their layouts, as a project stores them."""

from typing import Any

import numpy as np

from sph_app.engine.embedding.embedding import Embedding
from sph_app.engine.hierarchy.scope import CONTEXT, FOCUS, Scope
from sph_app.engine.objects.segmentation import Segmentation
from sph_app.engine.similarity.affinities import METHODS
from sph_app.io.project.archive import Arrays, Contents
from sph_app.io.project.records import Record, require
from sph_app.io.project.work import Step, Trails

FORMER_CELLS = "127"  # format 2 kept the cells' trail among the superpixels', under this level


def write_trails(trails: Trails, folder: str, arrays: Contents) -> dict[str, list[Any]]:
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


def read_trails(
    record: Record,
    folder: str,
    reader: Arrays,
    counts: list[int],
    objects: Segmentation | None = None,
) -> Trails:
    trails = {}
    for level, trail in record.get("trails", dict[str, list[Any]]).items():
        if level != FORMER_CELLS:
            is_level = level in map(str, range(len(counts)))
            require(is_level and trail, f"work.{folder}.{level} is not a trail from a level")
            trails[int(level)] = read_trail(trail, f"{folder}/{level}", reader, counts, objects)
    return trails


def read_trail(
    steps: list[Any], folder: str, reader: Arrays, counts: list[int], objects: Segmentation | None
) -> list[Step]:
    names = (f"{folder}/{number}" for number in range(len(steps)))
    return [
        _read_step(Record(step, name), name, reader, counts, objects)
        for step, name in zip(steps, names, strict=True)
    ]


def _read_step(
    record: Record, name: str, reader: Arrays, counts: list[int], objects: Segmentation | None
) -> Step:
    levels = reader.array(f"{name}/levels", np.int8, (None,), None if objects else len(counts))
    levels = np.zeros_like(levels) if objects else levels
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
