"""The classes, and the two helpers that grow selections and propose clusters."""

import math

from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtGui import QAction, QColor
from PySide6.QtWidgets import QColorDialog, QHeaderView, QTreeWidget, QTreeWidgetItem

from sph_app.model.explore.marks import analysed_pixels
from sph_app.model.session.session import Session
from sph_app.ui.controls import widgets as w

_CHECKED, _UNCHECKED = Qt.CheckState.Checked, Qt.CheckState.Unchecked


class ClassesPanel(w.Part):
    def __init__(self, export: QAction) -> None:
        super().__init__()
        self.new = w.button(
            "New class from selection", "Name the selected pixels (N)", self.add_class, primary=True
        )
        self.list = QTreeWidget(columnCount=2)
        self.list.setHeaderHidden(True)
        self.list.setRootIsDecorated(False)
        self.list.setSelectionMode(QTreeWidget.SelectionMode.ExtendedSelection)
        self.list.setEditTriggers(QTreeWidget.EditTrigger.NoEditTriggers)
        self.list.header().setStretchLastSection(False)
        self.list.header().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.list.header().setSectionResizeMode(1, QHeaderView.ResizeMode.ResizeToContents)
        self.list.setStatusTip("Untick a class to hide it. Double-click to rename it.")
        self.list.setMinimumHeight(110)
        # Queued, because an edit fills the list again, which must not happen inside its signal.
        self.list.itemChanged.connect(self._read_items, Qt.ConnectionType.QueuedConnection)
        self.list.itemDoubleClicked.connect(self._rename)
        self.list.itemSelectionChanged.connect(self._enable)
        self.reselect = w.icon_button(
            "cursor-default-click-outline", "Select the class's pixels", self._reselect
        )
        self.invert = w.icon_button(
            "select-inverse", "Select everything but the class", self._select_rest
        )
        self.grow = w.icon_button(
            "plus-box-outline",
            "Add the selection to the class",
            lambda: self.session.marks.add_to_class(self._chosen()[0]),
        )
        self.shrink = w.icon_button(
            "minus-box-outline",
            "Take the selection out of the class",
            lambda: self.session.marks.remove_from_class(self._chosen()[0]),
        )
        self.rename = w.icon_button("pencil-outline", "Rename the class", self._rename)
        self.recolor = w.icon_button("palette-outline", "Change the class's colour", self._recolor)
        self.delete = w.icon_button(
            "trash-can-outline",
            "Delete the class",
            lambda: self.session.marks.delete_classes(self._chosen()),
        )
        self.similar = w.button(
            "Select similar",
            "Grow the selection to like superpixels anywhere in the image (S)",
            lambda: self.session.similar.start(),
        )
        self.threshold = w.slider(
            1,
            100,
            "The least similarity to the selection. Further left selects more.",
            lambda value: self.session.similar.set_threshold(value / 100),
        )
        self.threshold_text = w.label(role="faint")
        self.suggest = w.button(
            "Suggest clusters",
            "Propose classes for the unclassified superpixels on show. A new proposal replaces "
            "those that you have not renamed or changed.",
            self.suggest_clusters,
        )
        self.granularity = w.slider(
            0, 100, "From a few large clusters to many small ones", self._regroup
        )
        w.set_quietly(self.granularity, 45)

        edits = (
            self.reselect,
            self.invert,
            self.grow,
            self.shrink,
            self.rename,
            self.recolor,
            self.delete,
        )
        layout = w.column(
            self.new,
            self.list,
            w.row(*edits, None, w.action_button(export), spacing=2),
            self.similar,
            w.row(self.threshold, self.threshold_text),
            self.suggest,
            w.row(w.label("Few", "faint"), self.granularity, w.label("Many", "faint")),
            margin=8,
        )
        layout.setStretchFactor(self.list, 1)
        self.setLayout(layout)

    def bind(self, session: Session) -> None:
        super().bind(session)
        session.marks.classes_changed.connect(self._fill)
        session.image_changed.connect(self._fill)
        for signal in (
            session.marks.committed,
            session.explorer.scene_changed,
            session.similar.changed,
        ):
            signal.connect(self._enable)
        self._fill()

    def add_class(self) -> None:
        self.session.marks.add_class()
        self.list.setCurrentItem(self._items()[-1])
        self._rename()

    def suggest_clusters(self) -> None:
        self.session.clusters.suggest(self.granularity.value() / 100)

    def _regroup(self, _: int) -> None:
        if any(each.suggested for each in self.session.marks.classes):
            self.suggest_clusters()

    def _items(self) -> list[QTreeWidgetItem]:
        return list(filter(None, map(self.list.topLevelItem, range(self.list.topLevelItemCount()))))

    def _chosen(self) -> list[int]:
        return [row for row, item in enumerate(self._items()) if item.isSelected()]

    def _fill(self) -> None:
        state = self.session.marks.state
        hierarchy = self.session.hierarchy
        analysed = analysed_pixels(hierarchy.grains) if hierarchy else None
        sizes = state.class_map.counts(len(state.classes) + 1, analysed)[1:]
        total = hierarchy.counts[0] if hierarchy else math.prod(state.class_map.shape)
        with QSignalBlocker(self.list):
            if len(state.classes) != self.list.topLevelItemCount():
                self.list.clear()
                self.list.addTopLevelItems([QTreeWidgetItem() for _ in state.classes])
            for item, each, size in zip(self._items(), state.classes, sizes, strict=True):
                item.setFlags(item.flags() | Qt.ItemFlag.ItemIsEditable)
                item.setText(0, each.name)
                item.setIcon(0, w.swatch(each.color))
                item.setCheckState(0, _UNCHECKED if each.hidden else _CHECKED)
                item.setText(1, f"{size / total:.1%}")
                item.setToolTip(1, f"{size:,} of the {total:,} analysed pixels")
                item.setTextAlignment(
                    1, Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
                )
        self._enable()

    def _read_items(self) -> None:
        marks = self.session.marks
        edits = [(item.text(0).strip(), item.checkState(0) != _CHECKED) for item in self._items()]
        for index, (name, hidden) in enumerate(edits):
            marks.edit_class(index, name=name or marks.classes[index].name)
            marks.edit_class(index, hidden=hidden)
        self._fill()

    def _enable(self) -> None:
        session, chosen = self.session, len(self._chosen())
        has_selection, has_scene = (
            bool(session.marks.state.selected_count),
            bool(session.explorer.scene),
        )
        for buttons, enabled in (
            ([self.new], has_selection),
            ([self.reselect, self.invert, self.delete], chosen > 0),
            ([self.rename, self.recolor], chosen == 1),
            ([self.grow, self.shrink], chosen == 1 and has_selection),
            ([self.similar], has_selection and has_scene),
            ([self.threshold], session.similar.is_active),
            ([self.suggest], has_scene),
        ):
            for button in buttons:
                button.setEnabled(enabled)
        w.set_quietly(self.threshold, round(100 * session.similar.threshold))
        self.threshold_text.setText(f"similarity ≥ {session.similar.threshold:.2f}")

    def _reselect(self) -> None:
        self.session.marks.select(self.session.marks.pixels_of(*self._chosen()), "Select class")

    def _select_rest(self) -> None:
        self.session.select_outside(self.session.marks.pixels_of(*self._chosen()), "Invert class")

    def _rename(self) -> None:
        if chosen := self._chosen():
            self.list.editItem(self._items()[chosen[0]], 0)

    def _recolor(self) -> None:
        index, marks = self._chosen()[0], self.session.marks
        color = QColorDialog.getColor(QColor(*marks.classes[index].color), self)
        if color.isValid():
            marks.edit_class(index, color=(color.red(), color.green(), color.blue()))
