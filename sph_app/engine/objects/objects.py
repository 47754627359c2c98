"""A mask's objects as a table: their analysed pixels, their means, and how alike they are."""

import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.hierarchy.scope import FOCUS, Scope
from sph_app.engine.measuring import Measures, measure
from sph_app.engine.objects.features import for_comparing, for_typing, spectra_image
from sph_app.engine.objects.mending import gains_of, mended
from sph_app.engine.objects.segmentation import Segmentation
from sph_app.engine.progress import Progress
from sph_app.engine.similarity.affinities import Affinities, layout_bytes
from sph_app.engine.similarity.partition import loose, walked
from sph_app.engine.similarity.to_selection import similarity_to
from sph_app.image import Image

Result = TypeVar("Result")


class Objects:
    """Arrays have a row for every object, also for those that lie outside the analysed pixels.

    What takes long is made by the first thread that asks. Without an ``image``, the objects are
    compared by the hierarchy's own spectra, and cannot be measured.
    """

    opening_level = 0

    def __init__(
        self, tree: Hierarchy, segmentation: Segmentation, image: Callable[[], Image] | None = None
    ) -> None:
        self.tree, self.segmentation, self._image = tree, segmentation, image
        self._known: dict[str, Any] = {}
        self._lock = threading.RLock()

    @cached_property
    def map(self) -> PixelMap:
        return self.segmentation.on(self.tree.grains)

    @cached_property
    def sizes(self) -> np.ndarray:
        """In analysed pixels."""
        return self.map.counts(len(self.segmentation))

    @cached_property
    def ids(self) -> np.ndarray:
        """Those that have an analysed pixel. Only they are shown, counted and exported."""
        return np.flatnonzero(self.sizes)

    @property
    def shortfall(self) -> str:
        """Empty if all are analysed whole."""
        own, ids = self.segmentation, self.ids
        left_out, cut = len(own) - len(ids) + own.lost, (self.sizes < own.sizes)[ids].sum()
        outside = f"; {left_out:,} more lie outside the analysed pixels" * bool(left_out)
        return outside + f"; {cut:,} are measured only where they are analysed" * bool(cut)

    @property
    def note(self) -> str:
        return f"Objects: {len(self.ids):,}{self.shortfall}"

    def paint(self, values: np.ndarray) -> PixelMap:
        """Each analysed pixel has its object's value, or zero."""
        return self.map.apply(np.append(values, np.zeros(1, values.dtype)).take)

    def measures(self, progress: Progress, is_mended: bool = False) -> Measures:
        """Of their analysed pixels: what tables hold, and what a gate selects by."""

        def make() -> Measures:
            assert self._image is not None
            image = self.tree.without_fill(self._image())
            image = mended(image, self.tree) if is_mended else image
            analysed = image.masked(lambda window: self.tree.grains.map[window] >= 0)
            return measure(analysed, self.segmentation.numbers, len(self.segmentation), progress)

        return self._once(f"measures {is_mended}", make)

    def features(self, progress: Progress) -> np.ndarray:
        """What they are laid out and clustered by."""

        def make() -> np.ndarray:
            if self._image is not None:
                return for_comparing(self._whole_means(progress))
            own = self.segmentation
            means = measure(spectra_image(self.tree), own.numbers, len(own), progress).means
            return np.nan_to_num(means).astype(np.float32)

        return self._once("features", make)

    def typing_features(self, progress: Progress) -> np.ndarray:
        return self._once("typing", lambda: for_typing(self._whole_means(progress)))

    def _whole_means(self, progress: Progress) -> np.ndarray:
        """Mended, and of all their pixels, so that a region changes no object's type."""

        def make() -> np.ndarray:
            assert self._image is not None
            tree, own = self.tree, self.segmentation
            image = mended(tree.without_fill(self._image()), tree)
            channels = tree.settings.channels or np.flatnonzero(image.usable).tolist()
            part = progress.part(0, 1, "Measuring the cells")
            means = measure(image, own.numbers, len(own), part, channels=channels).means
            return means * gains_of(tree, own.images)

        return self._once("means", make)

    def _once(self, name: str, make: Callable[[], Result]) -> Result:
        if name not in self._known:
            with self._lock:
                if name not in self._known:
                    self._known[name] = make()
        return self._known[name]

    # As a Subject, with the one level 0.

    @property
    def counts(self) -> list[int]:
        return [len(self.ids)]

    def noun(self, level: int) -> str:
        return "cell"

    def name_of(self, level: int, number: int) -> str:
        return f"Cell {self.segmentation.labels[number]}"

    def layout_bytes(self, level: int) -> int:
        return layout_bytes(len(self.ids), self.tree.settings.k, len(self.ids))

    def whole(self, level: int = 0) -> Scope:
        if not len(self.ids):
            raise AnalysisError("the mask has no object in the analysed pixels")
        return Scope.of(0, self.ids, FOCUS)

    def points(self, scope: Scope) -> PixelMap:
        return self.segmentation.points(self.map, scope.ids)

    def weights(self, scope: Scope) -> np.ndarray:
        return np.ones(len(scope))

    def means(self, scope: Scope, progress: Progress) -> np.ndarray:
        return self.features(progress)[scope.ids]

    def compare(self, scope: Scope, progress: Progress) -> tuple[Affinities, np.ndarray]:
        def make() -> Affinities:
            return Affinities(loose(self.means(scope, progress), self.tree.settings, progress))

        is_whole = len(scope) == len(self.ids)
        return self._once("affinities", make) if is_whole else make(), np.arange(len(scope))

    def likeness(self, scope: Scope, selected: PixelMap, progress: Progress) -> PixelMap:
        spectra, points = self.features(progress.silent())[self.ids], np.arange(len(self.ids))
        settings = self.tree.settings
        walks = self._once(
            "walks", lambda: walked(spectra, points.astype("i4"), settings, progress)
        )
        seeds = self.map.counts(len(self.segmentation), selected)[self.ids] > 0
        scores = np.full(len(self.segmentation) + 1, -1, np.float32)
        scores[self.ids] = similarity_to(walks, seeds, progress) if seeds.any() else 0
        return self.map.apply(scores.take)

    def can_refine(self, selected: Scope) -> bool:
        return bool(len(selected))

    def children(self, selected: Scope, depth: int = 1) -> Scope:
        """Objects have no parts, and are laid out among themselves."""
        return Scope.of(0, selected.ids, FOCUS)

    def reach(
        self, level: int, children: np.ndarray, progress: Progress
    ) -> tuple[np.ndarray, np.ndarray]:
        affinities = self.compare(self.whole(), progress.part(0, 0.3))[0]
        own = np.searchsorted(self.ids, children)
        return self.ids, affinities.reach(own, progress.part(0.3, 1))
