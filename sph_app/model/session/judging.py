"""Going through the points of a check. Nothing here tells what the map says of one."""

from collections.abc import Sequence

import numpy as np

from sph_app.engine.classification.check import Check
from sph_app.engine.progress import Progress
from sph_app.image import Image, frame_at, overlap, within
from sph_app.model.display.composite import Layer, render
from sph_app.model.events import Signal
from sph_app.model.session.session import Session

_JOB = "judging"
REACH = 100  # pixels that are shown on each side of a point


class Judge:
    """The answers are kept with the classes, so they are saved and undone as those are."""

    def __init__(self, session: Session) -> None:
        self._session, self._marks = session, session.marks
        self.point = 0
        self.picture: np.ndarray | None = None  # RGBA around the point, once it is read
        self.changed, self.ended = Signal(), Signal()
        self._begun_with = self._subject
        self._had_overlay = session.appearance.display.overlay
        self._marks.committed.connect(self._follow_marks)

    @property
    def _subject(self) -> object:
        return self._marks.classes, self.check and self.check.places

    @property
    def check(self) -> Check | None:
        return self._marks.state.check

    @property
    def place(self) -> tuple[int, int]:
        """Row and column."""
        assert self.check
        return divmod(self.check.places[self.point], self._session.image.shape[1])

    def start(self) -> None:
        """At the first point that is not judged, of a new check if there is none.

        The overlay is lifted meanwhile, or the map beside the points would give their answers.
        """
        self._session.appearance.configure(overlay=False)
        if check := self.check:
            self.go_to((*check.answers, None).index(None) % len(check.answers))
        else:
            self.draw(None)

    def draw(self, count: int | None) -> None:
        session, mapped = self._session, self._session.mapped()
        seed = session.builder.settings.seed + (sum(self.check.places) if self.check else 0)

        def begin(check: Check) -> None:
            self._begun_with = self._marks.classes, check.places
            self._marks.set_check(check)
            self.go_to(0)

        def fail(error: Exception) -> None:
            self.ended.emit()
            session.jobs.failed.emit(error)

        self.picture = None
        session.jobs.start(
            _JOB,
            lambda job: mapped(job.progress.silent()).sampled(job.progress).draw(count, seed),
            begin,
            "Drawing the points",
            fail,
        )
        self.changed.emit()

    def answer(self, name: str) -> None:
        """Only a point that is on show can be judged."""
        if self.check and self.picture is not None:
            self._marks.set_check(check := self.check.answered(self.point, name), self)
            later = [*check.answers[self.point :], *check.answers[: self.point]]
            if None in later:
                self.go_to((self.point + later.index(None)) % len(later))
            else:
                self.ended.emit()

    def go_to(self, point: int) -> None:
        if not self.check or not 0 <= point < len(self.check.places):
            return
        self.point, self.picture, session = point, None, self._session
        given = session.source_image, session.appearance.display.layers, self.place

        def show(picture: np.ndarray) -> None:
            self.picture = picture
            self.changed.emit()

        session.jobs.start(_JOB, lambda job: _surroundings(*given, job.progress), show)
        self.changed.emit()

    def stop(self) -> None:
        self.changed, self.ended = Signal(), Signal()
        self._session.jobs.cancel(_JOB)
        self._session.appearance.configure(overlay=self._had_overlay)

    def _follow_marks(self) -> None:
        """Other classes, or other points after an undo, are not what the user is being asked."""
        if self._subject != self._begun_with:
            self.ended.emit()


def _surroundings(
    image: Image, layers: Sequence[Layer], place: tuple[int, int], progress: Progress
) -> np.ndarray:
    """With the place at the centre, and transparent beyond its own image."""
    rows, columns = (slice(at - REACH, at + REACH + 1) for at in place)
    frame = image.frames[frame_at(image.frames, *np.array(place)[:, None])[0]]
    picture = np.zeros((2 * REACH + 1, 2 * REACH + 1, 4), np.uint8)
    if window := overlap((rows, columns), frame):
        picture[within(window, (rows, columns))] = render(image, layers, window, progress)
    return picture
