"""Going to the things in the image that are like nothing else."""

from sph_app.engine.errors import AnalysisError
from sph_app.engine.hierarchy.grouping import group_spectra
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.hierarchy.unusual import Thing, most_unusual
from sph_app.model.events import Signal
from sph_app.model.explore.explorer import Explorer
from sph_app.model.explore.marks import Marks
from sph_app.model.explore.scene import around
from sph_app.model.jobs import Job, Jobs

_MOST = 20  # then the round begins again


class UnusualFinder:
    def __init__(self, jobs: Jobs, marks: Marks, explorer: Explorer) -> None:
        self._jobs, self._marks, self._explorer = jobs, marks, explorer
        self._known: tuple[Hierarchy, list[Thing]] | None = None
        self._asked = 0
        self.found = Signal()  # (bounds in the image)
        self.ranked = Signal()  # (its place in the round, from 1, and the round's length)

    def go_to_next(self) -> None:
        """Select the most unusual thing, whatever is on show; asked again, the next."""
        if not (hierarchy := self._explorer.hierarchy):
            return

        def work(job: Job) -> tuple[Hierarchy, list[Thing]]:
            groups = group_spectra(hierarchy, progress=job.progress.part(0, 0.9))
            return groups, most_unusual(groups, _MOST, job.progress.part(0.9, 1))

        def begin(known: tuple[Hierarchy, list[Thing]]) -> None:
            self._known, self._asked = known, 0
            self.go_to_next()

        if self._known and self._known[0].sibling[0] is hierarchy.parents:
            self._go(*self._known)
        else:
            self._jobs.start("unusual", work, begin, "Looking for unusual things")

    def _go(self, groups: Hierarchy, things: list[Thing]) -> None:
        if not (count := len(things)):
            self._jobs.failed.emit(AnalysisError("nothing larger than a speck stands out"))
            return
        rank, grains, explorer = self._asked % count, groups.grains, self._explorer
        self._asked += 1
        top, _, left, _ = box = grains.boxes[things[rank].grain].tolist()
        if explorer.scene and explorer.scene.point_at((left, top)) < 0:
            explorer.show_step(0)
        self._marks.select(things[rank].pixels(groups), "Go to something unusual")
        self.found.emit(around(box))
        self.ranked.emit(rank + 1, count)
