"""Leaving out glass or other empty background, with a threshold to adjust."""

import weakref
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from sph_app.engine.errors import AnalysisError
from sph_app.engine.objects.segmentation import Segmentation
from sph_app.engine.preprocessing.background import Background, find_background
from sph_app.engine.progress import Progress
from sph_app.image import Image, Window
from sph_app.model.display.composite import Layer, render
from sph_app.model.display.treatments import LEFT_OUT_COLOR
from sph_app.model.events import Signal
from sph_app.model.session.session import Session

_TINT = 0.55


class BackgroundRemover:
    """It works within the region that there was before, and goes back to that when undone."""

    def __init__(self, session: Session) -> None:
        self._session, self._builder = session, session.builder
        self.found: Background | None = None  # while the threshold can be adjusted
        self.threshold = 0.0
        self._before: np.ndarray | None = None
        self._own: tuple[np.ndarray, float] | None = None  # the last region, and its threshold
        self._made: list[weakref.ref[np.ndarray]] = []
        self.changed = Signal()
        session.explorer.cells_changed.connect(self._follow_cells)

    @property
    def is_applied(self) -> bool:
        own = self._own
        return bool(own and own[0] is self._builder.wanted_region and own[1] == self.threshold)

    def start(self) -> None:
        """Find it, show it and leave it out."""
        image = self._session.source_image

        def begin(found: Background) -> None:
            self.found = found
            self.set_threshold(found.threshold)
            if found.share():
                self.apply()

        self._session.jobs.start(
            "background",
            lambda job: find_background(image, job.progress),
            begin,
            "Finding the background",
        )

    def set_threshold(self, threshold: float) -> None:
        if found := self.found:
            self.threshold, session = threshold, self._session
            cells = session.explorer.segmentation
            paint = partial(_tinted, session.source_image, found, threshold, cells)
            session.appearance.set_preview(paint)
            self.changed.emit()

    def apply(self) -> None:
        if found := self.found:
            self._keep_only(partial(found.region, self.threshold), self.threshold)

    def _follow_cells(self) -> None:
        """Cells that come after the glass was left out are no glass either."""
        if (own := self._own) and own[0] is self._builder.wanted_region:
            self._keep_only(lambda: own[0], own[1], unless=own[0])

    def _keep_only(
        self, find: Callable[[], np.ndarray], threshold: float, unless: np.ndarray | None = None
    ) -> None:
        before, cells = self._region_before(), self._session.explorer.segmentation

        def work(_: object) -> np.ndarray | None:
            tissue = cells.added_to(find()) if cells else find()
            region = tissue if before is None else tissue & before
            return None if unless is not None and np.array_equal(region, unless) else region

        def use(region: np.ndarray | None) -> None:
            if region is None:
                return
            if not region.any():
                self._session.jobs.failed.emit(
                    AnalysisError("that would leave no pixels to analyse")
                )
                return
            self._before, self._own = before, (region, threshold)
            self._made.append(weakref.ref(region))
            self._builder.set_region(region)

        self._session.jobs.start("background", work, use)

    def undo(self) -> None:
        session, before = self._session, self._region_before()
        session.jobs.cancel("background")
        if before is self._builder.region and session.hierarchy and not self._builder.needs_rebuild:
            session.jobs.cancel("build")
        else:
            session.builder.set_region(before)
        self.end()

    def end(self) -> None:
        self.found = None
        self._session.appearance.set_preview(None)
        self.changed.emit()

    def _region_before(self) -> np.ndarray | None:
        wanted = self._builder.wanted_region
        is_own = wanted is not None and any(wanted is made() for made in self._made)
        return self._before if is_own else wanted


def _tinted(
    image: Image,
    found: Background,
    threshold: float,
    cells: Segmentation | None,
    layers: Sequence[Layer],
    grid: Window,
    progress: Progress,
) -> np.ndarray:
    picture, tissue = render(image, layers, grid, progress), found.kept(grid, threshold)
    empty = ~(cells.added_to(tissue, grid) if cells else tissue)
    picture[empty, :3] = picture[empty, :3] * (1 - _TINT) + np.multiply(LEFT_OUT_COLOR, _TINT)
    return picture
