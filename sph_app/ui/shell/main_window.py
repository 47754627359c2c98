"""The window. It only wires its parts together."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import QByteArray, QPointF, QSize, Qt, QTimer
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent
from PySide6.QtWidgets import QMainWindow, QMenu, QStackedWidget, QWidget

from sph_app.io.libraries.reading import are_libraries
from sph_app.io.reading.annotations.vectors import holds_shapes
from sph_app.io.reading.objects.type_lists import is_type_list
from sph_app.model.jobs import Jobs
from sph_app.model.session.session import Session
from sph_app.ui.controls import theme
from sph_app.ui.controls import widgets as w
from sph_app.ui.controls.commands import MENUS, enable_actions, make_actions
from sph_app.ui.controls.handlers import guarded
from sph_app.ui.controls.keys import respect_focus
from sph_app.ui.controls.mailbox import Mailbox
from sph_app.ui.controls.preferences import Preferences
from sph_app.ui.dialogs.accuracy_dialog import AccuracyDialog
from sph_app.ui.panels.class_menu import list_targets
from sph_app.ui.shell.advice import Advice
from sph_app.ui.shell.banner import Banner
from sph_app.ui.shell.bars import Toolbar, fill_menu, one_of
from sph_app.ui.shell.documents import Documents
from sph_app.ui.shell.exports import Exports
from sph_app.ui.shell.failures import report
from sph_app.ui.shell.guidance import NextStep
from sph_app.ui.shell.imports import Imports
from sph_app.ui.shell.preloading import preload
from sph_app.ui.shell.status_line import StatusLine
from sph_app.ui.shell.welcome import Welcome
from sph_app.ui.shell.wiring import Shell, session_commands, window_commands
from sph_app.ui.shell.workbench import Workbench
from sph_app.ui.shell.worker import JobMonitor
from sph_app.ui.views.brushing import Tools
from sph_app.ui.views.view import View

_PANELS = ("spectrum", "side_panel", "heatmap")


@guarded
class MainWindow(QMainWindow):
    def __init__(self) -> None:
        super().__init__()
        preload()
        self.setAcceptDrops(True)
        self.setWindowTitle("SPH")
        theme.choose(Preferences().text("theme", "system"))
        self._may_close = False
        self._advice: Advice | None = None
        self.commands, tools = make_actions(self), Tools()
        self.documents = documents = Documents(self, lambda: self.exports.is_exporting)
        self.exports: Exports = Exports(self, documents.jobs)
        self.imports = Imports(self)
        self.banner = Banner()
        self.welcome = Welcome(
            documents.browse,
            documents.browse_folder,
            documents.open_sample,
            self.commands["tutorials"],
        )
        self.workbench = Workbench(tools, self.commands)
        self.status = StatusLine(self.workbench.views)
        self.next_step = NextStep(self.commands, self.workbench.classes.hint)
        self.toolbar = Toolbar(tools, self.commands, self.next_step)
        self._mailbox = Mailbox()
        self.preparing = Jobs(self._mailbox.post)  # work that nobody waits for
        self.monitor = JobMonitor(
            lambda: [self.preparing, *([self.session.jobs] if self.session else []), documents.jobs]
        )
        self._recent = fill_menu(self.menuBar(), list(MENUS.items()), self.commands)["Open recent"]
        self._pages = QStackedWidget()
        self._pages.addWidget(self.welcome)
        self._pages.addWidget(self.workbench)
        self.setCentralWidget(w.boxed(w.column(self.toolbar, self.banner, self._pages, spacing=0)))
        self.toolbar.hide()
        self.welcome.setFocus()
        respect_focus(self)
        self.statusBar().setSizeGripEnabled(False)
        self.statusBar().addWidget(self.status, 1)
        self.statusBar().addPermanentWidget(self.monitor)
        theme.set_style_sheet()
        self._connect()
        self._restore()

    @property
    def session(self) -> Session | None:
        return self.documents.session

    def report(self, error: BaseException) -> None:
        report(error, self, self.banner)

    def set_theme(self, name: str) -> None:
        Preferences().setValue("theme", name)
        theme.apply(name)
        for view in self.workbench.views:
            view.refresh("theme")

    def reveal(self, panel: QWidget) -> None:
        self.commands["heatmap"].setChecked(False)
        self.commands["side_panel"].setChecked(True)
        self.workbench.reveal(panel)

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if any(url.isLocalFile() for url in event.mimeData().urls()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        event.acceptProposedAction()
        self.take([Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()])

    def take(self, paths: list[Path]) -> None:
        """Dropped files: something for the open image, or else an image or a project."""
        session = self.session
        if session and len(paths) == 1 and is_type_list(paths[0]):
            self.imports.import_classes(session, paths)
        elif session and paths and self._advice and self._advice.beside.holds(paths):
            self._advice.load_cells(paths)
        elif session and paths and all(map(holds_shapes, paths)):
            self.imports.take_shapes(session, paths)
        elif session and are_libraries(paths):
            session.matcher.open(paths)
        else:
            self.documents.open(paths)

    def closeEvent(self, event: QCloseEvent) -> None:
        if not self._may_close:
            self.documents.release(self._close_now)
        event.setAccepted(self._may_close)
        if self._may_close:
            self._remember()
            self.documents.close()
            self.preparing.close()

    def _close_now(self) -> None:
        self._may_close = True
        QTimer.singleShot(0, self, self.close)

    def _connect(self) -> None:
        documents, bench = self.documents, self.workbench
        self.preparing.changed.connect(self.monitor.refresh)
        shell = Shell(
            self, self.commands, documents, self.exports, self.imports, bench, self.toolbar,
            self.next_step, self.banner, self.reveal, self.set_theme,
            lambda act, *given: self._run(partial(act, *given)),
        )  # fmt: skip
        for name, act in window_commands(shell).items():
            self.commands[name].triggered.connect(partial(self._run, act))
        for name, act_on in session_commands(shell).items():
            self.commands[name].triggered.connect(partial(self._run_on_session, act_on))
        for name in _PANELS:
            self.commands[name].setCheckable(True)
            self.commands[name].setChecked(name != "heatmap")
            self.commands[name].toggled.connect(self._show_panels)
        for view in bench.views:
            view.surface.context_requested.connect(partial(self._show_menu, view))
            view.surface.entered.connect(self.next_step.click)
        bench.info.shown.connect(lambda: self._advice.withdraw_notes() if self._advice else None)
        self.exports.map_exported.connect(partial(self._run_on_session, self.next_step.note_export))
        documents.opened.connect(self._bind)
        documents.waiting.connect(self._tell_waiting)
        documents.recent_changed.connect(self._show_recent)
        documents.jobs.failed.connect(self.report)
        documents.jobs.changed.connect(self._follow_jobs)
        self.exports.exported.connect(
            lambda path: self.statusBar().showMessage(f"Saved {path}", 6000)
        )
        self._show_recent()
        self._follow_session()

    def _show_panels(self) -> None:
        self.workbench.show_panels(*(self.commands[name].isChecked() for name in _PANELS))

    def _run(self, act: Callable[[], object], *_: object) -> None:
        try:
            act()
        except Exception as error:
            self.report(error)

    def _run_on_session(self, act: Callable[[Session], object], *_: object) -> None:
        if self.session:
            self._run(partial(act, self.session))

    def _bind(self, session: Session) -> None:
        for dialog in self.findChildren(AccuracyDialog):  # answers would go to the closed project
            dialog.close()
        self.commands["heatmap"].setChecked(False)
        self.commands["brush"].trigger()  # the first hint says to drag over an example
        for part in (self.workbench, self.toolbar.trail, self.status):
            part.bind(session)
        session.jobs.failed.connect(self.report)
        session.jobs.changed.connect(self._follow_jobs)
        for signal in (
            session.saver.edited,
            session.saver.saved,
            session.builder.settings_changed,
            session.predictor.changed,
            session.predictor.finish_changed,
            session.census.changed,
            session.matcher.changed,
            session.explorer.scene_changed,
        ):
            signal.connect(self._follow_session)
        saver = session.saver
        saver.saved.connect(lambda: self.statusBar().showMessage(f"Saved {saver.path}", 6000))
        session.matcher.opened.connect(self._show_library)
        session.unusual.ranked.connect(self._tell_rank)
        self._pages.setCurrentWidget(self.workbench)
        self.toolbar.show()
        self.workbench.image_view.surface.setFocus()
        info = self.workbench.info
        self._advice = Advice(self.banner, session, info, partial(self.reveal, info))

    def _show_library(self) -> None:
        self.commands["heatmap"].setChecked(False)
        self.commands["spectrum"].setChecked(True)

    def _tell_waiting(self, is_waiting: bool) -> None:
        if is_waiting:
            self.banner.say("SPH goes on as soon as your files are written.")
        else:
            self.banner.hide()

    def _tell_rank(self, rank: int, count: int) -> None:
        text = f"Unusual thing {rank} of {count} is selected. X goes to the next."
        self.statusBar().showMessage(text, 6000)

    def _follow_jobs(self) -> None:
        self.monitor.refresh()
        self._follow_session()

    def _follow_session(self) -> None:
        enable_actions(self.commands, session := self.session)
        if session:
            name = session.saver.path.name if session.saver.path else session.image.name
            self.setWindowTitle(f"{name}[*] – SPH")
            self.setWindowModified(session.saver.is_unsaved)
            self.next_step.follow(session)

    def _show_recent(self) -> None:
        paths = Preferences().recent()
        self.welcome.show_recent(paths, lambda path: self.documents.open([path]))
        self._recent.clear()
        self._recent.setEnabled(bool(paths))
        for path in paths:
            self._recent.addAction(
                str(path).replace("&", "&&"), partial(self.documents.open, [path])
            )

    def _show_menu(self, view: View, place: QPointF) -> None:
        menu, session = QMenu(self), view.session
        menu.aboutToHide.connect(menu.deleteLater)
        entries: list = [
            "refine",
            "back",
            None,
            "new_class",
            ("Add selection to", []),
            "unclassify",
            "similar",
            "invert",
            "clear",
            "export_mask",
            None,
            "fit",
            "export_image" if view is self.workbench.image_view else "export_embedding",
        ]
        targets = fill_menu(menu, entries, self.commands)["Add selection to"]
        list_targets(targets, self.commands, session.marks)
        column, row = map(math.floor, view.camera.to_data(place))
        height, width = session.image.shape
        if view is self.workbench.image_view and 0 <= row < height and 0 <= column < width:
            menu.addAction(
                "Mark this spectrum as background",
                partial(session.builder.mark_background, row, column),
            )
        menu.popup(view.mapToGlobal(place.toPoint()))

    def _restore(self) -> None:
        preferences = Preferences()
        themes = {name: self.commands[f"theme_{name}"] for name in theme.THEMES}
        one_of(list(themes.values()), themes.get(preferences.text("theme"), themes["system"]))
        self.resize(QSize(1440, 900).boundedTo(self.screen().availableSize() * 0.9))
        if self.screen().availableSize().height() < 1000:
            self.setWindowState(Qt.WindowState.WindowMaximized)
        for name, restore in (
            ("geometry", self.restoreGeometry),
            *((name, splitter.restoreState) for name, splitter in self.workbench.splitters.items()),
        ):
            if isinstance(state := preferences.value(f"layout/{name}"), QByteArray):
                restore(state)
        for name in ("spectrum", "side_panel"):
            self.commands[name].setChecked(preferences.text(f"layout/{name}") != "hidden")

    def _remember(self) -> None:
        preferences = Preferences()
        self.commands["heatmap"].setChecked(False)  # gives the side panel its own width back
        preferences.setValue("layout/geometry", self.saveGeometry())
        for name, splitter in self.workbench.splitters.items() if self.session else ():
            preferences.setValue(f"layout/{name}", splitter.saveState())
        for name in ("spectrum", "side_panel"):
            preferences.setValue(
                f"layout/{name}", "shown" if self.commands[name].isChecked() else "hidden"
            )
