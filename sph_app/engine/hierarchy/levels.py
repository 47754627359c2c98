"""Merging the grains into levels, by the similarity of their walks."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sph_app.engine.grains.grains import Grains
from sph_app.engine.hierarchy.balanced import BalancedRule
from sph_app.engine.hierarchy.boruvka import boruvka
from sph_app.engine.kernels.edges import contract
from sph_app.engine.progress import Progress
from sph_app.engine.similarity.bhattacharyya import dissimilarity, edge_overlaps
from sph_app.engine.similarity.partition import Partition

_LEAST_GAIN = 0.02  # under a merge threshold, levels that merge less than this are not kept


def merge_levels(partition: Partition, grains: Grains, progress: Progress) -> Iterator[np.ndarray]:
    """Parent arrays, from the grains' partition until each connected part is one superpixel."""
    settings, done = partition.settings, 0
    edges = grains.edges(settings.connectivity)
    rule = BalancedRule() if settings.merging == "balanced" else boruvka
    while len(edges):
        stage = f"Merging level {grains.level + done + 1}"
        part = progress.part(1 - 0.6**done, 1 - 0.6 ** (done + 1), stage)
        distances = edge_distances(
            partition, edges, grains.anchors, grains.shape[1], part.part(0, 0.85)
        )
        parent = rule(partition, edges, distances, part.part(0.85, 1))
        merged = partition.count - int(parent.max()) - 1
        if not merged or (settings.merge_threshold and merged < _LEAST_GAIN * partition.count):
            return
        yield parent
        partition = replace(
            partition, labels=parent[partition.labels], count=partition.count - merged
        )
        edges, done = contract(edges, parent)[0], done + 1


def edge_distances(
    partition: Partition, edges: np.ndarray, places: np.ndarray, width: int, progress: Progress
) -> np.ndarray:
    """δ along the edges; infinite for those that must not merge."""
    settings = partition.settings
    if settings.similarity == "geodesic":
        return partition.geodesics.between(partition.groups, edges, progress)
    overlaps = edge_overlaps(partition, edges, places, width, progress)
    barred = overlaps < settings.merge_threshold - 1e-5
    if settings.merging == "boruvka":
        barred |= overlaps == 0
    return np.where(barred, np.float32(np.inf), dissimilarity(overlaps))
