"""Rough affinities from the visits of a few walks, in a twentieth of the time that BC takes."""

import numpy as np

from sph_app.engine.kernels.rows import Rows
from sph_app.engine.progress import Progress
from sph_app.engine.similarity.affinities import symmetrise
from sph_app.engine.similarity.most_alike import SIZE_POWER, features_of, nearest_of
from sph_app.engine.similarity.partition import Partition

_WALKS, _NEIGHBORS = 200, 40  # of each superpixel


def draft_affinities(partition: Partition, ids: np.ndarray, progress: Progress) -> Rows:
    """For t-SNE among ``ids``: each is tied to those that its walks visit most densely."""
    roots = features_of(partition.walker(_WALKS), partition.groups, ids, progress)
    place = np.full(partition.count, len(ids), np.uint32)
    place[ids] = np.arange(len(ids))
    size_weights = (partition.groups.sizes**SIZE_POWER).astype(np.float32)
    rarity = Rows(roots.starts, place[roots.columns], size_weights[roots.columns] / roots.values)
    rarity = rarity.keep((rarity.columns < len(ids)) & (rarity.columns != rarity.owners()))
    rarity = nearest_of(rarity, _NEIGHBORS)
    weights, owners = rarity.values**-2, rarity.owners()
    weights /= np.bincount(owners, weights, len(ids))[owners]
    return symmetrise(rarity._replace(values=weights), "tsne", progress)
