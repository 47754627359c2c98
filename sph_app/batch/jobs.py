"""The unit of work, which is the same on this computer and on a cluster: some tiles of an image."""

import threading
import zlib
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sph_app import __version__
from sph_app.batch.recipe import Recipe
from sph_app.batch.targets import Target
from sph_app.engine.classification.classifier import tiles_for
from sph_app.engine.classification.experts import least_confidence
from sph_app.engine.errors import AnalysisError
from sph_app.engine.preprocessing.preprocessing import Gains
from sph_app.engine.progress import Progress
from sph_app.image import Image, ImageError
from sph_app.io.errors import errors_naming
from sph_app.io.reading.channel_names import read_channel_names
from sph_app.io.reading.images import read_source

Opened = tuple[Image, Gains]


class Tile(NamedTuple):
    classes: bytes  # little-endian uint16, compressed
    pixels: np.ndarray  # as in a Tally
    unfamiliar: int


def open_target(recipe: Recipe, target: Target, progress: Progress) -> Opened:
    """Raises ImageError, also if the image does not suit the classifier."""
    image = read_source(target.source, progress, "if large")
    with errors_naming(target.source.paths[0]):
        if image.data.shape != target.shape:
            raise ImageError(f"{target.name}: it changed while it was classified")
        if recipe.channel_names:
            image = replace(
                image, channel_names=read_channel_names(recipe.channel_names, image, [])
            )
        try:
            image = recipe.classifier.arrange(replace(image, name=target.name))
        except AnalysisError as error:
            raise ImageError(str(error)) from None
        return image, recipe.classifier.gains_for(image, recipe.match_images, progress)


def label_tiles(
    recipe: Recipe, target: Target, opened: Opened, numbers: range, progress: Progress
) -> list[Tile]:
    (image, gains), windows, tiles = opened, tiles_for(target.shape), []
    for number in numbers:
        with errors_naming(target.source.paths[0]):
            found = recipe.classifier.label(image, windows[number], gains, progress)
        classes = found.classes * (found.confidence >= least_confidence(recipe.threshold))
        pixels = np.bincount(classes[found.classes > 0], minlength=len(recipe.classes) + 1)
        packed = zlib.compress(classes.astype("<u2").tobytes(), 1)
        tiles.append(Tile(packed, pixels, found.unfamiliar))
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
        return label_tiles(recipe, job.target, opened, job.numbers, Progress())
    except ImageError as error:
        return str(error)
