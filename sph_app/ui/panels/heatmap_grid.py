"""A grid of coloured cells, with a class for each column and a name for each row."""

import html
from collections.abc import Callable, Sequence

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPoint, QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QImage, QMouseEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QToolTip, QWidget

from sph_app.io.project.work import PixelClass
from sph_app.ui.controls import theme
from sph_app.ui.controls.handlers import guarded

_LEAST_CELL, _LARGEST_CELL = (14, 12), (48, 22)  # the least holds a line of text
_SWATCH, _GAP = 9, 4
_LONGEST_NAME, _LONGEST_CLASS = 110, 130


@guarded
class HeatmapGrid(QWidget):
    class_clicked, row_clicked = Signal(int), Signal(int)
    menu_wanted = Signal(int, QPoint)

    def __init__(self) -> None:
        super().__init__(mouseTracking=True)
        self._classes: Sequence[PixelClass] = ()
        self._names: Sequence[str] = ()
        self._texts: list[list[str]] = []
        self._cells, self._is_light = QImage(), np.zeros((0, 0), bool)
        self._describe: Callable[[int, int], str] = lambda *_: ""
        self._left = self._top = 0
        self.marked_class: int | None = None
        self.marked_row: int | None = None

    def show_values(
        self,
        classes: Sequence[PixelClass],
        names: Sequence[str],
        values: np.ndarray,
        describe: Callable[[int, int], str],
        texts: list[list[str]] | None = None,
    ) -> None:
        """``values`` are (classes, names), from 0 to 1. ``texts`` go in the cells, if they fit."""
        self._classes, self._names, self._describe = classes, names, describe
        self._texts, self._is_light = texts or [], values > 0.6
        colors = pg.colormap.get("viridis").map(np.nan_to_num(values.T).ravel(), "byte")
        colors[np.isnan(values.T).ravel()] = 0
        layout = QImage.Format.Format_RGBA8888
        self._cells = QImage(colors.tobytes(), len(classes), len(names), layout).copy()
        width = self.fontMetrics().horizontalAdvance
        self._left = min(max(map(width, names), default=0) + 2, _LONGEST_NAME) + _GAP
        longest = max((width(each.name) for each in classes), default=0)
        self._top = min(longest + 2, _LONGEST_CLASS) + _SWATCH + 2 * _GAP
        self.setMinimumSize(
            self._left + _LEAST_CELL[0] * len(classes), self._top + _LEAST_CELL[1] * len(names)
        )
        self.update()

    def cell(self, column: int, row: int) -> QRectF:
        """Row -1 holds the classes' names, and column -1 the rows'."""
        width = min((self.width() - self._left) / max(len(self._classes), 1), _LARGEST_CELL[0])
        height = min((self.height() - self._top) / max(len(self._names), 1), _LARGEST_CELL[1])
        left, width = (0, self._left) if column < 0 else (self._left + column * width, width)
        top, height = (0, self._top) if row < 0 else (self._top + row * height, height)
        return QRectF(left, top, width, height)

    def paintEvent(self, event: QPaintEvent) -> None:
        columns, rows, colors = len(self._classes), len(self._names), theme.current()
        if not (rows and columns):
            return
        align = Qt.AlignmentFlag
        with QPainter(self) as painter:
            painter.drawImage(self.cell(0, 0).united(self.cell(columns - 1, rows - 1)), self._cells)
            for row, name in enumerate(self._names):
                box = self.cell(-1, row).adjusted(0, -4, -_GAP, 4)
                painter.setPen(QColor(colors.selection if row == self.marked_row else colors.text))
                text = self._fitted(name, _LONGEST_NAME)
                painter.drawText(box, align.AlignRight | align.AlignVCenter, text)
            for column, each in enumerate(self._classes):
                box, is_marked = self.cell(column, -1), column == self.marked_class
                top = box.bottom() - _SWATCH - _GAP
                painter.fillRect(
                    QRectF(box.x() + 1, top, box.width() - 2, _SWATCH), QColor(*each.color)
                )
                painter.setPen(QColor(colors.selection if is_marked else colors.text))
                painter.save()
                painter.translate(box.center().x(), top - _GAP)
                painter.rotate(-90)
                text = self._fitted(each.name, _LONGEST_CLASS)
                painter.drawText(QRectF(0, -10, _LONGEST_CLASS, 20), align.AlignVCenter, text)
                painter.restore()
            fits = self.cell(0, 0).width() >= self.fontMetrics().horizontalAdvance("100")
            for column, texts in enumerate(self._texts if fits else ()):
                for row, text in enumerate(texts):
                    painter.setPen(QColor("black" if self._is_light[column, row] else "white"))
                    painter.drawText(self.cell(column, row), align.AlignCenter, text)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        column, row = self._at(event.position())
        if event.button() == Qt.MouseButton.RightButton:
            if column is not None:
                self.menu_wanted.emit(column, event.globalPosition().toPoint())
        elif row is not None:
            self.row_clicked.emit(row)
        elif column is not None and event.position().y() < self._top:
            self.class_clicked.emit(column)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        column, row = self._at(event.position())
        text = "" if row is None or column is None else self._describe(column, row)
        tip = text and f"<nobr>{html.escape(text)}</nobr>"
        QToolTip.showText(event.globalPosition().toPoint(), tip, self)

    def _at(self, place: QPointF) -> tuple[int | None, int | None]:
        cell = self.cell(0, 0)
        column = int((place.x() - self._left) // cell.width())
        row = int((place.y() - self._top) // cell.height())
        return (
            column if 0 <= column < len(self._classes) else None,
            row if 0 <= row < len(self._names) else None,
        )

    def _fitted(self, text: str, width: int) -> str:
        return self.fontMetrics().elidedText(text, Qt.TextElideMode.ElideRight, width)
