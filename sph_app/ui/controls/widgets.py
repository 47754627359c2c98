"""Small constructors for controls, and the base of the parts that show a session."""

import html
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from PySide6.QtCore import QEvent, QObject, QPoint, QSignalBlocker, Qt
from PySide6.QtGui import QAction, QColor, QIcon, QImage, QPixmap
from PySide6.QtWidgets import (
    QBoxLayout,
    QCheckBox,
    QComboBox,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLayout,
    QPushButton,
    QSizePolicy,
    QSlider,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from sph_app.image import Color
from sph_app.model.session.session import Session
from sph_app.ui.controls import theme
from sph_app.ui.controls.handlers import guarded

Item = QWidget | QLayout | None  # None is a stretch
CHECKED, UNCHECKED = Qt.CheckState.Checked, Qt.CheckState.Unchecked


class Part(QWidget):
    """Hidden until there is a session. Controls signal only what the user does, never a refresh."""

    session: Session
    study_control: QWidget | None = None  # one that is of no use with a single image

    def bind(self, session: Session) -> None:
        self.session = session
        if self.study_control:
            self.study_control.setVisible(session.image.is_study)


def explain(target: QWidget | QAction, text: str) -> None:
    """As a wrapped tooltip and in the status bar."""
    target.setToolTip(plain_tip(text) if len(text) > 60 or "<" in text else text)
    target.setStatusTip(text)


def plain_tip(text: str) -> str:
    """A tooltip that shows a user's words as they are."""
    return text and f"<p>{html.escape(text)}</p>"


def label(text: str = "", role: str = "", wrap: bool = False) -> QLabel:
    """Plain text, whatever a file's names contain."""
    widget = QLabel(text, textFormat=Qt.TextFormat.PlainText, wordWrap=wrap)
    widget.setProperty("role", role)
    return widget


def yielding_label(text: str = "", role: str = "") -> QLabel:
    """It is cut short where room is scarce, and never widens the window."""
    widget = label(text, role)
    widget.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    return widget


def button(text: str, tip: str, act: Callable[[], object], primary: bool = False) -> QPushButton:
    widget = QPushButton(text)
    widget.setProperty("primary", primary)
    widget.clicked.connect(lambda: act())
    explain(widget, tip)
    return widget


def icon_button(icon: str, tip: str, act: Callable[[], object] | None = None) -> QToolButton:
    widget = QToolButton()
    widget.setAccessibleName(tip)
    theme.set_icon(widget, icon)
    explain(widget, tip)
    if act:
        widget.clicked.connect(lambda: act())
    return widget


def action_button(action: QAction) -> QToolButton:
    """Tab passes it by, since the command has keys of its own."""
    widget = QToolButton()
    widget.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    widget.setDefaultAction(action)
    return widget


def command_button(action: QAction, text: str = "") -> QPushButton:
    """A command in words, available when the command is."""
    widget = button(text or action.text(), action.statusTip(), action.trigger)
    widget.setEnabled(action.isEnabled())
    action.enabledChanged.connect(widget.setEnabled)
    return widget


class PopupButton(QToolButton):
    """Folds controls away. Unlike a menu, its popup lets Tab go through them."""

    def __init__(self, icon: str, tip: str, content: QLayout) -> None:
        super().__init__()
        self.setAccessibleName(tip)
        theme.set_icon(self, icon)
        explain(self, tip)
        self.popup = QFrame(self, Qt.WindowType.Popup)
        self.popup.setObjectName("popup")
        self.popup.setAttribute(Qt.WidgetAttribute.WA_NoMouseReplay)
        self.popup.setLayout(content)
        content.setContentsMargins(10, 10, 10, 10)
        self.clicked.connect(self._open)

    def _open(self) -> None:
        self.popup.adjustSize()
        self.popup.move(self.mapToGlobal(QPoint(self.width() - self.popup.width(), self.height())))
        self.popup.show()
        self.popup.focusNextChild()


def check_box(text: str, tip: str, act: Callable[[bool], object]) -> QCheckBox:
    widget = QCheckBox(text)
    widget.clicked.connect(lambda: act(widget.isChecked()))
    explain(widget, tip)
    return widget


def slider(low: int, high: int, tip: str, act: Callable[[int], object], width: int = 0) -> QSlider:
    widget = QSlider(Qt.Orientation.Horizontal)
    widget.setRange(low, high)
    widget.valueChanged.connect(act)
    explain(widget, tip)
    ignore_wheel(widget)
    if width:
        widget.setFixedWidth(width)
    return widget


def set_quietly(widget: Any, value: float) -> None:
    with QSignalBlocker(widget):
        widget.setValue(value)


class Choice(QComboBox):
    def __init__(self, options: Mapping[Any, str], tip: str, act: Callable[[Any], object]) -> None:
        super().__init__(maxVisibleItems=20)
        self._options: dict[Any, str] = {}
        self.set_options(options)
        self.activated.connect(lambda index: act(list(self._options)[index]))
        explain(self, tip)
        ignore_wheel(self)

    def set_options(self, options: Mapping[Any, str]) -> None:
        if options != self._options:
            self._options = dict(options)
            self.clear()
            self.addItems(list(options.values()))

    def show_value(self, value: Any) -> None:
        self.setCurrentIndex(list(self._options).index(value) if value in self._options else -1)

    def at_least(self, characters: int) -> "Choice":
        """Keep long entries from widening the box."""
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(characters)
        return self


@guarded
class _WheelFilter(QObject):
    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() != QEvent.Type.Wheel:
            return False
        event.ignore()
        return True


def ignore_wheel(widget: QWidget) -> None:
    """Scrolling a panel must not change the values that pass under the pointer."""
    widget.installEventFilter(_WheelFilter(widget))


def swatch(color: Color) -> QIcon:
    pixmap = QPixmap(14, 14)
    pixmap.fill(QColor(*color))
    icon = QIcon(pixmap)
    icon.addPixmap(pixmap, QIcon.Mode.Selected)
    return icon


def pixmap(rgba: np.ndarray) -> QPixmap:
    own = np.ascontiguousarray(rgba)
    picture = QImage(own.data, own.shape[1], own.shape[0], QImage.Format.Format_RGBA8888)
    return QPixmap.fromImage(picture.copy())


def row(*items: Item, margin: int = 0, spacing: int = 6) -> QBoxLayout:
    return _filled(QHBoxLayout(), items, margin, spacing)


def column(*items: Item, margin: int = 0, spacing: int = 6) -> QBoxLayout:
    return _filled(QVBoxLayout(), items, margin, spacing)


def boxed(layout: QLayout) -> QWidget:
    widget = QWidget()
    widget.setLayout(layout)
    return widget


def _filled(layout: QBoxLayout, items: tuple[Item, ...], margin: int, spacing: int) -> QBoxLayout:
    layout.setContentsMargins(margin, margin, margin, margin)
    layout.setSpacing(spacing)
    for item in items:
        if item is None:
            layout.addStretch(1)
        elif isinstance(item, QLayout):
            layout.addLayout(item)
        else:
            layout.addWidget(item)
    return layout
