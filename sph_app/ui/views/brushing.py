"""From drags to shapes."""

import math
from dataclasses import dataclass

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QPainterPath, QPolygonF

from sph_app.model.explore.shapes import Dab, Lasso, Rectangle, Shape
from sph_app.model.explore.stroke import Mode, Stroke
from sph_app.ui.views.camera import Camera

TOOLS = ("pick", "brush", "lasso", "rectangle", "pixels", "eraser")
_WIDEST_EXACT = 100  # pixels of radius; each is listed singly, so a wider stroke would lag
CLICK_DISTANCE = 3  # logical pixels that the mouse may move within a click


@dataclass
class Tools:
    """Shared by both views."""

    active: str = "brush"  # one of TOOLS
    radius: int = 10  # of the round ones, in logical pixels

    @property
    def is_round(self) -> bool:
        return self.active in ("brush", "pixels", "eraser")

    def reach(self, camera: Camera, is_exact: bool) -> float:
        """The radius in a view's own coordinates."""
        return min(self.radius / camera.scale, _WIDEST_EXACT if is_exact else math.inf)

    def mode(self, modifiers: Qt.KeyboardModifier) -> Mode:
        if self.active == "eraser":
            return "erase"
        if modifiers & Qt.KeyboardModifier.ControlModifier:
            return "remove"
        return "add" if modifiers & Qt.KeyboardModifier.ShiftModifier else "replace"


class Gesture:
    """The path is kept in the view's coordinates, so zooming in mid-drag does no harm."""

    def __init__(
        self, stroke: Stroke, tools: Tools, camera: Camera, start: QPointF, is_exact: bool
    ) -> None:
        self.stroke, self.tool = stroke, tools.active
        self.is_round, self.is_exact = tools.is_round, is_exact
        self._tools, self._camera, self._start = tools, camera, start
        self._path = [camera.to_data(start)]
        self.is_click = True

    def extend(self, place: QPointF) -> Shape | None:
        """The shape to select with after the mouse has moved here, if there is one yet."""
        self.is_click &= (place - self._start).manhattanLength() <= CLICK_DISTANCE
        path = self._path
        path.append(self._camera.to_data(place))
        if self.is_round:
            return Dab(path[-2], path[-1], self._tools.reach(self._camera, self.is_exact))
        if self.is_click:
            return None
        return Lasso(tuple(path)) if self.tool == "lasso" else Rectangle(path[0], path[-1])

    def outline(self) -> QPainterPath:
        outline, screen = QPainterPath(), self._camera.to_screen
        if self.tool == "lasso":
            outline.addPolygon(QPolygonF([screen(point) for point in self._path]))
            outline.closeSubpath()
        elif self.tool == "rectangle":
            outline.addRect(QRectF(screen(self._path[0]), screen(self._path[-1])).normalized())
        return outline
