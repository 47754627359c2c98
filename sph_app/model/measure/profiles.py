"""The spectra on show: of the whole image, the selection, the classes and the hovered point."""

from collections.abc import Callable

import numpy as np

from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.hierarchy.scope import CONTEXT
from sph_app.engine.measuring import Measures
from sph_app.model.events import Signal
from sph_app.model.explore.explorer import Explorer
from sph_app.model.explore.marks import Marks
from sph_app.model.explore.state import drawn_over, pixels_with_data
from sph_app.model.jobs import Job, Jobs
from sph_app.model.measure.sampling import Sampler
from sph_app.model.measure.statistics import is_spectral, separation


class Profiles:
    """Of the analysed pixels; on a large image, from an even sample of each large set."""

    def __init__(self, jobs: Jobs, sampler: Sampler, marks: Marks, explorer: Explorer) -> None:
        self._jobs, self._sampler = jobs, sampler
        self._marks, self._explorer = marks, explorer
        self.whole: Measures | None = None
        self.selection: Measures | None = None
        self.classes: Measures | None = None
        self.shown: Measures | None = None  # of a refinement or of objects, without the context
        self.focused: int | None = None  # the class that is ranked, in place of the selection
        self._inside: Measures | None = None  # of the part on show of what is ranked
        self._class_maps: tuple[PixelMap, PixelMap | None] | None = None
        self._selection = marks.selection
        self._class_count = len(marks.classes)
        self.hovered: np.ndarray | None = None
        self.hovered_point = -1  # whose spectrum that is; it lags behind the pointer
        self._is_whole_due = False
        self._measured: dict[str, PixelMap] = {}
        self.changed, self.hover_changed = Signal(), Signal()
        marks.committed.connect(self._follow_marks)
        marks.classes_changed.connect(self._follow_classes)
        explorer.scene_changed.connect(self._follow_scene)
        explorer.hover_changed.connect(self._follow_hover)
        explorer.scene_changed.connect(self._follow_hover)

    def follow_image(self) -> None:
        self._measured.pop("selection", None)
        self._is_whole_due, self._class_maps = True, None
        self._follow_classes()
        self._follow_marks()

    def measure_whole(self) -> None:
        """Call it once the image is on show: it may read the whole file."""
        if self._is_whole_due:
            self._is_whole_due, hierarchy = False, self._explorer.hierarchy
            size = hierarchy.counts[0] if hierarchy else None
            self._start("whole", lambda job: self._sampler.of_valid(size, job.progress))

    def focus_class(self, index: int | None) -> None:
        """Rank what sets this class apart, until something else is selected."""
        self.focused, self._selection = index, self._marks.selection
        self._measure_inside()
        self.changed.emit()

    @property
    def subject(self) -> Measures | None:
        """Of what is ranked: the class in focus, or else the selection."""
        if self.focused is None:
            return self.selection
        if not self.classes or self.focused >= len(self.classes.sizes):
            return None
        return self.classes[[self.focused]]

    @property
    def is_local(self) -> bool:
        """Whether the ranking compares with the rest of what is on show, and not of the image."""
        return bool(self._inside and self.shown and self._inside.sizes[0] < self.shown.sizes[0])

    def ranking(self, most: int) -> list[tuple[int, float]]:
        """The channels that best set the subject apart, each with its signed separation."""
        part, whole = (self._inside, self.shown) if self.is_local else (self.subject, self.whole)
        if not (part and whole):
            return []
        scores = separation(part, whole) * self._sampler.image.usable
        # Adjacent bands of a spectrum say the same, so only the best of each stretch is listed.
        spacing = self._sampler.image.channel_count // 30 if is_spectral(self._sampler.image) else 0
        best: list[tuple[int, float]] = []
        for channel in np.argsort(-np.abs(scores), kind="stable").tolist():
            if scores[channel] and all(abs(channel - other) > spacing for other, _ in best):
                best.append((channel, float(scores[channel])))
        return best[:most]

    def _follow_hover(self) -> None:
        scene, point = self._explorer.scene, self._explorer.hovered

        def keep(means: np.ndarray | None) -> None:
            self.hovered, self.hovered_point = means, point
            self.hover_changed.emit()

        def arrived(means: np.ndarray) -> None:
            if (scene, point) == (self._explorer.scene, self._explorer.hovered):
                keep(means)
            else:  # one job at a time, however fast the pointer moves
                self._follow_hover()

        if not scene or point < 0:
            keep(None)
        elif "hover" not in self._jobs.running:
            sampler = self._sampler
            self._jobs.start(
                "hover", lambda job: sampler.of_point(scene, point, job.progress), arrived
            )

    def _follow_marks(self) -> None:
        before, self._selection = self._selection, self._marks.selection
        if self._selection is not before and self._marks.state.selected_count:
            self.focused = None
        self._measure("selection", self._selection, 1)
        self._measure_inside()

    def _follow_classes(self) -> None:
        state, inferred = self._marks.state, self._marks.inferred
        is_recounted, self._class_count = (
            len(state.classes) != self._class_count,
            len(state.classes),
        )
        if is_recounted:
            self.focused = None
        if is_recounted or self._class_maps != (state.class_map, inferred):
            self._class_maps = state.class_map, inferred
            self._measured.pop("classes", None)
            self._measure("classes", drawn_over(state, inferred), len(state.classes))
            self._measure_inside()

    def _follow_scene(self) -> None:
        scene, place = self._explorer.scene, self._explorer.current
        self._jobs.cancel("spectrum of shown", "spectrum of _inside")
        self._measured.pop("shown", None)
        self.shown = self._inside = None
        if scene and place and (place[1] or scene.objects):
            self._measure("shown", scene.paint(scene.scope.roles != CONTEXT), 1)
            self._measure_inside()
        self.changed.emit()

    def _measure_inside(self) -> None:
        shown, subject = self._measured.get("shown"), self._marks.selection
        if shown is None or shown.grains is not subject.grains:
            return
        if (index := self.focused) is not None:
            classes = drawn_over(self._marks.state, self._marks.inferred)
            subject = classes.apply(lambda numbers: numbers == index + 1)
        self._measure("_inside", subject & shown, 1)

    def _measure(self, name: str, numbers: PixelMap, count: int) -> None:
        """``numbers`` counts the sets from 1."""
        if self._measured.get(name) is numbers:
            return
        self._measured[name] = numbers
        image, is_built = self._sampler.image, self._explorer.hierarchy

        def work(job: Job) -> Measures | None:
            if not numbers.any():
                return None
            valid = pixels_with_data(image, numbers.grains, bool(is_built), job.progress)
            return self._sampler.of_sets(numbers.combine(valid, np.multiply), count, job.progress)

        if name == "classes":  # the old rows may belong to other classes now
            self._keep(name, None)
        self._start(name, work)

    def _start(self, name: str, work: Callable[[Job], Measures | None]) -> None:
        self._jobs.start(f"spectrum of {name}", work, lambda spectra: self._keep(name, spectra))

    def _keep(self, name: str, spectra: Measures | None) -> None:
        setattr(self, name, spectra if spectra and spectra.sizes.any() else None)
        self.changed.emit()
