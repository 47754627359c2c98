"""What a build starts from: an image, the pixels to analyse, and the size of the grains."""

from dataclasses import replace

import numpy as np

from sph_app.engine.errors import AnalysisError
from sph_app.engine.kernels.parallel import map_chunks
from sph_app.engine.memory import build_bytes, grain_level_for, require_free
from sph_app.engine.preprocessing.autopick import with_channels
from sph_app.engine.progress import Progress
from sph_app.engine.settings import Settings
from sph_app.engine.similarity.geodesic import require_geodesic_size
from sph_app.image import Channel, Image, tiles_of, whole
from sph_app.image.judging import Judged
from sph_app.image.pixels import ArrayPixels


def as_image(image: Image | np.ndarray) -> Image:
    """In an array, NaN and infinity are missing values; a channel without a number is left out."""
    if isinstance(image, Image):
        return image
    data = np.asarray(image)
    data = data[..., None] if data.ndim == 2 else data
    if data.ndim != 3 or not data.size or data.dtype.kind not in "biuf":
        raise AnalysisError(
            f"an image is a (height, width, channels) array of real numbers, not {data.dtype} "
            f"of shape {data.shape}"
        )
    usable = np.isfinite(data[0]).any(axis=0).tolist()
    if not all(usable):  # else the other rows need no look
        usable = np.isfinite(data).any(axis=(0, 1)).tolist()
    if not any(usable):
        raise AnalysisError("image has no valid pixels")
    channels = tuple(Channel(f"Channel {c}", usable=use) for c, use in enumerate(usable, 1))
    return Image(Judged(ArrayPixels(data), channels), channels)


def pixels_to_analyse(
    image: Image, region: np.ndarray | None, settings: Settings, progress: Progress
) -> np.ndarray:
    if region is not None and np.shape(region) != image.shape:
        raise AnalysisError(f"the region has shape {np.shape(region)} and the image {image.shape}")
    mask = np.empty(image.shape, bool)
    tiles = tiles_of(whole(image.shape), 1024)  # a large image finds its valid pixels on demand

    def look(index: int, _: int) -> None:
        mask[tiles[index]] = image.present(tiles[index], settings.gaps == "fill")

    map_chunks(look, len(tiles), 1, progress)
    if region is not None:
        mask &= np.asarray(region, bool)
    if not mask.any():
        where = "" if region is None else " in the region"
        raise AnalysisError(f"{image.name} has no valid pixels{where}")
    return mask


def plan(image: Image, mask: np.ndarray, settings: Settings) -> Settings:
    """Settings with their channels and grain level. Refuses a job that does not fit."""
    settings, pixels = with_channels(image, settings), int(np.count_nonzero(mask))
    channels = len(settings.channels or ())
    if settings.similarity == "geodesic":
        require_geodesic_size(pixels)
    settings = replace(settings, grain_level=grain_level_for(pixels, channels, settings))
    require_free(
        build_bytes(pixels, channels, settings, mask.size, image=image),
        f"analysing {pixels:,} pixels of {channels} channels",
        "crop or bin the image, or use fewer channels"
        if settings.grain_level
        else "crop or bin the image, or leave the grain level automatic",
    )
    return settings
