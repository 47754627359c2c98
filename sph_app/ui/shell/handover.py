"""Files that macOS hands to the app: from Finder, or dropped on the Dock."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import QObject, QTimer
from PySide6.QtWidgets import QApplication

_PAUSE_MILLISECONDS = 200


class Handover(QObject):
    """Each file comes as an event of its own, maybe before the window is ready. Those that follow
    each other without a pause are one drop."""

    def __init__(self, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self._paths: list[Path] = []
        self._receiver: Callable[[list[Path]], object] | None = None
        self._timer = QTimer(self, singleShot=True, interval=_PAUSE_MILLISECONDS)
        self._timer.timeout.connect(self._deliver)

    def add(self, path: Path) -> None:
        self._paths.append(path)
        self._timer.start()

    def deliver_to(self, receiver: Callable[[list[Path]], object]) -> None:
        self._receiver = receiver
        self._timer.start()

    def _deliver(self) -> None:
        if QApplication.activeModalWidget():
            self._timer.start()
        elif self._receiver and self._paths:
            paths, self._paths = list(dict.fromkeys(self._paths)), []
            self._receiver(paths)
