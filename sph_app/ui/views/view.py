"""What the two views have in common: an OpenGL canvas under a layer for the mouse and marks."""

import numpy as np
from PySide6.QtCore import QEvent, QPointF, Qt, Signal
from PySide6.QtGui import (
    QColor,
    QMouseEvent,
    QNativeGestureEvent,
    QPainter,
    QPainterPath,
    QPaintEvent,
    QResizeEvent,
    QWheelEvent,
)
from PySide6.QtWidgets import QGridLayout, QSizePolicy, QWidget
from vispy import app, gloo

from sph_app.model.display.point_colors import Legend
from sph_app.model.display.readout import class_text, number_text, place_text
from sph_app.model.explore.shapes import Point, Shape
from sph_app.model.explore.stroke import Stroke
from sph_app.model.session.session import Session
from sph_app.ui.controls import theme
from sph_app.ui.controls.handlers import guarded
from sph_app.ui.controls.widgets import Part
from sph_app.ui.views import annotations, opengl
from sph_app.ui.views.brushing import CLICK_DISTANCE, Gesture, Tools, mode_for
from sph_app.ui.views.camera import Camera
from sph_app.ui.views.legend_strip import LegendStrip

_Button = Qt.MouseButton


class View(Part):
    """Subclasses draw, and say which points a shape or a place means.

    Changes only mark things as stale. Uploads wait for the next frame, when the canvas's own
    OpenGL context is current and several changes have become one.
    """

    context_requested = Signal(QPointF)

    def __init__(self, tools: Tools, margin: float) -> None:
        super().__init__()
        self.tools, self.camera = tools, Camera(margin)
        self.stale: set[str] = set()
        opengl.follow_qt()
        self.canvas = app.Canvas(app="pyside6", parent=self, dpi=96, config={"depth_size": 0})
        self.canvas.events.draw.ignore_callback_errors = False
        self.canvas.events.draw.connect(self._draw)
        self.canvas.native.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.surface = _Surface(self)
        layout = QGridLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.canvas.native, 0, 0)
        layout.addWidget(self.surface, 0, 0)
        self.strip = LegendStrip()
        layout.addWidget(self.strip, 1, 0)
        layout.setRowStretch(0, 1)
        layout.setSpacing(0)
        self.setMinimumSize(200, 160)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)

    def bind(self, session: Session) -> None:
        super().bind(session)
        self.surface.abandon()
        self.camera.fit()
        session.explorer.scene_changed.connect(self.surface.abandon)
        session.profiles.hover_changed.connect(self.surface.update)
        for signal in (
            session.appearance.colors_changed,
            session.appearance.display_changed,
            session.marks.classes_changed,
            session.image_changed,
        ):
            signal.connect(lambda: self.strip.show_legends(self.legends()))
        self.strip.show_legends(self.legends())

    def legends(self) -> list[Legend]:
        raise NotImplementedError

    def pixel_at(self, place: Point) -> Point | None:
        """The place in the image that a place in the view stands for."""
        raise NotImplementedError

    def readout(self, place: Point) -> list[str]:
        """The class, the hovered point's mean in what is on show, and the coordinates."""
        session, pixel = self.session, self.pixel_at(place)
        if pixel is None or not (where := place_text(session.image, pixel)):
            return []
        point, colors = session.explorer.hovered, session.appearance.colors
        display, means, values = session.appearance.display, session.profiles.hovered, []
        if point >= 0 and colors and colors.legend and colors.values is not None:
            values = [(colors.legend.title, colors.values[point])]
        elif means is not None and session.profiles.hovered_point == point:
            names = session.image.channel_names
            values = [(names[each.channel], means[each.channel]) for each in display.layers]
        known = [f"{name} {number_text(value)}" for name, value in values if np.isfinite(value)]
        return [class_text(session.marks, pixel), "  ·  ".join(known), where]

    def draw(self) -> None:
        raise NotImplementedError

    def annotate(self, painter: QPainter) -> None:
        raise NotImplementedError

    def touched(self, shape: Shape) -> np.ndarray:
        raise NotImplementedError

    def point_at(self, place: Point) -> int:
        raise NotImplementedError

    def refresh(self, *stale: str) -> None:
        self.stale.update(stale)
        self.canvas.update()
        self.surface.update()

    def fit(self) -> None:
        self.camera.fit()
        self.refresh("camera")

    def zoom(self, factor: float, place: QPointF | None = None) -> None:
        self.camera.zoom_at(
            QPointF(self.surface.rect().center()) if place is None else place, factor
        )
        self.refresh("camera")

    def _draw(self, _: object) -> None:
        ratio = self.devicePixelRatioF()
        gloo.set_viewport(0, 0, *(round(side * ratio) for side in self.camera.size))
        gloo.set_state(
            blend=True,
            depth_test=False,
            blend_func=("src_alpha", "one_minus_src_alpha", "zero", "one"),
        )
        gloo.clear(color=theme.current().canvas, depth=False, stencil=False)
        if hasattr(self, "session"):
            self.draw()
            self.stale.clear()


