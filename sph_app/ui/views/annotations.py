"""What is painted over a view: the scale bar, markers and messages."""

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPainterPath, QPen

from sph_app.model.measure.units import round_length
from sph_app.ui.controls import theme

_MARGIN, _PADDING = 8, 6
_CENTRE = Qt.AlignmentFlag.AlignCenter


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


def draw_name(painter: QPainter, frame: QRectF, name: str, short: str) -> None:
    """In the top left corner of the part of a frame that is in sight, if there is room."""
    seen, metrics = frame.intersected(QRectF(painter.window())), painter.fontMetrics()
    if seen.width() < 28 or seen.height() < metrics.height():
        return
    room = int(seen.width()) - 6
    fits = metrics.horizontalAdvance(name) <= room
    text = name if fits else metrics.elidedText(short, Qt.TextElideMode.ElideRight, room)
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


def draw_cursor(painter: QPainter, place: QPointF) -> None:
    """The keyboard's. It leaves the place itself uncovered."""
    path = QPainterPath()
    for way in (QPointF(1, 0), QPointF(-1, 0), QPointF(0, 1), QPointF(0, -1)):
        path.moveTo(place + way * 4)
        path.lineTo(place + way * 15)
    draw_outline(painter, path, QColor("white"))


def draw_focus(painter: QPainter) -> None:
    painter.setPen(QPen(QColor(theme.current().accent), 2))
    painter.drawRect(painter.window().adjusted(1, 1, -1, -1))


def _panel(painter: QPainter, content: QRectF) -> None:
    fill, path = QColor(theme.current().base), QPainterPath()
    fill.setAlpha(235)
    path.addRoundedRect(content.adjusted(-_PADDING, -_PADDING, _PADDING, _PADDING), 4, 4)
    painter.fillPath(path, fill)
    painter.setPen(QColor(theme.current().text))
