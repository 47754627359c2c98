"""From an image to its hierarchy."""

from collections.abc import Iterator

import numpy as np

from sph_app.engine.errors import AnalysisError
from sph_app.engine.hierarchy.adjacency import contract, pixel_edges
from sph_app.engine.hierarchy.balanced import BalancedRule
from sph_app.engine.hierarchy.boruvka import boruvka
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.manifold.manifold import Manifold, build_manifold, find_nodes
from sph_app.engine.memory import build_bytes, require_free
from sph_app.engine.preprocessing.autopick import resolve
from sph_app.engine.progress import Progress
from sph_app.engine.settings import Settings
from sph_app.engine.similarity.bhattacharyya import dissimilarity, edge_overlaps
from sph_app.engine.similarity.geodesic import Geodesics, require_geodesic_size
from sph_app.engine.similarity.partition import Partition
from sph_app.image import Image

_LEAST_GAIN = 0.02  # under a merge threshold, levels that merge less than this are not kept


def build_hierarchy(
    image: Image | np.ndarray,
    settings: Settings | None = None,
    *,
    region: np.ndarray | None = None,
    progress: Progress | None = None,
) -> Hierarchy:
    """Build the superpixel hierarchy of an image or a (height, width, channels) array.

    ``region`` is a (height, width) mask of the pixels to analyse. Raises ValueError, before any
    long work, if the job cannot be done or does not fit in memory.
    """
    image = image if isinstance(image, Image) else image_from_array(image)
    return rebuild(image, settings or Settings(), region, None, progress or Progress())


def rebuild(
    image: Image,
    settings: Settings,
    region: np.ndarray | None,
    earlier: Hierarchy | None,
    progress: Progress,
) -> Hierarchy:
    """Build, taking over the stages that an earlier hierarchy of the same image has in common."""
    valid = _pixels_to_analyse(image, region)
    settings, picked = resolve(image, valid, settings)
    if earlier and not np.array_equal(earlier.valid, valid):
        earlier = None
    _require_room(int(valid.sum()), settings)

    if earlier and settings.shares("spectra", earlier.settings):
        nodes = earlier.manifold.nodes
    else:
        nodes = find_nodes(image.data, valid, settings, progress.part(0, 0.14, "Preparing spectra"))
    if earlier and settings.shares("graph", earlier.settings):
        manifold, geodesics = earlier.manifold, earlier.geodesics
    else:
        manifold = build_manifold(nodes, settings, progress.part(0.14, 0.6, "Finding neighbours"))
        geodesics = Geodesics(manifold, settings)
    parents = list(_merge(manifold, geodesics, valid, settings, progress.part(0.6, 1)))
    progress.update(1.0)
    notes = (picked, "All pixels are alike, so the superpixels mean nothing." * (len(nodes) == 1))
    return Hierarchy(valid, parents, settings, manifold, geodesics, tuple(filter(None, notes)))


def _merge(
    manifold: Manifold,
    geodesics: Geodesics,
    valid: np.ndarray,
    settings: Settings,
    progress: Progress,
) -> Iterator[np.ndarray]:
    """Parent arrays, until each connected part of the image is one superpixel."""
    pixels, edges = np.flatnonzero(valid), pixel_edges(valid, settings.connectivity)
    labels, count, level = np.arange(len(pixels), dtype=np.int32), len(pixels), 1
    rule = BalancedRule() if settings.merging == "balanced" else boruvka
    while len(edges):
        part = progress.part(1 - 0.6 ** (level - 1), 1 - 0.6**level, f"Merging level {level}")
        partition = Partition(manifold, settings, labels, count, geodesics)
        distances = _edge_distances(partition, edges, pixels, valid.shape[1], part.part(0, 0.85))
        parent = rule(partition, edges, distances, part.part(0.85, 1))
        merged = count - int(parent.max()) - 1
        if not merged or (settings.merge_threshold and merged < _LEAST_GAIN * count):
            return
        yield parent
        labels, count, level = parent[labels], count - merged, level + 1
        edges = contract(edges, parent)[0]


def _edge_distances(
    partition: Partition, edges: np.ndarray, pixels: np.ndarray, width: int, progress: Progress
) -> np.ndarray:
    """δ of the superpixels that touch; infinite for those that must not merge."""
    settings = partition.settings
    if settings.similarity == "geodesic":
        return partition.geodesics.between(partition.groups, edges, progress)
    overlaps = edge_overlaps(partition, edges, pixels, width, progress)
    barred = overlaps < settings.merge_threshold - 1e-5
    if settings.merging == "boruvka":
        barred |= overlaps == 0
    return np.where(barred, np.float32(np.inf), dissimilarity(overlaps))


def image_from_array(array: np.ndarray) -> Image:
    """Pixels with NaN or infinity are not valid; a channel without any number is left out."""
    data = np.asarray(array)
    data = data[..., None] if data.ndim == 2 else data
    if data.ndim != 3 or not data.size or data.dtype.kind not in "biuf":
        raise AnalysisError(
            f"an image is a (height, width, channels) array of real numbers, not {data.dtype} "
            f"of shape {data.shape}"
        )
    valid, usable = np.ones(data.shape[:2], bool), np.ones(data.shape[2], bool)
    if data.dtype.kind == "f":
        finite = np.isfinite(data)
        usable = finite.any(axis=(0, 1))
        valid = (finite | ~usable).all(axis=2) & usable.any()
    return Image(data, [f"Channel {c + 1}" for c in range(data.shape[2])], valid, usable)


def _pixels_to_analyse(image: Image, region: np.ndarray | None) -> np.ndarray:
    if region is not None and np.shape(region) != image.shape:
        raise AnalysisError(f"the region has shape {np.shape(region)} and the image {image.shape}")
    valid = image.valid.copy() if region is None else image.valid & (np.asarray(region) != 0)
    if not valid.any():
        where = "" if region is None else " in the region"
        raise AnalysisError(f"{image.name} has no valid pixels{where}")
    return valid


def _require_room(pixels: int, settings: Settings) -> None:
    if settings.similarity == "geodesic":
        require_geodesic_size(pixels)
    channels = len(settings.channels or ())
    require_free(
        build_bytes(pixels, channels, settings),
        f"analysing {pixels:,} pixels of {channels} channels",
        "crop or bin the image, or use fewer channels",
    )
