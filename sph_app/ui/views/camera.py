"""Pan and zoom: the map between a view's own coordinates and the screen."""

from PySide6.QtCore import QPointF

from sph_app.model.explore.shapes import Bounds, Point


class Camera:
    """Keeps its subject fitted until the user pans or zooms. y points down."""

    def __init__(self, margin: float) -> None:
        self._margin = margin
        self.size: Point = (1.0, 1.0)  # of the view, in logical pixels
        self.centre: Point = (0.0, 0.0)
        self.scale = 1.0  # logical pixels per unit
        self.is_fitted = True
        self._subject: Bounds = (0, 0, 1, 1)

    @property
    def zoom(self) -> float:
        """Relative to the fitted view."""
        return self.scale / self._fitting_scale()

    @property
    def bounds(self) -> Bounds:
        return *self.to_data(QPointF(0, 0)), *self.to_data(QPointF(*self.size))

    def follow(self, subject: Bounds | None = None, size: Point | None = None) -> None:
        self._subject, self.size = subject or self._subject, size or self.size
        if self.is_fitted:
            self.fit()

    def fit(self) -> None:
        self.frame(self._subject)
        self.is_fitted = True

    def frame(self, bounds: Bounds) -> None:
        left, top, right, bottom = bounds
        self.centre = ((left + right) / 2, (top + bottom) / 2)
        self.scale, self.is_fitted = self._fitting_scale(bounds), False

    def pan(self, shift: QPointF) -> None:
        self.centre = self.to_data(QPointF(*self.size) / 2 - shift)
        self.is_fitted = False

    def zoom_at(self, place: QPointF, factor: float) -> None:
        anchor = self.to_data(place)
        self.scale = min(max(self.zoom * factor, 1e-4), 1e4) * self._fitting_scale()
        self.pan(place - self.to_screen(anchor))

    def to_data(self, place: QPointF) -> Point:
        offset = (place - QPointF(*self.size) / 2) / self.scale
        return self.centre[0] + offset.x(), self.centre[1] + offset.y()

    def to_screen(self, point: Point) -> QPointF:
        x, y = float(point[0]) - self.centre[0], float(point[1]) - self.centre[1]
        return QPointF(x * self.scale + self.size[0] / 2, y * self.scale + self.size[1] / 2)

    def uniforms(self) -> dict[str, Point]:
        """For shaders: clip position = (point − u_centre) · u_scale."""
        scale = (2 * self.scale / self.size[0], -2 * self.scale / self.size[1])
        return {"u_centre": self.centre, "u_scale": scale}

    def _fitting_scale(self, bounds: Bounds | None = None) -> float:
        left, top, right, bottom = bounds or self._subject
        width, height = (max(side - 2 * self._margin, 1) for side in self.size)
        return min(width / (right - left or 1), height / (bottom - top or 1))
