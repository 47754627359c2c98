"""Finding a partition in which a scope's points can be compared."""

import numpy as np

from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.hierarchy.scope import Scope
from sph_app.engine.kernels.rows import group, starts_of
from sph_app.engine.manifold.manifold import build_manifold, find_nodes
from sph_app.engine.progress import Progress
from sph_app.engine.similarity.affinities import Affinities
from sph_app.engine.similarity.geodesic import Geodesics
from sph_app.engine.similarity.partition import Partition
from sph_app.engine.similarity.to_selection import similarity_to

_CONTEXT_GRAINS = 30_000  # stand in for the coarse points beside fine ones; a graph of 0.2 s


def locate(hierarchy: Hierarchy, scope: Scope, progress: Progress) -> tuple[Affinities, np.ndarray]:
    """A partition that holds the scope's points, and their ids in it.

    From the grains up it covers the whole image. Below them, it is made for the scope alone.
    """
    finest = int(scope.levels[0])
    if not scope.is_mixed and (
        finest >= hierarchy.grains.level or len(scope) == hierarchy.counts[finest]
    ):
        return hierarchy.level(finest, progress), scope.ids
    ids = np.arange(len(scope))
    if finest < hierarchy.grains.level:
        if scope.is_mixed:
            return Affinities(_own_manifold(hierarchy, scope, progress)), ids
        return Affinities(hierarchy.loose(scope.fine_means(hierarchy, progress), progress)), ids
    labels = scope.points(hierarchy).of_grain[:-1].copy()
    rest = hierarchy.partition(int(scope.levels[-1])).labels[labels < 0]
    numbers = np.cumsum(np.bincount(rest, minlength=1) > 0)
    labels[labels < 0] = len(scope) + numbers[rest] - 1
    return Affinities(hierarchy.partition_of(labels)), ids


def likeness(
    hierarchy: Hierarchy, scope: Scope, selected: PixelMap, progress: Progress
) -> PixelMap:
    """How like the selected pixels each pixel's superpixel is, from 0 to 1; -1 where unknown."""
    grains = hierarchy.grains
    if scope.is_objects and hierarchy.objects:
        partition = locate(hierarchy, scope, progress.silent())[0].partition
        points = hierarchy.objects.map
        seeds = points.counts(partition.count, selected)[partition.labels] > 0
    elif scope.levels[0] >= grains.level:
        partition = locate(hierarchy, scope, progress.silent())[0].partition
        ids = PixelMap.of_grains(grains, np.arange(grains.count, dtype=np.int32), -1)
        seeds = ids.counts(grains.count, selected) > 0
        points = PixelMap.of_grains(grains, partition.labels, -1)
    else:
        partition, points = (
            _own_manifold(hierarchy, scope, progress.silent()),
            scope.points(hierarchy),
        )
        seeds = points.counts(len(scope), selected)[partition.labels] > 0
    scores = similarity_to(partition, seeds, progress) if seeds.any() else np.zeros(partition.count)
    return points.apply(np.append(scores, -1).astype(np.float32).take)


def _own_manifold(hierarchy: Hierarchy, scope: Scope, progress: Progress) -> Partition:
    """Walks among the fine points' means, and an even sample of the other points' grains."""
    fine = scope.fine_means(hierarchy, progress.part(0, 0.5))
    of_grain = scope.points(hierarchy).of_grain[:-1]
    starts, grains = group(of_grain + 1, len(scope) + 1)
    starts, sizes = starts[len(fine) + 1 : -1], np.diff(starts)[len(fine) + 1 :]
    counts = np.minimum(sizes, max(_CONTEXT_GRAINS // max(len(sizes), 1), 1))
    owners = np.repeat(np.arange(len(sizes)), counts)
    ranks = np.arange(len(owners)) - starts_of(counts)[owners]
    chosen = grains[starts[owners] + ranks * sizes[owners] // counts[owners]]
    nodes = hierarchy.manifold.nodes
    spectra = np.concatenate([fine, nodes.spectra[nodes.of_grain[chosen]]])
    labels = np.concatenate([np.arange(len(fine)), len(fine) + owners]).astype(np.int32)
    settings = hierarchy.settings.for_grains()
    found = find_nodes(spectra, progress.silent())
    manifold = build_manifold(found, settings, progress.silent(), quick=True)
    return Partition(manifold, settings, labels, len(scope), Geodesics(manifold, settings))
