"""One open image, and everything that the user does with it."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.hierarchy.build import rebuild
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.progress import Progress
from sph_app.engine.settings import Settings
from sph_app.image import ImageError
from sph_app.io.project.file import save_project
from sph_app.io.project.origin import Origin
from sph_app.model.display.appearance import Appearance
from sph_app.model.events import Signal
from sph_app.model.explore.assistants import ClusterSuggester, SimilarSelector
from sph_app.model.explore.completion import Completer
from sph_app.model.explore.explorer import OPENING_COUNT, Confirm, Explorer, Trails
from sph_app.model.explore.marks import Marks, analysed_pixels
from sph_app.model.explore.mixing import HARDLY, mixing
from sph_app.model.jobs import Job, Jobs, Post
from sph_app.model.measure.naming import cluster_names
from sph_app.model.measure.profiles import Profiles
from sph_app.model.measure.sampling import Sampler
from sph_app.model.measure.statistics import is_spectral, same_spectrum
from sph_app.model.session.opened import Opened, prepare_for_window
from sph_app.model.session.remedies import treatments_in
from sph_app.work import Work

_QUICK_PIXELS = 500_000  # are gone through on the window's thread
_HEAD_START = 3  # seconds, at most
_TRAILS_LOST = (
    "The classes and the selection are back. The refinements are not, because they were made on "
    "superpixels that another release of SPH or another computer built."
)
_REFINEMENTS_GO = (
    "The refinements belong to the present one and will be gone. The classes and the "
    "selection are kept."
)


class Session:
    def __init__(self, opened: Opened, post: Post, confirm: Confirm) -> None:
        self._confirm = confirm
        work = opened.work
        self.source_image, self.region = opened.image, work.region
        self.image = opened.image  # its valid pixels are the analysed ones, once that is known
        self.settings, self.path, self.is_unsaved = work.settings, opened.path, opened.is_unsaved
        self.built_with: Settings | None = None
        self._opened: Opened | None = opened
        self.warnings, self._watch = opened.warnings, opened.watch
        self._building_on = self.region  # the region of the latest build, which may be under way
        self._saves: list[Callable[[], None]] = []  # waiting for the one under way
        self._was_saved = False  # in this session, counting a save that has only begun
        self._edits = 0
        self.image_changed, self.settings_changed, self.built = Signal(), Signal(), Signal()
        self.edited, self.saved, self.region_changed = Signal(), Signal(), Signal()
        self.unmixed = Signal()  # a study's images hardly mix in the embedding
        self.background_marked = Signal()  # (how many pixels the build under way leaves out for it)
        self._is_mixing_due = self._is_overlay_lifted = False

        self.jobs = jobs = Jobs(post)
        self.marks = marks = Marks(opened.marked())
        self.explorer = explorer = Explorer(jobs, marks, opened.layout, confirm)
        self.completer = Completer(jobs, marks, explorer, work.threshold)
        self.sampler = sampler = Sampler(self.image)
        self.appearance = Appearance(jobs, self.image, sampler, marks, explorer, opened.display)
        self.profiles = Profiles(jobs, self.image, sampler, marks, explorer)
        self.similar = SimilarSelector(jobs, marks, self.explorer)
        self.clusters = ClusterSuggester(jobs, marks, self.explorer, self._name_clusters)

        self.clusters.suggested.connect(
            lambda: self.appearance.configure(coloring="class", overlay=True)
        )
        self.appearance.picture.changed.connect(self.profiles.measure_whole)
        self._is_shown = threading.Event()
        self.appearance.picture.changed.connect(self._is_shown.set)
        marks.committed.connect(self._touch)
        marks.committed.connect(self._restore_overlay)
        self.completer.doubt_found.connect(self._lift_overlay)
        self.completer.threshold_changed.connect(self._touch)
        self.explorer.options_changed.connect(self._touch)
        self.explorer.laid_out.connect(self._follow_layout)
        self.explorer.laid_out.connect(self._check_mixing)
        self.explorer.scene_changed.connect(
            lambda: None if self.explorer.is_automatic else self._follow_view()
        )
        self.appearance.display_changed.connect(self._follow_view)
        jobs.changed.connect(self._save_next)

    @property
    def is_saving(self) -> bool:
        return "save" in self.jobs.running or bool(self._saves)

    @property
    def wanted_region(self) -> np.ndarray | None:
        """That of the build under way, or else the present one."""
        return self._building_on if "build" in self.jobs.running else self.region

    @property
    def hierarchy(self) -> Hierarchy | None:
        return self.explorer.hierarchy

    @property
    def needs_rebuild(self) -> bool:
        return self.settings != self.built_with

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self.image.notes, *(self.hierarchy.notes if self.hierarchy else ()))

    def start(self) -> None:
        """Show the picture, and the saved hierarchy or else a new one."""
        assert self._opened is not None
        work = self._opened.work
        if self._opened.hierarchy:
            self._adopt(self._opened.hierarchy, work.hierarchy_settings, {}, is_saved=True)
        else:
            self._announce_image()
            self._build(self.region, work.hierarchy_settings if work.counts else self.settings)

    def configure(self, settings: Settings) -> None:
        """Takes effect with the next build."""
        before, self.settings = self.settings, settings
        if settings != before:
            self._touch()
        self.settings_changed.emit()

    def build(self) -> None:
        """Build with the present settings, unless the hierarchy has them already."""
        if self.needs_rebuild:
            self.set_region(self.wanted_region)

    def build_with(self, **changes: Any) -> None:
        """Change some settings and build at once."""
        self.configure(replace(self.settings, **changes))
        self.build()

    def set_region(self, region: np.ndarray | None) -> None:
        """Build on only these pixels, or all for None. Nothing changes unless the build ends."""
        if region is not None and not region.any():
            raise AnalysisError("that would leave no pixels to analyse")
        trails = self.explorer.trails
        if self._opened and not self._restores_trails(region, self.settings):
            trails = self._opened.work.trails
        if not _has_refinements(trails) or self._confirm(
            "Build a new hierarchy?", _REFINEMENTS_GO, "Rebuild"
        ):
            self._build(region, self.settings)

    def analyse_selection(self) -> None:
        selection = self.marks.selection
        self.jobs.start("region", lambda _: np.asarray(selection), self.set_region)

    def mark_background(self, row: int, column: int) -> None:
        """Leave out every pixel that has exactly the spectrum of this one."""
        image = self.source_image

        def work(job: Job) -> np.ndarray:
            spectrum = image.data[row : row + 1, column : column + 1][0, 0]
            return ~np.asarray(same_spectrum(image, spectrum, job.progress))

        def leave_out(rest: np.ndarray) -> None:
            region = rest if self.wanted_region is None else rest & self.wanted_region
            self.set_region(region)
            if self.wanted_region is region:  # unless the user kept the present hierarchy
                self.background_marked.emit(rest.size - int(np.count_nonzero(rest)))

        self.jobs.start(f"background {row} {column}", work, leave_out, "Finding the background")

    def select_at_least(self, least: float, run: object) -> None:
        """The superpixels whose mean of the channel on show reaches a value."""
        scene, colors = self.explorer.scene, self.appearance.colors
        if scene and colors and colors.values is not None:
            self.marks.select(scene.paint(colors.values >= least), "Select by channel", run)

    def rename_channels(self, names: list[str]) -> None:
        self.revise_image(channel_names=names)

    def revise_image(self, **changes: Any) -> None:
        """Replace fields that describe the image, such as ``pixel_size``, and not its pixels."""
        self.source_image = replace(self.source_image, **changes)
        self.image = replace(self.image, **changes)
        self._announce_image()
        self._touch()

    def complete_map(self) -> None:
        self.completer.complete()
        self.appearance.configure(coloring="class", overlay=True)

    def put_in_class(self, index: int) -> None:
        """The selection joins a class, or becomes a new one if there is none so far down."""
        if index < len(self.marks.classes):
            self.marks.add_to_class(index)
        else:
            self.marks.add_class()

    def _name_clusters(self, clusters: PixelMap, count: int, progress: Progress) -> list[str]:
        if is_spectral(image := self.image):
            return []
        spectra = self.sampler.of_sets(clusters, count, progress)
        return cluster_names(spectra.means, spectra.sizes, image.channel_names, image.usable)

    def select_all(self) -> None:
        self._select_rest(PixelMap.full(self.marks.grains, np.False_), "Select all")

    def invert_selection(self) -> None:
        """Within the superpixels on show."""
        self._select_rest(self.marks.selection, "Invert selection")

    def select_outside(self, pixels: PixelMap, label: str) -> None:
        """All other analysed pixels."""
        if self.hierarchy:
            self.marks.select(analysed_pixels(pixels.grains) & ~pixels, label)
            return
        valid = self.image.valid
        if valid.shape[0] * valid.shape[1] <= _QUICK_PIXELS:
            self.marks.select(PixelMap.of(pixels.grains, valid) & ~pixels, label)
            return
        self.jobs.start(
            "select",
            lambda job: PixelMap.of(pixels.grains, valid, job.progress) & ~pixels,
            lambda rest: self.marks.select(rest, label),
            "Selecting",
        )

    def _select_rest(self, pixels: PixelMap, label: str) -> None:
        if scene := self.explorer.scene:
            self.marks.select(scene.covered & ~pixels, label)
        else:
            self.select_outside(pixels, label)

    def save(self, path: Path) -> None:
        """Save the session as it is now, after any save that is under way."""
        write, edits = self.writer(with_hierarchy=True), self._edits
        self._was_saved = True

        def work(job: Job) -> bool:
            has_changed = self._watch.files_have_changed(job.progress)
            write(path, job)
            return has_changed

        def done(source_has_changed: bool) -> None:
            self.path, self.is_unsaved = path, edits != self._edits
            self.saved.emit()
            if source_has_changed:
                self.jobs.failed.emit(self._watch.error)

        self._saves.append(lambda: self.jobs.start("save", work, done, "Saving"))
        self._save_next()

    def writer(self, *, with_hierarchy: bool) -> Callable[[Path, Job], None]:
        """A function that saves the session as it is now, from any thread."""
        image, work = self.source_image, self._snapshot()
        hierarchy = self.hierarchy if with_hierarchy else None
        lesson, analysed = self.completer.lesson if hierarchy else None, self.image

        def write(path: Path, job: Job) -> None:
            if lesson:
                work.completion = lesson.completion(job.progress.silent())
                # The classes must be saved even if the source cannot be read any more.
                with suppress(ImageError, AnalysisError):
                    if not self._watch.files_have_changed(job.progress.silent()):
                        lesson.classifier(analysed, job.progress.silent())
                work.classifier = lesson.known_classifier
            save_project(path, hierarchy, Origin(image, self._watch.checksum), work, job.progress)

        return write

    def _save_next(self) -> None:
        if self._saves and "save" not in self.jobs.running:
            self._saves.pop(0)()

    def _snapshot(self) -> Work:
        state, explorer = self.marks.state, self.explorer
        work = Work(state.selection, state.class_map, self.settings, state.classes)
        work.built_with = self.built_with
        work.region, work.threshold = self.region, self.completer.threshold
        work.preferences = {
            "display": self.appearance.display.to_json(),
            "layout": asdict(explorer.options),
            "completed": state.is_completed,
        }
        if self._opened:  # still building: the trails that it came with are not on show yet
            before = self._opened.work
            work.trails, work.place, work.counts = before.trails, before.place, before.counts
            work.built_with = before.hierarchy_settings if before.counts else None
            work.fingerprint = before.fingerprint
        elif self.hierarchy:
            work.place, work.counts = explorer.place, self.hierarchy.counts
            work.fingerprint = self.hierarchy.fingerprint
            work.trails = {
                level: [replace(step, layouts=dict(step.layouts)) for step in trail]
                for level, trail in explorer.trails.items()
            }
        return work

    def _build(self, region: np.ndarray | None, settings: Settings) -> None:
        image, earlier, explorer = self.source_image, self.hierarchy, self.explorer
        refine_count, self._building_on = explorer.refine_count, region

        def work(job: Job) -> tuple[Hierarchy, bool, dict[PixelMap, PixelMap]]:
            if not isinstance(image.data, np.ndarray):  # the overview gets the processor first
                self._is_shown.wait(_HEAD_START)
            followed = replace(self._watch.followed(), channel_names=image.channel_names)
            hierarchy = rebuild(followed, settings, region, earlier, job.progress).reading_from(
                image
            )
            has_changed = self._watch.files_have_changed(job.progress)
            self._watch.require_same_pixels(job.progress.silent())
            prepare_for_window(hierarchy)
            return hierarchy, has_changed, self.marks.prepare_rebase(hierarchy.grains, job.progress)

        def done(result: tuple[Hierarchy, bool, dict[PixelMap, PixelMap]]) -> None:
            hierarchy, source_has_changed, rebased = result
            if explorer.refine_count != refine_count and not self._confirm(
                "The new hierarchy is ready. Switch to it?", _REFINEMENTS_GO, "Switch"
            ):
                return
            is_other_region, self.region = region is not self.region, region
            self._adopt(hierarchy, settings, rebased)
            if is_other_region:
                self._touch()
                self.region_changed.emit()
            if source_has_changed:  # the pixels in memory are whole, so the hierarchy is too
                self.jobs.failed.emit(self._watch.error)

        self.jobs.start("build", work, done, "Building the hierarchy")

    def _restores_trails(self, region: np.ndarray | None, settings: Settings) -> bool:
        """Whether such a build is the one that the opened trails belong to."""
        work = self._opened.work if self._opened else None
        return bool(work and region is work.region and settings == work.hierarchy_settings)

    def _adopt(
        self,
        hierarchy: Hierarchy,
        settings: Settings,
        rebased: dict[PixelMap, PixelMap],
        is_saved: bool = False,
    ) -> None:
        work = self._opened.work if self._opened else None
        restores = self._restores_trails(self.region, settings)
        self._opened, self.built_with = None, settings
        self.jobs.cancel("mixing")
        self._is_mixing_due = len(hierarchy.frames) > 1 and not settings.match_images
        self.marks.rebase(hierarchy.grains, rebased)
        self.image = replace(self.source_image, valid=hierarchy.valid, gappy=None)
        if work and restores and work.belongs_to(hierarchy):
            self.explorer.adopt(hierarchy, work.trails, work.place)
        else:
            self.explorer.adopt(hierarchy, {}, None)
            if work and restores and _has_refinements(work.trails):
                self.jobs.failed.emit(AnalysisError(_TRAILS_LOST))
        if work and is_saved:
            self.completer.adopt(hierarchy, work.completion, work.classifier)
        else:
            self.completer.adopt(hierarchy, None, None)
        if hierarchy.grains.level > 1:
            self.jobs.start("fine levels", lambda _: _prepare_descent(hierarchy), lambda _: None)
        self.appearance.treated = treatments_in(hierarchy)
        self._announce_image()
        if not work or self._was_saved:
            self._touch()
        self.built.emit()

    def _lift_overlay(self, _: object) -> None:
        """Only the image itself can tell the user what a doubtful place is."""
        if self.appearance.display.overlay:
            self._is_overlay_lifted = True
            self.appearance.configure(overlay=False)

    def _restore_overlay(self) -> None:
        if self._is_overlay_lifted and not self.marks.state.selected_count:
            self._is_overlay_lifted = False
            self.appearance.configure(overlay=True)

    def _check_mixing(self) -> None:
        """Once the points move, since the first layout should not wait for this."""
        hierarchy, layout = self.hierarchy, self.explorer.layout
        if self._is_mixing_due and hierarchy and layout and layout.done:
            self._is_mixing_due, level = False, hierarchy.finest_level(OPENING_COUNT)
            self.jobs.start(
                "mixing",
                lambda job: mixing(hierarchy, level, job.progress),
                lambda share: self.unmixed.emit() if share < HARDLY else None,
            )

    def _follow_layout(self) -> None:
        """The layout that comes by itself is no work of the user's, unless they have saved it."""
        if self._was_saved or not self.explorer.is_automatic:
            self._touch()

    def _follow_view(self) -> None:
        """A way of looking at the image is worth keeping only once there is a project."""
        if self.path or self._was_saved:
            self._touch()

    def _announce_image(self) -> None:
        self.appearance.set_image(self.image)
        self.profiles.set_image(self.image)
        self.image_changed.emit()

    def _touch(self) -> None:
        self._edits += 1
        self.is_unsaved = True
        self.edited.emit()


def _prepare_descent(hierarchy: Hierarchy) -> None:
    """The first look below the grains builds tables, which a selection should not wait for."""
    for level in range(hierarchy.grains.level, 0, -1):
        hierarchy.descendants(level, np.zeros(1, np.int64), level - 1)


def _has_refinements(trails: Trails) -> bool:
    return any(len(trail) > 1 for trail in trails.values())
