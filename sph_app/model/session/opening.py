"""Reading what the user dropped, as far as a session needs it to start."""

from dataclasses import dataclass, replace
from pathlib import Path

from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.memory import build_bytes, free_memory
from sph_app.engine.progress import Progress
from sph_app.image import Image, ReadOptions, StudyOptions
from sph_app.io.project.file import read_project
from sph_app.io.project.origin import Origin
from sph_app.io.project.recall import recall
from sph_app.io.project.work import Work
from sph_app.io.reading.images import read_surveyed
from sph_app.io.reading.survey import Survey, survey
from sph_app.io.studies.reading import open_study, study_of
from sph_app.model.session.opened import Opened


def open_image(
    paths: list[Path], options: ReadOptions | None, progress: Progress, *, ask: bool = False
) -> Opened | Survey:
    """Without options, a file that needs a choice comes back as its survey."""
    if isinstance(options, StudyOptions):
        return Opened.of(open_study(paths, options, progress))
    found = survey(paths, progress.part(0, 0.05, "Reading"))
    if options is None:
        height, width, channels = found.shape()
        needed = found.memory_needed() + build_bytes(height * width, channels)
        if ask or found.needs_choice or needed > free_memory():
            return found
    return Opened.of(read_surveyed(found, options or ReadOptions(), progress))


def open_as_study(found: Survey, options: ReadOptions, progress: Progress) -> Opened:
    """From the survey that the user chose by, since that of a study has seen thousands of files."""
    return Opened.of(study_of([found], options, progress))


@dataclass(frozen=True)
class SavedProject:
    """A project file that has been read, but not its image yet."""

    path: Path
    hierarchy: Hierarchy | None
    origin: Origin
    work: Work
    is_recovery: bool = False

    @classmethod
    def read(cls, path: Path, progress: Progress, is_recovery: bool = False) -> "SavedProject":
        return cls(path, *read_project(path, progress), is_recovery)

    def open(self, progress: Progress, located: Path | None = None) -> Opened:
        """Raises SourceMissing or SourceChanged, among other ImageErrors."""
        image = None if located else recall(self.path, self.origin, progress)
        opened = Opened.of(image or self.origin.read(progress, located, lazily=True), self.work)
        named, path = self.work.preferences.get("project"), self.path or None
        if self.is_recovery:  # it stands for the project that it names, or for none
            path = Path(named) if isinstance(named, str) else None
        if self.hierarchy is None:
            return replace(opened, path=path, is_unsaved=True)
        return replace(opened, hierarchy=self.hierarchy, path=path, is_unsaved=bool(located))

    def open_changed(self, image: Image) -> Opened:
        """Keep the classes, cells and display choices, and build again on the new pixels."""
        return replace(Opened.of(image, self.work.without_trails()), is_unsaved=True)
