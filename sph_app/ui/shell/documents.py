"""Opening, saving and closing. The open work stays until its successor has loaded."""

import gc
from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QWidget

from sph_app.engine.memory import build_bytes
from sph_app.image import ImageError, ReadOptions, StudyOptions
from sph_app.io.formats.readers import OPEN_SUFFIXES
from sph_app.io.project.origin import SourceChanged, SourceMissing
from sph_app.io.reading.samples import load_sample
from sph_app.io.reading.survey import Survey
from sph_app.model.events import Signal
from sph_app.model.jobs import Jobs
from sph_app.model.session.opened import Opened
from sph_app.model.session.opening import SavedProject, open_as_study, open_image
from sph_app.model.session.recovery import Autosave, abandoned
from sph_app.model.session.session import Session
from sph_app.ui.controls.preferences import Preferences, state_folder
from sph_app.ui.dialogs import prompts
from sph_app.ui.dialogs.open_dialog import OpenDialog
from sph_app.ui.shell.worker import PatientMailbox

_AUTOSAVE_MILLISECONDS, _COLLECT_MILLISECONDS = 5000, 500


def _collect_garbage() -> None:
    counts, limits = gc.get_count(), gc.get_threshold()
    if counts[0] > limits[0]:
        gc.collect(max(age for age in range(3) if counts[age] > limits[age]))


