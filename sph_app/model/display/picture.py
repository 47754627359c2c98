"""The picture under the superpixels: an overview, and the part in sight at the screen's detail."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.image import Window
from sph_app.image.windows import even_grid
from sph_app.model.events import Signal
from sph_app.model.explore.grid import contains, grid_over
from sph_app.model.jobs import Jobs

Painter = Callable[[Window, Progress], np.ndarray]  # RGBA of a grid, from any thread
_OVERVIEW_PIXELS = 1_500_000


@dataclass(frozen=True, eq=False)
class Patch:
    grid: Window
    pixels: np.ndarray


class Picture:
    """A running job finishes first: restarting on each move of a slider would show nothing."""

    def __init__(self, jobs: Jobs, shape: tuple[int, int]) -> None:
        self._jobs = jobs
        step = even_grid(shape, _OVERVIEW_PIXELS)[0].step
        self._whole = grid_over((0, 0, shape[1], shape[0]), shape, step)
        self._wanted: Window | None = None
        self._painted: dict[str, Painter] = {}
        self.painter: Painter | None = None
        self.overview: Patch | None = None
        self.detail: Patch | None = None
        self.changed = Signal()

    def paint_with(self, painter: Painter) -> None:
        self.painter = painter
        self._catch_up()

    def look_at(self, grid: Window) -> None:
        self._wanted = grid if grid[0].step < self._whole[0].step else None
        self._catch_up()

    def _catch_up(self) -> None:
        painter, wanted, detail = self.painter, self._wanted, self.detail
        if painter is None or "picture" in self._jobs.running:
            return
        is_sharp = wanted is None or (
            detail is not None
            and self._painted["detail"] is painter
            and detail.grid[0].step <= wanted[0].step
            and contains(detail.grid, wanted)
        )
        if wanted and self.overview and not is_sharp:  # what is in sight comes first
            name, grid = "detail", wanted
        elif self._painted.get("overview") is not painter:
            name, grid = "overview", self._whole
        else:
            return
        show = partial(self._show, name, painter)
        self._jobs.start("picture", lambda job: Patch(grid, painter(grid, job.progress)), show)

    def _show(self, name: str, painter: Painter, patch: Patch) -> None:
        self._painted[name] = painter
        setattr(self, name, patch)
        if self._painted.get("detail") is not painter:
            self.detail = None
        self.changed.emit()
        self._catch_up()
