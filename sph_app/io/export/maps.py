"""Exporting selections, classes and superpixels. The file's extension picks the format."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.image import Color, Image
from sph_app.io.atomic import atomic_paths
from sph_app.io.errors import Refusal, file_error
from sph_app.io.export.envi import envi_pair, write_envi
from sph_app.io.export.geojson import write_geojson
from sph_app.io.export.geopackage import write_geopackage
from sph_app.io.export.label_map import Grid, LabelMap
from sph_app.io.export.rasters import write_npy, write_png
from sph_app.io.export.sidecars import stale_sidecars
from sph_app.io.export.tiff import write_tiff

EXPORT_FORMATS = {
    ".tif": "TIFF or GeoTIFF for QGIS, Fiji and napari",
    ".gpkg": "GeoPackage polygons for QGIS and ArcGIS",
    ".png": "PNG image",
    ".geojson": "GeoJSON outlines in pixels, for QuPath",
    ".hdr": "ENVI classification",
    ".npy": "NumPy array",
}
_ENVI, _TIFF = (".hdr", ".img"), (".tif", ".tiff")
_WRITERS: dict[str, Callable[[Path, LabelMap, Progress], list[str] | None]] = {
    ".png": write_png,
    ".npy": write_npy,
    ".geojson": write_geojson,
    ".gpkg": write_geopackage,
}
_SELECTION_COLOR = (255, 200, 0)
_MOST_CLASSES = 2**16 - 1


def export_mask(
    path: str | os.PathLike[str],
    mask: Grid,
    image: Image,
    name: str = "Selection",
    progress: Progress | None = None,
) -> list[str]:
    """Write a (height, width) bool mask. In a TIFF, what is not ``image.valid`` has no data.

    Like the other exports, it returns what the user should be told, and fails with an ImageError.
    """
    return _export(Path(path), LabelMap("mask", mask, image, [(name, _SELECTION_COLOR)]), progress)


def export_labels(
    path: str | os.PathLike[str], labels: Grid, image: Image, progress: Progress | None = None
) -> list[str]:
    """Write superpixel ids, counted from 0 and -1 where not valid. No format renumbers them."""
    return _export(Path(path), LabelMap("labels", labels, image), progress)


def export_classes(
    path: str | os.PathLike[str],
    class_map: Grid,
    classes: Sequence[tuple[str, Color]],
    image: Image,
    progress: Progress | None = None,
) -> list[str]:
    """Write a map in which 0 is unclassified and i + 1 is ``classes[i]``."""
    return _export(Path(path), LabelMap("classes", class_map, image, classes), progress)


def map_files(path: Path) -> tuple[Path, ...]:
    """The file or ENVI pair that an export to ``path`` would write. Refuses a wrong name."""
    try:
        _require_format(path)
        return envi_pair(path) if path.suffix.lower() in _ENVI else (path,)
    except Refusal as refusal:
        raise file_error(path, str(refusal)) from None


def _export(path: Path, labels: LabelMap, progress: Progress | None) -> list[str]:
    progress = (progress or Progress()).part(0, 1, "Exporting")
    source, suffix = labels.image.source, path.suffix.lower()
    protected = (*source.files, *source.paths)
    notes = None
    try:
        _require_format(path)
        _require_consistent(labels, progress)
        if suffix in _ENVI:
            write_envi(path, labels, protected, progress)
        elif suffix in _TIFF:
            write_tiff(path, labels, protected, progress)
        else:
            with atomic_paths([path], protected, stale_sidecars(path)) as (temporary,):
                notes = _WRITERS[suffix](temporary, labels, progress)
    except Refusal as refusal:
        raise file_error(path, str(refusal)) from None
    except OSError as error:
        raise file_error(path, f"cannot be written: {error.strerror or error}") from error
    return notes or []


def _require_format(path: Path) -> None:
    if path.suffix.lower() not in (*_ENVI, *_TIFF, *_WRITERS):
        raise Refusal(f"the name must end in one of {', '.join(EXPORT_FORMATS)}")


def _require_consistent(labels: LabelMap, progress: Progress) -> None:
    values = labels.values
    if tuple(values.shape) != labels.image.shape:
        raise Refusal(f"the map has shape {values.shape} and the image {labels.image.shape}")
    if len(labels.classes) > _MOST_CLASSES:
        raise Refusal(f"there are {len(labels.classes):,} classes; the limit is {_MOST_CLASSES:,}")
    if labels.kind == "mask":
        return
    highest = np.iinfo(np.int32).max if labels.kind == "labels" else len(labels.classes)
    low, high = labels.extremes(progress) if values.dtype.kind in "iu" else (-np.inf, np.inf)
    if low < labels.background or high > highest:
        raise Refusal(f"the map must hold whole numbers from {labels.background} to {highest}")
