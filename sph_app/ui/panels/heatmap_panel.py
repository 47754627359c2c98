"""What each class is: a heatmap of classes and channels, or for spectra the classes' means."""

from collections.abc import Callable

from PySide6.QtCore import QEvent, QPoint
from PySide6.QtGui import QAction, QColor, QShowEvent
from PySide6.QtWidgets import (
    QFrame,
    QInputDialog,
    QListWidget,
    QListWidgetItem,
    QScrollArea,
)

from sph_app.model.jobs import Job
from sph_app.model.measure.comparison import Comparison
from sph_app.model.measure.naming import marker_name, telling_parts
from sph_app.model.measure.statistics import is_spectral
from sph_app.model.session.session import Session
from sph_app.ui.controls import theme
from sph_app.ui.controls import widgets as w
from sph_app.ui.controls.handlers import guarded
from sph_app.ui.controls.topics import Topic, set_topic
from sph_app.ui.panels.class_menu import ClassMenu
from sph_app.ui.panels.heatmap_grid import HeatmapGrid
from sph_app.ui.panels.spectrum_plot import SpectrumPlot

_JOB = "comparison"


@guarded
class HeatmapPanel(w.Part):
    def __init__(self, actions: dict[str, QAction], show_member: Callable[[int], None]) -> None:
        super().__init__()
        self._show_member = show_member
        self.comparison: Comparison | None = None
        self._numbering: object = None
        self.subject = self.study_control = w.Choice(
            {False: "Channels", True: "Share of each image"},
            "What the rows are",
            lambda _: self._show(),
        )
        self.key = w.label(role="faint", wrap=True)
        self.grid, self.plot, self.legend = HeatmapGrid(), SpectrumPlot(), QListWidget()
        self.grid.class_clicked.connect(self._select)
        self.grid.row_clicked.connect(self._follow_row)
        self.grid.menu_wanted.connect(self._show_menu)
        self._chosen: list[int] = []
        self.menu = ClassMenu(self, lambda: self._chosen, self._rename)
        self.plot.channel_clicked.connect(lambda c: self.session.appearance.color_by_channel(c))
        for signal in (self.legend.clicked, self.legend.activated):
            signal.connect(lambda index: self._select(index.row()))
        self._curves = w.boxed(curves := w.column(self.plot, self.legend))
        curves.setStretch(0, 2)
        curves.setStretch(1, 1)
        self._area = QScrollArea(widgetResizable=True)
        self._area.setFrameShape(QFrame.Shape.NoFrame)
        self._area.setWidget(self.grid)
        export = w.button(
            "Export…",
            "The heatmap as a figure or a table; the shares as a table",
            lambda: actions[self._export()].trigger(),
        )
        close = w.icon_button("close", "Back to the other panels (H)", actions["heatmap"].trigger)
        top = w.row(w.label("Classes compared", "heading"), None, export, close)
        self.setLayout(w.column(top, self.subject, self._area, self._curves, self.key, spacing=4))
        self.setContentsMargins(10, 2, 8, 4)
        set_topic(self, Topic.COMPARING)
        self.hide()

    def bind(self, session: Session) -> None:
        super().bind(session)
        self.comparison = None
        self.subject.setCurrentIndex(0)
        session.marks.classes_changed.connect(self._measure)
        session.image_changed.connect(self._measure)
        session.census.changed.connect(self._measure)
        session.marks.selection_changed.connect(self._unmark)
        session.appearance.display_changed.connect(self._mark_channel)
        self._measure()

    def showEvent(self, event: QShowEvent) -> None:
        self._measure()

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.PaletteChange and hasattr(self, "session"):
            self._show()

    @property
    def _shows_shares(self) -> bool:
        return self.subject.currentIndex() == 1

    def _export(self) -> str:
        shares = "export_types" if self.session.census.objects else "export_class_table"
        return shares if self._shows_shares else "export_heatmap"

    def _measure(self) -> None:
        if not self.isVisible():
            return
        session, state = self.session, self.session.marks.state
        image, marked, objects = session.image, session.census.marked(), session.census.objects

        def compare(job: Job) -> Comparison:
            if objects:
                return Comparison.of_cells(image, objects, marked(), state.classes, job.progress)
            return Comparison.of(
                image, session.sampler, marked().whole, state.classes, job.progress
            )

        def keep(comparison: Comparison | None) -> None:
            self.comparison, self._numbering = comparison, (state.numbering, len(state.classes))
            self._show()

        if not (session.hierarchy and state.classes):
            session.jobs.cancel(_JOB)
            keep(None)
            return
        if self._numbering != (state.numbering, len(state.classes)) or not self.comparison:
            keep(None)  # the old rows may belong to other classes now
        session.jobs.start(_JOB, compare, keep)

    def _show(self) -> None:
        found, image = self.comparison, self.session.image
        is_ready = bool(found and found.heatmap.scaled.size)
        has_curves = is_ready and is_spectral(image) and not self._shows_shares
        self._curves.setVisible(has_curves)
        self._area.setVisible(not has_curves)
        self.grid.setVisible(is_ready)
        if not (found and is_ready):
            has_classes = self.session.marks.classes and not found
            self.key.setText("Measuring…" if has_classes else "Make classes, or suggest clusters.")
            return
        heatmap, shares = found.heatmap, found.shares
        classes = heatmap.classes
        if self._shows_shares and shares is not None:
            names = self.session.appearance.image_names
            whole = "image's cells" if self.session.census.objects else "image"
            self.key.setText(
                f"In % of each {whole}. Click a class to select it, a row to go there."
            )
            self.grid.show_values(
                classes,
                telling_parts(names),
                shares / shares.max(),
                lambda row, at: f"{classes[row].name}: {shares[row, at]:.1%} of {names[at]}",
                [[_percent(share) for share in row] for row in shares],
            )
        elif has_curves:
            self.key.setText("Click a class to select it, or the plot to colour by a band.")
            self.plot.start(image, theme.current().window, theme.current().faint)
            self.legend.clear()
            for each, means in zip(classes, heatmap.means, strict=True):
                self.plot.add_mean(means, QColor(*each.color))
                self.legend.addItem(QListWidgetItem(w.swatch(each.color), each.name))
        else:
            names, values = heatmap.channel_names, heatmap.means[:, heatmap.channels]
            self.key.setText(
                "Yellow is a channel's highest mean. Click a class to select it, or a channel to "
                "colour by it. Right-click a class to rename or merge it."
            )
            self.grid.show_values(
                classes,
                [marker_name(name) for name in names],
                heatmap.scaled,
                lambda row, at: f"{classes[row].name}: mean {names[at]} is {values[row, at]:.4g}",
            )
        self._mark_channel()

    def _select(self, at: int) -> None:
        if self.comparison:
            self.session.marks.select_classes([self.comparison.heatmap.rows[at]])
            self.grid.marked_class = at
            self.grid.update()

    def _show_menu(self, at: int, place: QPoint) -> None:
        if self.comparison:
            self._chosen = [int(self.comparison.heatmap.rows[at])]
            self.menu.popup(place)

    def _rename(self) -> None:
        marks, (index,) = self.session.marks, self._chosen
        name, is_given = QInputDialog.getText(
            self, "Rename", "Name", text=marks.classes[index].name
        )
        if is_given and name.strip():
            marks.edit_class(index, name=name.strip())

    def _follow_row(self, row: int) -> None:
        if self._shows_shares:
            self._show_member(row)
        elif self.comparison:
            self.session.appearance.color_by_channel(int(self.comparison.heatmap.channels[row]))

    def _unmark(self) -> None:
        self.grid.marked_class = None
        self.grid.update()

    def _mark_channel(self) -> None:
        display, found = self.session.appearance.display, self.comparison
        channels = found.heatmap.channels.tolist() if found and not self._shows_shares else []
        is_shown = display.coloring == "channel" and display.channel in channels
        self.grid.marked_row = channels.index(display.channel) if is_shown else None
        self.grid.update()


def _percent(share: float) -> str:
    """A rare class is a fraction of a percent, and an absent one is left blank."""
    return f"{100 * share:.{int(share < 0.0995)}f}" if share else ""
