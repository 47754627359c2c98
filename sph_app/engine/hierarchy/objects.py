"""The objects of a mask, such as cells, as one more level beside the hierarchy's own.

Objects cut across grains, so they are compared by their *pieces*: the parts that they have in
single grains, each with the mean spectrum of its own pixels. Walks run among the pieces alone.
"""

from dataclasses import dataclass, field

import numpy as np

from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.manifold.manifold import build_manifold, find_nodes
from sph_app.engine.progress import Progress
from sph_app.engine.settings import Settings
from sph_app.engine.similarity.affinities import Affinities
from sph_app.engine.similarity.geodesic import Geodesics
from sph_app.engine.similarity.partition import Partition

OBJECTS = 127  # their level's number: the highest that a scope holds, and above any hierarchy's


@dataclass(frozen=True, eq=False, repr=False)
class Objects:
    """Numbered from 0 in order of image, then label. A scope's ids are these numbers."""

    map: PixelMap  # int32: each analysed pixel's object, or -1
    labels: np.ndarray  # (objects,) int64: the mask's own
    images: np.ndarray  # (objects,) int32
    spectra: np.ndarray  # (pieces, dimensions) float32, preprocessed
    owners: np.ndarray  # (pieces,) int32, ascending
    sizes: np.ndarray  # (pieces,) int64, in pixels
    left_out: int = 0  # objects without an analysed pixel
    _affinities: list[Affinities] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def note(self) -> str:
        outside = f"; {self.left_out:,} more lie outside the analysed pixels" * bool(self.left_out)
        return f"Objects: {len(self):,}{outside}"

    def affinities(self, settings: Settings, progress: Progress) -> Affinities:
        if not self._affinities:
            nodes = find_nodes(self.spectra, progress.part(0, 0.2))
            manifold = build_manifold(nodes, settings, progress.part(0.2, 1), quick=True)
            geodesics = Geodesics(manifold, settings)
            partition = Partition(manifold, settings, self.owners, len(self), geodesics, self.sizes)
            self._affinities.append(Affinities(partition))
        return self._affinities[0]
