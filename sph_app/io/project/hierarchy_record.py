"""A hierarchy, as a project stores it.

Kernels do not check their indices, so everything that they will follow is checked on reading.
"""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from sph_app.engine.grains.grains import Grains
from sph_app.engine.grains.pixel_spectra import SourceSpectra, StoredSpectra
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.manifold.manifold import Manifold, Nodes
from sph_app.engine.manifold.walks import TABLE_WIDTH
from sph_app.engine.similarity.geodesic import Geodesics
from sph_app.image import Image, Window, whole
from sph_app.io.project.archive import Arrays, Contents
from sph_app.io.project.preprocessing_record import (
    read_preprocessing,
    read_settings,
    write_preprocessing,
)
from sph_app.io.project.records import Record, require

Box = tuple[int, int, int, int]


def write_hierarchy(hierarchy: Hierarchy, arrays: Contents) -> dict[str, Any]:
    manifold, grains, spectra = hierarchy.manifold, hierarchy.grains, hierarchy.pixel_spectra
    optional = {
        "valid": None if grains.level else hierarchy.valid,
        "grains": grains.map if grains.level else None,
        "parts": grains.parts,
        "treatments": hierarchy.treatments,
        "pixel_spectra": spectra.steps if isinstance(spectra, StoredSpectra) else None,
        "gains": np.stack([gain for _, gain in hierarchy.gains]) if hierarchy.gains else None,
        "neighbors": manifold.neighbors,
    }
    arrays |= {name: array for name, array in optional.items() if array is not None}
    arrays |= {
        "features": manifold.nodes.spectra,
        "cell_starts": manifold.nodes.bucket_starts,
        "node_of_pixel": manifold.nodes.of_grain,
        "step_table": manifold.table,
        **{f"families/{level}": sizes for level, sizes in enumerate(grains.families, 1)},
        **{f"parents/{level}": each for level, each in enumerate(hierarchy.parents, grains.level)},
    }
    if groups := hierarchy.groups:
        arrays |= {f"groups/{at}": each for at, each in enumerate(groups.parents, grains.level)}
    preprocessing = hierarchy.preprocessing
    return {
        "counts": hierarchy.counts,
        "group_counts": groups and groups.counts,
        "settings": asdict(hierarchy.settings),
        "notes": hierarchy.notes,
        "thresholds": grains.thresholds,
        "preprocessing": preprocessing
        and write_preprocessing(preprocessing, "preprocessing", arrays),
        "spectrum_unit": spectra.unit if isinstance(spectra, StoredSpectra) else None,
        "frames": [(y.start, y.stop, x.start, x.stop) for y, x in hierarchy.frames],
        "domain": hierarchy.domain,
    }


def read_hierarchy(
    record: Record, reader: Arrays, shape: tuple[int, ...], image: Callable[[], Image]
) -> Hierarchy:
    """``image`` is called if a refinement needs pixels that the project does not hold."""
    hierarchy = _read_levels(record, reader, shape, image)
    if (counts := record.get("group_counts", list[int] | None, None)) is not None:
        grains = hierarchy.grains
        is_sound = counts[: grains.level + 1] == grains.counts and min(counts) > 0
        require(is_sound, "hierarchy.group_counts do not begin with the grains'")
        hierarchy.sibling.append(_read_parents(reader, "groups", counts, grains.level))
    return hierarchy


