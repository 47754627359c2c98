"""Moving through a hierarchy: levels, refinements, the trail back, and their layouts."""

from collections.abc import Callable
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from sph_app.engine.embedding.embedding import Embedding
from sph_app.engine.embedding.layout import begin, settle
from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.hierarchy.grouping import for_opening, group_spectra, may_open_on_groups
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.hierarchy.refinement import Refinement
from sph_app.engine.hierarchy.scope import Scope
from sph_app.engine.hierarchy.subject import Subject
from sph_app.engine.memory import format_bytes, require_free
from sph_app.engine.objects.objects import Objects
from sph_app.engine.objects.segmentation import Segmentation
from sph_app.engine.progress import Progress
from sph_app.image import Image
from sph_app.io.project.work import SIDES, Side, Step, Trails, Work
from sph_app.model.events import Signal
from sph_app.model.explore.layout_options import LayoutOptions
from sph_app.model.explore.marks import Marks
from sph_app.model.explore.scene import Scene
from sph_app.model.explore.state import State
from sph_app.model.jobs import Job, Jobs

_FURTHER_ITERATIONS = 250
_MANY = 100_000  # superpixels; a larger level takes minutes to lay out, so the user is asked
_MOST_POINTS = 2**24 - 1  # the image view numbers them in three bytes
_QUICK = 10_000  # superpixels that settle within seconds; Refine may skip levels up to so many

Confirm = Callable[[str, str, str], bool]  # puts a question, its detail and its "yes" to the user


