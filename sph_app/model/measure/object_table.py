"""The table with a row for each object, as CSV or AnnData."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sph_app.engine.embedding.embedding import Embedding
from sph_app.engine.grains.pixel_map import PixelMap, Raster
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.measuring import measure
from sph_app.engine.progress import Progress
from sph_app.image import Image
from sph_app.io.errors import file_error
from sph_app.io.export.h5ad import export_h5ad
from sph_app.io.export.members import file_names
from sph_app.io.export.tables import export_table
from sph_app.io.project.work import PixelClass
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


def save_objects(
    path: Path, table: ObjectTable, protected: Iterable[Path], progress: Progress
) -> None:
    if path.suffix.lower() not in OBJECT_FORMATS:
        raise file_error(path, f"the name must end in one of {', '.join(OBJECT_FORMATS)}")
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
    export_h5ad(path, table.means, (table.row_names, channels), columns, places, protected)


def object_table(
    image: Image,
    hierarchy: Hierarchy,
    class_map: Raster,
    classes: Sequence[PixelClass],
    layout: Embedding | None,
    progress: Progress,
    physical: bool = False,
) -> ObjectTable:
    """Of all objects. Those that are not in the ``layout`` have no position."""
    objects = hierarchy.objects
    assert objects is not None
    sums, positions = measure(image, objects.map, len(objects), progress), None
    if layout is not None:
        positions = np.full((len(objects), 2), np.nan, np.float32)
        positions[layout.scope.ids] = layout.positions
    painted = PixelMap.of(hierarchy.grains, class_map, progress.silent())
    names = np.array([None, *(each.name for each in classes)], object)
    images = [member.image.name for member in image.members]
    columns: tables.Columns = [
        ("id", objects.labels),
        ("image", np.array(images, object)[objects.images]),
        ("area", sums.sizes),
        *tables.area_columns(image, sums.sizes, objects.images),
        ("class", names[leading_classes(objects.map, len(objects), painted)]),
        *tables.place_columns(image, sums, positions),
    ]
    prefixes, rows = file_names(images), zip(objects.images, objects.labels, strict=True)
    row_names = [f"{prefixes[number]}:{label}" for number, label in rows]
    means = tables.means_of(image, sums, physical)
    return ObjectTable(image, columns, means, row_names, layout.method if layout else None)
