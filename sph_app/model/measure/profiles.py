"""The spectra on show: of the whole image, the selection, the classes and the hovered point."""

from collections.abc import Callable

import numpy as np

from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.image import Image
from sph_app.model.events import Signal
from sph_app.model.explore.explorer import Explorer
from sph_app.model.explore.marks import Marks, analysed_pixels
from sph_app.model.jobs import Job, Jobs
from sph_app.model.measure.sampling import Sampler
from sph_app.model.measure.statistics import Spectra, is_spectral, separation


class Profiles:
    """Of the analysed pixels; on a large image, from an even sample of each large set."""

    def __init__(
        self, jobs: Jobs, image: Image, sampler: Sampler, marks: Marks, explorer: Explorer
    ) -> None:
        self._jobs, self._image, self._sampler = jobs, image, sampler
        self._marks, self._explorer = marks, explorer
        self.whole: Spectra | None = None
        self.selection: Spectra | None = None
        self.classes: Spectra | None = None
        self.hovered: np.ndarray | None = None
        self._is_whole_due = False
        self._measured: dict[str, PixelMap] = {}
        self.changed, self.hover_changed = Signal(), Signal()
        marks.committed.connect(self._follow_marks)
        explorer.hover_changed.connect(self._follow_hover)
        explorer.scene_changed.connect(self._follow_hover)

    def set_image(self, image: Image) -> None:
        self._image = image
        self._measured.clear()
        self._is_whole_due = True
        self._follow_marks()

    def measure_whole(self) -> None:
        """Call it once the image is on show: it may read the whole file."""
        if self._is_whole_due:
            self._is_whole_due, image = False, self._image
            self._start("whole", lambda job: self._sampler.of_valid(image, job.progress))

    def ranking(self, most: int) -> list[tuple[int, float]]:
        """The channels that best set the selection apart, each with its signed separation."""
        if not (self.selection and self.whole):
            return []
        scores = separation(self.selection, self.whole) * self._image.usable
        # Adjacent bands of a spectrum say the same, so only the best of each stretch is listed.
        spacing = self._image.channel_count // 30 if is_spectral(self._image) else 0
        best: list[tuple[int, float]] = []
        for channel in np.argsort(-np.abs(scores), kind="stable").tolist():
            if scores[channel] and all(abs(channel - other) > spacing for other, _ in best):
                best.append((channel, float(scores[channel])))
        return best[:most]

    def _follow_hover(self) -> None:
        scene, point = self._explorer.scene, self._explorer.hovered

        def keep(means: np.ndarray | None) -> None:
            self.hovered = means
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
        state = self._marks.state
        self._measure("selection", state.selection, 1)
        self._measure("classes", state.class_map, len(state.classes))

    def _measure(self, name: str, numbers: PixelMap, count: int) -> None:
        """``numbers`` counts the sets from 1."""
        if self._measured.get(name) is numbers:
            return
        self._measured[name], image, is_built = numbers, self._image, self._explorer.hierarchy

        def work(job: Job) -> Spectra | None:
            if not numbers.any():
                return None
            grains = numbers.grains
            valid = analysed_pixels(grains) if is_built else PixelMap.of(grains, image.valid)
            return self._sampler.of_sets(numbers.combine(valid, np.multiply), count, job.progress)

        if name == "classes":  # the old rows may belong to other classes now
            self._keep(name, None)
        self._start(name, work)

    def _start(self, name: str, work: Callable[[Job], Spectra | None]) -> None:
        self._jobs.start(f"spectrum of {name}", work, lambda spectra: self._keep(name, spectra))

    def _keep(self, name: str, spectra: Spectra | None) -> None:
        setattr(self, name, spectra if spectra and spectra.sizes.any() else None)
        self.changed.emit()
