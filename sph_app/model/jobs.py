"""Background work whose results arrive on the main thread."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

from sph_app.engine.progress import Cancelled, Progress
from sph_app.model.events import Signal

Result = TypeVar("Result")
Post = Callable[[Callable[[], None]], None]  # runs a function on the main thread, from any thread


class Job:
    def __init__(self, name: str, title: str | None, post: Post) -> None:
        self.name, self.title = name, title
        self.stage, self.fraction = title or "", 0.0
        self.progress = Progress(self._note)
        self._post = post

    def _note(self, stage: str, fraction: float) -> None:
        self.stage, self.fraction = stage or self.stage, max(fraction, self.fraction)

    def post(self, action: Callable[[], object]) -> None:
        """Run on the main thread, unless the job has been cancelled or replaced by then."""

        def guarded() -> None:
            if not self.progress.cancelled:
                action()

        self._post(guarded)


class Jobs:
    """At most one job of each name: starting another cancels the first and drops its result."""

    def __init__(self, post: Post) -> None:
        self._post = post
        self._threads: list[threading.Thread] = []
        self.running: dict[str, Job] = {}
        self.changed = Signal()
        self.failed = Signal()  # (exception)

    def start(
        self,
        name: str,
        work: Callable[[Job], Result],
        done: Callable[[Result], object],
        title: str | None = None,
        failed: Callable[[Exception], object] | None = None,
    ) -> None:
        """A job with a title is shown to the user, with its progress and a Cancel button."""
        if name in self.running:
            self.running.pop(name).progress.cancel()
        job = self.running[name] = Job(name, title, self._post)

        def finish(receiver: Callable[[Any], object], outcome: object) -> None:
            del self.running[name]
            try:
                receiver(outcome)
            finally:
                self.changed.emit()

        def run() -> None:
            try:
                result = work(job)
            except Cancelled:
                return
            except Exception as error:
                failure = error
                job.post(lambda: finish(failed or self.failed.emit, failure))
            else:
                job.post(lambda: finish(done, result))

        thread = threading.Thread(target=run, name=f"sph-{name}", daemon=True)
        self._threads = [*filter(threading.Thread.is_alive, self._threads), thread]
        thread.start()
        self.changed.emit()

    def cancel(self, *names: str) -> None:
        for name in names:
            if job := self.running.pop(name, None):
                job.progress.cancel()
                self.changed.emit()

    def close(self) -> None:
        """Cancel everything, and let go of the observers."""
        self.changed, self.failed = Signal(), Signal()
        self.cancel(*self.running)

    @property
    def has_threads(self) -> bool:
        return any(thread.is_alive() for thread in self._threads)

    def join(self) -> None:
        """Wait until every thread has ended, the cancelled ones too."""
        for thread in self._threads:
            thread.join()
