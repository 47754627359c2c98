"""A library's spectra: those most like the selection or a class, each drawn over its mean."""

import math

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QSignalBlocker, QSize, Qt, Signal
from PySide6.QtGui import QColor, QIcon, QPainter, QPen, QPixmap
from PySide6.QtWidgets import QHeaderView, QLineEdit, QTreeWidget, QTreeWidgetItem

from sph_app.engine.spectra.comparison import POOR_ANGLE, Candidate
from sph_app.image import few
from sph_app.ui.controls import theme
from sph_app.ui.controls import widgets as w
from sph_app.ui.panels.spectrum_plot import SpectrumPlot

NAME, ANGLE = range(2)
_SKETCH = QSize(60, 18)
_MOST_SKETCHES = 40
_POOR = (
    f"Poor: over {POOR_ANGLE} radians, or no nearer than a level line. "
    "The library may not hold this material."
)


class MatchesPanel(w.Part):
    chosen_changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.heading = w.yielding_label(role="heading")
        self.search = QLineEdit(placeholderText="Search", clearButtonEnabled=True)
        self.search.setFixedWidth(90)
        w.explain(self.search, "List only the spectra with these words in their names")
        self.close_button = w.icon_button(
            "close", "Close the library", lambda: self.session.matcher.close()
        )
        self.list = QTreeWidget(columnCount=2)
        self.list.setRootIsDecorated(False)
        self.list.setUniformRowHeights(True)
        self.list.setHeaderHidden(True)
        self.list.setIconSize(_SKETCH)
        self.list.setTextElideMode(Qt.TextElideMode.ElideLeft)  # dates and codes come first
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        header = self.list.header()
        header.setStretchLastSection(False)
        header.setMinimumSectionSize(0)
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setSectionResizeMode(NAME, QHeaderView.ResizeMode.Stretch)
        self.take = w.button(
            "Take name", "Give the class or selection this name (Enter)", self._take
        )
        self.find_it = w.button(
            "Find", "Colour both views by likeness to this spectrum", self._find
        )
        self.list.itemActivated.connect(lambda *_: self._take() if self._subject else self._find())
        self.chosen_changed.connect(self._enable)
        self.list.currentItemChanged.connect(lambda *_: self.chosen_changed.emit())
        self.verdict = w.yielding_label(role="faint")
        self.footer = w.row(self.verdict)
        self.footer.setStretch(0, 1)
        top = w.row(
            self.heading, self.search, self.take, self.find_it, self.close_button, spacing=4
        )
        top.setStretchFactor(self.heading, 1)
        self.setLayout(w.column(top, self.list, self.footer, spacing=2))
        self.setMinimumHeight(138)
        self.find_it.setFixedWidth(self.fontMetrics().horizontalAdvance("Find") + 24)
        self._listed: list[Candidate] = []
        self._subject: object = None

    @property
    def chosen(self) -> Candidate | None:
        row = self.list.currentIndex().row()
        return self._listed[row] if 0 <= row < len(self._listed) else None

    def fill(self, subject: str) -> None:
        """``subject`` names the class or the selection."""
        matcher, colors, before = self.session.matcher, theme.current(), self.chosen
        found, title = matcher.subject, few([each.title for each in matcher.libraries], 1)
        self._listed = matcher.listed(self.search.text())
        self.heading.setText(f"Like {subject}" if found else title)
        self.heading.setToolTip(w.plain_tip(title))
        with QSignalBlocker(self.list):
            self.list.clear()
            for each in self._listed:
                angle = "" if math.isnan(each.angle) else f"{each.angle:.3f}"
                item = QTreeWidgetItem(self.list, [each.name, "poor · " * each.is_poor + angle])
                item.setToolTip(NAME, w.plain_tip(each.name))
                item.setToolTip(ANGLE, _POOR if each.is_poor else "The spectral angle, in radians")
                item.setTextAlignment(
                    ANGLE, Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
                )
                for column in (NAME, ANGLE) if each.is_poor else ():
                    item.setForeground(column, QColor(colors.faint))
            # A choice lasts as long as its subject; a new one begins with its best match.
            key = found and (found.means.tobytes(), matcher.comparison)
            names = [each.name for each in self._listed]
            is_kept = before and before.name in names and (key == self._subject or not found)
            row = names.index(before.name) if before and is_kept else 0 if found else -1
            self._subject = key
            self.list.setCurrentIndex(self.list.model().index(row, NAME))
        self._tell(bool(found))
        self._enable()

    def sketch(self, plot: SpectrumPlot, mean: np.ndarray, color: QColor | None) -> None:
        """As the plot would draw them; without a ``color``, the mean only gives the brightness."""
        comparison, text = self.session.matcher.comparison, QColor(theme.current().text)
        for row, each in enumerate(self._listed[:_MOST_SKETCHES]):
            assert comparison is not None
            curves = [(plot.drawn(mean), color)] if color else []
            curves.append((plot.drawn(comparison.fitted(each.index, mean)), text))
            if item := self.list.topLevelItem(row):
                item.setIcon(NAME, _sketch(plot.places, curves, self.devicePixelRatioF()))

    def _tell(self, has_subject: bool) -> None:
        matcher, text = self.session.matcher, "Angles in radians; smaller is more alike."
        if not self._listed:
            text = "No name has these words." if self.search.text() else "Nothing can be compared."
        elif not has_subject:
            text = "Click a class, or select, for matches."
        elif matcher.doubts and matcher.doubts.of_reflectance:
            text = "⚠ This does not look like reflectance."
        elif matcher.warnings:
            text = "⚠ Spoilt bands are matched too."
        elif self._listed[0].is_poor and not self.search.text():
            text = "⚠ Even the best match is poor."
        self.verdict.setText(text)
        self.verdict.setToolTip(w.plain_tip(" ".join(matcher.warnings)))

    def _enable(self) -> None:
        self.take.setEnabled(bool(self.chosen and self._subject))
        self.find_it.setEnabled(bool(self.chosen))

    def _take(self) -> None:
        if chosen := self.chosen:
            self.session.matcher.take_name(chosen.name)

    def _find(self) -> None:
        if chosen := self.chosen:
            self.session.matcher.find(chosen.name)


def _sketch(x: np.ndarray, curves: list[tuple[np.ndarray, QColor]], ratio: float) -> QIcon:
    pixmap = QPixmap(_SKETCH * ratio)
    pixmap.setDevicePixelRatio(ratio)
    pixmap.fill(QColor(theme.current().base))
    values = np.array([y for y, _ in curves])
    if np.isfinite(values).any():
        low, high = np.nanmin(values), np.nanmax(values)
        across = 1 + (x - x.min()) / (np.ptp(x) or 1) * (_SKETCH.width() - 2)
        with QPainter(pixmap) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            for y, color in curves:
                down = 2 + (high - y) / ((high - low) or 1) * (_SKETCH.height() - 4)
                painter.setPen(QPen(color, 1))
                painter.drawPath(pg.arrayToQPath(across, down, connect="finite"))
    icon = QIcon(pixmap)
    icon.addPixmap(pixmap, QIcon.Mode.Selected)
    return icon