class Documents:
    def __init__(self, window: QWidget, is_exporting: Callable[[], bool]) -> None:
        self._window, self._mailbox = window, PatientMailbox()
        self._is_exporting = is_exporting
        self._leaving: Callable[[], object] | None = None  # what follows once all is written
        self.jobs = Jobs(self._mailbox.post)  # those that outlive a session: opening and exporting
        self.session: Session | None = None
        self.autosave: Autosave | None = None
        self._ended: list[Jobs] = []
        self.opened, self.replaced, self.recent_changed = Signal(), Signal(), Signal()
        self.waiting = Signal()  # (whether leaving waits for a save or an export)
        self._follow(self.jobs)
        timer = QTimer(window, interval=_AUTOSAVE_MILLISECONDS)
        timer.timeout.connect(lambda: self.autosave.tick() if self.autosave else None)
        timer.start()
        # Python collects on whichever thread allocates, and a job that destroys Qt's objects can
        # deadlock with the window. So until ``join``, only the window's thread collects.
        gc.disable()
        collector = QTimer(window, interval=_COLLECT_MILLISECONDS)
        collector.timeout.connect(_collect_garbage)
        collector.start()

    def browse(self) -> None:
        kinds = ("Images and projects", (*OPEN_SUFFIXES, ".sph"))
        self.open(prompts.files_to_open(self._window, "Open", *kinds))

    def browse_folder(self) -> None:
        self.open(prompts.folder_to_open(self._window, "Open a folder of channels or of images"))

    def open(self, paths: list[Path], options: ReadOptions | None = None) -> None:
        if len(paths) == 1 and paths[0].suffix.lower() == ".sph":
            self._read_project(paths[0])
        elif paths:
            self._read_image(paths, options)

    def open_sample(self, name: str) -> None:
        self.jobs.start("open", lambda _: Opened.of(load_sample(name)), self._offer, "Opening")

    def choose_part(self) -> None:
        """Open the same file again, with the dialog for crop, binning and plane."""
        if self.session:
            self._read_image(list(self.session.image.source.paths), None, ask=True)

    def save(self, *, rename: bool = False) -> bool:
        """Says whether a save has begun."""
        if not (session := self.session):
            return False
        path = None if rename else session.saver.path
        formats = {".sph": "SPH project"}
        if path := path or prompts.file_to_write(self._window, "Save", session.image.name, formats):
            session.saver.save(path)
        return path is not None

    def release(self, then: Callable[[], object]) -> None:
        """Go on with ``then`` once everything is written, and the work is saved or given up."""
        session, answer = self.session, "Discard"
        if self._is_writing():
            self._leaving = then
            self.waiting.emit(True)
            return
        if session and session.saver.is_unsaved:
            question = f"Save your work on {session.image.name}?"
            detail = "The selection, classes, layouts and settings are lost otherwise."
            answer = prompts.ask(self._window, question, detail, "Save", "Discard", "Cancel")
        if answer == "Discard":
            then()
        elif answer == "Save" and session and self.save():
            session.explorer.stop()  # or its next frame would be unsaved again
            self.release(then)

    def offer_recovery(self) -> bool:
        """Says whether work is being recovered."""
        for path in abandoned(state_folder() / "recovery"):
            question = f"Recover your unsaved work on {path.stem.split('-', 3)[-1]}?"
            detail = "SPH ended before it was saved."
            answer = prompts.ask(self._window, question, detail, "Recover", "Discard", "Not now")
            if answer == "Recover":
                self._read_project(path)
                return True
            if answer == "Discard":
                path.unlink(missing_ok=True)
        return False

    def close(self) -> None:
        self._end_session()
        self.jobs.close()

    def join(self) -> None:
        """Wait for the cancelled threads, so that none is cut off in mid-write."""
        for jobs in (self.jobs, *self._ended):
            jobs.join()
        gc.enable()

    def _is_writing(self) -> bool:
        return self._is_exporting() or bool(self.session and self.session.saver.is_saving)

    def _follow(self, jobs: Jobs) -> None:
        jobs.changed.connect(self._leave_if_written)
        jobs.failed.connect(lambda _: self._stop_waiting())  # the user must get to read why

    def _leave_if_written(self) -> None:
        if (then := self._leaving) and not self._is_writing():
            self._stop_waiting()
            try:
                self.release(then)
            except ImageError as error:  # such as a name that a project cannot have
                self.jobs.failed.emit(error)

    def _stop_waiting(self) -> None:
        if self._leaving:
            self._leaving = None
            self.waiting.emit(False)

    def _read_image(
        self, paths: list[Path], options: ReadOptions | None, ask: bool = False
    ) -> None:
        def arrived(result: Opened | Survey) -> None:
            if isinstance(result, Opened):
                self._offer(result)
                return
            present = self.session.image.source.options if ask and self.session else None
            dialog = OpenDialog(result, self._window, present, build_bytes)
            if not prompts.run(dialog):
                return
            if isinstance(chosen := dialog.options(), StudyOptions):
                self.jobs.start(
                    "open",
                    lambda job: open_as_study(result, chosen, job.progress),
                    arrived,
                    "Opening",
                )
            else:
                self._read_image(paths, chosen)

        self.jobs.start(
            "open",
            lambda job: open_image(paths, options, job.progress, ask=ask),
            arrived,
            "Opening",
        )

    def _read_project(self, path: Path) -> None:
        is_recovery = path.parent == state_folder() / "recovery"
        read = partial(SavedProject.read, path, is_recovery=is_recovery)
        self.jobs.start("open", lambda job: read(job.progress), self._find_image, "Opening")

    def _find_image(self, project: SavedProject, located: Path | None = None) -> None:
        def arrived(opened: Opened) -> None:
            self._offer(opened, project.path if project.is_recovery else None)

        def failed(error: Exception) -> None:
            if isinstance(error, SourceMissing):
                if found := self._ask_for_image(project, str(error)):
                    self._find_image(project, found)
            elif isinstance(error, SourceChanged):
                detail = "SPH can build the hierarchy again. The classes are kept; layouts are not."
                if self._confirm(f"{error}.", detail, "Rebuild"):
                    image = error.image
                    self.jobs.start(
                        "open", lambda _: project.open_changed(image), arrived, "Opening"
                    )
            else:
                self.jobs.failed.emit(error)

        self.jobs.start(
            "open", lambda job: project.open(job.progress, located), arrived, "Opening", failed
        )

    def _ask_for_image(self, project: SavedProject, message: str) -> Path | None:
        detail = "A project refers to its image and does not contain it."
        if not self._confirm(f"{message}.", detail, "Locate…"):
            return None
        source, title = project.origin.outline.source, f"Where is {project.origin.outline.name}?"
        if len(source.paths) == 1 and source.paths[0] in source.files:
            paths = prompts.files_to_open(self._window, title, "Images", OPEN_SUFFIXES)
        else:
            paths = prompts.folder_to_open(self._window, title)
        return paths[0] if paths else None

    def _offer(self, opened: Opened, recovered: Path | None = None) -> None:
        self.release(lambda: self._begin(opened, recovered))

    def _begin(self, opened: Opened, recovered: Path | None) -> None:
        replaces = self.session is not None
        self._end_session()
        session = self.session = Session(opened, self._mailbox.post, self._confirm)
        self._follow(session.jobs)
        self.autosave = Autosave(session, state_folder() / "recovery", recovered)
        self.autosave.failed.connect(self.jobs.failed.emit)
        session.saver.saved.connect(lambda: self._remember(session.saver.path))
        paths = opened.image.source.paths
        self._remember(opened.path or (paths[0] if len(paths) == 1 else None))
        self.opened.emit(session)
        if replaces:
            self.replaced.emit()
        session.start()

    def _confirm(self, question: str, detail: str, yes: str) -> bool:
        return prompts.ask(self._window, question, detail, yes, "Cancel") == yes

    def _end_session(self) -> None:
        if self.session and self.autosave:
            self.autosave.discard()
            self.session.jobs.close()
            self._ended = [*(jobs for jobs in self._ended if jobs.has_threads), self.session.jobs]
        self.autosave = None

    def _remember(self, path: Path | None) -> None:
        if path:
            Preferences().remember(path)
            self.recent_changed.emit()
