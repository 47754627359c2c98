"""The bridge from background jobs to Qt's thread, and their progress in the status bar."""

from collections import deque
from collections.abc import Callable

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QApplication, QProgressBar, QSizePolicy, QWidget

from sph_app.engine.kernels.compiled import is_compiling
from sph_app.model.jobs import Job, Jobs
from sph_app.ui.controls.mailbox import Mailbox
from sph_app.ui.controls.widgets import button, label, row

FIRST_RUN = "Only the first run is slow: compiling SPH for this computer"
_RETRY_MILLISECONDS = 50


class PatientMailbox(Mailbox):
    """Holds results back while a modal dialog is open, so an answer meets the state it was for."""

    def __init__(self) -> None:
        super().__init__()
        self._held: deque[Callable[[], None]] = deque()
        self._retry = QTimer(self, singleShot=True)
        self._retry.timeout.connect(self._deliver_held)

    def _deliver(self, action: Callable[[], None]) -> None:
        self._held.append(action)
        self._deliver_held()

    def _deliver_held(self) -> None:
        try:
            while self._held and not QApplication.activeModalWidget():
                self._held.popleft()()
        finally:
            if self._held:
                self._retry.start(_RETRY_MILLISECONDS)


class JobMonitor(QWidget):
    """The newest titled job: its stage, its progress and Cancel. Polling keeps workers off Qt."""

    def __init__(self, sources: Callable[[], list[Jobs]]) -> None:
        super().__init__()
        self._sources = sources
        self.stage = label()
        self.bar = QProgressBar(maximum=100, textVisible=False)
        self.bar.setFixedWidth(150)
        self.cancel = button("Cancel", "Stop this work", self._cancel)
        self.cancel.setFixedHeight(18)
        self.setLayout(row(self.stage, self.bar, self.cancel, spacing=10))
        self.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Preferred)
        self._timer = QTimer(self, interval=250)
        self._timer.timeout.connect(self.refresh)
        self.hide()

    def refresh(self) -> None:
        shown = self._shown()
        self.setVisible(bool(shown))
        if not shown:
            self._timer.stop()
            return
        self.stage.setText(f"{FIRST_RUN if is_compiling() else shown[1].stage}…")
        if (value := int(100 * shown[1].fraction)) != self.bar.value():
            # Left to itself the bar repaints at once, and composes the window with the GIL held.
            self.bar.setUpdatesEnabled(False)
            self.bar.setValue(value)
            self.bar.setUpdatesEnabled(True)
        if not self._timer.isActive():
            self._timer.start()

    def _shown(self) -> tuple[Jobs, Job] | None:
        running = [(jobs, job) for jobs in self._sources() for job in jobs.running.values()]
        return next((each for each in reversed(running) if each[1].title), None)

    def _cancel(self) -> None:
        if shown := self._shown():
            shown[0].cancel(shown[1].name)
