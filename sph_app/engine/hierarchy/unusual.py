"""Finding the groups that are like nothing else, and are things rather than noise."""

from typing import NamedTuple

import numpy as np

from sph_app.engine.grains.grains import Grains
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.hierarchy.boruvka import mean_gaps
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.kernels.edges import pairs_of
from sph_app.engine.manifold.manifold import find_nodes
from sph_app.engine.progress import Progress
from sph_app.engine.similarity.partition import Partition

_NEAREST = 3  # so that an object in two or three parts is still far from the rest
_APART = 4  # times the median group's isolation
OWN_KIND = 1 / 4  # of a group's isolation, so half the distance
_FEWEST = 30  # groups; among fewer, none is typical
_SQUARE = 16  # pixels a side
_LEAST_TOGETHER = 40  # pixels in one such square; noise and hot pixels have fewer
_PLAIN_SIZE = 200  # beyond so many, more pixels are no more evidence


class Unusual(NamedTuple):
    """Groups of one level, the most unusual first."""

    ids: np.ndarray
    isolation: np.ndarray  # the squared distance to the third nearest group
    grains: np.ndarray  # of each, one where most of it lies together
    scores: np.ndarray  # comparable between levels


class Thing(NamedTuple):
    level: int
    ids: np.ndarray
    grain: int  # where most of it lies together

    def pixels(self, groups: Hierarchy) -> PixelMap:
        own = np.isin(groups.partition(self.level).labels, self.ids)
        return PixelMap.of_grains(groups.grains, own, False)


def most_unusual(groups: Hierarchy, most: int, progress: Progress) -> list[Thing]:
    """The most unusual first. A large or varied thing is whole only on a coarser level."""
    first, found = max(groups.opening_level, groups.grains.level), []
    for level in range(first, max(groups.finest_level(_FEWEST), first + 1)):
        means = (partition := groups.partition(level)).mean_spectra(progress.silent())
        nearest = nearest_groups(means, progress.silent())
        unusual = find_unusual(partition, groups.grains, means, nearest, 1)
        for own, isolation, grain, score in zip(*(each[:most] for each in unusual), strict=True):
            gaps = np.square(means[nearest[own]] - means[own]).sum(axis=1)
            ids = np.append(own, nearest[own][gaps < OWN_KIND * isolation])
            found.append((score, Thing(level, ids, int(grain))))
    things: list[Thing] = []
    taken = np.zeros(groups.grains.count + 1, bool)
    for _, thing in sorted(found, key=lambda each: -each[0]):
        progress.update(min(len(things) / most, 1))
        if len(things) < most and not (taken & (inside := thing.pixels(groups).of_grain)).any():
            things.append(thing)
            taken |= inside
    return things


def nearest_groups(means: np.ndarray, progress: Progress) -> np.ndarray:
    """(groups, up to 3). Of groups with one mean, the first stands for all."""
    nodes = find_nodes(means, progress)
    first = np.empty(len(nodes), np.int32)
    first[nodes.of_grain[::-1]] = np.arange(len(means))[::-1]
    # The search looks further for more, and an outlier's neighbours are far.
    found = nodes.search(np.arange(len(nodes)), 4 * _NEAREST, progress).astype(np.int32)
    order = np.argsort(
        mean_gaps(nodes.spectra, pairs_of(found)).reshape(found.shape), axis=1, kind="stable"
    )
    return first[np.take_along_axis(found, order[:, :_NEAREST], axis=1)][nodes.of_grain]


def find_unusual(
    partition: Partition,
    grains: Grains,
    means: np.ndarray,
    nearest: np.ndarray,
    apart: float = _APART,
) -> Unusual:
    isolation = np.square(means - means[nearest[:, -1] if nearest.size else ...]).sum(axis=1)
    is_apart = isolation > apart * (typical := np.median(isolation))
    own = np.flatnonzero(is_apart[partition.labels])
    y, x = (each // _SQUARE for each in np.divmod(grains.anchors[own], grains.shape[1]))
    sizes = partition.count, *(side // _SQUARE + 1 for side in grains.shape)
    keys = np.ravel_multi_index((partition.labels[own], y, x), sizes)
    _, first, square = np.unique(keys, return_index=True, return_inverse=True)
    together, own = np.bincount(square, grains.sizes[own], len(first)), own[first]
    best = np.lexsort((-together, partition.labels[own]))
    best = best[np.diff(partition.labels[own[best]], prepend=-1) > 0]
    best = best[together[best] >= _LEAST_TOGETHER]
    ids = partition.labels[own[best]]
    scores = isolation[ids] * np.minimum(together[best], _PLAIN_SIZE) / max(typical, 1e-30)
    order = np.argsort(-scores, kind="stable")
    return Unusual(ids[order], isolation[ids[order]], own[best[order]], scores[order])
