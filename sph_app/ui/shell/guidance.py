"""The way to a finished map: one button for the usual next step, and a word on how to take it."""

from typing import NamedTuple

from PySide6.QtGui import QAction
from PySide6.QtWidgets import QLabel, QMenu, QPushButton

from sph_app.model.session.session import Session
from sph_app.ui.controls import widgets as w
from sph_app.ui.panels.class_menu import list_targets

_CORRECTING = "Select a mistake, and press the key of its right {}. D goes to a doubtful place."
_NAMING = "Click a {} to see what sets it apart, and press F2 to name it."


class Step(NamedTuple):
    command: str  # empty while there is only waiting to do
    text: str
    hint: str


class NextStep(QPushButton):
    def __init__(self, actions: dict[str, QAction], hint: QLabel) -> None:
        super().__init__()
        self._actions, self._hint, self._command = actions, hint, ""
        self._exported: object = None
        self._classes = QMenu(self)
        self.setProperty("primary", True)
        self.setMinimumWidth(self.fontMetrics().horizontalAdvance("Select another example") + 48)
        self.clicked.connect(self._take)

    def note_export(self, session: Session) -> None:
        """Of the map as it is now."""
        self._exported = _map_of(session)
        self.follow(session)

    def follow(self, session: Session) -> None:
        if self._exported != _map_of(session):
            self._exported = None
        step = _first_step(session) or _step_to_a_map(session, bool(self._exported))
        self._command, self._marks = step.command, session.marks
        self.setText(step.text)
        self.setEnabled(bool(step.command))
        w.explain(self, step.hint)
        self._hint.setText(step.hint)

    def _take(self) -> None:
        if self._command == "correct":
            list_targets(self._classes, self._actions, self._marks)
            self._classes.popup(self.mapToGlobal(self.rect().bottomLeft()))
        else:
            self._actions[self._command].trigger()


def _map_of(session: Session) -> object:
    return session.predictor.delivered, session.marks.state.class_map


def _first_step(session: Session) -> Step | None:
    """While there are no points to select."""
    if session.explorer.scene:
        return None
    if {"build", "layout", "cells"} & set(session.jobs.running):
        return Step("", "Preparing…", "SPH is finding what is alike in this image.")
    if session.hierarchy:
        return Step("run", "Show the embedding", "Its layout was stopped before it began.")
    return Step("rebuild", "Analyse the image", "The analysis did not finish. Start it again.")


def _step_to_a_map(session: Session, is_exported: bool) -> Step:
    marks, predictor, check = session.marks, session.predictor, session.marks.state.check
    among_cells, counts = session.explorer.side == "cells", session.census.counts
    noun = "type" if among_cells else "class"
    if marks.state.selected_count:
        keys = ", and 1 to 9 add it to one" * bool(marks.classes)
        hint = f"N makes the selection a {noun}{keys}. Refine shows it in more detail."
        if predictor.training:
            return Step("correct", f"Add to a {noun}…", hint)
        return Step("new_class", f"Make a {noun}", hint)
    correcting = (_CORRECTING if predictor.training else _NAMING).format(noun)
    is_typed = marks.state.is_typed and predictor.is_complete
    if is_typed or (among_cells and counts and not counts[1][0]):
        return Step("export_types", "Export the counts…", correcting)
    is_done = not among_cells and (predictor.is_complete or predictor.is_all_drawn)
    if predictor.can_complete and not is_done:
        hint = f"Once every {noun} has an example, C fills in the rest."
        return Step("complete", "Type all cells" if among_cells else "Complete the map", hint)
    if is_done and not is_exported:
        return Step("export_classes", "Export the map…", correcting)
    if is_done and check and check.judged == len(check.places):
        return Step("export_report", "Write the report…", "It has the map, its areas and accuracy.")
    if is_done:
        return Step("accuracy", "Check the map…", "Random points tell how right the map is.")
    if marks.classes:
        hint = f"Drag over an example of another {noun}, in either view."
        return Step("draw", "Select another example", hint)
    hint = (
        f"Drag over an example of your first {noun}, in either view. What is alike lies together "
        "in the embedding. O shows the bare image."
    )
    return Step("draw", "Select an example", hint)
