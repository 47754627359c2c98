"""Importing masks, label images and outlines."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.image import (
    Channel,
    Color,
    Georeference,
    Image,
    Notes,
    ReadOptions,
    applied,
    clipped,
    find_missing,
    whole,
)
from sph_app.io.errors import Refusal, errors_naming
from sph_app.io.formats.readers import OPEN_SUFFIXES, is_store, open_file
from sph_app.io.formats.series import Series
from sph_app.io.georeferencing import is_mapped
from sph_app.io.reading.annotations.drawing import draw_layers
from sph_app.io.reading.annotations.geojson import read_geojson
from sph_app.io.reading.annotations.gis import read_gis
from sph_app.io.reading.annotations.layers import Legend
from sph_app.io.reading.annotations.legends import read_legend
from sph_app.io.reading.annotations.matching import match_files
from sph_app.io.reading.annotations.placing import covered_window, is_same_grid, regrid
from sph_app.io.reading.lazy.file_pixels import FilePixels
from sph_app.io.reading.pixels import read_pixels
from sph_app.io.reading.plan import plan_reading

_GEOJSON, _GIS = (".geojson", ".json"), (".gpkg", ".shp", ".zip")
_ROWS = 256  # at a time, so that a whole scene needs no 64-bit copy
MASK_SUFFIXES = (*OPEN_SUFFIXES, *_GEOJSON, *_GIS)

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


@dataclass(frozen=True)
class ClassMap:
    values: np.ndarray  # (height, width) int32; 0 is unclassified and i + 1 is classes[i]
    classes: list[tuple[str, Color | None]]  # None where the file has no colour
    notes: list[str]


def read_labels(path: Paths, image: Image, notes: list[str] | None = None) -> np.ndarray:
    """A mask, label image or vector file as (height, width) int32 on the image's grid.

    0 is outside, as negative and missing values become. docs/exports.md says how a file is placed.
    The colours of an RGB mask are numbered from 1, with black and transparent outside.
    A study takes a folder or list with a file for each image; ``notes`` hears of any left over.
    """
    labels, _ = _read_all(_listed(path), image, False, found := Notes())
    found.tell([] if notes is None else notes)
    return labels


def read_objects(path: Paths, image: Image, notes: list[str] | None = None) -> list[np.ndarray]:
    """Like ``read_labels``, but an array for each image, with that file's own labels."""
    pairs = zip(_files_for(_listed(path), image, found := Notes()), image.members, strict=True)
    masks = [_read_one(file, member.image, False, found)[0] for file, member in pairs]
    found.tell([] if notes is None else notes)
    return masks


def read_classes(path: Paths, image: Image, most: int = 65_535) -> ClassMap:
    """Like ``read_labels``, with names and colours. Only classes that have pixels are listed."""
    labels, legend = _read_all(paths := _listed(path), image, True, notes := Notes())
    path = _common(paths)
    with errors_naming(path):
        present = _present(labels)
        if len(present) == 1:
            raise Refusal("it labels no pixel of the image")
        if len(present) - 1 > most:
            raise Refusal(f"it has {len(present) - 1:,} classes, and the limit is {most:,}")
        classes = []
        for label in present[1:].tolist():
            name, color = legend.get(label, ("", None))
            classes.append(
                (name or (f"{path.stem} {label}" if present[2:].size else path.stem), color)
            )
        values = _renumbered(labels, present, np.arange(len(present)))
        return ClassMap(values, classes, notes.tell([]))


def _listed(path: Paths) -> list[Path]:
    given = [path] if isinstance(path, str | os.PathLike) else path
    return [Path(each).absolute() for each in given]


def _common(paths: list[Path]) -> Path:
    """What a refusal of them all is named after."""
    return paths[0] if len(paths) == 1 else paths[0].parent


def _files_for(paths: list[Path], image: Image, notes: Notes) -> list[Path]:
    names = [each.image.name for each in image.members]
    with errors_naming(_common(paths)):
        if len(paths) == 1 and paths[0].is_dir() and not is_store(paths[0]):
            entries = (each for each in sorted(paths[0].iterdir()) if each.name[0] != ".")
            paths = [each for each in entries if each.suffix.lower() in MASK_SUFFIXES]
        elif len(paths) == len(names) == 1:
            return paths
        elif len(paths) == 1:
            paths[0].stat()
            raise Refusal("a study takes a mask for each image, named like it: give them all")
        files, spare = match_files(paths, names)
    if unused := [file.name for file in spare]:
        notes.add("These masks belong to no image and were not used", "skipped files", unused)
    return files


