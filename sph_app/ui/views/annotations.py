"""What is painted over a view: legends, the scale bar, markers and messages."""

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QImage, QPainter, QPainterPath, QPen

from sph_app.model.display.point_colors import Legend
from sph_app.model.measure.units import round_length
from sph_app.ui.controls import theme

_MARGIN, _PADDING = 8, 6
_MOST_ENTRIES = 8
_RIGHT, _CENTRE = Qt.AlignmentFlag.AlignRight, Qt.AlignmentFlag.AlignCenter


def draw_outline(painter: QPainter, path: QPainterPath, color: QColor) -> None:
    """With a dark rim, so that it shows on any colour."""
    painter.strokePath(path, QPen(QColor(0, 0, 0, 170), 3.2))
    painter.strokePath(path, QPen(color, 1.4))


def draw_ring(painter: QPainter, centre: QPointF, radius: float) -> None:
    path = QPainterPath()
    path.addEllipse(centre, radius, radius)
    draw_outline(painter, path, QColor("white"))


def draw_message(painter: QPainter, text: str) -> None:
    painter.setPen(QColor(theme.current().faint))
    area = painter.window().adjusted(30, 0, -30, 0)
    painter.drawText(area, _CENTRE | Qt.TextFlag.TextWordWrap, text)


def draw_name(painter: QPainter, frame: QRectF, name: str) -> None:
    """In the top left corner of the part of a frame that is in sight, if there is room."""
    seen, metrics = frame.intersected(QRectF(painter.window())), painter.fontMetrics()
    if seen.width() < 28 or seen.height() < metrics.height():
        return
    text = metrics.elidedText(name, Qt.TextElideMode.ElideLeft, int(seen.width()) - 6)
    box = QRectF(seen.left(), seen.top(), metrics.horizontalAdvance(text) + 6, metrics.height())
    painter.fillRect(box, QColor(0, 0, 0, 170))
    painter.setPen(QColor("white"))
    painter.drawText(box, _CENTRE, text)


def draw_scale_bar(painter: QPainter, metres_per_pixel: float) -> None:
    length, text = round_length(110 * metres_per_pixel)
    width, line = length / metres_per_pixel, painter.fontMetrics().height()
    top = painter.window().height() - _MARGIN - _PADDING - line - 4
    _panel(painter, QRectF(_MARGIN + _PADDING, top, width, line + 4))
    painter.drawText(QRectF(_MARGIN, top, width + 2 * _PADDING, line), _CENTRE, text)
    painter.fillRect(QRectF(_MARGIN + _PADDING, top + line + 1, width, 3), painter.pen().color())


def draw_legends(painter: QPainter, legends: list[Legend]) -> None:
    """Stacked upwards from the bottom right. For the 2D colormap, the points are the legend."""
    bottom = float(painter.window().height() - _MARGIN - _PADDING)
    for legend in legends:
        if legend.ramp is not None:
            bottom = _draw_bar(painter, legend, legend.ramp, bottom)
        elif legend.entries:
            bottom = _draw_entries(painter, legend, bottom)
        else:
            continue
        bottom -= 2 * _PADDING + 4


def _place(painter: QPainter, width: float, height: float, bottom: float) -> QRectF:
    box = QRectF(
        painter.window().width() - _MARGIN - _PADDING - width, bottom - height, width, height
    )
    _panel(painter, box)
    return box


def _draw_bar(painter: QPainter, legend: Legend, ramp: np.ndarray, bottom: float) -> float:
    line = painter.fontMetrics().height()
    box = _place(painter, 130, 2 * line + 12, bottom)
    painter.drawText(box, _short(painter, legend.title))
    strip = QImage(ramp.tobytes(), len(ramp), 1, QImage.Format.Format_RGBA8888).copy()
    painter.drawImage(QRectF(box.left(), box.top() + line + 2, box.width(), 8), strip)
    low, high = (f"{end:,.0f}" if 100 <= abs(end) < 1e7 else f"{end:.3g}" for end in legend.ends)
    painter.drawText(box.adjusted(0, line + 12, 0, 0), low)
    painter.drawText(box.adjusted(0, line + 12, 0, 0), _RIGHT, high)
    return box.top()


def _draw_entries(painter: QPainter, legend: Legend, bottom: float) -> float:
    entries = [(_short(painter, name), QColor(*color)) for name, color in legend.entries]
    if len(entries) > _MOST_ENTRIES:
        entries[_MOST_ENTRIES - 1 :] = [
            (f"{len(entries) - _MOST_ENTRIES + 1} more", QColor(0, 0, 0, 0))
        ]
    metrics = painter.fontMetrics()
    line, width = metrics.height(), max(metrics.horizontalAdvance(name) for name, _ in entries)
    box = _place(painter, width + 16, line * len(entries), bottom)
    for number, (name, color) in enumerate(entries):
        painter.fillRect(QRectF(box.left(), box.top() + (number + 0.5) * line - 4.5, 9, 9), color)
        painter.drawText(box.adjusted(14, number * line, 0, 0), name)
    return box.top()


def _short(painter: QPainter, text: str) -> str:
    return painter.fontMetrics().elidedText(text, Qt.TextElideMode.ElideRight, 130)


def _panel(painter: QPainter, content: QRectF) -> None:
    fill, path = QColor(theme.current().base), QPainterPath()
    fill.setAlpha(215)
    path.addRoundedRect(content.adjusted(-_PADDING, -_PADDING, _PADDING, _PADDING), 4, 4)
    painter.fillPath(path, fill)
    painter.setPen(QColor(theme.current().text))
