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
from sph_app.engine.hierarchy.objects import OBJECTS
from sph_app.engine.hierarchy.refinement import Refinement, children_of
from sph_app.engine.hierarchy.scope import Scope
from sph_app.engine.memory import format_bytes, require_free
from sph_app.engine.progress import Progress
from sph_app.io.project.work import Step, Trails, Work
from sph_app.model.events import Signal
from sph_app.model.explore.cells import ReadMasks, masks_of, with_cells
from sph_app.model.explore.layout_options import LayoutOptions
from sph_app.model.explore.marks import Marks, State
from sph_app.model.explore.scene import Scene
from sph_app.model.jobs import Job, Jobs

_FURTHER_ITERATIONS = 250
_MANY = 100_000  # superpixels; a larger level takes minutes to lay out, so the user is asked
_MOST_POINTS = 2**24 - 1  # the image view numbers them in three bytes
_QUICK = 10_000  # superpixels that settle within seconds; Refine may skip levels up to so many

Confirm = Callable[[str, str, str], bool]  # puts a question, its detail and its "yes" to the user


class Explorer:
    """Every level keeps its own trail of refinements, so looking at another loses nothing.

    So do the levels of groups. ``hierarchy`` is always the superpixels; ``shown`` may be either.
    """

    def __init__(self, jobs: Jobs, marks: Marks, options: LayoutOptions, confirm: Confirm) -> None:
        self._confirm = confirm
        self._jobs, self._marks, self.options = jobs, marks, options
        self.hierarchy: Hierarchy | None = None
        self.shows_groups = False
        self._trails: dict[bool, Trails] = {False: {}, True: {}}  # by whether they are the groups'
        self._places: dict[bool, tuple[int, int]] = {}  # where each was left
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
        self.cell_notes: list[str] = []  # on the mask that was loaded last
        self._masks: ReadMasks | None = None
        # For the marks just after a Refine: those before, and the steps that it led from and to.
        self._refines: WeakKeyDictionary[State, tuple[State, Step, Step]] = WeakKeyDictionary()
        self._committed = marks.state
        marks.committed.connect(self._follow_history)
        marks.committed.connect(self._preview)

    @property
    def shown(self) -> Hierarchy | None:
        return self.hierarchy.groups if self.hierarchy and self.shows_groups else self.hierarchy

    def trails_of(self, is_grouped: bool) -> Trails:
        return self._trails[is_grouped]

    @property
    def trail(self) -> list[Step]:
        return self._trails[self.shows_groups][self.current[0]] if self.current else []

    @property
    def is_laying_out(self) -> bool:
        return "layout" in self._jobs.running

    @property
    def selected(self) -> Scope | None:
        """The points with a selected pixel, if they can be refined."""
        selected = self.scene.scope[self.shares > 0] if self.scene else None
        return selected if selected is not None and selected.levels.any() else None

    @property
    def landings(self) -> list[tuple[int, int]]:
        """Where Refine can land: the level and count of superpixels one level down, two, …"""
        if self._landings is None:
            self._landings, scope = [], self.selected
            while self.shown and scope and scope.levels.any():
                if self._landings and len(scope) > _QUICK:
                    break
                scope = children_of(self.shown, scope)
                if self._landings and len(scope) > _QUICK:
                    break
                self._landings.append((int(scope.levels[0]), len(scope)))
                if scope.is_objects:  # they have no parts, and are laid out among themselves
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
        self._jobs.cancel("cells")
        self._refines.clear()
        self.is_automatic = True
        shows_cells = bool(self.current and self.current[0] == OBJECTS)
        if is_rebuilt := self.hierarchy is not None:
            hierarchy = hierarchy if hierarchy.objects is None else replace(hierarchy, objects=None)
        elif hierarchy.objects:
            self._masks = masks_of(hierarchy)
        self.hierarchy, self.shows_groups, self._places = hierarchy, False, {}
        self._trails = {side: saved.trails_of(side) if saved else {} for side in (False, True)}
        self.current, self.scene, self.layout = None, None, None
        self._announce_scene()
        if saved and saved.current:
            self._visit(saved.shows_groups, *saved.current)
        elif self._wants_groups is None and may_open_on_groups(hierarchy):
            self._open_on(lambda progress: for_opening(hierarchy, progress))
        else:
            self._switch(bool(self._wants_groups))
        if is_rebuilt and self._masks:
            self.load_cells(self._masks, shows_cells)

    def load_cells(self, read: ReadMasks, show: bool = True) -> None:
        """A mask's objects become the level OBJECTS, in place of any earlier ones."""
        if not (hierarchy := self.hierarchy):
            return
        notes: list[str] = []

        def work(job: Job) -> tuple[Hierarchy, list[np.ndarray]]:
            masks = read(notes)
            return with_cells(hierarchy, masks, job.progress), masks

        def done(result: tuple[Hierarchy, list[np.ndarray]]) -> None:
            self.hierarchy, masks = result
            self._masks, self.cell_notes = lambda _: masks, notes
            if show:
                self.stop()
            if self.current and self.current[0] == OBJECTS:
                self.current, self.scene, self.layout = None, None, None
                self._announce_scene()
            self._trails[False].pop(OBJECTS, None)
            self.cells_changed.emit()
            if show:
                self.is_automatic = False
                self.show_level(OBJECTS)

        self._jobs.start("cells", work, done, "Taking in the cells")

    def show_groups(self, is_wanted: bool) -> None:
        """Change between superpixels and groups. The selection is of pixels, and so stays."""
        self._wants_groups, self.is_automatic = is_wanted, False
        self._switch(is_wanted)

    def show_level(self, level: int) -> None:
        self._show_level(self.shows_groups and level != OBJECTS, level)

    def show_step(self, number: int) -> None:
        if self.current and 0 <= number < len(self.trail):
            self._visit(self.shows_groups, self.current[0], number)

    def back(self) -> None:
        if self.current:
            self.show_step(self.current[1] - 1)

    def shift_level(self, by: int) -> None:
        level = self.current[0] + by if self.current else -1
        if self.shown and 0 <= level < len(self.shown.counts):
            self.show_level(level)

    def refine(self) -> None:
        hierarchy, selected, known = self.shown, self.selected, self.refinement
        if not (hierarchy and selected and self.scene and self.current):
            return
        gamma, context = self.options.gamma, self.scene.scope if self.options.keep_context else None
        depth, scene, (level, count) = self.depth, self.scene, self.landings[self.depth - 1]
        question = f"Embed {_counted(hierarchy, count, level)}?"
        detail = "That takes minutes. A smaller selection is refined in seconds."
        if count > _MANY and not (self._confirm(question, detail, "Embed") and scene is self.scene):
            return

        def make(progress: Progress) -> Step:
            refinement = known or Refinement.of(hierarchy, selected, gamma < 1, progress, depth)
            return Step(refinement.scope(hierarchy, gamma, context), gamma)

        self._jobs.cancel("preview")
        self.refine_count += 1
        self._lay_out(hierarchy, (self.current[0], self.current[1] + 1), make)

    def configure(self, **changes: object) -> None:
        before, self.options = self.options, replace(self.options, **changes)  # type: ignore[arg-type]
        if self.options != before:
            self.options_changed.emit()
        if self.options.gamma != before.gamma:
            self._preview()
        if self.options.method != before.method and self.current:
            self._visit(self.shows_groups, *self.current)

    def stop(self) -> None:
        self._jobs.cancel("layout")

    def resume(self) -> None:
        """Finish a stopped layout, or run a finished one for longer."""
        if (layout := self.layout) and (hierarchy := self.shown):
            if layout.done >= layout.planned:
                layout = replace(layout, planned=layout.done + _FURTHER_ITERATIONS)
            start, self.is_automatic = layout, False
            self._jobs.start(
                "layout", lambda job: self._settle(hierarchy, start, job), self._move, "Laying out"
            )

    def restart(self) -> None:
        """Lay out the same superpixels afresh."""
        if self.current and self.shown:
            step = self.trail[self.current[1]]
            above = self.trail[self.current[1] - 1].layouts if self.current[1] else {}
            init = above.get(self.options.method, "pca")
            self._lay_out(self.shown, self.current, lambda _: step, init)

    def hover(self, point: int) -> None:
        if point != self.hovered:
            self.hovered = point
            self.hover_changed.emit()

    def added_pixels(self) -> PixelMap | None:
        """Where γ would widen the refinement."""
        if not (self.refinement and self.shown) or self.options.gamma >= 1:
            return None
        added = self.refinement.added(self.options.gamma)
        return added.points(self.shown).apply(lambda points: points >= 0) if added else None

    def _side(self, is_grouped: bool) -> Hierarchy:
        side = self.hierarchy and (self.hierarchy.groups if is_grouped else self.hierarchy)
        assert side is not None
        return side

    def _switch(self, to_groups: bool) -> None:
        if not (hierarchy := self.hierarchy):
            return
        if to_groups and not hierarchy.groups:
            self._open_on(lambda progress: group_spectra(hierarchy, progress=progress))
        elif (place := self._places.get(to_groups)) and place[0] in self._trails[to_groups]:
            self._visit(to_groups, *place)
        else:
            self._show_level(to_groups, self._side(to_groups).opening_level)

    def _open_on(self, find: Callable[[Progress], Hierarchy]) -> None:
        self._jobs.start(
            "layout",
            lambda job: find(job.progress).is_grouped,
            self._switch,
            "Grouping look-alikes",
        )

    def _show_level(self, is_grouped: bool, level: int) -> None:
        if not (hierarchy := self.hierarchy):
            return
        side = self._side(is_grouped)
        if level in self._trails[is_grouped]:
            self._visit(is_grouped, level, 0)
        # A build may end while the question is open, and its levels are others.
        elif self._is_worth_waiting(side, level) and hierarchy is self.hierarchy:
            self._lay_out(side, (level, 0), lambda _: Step(Scope.whole(side, level)))

    def _is_worth_waiting(self, hierarchy: Hierarchy, level: int) -> bool:
        count = hierarchy.count_on(level)
        memory = format_bytes(hierarchy.layout_bytes(level))
        what = f"embedding all {_counted(hierarchy, count, level)}"
        advice = "start from a coarser level and refine a part of it"
        try:
            require_free(hierarchy.layout_bytes(level), what, advice)
            if count > _MOST_POINTS:
                raise AnalysisError(f"{what} is too much; {advice}")
        except AnalysisError as error:
            self._jobs.failed.emit(error)
            return False
        return (
            count <= _MANY
            or not self.scene
            or self._confirm(
                f"Embed all {_counted(hierarchy, count, level)}?",
                f"That takes minutes and about {memory} of "
                "memory. Refining a selection gets to the same detail in seconds.",
                "Embed",
            )
        )

    def _visit(self, is_grouped: bool, level: int, number: int) -> None:
        hierarchy, step = self._side(is_grouped), self._trails[is_grouped][level][number]
        self.is_automatic &= self.current is None
        if layout := step.layouts.get(self.options.method):
            self.stop()
            self._enter((level, number), step, Scene(hierarchy, step.scope), layout)
        else:
            self._lay_out(hierarchy, (level, number), lambda _: step)

    def _lay_out(
        self,
        hierarchy: Hierarchy,
        place: tuple[int, int],
        make: Callable[[Progress], Step],
        previous: Embedding | str | None = None,
    ) -> None:
        options = self.options
        self.is_automatic &= self.current is None
        before = self.layout if hierarchy.is_grouped == self.shows_groups else None
        init = (previous or before or "pca") if options.init == "previous" else options.init

        def work(job: Job) -> Embedding:
            step = make(job.progress.part(0, 0.1, "Comparing superpixels"))
            scene = Scene(hierarchy, step.scope)
            placing = job.progress.part(0.1, 0.15)
            start = begin(hierarchy, step.scope, options.method, init, options.iterations, placing)
            job.post(lambda: self._enter(place, step, scene, start))
            return self._settle(hierarchy, start, job, 0.15)

        self._jobs.start("layout", work, self._move, "Laying out")

    def _settle(
        self, hierarchy: Hierarchy, start: Embedding, job: Job, done: float = 0
    ) -> Embedding:
        newest: list[Embedding] = []

        def show(frame: Embedding) -> None:
            # A slow screen skips frames; they must not queue up.
            newest.append(frame)
            job.post(take)

        def take() -> None:
            if frames := [newest.pop(0) for _ in range(len(newest))]:
                self._move(frames[-1])

        return settle(hierarchy, start, job.progress.part(done, 1), show)

    def _enter(self, place: tuple[int, int], step: Step, scene: Scene, layout: Embedding) -> None:
        self.shows_groups = scene.hierarchy.is_grouped
        self._places[self.shows_groups] = place
        trail = self._trails[self.shows_groups].setdefault(place[0], [])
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
        for is_grouped, trails in self._trails.items():
            for level, trail in trails.items():
                if goal in trail:
                    self._visit(is_grouped, level, trail.index(goal))

    def _follow_selection(self) -> None:
        self._jobs.cancel("preview")
        self.refinement = self._landings = None
        if self.scene:
            self.shares = self.scene.shares(self._marks.selection)
        self.shares_changed.emit()

    def _preview(self) -> None:
        hierarchy, selected = self.shown, self.selected
        wanted = self.options.gamma < 1 and not self.refinement
        if wanted and hierarchy and selected and "preview" not in self._jobs.running:
            depth = self.depth

            def keep(refinement: Refinement) -> None:
                self.refinement = refinement
                self.preview_changed.emit()

            self._jobs.start(
                "preview",
                lambda job: Refinement.of(hierarchy, selected, True, job.progress, depth),
                keep,
                "Counting what γ adds",
            )
        self.preview_changed.emit()


def _counted(hierarchy: Hierarchy, count: int, level: int) -> str:
    return f"{count:,} {hierarchy.noun(level)}s" + f" of level {level}" * (level != OBJECTS)
