"""Exporting selections, classes and superpixels. The file's extension picks the format."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.image import Color, Image
from sph_app.io.atomic import atomic_path
from sph_app.io.errors import Refusal, file_error
from sph_app.io.export.envi import write_envi
from sph_app.io.export.geojson import write_geojson
from sph_app.io.export.label_map import LabelMap
from sph_app.io.export.rasters import write_npy, write_png, write_tiff

EXPORT_FORMATS = {
    ".tif": "TIFF or GeoTIFF for QGIS, Fiji and napari",
    ".png": "PNG image",
    ".geojson": "GeoJSON outlines for QuPath",
    ".hdr": "ENVI classification",
    ".npy": "NumPy array",
}
_RASTER_WRITERS = {".tif": write_tiff, ".tiff": write_tiff, ".png": write_png, ".npy": write_npy}
_SELECTION_COLOR = (255, 200, 0)
_MOST_CLASSES = 2**16 - 1


def export_mask(
    path: str | os.PathLike[str],
    mask: np.ndarray,
    image: Image,
    name: str = "Selection",
    progress: Progress | None = None,
) -> None:
    """Write a (height, width) bool mask. Every failure is an ImageError."""
    values = (np.asarray(mask) != 0).astype(np.uint8)
    _export(Path(path), LabelMap("mask", values, image, [(name, _SELECTION_COLOR)]), progress)


def export_labels(
    path: str | os.PathLike[str], labels: np.ndarray, image: Image, progress: Progress | None = None
) -> None:
    """Write superpixel ids, counted from 0 and -1 where not valid. No format renumbers them."""
    _export(Path(path), LabelMap("labels", np.asarray(labels), image), progress)


def export_classes(
    path: str | os.PathLike[str],
    class_map: np.ndarray,
    classes: Sequence[tuple[str, Color]],
    image: Image,
    progress: Progress | None = None,
) -> None:
    """Write a map in which 0 is unclassified and i + 1 is ``classes[i]``."""
    _export(Path(path), LabelMap("classes", np.asarray(class_map), image, classes), progress)


def _export(path: Path, labels: LabelMap, progress: Progress | None) -> None:
    progress = (progress or Progress()).part(0, 1, "Exporting")
    source, suffix = labels.image.source, path.suffix.lower()
    protected = (*source.files, *source.paths)
    try:
        _require_consistent(labels)
        if suffix in (".hdr", ".img"):
            write_envi(path, labels, protected)
        elif suffix == ".geojson":
            with atomic_path(path, protected) as temporary:
                write_geojson(temporary, labels, progress)
        elif suffix in _RASTER_WRITERS:
            with atomic_path(path, protected) as temporary:
                _RASTER_WRITERS[suffix](temporary, labels)
                progress.update(1.0)
        else:
            raise Refusal(f"the name must end in one of {', '.join(EXPORT_FORMATS)}")
    except Refusal as refusal:
        raise file_error(path, str(refusal)) from None
    except OSError as error:
        raise file_error(path, f"cannot be written: {error.strerror or error}") from error


def _require_consistent(labels: LabelMap) -> None:
    values = labels.values
    if values.shape != labels.image.shape:
        raise Refusal(f"the map has shape {values.shape} and the image {labels.image.shape}")
    if len(labels.classes) > _MOST_CLASSES:
        raise Refusal(f"there are {len(labels.classes):,} classes; the limit is {_MOST_CLASSES:,}")
    highest = np.iinfo(np.int32).max if labels.kind == "labels" else len(labels.classes)
    if values.dtype.kind not in "iu" or values.min() < labels.background or values.max() > highest:
        raise Refusal(f"the map must hold whole numbers from {labels.background} to {highest}")
