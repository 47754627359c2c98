"""The areas that selection tools sweep, in a view's own coordinates."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

Point = tuple[float, float]
Bounds = tuple[float, float, float, float]  # least x, least y, greatest x, greatest y

_LASSO_GRID = 2048


class Shape(Protocol):
    @property
    def bounds(self) -> Bounds: ...

    def covers(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """For coordinates within the bounds; x and y broadcast."""
        ...


def _bounds(points: tuple[Point, ...], margin: float = 0) -> Bounds:
    xs, ys = zip(*points, strict=True)
    return min(xs) - margin, min(ys) - margin, max(xs) + margin, max(ys) + margin


@dataclass(frozen=True)
class Dab:
    """A round brush moved along a straight line."""

    start: Point
    end: Point
    radius: float

    @property
    def bounds(self) -> Bounds:
        return _bounds((self.start, self.end), self.radius)

    def covers(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        x, y = x - self.start[0], y - self.start[1]
        dx, dy = self.end[0] - self.start[0], self.end[1] - self.start[1]
        along = np.clip((x * dx + y * dy) / (dx * dx + dy * dy or 1), 0, 1)
        return (x - along * dx) ** 2 + (y - along * dy) ** 2 <= self.radius**2


@dataclass(frozen=True)
class Rectangle:
    corner: Point
    opposite: Point

    @property
    def bounds(self) -> Bounds:
        return _bounds((self.corner, self.opposite))

    def covers(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.ones(np.broadcast_shapes(x.shape, y.shape), bool)


@dataclass(frozen=True)
class Lasso:
    corners: tuple[Point, ...]

    @property
    def bounds(self) -> Bounds:
        return _bounds(self.corners)

    def covers(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Through a drawing of the polygon: testing a million points directly takes too long."""
        from PIL import Image, ImageDraw

        left, top, right, bottom = self.bounds
        scale = (_LASSO_GRID - 1) / max(right - left, bottom - top, 1e-30)
        drawing = Image.new("L", (int((right - left) * scale) + 2, int((bottom - top) * scale) + 2))
        corners = [((u - left) * scale, (v - top) * scale) for u, v in self.corners]
        ImageDraw.Draw(drawing).polygon(corners, fill=1)
        rows, columns = ((y - top) * scale).astype(np.intp), ((x - left) * scale).astype(np.intp)
        return np.asarray(drawing)[rows, columns] > 0
