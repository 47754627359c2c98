"""The classes, what can be done to them, and the controls of the completed map."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from PySide6.QtCore import QPoint, QSignalBlocker, Qt
from PySide6.QtGui import QAction, QColor
from PySide6.QtWidgets import (
    QColorDialog,
    QHeaderView,
    QInputDialog,
    QMenu,
    QSpinBox,
    QTreeWidget,
    QTreeWidgetItem,
    QWidget,
)

from sph_app.engine.errors import AnalysisError
from sph_app.io.project.work import codes_of
from sph_app.model.explore.state import MOST_CLASSES, analysed_pixels
from sph_app.model.session.session import Session
from sph_app.ui.controls import widgets as w
from sph_app.ui.controls.commands import CLASS_KEYS
from sph_app.ui.panels.map_controls import MapControls

_CHECKED, _UNCHECKED = Qt.CheckState.Checked, Qt.CheckState.Unchecked
_NAME, _SHARE, _KEY = range(3)
_MOST_CLUSTERS = 99


class ClassesPanel(w.Part):
    def __init__(self, actions: dict[str, QAction], hints: QWidget) -> None:
        super().__init__()
        self.list = QTreeWidget()
        self.list.setRootIsDecorated(False)
        self.list.setHeaderLabels(["Class", "Share", "Key"])
        self.list.setSelectionMode(QTreeWidget.SelectionMode.ExtendedSelection)
        self.list.setEditTriggers(QTreeWidget.EditTrigger.NoEditTriggers)
        self.list.header().setStretchLastSection(False)
        self.list.header().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.list.header().setSectionResizeMode(_NAME, QHeaderView.ResizeMode.Stretch)
        self.list.setStatusTip("Click a class to see what sets it apart; right-click for more.")
        self.list.setMinimumHeight(110)
        # Queued, because an edit fills the list again, which must not happen inside its signal.
        self.list.itemChanged.connect(self._read_items, Qt.ConnectionType.QueuedConnection)
        self.list.itemDoubleClicked.connect(self._rename)
        self.list.itemSelectionChanged.connect(self._enable)
        self.list.itemSelectionChanged.connect(self._focus)
        self.list.itemClicked.connect(self._focus)
        self.list.setContextMenuPolicy(Qt.ContextMenuPolicy.CustomContextMenu)
        self.list.customContextMenuRequested.connect(self._show_menu)
        self.rest = w.label(role="faint", wrap=True)
        self.menu = QMenu(self)
        self.menu.aboutToShow.connect(self._fill_menu)
        self.edit = w.button("Edit", "Rename, merge, split or delete the chosen classes", bool)
        self.edit.setMenu(self.menu)
        self.map = MapControls(actions)

        self.threshold = w.slider(
            1,
            100,
            "The least similarity to the selection. Further left selects more.",
            lambda value: self.session.similar.set_threshold(value / 100),
        )
        self.threshold_text = w.label(role="faint")
        self._similarity = w.boxed(w.row(self.threshold, self.threshold_text))
        self.count = QSpinBox(minimum=1, maximum=_MOST_CLUSTERS)
        self.count.setSpecialValueText("Auto")
        self.count.setKeyboardTracking(False)
        self.count.valueChanged.connect(self._regroup)
        w.explain(self.count, "How many clusters to suggest")
        w.ignore_wheel(self.count)
        suggest = w.row(w.command_button(actions["suggest"]), self.count)
        suggest.setStretch(0, 1)
        new = w.command_button(actions["new_class"], "New")
        layout = w.column(
            hints,
            self.list,
            self.rest,
            w.row(new, self.edit, w.command_button(actions["heatmap"], "Compare"), spacing=4),
            self.map,
            w.command_button(actions["similar"]),
            self._similarity,
            suggest,
            margin=8,
        )
        layout.setStretchFactor(self.list, 1)
        self.setLayout(layout)

    def bind(self, session: Session) -> None:
        super().bind(session)
        self.map.bind(session)
        session.marks.classes_changed.connect(self._fill)
        session.image_changed.connect(self._fill)
        session.census.changed.connect(self._fill)
        session.similar.changed.connect(self._enable)
        self._fill()

    def add_class(self) -> None:
        self.session.marks.add_class()
        self.list.setCurrentItem(self._items()[-1])
        self._rename()

    def suggest_clusters(self) -> None:
        self.count.interpretText()
        self.session.clusters.suggest(count if (count := self.count.value()) > 1 else None)

    def _regroup(self, _: int) -> None:
        if any(each.suggested for each in self.session.marks.classes):
            self.suggest_clusters()

    def _items(self) -> list[QTreeWidgetItem]:
        return list(filter(None, map(self.list.topLevelItem, range(self.list.topLevelItemCount()))))

    def _chosen(self) -> list[int]:
        return [row for row, item in enumerate(self._items()) if item.isSelected()]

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
                self.list.clear()
                self.list.addTopLevelItems([QTreeWidgetItem() for _ in marks.classes])
                for item in self._items():
                    item.setFlags(item.flags() | Qt.ItemFlag.ItemIsEditable)
            for row, (item, each) in enumerate(zip(self._items(), marks.classes, strict=True)):
                item.setText(_NAME, each.name)
                item.setData(
                    _NAME, Qt.ItemDataRole.StatusTipRole, f"{each.name}: code {codes[row]}"
                )
                # A new icon would reset a name that is being typed while the map is updated.
                if item.data(_NAME, Qt.ItemDataRole.UserRole) != str(each.color):
                    item.setData(_NAME, Qt.ItemDataRole.UserRole, str(each.color))
                    item.setIcon(_NAME, w.swatch(each.color))
                item.setCheckState(_NAME, _UNCHECKED if each.hidden else _CHECKED)
                item.setText(_SHARE, f"{sizes[row]:,} · " * are_cells + f"{sizes[row] / total:.1%}")
                item.setToolTip(
                    _SHARE, f"{sizes[row]:,} of {total:,} {what}; {drawn[row]:,} are {own}"
                )
                item.setTextAlignment(
                    _SHARE, Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
                )
                item.setText(_KEY, str(row + 1) if row < len(CLASS_KEYS) else "")
                item.setTextAlignment(_KEY, Qt.AlignmentFlag.AlignCenter)
        rest, given = total - sizes.sum(), drawn.sum()
        parts = f"Unclassified: {rest / total:.1%}", f"drawn: {given / total:.1%}"
        if are_cells:
            parts = f"Without a type: {rest:,}", f"examples: {given:,}"
        self.rest.setText(" · ".join(parts[: 1 + bool(marks.inferred)]))
        self._enable()

    def _read_items(self) -> None:
        marks = self.session.marks
        edits = [(item.text(0).strip(), item.checkState(0) != _CHECKED) for item in self._items()]
        for index, (name, hidden) in enumerate(edits):
            marks.edit_class(index, name=name or marks.classes[index].name)
            marks.edit_class(index, hidden=hidden)
        self._fill()

    def _enable(self) -> None:
        similar = self.session.similar
        self.edit.setEnabled(bool(self._chosen()))
        self._similarity.setVisible(similar.is_active)
        w.set_quietly(self.threshold, round(100 * similar.threshold))
        self.threshold_text.setText(f"similarity ≥ {similar.threshold:.2f}")

    def _focus(self) -> None:
        chosen = self._chosen()
        self.session.profiles.focus_class(chosen[0] if len(chosen) == 1 else None)

    def _show_menu(self, place: QPoint) -> None:
        if self._chosen():
            self.menu.popup(self.list.viewport().mapToGlobal(place))

    def _fill_menu(self) -> None:
        session, marks, chosen = self.session, self.session.marks, self._chosen()
        for old in self.menu.findChildren(QMenu):
            old.deleteLater()
        self.menu.clear()
        if not chosen:
            return
        first, is_one, numbering = chosen[0], len(chosen) == 1, marks.state.numbering
        can_change = is_one and bool(marks.state.selected_count)

        def add(
            text: str, act: Callable[[], object], on: bool = True, to: QMenu = self.menu
        ) -> None:
            # Clusters may arrive while the menu is open, and renumber the classes.
            action = to.addAction(text.replace("&", "&&"))
            action.triggered.connect(lambda: marks.state.numbering is numbering and act())
            action.setEnabled(on)

        add("Select its pixels", lambda: marks.select(marks.pixels_of(*chosen), "Select class"))
        add(
            "Select everything else",
            lambda: session.selector.select_outside(marks.pixels_of(*chosen), "Invert class"),
        )
        add("Add the selection to it", partial(marks.add_to_class, first), can_change)
        add("Take the selection out of it", partial(marks.remove_from_class, first), can_change)
        self.menu.addSeparator()
        add("Rename", self._rename, is_one)
        add("Change colour…", partial(self._recolor, first), is_one)
        add("Set code…", partial(self._recode, first), is_one)
        self.menu.addSeparator()
        if is_one:
            self.menu.addMenu(into := QMenu("Merge into", self.menu))
            into.setEnabled(len(marks.classes) > 1)
            for index, each in enumerate(marks.classes):
                if index != first:
                    add(each.name, partial(marks.merge_classes, index, chosen), to=into)
        else:
            add(f"Merge these {len(chosen)}", partial(marks.merge_classes, first, chosen[1:]))
        can_split = (
            is_one and bool(session.explorer.scene) and len(marks.classes) < MOST_CLASSES - 1
        )
        add("Split into clusters…", partial(self._split, first), can_split)
        add("Delete", partial(marks.delete_classes, chosen))

    def _split(self, index: int) -> None:
        most = min(_MOST_CLUSTERS, MOST_CLASSES - len(self.session.marks.classes))
        count, is_given = QInputDialog.getInt(self, "Split", "Number of clusters", 2, 2, most)
        if is_given:
            self.session.clusters.split(index, count)

    def _rename(self) -> None:
        if chosen := self._chosen():
            self.list.editItem(self._items()[chosen[0]], _NAME)

    def _recode(self, index: int) -> None:
        marks, text = self.session.marks, "Its value in exported maps, and in a ground truth"
        now = codes_of(marks.classes)[index]
        code, is_given = QInputDialog.getInt(self, "Set code", text, now, 0, 2**31 - 1)
        try:
            if is_given:
                marks.edit_class(index, code=code)
        except AnalysisError as error:
            self.session.jobs.failed.emit(error)

    def _recolor(self, index: int) -> None:
        marks = self.session.marks
        color = QColorDialog.getColor(QColor(*marks.classes[index].color), self)
        if color.isValid():
            marks.edit_class(index, color=(color.red(), color.green(), color.blue()))
