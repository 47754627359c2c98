"""The one object through which long calls report and are cancelled."""

import threading
from collections.abc import Callable


class Cancelled(Exception):
    """The work was cancelled through its progress object."""


class Progress:
    """Passes (stage, fraction of the whole job) to ``report``; any thread may cancel."""

    def __init__(self, report: Callable[[str, float], None] | None = None) -> None:
        self._report = report
        self._cancelled = threading.Event()
        self._stage = ""
        self._start, self._end = 0.0, 1.0

    def cancel(self) -> None:
        self._cancelled.set()

    @property
    def cancelled(self) -> bool:
        return self._cancelled.is_set()

    def check(self) -> None:
        """Raise Cancelled if the job has been cancelled."""
        if self.cancelled:
            raise Cancelled

    def update(self, fraction: float) -> None:
        """Report how much of this part is done, or raise Cancelled."""
        self.check()
        if self._report:
            self._report(self._stage, self._overall(fraction))

    def part(self, start: float, end: float, stage: str | None = None) -> "Progress":
        """Begin the share of this job between two fractions, optionally under a new name."""
        part = Progress(self._report)
        part._cancelled = self._cancelled
        part._stage = stage or self._stage
        part._start, part._end = self._overall(start), self._overall(end)
        part.update(0.0)
        return part

    def silent(self) -> "Progress":
        """A progress object that is cancelled with this one but reports nothing."""
        quiet = Progress()
        quiet._cancelled = self._cancelled
        return quiet

    def _overall(self, fraction: float) -> float:
        return self._start + (self._end - self._start) * fraction
