"""The menus and the toolbar."""

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QAction, QActionGroup
from PySide6.QtWidgets import QFrame, QMenu, QMenuBar, QSizePolicy, QToolBar, QToolButton, QWidget

from sph_app.ui.controls import widgets as w
from sph_app.ui.controls.commands import EXPORTS
from sph_app.ui.controls.topics import Topic, set_topic
from sph_app.ui.panels.trail_bar import TrailBar
from sph_app.ui.views.brushing import TOOLS, Tools


def fill_menu(
    menu: QMenu | QMenuBar, entries: list, actions: dict[str, QAction]
) -> dict[str, QMenu]:
    """Returns the submenus by title."""
    submenus = {}
    for entry in entries:
        if entry is None:
            menu.addSeparator()
        elif isinstance(entry, str):
            menu.addAction(actions[entry])
        else:
            submenus[entry[0]] = QMenu(entry[0], menu)
            menu.addMenu(submenus[entry[0]])
            submenus |= fill_menu(submenus[entry[0]], entry[1], actions)
    return submenus


def one_of(actions: list[QAction], checked: QAction) -> None:
    group = QActionGroup(checked)
    for action in actions:
        action.setCheckable(True)
        group.addAction(action)
    checked.setChecked(True)


class Toolbar(QFrame):
    """Where room is scarce the tools fold away, and never the next step."""

    def __init__(self, tools: Tools, actions: dict[str, QAction], next_step: QWidget) -> None:
        super().__init__()
        self.setObjectName("toolbar")
        one_of([actions[name] for name in TOOLS], actions[tools.active])
        for name in TOOLS:
            actions[name].triggered.connect(
                lambda _=False, name=name: setattr(tools, "active", name)
            )
        self.radius = w.slider(
            1, 80, "The brush's size ([ and ])", lambda r: setattr(tools, "radius", r), 64
        )
        self.radius.setValue(tools.radius)
        export = w.icon_button("export-variant", "Export masks, tables and figures")
        export.setText("Export")
        export.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        export.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        export.setMenu(menu := QMenu(export))
        fill_menu(menu, EXPORTS, actions)
        set_topic(export, Topic.EXPORTS)
        bar = QToolBar(iconSize=QSize(20, 20))
        bar.setSizePolicy(QSizePolicy.Policy.Maximum, QSizePolicy.Policy.Fixed)
        for item in ("save", export, None, "undo", "redo", None, *TOOLS, self.radius):
            if item is None:
                bar.addSeparator()
            elif isinstance(item, str):
                bar.addAction(actions[item])
            else:
                bar.addWidget(item)
        self.trail = TrailBar(actions["refine"])
        self.setLayout(layout := w.row(bar, self.trail, next_step, spacing=12))
        layout.setStretchFactor(self.trail, 1)
        layout.setContentsMargins(4, 1, 8, 2)
