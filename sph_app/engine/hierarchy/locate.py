"""Finding a partition in which a scope's points can be compared."""

import numpy as np

from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.hierarchy.scope import Scope
from sph_app.engine.hierarchy.tree import Tree
from sph_app.engine.progress import Progress
from sph_app.engine.similarity.affinities import Affinities, LandmarkAffinities
from sph_app.engine.similarity.landmarks import MOST_POINTS, Pieces
from sph_app.engine.similarity.partition import Partition, loose, walked
from sph_app.engine.similarity.to_selection import similarity_to

_CONTEXT_GRAINS = 30_000  # stand in for the coarse points beside fine ones; a graph of 0.2 s


def locate(hierarchy: Tree, scope: Scope, progress: Progress) -> tuple[Affinities, np.ndarray]:
    """Affinities that hold the scope's points, and their ids there."""
    finest, grain_level, ids = int(scope.levels[0]), hierarchy.grains.level, np.arange(len(scope))
    if not scope.is_mixed and len(scope) == hierarchy.counts[finest]:
        return hierarchy.level(finest, progress), scope.ids
    # Of some grains, many have none of their neighbours among the rest, and would form a ring.
    if not scope.is_mixed and 0 < grain_level >= finest:
        means = scope_means(hierarchy, scope, progress)
        return Affinities(loose(means, hierarchy.settings, progress)), ids
    if by_landmarks(hierarchy, scope):
        pieces = _pieces(hierarchy, scope, progress.part(0, 0.5))
        return LandmarkAffinities(pieces, progress.part(0.5, 1)), ids
    if not scope.is_mixed:
        return hierarchy.level(finest, progress), scope.ids
    if finest < grain_level:
        return Affinities(_own_manifold(hierarchy, scope, progress)), ids
    return Affinities(_partition(hierarchy, scope)), ids


def by_landmarks(hierarchy: Tree, scope: Scope) -> bool:
    return hierarchy.is_vast and len(scope) <= MOST_POINTS


def scope_means(hierarchy: Tree, scope: Scope, progress: Progress) -> np.ndarray:
    """The points' mean preprocessed spectra, in an array of their own."""
    parts = (
        [scope.fine_means(hierarchy, progress)] if scope.levels[0] < hierarchy.grains.level else []
    )
    for level, points in scope.by_level()[::-1]:
        if level >= hierarchy.grains.level:
            parts.append(hierarchy.partition(level).mean_spectra(progress, scope.ids[points]))
    return np.concatenate(parts)


def _partition(hierarchy: Tree, scope: Scope) -> Partition:
    """Of all grains. The points of a mixed scope come first in it."""
    if not scope.is_mixed:
        return hierarchy.partition(int(scope.levels[0]))
    labels = scope.points(hierarchy).of_grain[:-1].copy()
    rest = hierarchy.partition(int(scope.levels[-1])).labels[labels < 0]
    numbers = np.cumsum(np.bincount(rest, minlength=1) > 0)
    labels[labels < 0] = len(scope) + numbers[rest] - 1
    return hierarchy.partition_of(labels)


def likeness(hierarchy: Tree, scope: Scope, selected: PixelMap, progress: Progress) -> PixelMap:
    """How like the selected pixels each pixel's superpixel is, from 0 to 1; -1 where unknown."""
    grains = hierarchy.grains
    if scope.levels[0] >= grains.level:
        partition = _partition(hierarchy, scope)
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


def _pieces(hierarchy: Tree, scope: Scope, progress: Progress, *most: int) -> Pieces:
    """The means of the points below the grains, and an even sample of the other points' grains."""
    fine = int(np.searchsorted(scope.levels, hierarchy.grains.level))
    labels = np.maximum(scope.points(hierarchy).of_grain[:-1] - fine, -1)
    pieces = hierarchy.pieces(labels, len(scope) - fine, *most)
    return pieces.after(scope.fine_means(hierarchy, progress)) if fine else pieces


def _own_manifold(hierarchy: Tree, scope: Scope, progress: Progress) -> Partition:
    """Walks among the points' pieces alone."""
    coarse = max(int((scope.levels >= hierarchy.grains.level).sum()), 1)
    pieces = _pieces(hierarchy, scope, progress.part(0, 0.5), max(_CONTEXT_GRAINS // coarse, 1))
    labels = np.repeat(np.arange(len(scope), dtype=np.int32), np.diff(pieces.starts))
    return walked(pieces.spectra, labels, hierarchy.settings.for_grains(), progress)
