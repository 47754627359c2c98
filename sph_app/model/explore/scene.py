"""The points on show: which pixels each point has, and what a shape touches."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sph_app.engine.embedding.spacing import FEW_POINTS
from sph_app.engine.grains.pixel_map import PixelMap, Raster
from sph_app.engine.hierarchy.scope import ADDED, CONTEXT, Scope
from sph_app.engine.hierarchy.subject import Subject
from sph_app.engine.hierarchy.tree import Tree
from sph_app.engine.objects.objects import Objects
from sph_app.image import frame_at
from sph_app.model.explore.shapes import Bounds, Point, Shape

_MOST_TRIED = 300_000  # pixels for one move of the mouse


class Scene:
    def __init__(self, subject: Subject, scope: Scope) -> None:
        self.subject, self.hierarchy, self.scope = subject, subject.tree, scope
        # -1 where no point is, so per-point tables end with a spare entry.
        self.points = subject.points(scope)
        self.sizes = self.points.counts(len(scope))
        self.boxes = self._boxes()  # (points, 4): top, bottom, left, right, as the ends of slices

    def __len__(self) -> int:
        return len(self.scope)

    @cached_property
    def noun(self) -> str:
        """What a point is."""
        return self.subject.noun(int(self.scope.levels[self.scope.roles != CONTEXT].max()))

    def name_of(self, point: int) -> str:
        return self.subject.name_of(int(self.scope.levels[point]), int(self.scope.ids[point]))

    @property
    def objects(self) -> Objects | None:
        """Their table, if the points are cells."""
        return self.subject if isinstance(self.subject, Objects) else None

    def is_scattered(self, point: int) -> bool:
        return self.subject.noun(int(self.scope.levels[point])) == "group"

    def box_of(self, point: int) -> list[int]:
        """As ``boxes``; of a group, which may lie anywhere, that of its largest grain."""
        if not self.is_scattered(point):
            return self.boxes[point].tolist()
        grains, own = self.hierarchy.grains, np.flatnonzero(self.points.of_grain[:-1] == point)
        return grains.boxes[own[grains.sizes[own].argmax()]].tolist()

    def place_of(self, point: int) -> Point:
        """The centre of one of its pixels, halfway down."""
        top, bottom, left, right = self.box_of(point)
        for row in ((top + bottom) // 2, top):  # one of several parts may skip the middle row
            columns = np.flatnonzero(self.points[row : row + 1, left:right][0] == point)
            if len(columns):
                return left + int(columns[len(columns) // 2]) + 0.5, row + 0.5
        return left + 0.5, top + 0.5

    @cached_property
    def covered(self) -> PixelMap:
        return self.paint(np.ones(len(self), bool))

    @cached_property
    def images(self) -> np.ndarray:
        """Which image of a study each point is from; of a group, the one with most of it."""
        if not self.hierarchy.is_grouped:
            return frame_at(self.hierarchy.frames, self.boxes[:, 0], self.boxes[:, 2])
        parts, owners, images = split_by_image(self.hierarchy, self.points)
        order = np.lexsort((parts.counts(len(owners)), owners))
        return images[order[np.diff(owners[order], append=len(self)) > 0]]

    @cached_property
    def diameters(self) -> np.ndarray:
        """Relative sizes of the points' markers."""
        # Few points are laid out so as not to touch, which large discs would undo.
        largest = np.interp(len(self), (FEW_POINTS, 4 * FEW_POINTS), (1.2, 2.6))
        relative = (self.sizes / np.median(self.sizes)) ** 0.35
        return np.clip(relative, 0.6, largest).astype(np.float32)

    @cached_property
    def focus_bounds(self) -> Bounds:
        """Around the points' pixels, with a margin; those that γ added may lie anywhere outside."""
        boxes, (height, width) = self.boxes[self.scope.roles != ADDED], self.points.shape
        (top, left), (bottom, right) = boxes[:, ::2].min(axis=0), boxes[:, 1::2].max(axis=0)
        margin = 0.1 * (max(bottom - top, right - left) - 1) + 2
        left, top = max(left - margin, 0), max(top - margin, 0)
        right, bottom = min(right + margin, width), min(bottom + margin, height)
        return float(left), float(top), float(right), float(bottom)

    def paint(self, values: np.ndarray) -> PixelMap:
        """A PixelMap in which each pixel has its point's value, or zero."""
        return self.points.apply(np.append(values, np.zeros(1, values.dtype)).take)

    def shares(self, mask: Raster) -> np.ndarray:
        """The part of each point's pixels that lies in a mask."""
        # A brush asks on every move, so only the entries inside the mask are touched.
        points, inside = self.points.aligned(PixelMap.of(self.points.grains, mask))
        grains, places = np.flatnonzero(inside.of_grain), np.flatnonzero(inside.values)
        owners = np.append(points.of_grain[grains], points.values[places])
        weights = points.weights[np.append(grains, places + len(points.of_grain))]
        return np.bincount(owners + 1, weights, len(self) + 1)[1:] / self.sizes

    def point_at(self, place: Point) -> int:
        """The point that has the pixel at (x, y), or -1."""
        column, row = math.floor(place[0]), math.floor(place[1])
        height, width = self.points.shape
        if not (0 <= row < height and 0 <= column < width):
            return -1
        return int(self.points.at(np.array([row * width + column]))[0])

    def touched_in_image(self, shape: Shape) -> np.ndarray:
        """The points with a pixel whose centre the shape covers, with repeats.

        A large shape is tried on a grid, and on the corners of the points within its bounds. It
        may miss a point that it only grazes.
        """
        left, top, right, bottom = shape.bounds
        rows, columns = (
            range(max(math.ceil(low - 0.5), 0), max(min(math.floor(high + 0.5), size), 0))
            for low, high, size in zip((top, left), (bottom, right), self.points.shape, strict=True)
        )
        if not (rows and columns):
            return np.empty(0, int)
        step = math.ceil(math.sqrt(len(rows) * len(columns) / _MOST_TRIED))
        y, x = (np.arange(s.start, s.stop, step) + 0.5 for s in (rows, columns))
        found = self.points[rows.start : rows.stop : step, columns.start : columns.stop : step]
        found = found[shape.covers(x[None, :], y[:, None]) & (found >= 0)]
        if step == 1:
            return found
        missed = np.asarray((self.boxes[:, ::2] >= (rows.start, columns.start)).all(axis=1))
        missed &= (self.boxes[:, 1::2] <= (rows.stop, columns.stop)).all(axis=1)
        missed[found] = False
        corners = self.boxes[missed] + (0.5, -0.5, 0.5, -0.5)
        enclosed = shape.covers(corners[:, None, 2:], corners[:, :2, None]).all(axis=(1, 2))
        return np.append(found, np.flatnonzero(missed)[enclosed])

    def _boxes(self) -> np.ndarray:
        points = self.points
        y, x = (each.astype(np.int32) for each in np.divmod(points.places, points.shape[1]))
        grains = np.flatnonzero(points.of_grain[:-1] >= 0)
        owners = np.append(points.of_grain[grains], points.values).astype(np.intp)
        boxes = np.empty((4, len(self) + 1), np.int32)
        boxes[::2], boxes[1::2] = max(points.shape), 0
        for side, own in enumerate((y, y + 1, x, x + 1)):
            ends = np.append(points.grains.boxes[grains, side], own)
            (np.maximum if side % 2 else np.minimum).at(boxes[side], owners, ends)
        return boxes.T[:-1]


def split_by_image(hierarchy: Tree, points: PixelMap) -> tuple[PixelMap, np.ndarray, np.ndarray]:
    """Each point's part in each image of a study: the parts' numbers, points and images."""
    grains, frames = hierarchy.grains, hierarchy.frames
    images = frame_at(frames, *np.divmod(grains.anchors, grains.shape[1]))
    pairs = points.combine(
        PixelMap.of_grains(grains, images, 0),
        lambda point, image: np.where(point < 0, -1, point.astype(np.int64) * len(frames) + image),
    )
    found = np.unique(pairs.entries[(pairs.entries >= 0) & (pairs.weights > 0)])
    parts = pairs.apply(
        lambda own: np.where(np.isin(own, found), np.searchsorted(found, own), -1).astype(np.int32)
    )
    return parts, *np.divmod(found, len(frames))


def around(box: Sequence[int]) -> Bounds:
    """A view of a box of pixels, with enough of its surroundings to recognise it by."""
    top, bottom, left, right = box
    margin = max(2 * (bottom - top), 2 * (right - left), 30)
    return left - margin, top - margin, right + margin, bottom + margin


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