@guarded
class _Surface(QWidget):
    def __init__(self, view: View) -> None:
        super().__init__(view, mouseTracking=True, focusPolicy=Qt.FocusPolicy.ClickFocus)
        self._view = view
        self._gesture: Gesture | None = None
        self._pressed: QPointF | None = None  # where a pan began
        self._pointer: QPointF | None = None

    def abandon(self) -> bool:
        """Give up a drag in progress; says whether there was one."""
        gesture, self._gesture = self._gesture, None
        if gesture:
            gesture.stroke.abandon()
            self.update()
        return bool(gesture)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        view, place = self._view, event.position()
        if self._gesture or self._pressed is not None:
            return
        self._pointer = place
        view.session.explorer.hover(-1)  # a menu or a drag takes the moves that would end it
        if event.button() != _Button.LeftButton or view.tools.active == "pick":
            self._pressed = place
        elif stroke := self._stroke(event):
            self._gesture = Gesture(stroke, view.tools, view.camera, place)
            self._extend(place)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        view, before, self._pointer = self._view, self._pointer, event.position()
        if self._gesture:
            self._extend(self._pointer)
        elif self._pressed is not None:
            view.camera.pan(self._pointer - (self._pointer if before is None else before))
            view.refresh("camera")
        elif view.session.explorer.scene:
            view.session.explorer.hover(view.point_at(view.camera.to_data(self._pointer)))
        is_picking = view.tools.active == "pick"
        self.setCursor(Qt.CursorShape.ArrowCursor if is_picking else Qt.CursorShape.CrossCursor)
        self.update()

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        place, is_left = event.position(), event.button() == _Button.LeftButton
        if self._gesture and is_left:
            self._extend(place)
            gesture, self._gesture = self._gesture, None
            if gesture.is_click:
                self._pick(gesture.stroke, place)
            gesture.stroke.finish()
        elif self._pressed is not None:
            is_click = (place - self._pressed).manhattanLength() <= CLICK_DISTANCE
            self._pressed = None
            if is_click and is_left and (stroke := self._stroke(event)):
                self._pick(stroke, place)
                stroke.finish()
            elif is_click and event.button() == _Button.RightButton:
                self._view.context_requested.emit(place)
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
        self._pointer = None
        self._view.session.explorer.hover(-1)
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        view = self._view
        if not hasattr(view, "session"):
            return
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            view.annotate(painter)
            if self._pointer is not None and not self._gesture and self._pressed is None:
                annotations.draw_readout(painter, view.readout(view.camera.to_data(self._pointer)))
            path = self._gesture.outline() if self._gesture else QPainterPath()
            if (
                view.tools.active == "brush"
                and self._pointer is not None
                and view.session.explorer.scene
            ):
                path.addEllipse(self._pointer, view.tools.radius, view.tools.radius)
            annotations.draw_outline(painter, path, QColor("white"))

    def _stroke(self, event: QMouseEvent) -> Stroke | None:
        session = self._view.session
        scene = session.explorer.scene
        return Stroke(session.marks, scene, mode_for(event.modifiers())) if scene else None

    def _extend(self, place: QPointF) -> None:
        if self._gesture and (shape := self._gesture.extend(place)):
            self._gesture.stroke.sweep(
                self._view.touched(shape), keep=self._gesture.tool == "brush"
            )

    def _pick(self, stroke: Stroke, place: QPointF) -> None:
        point = self._view.point_at(self._view.camera.to_data(place))
        stroke.touch(np.array([point] if point >= 0 else [], int), keep=True)
