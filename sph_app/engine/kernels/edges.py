"""Which superpixels touch. Edges are (count, 2) int32, each pair once, the smaller id first."""

import numpy as np

from sph_app.engine.kernels.compiled import kernel


def pairs_of(others: np.ndarray) -> np.ndarray:
    """Each row's number with each of its entries. ``contract`` makes edges of them."""
    owners = np.arange(len(others), dtype=np.int32).repeat(others.shape[1])
    return np.column_stack([owners, others.ravel().astype(np.int32)])


def contract(edges: np.ndarray, parent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The edges between the parents, and for each old edge its new number.

    Edges inside a parent get the number after the last.
    """
    return _contract(edges, parent, int(parent.max()) + 1)


@kernel
def _contract(edges: np.ndarray, parent: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    # Chain the old edges by their smaller new end; then a parent's repeats are found by marking.
    head, link = np.empty(count, np.int32), np.empty(len(edges), np.int32)
    latest, renumbered = np.empty(count, np.int32), np.empty(len(edges), np.int32)
    for item in range(count):
        head[item] = latest[item] = -1
    for edge in range(len(edges) - 1, -1, -1):
        first, second = parent[edges[edge, 0]], parent[edges[edge, 1]]
        renumbered[edge] = -1
        if first != second:
            link[edge], head[min(first, second)] = head[min(first, second)], edge
            renumbered[edge] = max(first, second)
    result, total = np.empty_like(edges), 0
    for item in range(count):
        edge, begun = head[item], total
        while edge >= 0:
            other = renumbered[edge]
            if latest[other] < begun:
                result[total, 0], result[total, 1], latest[other] = item, other, total
                total += 1
            renumbered[edge], edge = latest[other], link[edge]
    for edge in range(len(edges)):
        renumbered[edge] = total if renumbered[edge] < 0 else renumbered[edge]
    return result[:total], renumbered
