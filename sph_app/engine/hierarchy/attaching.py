"""Giving a hierarchy the objects of a mask."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.hierarchy.objects import Objects
from sph_app.engine.kernels.parallel import loop_chunks
from sph_app.engine.kernels.rows import group_sums, starts_of
from sph_app.engine.memory import require_free
from sph_app.engine.progress import Progress
from sph_app.image import Window, moved, shape_of

# A graph of so many takes a few seconds. Beyond it, each object is known by its largest pieces.
_MOST_PIECES, _LEAST_EACH = 400_000, 4
_BAND_PIXELS, _BATCH_VALUES = 2_000_000, 16_000_000

Masks = np.ndarray | Sequence[np.ndarray]


def with_objects(hierarchy: Hierarchy, masks: Masks, progress: Progress) -> Hierarchy:
    """The same hierarchy with a level OBJECTS. A study takes a mask for each image."""
    grains = hierarchy.grains
    frames = hierarchy.frames
    checked = _checked(masks, frames)
    require_free(12 * grains.map.size, "taking in the objects", "crop the image, or take fewer")
    numbers, labels, left_out = np.full(grains.shape, -1, np.int32), list[np.ndarray](), 0
    for index, (mask, frame) in enumerate(zip(checked, frames, strict=True)):
        part = progress.part(0.2 * index / len(frames), 0.2 * (index + 1) / len(frames))
        own, missed = _number(mask, frame, grains.map, sum(map(len, labels)), numbers, part)
        labels, left_out = [*labels, own], left_out + missed
    if not (count := sum(map(len, labels))):
        raise AnalysisError("the mask has no object in the analysed pixels")
    found = PixelMap.of(grains, numbers, progress.part(0.2, 0.4))
    found.of_grain[-1] = -1  # has no vote if every pixel is in a grain
    del numbers
    owners, homes, sizes = _pieces(found, count, hierarchy.settings.seed)
    if grains.level:
        spectra = _piece_means(hierarchy, found, owners, homes, progress.part(0.4, 1))
    else:
        spectra = hierarchy.manifold.nodes.spectra[hierarchy.manifold.nodes.of_grain[homes]]
    images = np.repeat(np.arange(len(frames), dtype=np.int32), [len(own) for own in labels])
    objects = Objects(found, np.concatenate(labels), images, spectra, owners, sizes, left_out)
    return replace(hierarchy, objects=objects)


def _checked(masks: Masks, frames: Sequence[Window]) -> list[np.ndarray]:
    is_several = isinstance(masks, Sequence) and len(masks) and np.ndim(masks[0]) == 2
    arrays = [np.asarray(each) for each in (masks if is_several else [masks])]
    if len(arrays) != len(frames):
        raise AnalysisError(f"give one mask for each image: {len(frames)}, not {len(arrays)}")
    for index, (mask, frame) in enumerate(zip(arrays, frames, strict=True)):
        name = f"image {index}'s mask"
        if mask.shape != shape_of(frame):
            raise AnalysisError(f"{name} has shape {mask.shape} and the image {shape_of(frame)}")
        is_whole = mask.dtype.kind in "biu" or (
            mask.dtype.kind == "f" and np.isfinite(mask).all() and not (mask % 1).any()
        )
        if not is_whole or int(mask.max()) >= 2**63:
            raise AnalysisError(f"{name} must hold whole numbers below 2⁶³")
    return arrays


def _number(
    mask: np.ndarray,
    frame: Window,
    grains: np.ndarray,
    first: int,
    numbers: np.ndarray,
    progress: Progress,
) -> tuple[np.ndarray, int]:
    """Fills the frame of ``numbers``. Returns the labels, and how many were left out."""
    height, width = mask.shape
    bands = [
        np.s_[top:bottom, 0:width]
        for top, bottom in loop_chunks(height, _BAND_PIXELS // width + 1, progress.silent())
    ]
    own = [moved(band, frame[0].start, frame[1].start) for band in bands]
    inside, outside = [], []
    for band, place in zip(bands, own, strict=True):
        progress.check()
        inside.append(np.unique(mask[band][grains[place] >= 0]))
        outside.append(np.unique(mask[band][grains[place] < 0]))
    labels, others = (np.unique(np.concatenate(each)) for each in (inside, outside))
    labels = labels[labels > 0]
    for index, (band, place) in enumerate(zip(bands, own, strict=True)):
        progress.update(index / len(bands))
        kept = (mask[band] > 0) & (grains[place] >= 0)
        numbers[place][kept] = first + np.searchsorted(labels, mask[band][kept])
    return labels.astype(np.int64), int(np.count_nonzero(np.setdiff1d(others, labels) > 0))


def _pieces(found: PixelMap, count: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The object, grain and size of each piece that is kept, in that order."""
    grains = found.grains
    homes = np.append(np.arange(grains.count + 1), grains.grains_at(found.places))
    real = (found.entries >= 0) & (found.weights > 0)
    keys = found.entries[real].astype(np.int64) * grains.count + homes[real]
    keys, piece = np.unique(keys, return_inverse=True)
    sizes = np.bincount(piece, found.weights[real]).astype(np.int64)
    owners, homes = np.divmod(keys, grains.count)
    kept = np.arange(len(keys))
    if len(keys) > _MOST_PIECES:
        order = np.lexsort((np.random.default_rng(seed).random(len(keys)), -sizes, owners))
        ranks = kept - starts_of(np.bincount(owners))[owners]
        kept = np.sort(order[ranks < max(_MOST_PIECES // count, _LEAST_EACH)])
    return owners[kept].astype(np.int32), homes[kept], sizes[kept]


def _piece_means(
    hierarchy: Hierarchy, found: PixelMap, owners: np.ndarray, homes: np.ndarray, progress: Progress
) -> np.ndarray:
    assert hierarchy.pixel_spectra is not None
    grains, depth = hierarchy.grains, hierarchy.manifold.nodes.spectra.shape[1]
    keys, wanted = owners.astype(np.int64) * grains.count + homes, np.unique(homes)
    means = np.empty((len(keys), depth), np.float32)
    step = max(_BATCH_VALUES // depth * grains.count // hierarchy.counts[0], 1)
    for start, stop in loop_chunks(len(wanted), step, progress):
        places = grains.places_in(wanted[start:stop])
        own = found.at(places).astype(np.int64) * grains.count + grains.grains_at(places)
        piece = np.searchsorted(keys, own).clip(max=len(keys) - 1)
        kept = keys[piece] == own
        present, piece = np.unique(piece[kept], return_inverse=True)
        spectra = hierarchy.pixel_spectra.at(places[kept], progress.silent())
        sums = group_sums(spectra, np.arange(len(piece)), piece, len(present), progress.silent())
        means[present] = sums / np.bincount(piece)[:, None]
    return means
