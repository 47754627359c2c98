"""The unit of work, which is the same on this computer and on a cluster: some tiles of an image."""

import threading
import zlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sph_app import __version__
from sph_app.batch.recipe import Recipe
from sph_app.batch.targets import Target
from sph_app.engine.classification.classifier import tiles_for
from sph_app.engine.classification.models import least_confidence
from sph_app.engine.preprocessing.preprocessing import Gains
from sph_app.engine.progress import Progress
from sph_app.image import Image, ImageError, shape_of
from sph_app.image.clouds import Clouds, without_clouds
from sph_app.io.areas import pixel_areas
from sph_app.io.reading.clouds import clouds_in
from sph_app.io.reading.identity import row_sums
from sph_app.io.reading.images import read_source


class Opened(NamedTuple):
    image: Image
    clouds: Clouds | None
    gains: Gains


class Tile(NamedTuple):
    classes: bytes  # little-endian uint16 in the first tile's shape, compressed
    counts: np.ndarray  # the pixels that were classified, unfamiliar and clouded
    area: float  # of the first, on the ground
    sums: list[int]  # the last tile of a row has those of its rows, for the source's checksum


def clouds_for(recipe: Recipe, image: Image) -> Clouds | None:
    return clouds_in(image) if recipe.masks_clouds else None


def open_target(recipe: Recipe, target: Target, progress: Progress) -> Opened:
    image = read_source(target.source, progress)
    if image.pixels.shape != target.shape:
        raise ImageError(f"{target.name}: it changed while it was classified")
    clear = without_clouds(image, clouds := clouds_for(recipe, image))
    return Opened(image, clouds, recipe.classifier.gains_for(clear, recipe.match_images, progress))


def label_tiles(recipe: Recipe, opened: Opened, numbers: range, progress: Progress) -> list[Tile]:
    (image, clouds, gains), tiles = opened, []
    windows, (areas,) = tiles_for(image.pixels.shape), pixel_areas(image)
    for window in windows[numbers.start : numbers.stop]:
        found = recipe.classifier.label(without_clouds(image, clouds), window, gains, progress)
        classes = found.classes * (found.confidence >= least_confidence(recipe.finish.threshold))
        clouded = np.count_nonzero(clouds(window) & image.present(window)) if clouds else 0
        counts = np.array([np.count_nonzero(found.classes), found.unfamiliar, clouded])
        spare = [(0, side) for side in np.subtract(shape_of(windows[0]), classes.shape)]
        packed = zlib.compress(np.pad(classes, spare).astype("<u2").tobytes(), 1)
        sums = row_sums(image.pixels, window[0]) if window[1].stop == image.shape[1] else []
        tiles.append(Tile(packed, counts, float(areas.over(window)[found.classes > 0].sum()), sums))
    return tiles


@dataclass(frozen=True)
class Job:
    target: Target
    numbers: range  # of its tiles
    version: str = __version__


_lock = threading.Lock()
_latest: dict[tuple[str, str], Opened] = {}  # a worker keeps one image open for its next job


def run_job(recipe: Recipe, job: Job) -> list[Tile] | str:
    """On a worker. A refusal comes back as its one line."""
    if job.version != __version__:
        return f"{job.target.name}: a worker has SPH {__version__}, and this is {job.version}"
    key = recipe.fingerprint, repr(job.target)
    try:
        with _lock:
            if key not in _latest:
                _latest.clear()
                _latest[key] = open_target(recipe, job.target, Progress())
            opened = _latest[key]
        return label_tiles(recipe, opened, job.numbers, Progress())
    except ImageError as error:
        return str(error)
