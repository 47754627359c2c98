"""Exports and imports. Each takes what it needs at once and does the rest in the background."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
from PySide6.QtWidgets import QWidget

from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.progress import Progress
from sph_app.image import Image
from sph_app.io.export.maps import EXPORT_FORMATS, export_classes, export_labels, export_mask
from sph_app.io.export.tables import export_table
from sph_app.io.reading.channel_names import read_channel_names
from sph_app.io.reading.masks import MASK_SUFFIXES, ClassMap, read_classes, read_labels
from sph_app.model.events import Signal
from sph_app.model.explore.marks import MOST_CLASSES
from sph_app.model.explore.shapes import Bounds
from sph_app.model.jobs import Jobs, Result
from sph_app.model.measure import tables
from sph_app.model.session.session import Session
from sph_app.ui.dialogs import prompts

_CSV = {".csv": "Table for spreadsheets"}
_FIGURE = {".png": "PNG image"}

Write = Callable[[Path, Progress], list[str] | None]  # returns what the user should be told


class Transfers:
    def __init__(self, window: QWidget, jobs: Jobs) -> None:
        self._window, self._jobs = window, jobs
        self.exported = Signal()  # (path)
        self.noted = Signal()  # (text)
        self.classes_imported = Signal()

    @property
    def is_exporting(self) -> bool:
        return any(name.startswith("export") for name in self._jobs.running)

    def export_mask(self, session: Session) -> None:
        mask, image = session.marks.selection, session.image
        self._export(
            session,
            "selection",
            EXPORT_FORMATS,
            lambda path, progress: export_mask(path, mask, image, progress=progress),
        )

    def export_classes(self, session: Session) -> None:
        state, image = session.marks.state, session.image
        named = [(each.name, each.color) for each in state.classes]

        def columns(progress: Progress, physical: bool) -> tables.Columns:
            return tables.class_table(image, state.class_map, state.classes, progress, physical)

        path = self._choose(session, "classes", EXPORT_FORMATS | {".csv": "Areas and mean spectra"})
        if path and path.suffix.lower() in _CSV:
            self._write_table(path, image, columns)
        elif path:
            self._write(
                path,
                lambda path, progress: export_classes(
                    path, state.class_map, named, image, progress
                ),
            )

    def export_labels(self, session: Session) -> None:
        if scene := session.explorer.scene:
            image = session.image
            self._export(
                session,
                "superpixels",
                EXPORT_FORMATS,
                lambda path, progress: export_labels(
                    path, tables.label_map(scene), image, progress
                ),
            )

    def export_table(self, session: Session) -> None:
        scene, layout, image = session.explorer.scene, session.explorer.layout, session.image

        def columns(progress: Progress, physical: bool) -> tables.Columns:
            assert scene and layout
            return tables.superpixel_table(image, scene, layout.positions, progress, physical)

        if path := self._choose(session, "superpixels", _CSV):
            self._write_table(path, image, columns)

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

    def import_selection(self, session: Session) -> None:
        valid, grains = session.image.valid, session.marks.grains
        self._import_mask(
            session,
            lambda mask: session.marks.select(mask, "Import mask"),
            lambda mask: PixelMap.of(grains, mask & np.asarray(valid)),
        )

    def import_region(self, session: Session) -> None:
        self._import_mask(session, session.set_region, np.asarray)

    def import_classes(self, session: Session) -> None:
        image = session.source_image  # classes may reach beyond the region, as drawn ones do

        grains = session.marks.grains

        def read(path: Path) -> tuple[ClassMap, PixelMap]:
            found = read_classes(path, image, MOST_CLASSES)
            has_data = np.asarray(image.valid)
            if image.gappy is not None:
                has_data = has_data | np.asarray(image.gappy)
            return found, PixelMap.of(grains, found.values * has_data)

        def adopt(result: tuple[ClassMap, PixelMap]) -> None:
            found, numbers = result
            session.marks.import_classes(numbers, found.classes)
            self.classes_imported.emit()
            count = f"{len(found.classes)} class{'es' * (len(found.classes) > 1)}"
            self.noted.emit(" ".join([f"Imported {count} from {paths[0].name}.", *found.notes]))

        if paths := prompts.files_to_open(
            self._window, "Import classes", "Class maps", MASK_SUFFIXES
        ):
            session.jobs.start("import", lambda _: read(paths[0]), adopt, "Importing")

    def import_channel_names(self, session: Session) -> None:
        if paths := prompts.files_to_open(
            self._window, "Channel names", "Lists", (".csv", ".tsv", ".txt")
        ):
            image = session.image
            session.jobs.start(
                "import",
                lambda _: read_channel_names(paths[0], image),
                session.rename_channels,
                "Importing",
            )

    def _import_mask(
        self,
        session: Session,
        use: Callable[[Result], object],
        prepare: Callable[[np.ndarray], Result],
    ) -> None:
        if paths := prompts.files_to_open(self._window, "Import a mask", "Masks", MASK_SUFFIXES):
            image = session.image
            session.jobs.start(
                "import", lambda _: prepare(read_labels(paths[0], image) > 0), use, "Importing"
            )

    def _export(
        self, session: Session, what: str, formats: Mapping[str, str], write: Write
    ) -> None:
        if path := self._choose(session, what, formats):
            self._write(path, write)

    def _choose(self, session: Session, what: str, formats: Mapping[str, str]) -> Path | None:
        stem = f"{session.image.name}_{what}"
        return prompts.file_to_write(self._window, f"Export the {what}", stem, formats)

    def _write_table(
        self, path: Path, image: Image, columns: Callable[[Progress, bool], tables.Columns]
    ) -> None:
        answer = "As stored"
        if image.calibration:
            quantity = image.calibration.quantity or "physical values"
            detail = f"The file has a scale and offset that turn its stored values into {quantity}."
            question = "Which values should the table hold?"
            answer = prompts.ask(self._window, question, detail, answer, "Physical", "Cancel")

        def write(path: Path, progress: Progress) -> None:
            table = columns(progress.part(0, 0.4), answer == "Physical")
            export_table(path, table, image.source.files, progress.part(0.4, 1))

        if answer != "Cancel":
            self._write(path, write)

    def _write(self, path: Path, write: Write) -> None:
        def done(notes: list[str] | None) -> None:
            self.exported.emit(path)
            if notes:
                self.noted.emit(" ".join(notes))

        self._jobs.start(f"export {path}", lambda job: write(path, job.progress), done, "Exporting")
