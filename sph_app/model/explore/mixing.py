"""A study's images in the embedding: which one a point is from, and whether they mix."""

import numpy as np

from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.hierarchy.scope import Scope
from sph_app.engine.progress import Progress
from sph_app.model.explore.scene import Scene

# Indian Pines beside a noisy copy mixes beyond 1, and beside one that is 15% brighter below 0.01.
HARDLY = 0.25


def mixing(hierarchy: Hierarchy, level: int, progress: Progress) -> float:
    """The affinity that crosses between images, as a share of what would by their sizes alone."""
    images = Scene(hierarchy, Scope.whole(hierarchy, level)).images
    links = hierarchy.affinities(level, progress=progress).tocoo()
    total = links.data.sum(dtype=np.float64)
    by_chance = total - (np.bincount(images[links.row], links.data) ** 2).sum() / (total or 1)
    crossing = links.data[images[links.row] != images[links.col]].sum(dtype=np.float64)
    return float(crossing / by_chance) if by_chance > 1e-6 * total else 1.0
