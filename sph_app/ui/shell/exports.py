"""Exports. Each takes what it needs at once and does the rest in the background."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QWidget

from sph_app.engine.errors import AnalysisError
from sph_app.engine.measuring import Measures, measure
from sph_app.engine.objects.objects import Objects
from sph_app.engine.preprocessing.preprocessing import MENDED
from sph_app.engine.progress import Progress
from sph_app.image import Image, few
from sph_app.io.export import tables as csv_tables
from sph_app.io.export.check_points import POINT_FORMATS, export_points
from sph_app.io.export.library import LIBRARY_FORMATS
from sph_app.io.export.maps import (
    CONFIDENCE_FORMATS,
    EXPORT_FORMATS,
    export_classes,
    export_confidence,
    export_labels,
    export_mask,
)
from sph_app.io.export.members import member_paths
from sph_app.io.export.tutorial_files import write_tutorial_files
from sph_app.io.project.work import codes_of
from sph_app.model.display.report import REPORT_FORMATS, save_report
from sph_app.model.events import Signal
from sph_app.model.explore.shapes import Bounds
from sph_app.model.jobs import Jobs
from sph_app.model.measure import tables
from sph_app.model.measure.heatmap import HEATMAP_FORMATS, Heatmap
from sph_app.model.measure.matches import match_table, save_class_library
from sph_app.model.measure.object_table import (
    OBJECT_FORMATS,
    ObjectTable,
    object_table,
    save_objects,
    type_table,
)
from sph_app.model.session.session import Session
from sph_app.ui.controls.preferences import Preferences
from sph_app.ui.dialogs import prompts

_CSV = {".csv": "Table for spreadsheets"}
_FIGURE = {".png": "PNG image"}

Write = Callable[[Path, Progress], list[str] | None]  # returns what the user should be told


class Exports:
    def __init__(self, window: QWidget, jobs: Jobs) -> None:
        self._window, self._jobs = window, jobs
        self.exported = Signal()  # (path)
        self.noted = Signal()  # (text)
        self.map_exported = Signal()

    @property
    def is_exporting(self) -> bool:
        return any(name.startswith("export") for name in self._jobs.running)

    def export_mask(self, session: Session) -> None:
        mask, image = session.marks.selection, session.image
        if path := self._choose(session, "selection", EXPORT_FORMATS):
            self._write_map(path, image, partial(export_mask, path, mask, image, "Selection"))

    def export_classes(self, session: Session, maps: Mapping[str, str] = EXPORT_FORMATS) -> None:
        """As a table, or in one of the formats of ``maps``."""
        state, image = session.marks.state, session.image
        whole_map = session.predictor.whole_map()
        named = [(each.name, each.color) for each in state.classes]
        path = self._choose(session, "classes", {**maps, ".csv": "Areas and mean spectra"})

        def table(progress: Progress, physical: bool) -> tables.Columns:
            class_map = whole_map(progress.silent())
            return tables.class_table(image, class_map, state.classes, progress, physical, True)

        def write(path: Path, progress: Progress) -> list[str]:
            return export_classes(
                path, whole_map(progress.silent()), named, image, progress, codes_of(state.classes)
            )

        if path and path.suffix.lower() in _CSV:
            self._write_table(session, path, table)
        elif path:
            self._write_map(path, image, partial(write, path), self.map_exported.emit)

    def export_confidence(self, session: Session) -> None:
        training, image = session.predictor.delivered[0], session.image
        if not training:
            raise AnalysisError("the map is not completed; press C")
        if path := self._choose(session, "confidence", CONFIDENCE_FORMATS):
            own = training.confidence
            self._write_map(
                path, image, lambda p: export_confidence(path, own(p.silent()), image, p)
            )

    def export_points(self, session: Session) -> None:
        mapped, check, seed = (
            session.mapped(),
            session.marks.state.check,
            session.builder.settings.seed,
        )

        def write(path: Path, progress: Progress) -> list[str]:
            own = mapped(progress.silent())
            export_points(path, own.sampled(progress).to_export(check, None, seed), own.image)
            return ["Fill in each point's class, and give the file as the ground truth."]

        self._export(session, "check points", POINT_FORMATS, write)

    def export_report(self, session: Session, truth: Path | None = None) -> None:
        mapped, verdict, hierarchy = session.mapped(), session.verdict(truth), session.hierarchy
        finish, layers = session.predictor.delivered[1], session.appearance.display.layers

        def write(path: Path, progress: Progress) -> None:
            assert hierarchy is not None
            (own := mapped(progress.silent())).require_pixels("a report")
            found = verdict(progress.part(0, 0.5))
            save_report(path, own, found, hierarchy, finish, layers, progress.part(0.5, 1))

        self._export(session, "report", REPORT_FORMATS, write)

    def export_labels(self, session: Session) -> None:
        scene, image = session.explorer.scene, session.image
        # A file that is named for cells would be offered in place of the segmenter's mask.
        what = f"{scene.noun}s" if scene and not scene.objects else "ids"
        if scene and (path := self._choose(session, what, EXPORT_FORMATS)):
            labels = partial(tables.scope_labels, scene.subject, scene.scope)
            self._write_map(path, image, lambda part: export_labels(path, labels(), image, part))

    def export_table(self, session: Session) -> None:
        """Of the points on show: superpixels, or a mask's objects."""
        scene, layout, image = session.explorer.scene, session.explorer.layout, session.image
        hierarchy = session.explorer.shown
        if scene and scene.objects:
            self._export_objects(session, scene.objects)
        elif scene and hierarchy and (path := self._choose(session, f"{scene.noun}s", _CSV)):
            positions = layout.positions if layout else None
            make = partial(tables.scope_table, image, hierarchy, scene.scope, positions)
            self._write_table(session, path, make)

    def export_heatmap(self, session: Session) -> None:
        state, image = session.marks.state, session.image
        marked, objects = session.predictor.marked(), session.census.objects

        def write(path: Path, progress: Progress) -> list[str]:
            from sph_app.model.display.heatmap_figure import save_heatmap  # imports matplotlib

            own, classes = marked(progress.silent()), state.classes
            if objects:
                numbers = own.types(objects).numbers
                heatmap = Heatmap.of_types(image, classes, objects, numbers, progress)
            else:
                spectra = measure(image, own.whole, len(classes), progress, first=1)
                heatmap = Heatmap.of(image, classes, spectra)
            session.watch.require_same_pixels(progress)
            return save_heatmap(heatmap, path, image.source.files)

        self._export(session, "heatmap", HEATMAP_FORMATS, write)

    def export_library(self, session: Session) -> None:
        image, classes, means = session.image, session.marks.classes, _class_means(session)

        def write(path: Path, progress: Progress) -> list[str]:
            return save_class_library(path, image, classes, means(progress))

        self._export(session, "library", LIBRARY_FORMATS, write)

    def export_matches(self, session: Session) -> None:
        matcher, classes, means = session.matcher, session.marks.classes, _class_means(session)
        comparison, warnings = matcher.comparison, matcher.warnings
        protected = [file for each in matcher.libraries for file in each.files]
        protected += session.image.source.files

        def write(path: Path, progress: Progress) -> list[str]:
            assert comparison is not None
            columns, notes = match_table(comparison, classes, means(progress))
            csv_tables.export_table(path, columns, protected)
            return warnings + notes

        self._export(session, "matches", _CSV, write)

    def export_types(self, session: Session) -> None:
        objects, classes, image = session.explorer.objects, session.marks.classes, session.image
        marked = session.predictor.marked()

        def write(path: Path, progress: Progress) -> list[str]:
            assert objects is not None
            columns = type_table(image, objects, marked(progress), classes, progress.silent())
            csv_tables.export_table(path, columns, image.source.files)
            if dict(columns).get("per_mm2") is None:
                return ["For densities too, enter the pixel size under Info and export again."]
            return []

        self._export(session, "cell types", _CSV, write)

    def _export_objects(self, session: Session, objects: Objects) -> None:
        classes, layout, image = session.marks.classes, session.explorer.layout, session.image
        marked, answer = session.predictor.marked(), "As stored"
        if not (path := self._choose(session, "objects", OBJECT_FORMATS)):
            return
        if count := objects.tree.treated.get(MENDED):
            detail = f"{count:,} hot pixels were mended before the cells were laid out and typed."
            question = "Which means should the table hold?"
            answer = prompts.ask(self._window, question, detail, "As stored", "Mended", "Cancel")

        def make(progress: Progress, physical: bool) -> ObjectTable:
            own = marked(progress.silent()), classes
            return object_table(
                image, objects, *own, layout, progress, physical, answer == "Mended"
            )

        if answer != "Cancel":
            self._write_table(session, path, make, save_objects)

    def export_figure(self, session: Session, view: str, bounds: Bounds) -> None:
        """``view`` is "image" or "embedding"."""
        appearance, explorer = session.appearance, session.explorer
        parts = (session.image, appearance.display, appearance.picture.painter, session.marks.state)
        shown = (explorer.scene, explorer.layout, appearance.colors)

        def write(path: Path, progress: Progress) -> list[str]:
            from sph_app.model.display import figures  # matplotlib takes half a second to import

            shot = figures.Snapshot(*parts, *shown, bounds)  # type: ignore[arg-type]
            figure = (
                figures.image_figure(shot, progress.part(0, 0.5))
                if view == "image"
                else figures.embedding_figure(shot)
            )
            progress.update(0.5)
            return figures.save_figure(figure, path, shot.image.source.files)

        self._export(session, view, _FIGURE | {".svg": "SVG drawing"}, write)

    def save_tutorial_files(self) -> None:
        def write(folder: Path, progress: Progress) -> list[str]:
            write_tutorial_files(folder, progress)
            return [f"The tutorials' files are in {folder}."]

        for folder in prompts.folder_to_open(self._window, "Where shall the tutorials' files go?"):
            Preferences().setValue("folder", str(own := folder / "sph-tutorials"))
            self._write(own, write)

    def _export(
        self, session: Session, what: str, formats: Mapping[str, str], write: Write
    ) -> None:
        if path := self._choose(session, what, formats):
            self._write(path, write)

    def _choose(self, session: Session, what: str, formats: Mapping[str, str]) -> Path | None:
        stem = f"{session.image.name}_{what}"
        return prompts.file_to_write(self._window, f"Export the {what}", stem, formats)

    def _write_table(
        self,
        session: Session,
        path: Path,
        make: Callable[[Progress, bool], object],
        save: Callable[..., None] = csv_tables.export_table,
    ) -> None:
        if (physical := self._ask_physical(image := session.image)) is None:
            return

        def write(path: Path, progress: Progress) -> list[str]:
            notes = tables.unscaled_note(image) if physical else []
            table = make(progress.part(0, 0.5), physical)
            session.watch.require_same_pixels(progress)  # or the means are another image's
            save(path, table, image.source.files, progress.part(0.5, 1))
            return notes

        self._write(path, write)

    def _ask_physical(self, image: Image) -> bool | None:
        """None if the user cancels."""
        if not tables.has_calibration(image):
            return False
        quantity = (image.calibration and image.calibration.quantity) or "physical values"
        detail = f"The file has a scale and offset that turn its stored values into {quantity}."
        question = "Which values should the table hold?"
        answer = prompts.ask(self._window, question, detail, "As stored", "Physical", "Cancel")
        return None if answer == "Cancel" else answer == "Physical"

    def _write_map(
        self,
        path: Path,
        image: Image,
        write: Callable[[Progress], list[str]],
        then: Callable[[], object] = bool,
    ) -> None:
        """The file dialog does not know a study's file names, so they are asked about here."""
        files, notes = member_paths(path, image), []
        if files != [path]:
            if earlier := [file.name for file in files if os.path.lexists(file)]:
                detail = f"Each image gets a file of its own, and these exist: {few(earlier)}."
                question = "Replace the earlier files?"
                if prompts.ask(self._window, question, detail, "Replace", "Cancel") != "Replace":
                    return
            notes = [f"Saved a file for each image: {few([file.name for file in files])}."]
        self._write(files[0], lambda _, progress: notes + write(progress), then)

    def _write(self, path: Path, write: Write, then: Callable[[], object] = bool) -> None:
        def done(notes: list[str] | None) -> None:
            self.exported.emit(path)
            then()
            if notes:
                self.noted.emit(" ".join(notes))

        self._jobs.start(f"export {path}", lambda job: write(path, job.progress), done, "Exporting")


def _class_means(session: Session) -> Callable[[Progress], Measures]:
    image, whole_map, count = (
        session.image,
        session.predictor.whole_map(),
        len(session.marks.classes),
    )

    def means(progress: Progress) -> Measures:
        found = measure(image, whole_map(progress.silent()), count, progress, first=1)
        session.watch.require_same_pixels(progress)
        return found

    return means
