from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from PySide6.QtCore import QEvent, QMimeData, QPoint, QPointF, Qt, QTimer, QUrl
from PySide6.QtGui import QDragEnterEvent, QDropEvent, QImage
from PySide6.QtWidgets import QApplication, QFileDialog, QMenu

from sph_app.model.explore import explorer
from sph_app.ui.dialogs import prompts
from sph_app.ui.shell import main_window

LEFT, PLAIN = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
SAVE_DIALOG = QFileDialog.getSaveFileName


class User:
    """Works a real window with mouse and keys, and answers its questions."""

    def __init__(self, qtbot, monkeypatch):
        self.qtbot, self.answers, self.questions, self.paths = qtbot, [], [], []
        self.faults, self.windows, self.monkeypatch = [], [], monkeypatch
        monkeypatch.setattr(prompts, "ask", self._answer)
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(self.paths.pop(0)), ""))
        monkeypatch.setattr(
            QFileDialog, "getOpenFileNames", lambda *_: ([str(self.paths.pop(0))], "")
        )
        self.launch()

    def launch(self):
        self.window = main_window.MainWindow()
        self.windows.append(self.window)
        self.window.setWindowState(Qt.WindowState.WindowNoState)
        self.window.resize(1280, 720)
        self.bench = self.window.workbench
        self.image, self.embedding = self.bench.views
        with self.qtbot.waitExposed(self.window):
            self.window.show()
        self.window.activateWindow()
        self.qtbot.waitUntil(self.window.isActiveWindow)

    def _answer(self, _parent, question, _detail, *offered):
        self.questions.append(question)
        answer = self.answers.pop(0)
        assert answer in offered
        return answer

    @property
    def session(self):
        return self.window.session

    @property
    def explorer(self):
        return self.session.explorer

    @property
    def selection(self):
        return np.asarray(self.session.marks.selection)

    def wait(self):
        def is_idle():
            return not self.window.documents.jobs.running and not (
                self.session and self.session.jobs.running
            )

        QApplication.processEvents()
        self.qtbot.waitUntil(is_idle, timeout=120_000)
        QApplication.processEvents()

    @contextmanager
    def hurried(self):
        """Layouts that begin meanwhile take only a few iterations."""
        begin = explorer.begin
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(explorer, "begin", lambda *given: replace(begin(*given), planned=5))
            yield

    def drop(self, *paths, wait=True):
        data = QMimeData()
        data.setUrls([QUrl.fromLocalFile(str(path)) for path in paths])
        for kind in (QDragEnterEvent, QDropEvent):
            event = kind(QPointF(300, 300), Qt.DropAction.CopyAction, data, LEFT, PLAIN)
            QApplication.sendEvent(self.window, event)
            assert event.isAccepted()
        if wait:
            self.wait()

    def do(self, command, path=None):
        self.paths += [path] if path else []
        assert self.window.commands[command].isEnabled()
        self.window.commands[command].trigger()
        self.wait()

    def press(self, key, modifier=PLAIN):
        self.qtbot.keyClick(QApplication.focusWindow() or self.window.windowHandle(), key, modifier)
        self.wait()

    def hold(self, key, *others, modifier=PLAIN):
        """Press the others while the first is down."""
        window = QApplication.focusWindow()
        self.qtbot.keyPress(window, key, modifier)
        for each in others:
            self.qtbot.keyClick(window, each, modifier)
        self.qtbot.keyRelease(window, key, modifier)
        self.wait()

    def type(self, text):
        """Into whatever has the keyboard, past the window's shortcuts; and then Enter."""
        for letter in text:
            self.qtbot.keyClick(QApplication.focusWindow(), letter)
        self.qtbot.keyClick(QApplication.focusWindow(), Qt.Key.Key_Return)

    def will_save_as(self, path):
        """Types the path into the next file dialog, which is then the real one."""

        def ask(*given):
            QTimer(self.window, interval=50, timeout=answer, objectName="typist").start()
            return SAVE_DIALOG(*given, options=QFileDialog.Option.DontUseNativeDialog)

        def answer():
            if isinstance(QApplication.activeWindow(), QFileDialog):
                (typist := self.window.findChild(QTimer, "typist")).stop()
                typist.setParent(None)
                self.type(str(path))

        self.monkeypatch.setattr(QFileDialog, "getSaveFileName", ask)

    def click(self, widget):
        assert widget.isEnabled()
        self.qtbot.mouseClick(widget, LEFT, pos=QPoint(8, widget.height() // 2))
        self.wait()

    def choose(self, box, text):
        index = box.findText(text, Qt.MatchFlag.MatchStartsWith)
        assert index >= 0
        box.setCurrentIndex(index)
        box.activated.emit(index)
        self.wait()

    def edit_class(self, *entries):
        """Through the menu of the classes that are chosen in the list."""
        menu = self.bench.classes.menu
        menu.aboutToShow.emit()
        for text in entries:
            (action,) = (each for each in menu.actions() if each.text() == text)
            assert action.isEnabled()
            menu = QMenu.menuInAction(action)
        action.trigger()
        self.wait()

    def drag(self, view, *places, modifier=PLAIN, button=LEFT, release=True):
        """Through places in the view's own coordinates."""
        path = [view.camera.to_screen(place).toPoint() for place in places]
        assert view.childAt(path[0]) is view.surface
        self.qtbot.mousePress(view.surface, button, modifier, path[0])
        for place in path[1:]:
            self.qtbot.mouseMove(view.surface, place)
        if release:
            self.qtbot.mouseRelease(view.surface, button, modifier, path[-1])
            self.wait()

    def point_at(self, view, place):
        """Through the window, and from a side: a move to where the pointer last was is dropped."""
        for each in (place + QPoint(1, 0), place):
            self.qtbot.mouseMove(self.window.windowHandle(), view.surface.mapTo(self.window, each))

    def box(self, left, top, right, bottom, **options):
        self.do("rectangle")
        self.drag(self.image, (left, top), (right, bottom), **options)

    def rendered(self, view):
        picture = view.canvas.native.grabFramebuffer().convertToFormat(
            QImage.Format.Format_RGBA8888
        )
        return np.array(picture.constBits()).reshape(picture.height(), -1, 4)[..., :3].astype(int)

    def color_at(self, view, place):
        spot = view.camera.to_screen(place) * view.devicePixelRatioF()
        return self.rendered(view)[int(spot.y()), int(spot.x())]


@pytest.fixture
def user(qtbot, monkeypatch):
    user = User(qtbot, monkeypatch)
    monkeypatch.setattr(
        "sph_app.ui.shell.failures.show_error", lambda _, text, _log: user.faults.append(text)
    )
    yield user
    user.answers = ["Discard"] * len(user.windows)
    for window in user.windows:
        window.close()
        window.documents.join()
        window.deleteLater()
    # As at a launch: a window that is made under a style sheet takes several times as long.
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    QApplication.instance().setStyleSheet("")
    assert not user.faults, user.faults[0]


@pytest.fixture
def analyst(user, fields_file):
    """A user who has dropped the fields and sees their level 2."""
    with user.hurried():  # the opening level is only passed through
        user.drop(fields_file)
    user.choose(user.bench.embedding_bar.level, "Level 2")
    return user
