"""From mouse drags to shapes."""

from dataclasses import dataclass

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QPainterPath, QPolygonF

from sph_app.model.explore.shapes import Dab, Lasso, Rectangle, Shape
from sph_app.model.explore.stroke import Mode, Stroke
from sph_app.ui.views.camera import Camera

CLICK_DISTANCE = 3  # logical pixels that the mouse may move within a click


@dataclass
class Tools:
    """Shared by both views."""

    active: str = "brush"  # or "lasso", "rectangle", "pick"
    radius: int = 10  # of the brush, in logical pixels


def mode_for(modifiers: Qt.KeyboardModifier) -> Mode:
    if modifiers & Qt.KeyboardModifier.ControlModifier:
        return "remove"
    return "add" if modifiers & Qt.KeyboardModifier.ShiftModifier else "replace"


class Gesture:
    """The path is kept in the view's coordinates, so zooming in mid-drag does no harm."""

    def __init__(self, stroke: Stroke, tools: Tools, camera: Camera, start: QPointF) -> None:
        self.stroke, self.tool = stroke, tools.active
        self._tools, self._camera, self._start = tools, camera, start
        self._path = [camera.to_data(start)]
        self.is_click = True

    def extend(self, place: QPointF) -> Shape | None:
        """The shape to select with after the mouse has moved here, if there is one yet."""
        self.is_click &= (place - self._start).manhattanLength() <= CLICK_DISTANCE
        path = self._path
        path.append(self._camera.to_data(place))
        if self.tool == "brush":
            return Dab(path[-2], path[-1], self._tools.radius / self._camera.scale)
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
