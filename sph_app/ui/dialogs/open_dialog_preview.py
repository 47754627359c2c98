"""The picture in the open dialog, on which a crop is dragged."""

import numpy as np
from PySide6.QtCore import QPointF, QRect, QRectF, QSize, QSizeF, Qt, Signal
from PySide6.QtGui import QColor, QImage, QMouseEvent, QPainter, QPainterPath, QPaintEvent, QPen
from PySide6.QtWidgets import QSizePolicy, QWidget

from sph_app.ui.controls.handlers import guarded

_MARGIN = 8
_GRIP = 7  # how near an edge the pointer must be to take it, in screen pixels
_SHORTEST_DRAG = 3
_CURSORS = {
    (-1, -1): Qt.CursorShape.SizeFDiagCursor,
    (1, 1): Qt.CursorShape.SizeFDiagCursor,
    (-1, 1): Qt.CursorShape.SizeBDiagCursor,
    (1, -1): Qt.CursorShape.SizeBDiagCursor,
    (-1, 0): Qt.CursorShape.SizeHorCursor,
    (1, 0): Qt.CursorShape.SizeHorCursor,
    (0, -1): Qt.CursorShape.SizeVerCursor,
    (0, 1): Qt.CursorShape.SizeVerCursor,
    (0, 0): Qt.CursorShape.SizeAllCursor,
    None: Qt.CursorShape.CrossCursor,
}

# The side taken on each axis (-1, 0 for neither, 1); (0, 0) moves the crop and None draws anew.
_Grip = tuple[int, int] | None


@guarded
class CropPreview(QWidget):
    """Crops are in full-resolution pixels, whatever the size of the picture shown."""

    crop_dragged = Signal(QRect)

    def __init__(self) -> None:
        super().__init__()
        self.picture: QImage | None = None
        self.message = ""
        self._whole = QRect(0, 0, 1, 1)
        self._crop = self._whole
        self._drag: tuple[QPointF, _Grip, QRect] | None = None
        self.setMouseTracking(True)
        self.setMinimumSize(280, 280)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setAccessibleName("Preview")

    def sizeHint(self) -> QSize:
        return QSize(500, 440)

    def set_crop(self, crop: QRect, whole: QRect) -> None:
        self._crop, self._whole = crop, whole
        self.update()

    def show_picture(self, pixels: np.ndarray) -> None:
        height, width, _ = pixels.shape
        content = pixels.tobytes()
        self.picture = QImage(content, width, height, 3 * width, QImage.Format.Format_RGB888).copy()
        self.message = ""
        self.update()

    def show_message(self, message: str) -> None:
        self.picture, self.message = None, message
        self.update()

    def to_screen(self, area: QRect) -> QRectF:
        scale = self._scale()
        corner = QRectF(self.rect()).center() - QRectF(self._whole).center() * scale
        return QRectF(corner + QPointF(area.topLeft()) * scale, QSizeF(area.size()) * scale)

    def paintEvent(self, event: QPaintEvent) -> None:
        frame, crop, palette = (
            self.to_screen(self._whole),
            self.to_screen(self._crop),
            self.palette(),
        )
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
            painter.fillRect(frame, palette.base())
            if self.picture is not None:
                painter.drawImage(frame, self.picture)
            outside = QPainterPath()
            outside.addRect(frame)
            outside.addRect(crop)
            painter.fillPath(outside, QColor(0, 0, 0, 150))
            painter.setPen(QPen(palette.highlight(), 2))
            painter.drawRect(crop)
            painter.setBrush(QColor("white"))
            for corner in (crop.topLeft(), crop.topRight(), crop.bottomLeft(), crop.bottomRight()):
                painter.drawEllipse(corner, 4, 4)
            painter.setPen(palette.text().color())
            flags = Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap
            painter.drawText(self.rect().adjusted(24, 24, -24, -24), flags, self.message)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            self._drag = event.position(), self._grip_at(event.position()), self._crop

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self._drag = None

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self.crop_dragged.emit(self._whole)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._drag is None:
            self.setCursor(_CURSORS[self._grip_at(event.position())])
            return
        start, grip, before = self._drag
        travel = event.position() - start
        if grip is None and travel.manhattanLength() < _SHORTEST_DRAG:
            return
        shift = travel / self._scale()
        if grip is None:  # a new crop is an empty one pulled open by its corner
            anchor = (start - self.to_screen(self._whole).topLeft()) / self._scale()
            before, grip = QRect(anchor.toPoint(), QSize(0, 0)), (1, 1)
        moving = grip == (0, 0)
        x, width = _dragged(
            before.x(), before.width(), shift.x(), grip[0], moving, self._whole.width()
        )
        y, height = _dragged(
            before.y(), before.height(), shift.y(), grip[1], moving, self._whole.height()
        )
        self.crop_dragged.emit(QRect(x, y, width, height))

    def _scale(self) -> float:
        return min(
            (self.width() - 2 * _MARGIN) / self._whole.width(),
            (self.height() - 2 * _MARGIN) / self._whole.height(),
        )

    def _grip_at(self, point: QPointF) -> _Grip:
        crop = self.to_screen(self._crop)
        if not crop.adjusted(-_GRIP, -_GRIP, _GRIP, _GRIP).contains(point):
            return None
        grip = (
            _side(point.x(), crop.left(), crop.right()),
            _side(point.y(), crop.top(), crop.bottom()),
        )
        return None if grip == (0, 0) and self._crop == self._whole else grip


def _side(position: float, low: float, high: float) -> int:
    distance, side = min((abs(position - low), -1), (abs(position - high), 1))
    return side if distance <= _GRIP else 0


def _dragged(
    start: int, length: int, shift: float, side: int, moving: bool, limit: int
) -> tuple[int, int]:
    """A span after one of its ends, or all of it, has moved. It stays inside 0..limit."""
    if moving:
        return min(max(start + round(shift), 0), limit - length), length
    low, high = sorted(
        (start + round(shift) * (side < 0), start + length + round(shift) * (side > 0))
    )
    low = min(max(low, 0), limit - 1)
    return low, max(min(high, limit) - low, 1)