class Explorer:
    """Every level keeps its own trail of refinements, so looking at another loses nothing.

    So do the levels of groups, and the cells. ``hierarchy`` is always the superpixels.
    """

    def __init__(
        self, jobs: Jobs, marks: Marks, image: Image, options: LayoutOptions, confirm: Confirm
    ) -> None:
        self._image, self._confirm = image, confirm
        self._jobs, self._marks, self.options = jobs, marks, options
        self.hierarchy: Hierarchy | None = None
        self.segmentation: Segmentation | None = None
        self.objects: Objects | None = None  # those cells, on this hierarchy
        self.side: Side = "superpixels"
        self._trails: dict[Side, Trails] = {side: {} for side in SIDES}
        self._places: dict[Side, tuple[int, int]] = {}  # where each was left
        self._wants_groups: bool | None = None  # the user's choice, which outlasts a rebuild
        self.current: tuple[int, int] | None = None
        self.scene: Scene | None = None
        self.layout: Embedding | None = None
        self.shares = np.empty(0)  # how much of each point is selected
        self.refinement: Refinement | None = None  # of the selection, once γ has asked for it
        self._depth = 1
        self._landings: list[tuple[int, int]] | None = None
        self.hovered = -1
        self.scene_changed, self.moved, self.shares_changed = Signal(), Signal(), Signal()
        self.options_changed, self.preview_changed = Signal(), Signal()
        self.hover_changed, self.refined = Signal(), Signal()
        self.laid_out = Signal()  # a step has new positions
        self.is_automatic = True  # until the user goes anywhere or asks for a layout
        self.refine_count = 0  # how many refinements were asked for, on show yet or not
        marks.selection_changed.connect(self._follow_selection)
        self.cells_changed = Signal()
        # For the marks just after a Refine: those before, and the steps that it led from and to.
        self._refines: WeakKeyDictionary[State, tuple[State, Step, Step]] = WeakKeyDictionary()
        self._committed = marks.state
        marks.committed.connect(self._follow_history)
        marks.committed.connect(self._preview)

    @property
    def shows_groups(self) -> bool:
        return self.side == "groups"

    @property
    def shown(self) -> Hierarchy | None:
        """Whose levels are on offer."""
        return self.hierarchy.groups if self.hierarchy and self.shows_groups else self.hierarchy

    def trails_of(self, side: Side) -> Trails:
        return self._trails[side]

    @property
    def trail(self) -> list[Step]:
        return self._trails[self.side][self.current[0]] if self.current else []

    @property
    def is_laying_out(self) -> bool:
        return "layout" in self._jobs.running

    @property
    def selected(self) -> Scope | None:
        """The points with a selected pixel, if they can be refined."""
        if not (scene := self.scene):
            return None
        selected = scene.scope[self.shares > 0]
        return selected if scene.subject.can_refine(selected) else None

    @property
    def landings(self) -> list[tuple[int, int]]:
        """Where Refine can land: the level and count of points one level down, two, …"""
        if self._landings is None:
            self._landings, scope = [], self.selected
            while self.scene and scope:
                scope = self.scene.subject.children(scope)
                if self._landings and len(scope) > _QUICK:
                    break
                self._landings.append((int(scope.levels[0]), len(scope)))
                if len(scope) > _QUICK or not scope.levels.any():
                    break
        return self._landings

    @property
    def depth(self) -> int:
        """How many levels Refine goes down."""
        return max(min(self._depth, len(self.landings)), 1)

    def set_depth(self, depth: int) -> None:
        self._jobs.cancel("preview")
        self._depth, self.refinement = depth, None
        self._preview()

    def adopt(self, hierarchy: Hierarchy, saved: Work | None) -> None:
        """The saved trails must belong to it."""
        self.stop()
        self._refines.clear()
        self.is_automatic, self._places = True, {}
        wants_cells = self.side == "cells" or self.hierarchy is None
        self._trails = {side: saved.trails_of(side) if saved else {} for side in SIDES}
        place = saved and saved.current and (saved.side, *saved.current)
        if saved and saved.cells and saved.cells.segmentation is not self.segmentation:
            self._trails["cells"], place = {}, None
        self.hierarchy, self.side = hierarchy, "superpixels"
        self._place_cells()
        self._leave()
        if place:
            self._visit(*place)
        elif wants_cells and self.objects and len(self.objects.ids):
            self._switch("cells")
        elif self._wants_groups is None and may_open_on_groups(hierarchy):
            self._open_on(lambda progress: for_opening(hierarchy, progress))
        else:
            self._switch("groups" if self._wants_groups else "superpixels")

    def set_cells(self, segmentation: Segmentation) -> None:
        """In place of any earlier ones. They are shown as soon as there is a hierarchy."""
        self.segmentation, self._trails["cells"] = segmentation, {}
        self._place_cells()
        if self.side == "cells":
            self.stop()
            self._leave()
        self.cells_changed.emit()
        self.show_cells()

    def show_cells(self) -> None:
        if self.objects:
            self.is_automatic = False
            self._switch("cells")

    def show_groups(self, is_wanted: bool) -> None:
        """Change between superpixels and groups. The selection is of pixels, and so stays."""
        self._wants_groups, self.is_automatic = is_wanted, False
        self._switch("groups" if is_wanted else "superpixels")

    def show_level(self, level: int) -> None:
        self._show_level("groups" if self.shows_groups else "superpixels", level)

    def show_step(self, number: int) -> None:
        if self.current and 0 <= number < len(self.trail):
            self._visit(self.side, self.current[0], number)

    def back(self) -> None:
        if self.current:
            self.show_step(self.current[1] - 1)

    def shift_level(self, by: int) -> None:
        level = self.current[0] + by if self.current and self.side != "cells" else -1
        if self.shown and 0 <= level < len(self.shown.counts):
            self.show_level(level)

    def refine(self) -> None:
        selected, known = self.selected, self.refinement
        if not (selected and self.scene and self.current):
            return
        gamma, context = self.options.gamma, self.scene.scope if self.options.keep_context else None
        depth, scene, (level, count) = self.depth, self.scene, self.landings[self.depth - 1]
        question = f"Embed {_counted(scene.subject, count, level)}?"
        detail = "That takes minutes. A smaller selection is refined in seconds."
        if count > _MANY and not (self._confirm(question, detail, "Embed") and scene is self.scene):
            return

        def make(progress: Progress) -> Step:
            refinement = known or Refinement.of(scene.subject, selected, gamma < 1, progress, depth)
            return Step(refinement.scope(scene.subject, gamma, context), gamma)

        self._jobs.cancel("preview")
        self.refine_count += 1
        self._lay_out(self.side, (self.current[0], self.current[1] + 1), make)

    def configure(self, **changes: object) -> None:
        before, self.options = self.options, replace(self.options, **changes)  # type: ignore[arg-type]
        if self.options != before:
            self.options_changed.emit()
        if self.options.gamma != before.gamma:
            self._preview()
        if self.options.method != before.method and self.current:
            self._visit(self.side, *self.current)

    def stop(self) -> None:
        self._jobs.cancel("layout")

    def resume(self) -> None:
        """Finish a stopped layout, or run a finished one for longer."""
        if not self.scene:
            self._switch(self.side)
        elif layout := self.layout:
            scene = self.scene
            if layout.done >= layout.planned:
                layout = replace(layout, planned=layout.done + _FURTHER_ITERATIONS)
            start, self.is_automatic = layout, False
            self._jobs.start(
                "layout",
                lambda job: self._settle(scene.subject, start, job),
                self._move,
                "Laying out",
            )

    def restart(self) -> None:
        """Lay out the same superpixels afresh."""
        if self.current:
            step = self.trail[self.current[1]]
            above = self.trail[self.current[1] - 1].layouts if self.current[1] else {}
            init = above.get(self.options.method, "pca")
            self._lay_out(self.side, self.current, lambda _: step, init)

    def hover(self, point: int) -> None:
        if point != self.hovered:
            self.hovered = point
            self.hover_changed.emit()

    def added_pixels(self) -> PixelMap | None:
        """Where γ would widen the refinement."""
        if not (self.refinement and self.scene) or self.options.gamma >= 1:
            return None
        added = self.refinement.added(self.options.gamma)
        return self.scene.subject.points(added).apply(lambda own: own >= 0) if added else None

    def _subject_of(self, side: Side) -> Subject:
        groups = self.hierarchy and self.hierarchy.groups
        subject = {"superpixels": self.hierarchy, "groups": groups, "cells": self.objects}[side]
        assert subject is not None
        return subject

    def _place_cells(self) -> None:
        if self.hierarchy and self.segmentation:
            self.objects = Objects(self.hierarchy, self.segmentation, lambda: self._image)

    def _leave(self) -> None:
        self.current, self.scene, self.layout = None, None, None
        self._announce_scene()

    def _switch(self, side: Side) -> None:
        if not (hierarchy := self.hierarchy):
            return
        if side == "groups" and not hierarchy.groups:
            self._open_on(lambda progress: group_spectra(hierarchy, progress=progress))
        elif (place := self._places.get(side)) and place[0] in self._trails[side]:
            self._visit(side, *place)
        else:
            self._show_level(side, self._subject_of(side).opening_level)

    def _open_on(self, find: Callable[[Progress], Hierarchy]) -> None:
        self._jobs.start(
            "layout",
            lambda job: find(job.progress).is_grouped,
            lambda is_grouped: self._switch("groups" if is_grouped else "superpixels"),
            "Grouping look-alikes",
        )

    def _show_level(self, side: Side, level: int) -> None:
        if not (hierarchy := self.hierarchy):
            return
        subject = self._subject_of(side)
        if level in self._trails[side]:
            self._visit(side, level, 0)
        # A build may end while the question is open, and its levels are others.
        elif self._is_worth_waiting(subject, level) and hierarchy is self.hierarchy:
            self._lay_out(side, (level, 0), lambda _: Step(subject.whole(level)))

    def _is_worth_waiting(self, subject: Subject, level: int) -> bool:
        count = subject.counts[level]
        memory = format_bytes(subject.layout_bytes(level))
        what = f"embedding all {_counted(subject, count, level)}"
        advice = "start from a coarser level and refine a part of it"
        try:
            require_free(subject.layout_bytes(level), what, advice)
            if count > _MOST_POINTS:
                raise AnalysisError(f"{what} is too much; {advice}")
        except AnalysisError as error:
            self._jobs.failed.emit(error)
            return False
        return (
            count <= _MANY
            or not self.scene
            or self._confirm(
                f"Embed all {_counted(subject, count, level)}?",
                f"That takes minutes and about {memory} of "
                "memory. Refining a selection gets to the same detail in seconds.",
                "Embed",
            )
        )

    def _visit(self, side: Side, level: int, number: int) -> None:
        step = self._trails[side][level][number]
        self.is_automatic &= self.current is None
        if layout := step.layouts.get(self.options.method):
            self.stop()
            self._enter(
                side, (level, number), step, Scene(self._subject_of(side), step.scope), layout
            )
        else:
            self._lay_out(side, (level, number), lambda _: step)

    def _lay_out(
        self,
        side: Side,
        place: tuple[int, int],
        make: Callable[[Progress], Step],
        previous: Embedding | str | None = None,
    ) -> None:
        options, subject = self.options, self._subject_of(side)
        self.is_automatic &= self.current is None
        before = self.layout if side == self.side else None
        init = (previous or before or "pca") if options.init == "previous" else options.init

        def work(job: Job) -> Embedding:
            step = make(job.progress.part(0, 0.1, "Comparing the points"))
            scene = Scene(subject, step.scope)
            placing = job.progress.part(0.1, 0.15)
            start = begin(subject, step.scope, options.method, init, options.iterations, placing)
            job.post(lambda: self._enter(side, place, step, scene, start))
            return self._settle(subject, start, job, 0.15)

        self._jobs.start("layout", work, self._move, "Laying out")

    def _settle(self, subject: Subject, start: Embedding, job: Job, done: float = 0) -> Embedding:
        newest: list[Embedding] = []

        def show(frame: Embedding) -> None:
            # A slow screen skips frames; they must not queue up.
            newest.append(frame)
            job.post(take)

        def take() -> None:
            if frames := [newest.pop(0) for _ in range(len(newest))]:
                self._move(frames[-1])

        return settle(subject, start, job.progress.part(done, 1), show)

    def _enter(
        self, side: Side, place: tuple[int, int], step: Step, scene: Scene, layout: Embedding
    ) -> None:
        self.side, self._places[side] = side, place
        trail = self._trails[side].setdefault(place[0], [])
        is_new = step not in trail
        if is_new:
            trail[place[1] :] = [step]
        is_laid_out = step.layouts.get(layout.method) is not layout
        step.layouts[layout.method] = layout
        self.current, self.scene, self.layout = place, scene, layout
        self._announce_scene()
        if is_new and place[1]:
            # Everything on show would be selected, which hides the colours.
            before = self._marks.state
            self._marks.select(PixelMap.full(self._marks.grains, np.False_), "Refine")
            if self._marks.state is not before:
                self._refines[self._marks.state] = before, trail[place[1] - 1], step
            self.refined.emit()
        if is_laid_out:
            self.laid_out.emit()
        self._preview()

    def _announce_scene(self) -> None:
        self.hovered, self.refinement = -1, None
        self._depth, self._landings = 1, None
        self.shares = self.scene.shares(self._marks.selection) if self.scene else np.empty(0)
        self._jobs.cancel("preview")  # last, because observers of the jobs read all of the above
        self.scene_changed.emit()

    def _move(self, layout: Embedding) -> None:
        assert self.current is not None
        self.layout = self.trail[self.current[1]].layouts[layout.method] = layout
        self.moved.emit()
        self.laid_out.emit()

    def _follow_history(self) -> None:
        """Undoing a Refine leads back to where it was made, and redoing it forward again."""
        last, now = self._committed, self._marks.state
        self._committed, goal = now, None
        if (made := self._refines.get(last)) and made[0] is now:
            goal = made[1]
        elif (made := self._refines.get(now)) and made[0] is last:
            goal = made[2]
        if self.current and goal is self.trail[self.current[1]]:
            return
        for side, trails in self._trails.items():
            for level, trail in trails.items():
                if goal in trail:
                    self._visit(side, level, trail.index(goal))

    def _follow_selection(self) -> None:
        self._jobs.cancel("preview")
        self.refinement = self._landings = None
        if self.scene:
            self.shares = self.scene.shares(self._marks.selection)
        self.shares_changed.emit()

    def _preview(self) -> None:
        scene, selected = self.scene, self.selected
        wanted = self.options.gamma < 1 and not self.refinement
        if wanted and scene and selected and "preview" not in self._jobs.running:
            depth = self.depth

            def keep(refinement: Refinement) -> None:
                self.refinement = refinement
                self.preview_changed.emit()

            self._jobs.start(
                "preview",
                lambda job: Refinement.of(scene.subject, selected, True, job.progress, depth),
                keep,
                "Counting what γ adds",
            )
        self.preview_changed.emit()


def _counted(subject: Subject, count: int, level: int) -> str:
    return f"{count:,} {subject.noun(level)}s" + f" of level {level}" * (len(subject.counts) > 1)
