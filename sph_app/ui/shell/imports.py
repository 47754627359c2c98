"""Importing masks, classes, cells, channel names and libraries, in the background."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from PySide6.QtWidgets import QWidget

from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.image import Image, tiles_of, whole
from sph_app.io.libraries import reading as libraries
from sph_app.io.reading.channel_names import read_channel_names
from sph_app.io.reading.check_points import holds_check
from sph_app.io.reading.masks import ClassMap, read_labels
from sph_app.io.reading.objects.reading import read_objects
from sph_app.io.reading.objects.type_lists import read_examples
from sph_app.model.events import Signal
from sph_app.model.explore.state import MOST_CLASSES, lost_examples, pixels_with_data
from sph_app.model.jobs import Job, Result
from sph_app.model.session.session import Session
from sph_app.ui.dialogs import prompts


class Imports:
    def __init__(self, window: QWidget) -> None:
        self._window = window
        self.noted = Signal()  # (text)
        self.classes_imported = Signal()  # (text, what chooses another attribute or None)
        self.check_dropped = Signal()  # (session, path)

    def take_shapes(self, session: Session, paths: list[Path]) -> None:
        """Check points would spoil their own check if they became examples."""

        def use(is_check: bool) -> None:
            if is_check:
                self.check_dropped.emit(session, paths[0])
            else:
                self.import_classes(session, paths)

        image, state = session.source_image, session.marks.state
        has_map = bool(session.hierarchy and state.classes and not state.is_typed)
        session.jobs.start(
            "import", lambda _: has_map and holds_check(paths[0], image), use, "Importing"
        )

    def import_selection(self, session: Session) -> None:
        image, grains = session.image, session.marks.grains
        self._import_mask(
            session,
            lambda mask: session.marks.select(mask, "Import mask"),
            lambda mask: PixelMap.of(grains, _cleared_outside(mask, image)),
        )

    def import_region(self, session: Session) -> None:
        self._import_mask(session, session.builder.set_region, np.asarray)

    def import_classes(
        self, session: Session, given: list[Path] | None = None, column: str | None = None
    ) -> None:
        image = session.source_image  # classes may reach beyond the region, as drawn ones do
        marks, cells, is_built = (
            session.marks,
            session.explorer.segmentation,
            bool(session.hierarchy),
        )
        grains = marks.grains

        def read(job: Job) -> tuple[ClassMap, PixelMap, list[str]]:
            found = read_examples(paths, image, cells, MOST_CLASSES, class_column=column)
            usable = pixels_with_data(image, grains, is_built, job.progress)
            lost = lost_examples(PixelMap.of(grains, found.values), usable, found.legend)
            return found, PixelMap.of(grains, _cleared_outside(found.values, image)), lost

        def adopt(result: tuple[ClassMap, PixelMap, list[str]]) -> None:
            found, numbers, lost = result
            notes = [*found.notes, *lost, *marks.import_classes(numbers, found.legend)]
            count = f"{len(found.legend)} class{'es' * (len(found.legend) > 1)}"
            source = paths[0].name if len(paths) == 1 else f"{len(paths)} files"
            has_choice = len(found.columns) > (len(found.legend) > 1)
            again = partial(choose_column, found.columns, marks.classes) if has_choice else None
            self.classes_imported.emit(
                " ".join([f"Imported {count} from {source}.", *notes]), again
            )

        def choose_column(columns: Sequence[str], imported: object) -> None:
            if chosen := prompts.choose(self._window, "Import", "The class is in", columns):
                if marks.classes is imported and marks.undo_label == "Import classes":
                    marks.undo()
                self.import_classes(session, paths, chosen)

        if paths := given or prompts.masks_to_open(self._window, "Import classes"):
            session.jobs.start("import", read, adopt, "Importing")

    def import_cells(self, session: Session) -> None:
        image = session.source_image
        if paths := prompts.masks_to_open(self._window, "A segmenter's mask of cells"):
            session.census.load(partial(read_objects, paths, image))

    def import_channel_names(self, session: Session) -> None:
        if paths := prompts.files_to_open(
            self._window, "Channel names", "Lists", (".csv", ".tsv", ".txt")
        ):
            read = partial(read_channel_names, paths[0], session.image)
            image = session.source_image
            self._import(session, read, lambda names: session.revise_image(image.labelled(names)))

    def open_library(self, session: Session) -> None:
        kind = "Spectral libraries"
        if paths := prompts.files_to_open(self._window, "Open a library", kind, libraries.SUFFIXES):
            session.matcher.open(paths)

    def _import_mask(
        self,
        session: Session,
        use: Callable[[Result], object],
        prepare: Callable[[np.ndarray], Result],
    ) -> None:
        image = session.image
        if paths := prompts.masks_to_open(self._window, "Import a mask"):
            self._import(session, lambda notes: prepare(read_labels(paths, image, notes) > 0), use)

    def _import(
        self, session: Session, read: Callable[[list[str]], Result], use: Callable[[Result], object]
    ) -> None:
        """``read`` adds what the user should be told to the list that it is given."""
        notes: list[str] = []

        def done(result: Result) -> None:
            use(result)
            if notes:
                self.noted.emit(" ".join(notes))

        session.jobs.start("import", lambda _: read(notes), done, "Importing")


def _cleared_outside(values: np.ndarray, image: Image) -> np.ndarray:
    """In place: 0 where the image has no data."""
    for window in tiles_of(whole(image.shape), 2048):
        values[window] *= image.present(window)
    return values
