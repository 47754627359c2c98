"""A superpixel hierarchy, as programs and views use it."""

from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral

import numpy as np

from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.grains.pixel_spectra import SourceSpectra
from sph_app.engine.hierarchy import descent, locate
from sph_app.engine.hierarchy.scope import Scope
from sph_app.engine.hierarchy.tree import BATCH_PIXELS, Tree
from sph_app.engine.kernels.parallel import loop_chunks
from sph_app.engine.kernels.rows import Matrix
from sph_app.engine.progress import Progress
from sph_app.engine.similarity.affinities import Affinities
from sph_app.image import Image, shape_of


@dataclass(frozen=True, eq=False, repr=False)
class Hierarchy(Tree):
    """Nested superpixels, from single pixels on level 0 to the image's connected parts.

    Attributes
    ----------
    counts : list of int
        Superpixels on each level. Level 0 is the analysed pixels, in raster order.
    settings : Settings
        With every choice made, so that they build the same hierarchy again.
    notes : tuple of str
        What was picked from the data, left out, filled or smoothed.

    These, ``labels`` and ``affinities`` are public.
    """

    def __repr__(self) -> str:
        return f"Hierarchy(counts={self.counts})"

    def labels(self, level: int, image: int = 0) -> np.ndarray:
        """The superpixel of each pixel.

        Parameters
        ----------
        level
            From 0 to ``len(counts) - 1``.
        image
            Which image of a study. Ids run over the whole study.

        Returns
        -------
        (height, width) int32, from 0 to ``counts[level] - 1``, and -1 where not analysed.
        """
        frames = self.frames
        if not isinstance(image, Integral) or not 0 <= image < len(frames):
            raise AnalysisError(f"there is no image {image}; the images are 0 to {len(frames) - 1}")
        (rows, columns), source = frames[image], self.label_map(level)
        labels = np.empty(shape_of(frames[image]), np.int32)
        for top, bottom in loop_chunks(
            len(labels), BATCH_PIXELS // labels.shape[1] + 1, Progress()
        ):
            labels[top:bottom] = source[rows.start + top : rows.start + bottom, columns]
        return labels

    def affinities(
        self, level: int, method: str = "tsne", *, progress: Progress | None = None
    ) -> Matrix:
        """How strongly each superpixel of a level is drawn to each other, as its layout uses it.

        Parameters
        ----------
        method
            "tsne" gives (p + pᵀ)/2, whose rows sum to about 1; "umap" gives p + pᵀ − p∘pᵀ.

        Returns
        -------
        A symmetric (count, count) matrix. The row of a superpixel that is like no other is empty.
        """
        progress = progress or Progress()
        return self.level(level, progress).matrix(method, progress)

    def analysed(self, image: Image) -> Image:
        """As it is measured and exported: with data in exactly the analysed pixels."""
        return self.without_fill(image).masked(lambda window: self.grains.map[window] >= 0)

    def without_fill(self, image: Image) -> Image:
        """The values that the preprocessing has recognised as fill count as missing."""
        if not self.preprocessing:
            return image
        fill = self.preprocessing.cleaning.fill
        codes = fill.codes[~np.isnan(fill.codes)].tolist()
        channels = tuple(each.without(codes, fill.largest) for each in image.channels)
        return replace(image, channels=channels)

    def reading_from(self, image: Image) -> "Hierarchy":
        """The same, with the open image as the source of the pixels that it does not hold."""
        if not isinstance(self.pixel_spectra, SourceSpectra):
            return self
        return replace(self, pixel_spectra=replace(self.pixel_spectra, image=lambda: image))

    @property
    def superpixels(self) -> "Hierarchy":
        return self._other if self.is_grouped else self

    @property
    def groups(self) -> "Hierarchy | None":
        """None until ``group_spectra`` has made them."""
        return self if self.is_grouped else self._other if self.sibling else None

    @cached_property
    def _other(self) -> "Hierarchy":
        is_grouped = not self.is_grouped
        return self.with_parents(self.sibling[0], is_grouped=is_grouped, sibling=[self.parents])

    # As a Subject.

    @property
    def tree(self) -> Tree:
        return self

    def noun(self, level: int) -> str:
        return "group" if self.is_grouped and level > self.grains.level else "superpixel"

    def name_of(self, level: int, number: int) -> str:
        return f"{self.noun(level).capitalize()} {number} of level {level}"

    def whole(self, level: int) -> Scope:
        return Scope.whole(self, level)

    def points(self, scope: Scope) -> PixelMap:
        return scope.points(self)

    def weights(self, scope: Scope) -> np.ndarray:
        return scope.points(self).counts(len(scope)).clip(1).astype(float)

    def means(self, scope: Scope, progress: Progress) -> np.ndarray:
        return locate.scope_means(self, scope, progress)

    def compare(self, scope: Scope, progress: Progress) -> tuple[Affinities, np.ndarray]:
        return locate.locate(self, scope, progress)

    def likeness(self, scope: Scope, selected: PixelMap, progress: Progress) -> PixelMap:
        return locate.likeness(self, scope, selected, progress)

    def can_refine(self, selected: Scope) -> bool:
        return bool(selected.levels.any())

    def children(self, selected: Scope, depth: int = 1) -> Scope:
        return descent.children_of(self, selected, depth)

    def reach(
        self, level: int, children: np.ndarray, progress: Progress
    ) -> tuple[np.ndarray, np.ndarray]:
        return descent.reach(self, level, children, progress)
