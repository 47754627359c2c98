"""Starting the window, or saying why it cannot start."""

import gc
import logging
import os
import signal
import sys
from pathlib import Path

from PySide6.QtCore import QEvent, QMessageLogContext, QTimer, QtMsgType, qInstallMessageHandler
from PySide6.QtGui import QFileOpenEvent, QIcon
from PySide6.QtWidgets import QApplication, QMessageBox

from sph_app.engine.errors import AnalysisError
from sph_app.image import ReadOptions
from sph_app.io.assets import asset
from sph_app.model.jobs import Job
from sph_app.model.session import rehearsal
from sph_app.ui.controls.handlers import guarded
from sph_app.ui.shell.failures import start_log
from sph_app.ui.shell.handover import Handover
from sph_app.ui.shell.main_window import MainWindow
from sph_app.ui.shell.worker import FIRST_RUN
from sph_app.ui.views import opengl

_NO_DISPLAY = "there is no display to open a window on; sph build and sph export work without one"


@guarded
class _Application(QApplication):
    def __init__(self) -> None:
        super().__init__(["sph"])
        self.handover = Handover(self)

    def event(self, event: QEvent) -> bool:
        if isinstance(event, QFileOpenEvent) and event.file():
            self.handover.add(Path(event.file()))
            return True
        return super().event(event)


def run_window(paths: list[Path], sample: str | None, options: ReadOptions | None) -> int:
    variables = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform == "linux" and not any(map(os.environ.get, variables)):
        raise AnalysisError(_NO_DISPLAY)
    start_log()
    application = _start_qt()
    window = MainWindow()
    sys.excepthook = lambda _type, error, _trace: window.report(error)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    # The window's handlers need the GIL often and briefly; workers should hand it over sooner.
    sys.setswitchinterval(0.001)
    window.documents.replaced.connect(_free_earlier_session)
    window.show()
    gc.freeze()  # or each full collection would stall the window while it visits all modules

    def begin() -> None:
        if rehearsal.is_due():
            window.preparing.start("compile", _compile, lambda _: None, FIRST_RUN)
        if not window.documents.offer_recovery():
            if sample:
                window.documents.open_sample(sample)
            window.documents.open(paths, options)
        application.handover.deliver_to(window.take)

    QTimer.singleShot(0, begin)
    status = application.exec()
    window.documents.join()
    window.preparing.join()
    return status


def _start_qt() -> _Application:
    said: list[str] = []

    def listen(kind: QtMsgType, _: QMessageLogContext, message: str) -> None:
        logging.getLogger("qt").warning(message)
        said.append(message)
        del said[:-10]
        if kind == QtMsgType.QtFatalMsg:  # Qt aborts when this returns
            if any("could not connect to display" in each for each in said):
                message = _NO_DISPLAY
            elif "platform plugin" in message:
                message = "Qt cannot open a window here; see “Installing” in the manual"
            print(f"sph: {message.splitlines()[0]}", file=sys.stderr, flush=True)
            os._exit(1)

    qInstallMessageHandler(listen)
    application = _Application()
    application.setApplicationName("SPH")
    application.setDesktopFileName("sph")
    application.setWindowIcon(QIcon(str(asset("icon.svg"))))
    if lack := opengl.lack_of_opengl():
        logging.getLogger("sph").error(lack)
        if opengl.has_screen() and not sys.stderr.isatty():  # a double click shows no stderr
            box = QMessageBox(QMessageBox.Icon.Critical, "SPH", f"Sorry, {lack}.")
            QTimer.singleShot(30_000, box.close)
            box.exec()
        raise AnalysisError(lack)
    return application


def _compile(job: Job) -> None:
    rehearsal.rehearse_aside(job.progress)


def _free_earlier_session() -> None:
    """Its objects refer to each other and may be frozen; the next build needs their memory."""
    gc.unfreeze()
    gc.collect()
    gc.freeze()
