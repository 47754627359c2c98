"""One drag of a selection tool, from press to release."""

from typing import Literal

import numpy as np

from sph_app.engine.hierarchy.scope import CONTEXT
from sph_app.model.explore.marks import Marks
from sph_app.model.explore.scene import Scene

Mode = Literal["replace", "add", "remove"]


class Stroke:
    def __init__(self, marks: Marks, scene: Scene, mode: Mode) -> None:
        self._marks, self._scene, self._mode = marks, scene, mode
        self._before = marks.selection
        self._touched: np.ndarray | None = None

    def sweep(self, points: np.ndarray, *, keep: bool) -> None:
        """What a shape covers. The faint context takes a click, or it would come along unseen."""
        if self._mode != "remove":
            points = points[self._scene.scope.roles[points] != CONTEXT]
        self.touch(points, keep=keep)

    def touch(self, points: np.ndarray, *, keep: bool) -> None:
        """With ``keep`` the points join those touched so far, as under a brush."""
        earlier = self._touched
        touched = (
            earlier.copy() if keep and earlier is not None else np.zeros(len(self._scene), bool)
        )
        touched[points] = True
        if earlier is not None and np.array_equal(touched, earlier):
            return
        self._touched, pixels = touched, self._scene.paint(touched)
        if self._mode != "replace":
            pixels = self._before | pixels if self._mode == "add" else self._before & ~pixels
        self._marks.preview(pixels)

    def finish(self) -> None:
        self._marks.select(self._marks.selection)

    def abandon(self) -> None:
        self._marks.revert()
