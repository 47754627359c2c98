"""One drag of a tool, from press to release."""

from typing import Literal

import numpy as np

from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.hierarchy.scope import CONTEXT
from sph_app.model.explore.marks import Marks
from sph_app.model.explore.scene import Scene
from sph_app.model.explore.shapes import Dab

Mode = Literal["replace", "add", "remove", "erase"]


class Stroke:
    """It takes either whole points or single pixels."""

    def __init__(self, marks: Marks, scene: Scene, mode: Mode) -> None:
        self._marks, self._scene, self._mode = marks, scene, mode
        self._before = marks.selection
        self._touched: np.ndarray | None = None
        self._painted: PixelMap | None = None

    def sweep(self, points: np.ndarray, *, keep: bool) -> None:
        """What a shape covers. The faint context takes a click, or it would come along unseen."""
        if self._mode in ("replace", "add"):
            points = points[self._scene.scope.roles[points] != CONTEXT]
        self.touch(points, keep=keep)

    def touch(self, points: np.ndarray, *, keep: bool) -> None:
        """With ``keep`` the points join those touched so far, as under a brush."""
        earlier = self._touched
        touched = (
            earlier.copy() if keep and earlier is not None else np.zeros(len(self._scene), bool)
        )
        touched[points] = True
        if earlier is None or not np.array_equal(touched, earlier):
            self._touched = touched
            self._preview(self._scene.paint(touched))

    def paint(self, dab: Dab) -> None:
        """Its pixels join those painted so far. Only analysed ones can be selected."""
        grains, earlier = self._marks.grains, self._painted
        places = dab.places(grains.shape)
        if self._mode in ("replace", "add"):
            places = places[grains.grains_at(places) >= 0]
        if earlier is None or not earlier.at(places).all():
            painted = earlier or PixelMap.full(grains, np.False_)
            self._painted = painted.with_values(places, np.ones(len(places), bool))
            self._preview(self._painted)

    def finish(self) -> None:
        if self._mode == "erase":
            self._marks.keep_erasing()
        else:
            self._marks.select(self._marks.selection)

    def abandon(self) -> None:
        self._marks.revert()

    def _preview(self, pixels: PixelMap) -> None:
        if self._mode == "erase":
            self._marks.preview_erasing(pixels)
        elif self._mode == "replace":
            self._marks.preview(pixels)
        else:
            is_added = self._mode == "add"
            self._marks.preview(self._before | pixels if is_added else self._before & ~pixels)