def _read_all(
    paths: list[Path], image: Image, as_classes: bool, notes: Notes
) -> tuple[np.ndarray, Legend]:
    """Over a study, one name or colour is one label, whichever number each file gave it."""
    files = _files_for(paths, image, notes)
    if len(files) == 1:
        return _read_one(files[0], image.members[0].image, as_classes, notes)
    canvas, parts, legend = np.zeros(image.shape, np.int32), [], Legend()
    for file, member in zip(files, image.members, strict=True):
        canvas[member.frame], own = _read_one(file, member.image, as_classes, notes)
        parts.append((canvas[member.frame], own))
    if any(own for _, own in parts):
        numbers: dict[object, int] = {0: 0}
        for part, own in parts:
            present, new = _present(part), [0]
            for label in present[1:].tolist():
                name, color = own.get(label, ("", None))
                new.append(numbers.setdefault(name or color or label, len(numbers)))
                legend.setdefault(new[-1], (name, color))
            _renumbered(part, present, np.array(new))
    return canvas, legend


def _present(labels: np.ndarray) -> np.ndarray:
    """Ascending, with 0."""
    bands = (np.unique(labels[top : top + _ROWS]) for top in range(0, len(labels), _ROWS))
    return np.unique(np.concatenate([[0], *bands]))


