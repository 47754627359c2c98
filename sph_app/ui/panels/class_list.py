"""The list of classes, and what its keys do."""

import sys

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QAbstractItemDelegate, QHeaderView, QTreeWidget, QWidget

from sph_app.ui.controls import widgets as w
from sph_app.ui.controls.handlers import guarded
from sph_app.ui.controls.keys import ENTER, Key

NAME, SHARE, KEY = range(3)
_DELETING = (Key.Key_Delete, *[Key.Key_Backspace] * (sys.platform == "darwin"))


@guarded
class ClassList(QTreeWidget):
    """A key means the row, whichever column was clicked."""

    entered_on, deleting, named = Signal(), Signal(), Signal()

    def __init__(self) -> None:
        super().__init__(columnCount=3)
        self.setAccessibleName("Classes")
        self.setRootIsDecorated(False)
        self.setAllColumnsShowFocus(True)
        self.setSelectionMode(QTreeWidget.SelectionMode.ExtendedSelection)
        self.setEditTriggers(QTreeWidget.EditTrigger.NoEditTriggers)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.CustomContextMenu)
        self.header().setStretchLastSection(False)
        self.header().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.header().setSectionResizeMode(NAME, QHeaderView.ResizeMode.Stretch)
        self.setStatusTip(
            "Enter selects a class, F2 renames it, Space hides it, Delete removes it."
        )
        self.setMinimumHeight(110)
        self.itemDoubleClicked.connect(lambda *_: self.rename())

    @property
    def chosen(self) -> list[int]:
        return sorted(map(self.indexOfTopLevelItem, self.selectedItems()))

    def rename(self) -> None:
        if items := self.selectedItems():
            self.setFocus()
            self.editItem(items[0], NAME)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if self.state() == QTreeWidget.State.EditingState:  # the editor passes Enter on
            return
        if event.key() not in (*ENTER, *_DELETING, Key.Key_F2, Key.Key_Space):
            super().keyPressEvent(event)
            return
        if event.isAutoRepeat() or not (current := self.currentItem()):
            return
        if not self.chosen:
            current.setSelected(True)
        if event.key() in ENTER:
            self.entered_on.emit()
        elif event.key() in _DELETING:
            self.deleting.emit()
        elif event.key() == Key.Key_F2:
            self.rename()
        else:
            is_shown = current.checkState(NAME) == w.CHECKED
            for item in self.selectedItems():
                item.setCheckState(NAME, w.UNCHECKED if is_shown else w.CHECKED)

    def closeEditor(self, editor: QWidget, hint: QAbstractItemDelegate.EndEditHint) -> None:
        """Tab would go on to edit the share."""
        super().closeEditor(editor, QAbstractItemDelegate.EndEditHint.NoHint)
        self.named.emit()
