"""Unsaved work, kept on disk in case the program ends without closing.

A recovery file has no hierarchy, which makes it small; the same settings build the same one again.
Its name holds the process that owns it, so a second window does not offer work that is still open.
"""

import re
import secrets
import time
from contextlib import suppress
from pathlib import Path

import psutil

from sph_app.model.events import Signal
from sph_app.model.jobs import Job
from sph_app.model.session.session import Session

_REST = 8  # times as long as a write took: a whole tile's would else keep the processor busy


def _owner(process: psutil.Process) -> str:
    return f"{process.pid}-{int(process.create_time())}"


def abandoned(folder: Path) -> list[Path]:
    """Recovery files whose program is gone, newest first."""

    def is_open(path: Path) -> bool:
        try:
            return path.name.startswith(_owner(psutil.Process(int(path.name.split("-")[0]))) + "-")
        except (psutil.Error, ValueError):
            return False

    paths = [path for path in folder.glob("[0-9]*.sph") if not is_open(path)]
    return sorted(paths, key=lambda path: path.stat().st_mtime, reverse=True)


class Autosave:
    def __init__(self, session: Session, folder: Path, recovered: Path | None = None) -> None:
        self._session, self._recovered = session, recovered
        name = re.sub(r"[^\w -]", "_", session.image.name)[:50]
        self._path = folder / f"{_owner(psutil.Process())}-{secrets.token_hex(3)}-{name}.sph"
        self._is_due = session.saver.is_unsaved
        self._is_wanted = False  # tells a write that ends after discard() to remove its file
        self._rests_until = 0.0
        self.failed = Signal()  # (exception)
        session.saver.edited.connect(self._note_edit)
        session.explorer.moved.connect(self._note_edit)
        session.explorer.scene_changed.connect(self._note_edit)
        session.saver.saved.connect(lambda: None if session.saver.is_unsaved else self.discard())

    def tick(self) -> None:
        """Write, if there is anything new. Call it every few seconds."""
        session = self._session
        if not (self._is_due and session.saver.is_unsaved) or "autosave" in session.jobs.running:
            return
        if (started := time.monotonic()) < self._rests_until:
            return
        self._is_due, write = False, session.saver.writer(False)

        def work(job: Job) -> None:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            try:
                write(self._path, job)
            finally:
                self._rests_until = time.monotonic() + _REST * (time.monotonic() - started)
                if job.progress.cancelled and not self._is_wanted:
                    _remove(self._path)

        self._is_wanted = True
        session.jobs.start(
            "autosave", work, lambda _: _remove(self._recovered), failed=self.failed.emit
        )

    def discard(self) -> None:
        """The work is saved, or the user has given it up."""
        self._is_wanted = False
        self._session.jobs.cancel("autosave")
        _remove(self._path)
        _remove(self._recovered)

    def _note_edit(self) -> None:
        self._is_due = True


def _remove(path: Path | None) -> None:
    if path:
        with suppress(OSError):
            path.unlink()
