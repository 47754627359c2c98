"""The project file of a session, and whether it is up to date."""

from collections.abc import Callable
from pathlib import Path

from sph_app.model.events import Signal
from sph_app.model.jobs import Job, Jobs
from sph_app.model.session.opened import Opened

Write = Callable[[Path, Job], None]


class Saver:
    def __init__(self, jobs: Jobs, opened: Opened, writer: Callable[[bool], Write]) -> None:
        """``writer`` gives a function that saves the work as it is now, with or without its
        hierarchy, from any thread."""
        self._jobs, self._watch, self.writer = jobs, opened.watch, writer
        self.path, self.is_unsaved = opened.path, opened.is_unsaved
        self.was_saved = False  # in this session, counting a save that has only begun
        self._queue: list[Callable[[], None]] = []  # waiting for the one under way
        self._edits = 0
        self.edited, self.saved = Signal(), Signal()
        jobs.changed.connect(self._save_next)

    @property
    def is_saving(self) -> bool:
        return "save" in self._jobs.running or bool(self._queue)

    def touch(self) -> None:
        self._edits += 1
        self.is_unsaved = True
        self.edited.emit()

    def save(self, path: Path) -> None:
        """Save the session as it is now, after any save that is under way."""
        write, edits, self.was_saved = self.writer(True), self._edits, True

        def work(job: Job) -> bool:
            has_changed = self._watch.files_have_changed(job.progress)
            write(path, job)
            return has_changed

        def done(source_has_changed: bool) -> None:
            self.path, self.is_unsaved = path, edits != self._edits
            self.saved.emit()
            if source_has_changed:
                self._jobs.failed.emit(self._watch.error)

        self._queue.append(lambda: self._jobs.start("save", work, done, "Saving"))
        self._save_next()

    def _save_next(self) -> None:
        if self._queue and "save" not in self._jobs.running:
            self._queue.pop(0)()
