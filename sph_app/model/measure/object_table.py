"""The tables of objects: a row for each, as CSV or AnnData, and the counts of their types."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sph_app.engine.classification.models import CERTAIN
from sph_app.engine.embedding.embedding import Embedding
from sph_app.engine.measuring import Measures, ground_areas, measure
from sph_app.engine.objects.objects import Objects
from sph_app.engine.progress import Progress
from sph_app.image import Color, Image
from sph_app.io.areas import pixel_areas
from sph_app.io.errors import require_suffix
from sph_app.io.export.h5ad import export_h5ad
from sph_app.io.export.members import file_names
from sph_app.io.export.tables import export_table
from sph_app.io.project.work import PixelClass
from sph_app.model.explore.cells import Marked, type_counts
from sph_app.model.explore.class_maps import leading_classes
from sph_app.model.measure import tables

OBJECT_FORMATS = {".csv": "Table for spreadsheets", ".h5ad": "AnnData for scanpy and squidpy"}


@dataclass(frozen=True)
class ObjectTable:
    image: Image
    columns: tables.Columns  # all but the means
    means: np.ndarray
    row_names: list[str]
    method: str | None  # of the embedding
    colors: dict[str, Color]  # of the types


def save_objects(
    path: Path, table: ObjectTable, protected: Iterable[Path], progress: Progress
) -> None:
    require_suffix(path, OBJECT_FORMATS)
    if path.suffix.lower() == ".csv":
        whole = tables.with_means(table.columns, table.image, table.means)
        export_table(path, whole, protected, progress)
        return
    columns, places = dict(table.columns), {}
    for name, prefix in (("spatial", "centroid"), (f"X_{table.method}", "embedding")):
        if f"{prefix}_x" in columns:
            places[name] = np.column_stack([columns[f"{prefix}_{axis}"] for axis in "xy"])
    channels = [name for name, _ in tables.with_means([], table.image, table.means)]
    progress.check()
    export_h5ad(
        path,
        table.means,
        (table.row_names, channels),
        columns,
        places,
        protected,
        {"type": table.colors},
    )


def object_table(
    image: Image,
    objects: Objects,
    marked: Marked,
    classes: Sequence[PixelClass],
    layout: Embedding | None,
    progress: Progress,
    physical: bool = False,
    mended: bool = False,
) -> ObjectTable:
    """Of all analysed objects. Those that are not in the ``layout`` have no position."""
    own, ids, positions = objects.segmentation, objects.ids, None
    every, types = objects.measures(progress, mended), marked.types(objects)
    areas = ground_areas(image, own.numbers, every, pixel_areas(image), progress.silent())[ids]
    sums = every[ids]
    if layout is not None:
        positions = np.full((len(ids), 2), np.nan, np.float32)
        positions[np.searchsorted(ids, layout.scope.ids)] = layout.positions
    names, images = _names(classes), [member.image.name for member in image.members]
    has_confidence = (types.numbers > 0) | (marked.confidence is not None)
    columns: tables.Columns = [
        ("id", own.labels[ids]),
        ("image", np.array(images, object)[sums.images]),
        ("area", sums.sizes),
        *tables.area_columns(image, areas),
        ("class", names[leading_classes(objects.map, len(own), marked.whole)[ids]]),
        *tables.place_columns(image, sums, positions),
        ("type", names[types.numbers[ids]]),
        ("confidence", np.where(has_confidence, types.confidence / CERTAIN, np.nan)[ids].round(3)),
    ]
    prefixes, rows = file_names(images), zip(sums.images, own.labels[ids], strict=True)
    row_names = [f"{prefixes[number]}:{label}" for number, label in rows]
    means, colors = tables.means_of(image, sums, physical), {c.name: c.color for c in classes}
    return ObjectTable(image, columns, means, row_names, layout.method if layout else None, colors)


def type_table(
    image: Image,
    objects: Objects,
    marked: Marked,
    classes: Sequence[PixelClass],
    progress: Progress,
) -> tables.Columns:
    """A row for each analysed image with a mask and each type; also for no type, if it occurs."""
    counts = type_counts(objects, marked.types(objects).numbers, len(classes))
    masked = np.setdiff1d(np.arange(len(counts)), objects.segmentation.unmasked).astype(int)
    slots, frames = objects.tree.grains.map, image.frames
    masked = masked[[counts[at].any() or slots[frames[at]].max() >= 0 for at in masked]]
    kinds = np.append(np.arange(1, len(classes) + 1), [0] * bool(counts[:, 0].any())).astype(int)
    images, kinds = np.repeat(masked, len(kinds)), np.tile(kinds, len(masked))
    own, totals = counts[images, kinds], counts.sum(axis=1)[images]
    columns: tables.Columns = [
        ("image", np.array([each.image.name for each in image.members], object)[images]),
        ("type", _names(classes)[kinds]),
        ("objects", own),
        ("percent", 100 * own / np.where(totals, totals, np.nan)),
    ]
    if any(each.image.geometry.pixel_area for each in image.members):
        everywhere = np.broadcast_to(np.int8(0), image.shape)
        found = measure(image, everywhere, 1, progress, channels=(), by_image=True)
        areas = ground_areas(image, everywhere, found, pixel_areas(image), progress.silent(), True)
        areas = np.where(found.sizes, 1e6 * areas, np.nan)[images]
        columns += [("analysed_mm2", areas), ("per_mm2", own / areas)]
    return columns


def type_means(objects: Objects, numbers: np.ndarray, count: int, progress: Progress) -> Measures:
    """For each type the mean of its cells' means, and as its size their number."""
    means, own = objects.measures(progress).means[objects.ids], numbers[objects.ids]
    return measure(Image.of(means[None]), own[None], count, progress, first=1)


def _names(classes: Sequence[PixelClass]) -> np.ndarray:
    return np.array([None, *(each.name for each in classes)], object)
