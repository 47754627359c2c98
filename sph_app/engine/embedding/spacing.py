"""Making a finished layout fit a screen.

Neither t-SNE nor UMAP gives meaning to the width of an empty gap, or to the distance of two
points that all but coincide. Both decide how large the rest can be drawn.
"""

import numpy as np

from sph_app.deferred import csgraph, sparse, spatial

FEW_POINTS = 600  # are drawn as discs that must not overlap
_SQUARES = 60  # along the layout; points two squares apart are on one island
_GAP = 0.13  # between islands, of the root of their summed squared diagonals
_SPACINGS = 3  # typical distances between neighbours are no gap, however sparse the layout
_MOST_ISLANDS = 60  # more fill the plane by themselves
_APPROACHES, _NUDGES = 20, 60


def least_distance(count: int) -> float:
    """Between few points, as a share of the layout's longer side. More would hide clusters."""
    return min(0.4 / count**0.5, 0.036)


def gathered(positions: np.ndarray) -> np.ndarray:
    """Each island slides, unchanged, towards the largest until it is near another."""
    sample = positions[:: len(positions) // 2000 + 1]
    spacing = _SPACINGS * float(np.median(spatial.KDTree(sample).query(sample, 2)[0][:, 1]))
    square = max(float(np.ptp(positions, axis=0).max()) / _SQUARES, spacing / 2, 1e-12)
    columns, rows = ((positions - positions.min(axis=0)) / square).astype(np.int64).T
    squares, square_of = np.unique(rows * (_SQUARES + 1) + columns, return_inverse=True)
    sums = np.column_stack([np.bincount(square_of, axis) for axis in positions.T])
    spots = sums / np.bincount(square_of)[:, None]
    pairs = spatial.KDTree(spots).query_pairs(2 * square, output_type="ndarray")
    links = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), (len(squares),) * 2)
    count, island_of = csgraph.connected_components(links, directed=False)
    if not 1 < count <= _MOST_ISLANDS:
        return positions
    islands = [spots[island_of == number] for number in range(count)]
    size = sum(np.square(np.ptp(each, axis=0)).sum() for each in islands) ** 0.5
    gap = max(_GAP * size, spacing, square) + square
    largest = int(np.bincount(island_of[square_of]).argmax())
    ways = islands[largest].mean(axis=0) - np.array([each.mean(axis=0) for each in islands])
    lengths, shifts = np.linalg.norm(ways, axis=1), np.zeros((count, 2))
    for number in np.argsort(lengths):
        if number != largest:
            others = spatial.KDTree((spots + shifts[island_of])[island_of != number])
            way, gone = ways[number] / max(lengths[number], 1e-12), 0.0
            for _ in range(_APPROACHES):
                distance = others.query(islands[number] + gone * way)[0].min()
                gone = min(gone + max(distance - gap, 0), lengths[number])
            shifts[number] = gone * way
    moves = shifts[island_of[square_of]]
    return (positions + moves - moves.mean(axis=0)).astype(np.float32)


def parted(positions: np.ndarray) -> np.ndarray:
    """Points that are nearer than ``least_distance`` give way to each other."""
    moved = positions.astype(np.float64)
    for _ in range(_NUDGES):
        least = least_distance(len(moved)) * np.ptp(moved, axis=0).max()
        first, second = spatial.KDTree(moved).query_pairs(least, output_type="ndarray").T
        if not len(first):
            break
        offsets = moved[first] - moved[second]
        offsets[~offsets.any(axis=1), 0] = 1e-9
        lengths = np.linalg.norm(offsets, axis=1, keepdims=True)
        pushes = offsets / lengths * (1.05 * least - lengths) / 2
        np.add.at(moved, first, pushes)
        np.add.at(moved, second, -pushes)
    return moved.astype(np.float32)
