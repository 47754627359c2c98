"""A grid of coloured cells, with a class for each row and names under the columns."""

import html
from collections.abc import Callable, Sequence

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QImage, QMouseEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QToolTip, QWidget

from sph_app.io.project.work import PixelClass
from sph_app.ui.controls import theme
from sph_app.ui.controls.handlers import guarded

_LEAST_CELL, _LARGEST_CELL = 15, (60, 26)  # the least holds a line of text
_SWATCH, _GAP = 12, 5
_LONGEST_ROW_NAME, _LONGEST_COLUMN_NAME = 220, 110
_SLANT = 0.71  # the column names stand at 45°


@guarded
class HeatmapGrid(QWidget):
    row_clicked, column_clicked = Signal(int), Signal(int)

    def __init__(self) -> None:
        super().__init__(mouseTracking=True)
        self._classes: Sequence[PixelClass] = ()
        self._columns: Sequence[str] = ()
        self._texts: list[list[str]] = []
        self._cells, self._is_light = QImage(), np.zeros((0, 0), bool)
        self._describe: Callable[[int, int], str] = lambda *_: ""
        self._left = self._bottom = 0
        self.marked_row: int | None = None
        self.marked_column: int | None = None

    def show_values(
        self,
        classes: Sequence[PixelClass],
        columns: Sequence[str],
        values: np.ndarray,
        describe: Callable[[int, int], str],
        texts: list[list[str]] | None = None,
    ) -> None:
        """``values`` are from 0 to 1. ``texts`` are written in the cells, if they fit."""
        self._classes, self._columns, self._describe = classes, columns, describe
        self._texts, self._is_light = texts or [], values > 0.6
        colors = pg.colormap.get("viridis").map(np.nan_to_num(values).ravel(), "byte")
        colors[np.isnan(values).ravel()] = 0
        size, layout = values.shape[::-1], QImage.Format.Format_RGBA8888
        self._cells = QImage(colors.tobytes(), size[0], size[1], layout).copy()
        width = self.fontMetrics().horizontalAdvance
        longest = max((width(each.name) for each in classes), default=0)
        self._left = max(min(longest + 2, _LONGEST_ROW_NAME) + _SWATCH + 2 * _GAP, 70)
        longest = min(max(map(width, columns), default=0) + 2, _LONGEST_COLUMN_NAME)
        self._bottom = round(_SLANT * longest) + 16
        self.setMinimumSize(
            self._left + _LEAST_CELL * len(columns), self._bottom + _LEAST_CELL * len(classes)
        )
        self.update()

    def cell(self, row: int, column: int) -> QRectF:
        """Column -1 holds the classes' names, and the row after the last the columns'."""
        width = min((self.width() - self._left) / max(len(self._columns), 1), _LARGEST_CELL[0])
        height = min((self.height() - self._bottom) / max(len(self._classes), 1), _LARGEST_CELL[1])
        if column < 0:
            return QRectF(0, row * height, self._left, height)
        return QRectF(self._left + column * width, row * height, width, height)

    def paintEvent(self, event: QPaintEvent) -> None:
        rows, columns, colors = len(self._classes), len(self._columns), theme.current()
        if not (rows and columns):
            return
        right = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
        with QPainter(self) as painter:
            painter.drawImage(self.cell(0, 0).united(self.cell(rows - 1, columns - 1)), self._cells)
            for row, each in enumerate(self._classes):
                box = self.cell(row, -1).adjusted(0, 0, -_SWATCH - 2 * _GAP, 0)
                swatch = QRectF(box.right() + _GAP, box.top() + 1, _SWATCH, box.height() - 2)
                painter.fillRect(swatch, QColor(*each.color))
                painter.setPen(QColor(colors.selection if row == self.marked_row else colors.text))
                painter.drawText(box, right, self._fitted(each.name, _LONGEST_ROW_NAME))
            for column, name in enumerate(self._columns):
                is_marked, box = column == self.marked_column, self.cell(rows, column)
                painter.setPen(QColor(colors.selection if is_marked else colors.text))
                painter.save()
                painter.translate(box.center().x(), box.top() + 6)
                painter.rotate(-45)
                box = QRectF(-_LONGEST_COLUMN_NAME, -10, _LONGEST_COLUMN_NAME, 20)
                painter.drawText(box, right, self._fitted(name, _LONGEST_COLUMN_NAME))
                painter.restore()
            fits = self.cell(0, 0).width() >= self.fontMetrics().horizontalAdvance("100")
            for row, texts in enumerate(self._texts if fits else ()):
                for column, text in enumerate(texts):
                    painter.setPen(QColor("black" if self._is_light[row, column] else "white"))
                    painter.drawText(self.cell(row, column), Qt.AlignmentFlag.AlignCenter, text)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        row, column = self._at(event.position())
        if column is not None:
            self.column_clicked.emit(column)
        elif row is not None and event.position().x() < self._left:
            self.row_clicked.emit(row)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        row, column = self._at(event.position())
        text = "" if row is None or column is None else self._describe(row, column)
        tip = text and f"<nobr>{html.escape(text)}</nobr>"
        QToolTip.showText(event.globalPosition().toPoint(), tip, self)

    def _at(self, place: QPointF) -> tuple[int | None, int | None]:
        cell = self.cell(0, 0)
        row = int(place.y() // cell.height())
        below = max(place.y() - self.cell(len(self._classes), 0).top() - 6, 0)  # along the slant
        column = int((place.x() + below - self._left) // cell.width())
        return (
            row if 0 <= row < len(self._classes) else None,
            column if 0 <= column < len(self._columns) else None,
        )

    def _fitted(self, text: str, width: int) -> str:
        return self.fontMetrics().elidedText(text, Qt.TextElideMode.ElideRight, width)
