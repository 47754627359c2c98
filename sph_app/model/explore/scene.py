"""The superpixels on show: which pixels each point has, and what a shape touches."""

import math
from functools import cached_property

import numpy as np

from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.hierarchy.scope import ADDED, Scope
from sph_app.model.explore.shapes import Bounds, Point, Shape


class Scene:
    def __init__(self, hierarchy: Hierarchy, scope: Scope) -> None:
        self.hierarchy, self.scope = hierarchy, scope
        # (height, width): -1 where no point is, so per-point tables end with a spare entry.
        self.points = np.asarray(scope.points(hierarchy), np.intp)
        self.sizes = self.totals(None)

    def __len__(self) -> int:
        return len(self.scope)

    @cached_property
    def covered(self) -> np.ndarray:
        return self.points >= 0

    @cached_property
    def diameters(self) -> np.ndarray:
        """Relative sizes of the points' markers."""
        return np.clip((self.sizes / np.median(self.sizes)) ** 0.35, 0.6, 2.6).astype(np.float32)

    @cached_property
    def focus_bounds(self) -> Bounds:
        """Around the points' pixels, with a margin; those that γ added may lie anywhere outside."""
        focus = self.paint(self.scope.roles != ADDED)
        rows, columns = (np.flatnonzero(focus.any(axis=axis)) for axis in (1, 0))
        margin, (height, width) = 0.1 * max(np.ptp(rows), np.ptp(columns)) + 2, focus.shape
        left, top = max(columns[0] - margin, 0), max(rows[0] - margin, 0)
        right, bottom = min(columns[-1] + 1 + margin, width), min(rows[-1] + 1 + margin, height)
        return float(left), float(top), float(right), float(bottom)

    def totals(self, values: np.ndarray | None) -> np.ndarray:
        """The sum of a (height, width) array over each point's pixels; their count for None."""
        weights = None if values is None else values.ravel()
        return np.bincount(self.points.ravel() + 1, weights, len(self) + 1)[1:]

    def paint(self, values: np.ndarray) -> np.ndarray:
        """Each pixel gets its point's value, or zero."""
        return np.append(values, np.zeros(1, values.dtype)).take(self.points, mode="wrap")

    def shares(self, mask: np.ndarray) -> np.ndarray:
        """The part of each point's pixels that lies in a mask."""
        return np.bincount(self.points[mask] + 1, minlength=len(self) + 1)[1:] / self.sizes

    def pixels_of(self, point: int) -> tuple[np.ndarray, np.ndarray]:
        """Rows and columns."""
        return np.divmod(np.flatnonzero(self.points == point), self.points.shape[1])

    def point_at(self, place: Point) -> int:
        """The point that has the pixel at (x, y), or -1."""
        column, row = math.floor(place[0]), math.floor(place[1])
        height, width = self.points.shape
        return int(self.points[row, column]) if 0 <= row < height and 0 <= column < width else -1

    def touched_in_image(self, shape: Shape) -> np.ndarray:
        """The points with a pixel whose centre the shape covers, with repeats."""
        left, top, right, bottom = shape.bounds
        rows, columns = (
            slice(max(math.ceil(low - 0.5), 0), max(min(math.floor(high + 0.5), size), 0))
            for low, high, size in zip((top, left), (bottom, right), self.points.shape, strict=True)
        )
        y, x = (np.arange(s.start, s.stop, dtype=np.float32) + 0.5 for s in (rows, columns))
        found = self.points[rows, columns][shape.covers(x[None, :], y[:, None])]
        return found[found >= 0]


def touched_in_layout(positions: np.ndarray, shape: Shape) -> np.ndarray:
    left, top, right, bottom = shape.bounds
    x, y = positions.T
    near = np.flatnonzero((x >= left) & (x <= right) & (y >= top) & (y <= bottom))
    return near[shape.covers(x[near], y[near])]


def nearest_in_layout(positions: np.ndarray, place: Point, radius: float) -> int:
    """The nearest point within the radius, or -1."""
    gaps = (positions[:, 0] - place[0]) ** 2 + (positions[:, 1] - place[1]) ** 2
    nearest = int(gaps.argmin())
    return nearest if gaps[nearest] <= radius**2 else -1
