"""The layer over a view's canvas: it takes the mouse and the keys, and shows where they are."""

from typing import Protocol

import numpy as np
from PySide6.QtCore import QEvent, QPointF, Qt, Signal
from PySide6.QtGui import (
    QColor,
    QContextMenuEvent,
    QFocusEvent,
    QKeyEvent,
    QMouseEvent,
    QNativeGestureEvent,
    QPainter,
    QPainterPath,
    QPaintEvent,
    QResizeEvent,
    QWheelEvent,
)
from PySide6.QtWidgets import QWidget

from sph_app.model.explore.shapes import Dab, Point, Shape
from sph_app.model.explore.stroke import Stroke
from sph_app.model.session.session import Session
from sph_app.ui.controls.handlers import guarded
from sph_app.ui.controls.keys import ENTER, Key
from sph_app.ui.views import annotations
from sph_app.ui.views.brushing import CLICK_DISTANCE, Gesture, Tools
from sph_app.ui.views.camera import Camera

_Button, _Reason = Qt.MouseButton, Qt.FocusReason
_ARROWS: dict[int, QPointF] = {
    Key.Key_Left: QPointF(-1, 0), Key.Key_Right: QPointF(1, 0),
    Key.Key_Up: QPointF(0, -1), Key.Key_Down: QPointF(0, 1),
}  # fmt: skip


class Ground(Protocol):
    """What a surface lies on."""

    session: Session
    tools: Tools
    camera: Camera

    def takes_pixels(self) -> bool: ...

    def touched(self, shape: Shape) -> np.ndarray: ...

    def point_at(self, place: Point) -> int: ...

    def annotate(self, painter: QPainter) -> None: ...

    def refresh(self, *stale: str) -> None: ...

    def zoom(self, factor: float, place: QPointF | None = None) -> None: ...


