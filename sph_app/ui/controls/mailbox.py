"""Bringing what a job has finished to the window's thread."""

from collections.abc import Callable

from PySide6.QtCore import QObject, Qt, Signal


class Mailbox(QObject):
    """Has no parent, so that it is still there when a job outlives the window."""

    _arrived = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self._arrived.connect(self._deliver, Qt.ConnectionType.QueuedConnection)

    def post(self, action: Callable[[], None]) -> None:
        self._arrived.emit(action)

    def _deliver(self, action: Callable[[], None]) -> None:
        action()
