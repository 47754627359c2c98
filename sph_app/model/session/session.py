"""One open image, and everything that the user does with it."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from sph_app.engine.errors import AnalysisError
from sph_app.engine.hierarchy.build import rebuild
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.settings import Settings
from sph_app.image import Image
from sph_app.io.project.file import save_project
from sph_app.io.project.origin import Origin, checksum
from sph_app.model.display.appearance import Appearance
from sph_app.model.display.choices import Display
from sph_app.model.events import Signal
from sph_app.model.explore.assistants import ClusterSuggester, SimilarSelector
from sph_app.model.explore.explorer import Confirm, Explorer, LayoutOptions
from sph_app.model.explore.marks import Marks, State
from sph_app.model.jobs import Job, Jobs, Post
from sph_app.model.measure.profiles import Profiles
from sph_app.model.measure.statistics import same_spectrum
from sph_app.work import Work


@dataclass(frozen=True)
class Opened:
    """What a session starts from. Making it reads pixels, so that is done in the background."""

    image: Image
    work: Work
    display: Display
    hierarchy: Hierarchy | None = None
    path: Path | None = None
    is_unsaved: bool = False

    @classmethod
    def of(cls, image: Image, work: Work | None = None) -> "Opened":
        work = work or Work.blank(image.shape, Settings())
        return cls(image, work, Display.restore(image, work.preferences.get("display")))


class Session:
    def __init__(self, opened: Opened, post: Post, confirm: Confirm) -> None:
        self._confirm = confirm
        work = opened.work
        self.source_image, self.region = opened.image, work.region
        self.image = self._within(self.region)
        self.settings, self.path, self.is_unsaved = work.settings, opened.path, opened.is_unsaved
        self.built_with: Settings | None = None
        self._opened: Opened | None = opened
        self._checksum: int | None = None
        self._edits = 0
        self.image_changed, self.settings_changed, self.built = Signal(), Signal(), Signal()
        self.edited, self.saved, self.region_changed = Signal(), Signal(), Signal()

        self.jobs = jobs = Jobs(post)
        self.marks = marks = Marks(State(work.selection, work.class_map, work.classes))
        self.explorer = Explorer(
            jobs, marks, LayoutOptions(**work.preferences.get("layout", {})), confirm
        )
        self.appearance = Appearance(jobs, self.image, marks, self.explorer, opened.display)
        self.profiles = Profiles(jobs, self.image, marks)
        self.similar = SimilarSelector(jobs, marks, self.explorer)
        self.clusters = ClusterSuggester(jobs, marks, self.explorer)

        self.clusters.suggested.connect(
            lambda: self.appearance.configure(coloring="class", overlay=True)
        )
        marks.committed.connect(self._touch)
        self.explorer.refined.connect(self._touch)
        self.appearance.display_changed.connect(lambda: self._touch() if self.path else None)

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
        self._announce_image()
        if self._opened and self._opened.hierarchy:
            self._adopt(self._opened.hierarchy, self.settings)
        else:
            self.build()

    def configure(self, settings: Settings) -> None:
        """Takes effect with the next build."""
        self.settings = settings
        self.settings_changed.emit()

    def build(self) -> None:
        """Build with the present settings, unless the hierarchy has them already."""
        if self.needs_rebuild:
            self.set_region(self.region)

    def set_region(self, region: np.ndarray | None) -> None:
        """Build on only these pixels, or all for None. Nothing changes unless the build ends."""
        image, settings, earlier = self._within(region), self.settings, self.hierarchy
        if not image.valid.any() and region is not None:
            raise AnalysisError("that would leave no pixels to analyse")
        if any(len(trail) > 1 for trail in self.explorer.trails.values()) and not self._confirm(
            "Build a new hierarchy?",
            "The refinements belong to the present one and will be gone. The classes and the "
            "selection are kept.",
            "Rebuild",
        ):
            return

        def done(hierarchy: Hierarchy) -> None:
            if region is not self.region:
                self.region = region
                self._replace_image()
                self.region_changed.emit()
            self._adopt(hierarchy, settings)

        self.jobs.start(
            "build",
            lambda job: rebuild(image, settings, None, earlier, job.progress),
            done,
            "Building the hierarchy",
        )

    def mark_background(self, spectrum: np.ndarray | float) -> None:
        """Leave out every pixel that has exactly this spectrum."""
        image, region = self.source_image, self.image.valid
        self.jobs.start(
            "background",
            lambda job: region & ~same_spectrum(image, spectrum, job.progress),
            self.set_region,
            "Finding the background",
        )

    def select_at_least(self, least: float, run: object) -> None:
        """The superpixels whose mean of the channel on show reaches a value."""
        scene, colors = self.explorer.scene, self.appearance.colors
        if scene and colors and colors.values is not None:
            self.marks.select(scene.paint(colors.values >= least), "Select by channel", run)

    def rename_channels(self, names: list[str]) -> None:
        self.source_image = replace(self.source_image, channel_names=names)
        self._replace_image()

    def select_all(self) -> None:
        scene = self.explorer.scene
        self.marks.select(scene.covered if scene else self.image.valid, "Select all")

    def invert_selection(self) -> None:
        """Within the superpixels on show."""
        scene = self.explorer.scene
        within = scene.covered if scene else self.image.valid
        self.marks.select(within & ~self.marks.selection, "Invert selection")

    def save(self, path: Path, then: Callable[[], object] | None = None) -> None:
        write, edits = self.writer(with_hierarchy=True), self._edits

        def done(_: None) -> None:
            self.path, self.is_unsaved = path, edits != self._edits
            self.saved.emit()
            if then:
                then()

        self.jobs.start("save", lambda job: write(path, job), done, "Saving")

    def writer(self, *, with_hierarchy: bool) -> Callable[[Path, Job], None]:
        """A function that saves the session as it is now, from any thread."""
        image, work = self.source_image, self._snapshot()
        hierarchy = self.hierarchy if with_hierarchy else None

        def write(path: Path, job: Job) -> None:
            if self._checksum is None:
                self._checksum = checksum(image, job.progress.silent())
            save_project(path, hierarchy, Origin(image, self._checksum), work, job.progress)

        return write

    def _snapshot(self) -> Work:
        """With the settings of the hierarchy, so that a recovery builds the same one."""
        state, explorer = self.marks.state, self.explorer
        work = Work(
            state.selection, state.class_map, self.built_with or self.settings, state.classes
        )
        work.region = self.region
        work.preferences = {
            "display": self.appearance.display.to_json(),
            "layout": asdict(explorer.options),
        }
        if self._opened:  # still building: the trails that it came with are not on show yet
            before = self._opened.work
            work.trails, work.place, work.counts = before.trails, before.place, before.counts
        elif self.hierarchy:
            work.place, work.counts = explorer.place, self.hierarchy.counts
            work.trails = {
                level: [replace(step, layouts=dict(step.layouts)) for step in trail]
                for level, trail in explorer.trails.items()
            }
        return work

    def _adopt(self, hierarchy: Hierarchy, settings: Settings) -> None:
        work = self._opened.work if self._opened else None
        self._opened, self.built_with = None, settings
        # Balanced merging gives the same counts for any settings, so counts alone prove nothing.
        if work and (work.settings, work.counts) == (settings, hierarchy.counts):
            self.explorer.adopt(hierarchy, work.trails, work.place)
        else:
            self.explorer.adopt(hierarchy, {}, None)
        if not work:
            self._touch()
        self.built.emit()

    def _within(self, region: np.ndarray | None) -> Image:
        image = self.source_image
        return image if region is None else replace(image, valid=image.valid & region)

    def _replace_image(self) -> None:
        self.image = self._within(self.region)
        self._announce_image()
        self._touch()

    def _announce_image(self) -> None:
        self.appearance.set_image(self.image)
        self.profiles.set_image(self.image)
        self.image_changed.emit()

    def _touch(self) -> None:
        self._edits += 1
        self.is_unsaved = True
        self.edited.emit()
