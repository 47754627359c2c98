"""The areas that selection tools sweep, in a view's own coordinates."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np

Point = tuple[float, float]
Bounds = tuple[float, float, float, float]  # least x, least y, greatest x, greatest y

_LASSO_GRID = 2048
_LINE_STEPS, _LONGEST_PIECE = 4, 256  # to a pixel; in pixels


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

    def places(self, shape: tuple[int, int]) -> np.ndarray:
        """The ascending flat indices of the pixels whose centres it covers, and of those that its
        own centre runs through, so that the thinnest line has no gaps."""
        (height, width), start, end = shape, np.array(self.start), np.array(self.end)
        length = math.dist(self.start, self.end)
        x, y = np.floor(np.linspace(start, end, math.ceil(_LINE_STEPS * length) + 1)).astype(int).T
        found = [(y * width + x)[(x >= 0) & (x < width) & (y >= 0) & (y < height)]]
        # In pieces, since the box around a long slanted line is mostly empty.
        stops = np.linspace(start, end, int(length / _LONGEST_PIECE) + 2)
        for piece in pairwise(map(tuple, stops)):
            left, top, right, bottom = _bounds(piece, self.radius)
            y = np.arange(max(math.floor(top), 0), min(math.ceil(bottom), height))[:, None]
            x = np.arange(max(math.floor(left), 0), min(math.ceil(right), width))
            found.append((y * width + x)[self.covers(x + 0.5, y + 0.5)])
        places = np.sort(np.concatenate(found))
        return places[np.diff(places, prepend=-1) > 0]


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
