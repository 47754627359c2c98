"""A study's images in the embedding: which one a point is from, and whether they mix."""

import numpy as np

from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.hierarchy.scope import Scope
from sph_app.engine.progress import Progress
from sph_app.model.events import Signal
from sph_app.model.explore.explorer import Explorer
from sph_app.model.explore.scene import Scene
from sph_app.model.jobs import Jobs

# Indian Pines beside a noisy copy mixes beyond 1, and beside one that is 15% brighter below 0.01.
_HARDLY = 0.25


class MixingCheck:
    """Looks once the points move, since the first layout should not wait for it."""

    def __init__(self, jobs: Jobs, explorer: Explorer) -> None:
        self._jobs, self._explorer = jobs, explorer
        self._checked: object = None
        self.unmixed = Signal()
        explorer.laid_out.connect(self._check)

    def _check(self) -> None:
        hierarchy, layout = self._explorer.hierarchy, self._explorer.layout
        if not (hierarchy and layout and layout.done) or hierarchy.parents is self._checked:
            return
        self._checked = hierarchy.parents

        def tell(share: float) -> None:
            if share < _HARDLY and getattr(self._explorer.hierarchy, "parents", 0) is self._checked:
                self.unmixed.emit()

        if not hierarchy.settings.match_images:
            level = hierarchy.opening_level
            self._jobs.start("mixing", lambda job: mixing(hierarchy, level, job.progress), tell)


def mixing(hierarchy: Hierarchy, level: int, progress: Progress) -> float:
    """The affinity that crosses between images, as a share of what would by their sizes alone."""
    images = Scene(hierarchy, Scope.whole(hierarchy, level)).images
    if not np.ptp(images):
        return 1.0
    links = hierarchy.affinities(level, progress=progress).tocoo()
    total = links.data.sum(dtype=np.float64)
    by_chance = total - (np.bincount(images[links.row], links.data) ** 2).sum() / (total or 1)
    crossing = links.data[images[links.row] != images[links.col]].sum(dtype=np.float64)
    return float(crossing / by_chance) if by_chance > 1e-6 * total else 1.0
