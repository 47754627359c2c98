"""What the user did with a hierarchy, as a project stores it."""

from dataclasses import asdict
from typing import Any

import numpy as np

from sph_app.engine.embedding.embedding import Embedding
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.hierarchy.scope import CONTEXT, Scope
from sph_app.engine.settings import Settings
from sph_app.engine.similarity.affinities import METHODS
from sph_app.io.project.archive import ArchiveReader, require
from sph_app.work import PixelClass, Step, Work


def write_work(work: Work, arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    """The JSON record; the arrays that go with it are added to ``arrays``."""
    arrays |= {"selection": work.selection, "class_map": work.class_map}
    if work.region is not None:
        arrays["region"] = work.region
    trails: dict[str, list[Any]] = {}
    for level, trail in work.trails.items():
        for number, step in enumerate(trail):
            name = f"trails/{level}/{number}"
            arrays |= {f"{name}/{key}": value for key, value in vars(step.scope).items()}
            arrays |= {f"{name}/{key}": layout.positions for key, layout in step.layouts.items()}
            runs = {key: [layout.done, layout.planned] for key, layout in step.layouts.items()}
            trails.setdefault(str(level), []).append({"gamma": step.gamma, "layouts": runs})
    return {
        "settings": asdict(work.settings),
        "classes": [asdict(each) for each in work.classes],
        "trails": trails,
        "place": work.place,
        "counts": work.counts,
        "preferences": work.preferences,
    }


def read_work(
    record: dict[str, Any],
    reader: ArchiveReader,
    shape: tuple[int, int],
    hierarchy: Hierarchy | None,
) -> Work:
    classes = tuple(
        PixelClass(**each | {"color": tuple(each["color"])}) for each in record["classes"]
    )
    counts = hierarchy.counts if hierarchy else record["counts"]
    trails = {
        int(level): [
            _read_step(step, f"trails/{level}/{number}", reader, counts)
            for number, step in enumerate(trail)
        ]
        for level, trail in record["trails"].items()
    }
    place = record["place"] and tuple(record["place"])
    require(not place or 0 <= place[1] < len(trails.get(place[0], ())), "no such step")
    return Work(
        selection=reader.array("selection", np.bool_, shape),
        class_map=reader.array("class_map", np.uint16, shape, len(classes) + 1),
        settings=Settings(**record["settings"]),
        classes=classes,
        region=reader.array("region", np.bool_, shape) if "region" in reader else None,
        trails=trails,
        place=place,
        counts=counts,
        preferences=dict(record["preferences"]),
    )


def _read_step(record: dict[str, Any], name: str, reader: ArchiveReader, counts: list[int]) -> Step:
    levels = reader.array(f"{name}/levels", np.int8, (None,), len(counts))
    ids = reader.array(f"{name}/ids", np.int64, levels.shape, counts[0])
    scope = Scope.of(levels, ids, reader.array(f"{name}/roles", np.uint8, ids.shape, CONTEXT + 1))
    require(len(scope) and (ids < np.array(counts)[levels]).all(), f"{name} has unknown ids")
    step = Step(scope, float(record["gamma"]))
    for method, (done, planned) in record["layouts"].items():
        require(method in METHODS, f"{name} has an unknown method")
        positions = reader.array(f"{name}/{method}", np.float32, (len(scope), 2))
        step.layouts[method] = Embedding(scope, positions, method, int(done), int(planned))
    return step
