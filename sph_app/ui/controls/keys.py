"""Keys that the control with the focus needs go to it, and not to the window's commands."""

from PySide6.QtCore import QEvent, QObject, Qt
from PySide6.QtGui import QKeyEvent, QKeySequence
from PySide6.QtWidgets import (
    QAbstractButton,
    QAbstractItemView,
    QAbstractSlider,
    QAbstractSpinBox,
    QApplication,
    QCheckBox,
    QComboBox,
    QWidget,
)

from sph_app.ui.controls.handlers import guarded

Key = Qt.Key
ENTER = (Key.Key_Return, Key.Key_Enter)
_PAGING = (Key.Key_PageUp, Key.Key_PageDown)
_OWN = (
    (QAbstractItemView, (*_PAGING, Key.Key_Delete, Key.Key_Backspace)),
    ((QAbstractSlider, QAbstractSpinBox, QComboBox), _PAGING),
    (QAbstractButton, (Key.Key_Space,)),
)
_COMMANDING = Qt.KeyboardModifier.ControlModifier | Qt.KeyboardModifier.AltModifier


def respect_focus(window: QWidget) -> None:
    """Enter presses a button too, which Qt does only in dialogs."""
    window.installEventFilter(_Keys(window))


def search_by_typing(view: QAbstractItemView) -> None:
    """Letters and digits then go to the list, and are no commands."""
    view.setProperty("searches", True)


@guarded
class _Keys(QObject):
    """A window hears of the keys that its controls did not take."""

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if not isinstance(event, QKeyEvent) or not (focus := QApplication.focusWidget()):
            return False
        if event.type() == QEvent.Type.ShortcutOverride and _needs(focus, event):
            event.accept()
            return True
        is_enter = event.type() == QEvent.Type.KeyPress and event.key() in ENTER
        if is_enter and isinstance(focus, QAbstractButton) and not isinstance(focus, QCheckBox):
            if not (event.isAutoRepeat() or event.modifiers() & _COMMANDING):
                focus.click()
            return True
        return False


def _needs(control: QWidget, event: QKeyEvent) -> bool:
    if event.modifiers() & _COMMANDING:
        is_all = event.matches(QKeySequence.StandardKey.SelectAll)
        return is_all and isinstance(control, QAbstractItemView)
    if control.property("searches") and event.text().isalnum():
        return True
    return any(isinstance(control, kinds) and event.key() in keys for kinds, keys in _OWN)