def _renumbered(labels: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """In place."""
    for top in range(0, len(labels), _ROWS):
        labels[top : top + _ROWS] = new[np.searchsorted(old, labels[top : top + _ROWS])]
    return labels


def _read_one(
    path: Path, image: Image, as_classes: bool, notes: Notes
) -> tuple[np.ndarray, Legend]:
    suffix = path.suffix.lower()
    with errors_naming(path):
        if suffix in (*_GEOJSON, *_GIS) and not path.is_dir():
            if not path.stat().st_size or not path.is_file():
                raise Refusal("the file is empty")
            layers = read_geojson(path, image) if suffix in _GEOJSON else read_gis(path)
            return draw_layers(layers, image, as_classes, notes)
        series = _choose(open_file(path, palette_indices=True), image)
        if _both_mapped(series, image):
            notes += (note for note in series.metadata.notes if note.kind == "doubt")
        elif _grids(series, image):
            notes.add("The mask is a part of a scene, and was placed where it says that it starts.")
        labels, colors = _on_the_grid(series, image)
        return labels, colors or (read_legend(series.files, notes) if as_classes else {})


def _on_the_grid(series: Series, image: Image) -> tuple[np.ndarray, Legend]:
    shape = series.height, series.width
    if grids := _grids(series, image):
        place, own = grids
        if not (shape == image.shape and is_same_grid(place, shape, own)):
            window = covered_window(place, image.shape, own, shape)
            labels, colors = _as_labels(_read(series, window), series)
            return regrid(labels, own.part(window[:2], (1, 1)), place, image.shape), colors
    if shape == image.shape:
        return _as_labels(_read(series, None), series)
    (height, width), to_file = image.shape, image.geometry.to_file
    columns = applied(to_file, np.arange(width) + 0.5, 0)[0].astype(int).clip(0, shape[1] - 1)
    rows = applied(to_file, 0, np.arange(height) + 0.5)[1].astype(int).clip(0, shape[0] - 1)
    x, y = columns[0], rows[0]
    part = _read(series, (x, y, columns[-1] - x + 1, rows[-1] - y + 1))
    return _as_labels(part[np.ix_(rows - y, columns - x)], series)


def _grids(series: Series, image: Image) -> tuple[Georeference, Georeference] | None:
    """The image's and the mask's, on the map or else in the scene that both were cut from."""
    geometry, own, subset = image.geometry, series.metadata.georeference, series.metadata.subset
    if geometry.georeference and own and _both_mapped(series, image):
        return geometry.georeference, own
    if not (subset and subset.step) or (series.height, series.width) == geometry.full_shape:
        return None
    scene = Georeference((2, 0, 0, 0, -2, 0))  # GDAL takes unit pixels at 0, 0 for no grid
    place = scene.part(geometry.corner, geometry.step)
    mask = scene.part((0, 0), subset.step).part(subset.start, (1, 1))
    # ENVI keeps the start of what it resizes, and says nothing of the step.
    is_at_corner = np.allclose(place.transform[2::3], mask.transform[2::3], 0, 1)
    size, own_size = geometry.pixel_size, series.metadata.pixel_size
    ratio = np.divide(geometry.step, subset.step)
    if size and own_size and not np.allclose(np.divide(size, own_size), ratio, 0.01):
        return None
    return None if is_at_corner and (series.height, series.width) == image.shape else (place, mask)


def _both_mapped(series: Series, image: Image) -> bool:
    return is_mapped(image.geometry.georeference) and is_mapped(series.metadata.georeference)


def _as_labels(values: np.ndarray, series: Series) -> tuple[np.ndarray, Legend]:
    values, colors = _number_colors(values) if series.channels > 1 else (values, {})
    return _whole_numbers(values[..., 0], series.metadata.channels[0]), colors


def _choose(found: list[Series], image: Image) -> Series:
    sizes = dict.fromkeys((image.shape, image.geometry.full_shape or image.shape))
    mapped = [s for s in found if _grids(s, image) and not s.auxiliary]
    fitting = mapped or [series for series in found if (series.height, series.width) in sizes]
    if not fitting:
        wanted = ", or at full resolution ".join(f"{width} × {height}" for height, width in sizes)
        raise Refusal(f"it is {found[0].width} × {found[0].height} pixels; the image is {wanted}")
    series = min(fitting, key=lambda series: (series.channels, series.auxiliary))
    fitting = [other for other in fitting if other.auxiliary == series.auxiliary]
    colored = series.metadata.default_channels == (0, 1, 2) and series.channels <= 4
    plain = series.channels == 1 or series.metadata.channels[1].role == "mask"
    if series.planes > 1 or not (plain or colored):
        count = series.channels * series.planes
        raise Refusal(f"it has {count} channels or planes; a mask has one, or is an RGB picture")
    rivals = [other.name for other in fitting if other.channels == series.channels]
    if len(rivals) > 1:
        raise Refusal(f"it holds several masks ({', '.join(rivals)}); save one on its own")
    return series


def _read(series: Series, crop: tuple[int, int, int, int] | None) -> np.ndarray:
    plan = plan_reading((series,), ReadOptions(crop=crop))
    shown = FilePixels(plan, series.files[0]).present(clipped(whole(plan.shape), plan.shape), False)
    values = read_pixels(plan, Progress())
    return values if shown.all() else np.where(shown[..., None], values, values.dtype.type(0))


def _number_colors(picture: np.ndarray) -> tuple[np.ndarray, Legend]:
    has_alpha = picture.shape[2] in (2, 4)
    colors = picture[..., :-1] if has_alpha else picture
    shown = picture[..., -1:] != 0 if has_alpha else np.ones((*picture.shape[:2], 1), bool)
    if (colors == colors[..., :1]).all():
        grey = colors[..., :1] * shown
        # A shape painted in black on a transparent layer is marked by its opacity alone.
        return shown.astype(np.uint8) if not shown.all() and not grey.any() else grey, {}
    if picture.dtype.kind != "u" or picture.dtype.itemsize > 2:
        raise Refusal("a colour mask must have 8 or 16 bits a channel")
    codes = (colors * shown) @ np.array([2**32, 2**16, 1])
    present = np.union1d(codes, [0])
    parts = (present[:, None] >> (32, 16, 0) & 0xFFFF) >> 8 * (picture.dtype.itemsize - 1)
    legend: Legend = {label: ("", (r, g, b)) for label, (r, g, b) in enumerate(parts.tolist())}
    return np.searchsorted(present, codes)[..., None], legend


def _whole_numbers(values: np.ndarray, channel: Channel) -> np.ndarray:
    missing = find_missing(values[..., None], [replace(channel, is_reserved=True)])[..., 0]
    values = np.where(missing | (values < 0), 0, values)
    if values.dtype.kind == "f" and (values % 1).any():
        raise Refusal("it holds fractions, so it is not a mask or label image")
    if int(values.max()) > np.iinfo(np.int32).max:
        raise Refusal(f"it has labels above the limit of {np.iinfo(np.int32).max:,}")
    return values.astype(np.int32)
