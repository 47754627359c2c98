"""The menus, the toolbar and the status line."""

import numpy as np
from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QAction, QActionGroup
from PySide6.QtWidgets import QMenu, QMenuBar, QSizePolicy, QToolBar, QToolButton, QWidget

from sph_app.io.areas import pixel_areas
from sph_app.model.measure.units import area_text, count_text
from sph_app.model.session.session import Session
from sph_app.ui.controls import widgets as w
from sph_app.ui.controls.commands import EXPORTS
from sph_app.ui.views.brushing import Tools
from sph_app.ui.views.view_bars import ColorBar

TOOLS = ("pick", "brush", "lasso", "rectangle")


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


class Toolbar(QToolBar):
    def __init__(self, tools: Tools, actions: dict[str, QAction], next_step: QWidget) -> None:
        super().__init__(movable=False, iconSize=QSize(20, 20))
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.PreventContextMenu)
        one_of([actions[name] for name in TOOLS], actions[tools.active])
        for name in TOOLS:
            actions[name].triggered.connect(
                lambda _=False, name=name: setattr(tools, "active", name)
            )
        self.radius = w.slider(
            1, 80, "The brush's size ([ and ])", lambda r: setattr(tools, "radius", r), 80
        )
        self.radius.setValue(tools.radius)
        self.colors = ColorBar()
        self.colors.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        export = w.icon_button("export-variant", "Export masks, tables and figures")
        export.setText("Export")
        export.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        export.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        export.setMenu(menu := QMenu(export))
        fill_menu(menu, EXPORTS, actions)
        for item in (
            "open", "save", export, None, "undo", "redo", None, *TOOLS, self.radius, None,
            self.colors, next_step,
        ):  # fmt: skip
            if item is None:
                self.addSeparator()
            elif isinstance(item, str):
                self.addAction(actions[item])
            else:
                self.addWidget(item)


class StatusLine(w.Part):
    """What is under the pointer or selected; failing that, what to do next."""

    def __init__(self) -> None:
        super().__init__()
        self.text = w.label(role="faint")
        self.text.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.setLayout(w.row(self.text))
        self.setContentsMargins(6, 0, 0, 0)
        self.setMinimumHeight(22)

    def bind(self, session: Session) -> None:
        super().bind(session)
        explorer = session.explorer
        self._is_stretched = not pixel_areas(session.image.members[0].image)[0].is_even
        for signal in (explorer.scene_changed, explorer.shares_changed, explorer.hover_changed):
            signal.connect(self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        session, explorer = self.session, self.session.explorer
        scene, point = explorer.scene, explorer.hovered
        if pixels := session.marks.state.selected_count:
            noun = scene.noun if scene else "superpixel"
            points = count_text(int(np.count_nonzero(explorer.shares)), noun)
            text = f"Selected: {points}, {count_text(pixels, 'pixel')}"
            if area := session.image.geometry.pixel_area:
                text += f", {'about ' * self._is_stretched}{area_text(pixels * area)}"
            hint = "Shift adds, Ctrl removes, Esc clears, N makes a class, 1 to 9 add to one."
        else:
            text = "Drag in either view to select." if scene else ""
            hint = "The wheel zooms, the right button pans."
        if scene and point >= 0:
            role = ("", ", added by γ", ", context")[scene.scope.roles[point]]
            name = scene.name_of(point)
            if len(names := session.appearance.image_names) > 1:
                where = ", the largest part" if scene.is_scattered(point) else ""
                name += f"{where} in {names[scene.images[point]]}"
            hint = f"{name}: {count_text(scene.sizes[point], 'pixel')}{role}"
        self.text.setText(f"{text}      {hint}".strip())
