"""Exports and imports. Each takes what it needs at once and does the rest in the background."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
from PySide6.QtWidgets import QWidget

from sph_app.engine.progress import Progress
from sph_app.io.export.maps import EXPORT_FORMATS, export_classes, export_labels, export_mask
from sph_app.io.export.tables import export_table
from sph_app.io.formats.readers import OPEN_SUFFIXES
from sph_app.io.reading.channel_names import read_channel_names
from sph_app.io.reading.masks import read_labels
from sph_app.model.events import Signal
from sph_app.model.explore.shapes import Bounds
from sph_app.model.jobs import Jobs
from sph_app.model.measure import tables
from sph_app.model.session.session import Session
from sph_app.ui.dialogs import prompts

_CSV = {".csv": "Table for spreadsheets"}
_FIGURE = {".png": "PNG image"}


class Transfers:
    def __init__(self, window: QWidget, jobs: Jobs) -> None:
        self._window, self._jobs = window, jobs
        self.exported = Signal()  # (path)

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

        def write(path: Path, progress: Progress) -> None:
            if path.suffix.lower() in _CSV:
                columns = tables.class_table(image, state.class_map, state.classes, progress)
                export_table(path, columns, image.source.files)
            else:
                export_classes(path, state.class_map, named, image, progress)

        self._export(session, "classes", EXPORT_FORMATS | {".csv": "Areas and mean spectra"}, write)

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

        def write(path: Path, progress: Progress) -> None:
            assert scene and layout
            columns = tables.superpixel_table(image, scene, layout.positions, progress.part(0, 0.4))
            export_table(path, columns, image.source.files, progress.part(0.4, 1))

        self._export(session, "superpixels", _CSV, write)

    def export_figure(self, session: Session, view: str, bounds: Bounds) -> None:
        """``view`` is "image" or "embedding"."""
        appearance, explorer = session.appearance, session.explorer
        parts = (session.image, appearance.display, appearance.picture, session.marks.state)
        shown = (explorer.scene, explorer.layout, appearance.colors)

        def write(path: Path, progress: Progress) -> None:
            from sph_app.model.display import figures  # matplotlib takes half a second to import

            shot = figures.Snapshot(*parts, *shown, bounds)  # type: ignore[arg-type]
            figure = (
                figures.image_figure(shot) if view == "image" else figures.embedding_figure(shot)
            )
            progress.update(0.5)
            figures.save_figure(figure, path, shot.image.source.files)

        self._export(session, view, _FIGURE | {".svg": "SVG drawing"}, write)

    def import_selection(self, session: Session) -> None:
        valid = session.image.valid
        self._import_mask(session, lambda mask: session.marks.select(mask & valid, "Import mask"))

    def import_region(self, session: Session) -> None:
        self._import_mask(session, session.set_region)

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

    def _import_mask(self, session: Session, use: Callable[[np.ndarray], object]) -> None:
        if paths := prompts.files_to_open(self._window, "Import a mask", "Masks", OPEN_SUFFIXES):
            image = session.image
            session.jobs.start(
                "import", lambda _: read_labels(paths[0], image) > 0, use, "Importing"
            )

    def _export(
        self,
        session: Session,
        what: str,
        formats: Mapping[str, str],
        write: Callable[[Path, Progress], object],
    ) -> None:
        stem = f"{session.image.name}_{what}"
        if path := prompts.file_to_write(self._window, f"Export the {what}", stem, formats):
            self._jobs.start(
                f"export {path}",
                lambda job: write(path, job.progress),
                lambda _: self.exported.emit(path),
                "Exporting",
            )
