"""How like a set of pixels each superpixel is, by the hierarchy's own similarity."""

import numpy as np

from sph_app.engine.kernels.rows import starts_of
from sph_app.engine.manifold.walks import Groups
from sph_app.engine.progress import Progress
from sph_app.engine.similarity.geodesic import sample
from sph_app.engine.similarity.most_alike import features_of, overlaps_with_all
from sph_app.engine.similarity.partition import Partition

_PARTS = 8
_WALKS = 20_000


def similarity_to(partition: Partition, pixels: np.ndarray, progress: Progress) -> np.ndarray:
    """From 0 to 1 for each superpixel. ``pixels`` marks grains.

    A selection may hold several materials, and a superpixel need resemble only one. So the
    selected superpixels are dealt into a few parts of like spectra, and the best part counts.
    """
    labels = partition.labels[pixels]
    chosen = partition.groups.in_walking_order(np.flatnonzero(np.bincount(labels)))
    count = min(_PARTS, len(chosen))
    part_of = np.zeros(partition.count, np.int64)
    part_of[chosen] = np.arange(len(chosen)) * count // len(chosen)
    parts = Groups.of(part_of[labels], count, partition.manifold.nodes.of_grain[pixels])

    if partition.settings.similarity == "geodesic":
        both = Groups(
            starts_of(np.concatenate([parts.sizes, partition.groups.sizes])),
            np.concatenate([parts.nodes, partition.groups.nodes]),
        )
        distances = partition.geodesics.to_all(sample(both), np.arange(count), progress)
        nearest = distances[:, count:].min(axis=0)
        return 0.1 ** (nearest / max(float(np.median(nearest)), 1e-30))  # 0.1 at the median
    features = features_of(partition.walker(_WALKS), parts, np.arange(count), progress.silent())
    return overlaps_with_all(features, partition, progress).max(axis=1).clip(0, 1)
