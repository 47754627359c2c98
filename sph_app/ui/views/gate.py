"""Select above, or within an angle: a histogram of the values, with a threshold to drag or type."""

import math

import numpy as np
from PySide6.QtCore import QRectF, Qt, Signal
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QLineEdit, QWidget

from sph_app.model.display.point_colors import Colors
from sph_app.model.session.session import Session
from sph_app.ui.controls import theme
from sph_app.ui.controls import widgets as w
from sph_app.ui.controls.handlers import guarded

_BINS, _BIN_WIDTH = 40, 3
_ABOVE = (
    "Select above",
    "How many points have each value. Drag to select those above.",
    "Points whose mean is at least this are selected. Type, then Enter.",
)
_WITHIN = (
    "Select within",
    "How many pixels have each angle. Drag to select those below, which are most alike.",
    "Pixels whose angle in radians is at most this are selected. Type, then Enter.",
)


@guarded
class Histogram(QWidget):
    dragged = Signal(float)  # to a share of its width

    def __init__(self) -> None:
        super().__init__()
        self.counts = np.zeros(_BINS, np.int64)
        self.cut: float | None = None
        self.takes_above = True
        self.setFixedSize(_BINS * _BIN_WIDTH, 24)
        self.setCursor(Qt.CursorShape.SplitHCursor)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self.dragged.emit(min(max(event.position().x() / self.width(), 0), 1))

    def paintEvent(self, event: QPaintEvent) -> None:
        colors, tall = theme.current(), self.height()
        # Roots, or the many negative points would flatten the few positive ones.
        heights = np.sqrt(self.counts / max(self.counts.max(), 1)) * (tall - 2)
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(colors.base))
            for number, height in enumerate(heights.tolist()):
                is_above = number + 0.5 >= (self.cut or 0) * _BINS
                is_taken = self.cut is not None and is_above == self.takes_above
                bar = QRectF(number * _BIN_WIDTH, tall - height, _BIN_WIDTH, height)
                painter.fillRect(bar, QColor(colors.selection if is_taken else colors.faint))
            if self.cut is not None:
                x = min(max(self.cut, 0), 1) * (self.width() - 2)
                painter.fillRect(QRectF(x, 0, 2, tall), QColor(colors.text))


class Gate(w.Part):
    typed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.histogram, self.value = Histogram(), QLineEdit(placeholderText="value")
        self.histogram.dragged.connect(self._drag)
        self.value.returnPressed.connect(self._type)
        self.value.setFixedWidth(self.fontMetrics().horizontalAdvance("-0.0000") + 12)
        self.title = w.label(_ABOVE[0])
        self.setLayout(w.row(self.title, self.histogram, self.value))
        self._colors: Colors | None = None

    def bind(self, session: Session) -> None:
        super().bind(session)
        session.appearance.colors_changed.connect(self._follow_colors)
        session.selector.threshold_changed.connect(self._show)
        self._follow_colors()

    def _follow_colors(self) -> None:
        if (colors := self.session.appearance.colors) is self._colors:
            return
        self._colors = colors
        self.histogram.counts = np.zeros(_BINS, np.int64)
        if colors and colors.legend and colors.values is not None:
            values = colors.likeness.sample() if colors.likeness else colors.values
            ends, known = colors.legend.ends, values[np.isfinite(values)]
            self.histogram.counts = np.histogram(known.clip(*ends), _BINS, ends)[0]
        self.histogram.takes_above = self.session.appearance.display.coloring != "likeness"
        title, drag_tip, type_tip = _ABOVE if self.histogram.takes_above else _WITHIN
        self.title.setText(title)
        w.explain(self.histogram, drag_tip)
        w.explain(self.value, type_tip)
        self._show()

    def _select(self, threshold: float) -> None:
        selector = self.session.selector
        (selector.select_at_least if self.histogram.takes_above else selector.select_within)(
            threshold
        )

    def _drag(self, share: float) -> None:
        if self._colors and self._colors.legend:
            low, high = self._colors.legend.ends
            digits = 2 - math.floor(math.log10(high - low)) if high > low else 6
            self._select(round(low + share * (high - low), digits))  # exactly what is shown

    def _type(self) -> None:
        try:
            least = float(self.value.text().replace(",", ".").replace("−", "-"))
        except ValueError:
            least = math.nan
        if math.isfinite(least):
            self._select(least)
            self.typed.emit()
        else:
            self._show()

    def _show(self) -> None:
        least, self.histogram.cut = self.session.selector.threshold, None
        if least is not None and self._colors and self._colors.legend:
            low, high = self._colors.legend.ends
            self.histogram.cut = (least - low) / ((high - low) or 1)
        self.value.setText("" if least is None else f"{least:.12g}")
        self.histogram.update()
