"""Exporting selections, classes and superpixels. The file's extension picks the format."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sph_app.engine.grains.pixel_map import Raster
from sph_app.engine.progress import Progress
from sph_app.image import Color, Image
from sph_app.io.atomic import atomic_paths
from sph_app.io.errors import Refusal, file_error
from sph_app.io.export.envi import envi_output, envi_pair, foreign_headers
from sph_app.io.export.geojson import geojson_output
from sph_app.io.export.geopackage import geopackage_output
from sph_app.io.export.label_map import LabelMap, Output
from sph_app.io.export.members import member_paths
from sph_app.io.export.proof import prove
from sph_app.io.export.rasters import bare_output
from sph_app.io.export.sidecars import stale_sidecars
from sph_app.io.export.tiff import tiff_output

EXPORT_FORMATS = {
    ".tif": "TIFF or GeoTIFF for QGIS, Fiji and napari",
    ".gpkg": "GeoPackage polygons for QGIS and ArcGIS",
    ".png": "PNG image",
    ".geojson": "GeoJSON outlines in pixels, for QuPath",
    ".hdr": "ENVI classification",
    ".npy": "NumPy array",
}
CONFIDENCE_FORMATS = {key: EXPORT_FORMATS[key] for key in (".tif", ".npy")} | {".hdr": "ENVI"}
_ENVI = (".hdr", ".img")
_OUTPUTS = {".tif": tiff_output, ".tiff": tiff_output, ".gpkg": geopackage_output}
_OUTPUTS |= {".png": bare_output, ".npy": bare_output, ".geojson": geojson_output}
_SELECTION_COLOR = (255, 200, 0)
_MOST_CLASSES = 2**16 - 1


def export_mask(
    path: str | os.PathLike[str],
    mask: Raster,
    image: Image,
    name: str = "Selection",
    progress: Progress | None = None,
) -> list[str]:
    """Write a (height, width) bool mask. In a TIFF, what is not ``image.present`` has no data.

    Like the other exports, it returns what the user should be told, and fails with an ImageError.
    A study gives a file for each image, named as by ``member_paths``.
    """
    return _export(Path(path), LabelMap("mask", mask, image, [(name, _SELECTION_COLOR)]), progress)


def export_labels(
    path: str | os.PathLike[str], labels: Raster, image: Image, progress: Progress | None = None
) -> list[str]:
    """Write superpixel ids, counted from 0 and -1 where not valid. No format renumbers them."""
    return _export(Path(path), LabelMap("labels", labels, image), progress)


def export_classes(
    path: str | os.PathLike[str],
    class_map: Raster,
    classes: Sequence[tuple[str, Color]],
    image: Image,
    progress: Progress | None = None,
    codes: Sequence[int] = (),
) -> list[str]:
    """In the map, 0 is unclassified and i + 1 is ``classes[i]``, to be stored as ``codes[i]``."""
    labels = LabelMap("classes", class_map, image, classes, codes)
    notes = _export(Path(path), labels, progress)
    if labels.nodata and Path(path).suffix.lower() not in (".gpkg", ".geojson"):
        notes.append(f"A class has the code 0, so pixels without a class are {labels.nodata}.")
    return notes


def export_confidence(
    path: Path, confidence: Raster, image: Image, progress: Progress
) -> list[str]:
    """Write values from 0 to CERTAIN as shares."""
    if path.suffix.lower() not in (*CONFIDENCE_FORMATS, ".tiff", ".img"):
        raise file_error(path, f"the name must end in one of {', '.join(CONFIDENCE_FORMATS)}")
    return _export(path, LabelMap("confidence", confidence, image), progress)


def map_files(path: Path) -> tuple[Path, ...]:
    """The file or ENVI pair that an export to ``path`` would write. Refuses a wrong name."""
    try:
        _require_format(path)
        return envi_pair(path) if path.suffix.lower() in _ENVI else (path,)
    except Refusal as refusal:
        raise file_error(path, str(refusal)) from None


def _export(path: Path, labels: LabelMap, progress: Progress | None) -> list[str]:
    progress, image = (progress or Progress()).part(0, 1, "Exporting"), labels.image
    members, notes = image.members, list[str]()
    sources = (image.source, *(member.image.source for member in members))
    protected = tuple({file: 0 for source in sources for file in (*source.files, *source.paths)})
    try:
        _require_format(path)
        _require_consistent(labels, progress)
        targets = zip(member_paths(path, image), members, strict=True)
        headers = foreign_headers(path.parent, protected) if path.suffix.lower() in _ENVI else set()
        outputs = [_output(target, labels.of_member(each), headers) for target, each in targets]
        paths = [file for output in outputs for file in output.paths]
        stale = [file for output in outputs for file in stale_sidecars(output.paths[0])]
        with atomic_paths(paths, protected, stale) as temporaries:
            free = iter(temporaries)
            for number, (output, member) in enumerate(zip(outputs, members, strict=True)):
                own = [next(free) for _ in output.paths]
                share = progress.part(number / len(outputs), (number + 1) / len(outputs))
                notes += output.write(own, share) or []
                if output.read_back and member.image.geometry.georeference:
                    notes += prove(member.image, output.read_back(own), path.suffix.lower())
    except Refusal as refusal:
        raise file_error(path, str(refusal)) from None
    except OSError as error:
        raise file_error(path, f"cannot be written: {error.strerror or error}") from error
    return list(dict.fromkeys(notes))


def _output(path: Path, labels: LabelMap, headers: set[str]) -> Output:
    suffix = path.suffix.lower()
    return envi_output(path, labels, headers) if suffix in _ENVI else _OUTPUTS[suffix](path, labels)


def _require_format(path: Path) -> None:
    if path.suffix.lower() not in (*_ENVI, *_OUTPUTS):
        raise Refusal(f"the name must end in one of {', '.join(EXPORT_FORMATS)}")


def _require_consistent(labels: LabelMap, progress: Progress) -> None:
    values = labels.values
    if tuple(values.shape) != labels.image.shape:
        raise Refusal(f"the map has shape {values.shape} and the image {labels.image.shape}")
    if len(labels.classes) > _MOST_CLASSES:
        raise Refusal(f"there are {len(labels.classes):,} classes; the limit is {_MOST_CLASSES:,}")
    if labels.kind in ("mask", "confidence"):
        return
    highest = np.iinfo(np.int32).max if labels.kind == "labels" else len(labels.classes)
    low, high = labels.extremes(progress) if values.dtype.kind in "iu" else (-np.inf, np.inf)
    if low < labels.background or high > highest:
        raise Refusal(f"the map must hold whole numbers from {labels.background} to {highest}")
