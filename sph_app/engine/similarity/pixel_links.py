"""Level 0's neighbourhoods: the graph's rows, carried from nodes over to pixels."""

import numpy as np

from sph_app.engine.kernels.compiled import kernel, scramble
from sph_app.engine.kernels.parallel import map_chunks
from sph_app.engine.kernels.rows import Rows, group, stack
from sph_app.engine.progress import Progress
from sph_app.engine.similarity.partition import Partition


def two_way_pixel_rows(partition: Partition, progress: Progress) -> Rows:
    """δ from every pixel to its neighbours in the two-way, connected graph."""
    manifold = partition.manifold
    graph = manifold.graph(partition.settings, progress.part(0, 0.75))
    parts = map_chunks(graph.rows, len(manifold.nodes), 4096, progress.part(0.75, 0.9))
    del graph
    rows = stack(parts, progress)
    del parts
    pixels = np.arange(partition.count)
    return _to_pixels(partition, pixels, rows, manifold.nodes.of_grain, progress.part(0.9, 1))


def one_way_pixel_rows(partition: Partition, pixels: np.ndarray, progress: Progress) -> Rows:
    """δ from some pixels to their own k nearest."""
    nodes, row_of = np.unique(partition.manifold.nodes.of_grain[pixels], return_inverse=True)
    rows = partition.manifold.one_way_rows(nodes.astype(np.int64), partition.settings, progress)
    return _to_pixels(partition, pixels, rows, row_of.astype(np.uint32), progress.silent())


def _to_pixels(
    partition: Partition, pixels: np.ndarray, rows: Rows, row_of: np.ndarray, progress: Progress
) -> Rows:
    nodes, k = partition.manifold.nodes, partition.settings.k
    twins = group(nodes.of_grain, len(nodes))

    def expand(start: int, stop: int) -> Rows:
        own = pixels[start:stop].astype(np.int64)
        return Rows(*_expand(own, nodes.of_grain[own], row_of[start:stop], *rows, *twins, k))

    return stack(map_chunks(expand, len(pixels), 8192, progress), progress)


@kernel
def _expand(
    pixels: np.ndarray,
    nodes: np.ndarray,
    rows: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    distances: np.ndarray,
    twin_starts: np.ndarray,
    twins: np.ndarray,
    k: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Up to k identical pixels at distance 0; if fewer, also a pixel of each neighbouring node."""
    room = 0
    for index in range(len(pixels)):
        room += min(k, twin_starts[nodes[index] + 1] - twin_starts[nodes[index]])
        room += starts[rows[index] + 1] - starts[rows[index]]
    others, values = np.empty(room, np.uint32), np.empty(room, np.float32)
    new_starts, count = np.zeros(len(pixels) + 1, np.int64), 0
    for index in range(len(pixels)):
        dice = scramble(np.uint64(pixels[index]))
        own = twins[twin_starts[nodes[index]] : twin_starts[nodes[index] + 1]]
        stride = max(len(own) // k, 1)
        for number in range(min(k, len(own))):
            dice = scramble(dice)
            others[count] = own[number * stride + np.int64(dice % np.uint64(stride))]
            values[count] = 0
            count += others[count] != pixels[index]
        if len(own) < k:
            for entry in range(starts[rows[index]], starts[rows[index] + 1]):
                first, size = twin_starts[columns[entry]], twin_starts[columns[entry] + 1]
                size -= first
                others[count] = twins[
                    first + (np.int64(dice >> np.uint64(1)) % size if size > 1 else 0)
                ]
                values[count] = distances[entry]
                count += 1
        new_starts[index + 1] = count
    return new_starts, others[:count], values[:count]
