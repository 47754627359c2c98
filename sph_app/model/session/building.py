"""The settings and the region, and building the hierarchy from them."""

import threading
from dataclasses import replace
from typing import Any

import numpy as np

from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.hierarchy.build import rebuild
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.settings import Settings
from sph_app.io.project.work import SIDES, Work
from sph_app.model.events import Signal
from sph_app.model.explore.explorer import Confirm, Explorer
from sph_app.model.explore.marks import Marks
from sph_app.model.jobs import Job, Jobs
from sph_app.model.measure.statistics import same_spectrum
from sph_app.model.session.opened import Opened, prepare_for_window

_HEAD_START = 3  # seconds, at most
_TRAILS_LOST = (
    "The classes and the selection are back. The refinements are not, because they were made on "
    "superpixels that another release of SPH or another computer built."
)
_REFINEMENTS_GO = (
    "The refinements belong to the present one and will be gone. The classes and the "
    "selection are kept."
)
_Rebased = dict[PixelMap, PixelMap]


class Builder:
    def __init__(
        self, jobs: Jobs, marks: Marks, explorer: Explorer, opened: Opened, confirm: Confirm
    ) -> None:
        self._jobs, self._marks, self._explorer, self._confirm = jobs, marks, explorer, confirm
        self._image, self._watch = opened.image, opened.watch
        self.settings, self.region = opened.work.settings, opened.work.region
        self.built_with: Settings | None = None
        self.waiting: Work | None = opened.work  # until its trails have a hierarchy to be shown on
        self._building_on = self.region  # the region of the latest build, which may be under way
        self.may_read = threading.Event()  # the overview gets the processor first
        self.settings_changed, self.region_changed, self.edited = Signal(), Signal(), Signal()
        self.adopted = Signal()  # (the work that was waiting, or None)
        self.built = Signal()
        self.background_marked = Signal()  # (how many pixels the build under way leaves out for it)

    @property
    def wanted_region(self) -> np.ndarray | None:
        """That of the build under way, or else the present one."""
        return self._building_on if "build" in self._jobs.running else self.region

    @property
    def needs_rebuild(self) -> bool:
        return self.settings != self.built_with

    def start(self, saved: Hierarchy | None) -> None:
        work = self.waiting
        assert work is not None
        if saved:
            self._adopt(saved, work.hierarchy_settings, {}, True)
        else:
            self._build(self.region, work.hierarchy_settings if work.counts else self.settings)

    def configure(self, settings: Settings | None = None, **changes: Any) -> None:
        """Takes effect with the next build."""
        before, self.settings = self.settings, replace(settings or self.settings, **changes)
        if self.settings != before:
            self.edited.emit()
        self.settings_changed.emit()

    def build(self) -> None:
        """Build with the present settings, unless the hierarchy has them already."""
        if self.needs_rebuild:
            self.set_region(self.wanted_region)

    def build_with(self, **changes: Any) -> None:
        """Change some settings and build at once."""
        self.configure(**changes)
        self.build()

    def set_region(self, region: np.ndarray | None) -> None:
        """Build on only these pixels, or all for None. Nothing changes unless the build ends."""
        if region is not None and not region.any():
            raise AnalysisError("that would leave no pixels to analyse")
        holder: Explorer | Work = self._explorer
        if self.waiting and not self._restores_trails(region, self.settings):
            holder = self.waiting
        question = "Build a new hierarchy?"
        if not _has_refinements(holder) or self._confirm(question, _REFINEMENTS_GO, "Rebuild"):
            self._build(region, self.settings)

    def analyse_selection(self) -> None:
        selection = self._marks.selection
        self._jobs.start("region", lambda _: np.asarray(selection), self.set_region)

    def mark_background(self, row: int, column: int) -> None:
        """Leave out every pixel that has exactly the spectrum of this one."""

        def work(job: Job) -> np.ndarray:
            return ~same_spectrum(self._image, row, column, job.progress)

        def leave_out(rest: np.ndarray) -> None:
            region = rest if self.wanted_region is None else rest & self.wanted_region
            self.set_region(region)
            if self.wanted_region is region:  # unless the user kept the present hierarchy
                self.background_marked.emit(rest.size - int(np.count_nonzero(rest)))

        self._jobs.start(f"background {row} {column}", work, leave_out, "Finding the background")

    def _build(self, region: np.ndarray | None, settings: Settings) -> None:
        image, watch, explorer = self._image, self._watch, self._explorer
        earlier, refine_count, self._building_on = explorer.hierarchy, explorer.refine_count, region
        saved = self.waiting if self._restores_trails(region, settings) else None

        def work(job: Job) -> tuple[Hierarchy, bool, _Rebased, bool]:
            if not image.pixels.is_quick:
                self.may_read.wait(_HEAD_START)
            hierarchy = rebuild(watch.followed(image), settings, region, earlier, job.progress)
            has_changed = watch.files_have_changed(job.progress)
            watch.require_same_pixels(job.progress)
            prepare_for_window(hierarchy, explorer.segmentation)
            rebased = self._marks.prepare_rebase(hierarchy.grains, job.progress)
            is_same = bool(saved and saved.belongs_to(hierarchy, job.progress))
            return hierarchy.reading_from(image), has_changed, rebased, is_same

        def done(result: tuple[Hierarchy, bool, _Rebased, bool]) -> None:
            hierarchy, source_has_changed, rebased, is_same = result
            if explorer.refine_count != refine_count and not self._confirm(
                "The new hierarchy is ready. Switch to it?", _REFINEMENTS_GO, "Switch"
            ):
                return
            is_other_region, self.region = region is not self.region, region
            self._adopt(hierarchy, settings, rebased, is_same)
            if is_other_region:
                self.edited.emit()
                self.region_changed.emit()
            if source_has_changed:  # the pixels in memory are whole, so the hierarchy is too
                self._jobs.failed.emit(watch.error)

        self._jobs.start("build", work, done, "Building the hierarchy")

    def _restores_trails(self, region: np.ndarray | None, settings: Settings) -> bool:
        """Whether such a build is the one that the opened trails belong to."""
        work = self.waiting
        return bool(work and region is work.region and settings == work.hierarchy_settings)

    def _adopt(
        self, hierarchy: Hierarchy, settings: Settings, rebased: _Rebased, is_same: bool
    ) -> None:
        """``is_same``: as the one that the waiting trails belong to."""
        work, restores = self.waiting, self._restores_trails(self.region, settings)
        self.waiting, self.built_with = None, settings
        self._marks.rebase(hierarchy.grains, rebased)
        self._explorer.adopt(hierarchy, work if is_same else None)
        if work and restores and not is_same and _has_refinements(work):
            self._jobs.failed.emit(AnalysisError(_TRAILS_LOST))
        if hierarchy.grains.level > 1:
            self._jobs.start("fine levels", lambda _: _prepare_descent(hierarchy), lambda _: None)
        self.adopted.emit(work)
        self.built.emit()


def _prepare_descent(hierarchy: Hierarchy) -> None:
    """The first look below the grains builds tables, which a selection should not wait for."""
    for level in range(hierarchy.grains.level, 0, -1):
        hierarchy.descendants(level, np.zeros(1, np.int64), level - 1)


def _has_refinements(holder: Explorer | Work) -> bool:
    return any(len(trail) > 1 for side in SIDES for trail in holder.trails_of(side).values())
