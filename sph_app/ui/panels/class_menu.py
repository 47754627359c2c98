"""What can be done to one class or to several."""

from collections.abc import Callable
from functools import partial

from PySide6.QtGui import QAction, QColor
from PySide6.QtWidgets import QColorDialog, QInputDialog, QMenu

from sph_app.engine.errors import AnalysisError
from sph_app.io.project.work import codes_of
from sph_app.model.explore.marks import Marks
from sph_app.model.explore.state import MOST_CLASSES
from sph_app.ui.controls import widgets as w
from sph_app.ui.controls.commands import CLASS_KEYS

MOST_CLUSTERS = 99


def list_targets(menu: QMenu, actions: dict[str, QAction], marks: Marks) -> None:
    """The classes that the selection can join, also those past the last key; and a new one."""
    menu.clear()
    numbering, can_join = marks.state.numbering, bool(marks.state.selected_count)

    def join(index: int) -> None:
        if marks.state.numbering is numbering:
            marks.add_to_class(index)

    menu.addActions([actions[name] for name in CLASS_KEYS[: len(marks.classes)]])
    for index in range(len(CLASS_KEYS), len(marks.classes)):
        name = marks.classes[index].name.replace("&", "&&")
        menu.addAction(name, partial(join, index)).setEnabled(can_join)
    menu.addAction(actions["new_class"])


class ClassMenu(QMenu):
    def __init__(
        self, owner: w.Part, chosen: Callable[[], list[int]], rename: Callable[[], object]
    ) -> None:
        super().__init__(owner)
        self._owner, self._chosen, self._rename = owner, chosen, rename
        self.aboutToShow.connect(self._fill)

    def _fill(self) -> None:
        session, chosen = self._owner.session, self._chosen()
        for old in self.findChildren(QMenu):
            old.deleteLater()
        self.clear()
        if not chosen:
            return
        marks = session.marks
        first, is_one, numbering = chosen[0], len(chosen) == 1, marks.state.numbering
        can_change = is_one and bool(marks.state.selected_count)

        def add(text: str, act: Callable[[], object], on: bool = True, to: QMenu = self) -> None:
            # Clusters may arrive while the menu is open, and renumber the classes.
            action = to.addAction(text.replace("&", "&&"))
            action.triggered.connect(lambda: marks.state.numbering is numbering and act())
            action.setEnabled(on)

        add("Select its pixels", partial(marks.select_classes, chosen))
        add(
            "Select everything else",
            lambda: session.selector.select_outside(marks.pixels_of(*chosen), "Invert class"),
        )
        add("Add the selection to it", partial(marks.add_to_class, first), can_change)
        add("Take the selection out of it", partial(marks.remove_from_class, first), can_change)
        self.addSeparator()
        add("Rename", self._rename, is_one)
        add("Change colour…", partial(self._recolor, first), is_one)
        add("Set code…", partial(self._recode, first), is_one)
        self.addSeparator()
        if is_one:
            self.addMenu(into := QMenu("Merge into", self))
            into.setEnabled(len(marks.classes) > 1)
            for index, each in enumerate(marks.classes):
                if index != first:
                    add(each.name, partial(marks.merge_classes, index, chosen), to=into)
        else:
            add(f"Merge these {len(chosen)}", partial(marks.merge_classes, first, chosen[1:]))
        can_split = bool(session.explorer.scene) and len(marks.classes) < MOST_CLASSES - 1
        add("Split into clusters…", partial(self._split, first), is_one and can_split)
        add("Delete", partial(marks.delete_classes, chosen))

    def _split(self, index: int) -> None:
        owner, text = self._owner, "Number of clusters"
        most = min(MOST_CLUSTERS, MOST_CLASSES - len(owner.session.marks.classes))
        count, is_given = QInputDialog.getInt(owner, "Split", text, 2, 2, most)
        if is_given:
            owner.session.clusters.split(index, count)

    def _recode(self, index: int) -> None:
        session, text = self._owner.session, "Its value in exported maps, and in a ground truth"
        now = codes_of(session.marks.classes)[index]
        code, is_given = QInputDialog.getInt(self._owner, "Set code", text, now, 0, 2**31 - 1)
        try:
            if is_given:
                session.marks.edit_class(index, code=code)
        except AnalysisError as error:
            session.jobs.failed.emit(error)

    def _recolor(self, index: int) -> None:
        marks = self._owner.session.marks
        color = QColorDialog.getColor(QColor(*marks.classes[index].color), self._owner)
        if color.isValid():
            marks.edit_class(index, color=(color.red(), color.green(), color.blue()))
