"""One open image: the parts that work on it, joined up."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

from sph_app.engine.errors import AnalysisError
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.progress import Progress
from sph_app.image import Image, ImageError
from sph_app.io.project.file import save_project
from sph_app.io.project.work import CellWork, GroupWork, Trails, Work
from sph_app.model.display.appearance import Appearance
from sph_app.model.events import Signal
from sph_app.model.explore.assistants import ClusterSuggester, SimilarSelector
from sph_app.model.explore.explorer import Confirm, Explorer
from sph_app.model.explore.marks import Marks
from sph_app.model.explore.mixing import MixingCheck
from sph_app.model.explore.prediction import Predictor
from sph_app.model.explore.training import CellTrainingSet
from sph_app.model.explore.unusual import UnusualFinder
from sph_app.model.jobs import Job, Jobs, Post
from sph_app.model.measure.positivity import name_clusters
from sph_app.model.measure.profiles import Profiles
from sph_app.model.measure.sampled import Verdict
from sph_app.model.measure.sampling import Sampler
from sph_app.model.measure.truth import Mapped
from sph_app.model.session.building import Builder
from sph_app.model.session.census import Census
from sph_app.model.session.libraries import LibraryChoices, Matcher
from sph_app.model.session.opened import Opened
from sph_app.model.session.saving import Saver, Write
from sph_app.model.session.selecting import Selector


class Session:
    def __init__(self, opened: Opened, post: Post, confirm: Confirm) -> None:
        self.source_image = opened.image
        self.image = opened.image  # as ``Hierarchy.analysed`` gives it, once there is one
        self.warnings, self.watch, self._saved = opened.warnings, opened.watch, opened.hierarchy
        self.clouded, self.image_changed = opened.clouded, Signal()
        self.jobs = jobs = Jobs(post)
        self.marks = marks = Marks(opened.marked())
        self.explorer = explorer = Explorer(jobs, marks, opened.image, opened.layout, confirm)
        explorer.segmentation = opened.work.segmentation
        self.builder = builder = Builder(jobs, marks, explorer, opened, confirm)
        self.saver = saver = Saver(jobs, opened, self._writer)
        self.predictor = Predictor(jobs, marks, explorer, opened.work.finish)
        self.census = Census(jobs, marks, explorer)
        self.sampler = sampler = Sampler(self.image)
        self.appearance = looks = Appearance(jobs, sampler, marks, explorer, opened.display)
        self.profiles = Profiles(jobs, sampler, marks, explorer)
        self.selector = Selector(jobs, marks, explorer, looks, self.image)
        self.matcher = Matcher(
            jobs, marks, explorer, self.profiles, self.predictor, looks, self.image
        )
        self._library = LibraryChoices.restore(opened.work.preferences)
        self.similar = SimilarSelector(jobs, marks, explorer)
        self.clusters = ClusterSuggester(
            jobs, marks, explorer, lambda *given: name_clusters(self.image, *given)
        )
        self.unusual = UnusualFinder(jobs, marks, explorer)
        self.mixing = MixingCheck(jobs, explorer)
        self.clusters.suggested.connect(looks.color_by_class)
        for found in (self.predictor.doubt_found, self.unusual.found):
            found.connect(lambda _: looks.lift_overlay())
        explorer.cells_changed.connect(lambda: looks.configure(outlines=True))
        looks.picture.changed.connect(self.profiles.measure_whole)
        looks.picture.changed.connect(builder.may_read.set)
        builder.adopted.connect(self._follow_hierarchy)
        edits = marks.committed, self.predictor.finish_changed, explorer.options_changed
        for signal in (*edits, builder.edited, explorer.cells_changed, self.matcher.edited):
            signal.connect(saver.touch)
        explorer.laid_out.connect(self._follow_layout)
        explorer.scene_changed.connect(lambda: self._follow_view(explorer.is_automatic))
        looks.display_changed.connect(self._follow_display)
        self._display = looks.display.to_json(), self._library.shown

    @property
    def hierarchy(self) -> Hierarchy | None:
        return self.explorer.hierarchy

    @property
    def notes(self) -> list[str]:
        """What was assumed of the image, done to it, and found in its mask of cells."""
        notes = [*self.image.notes, *(self.hierarchy.notes if self.hierarchy else ())]
        if objects := self.explorer.objects:
            notes += [f"{objects.note}.", *objects.segmentation.notes]
        return notes

    def start(self) -> None:
        """Show the picture, and the saved hierarchy or else a new one."""
        if not self._saved:
            self._announce_image()
        self.builder.start(self._saved)
        self._saved = None
        self.matcher.restore(self._library, self.saver.path)

    def revise_image(self, image: Image) -> None:
        """The same pixels, with other names for their channels or another pixel size."""
        self.source_image = image
        self._announce_image()
        self.saver.touch()

    def mapped(self) -> Callable[[Progress], Mapped]:
        """A function for any thread: the map as it is now."""
        image, state, marked = self.image, self.marks.state, self.predictor.marked()
        cells = self.explorer.objects
        return lambda part: Mapped(image, state.classes, marked(part), cells, state.is_typed)

    def verdict(self, truth: Path | None) -> Callable[[Progress], Verdict | None]:
        """Likewise, how right it is."""
        mapped, check, training = self.mapped(), self.marks.state.check, self.predictor.delivered[0]
        estimate = training.estimate if training else None
        return lambda part: mapped(part.silent()).verdict(truth, None, check, estimate, part)

    def _follow_hierarchy(self, opened_with: Work | None) -> None:
        assert self.hierarchy is not None
        saved = opened_with if self._saved else None
        self.predictor.adopt(self.hierarchy, self.source_image, saved)
        self._announce_image()
        if not opened_with or self.saver.was_saved:
            self.saver.touch()

    def _announce_image(self) -> None:
        image, hierarchy = self.source_image, self.hierarchy
        self.image = self.sampler.image = hierarchy.analysed(image) if hierarchy else image
        self.appearance.follow_image()
        self.matcher.follow_image(self.image)
        self.profiles.follow_image()
        self.image_changed.emit()

    def _follow_layout(self) -> None:
        """The layout that comes by itself is no work of the user's, unless they have saved it."""
        if self.saver.was_saved or not self.explorer.is_automatic:
            self.saver.touch()

    def _follow_display(self) -> None:
        """Only what a project would keep counts: a library that comes back is no change."""
        now = self.appearance.display.to_json(), self.matcher.to_json()["shown"]
        if now != self._display:
            self._display = now
            self._follow_view()

    def _follow_view(self, is_automatic: bool = False) -> None:
        """A way of looking at the image is worth keeping only once there is a project."""
        if not is_automatic and (self.saver.path or self.saver.was_saved):
            self.saver.touch()

    def _writer(self, with_hierarchy: bool) -> Write:
        image, work, watch = self.source_image, self._snapshot(), self.watch
        hierarchy = self.hierarchy if with_hierarchy else None
        training, analysed = self.predictor.delivered[0] if hierarchy else None, self.image
        if self.saver.path and not with_hierarchy:  # recovered work goes back to its own file
            work.preferences["project"] = str(self.saver.path.absolute())

        def write(path: Path, job: Job) -> None:
            if isinstance(training, CellTrainingSet) and work.cells:
                work.cells = replace(work.cells, types=training.types(job.progress.silent()))
            elif training:
                # The classes must be saved even if the source cannot be read any more.
                with suppress(ImageError, AnalysisError):
                    work.prediction = training.prediction(job.progress.silent())
                    if training.known_classifier or not watch.files_have_changed(job.progress):
                        work.classifier = training.classifier(analysed, job.progress.silent())
            save_project(path, hierarchy, watch.identified(image), work, job.progress)

        return write

    def _snapshot(self) -> Work:
        state, explorer, builder = self.marks.state, self.explorer, self.builder
        work = Work(state.selection, state.class_map, builder.settings, state.classes)
        work.region, work.check = builder.region, state.check
        work.built_with, work.finish = builder.built_with, self.predictor.delivered[1]
        work.preferences = {
            "display": self.appearance.display.to_json(),
            "layout": asdict(explorer.options),
            "completed": state.is_completed,
        }
        if (library := self.matcher.to_json())["paths"]:
            work.preferences["library"] = library
        if before := builder.waiting:  # still building, so its trails are not on show yet
            work.trails, work.current, work.counts = before.trails, before.current, before.counts
            work.built_with = before.hierarchy_settings if before.counts else None
            work.fingerprint, work.grouped = before.fingerprint, before.grouped
        elif self.hierarchy:
            work.current, work.counts = explorer.current, self.hierarchy.counts
            work.fingerprint = self.hierarchy.fingerprint
            work.trails = _copied(explorer.trails_of("superpixels"))
            if (trails := _copied(explorer.trails_of("groups"))) and (
                groups := self.hierarchy.groups
            ):
                is_shown = explorer.shows_groups
                work.grouped = GroupWork(trails, groups.counts, groups.fingerprint, is_shown)
        if cells := explorer.segmentation:
            own = CellWork(cells, _copied(explorer.trails_of("cells")), explorer.side == "cells")
            if before and before.cells and before.cells.segmentation is cells:
                own = before.cells
            elif before and before.side == "cells":
                work.current = None
            work.cells = replace(own, is_typed=state.is_typed, types=None)
        return work


def _copied(trails: Trails) -> Trails:
    return {
        level: [replace(step, layouts=dict(step.layouts)) for step in trail]
        for level, trail in trails.items()
    }
