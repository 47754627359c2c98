"""The classes, what can be done to them, and the controls of the completed map."""

import math

import numpy as np
from PySide6.QtCore import QPoint, QSignalBlocker, Qt, Signal
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QSpinBox, QTreeWidgetItem

from sph_app.io.project.work import codes_of
from sph_app.model.explore.state import analysed_pixels
from sph_app.model.session.session import Session
from sph_app.ui.controls import widgets as w
from sph_app.ui.controls.commands import CLASS_KEYS
from sph_app.ui.controls.topics import Topic, set_topic
from sph_app.ui.panels.class_list import KEY, NAME, SHARE, ClassList
from sph_app.ui.panels.class_menu import MOST_CLUSTERS, ClassMenu
from sph_app.ui.panels.map_controls import MapControls


class ClassesPanel(w.Part):
    """Its controls appear once there is something for them to work on."""

    class_named = Signal()  # a new one, from the keyboard

    def __init__(self, actions: dict[str, QAction]) -> None:
        super().__init__()
        self.hint, self.list = w.label(role="hint", wrap=True), ClassList()
        # Room for most hints, so that the list stays put.
        self.hint.setMinimumHeight(3 * self.fontMetrics().lineSpacing() + 14)
        self._is_naming = False
        # Queued, because an edit fills the list again, which must not happen inside its signal.
        self.list.itemChanged.connect(self._read_items, Qt.ConnectionType.QueuedConnection)
        self.list.itemSelectionChanged.connect(self._enable)
        self.list.itemSelectionChanged.connect(self._focus)
        self.list.itemClicked.connect(self._focus)
        self.list.entered_on.connect(lambda: self.session.marks.select_classes(self.list.chosen))
        self.list.deleting.connect(lambda: self.session.marks.delete_classes(self.list.chosen))
        self.list.named.connect(self._end_naming)
        self.list.customContextMenuRequested.connect(self._show_menu)
        self.rest = w.label(role="faint", wrap=True)
        self.menu = ClassMenu(self, lambda: self.list.chosen, self.list.rename)
        self.edit = w.button("Edit", "Rename, merge, split or delete the chosen classes", bool)
        self.edit.setMenu(self.menu)
        buttons = w.row(self.edit, w.command_button(actions["heatmap"], "Compare"), spacing=4)
        self._listed = w.boxed(w.column(self.list, self.rest, buttons))
        set_topic(self._listed, Topic.CLASSES)
        self.map = MapControls(actions)

        self.similar = w.command_button(actions["similar"])
        self.threshold = w.slider(
            1,
            100,
            "The least similarity to the selection. Further left selects more.",
            lambda value: self.session.similar.set_threshold(value / 100),
        )
        self.threshold_text = w.label(role="faint")
        self._similarity = w.boxed(w.row(self.threshold, self.threshold_text))
        self.count = QSpinBox(minimum=1, maximum=MOST_CLUSTERS)
        self.count.setSpecialValueText("Auto")
        self.count.setKeyboardTracking(False)
        self.count.valueChanged.connect(self._regroup)
        w.explain(self.count, "How many clusters to suggest")
        w.ignore_wheel(self.count)
        suggest = w.row(w.command_button(actions["suggest"]), self.count)
        suggest.setStretch(0, 1)
        below = self.map, self.similar, self._similarity, suggest
        self.setLayout(layout := w.column(self.hint, self._listed, None, *below, margin=8))
        layout.setStretchFactor(self._listed, 1000)

    def bind(self, session: Session) -> None:
        super().bind(session)
        self.map.bind(session)
        session.marks.classes_changed.connect(self._fill)
        session.image_changed.connect(self._fill)
        session.census.changed.connect(self._fill)
        session.similar.changed.connect(self._enable)
        session.marks.committed.connect(self._enable)
        self._fill()

    def add_class(self) -> None:
        self.session.marks.add_class()
        self.list.setCurrentItem(self._items()[-1])
        self.list.rename()
        self._is_naming = True

    def _end_naming(self) -> None:
        was_naming, self._is_naming = self._is_naming, False
        if was_naming and self.list.hasFocus():  # else the user has gone elsewhere already
            self.class_named.emit()

    def suggest_clusters(self) -> None:
        self.count.interpretText()
        self.session.clusters.suggest(count if (count := self.count.value()) > 1 else None)

    def _regroup(self, _: int) -> None:
        if any(each.suggested for each in self.session.marks.classes):
            self.suggest_clusters()

    def _items(self) -> list[QTreeWidgetItem]:
        return list(filter(None, map(self.list.topLevelItem, range(self.list.topLevelItemCount()))))

    def _sizes(self) -> tuple[np.ndarray, np.ndarray, int]:
        """Of each class, of its drawn part, and of all: in cells, or else in analysed pixels."""
        marks, hierarchy, census = self.session.marks, self.session.hierarchy, self.session.census
        if objects := census.objects:
            sizes, drawn = np.zeros((2, len(marks.classes) + 1), int)
            if census.counts and len(census.counts[0]) == len(sizes):  # else they are on their way
                sizes, drawn = census.counts
            return sizes[1:], drawn[1:], max(len(objects.ids), 1)
        analysed = analysed_pixels(marks.grains) if hierarchy else None
        drawn = marks.state.class_map.counts(len(marks.classes) + 1, analysed)[1:]
        sizes = marks.whole_map.counts(len(drawn) + 1, analysed)[1:] if marks.inferred else drawn
        return sizes, drawn, hierarchy.counts[0] if hierarchy else math.prod(marks.grains.shape)

    def _fill(self) -> None:
        marks, (sizes, drawn, total) = self.session.marks, self._sizes()
        codes = codes_of(marks.classes)
        are_cells = self.session.census.objects is not None
        what, own = ("cells", "examples") if are_cells else ("analysed pixels", "drawn")
        self.list.setHeaderLabels(
            ["Type", "Cells", "Key"] if are_cells else ["Class", "Share", "Key"]
        )
        with QSignalBlocker(self.list):
            if len(marks.classes) != self.list.topLevelItemCount():
                row = min(self.list.currentIndex().row(), len(marks.classes) - 1)
                self.list.clear()
                self.list.addTopLevelItems([QTreeWidgetItem() for _ in marks.classes])
                for item in self._items():
                    item.setFlags(item.flags() | Qt.ItemFlag.ItemIsEditable)
                if self.list.hasFocus() and row >= 0:  # the keyboard keeps its place
                    self.list.setCurrentItem(self._items()[row])
            for row, (item, each) in enumerate(zip(self._items(), marks.classes, strict=True)):
                item.setText(NAME, each.name)
                item.setData(NAME, Qt.ItemDataRole.StatusTipRole, f"{each.name}: code {codes[row]}")
                # A new icon would reset a name that is being typed while the map is updated.
                if item.data(NAME, Qt.ItemDataRole.UserRole) != str(each.color):
                    item.setData(NAME, Qt.ItemDataRole.UserRole, str(each.color))
                    item.setIcon(NAME, w.swatch(each.color))
                item.setCheckState(NAME, w.UNCHECKED if each.hidden else w.CHECKED)
                item.setText(SHARE, f"{sizes[row]:,} · " * are_cells + f"{sizes[row] / total:.1%}")
                item.setToolTip(
                    SHARE, f"{sizes[row]:,} of {total:,} {what}; {drawn[row]:,} are {own}"
                )
                item.setTextAlignment(
                    SHARE, Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
                )
                item.setText(KEY, str(row + 1) if row < len(CLASS_KEYS) else "")
                item.setTextAlignment(KEY, Qt.AlignmentFlag.AlignCenter)
        self._listed.setVisible(bool(marks.classes))
        rest, given = total - sizes.sum(), drawn.sum()
        parts = f"Unclassified: {rest / total:.1%}", f"drawn: {given / total:.1%}"
        if are_cells:
            parts = f"Without a type: {rest:,}", f"examples: {given:,}"
        self.rest.setText(" · ".join(parts[: 1 + bool(marks.inferred)]))
        self._enable()

    def _read_items(self) -> None:
        marks = self.session.marks
        edits = [(i.text(NAME).strip(), i.checkState(NAME) != w.CHECKED) for i in self._items()]
        for index, (name, hidden) in enumerate(edits):
            marks.edit_class(index, name=name or marks.classes[index].name)
            marks.edit_class(index, hidden=hidden)
        self._fill()

    def _enable(self) -> None:
        similar = self.session.similar
        self.edit.setEnabled(bool(self.list.chosen))
        self.similar.setVisible(bool(self.session.marks.state.selected_count))
        self._similarity.setVisible(similar.is_active)
        w.set_quietly(self.threshold, round(100 * similar.threshold))
        self.threshold_text.setText(f"similarity ≥ {similar.threshold:.2f}")

    def _focus(self) -> None:
        chosen = self.list.chosen
        self.session.profiles.focus_class(chosen[0] if len(chosen) == 1 else None)

    def _show_menu(self, place: QPoint) -> None:
        if self.list.chosen:
            self.menu.popup(self.list.viewport().mapToGlobal(place))