def _read_levels(
    record: Record, reader: Arrays, shape: tuple[int, ...], image: Callable[[], Image]
) -> Hierarchy:
    counts = record.get("counts", list[int])
    settings = read_settings(record, "settings", shape[2])
    level = settings.grain_level or 0
    require(level < len(counts) and min(counts) > 0, "the valid pixels do not match the counts")
    thresholds = record.get("thresholds", tuple[float, ...], ())
    require(len(thresholds) in (0, level), "hierarchy.thresholds do not fit the grains")
    grains = _read_grains(reader, shape[:2], level, counts, thresholds)
    parents = _read_parents(reader, "parents", counts, level)
    manifold = _read_manifold(reader, grains.count)
    frames = tuple(_frame(box, shape) for box in record.get("frames", list[Box], ()))
    frames, geodesics = frames or (whole(shape),), Geodesics(manifold, settings.for_grains())
    built = grains, parents, settings, manifold, geodesics, frames
    notes = record.get("notes", tuple[str, ...])
    if record.get("preprocessing", dict | None, None) is None:
        require(not level, "hierarchy.preprocessing is missing")
        return Hierarchy(*built, notes)

    depth = manifold.nodes.spectra.shape[1]
    preprocessing = read_preprocessing(
        record.record("preprocessing"), "preprocessing", reader, settings
    )
    require(preprocessing.dimensions == depth, "the preprocessing does not match the features")
    gains: tuple = ()
    if "gains" in reader:
        factors = reader.array("gains", np.float32, (len(frames), len(preprocessing.centre)))
        gains = tuple(zip(frames, factors, strict=True))
    spectra: StoredSpectra | SourceSpectra | None = None
    if "pixel_spectra" in reader:
        steps = reader.array("pixel_spectra", np.int16, (*shape[:2], depth))
        spectra = StoredSpectra(steps, record.get("spectrum_unit", float))
    elif level:
        spectra = SourceSpectra(image, preprocessing, gains, grains)
    treatments = reader.array("treatments", np.uint8, shape[:2]) if "treatments" in reader else None
    domain = record.get("domain", int | None)
    return Hierarchy(*built, notes, preprocessing, gains, treatments, spectra, domain)


def _read_parents(reader: Arrays, name: str, counts: list[int], level: int) -> list[np.ndarray]:
    require(f"{name}/{len(counts) - 1}" not in reader, "hierarchy.counts lacks a level")
    parents = []
    for below, count in enumerate(counts[level + 1 :], level):
        parents.append(reader.array(f"{name}/{below}", np.int32, (counts[below],), count))
        require(_uses_all(parents[-1], count), "a superpixel is empty")
    return parents


def _read_grains(
    reader: Arrays,
    shape: tuple[int, ...],
    level: int,
    counts: list[int],
    thresholds: tuple[float, ...],
) -> Grains:
    if not level:
        grains = Grains.of_pixels(reader.array("valid", np.bool_, shape))
    else:
        labels = reader.array("grains", np.int32, shape)
        require(counts[level] <= labels.size, "the valid pixels do not match the counts")
        require(
            labels.min() >= -1 and labels.max() < counts[level], "grains points outside the data"
        )
        parts = reader.array("parts", np.uint16, shape) if level > 1 else None
        families = tuple(
            reader.array(f"families/{below}", np.uint16, (counts[below + 1],))
            for below in range(1, level)
        )
        grains = Grains(labels, counts[level], level, parts, families, thresholds)
        require(all(each.all() for each in (grains.sizes, *families)), "a superpixel is empty")
    require(grains.counts == counts[: level + 1], "the valid pixels do not match the counts")
    return grains


def _read_manifold(reader: Arrays, grains: int) -> Manifold:
    spectra = reader.array("features", np.float32, (None, None))
    require(spectra.size, "features is empty")
    size = len(spectra)
    starts = reader.array("cell_starts", np.int64, (None,), size + 1)
    is_ordered = len(starts) > 1 and np.diff(starts).min() > 0
    require(is_ordered and starts[0] == 0 and starts[-1] == size, "cell_starts is out of order")
    of_grain = reader.array("node_of_pixel", np.uint32, (grains,), size)
    require(_uses_all(of_grain, size), "a spectrum has no pixel")
    table = reader.array("step_table", np.uint32, (size, TABLE_WIDTH), size)
    neighbors = None
    if "neighbors" in reader:
        neighbors = reader.array("neighbors", np.uint32, (size, None), size)
    return Manifold(Nodes(spectra, starts, of_grain), table, neighbors)


def _frame(box: Box, shape: tuple[int, ...]) -> Window:
    top, bottom, left, right = box
    is_inside = 0 <= top < bottom <= shape[0] and 0 <= left < right <= shape[1]
    require(is_inside, "hierarchy.frames has one outside the image")
    return slice(top, bottom), slice(left, right)


def _uses_all(labels: np.ndarray, count: int) -> bool:
    return np.count_nonzero(np.bincount(labels)) == count