@guarded
class Surface(QWidget):
    """The arrow keys move a pointer of its own, and Space is that pointer's button."""

    context_requested = Signal(QPointF)
    pointed, entered, focused = Signal(), Signal(), Signal()

    def __init__(self, view: Ground) -> None:
        super().__init__(mouseTracking=True, focusPolicy=Qt.FocusPolicy.StrongFocus)
        self._view = view
        self._gesture: Gesture | None = None
        self._pressed: QPointF | None = None  # where a pan began
        self.pointer: QPointF | None = None
        self.is_keyed = False  # the pointer is the keyboard's

    def abandon(self) -> bool:
        """Give up a drag in progress; says whether there was one."""
        gesture, self._gesture = self._gesture, None
        if gesture:
            gesture.stroke.abandon()
            self.update()
        return bool(gesture)

    def hover(self) -> None:
        """Find again what is under the pointer."""
        view, place = self._view, self.pointer
        if place is None or self._is_dragging:
            view.session.explorer.hover(-1)
        else:
            view.session.explorer.hover(view.point_at(view.camera.to_data(place)))
        self.pointed.emit()
        self.update()

    def show_cursor(self) -> None:
        self._take_pointer()
        self.hover()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if not self._is_dragging:
            self.is_keyed = False
            self._press(event.position(), event.button(), event.modifiers())

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if not (self.is_keyed and self._is_dragging):
            self.is_keyed = False
            self._move(event.position())
        is_picking = self._view.tools.active == "pick"
        self.setCursor(Qt.CursorShape.ArrowCursor if is_picking else Qt.CursorShape.CrossCursor)

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if not self.is_keyed:
            self._release(event.position(), event.button(), event.modifiers())

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() in ENTER and not (event.isAutoRepeat() or self._is_dragging):
            self.entered.emit()
        elif event.key() not in (*_ARROWS, Key.Key_Space):
            event.ignore()
        elif (place := self._take_pointer()) is None:
            return
        elif event.key() in _ARROWS:
            self._step(place + _ARROWS[event.key()] * self._view.tools.radius)
        elif not (event.isAutoRepeat() or self._is_dragging):
            self._press(place, _Button.LeftButton, event.modifiers())

    def keyReleaseEvent(self, event: QKeyEvent) -> None:
        is_let_go = event.key() == Key.Key_Space and not event.isAutoRepeat()
        if is_let_go and self.is_keyed and self.pointer is not None:
            self._release(self.pointer, _Button.LeftButton, event.modifiers())

    def contextMenuEvent(self, event: QContextMenuEvent) -> None:
        is_key = event.reason() == QContextMenuEvent.Reason.Keyboard
        if is_key and (place := self._take_pointer()) is not None:
            self.context_requested.emit(place)

    def focusInEvent(self, event: QFocusEvent) -> None:
        if event.reason() in (_Reason.TabFocusReason, _Reason.BacktabFocusReason):
            self.show_cursor()
        elif self.is_keyed:
            self.hover()
        self.focused.emit()

    def focusOutEvent(self, event: QFocusEvent) -> None:
        if self.is_keyed:  # Space would be let go elsewhere
            self.abandon()
            self._pressed = None
            self._view.session.explorer.hover(-1)
            self.pointed.emit()
            self.update()

    def wheelEvent(self, event: QWheelEvent) -> None:
        self._view.zoom(1.25 ** (event.angleDelta().y() / 120), event.position())
        self._view.session.explorer.hover(-1)

    def event(self, event: QEvent) -> bool:
        pinch = Qt.NativeGestureType.ZoomNativeGesture
        if isinstance(event, QNativeGestureEvent) and event.gestureType() == pinch:
            self._view.zoom(1 + event.value(), event.position())
            return True
        is_left = event.type() in (QEvent.Type.WindowDeactivate, QEvent.Type.WindowBlocked)
        if is_left and hasattr(self._view, "session"):
            self.leaveEvent(event)
        return super().event(event)

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._view.camera.follow(size=(self.width(), self.height()))
        self._view.refresh("camera")

    def leaveEvent(self, event: QEvent) -> None:
        if not self.is_keyed:
            self.pointer = None
            self.hover()

    def paintEvent(self, event: QPaintEvent) -> None:
        view = self._view
        if not hasattr(view, "session"):
            return
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            view.annotate(painter)
            path = self._gesture.outline() if self._gesture else QPainterPath()
            if (place := self.live_pointer) is not None:
                if view.tools.is_round and view.session.explorer.scene:
                    radius = view.tools.reach(view.camera, view.takes_pixels()) * view.camera.scale
                    path.addEllipse(place, radius, radius)
                if self.is_keyed:
                    annotations.draw_cursor(painter, place)
                    annotations.draw_focus(painter)
            annotations.draw_outline(painter, path, QColor("white"))

    @property
    def live_pointer(self) -> QPointF | None:
        """The keyboard's waits unseen while the focus is elsewhere."""
        return None if self.is_keyed and not self.hasFocus() else self.pointer

    @property
    def _is_dragging(self) -> bool:
        return bool(self._gesture) or self._pressed is not None

    def _take_pointer(self) -> QPointF | None:
        """For the keyboard, unless the mouse is in mid-drag."""
        if self._is_dragging and not self.is_keyed:
            return None
        self.is_keyed = True
        if self.pointer is None or not self.rect().contains(self.pointer.toPoint()):
            self.pointer = QPointF(self.rect().center())
        return self.pointer

    def _step(self, goal: QPointF) -> None:
        """At the edge, the picture moves instead."""
        x, y = np.clip(goal.toTuple(), 0, (self.width() - 1, self.height() - 1)).tolist()
        if (place := QPointF(x, y)) != goal:
            self._view.camera.pan(place - goal)
            self._view.refresh("camera")
        self._move(place)

    def _press(self, place: QPointF, button: Qt.MouseButton, keys: Qt.KeyboardModifier) -> None:
        view, self.pointer = self._view, place
        view.session.explorer.hover(-1)  # a menu or a drag takes the moves that would end it
        if button != _Button.LeftButton or view.tools.active == "pick":
            self._pressed = place
        elif stroke := self._stroke(keys):
            self._gesture = Gesture(stroke, view.tools, view.camera, place, view.takes_pixels())
            self._extend(place)
        self.update()

    def _move(self, place: QPointF) -> None:
        view, before, self.pointer = self._view, self.pointer, place
        if self._gesture:
            self._extend(place)
        elif self._pressed is not None:
            view.camera.pan(place - (place if before is None else before))
            view.refresh("camera")
        self.hover()

    def _release(self, place: QPointF, button: Qt.MouseButton, keys: Qt.KeyboardModifier) -> None:
        is_left = button == _Button.LeftButton
        if self._gesture and is_left:
            self._extend(place)
            gesture, self._gesture = self._gesture, None
            if gesture.is_click and not gesture.is_exact:
                self._pick(gesture.stroke, place)
            gesture.stroke.finish()
        elif self._pressed is not None:
            is_click = (place - self._pressed).manhattanLength() <= CLICK_DISTANCE
            self._pressed = None
            if is_click and is_left and (stroke := self._stroke(keys)):
                self._pick(stroke, place)
                stroke.finish()
            elif is_click and button == _Button.RightButton:
                self.context_requested.emit(place)
        self.update()

    def _stroke(self, keys: Qt.KeyboardModifier) -> Stroke | None:
        session = self._view.session
        scene = session.explorer.scene
        return Stroke(session.marks, scene, self._view.tools.mode(keys)) if scene else None

    def _extend(self, place: QPointF) -> None:
        if (gesture := self._gesture) and (shape := gesture.extend(place)):
            if gesture.is_exact and isinstance(shape, Dab):
                gesture.stroke.paint(shape)
            else:
                gesture.stroke.sweep(self._view.touched(shape), keep=gesture.is_round)

    def _pick(self, stroke: Stroke, place: QPointF) -> None:
        point = self._view.point_at(self._view.camera.to_data(place))
        stroke.touch(np.array([point] if point >= 0 else [], int), keep=True)
