"""The way to a finished map: one button for the usual next step, and hints on a first run."""

from PySide6.QtGui import QAction
from PySide6.QtWidgets import QFrame, QMenu, QPushButton

from sph_app.model.session.session import Session
from sph_app.ui.controls import widgets as w
from sph_app.ui.controls.commands import CLASS_KEYS
from sph_app.ui.controls.preferences import Preferences

_HINTS = (
    "Drag over either view to select. In the embedding, what is alike lies together.",
    "Refine shows a selection in finer detail. N makes it a class, and 1 to 9 add it to one.",
    "With an example of each class, Complete the map (C) fills in the rest. Brush over a mistake "
    "and press its class's number.",
)


class NextStep(QPushButton):
    def __init__(self, actions: dict[str, QAction]) -> None:
        super().__init__()
        self._actions, self._step, self._count = actions, "", 0
        self._classes = QMenu(self)
        self.setProperty("primary", True)
        self.setMinimumWidth(self.fontMetrics().horizontalAdvance("Select another example") + 50)
        self.clicked.connect(self._take)

    def follow(self, session: Session) -> None:
        marks, predictor = session.marks, session.predictor
        among_cells, counts = session.explorer.side == "cells", session.census.counts
        is_typed = marks.state.is_typed and predictor.is_complete
        if marks.state.selected_count and predictor.training:
            step, text = "correct", "Add to a class…"
        elif marks.state.selected_count:
            step, text = "new_class", "Make a type" if among_cells else "Make a class"
        elif is_typed or (among_cells and counts and not counts[1][0]):
            step, text = "export_types", "Export the counts…"
        elif among_cells and predictor.can_complete:
            step, text = "complete", "Type all cells"
        elif predictor.is_complete or predictor.is_all_drawn:
            step, text = "export_classes", "Export the map…"
        elif predictor.can_complete:
            step, text = "complete", "Complete the map"
        else:
            step, text = "brush", f"Select {'another' if marks.classes else 'an'} example"
        self._step, self._count = step, len(marks.classes)
        self.setText(text)
        self.setEnabled(bool(session.explorer.scene) or step != "brush")
        w.explain(self, self._actions[CLASS_KEYS[0] if step == "correct" else step].statusTip())

    def _take(self) -> None:
        if self._step == "correct":
            self._classes.clear()
            names = [*CLASS_KEYS[: self._count], "new_class"]
            self._classes.addActions([self._actions[name] for name in names])
            self._classes.popup(self.mapToGlobal(self.rect().bottomLeft()))
            return
        self._actions[self._step].trigger()
        if self._step == "brush":  # the stroke itself is the user's to make
            self._actions["hints"].trigger()


class Hints(QFrame):
    """Each gives way to the next once the user has done what it says."""

    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("banner")
        self._number, self.text = 0, w.label(wrap=True)
        self.heading = w.label(role="heading")
        self.next = w.button("Next", "The next hint", lambda: self.show_hint(self._number + 1))
        self.dismiss = w.icon_button("close", "No more hints; Help has them", self._end)
        top = w.row(self.heading, None, self.next, self.dismiss)
        self.setLayout(w.column(top, self.text, margin=8))
        self.hide()

    def bind(self, session: Session) -> None:
        session.marks.committed.connect(lambda: self._follow(session))
        if Preferences().text("hints") != "seen":
            self.show_hint(0)

    def show_hint(self, number: int) -> None:
        if number == len(_HINTS):
            self._end()
            return
        self._number = number
        self.heading.setText(f"Hint {number + 1} of {len(_HINTS)}")
        self.text.setText(_HINTS[number])
        self.next.setText("Next" if number + 1 < len(_HINTS) else "Done")
        self.show()

    def _follow(self, session: Session) -> None:
        if self.isHidden():
            return
        state = session.marks.state
        if session.marks.undo_label == "Complete the map":
            Preferences().setValue("hints", "seen")  # the last stays, since it tells how to correct
        reached = 2 if state.classes else 1 if state.selected_count else 0
        self.show_hint(max(reached, self._number))

    def _end(self) -> None:
        Preferences().setValue("hints", "seen")
        self.hide()
