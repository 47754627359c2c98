"""A mask's objects and their types, as a project stores them."""

from typing import Any

import numpy as np

from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.objects.segmentation import Segmentation
from sph_app.engine.objects.types import Types
from sph_app.image import Image
from sph_app.io.project.archive import Arrays, Contents
from sph_app.io.project.records import Record, require
from sph_app.io.project.trail_record import FORMER_CELLS, read_trail, read_trails, write_trails
from sph_app.io.project.work import CellWork


def write_cells(cells: CellWork, arrays: Contents) -> dict[str, Any]:
    own = cells.segmentation
    arrays |= {f"cells/{name}": getattr(own, name) for name in ("numbers", "labels", "images")}
    if cells.types:
        arrays |= {"cells/types": cells.types.numbers, "cells/confidence": cells.types.confidence}
    return {
        "lost": own.lost,
        "unmasked": own.unmasked,
        "notes": own.notes,
        "trails": write_trails(cells.trails, "cell_trails", arrays),
        "is_shown": cells.is_shown,
        "is_typed": cells.is_typed,
    }


def read_cells(record: Record, reader: Arrays, outline: Image, classes: int) -> CellWork:
    labels = reader.array("cells/labels", np.int64, (None,))
    own = Segmentation(
        reader.array("cells/numbers", np.int32, outline.shape),
        labels,
        reader.array("cells/images", np.int32, labels.shape, len(outline.members)),
        record.get("lost", int),
        record.get("unmasked", tuple[int, ...]),
        record.get("notes", tuple[str, ...]),
    )
    _require_sound(own)
    types = None
    if "cells/types" in reader:
        numbers = reader.array("cells/types", np.uint16, labels.shape, classes + 1)
        types = Types(numbers, reader.array("cells/confidence", np.uint8, labels.shape))
    trails = read_trails(record, "cell_trails", reader, [len(own)], own)
    return CellWork(own, trails, record.get("is_shown", bool), record.get("is_typed", bool), types)


def read_former_cells(document: Record, reader: Arrays, hierarchy: Hierarchy) -> CellWork | None:
    """Format 2 kept them with the hierarchy, by its grains, and only their analysed pixels."""
    record, work, grains = document.record("hierarchy"), document.record("work"), hierarchy.grains
    if record.get("objects", dict | None, None) is None:
        return None
    labels = reader.array("objects/labels", np.int64, (None,))
    images = reader.array("objects/images", np.int32, labels.shape, len(hierarchy.frames))
    of_grain = reader.array("objects/of_grain", np.int32, (grains.count + 1,))
    places = reader.array("objects/places", np.int64, (None,), grains.map.size)
    require((np.diff(places) > 0).all(), "objects/places is out of order")
    values = reader.array("objects/values", np.int32, places.shape)
    numbers = np.asarray(PixelMap(grains, of_grain, places, values))
    own = Segmentation(numbers, labels, images, record.record("objects").get("left_out", int))
    _require_sound(own)
    steps = work.get("trails", dict[str, list[Any]]).get(FORMER_CELLS, [])
    trail = read_trail(steps, f"trails/{FORMER_CELLS}", reader, [len(own)], own)
    place = work.get("place", tuple[int, int] | None)
    return CellWork(own, {0: trail} if trail else {}, bool(place and str(place[0]) == FORMER_CELLS))


def _require_sound(own: Segmentation) -> None:
    is_known = len(own) and own.numbers.min() >= -1 and own.numbers.max() < len(own)
    require(is_known and own.lost >= 0, "the cells point outside the data")
    require(own.sizes.all(), "a cell is empty")
