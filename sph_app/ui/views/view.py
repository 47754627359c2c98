"""What the two views have in common: an OpenGL canvas under a layer for the pointer and marks."""

import numpy as np
from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QPainter
from PySide6.QtWidgets import QGridLayout, QSizePolicy
from vispy import app, gloo

from sph_app.model.display.readout import class_text, number_text, place_text
from sph_app.model.explore.shapes import Point, Shape
from sph_app.model.session.session import Session
from sph_app.ui.controls import theme
from sph_app.ui.controls.widgets import Part
from sph_app.ui.views import opengl
from sph_app.ui.views.brushing import Tools
from sph_app.ui.views.camera import Camera
from sph_app.ui.views.surface import Surface


class View(Part):
    """Subclasses draw, and say which points a shape or a place means.

    Changes only mark things as stale. Uploads wait for the next frame, when the canvas's own
    OpenGL context is current and several changes have become one.
    """

    def __init__(self, tools: Tools, margin: float) -> None:
        super().__init__()
        self.tools, self.camera = tools, Camera(margin)
        self.stale: set[str] = set()
        opengl.follow_qt()
        self.canvas = app.Canvas(app="pyside6", parent=self, dpi=96, config={"depth_size": 0})
        self.canvas.events.draw.ignore_callback_errors = False
        self.canvas.events.draw.connect(self._draw)
        self.canvas.native.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.surface = Surface(self)
        layout = QGridLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.canvas.native, 0, 0)
        layout.addWidget(self.surface, 0, 0)
        self.setMinimumSize(200, 160)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)

    def bind(self, session: Session) -> None:
        super().bind(session)
        self.surface.abandon()
        self.camera.fit()
        session.explorer.scene_changed.connect(self.surface.abandon)

    def takes_pixels(self) -> bool:
        """Whether the tool in hand takes single pixels here, and not whole points."""
        return False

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
        """About a place, or else the pointer, or else the middle."""
        places = place, self.surface.live_pointer, QPointF(self.surface.rect().center())
        self.camera.zoom_at(next(each for each in places if each is not None), factor)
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
