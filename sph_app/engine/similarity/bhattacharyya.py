"""The Bhattacharyya coefficient BC(r, s) = Σₜ √(T(r,t)·T(s,t)) of superpixels that touch."""

import numpy as np

from sph_app.engine.kernels.compiled import kernel
from sph_app.engine.kernels.parallel import map_chunks
from sph_app.engine.kernels.rows import group
from sph_app.engine.manifold.walks import zeroed_scratch
from sph_app.engine.progress import Progress
from sph_app.engine.similarity.partition import Partition

# Stands in for BC = 0 in merging, which must go on until one superpixel is left.
_LEAST_OVERLAP = 1e-6
# The walks that a level shares out, and the least for a superpixel. Balanced merging also weighs
# the mean spectra and averages δ, so it bears more noise.
_WALKS = {"boruvka": (3_000_000, 500), "balanced": (1_500_000, 100)}
_MOST_WALKS = 5000  # BC hardly moves beyond this
_TILE_WALKS = (
    250_000  # keeps a tile's features in the processor's cache; results do not depend on it
)


def dissimilarity(overlaps: np.ndarray) -> np.ndarray:
    """δ = −ln BC."""
    return np.abs(np.log(np.clip(overlaps, _LEAST_OVERLAP, 1), dtype=np.float32))


def edge_overlaps(
    partition: Partition, edges: np.ndarray, pixels: np.ndarray, width: int, progress: Progress
) -> np.ndarray:
    """BC along each edge. ``pixels`` is each grain's flat index in an image of that width.

    The image is taken tile by tile, so only one tile's features exist at a time.
    """
    shared, least = _WALKS[partition.settings.merging]
    walker = partition.walker(int(np.clip(shared // partition.count, least, _MOST_WALKS)))
    groups = partition.groups
    groups.places  # noqa: B018 (computed once, before the threads need it)
    walks_each = min(walker.most_walks, len(pixels) / partition.count * walker.settings.walks)
    tile_count = max(_TILE_WALKS * 10 / walker.settings.walk_length / walks_each, 300)
    side = int(np.sqrt(tile_count * partition.sizes.sum() / partition.count)) + 1
    y, x = np.divmod(pixels[partition.first_grains], width)
    tiles = (y // side * (width // side + 1) + x // side)[edges[:, 0]]
    tile_starts, by_tile = group(tiles, int(tiles.max()) + 1)
    overlaps = np.empty(len(edges), np.float32)

    def compare(tile: int, _: int) -> None:
        own = by_tile[tile_starts[tile] : tile_starts[tile + 1]]
        if len(own):
            ids, ends = np.unique(edges[own], return_inverse=True)
            order = np.argsort(groups.places[ids], kind="stable")
            rows = walker.roots(groups, ids[order])
            pairs = np.argsort(order)[ends.reshape(-1, 2)]
            overlaps[own] = _dot_pairs(*rows, pairs, zeroed_scratch(partition.count))

    map_chunks(compare, len(tile_starts) - 1, 1, progress)
    return overlaps


@kernel
def _dot_pairs(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    pairs: np.ndarray,
    dense: np.ndarray,
) -> np.ndarray:
    """Dot products of pairs of rows; pairs with the same first row should follow each other."""
    result = np.empty(len(pairs), np.float32)
    for pair in range(len(pairs)):
        first, second = pairs[pair, 0], pairs[pair, 1]
        own = columns[starts[first] : starts[first + 1]]
        if pair == 0 or pairs[pair - 1, 0] != first:
            own_values = values[starts[first] :]
            for at in range(len(own)):
                dense[own[at]] = own_values[at]
        other, other_values = columns[starts[second] : starts[second + 1]], values[starts[second] :]
        product = np.float32(0)
        for at in range(len(other)):
            product += dense[other[at]] * other_values[at]
        result[pair] = product
        if pair == len(pairs) - 1 or pairs[pair + 1, 0] != first:
            for column in own:
                dense[column] = 0
    return result
