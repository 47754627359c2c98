"""Selections that no gesture makes: everything, the rest, and what passes a threshold."""

import math
from functools import partial

import numpy as np

from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.hierarchy.scope import CONTEXT
from sph_app.engine.progress import Progress
from sph_app.engine.spectra.likeness import DIGITS
from sph_app.image import Image
from sph_app.model.display.appearance import Appearance
from sph_app.model.display.point_colors import Colors
from sph_app.model.events import Signal
from sph_app.model.explore.explorer import Explorer
from sph_app.model.explore.marks import Marks
from sph_app.model.explore.state import pixels_with_data
from sph_app.model.jobs import Jobs

_QUICK_PIXELS = 500_000  # are gone through on the window's thread
_LAST_DIGIT = 5e-15  # a mean that is copied from a table may have been rounded up by so much


class Selector:
    def __init__(
        self, jobs: Jobs, marks: Marks, explorer: Explorer, appearance: Appearance, image: Image
    ) -> None:
        self._jobs, self._marks, self._explorer = jobs, marks, explorer
        self._appearance, self._image = appearance, image
        self.threshold: float | None = None  # for as long as the selection is the one that it made
        self._measured: tuple[Colors | None, np.ndarray] = None, np.empty(0)
        self._gated: Colors | None = None
        self._own: PixelMap | None = None
        self.threshold_changed = Signal()
        for signal in (marks.selection_changed, explorer.scene_changed, appearance.colors_changed):
            signal.connect(self._follow)
        jobs.changed.connect(self._follow)

    def select_all(self) -> None:
        self._select_rest(PixelMap.full(self._marks.grains, np.False_), "Select all")

    def invert(self) -> None:
        """Within the superpixels on show."""
        self._select_rest(self._marks.selection, "Invert selection")

    def select_outside(self, pixels: PixelMap, label: str) -> None:
        """All other analysed pixels."""
        is_built = bool(self._explorer.hierarchy)

        def rest(progress: Progress) -> PixelMap:
            return pixels_with_data(self._image, pixels.grains, is_built, progress) & ~pixels

        if is_built or math.prod(pixels.shape) <= _QUICK_PIXELS:
            self._marks.select(rest(Progress()), label)
        else:
            select = partial(self._marks.select, label=label)
            self._jobs.start("select", lambda job: rest(job.progress), select, "Selecting")

    def _select_rest(self, pixels: PixelMap, label: str) -> None:
        if scene := self._explorer.scene:
            self._marks.select(scene.covered & ~pixels, label)
        else:
            self.select_outside(pixels, label)

    def select_at_least(self, least: float) -> None:
        """By the very means that a table has. Colours from a sample only guide the eye."""
        scene, colors = self._explorer.scene, self._appearance.colors
        if not (scene and colors and colors.values is not None):
            return

        def select(values: np.ndarray) -> None:
            assert self.threshold is not None
            is_above = values >= self.threshold - _LAST_DIGIT * abs(self.threshold)
            self._measured, self._own = (colors, values), scene.paint(is_above)
            self._marks.select(self._own, "Select by channel", self)
            self._own = self._marks.selection

        self.threshold, self._gated, self._own = least, colors, self._marks.selection
        if self._measured[0] is colors:
            select(self._measured[1])
        elif not (exact := colors.exact):
            select(colors.values)
        elif "gate" not in self._jobs.running:
            self._jobs.start("gate", lambda job: exact(job.progress), select, "Measuring")
        self.threshold_changed.emit()

    def select_within(self, angle: float) -> None:
        """The pixels on show whose own angle to the spectrum is at most this."""
        scene, colors = self._explorer.scene, self._appearance.colors
        if not (scene and colors and (likeness := colors.likeness)):
            return
        self.threshold = limit = round(angle, DIGITS)
        self._gated, self._own = colors, self._marks.selection

        def find(progress: Progress) -> PixelMap:
            return likeness.within(limit, progress) & scene.paint(scene.scope.roles != CONTEXT)

        def select(pixels: PixelMap) -> None:
            self._measured, self._own = (colors, np.empty(0)), pixels
            self._marks.select(pixels, "Select by likeness", self)
            self._own = self._marks.selection
            if self.threshold not in (None, limit):  # one job at a time, however fast the drag
                self.select_within(self.threshold or 0)

        if likeness.steps.size <= _QUICK_PIXELS:
            select(find(Progress()))
        elif "gate" not in self._jobs.running:
            self._measured = None, np.empty(0)
            self._jobs.start("gate", lambda job: find(job.progress), select, "Selecting")
        self.threshold_changed.emit()

    def _follow(self) -> None:
        """Other colours, a selection from elsewhere, or a cancelled measuring end the gate."""
        is_same = (self._appearance.colors, self._marks.selection) == (self._gated, self._own)
        is_measured = self._measured[0] is self._gated or "gate" in self._jobs.running
        if self.threshold is not None and not (is_same and is_measured):
            self.threshold = None
            self._jobs.cancel("gate")
            self.threshold_changed.emit()
