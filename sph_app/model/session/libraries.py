"""The spectral library beside an image: what the selection is like, and what is like a spectrum."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.measuring import Measures, measure
from sph_app.engine.progress import Progress
from sph_app.engine.spectra.comparison import Candidate, Comparison
from sph_app.engine.spectra.likeness import Likeness
from sph_app.engine.spectra.reflectance import Doubts
from sph_app.image import Image, ImageError
from sph_app.image.library import Library, Span
from sph_app.io.libraries.reading import LAND_COVER, read_libraries
from sph_app.io.project.records import Damage, parse
from sph_app.model.display.appearance import Appearance
from sph_app.model.events import Signal
from sph_app.model.explore.explorer import Explorer
from sph_app.model.explore.marks import Marks
from sph_app.model.explore.prediction import Predictor
from sph_app.model.jobs import Job, Jobs
from sph_app.model.measure.matches import MOST_MATCHES
from sph_app.model.measure.profiles import Profiles

_MOST_LISTED = 300  # of a library's spectra; typing finds the others


@dataclass(frozen=True)
class LibraryChoices:
    """What a project keeps of it. The spectra stay in their files."""

    paths: tuple[str, ...] = ()
    spans: tuple[Span, ...] = ()  # to match on; none stands for all
    shown: str | None = None  # the spectrum that the views are coloured by

    @classmethod
    def restore(cls, preferences: dict[str, Any]) -> "LibraryChoices":
        try:
            return parse(cls, preferences.get("library", {}), "library")
        except Damage:
            return cls()

    def located(self, project: Path | None) -> list[Path]:
        """Files that have gone are looked for beside the project."""
        paths = [*map(Path, self.paths)]
        moved = [project.parent / each.replace("\\", "/").rpartition("/")[2] for each in self.paths
                 if project]  # fmt: skip
        is_lost = any(str(each) != LAND_COVER and not each.is_file() for each in paths)
        return moved if is_lost and moved and all(map(Path.is_file, moved)) else paths


class Matcher:
    def __init__(
        self,
        jobs: Jobs,
        marks: Marks,
        explorer: Explorer,
        profiles: Profiles,
        predictor: Predictor,
        appearance: Appearance,
        image: Image,
    ) -> None:
        self._jobs, self._marks, self._explorer, self._image = jobs, marks, explorer, image
        self._profiles, self._predictor, self._appearance = profiles, predictor, appearance
        self._choices = LibraryChoices()
        self.libraries: list[Library] = []
        self.comparison: Comparison | None = None
        self.doubts: Doubts | None = None
        self._measured: dict[str, tuple[object, Measures | None]] = {}
        self.changed, self.edited, self.opened = Signal(), Signal(), Signal()
        self.lost = Signal()  # (why a project's library did not open)
        for signal in (profiles.changed, marks.committed, marks.classes_changed):
            signal.connect(self._follow_subject)

    def to_json(self) -> dict[str, Any]:
        looks = self._appearance
        is_other = looks.likeness and looks.display.coloring != "likeness"
        return asdict(replace(self._choices, shown=None) if is_other else self._choices)

    def restore(self, choices: LibraryChoices, project: Path | None) -> None:
        def failed(error: Exception) -> None:
            if not isinstance(error, ImageError | AnalysisError):
                self._jobs.failed.emit(error)
            self.lost.emit(f"The spectral library was not opened again: {error}.")

        self._choices = choices
        if choices.paths:
            self._compare(lambda: read_libraries(choices.located(project)), choices, failed=failed)

    def open(self, paths: Sequence[Path]) -> None:
        def tell() -> None:
            self.opened.emit()
            self.edited.emit()

        names = tuple(str(each if str(each) == LAND_COVER else each.absolute()) for each in paths)
        self._compare(lambda: read_libraries(paths), LibraryChoices(names), tell)

    def close(self) -> None:
        self._jobs.cancel("library", "likeness", "match selection", "match classes")
        self._choices, self.libraries, self.comparison = LibraryChoices(), [], None
        self._measured.clear()
        self._appearance.show_likeness(None)
        self.changed.emit()
        self.edited.emit()

    def set_spans(self, spans: Sequence[Span]) -> None:
        choices, libraries = LibraryChoices(**self.to_json()), self.libraries
        if libraries:
            self._compare(lambda: libraries, replace(choices, spans=tuple(spans)), self.edited.emit)

    def follow_image(self, image: Image) -> None:
        """A new hierarchy may have other pixels and bands."""
        self._image = image
        self._measured.clear()
        if "library" in self._jobs.running:
            self._again()
        elif libraries := self.libraries:
            self._compare(lambda: libraries, LibraryChoices(**self.to_json()), failed=self._give_up)

    @property
    def warnings(self) -> list[str]:
        return self.doubts.about(self.comparison) if self.doubts and self.comparison else []

    @property
    def summary(self) -> str:
        return " ".join([*self.warnings, *self.comparison.notes]) if self.comparison else ""

    @property
    def subject(self) -> Measures | None:
        """Of the class in focus, or else of the selection. Unlike a preview, it is exact."""
        index = self._profiles.focused
        found = self._measured.get("selection" if index is None else "classes", (0, None))[1]
        row = index or 0
        return found[[row]] if found and row < len(found.sizes) and found.sizes[row] else None

    def listed(self, words: str = "") -> list[Candidate]:
        """The subject's best matches, or without one the library; of names with these words."""
        if not (own := self.comparison):
            return []
        among, parts = None, words.casefold().split()
        if parts:
            names = map(str.casefold, own.names)
            among = np.flatnonzero([all(part in name for part in parts) for name in names])
        if subject := self.subject:
            return own.best(subject.means[0], _MOST_LISTED if parts else MOST_MATCHES, among)
        rows = range(len(own.names)) if among is None else among.tolist()
        return [Candidate(at, own.names[at], np.nan, False) for at in rows[:_MOST_LISTED]]

    def take_name(self, name: str) -> None:
        """For the class in focus; or else the selection becomes a class."""
        if (index := self._profiles.focused) is not None:
            self._marks.edit_class(index, name=name)
        elif self._marks.state.selected_count:
            self._marks.add_class(name)

    def find(self, name: str) -> None:
        """Colour both views by likeness to a spectrum."""
        self._show(name, lambda: self._appearance.configure(overlay=True))

    def _show(self, name: str, then: Callable[[], object] = lambda: None) -> None:
        def show(likeness: Likeness) -> None:
            self._appearance.show_likeness(likeness)
            then()

        own, grains = self.comparison, self._marks.grains
        if not own or name not in own.names:
            self._jobs.cancel("likeness")
            self._appearance.show_likeness(None)
            return
        self._choices = replace(self._choices, shown=name)
        if self._explorer.hierarchy:  # else it follows with the hierarchy
            self._jobs.start(
                "likeness",
                lambda job: Likeness.of(own, own.names.index(name), grains, job.progress),
                show,
                "Comparing every pixel",
            )

    def _compare(
        self,
        read: Callable[[], list[Library]],
        choices: LibraryChoices,
        then: Callable[[], object] = lambda: None,
        failed: Callable[[Exception], object] | None = None,
    ) -> None:
        """If it fails, all stays as it was."""
        image, hierarchy = self._image, self._explorer.hierarchy
        ticked = hierarchy.settings.channels if hierarchy else None
        known = self.doubts if self.comparison and self.comparison.image is image else None

        def work(_: Job) -> tuple[list[Library], Comparison, Doubts]:
            comparison = Comparison(libraries := read(), image, ticked, choices.spans)
            return libraries, comparison, known or Doubts(image)

        def use(result: tuple[list[Library], Comparison, Doubts]) -> None:
            self._choices, (self.libraries, self.comparison, self.doubts) = choices, result
            self._show(choices.shown or "")
            self._follow_subject()
            self.changed.emit()
            then()

        def refuse(error: Exception) -> None:
            self.changed.emit()
            (failed or self._jobs.failed.emit)(error)

        self._again = lambda: self._compare(read, choices, then, failed)
        self._jobs.start("library", work, use, "Reading the library", refuse)

    def _give_up(self, error: Exception) -> None:
        self.close()
        self._jobs.failed.emit(error)

    def _follow_subject(self) -> None:
        if not self.comparison:
            return
        state = self._marks.state
        if self._profiles.focused is not None:
            maps = state.class_map, self._marks.inferred, len(state.classes)
            self._measure("classes", maps, self._predictor.whole_map(), len(state.classes))
        else:
            self._measure("selection", state.selection, lambda _: state.selection, 1)

    def _measure(
        self, name: str, key: object, labels: Callable[[Progress], PixelMap], count: int
    ) -> None:
        image = self._image
        if name in self._measured and self._measured[name][0] == key:
            return

        def work(job: Job) -> Measures | None:
            if not (own := labels(job.progress.silent())).any():
                return None
            return measure(image, own, count, job.progress, first=1, deviations=True)

        def keep(found: Measures | None) -> None:
            self._measured[name] = key, found
            self.changed.emit()

        keep(None)
        self._jobs.start(f"match {name}", work, keep, None if image.pixels.is_quick else "Matching")
