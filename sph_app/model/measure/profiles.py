"""The spectra on show: of the whole image, the selection, the classes and the hovered point."""

import numpy as np

from sph_app.image import Image
from sph_app.model.events import Signal
from sph_app.model.explore.marks import Marks
from sph_app.model.explore.scene import Scene
from sph_app.model.jobs import Jobs
from sph_app.model.measure.statistics import Spectra, is_spectral, measure, separation

_HOVER_PIXELS = 2000


class Profiles:
    def __init__(self, jobs: Jobs, image: Image, marks: Marks) -> None:
        self._jobs, self._image, self._marks = jobs, image, marks
        self.whole: Spectra | None = None
        self.selection: Spectra | None = None
        self.classes: Spectra | None = None
        self._measured: dict[str, np.ndarray] = {}
        self.changed = Signal()
        marks.committed.connect(self._follow_marks)

    def set_image(self, image: Image) -> None:
        self._image = image
        self._measured.clear()
        self._measure("whole", image.valid, 1)
        self._follow_marks()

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

    def of_point(self, scene: Scene, point: int) -> np.ndarray:
        """A superpixel's mean spectrum; of a large one, from an even sample of its pixels."""
        rows, columns = scene.pixels_of(point)
        step = len(rows) // _HOVER_PIXELS + 1
        with np.errstate(all="ignore"):
            return self._image.data[rows[::step], columns[::step]].mean(axis=0, dtype=np.float64)

    def _follow_marks(self) -> None:
        state = self._marks.state
        self._measure("selection", state.selection, 1)
        self._measure("classes", state.class_map, len(state.classes))

    def _measure(self, name: str, numbers: np.ndarray, count: int) -> None:
        """``numbers`` counts the sets from 1."""
        if self._measured.get(name) is numbers:
            return
        self._measured[name], image = numbers, self._image

        def keep(spectra: Spectra | None) -> None:
            setattr(self, name, spectra if spectra and spectra.sizes.any() else None)
            self.changed.emit()

        if name == "classes":  # the old rows may belong to other classes now
            keep(None)
        self._jobs.start(
            f"spectrum of {name}",
            lambda job: measure(image, numbers.astype(np.int32) - 1, count, job.progress),
            keep,
        )
