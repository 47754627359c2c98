"""An image without its pixels, as a project stores it."""

import math
import os
from contextlib import suppress
from dataclasses import MISSING, asdict, replace
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np

from sph_app.image import Channel, Geometry, Image, Member, join, moved, overlap, whole
from sph_app.image.source import Match, ReadOptions, Source, StudyOptions, real_path
from sph_app.io.georeferencing import is_sound, parse_crs
from sph_app.io.project.origin import Origin
from sph_app.io.project.placement import ENTERED
from sph_app.io.project.records import Damage, Record, require
from sph_app.io.studies import reading as studies

_LARGEST_LENGTH = 1e30  # far beyond any real one, and areas still do not overflow
_MOST_LOADED_PIXELS = 24_000_000  # no project of format 1 is larger, and those give plain arrays


def write_image(image: Image, folder: Path) -> dict[str, Any]:
    record = _write_one(image, folder)
    if image.is_study:
        record["files"] = []  # the members list them
        record["members"] = [
            _write_one(each.image, folder) | {"corner": (each.frame[1].start, each.frame[0].start)}
            for each in image.members
        ]
    return record


def _write_one(image: Image, folder: Path) -> dict[str, Any]:
    source, relative = image.source, None
    with suppress(ValueError):  # on another Windows drive
        relative = [Path(os.path.relpath(path, folder)).as_posix() for path in source.paths]
    return asdict(image.geometry) | {
        "name": image.name,
        "shape": image.pixels.shape,
        "checksum": source.checksum,
        "stamp": source.stamp,
        "channel_names": image.channel_names,
        "pixel_size_entered": ENTERED in image.remarks,
        "paths": [path.as_posix() for path in source.paths],
        "relative_paths": relative,
        "files": [path.as_posix() for path in source.files],
        "options": asdict(source.options),
        "sample": source.sample,
        "rules": source.rules,
        "order": source.match and source.match.order,
        "conversion": source.match.conversion if source.match else (),
    }


def read_origin(record: Record, folder: Path) -> Origin:
    outline, together = _read_one(record, folder)
    if "members" not in record:
        is_small = math.prod(outline.shape) <= _MOST_LOADED_PIXELS
        return Origin(outline, folder, [together], math.inf if is_small else None)
    members, places, taken = [], [], np.empty((0, 4), np.int64)
    for number, entry in enumerate(record.get("members", list[dict])):
        own = Record(entry, where := f"image.members[{number}]")
        require("members" not in own, f"{where} is itself a study")
        image, paths = _read_one(own, folder)
        left, top = own.get("corner", tuple[int, int])
        rows, columns = frame = moved(whole(image.shape), top, left)
        meets = (taken[:, :2] < (rows.stop, columns.stop)) & (taken[:, 2:] > (top, left))
        is_free = overlap(frame, whole(outline.shape)) == frame and not meets.all(axis=1).any()
        require(is_free, f"{where} does not lie in a place of its own")
        require(image.channel_count == outline.channel_count, f"{where} has other channels")
        taken = np.vstack([taken, (top, left, rows.stop, columns.stop)])
        members.append(Member(image, frame, image.name))
        places.append(paths)
    require(members, "image.members is empty")
    paths = together if together and all(map(Path.exists, together)) else outline.source.paths
    source = Source(paths, options=StudyOptions(**vars(outline.source.options)))
    study = join(members, outline.shape, outline.name, source).labelled(outline.channel_names)
    return Origin(study, folder, places, studies.MOST_HELD)


def _read_one(record: Record, folder: Path) -> tuple[Image, tuple[Path, ...]]:
    """With the paths that its source has if it has moved along with the project."""
    shape, names = record.get("shape", tuple[int, int, int]), record.get("channel_names", list[str])
    require(min(shape) > 0 and shape[0] * shape[1] < 2**40, f"image.shape cannot be {shape}")
    counts = f"{len(names)} names for {shape[2]} channels"
    require(len(names) == shape[2], f"image.channel_names has {counts}")
    order = record.get("order", tuple[int, ...] | None, None)
    conversion = record.get("conversion", tuple[tuple[float, float], ...], ())
    fits = order is None or (len(order) == shape[2] and min(order) >= 0)
    require(fits, "image.order does not fit the channels")
    fits = len(conversion) in (0, len(order or ())) and all(gain for gain, _ in conversion)
    require(fits, "image.conversion does not fit the channels")
    stamp = record.get("stamp", str, "")
    source = Source(
        record.get("paths", tuple[Path, ...]),
        record.get("files", tuple[Path, ...]),
        record.get("options", ReadOptions),
        record.get("sample", str | None),
        record.get("rules", int, 1),
        order and Match(order, conversion),
        stamp,
        # Only a large image is ever saved before its checksum is known.
        record.get("checksum", int | None if stamp or "members" in record else int),
    )
    image = Image.of(
        np.broadcast_to(np.uint8(0), shape),
        channels=tuple(map(Channel, names)),
        name=record.get("name", str),
        geometry=_read_geometry(record, source.options),
        remarks=(ENTERED,) * record.get("pixel_size_entered", bool, False),
        source=source,
    )
    relative = record.get("relative_paths", tuple[Path, ...] | None) or ()
    return image, tuple(real_path(folder / path) for path in relative)


def _read_geometry(record: Record, options: ReadOptions) -> Geometry:
    is_first = options.plane in (None, 0, "max")
    later = {"squareness": 1.0, "start": (0.0, 0.0), "plane": (0, 0) if is_first else None}
    hints = get_type_hints(Geometry)
    geometry = Geometry(**{k: record.get(k, hints[k], later.get(k, MISSING)) for k in hints})
    for name in ("pixel_size", "squareness", "step", "full_shape"):
        lengths = np.ravel(() if (own := getattr(geometry, name)) is None else own).tolist()
        is_real = all(1 / _LARGEST_LENGTH < each < _LARGEST_LENGTH for each in lengths)
        require(is_real, f"image.{name} must be positive and of a real size, not {lengths}")
    for name in ("origin", "start"):
        require(math.hypot(*getattr(geometry, name)) < _LARGEST_LENGTH, f"image.{name} is too far")
    if position := geometry.georeference:
        try:
            parse_crs(position.crs_wkt)
        except ValueError:
            raise Damage("image.georeference.crs_wkt is no coordinate system") from None
        if not is_sound(position.transform):  # as on reading the source, which has the last word
            return replace(geometry, georeference=None)
    return geometry
