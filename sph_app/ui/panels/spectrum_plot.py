"""A plot of spectra: curves over wavelength, or bars for markers."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, Qt, Signal
from PySide6.QtGui import QColor, QFontMetrics, QMouseEvent, QPainter, QPainterPath
from PySide6.QtWidgets import QGraphicsPathItem

from sph_app.engine.spectra.continuum import continuum
from sph_app.image import Image
from sph_app.image.image import Calibration
from sph_app.model.measure.naming import marker_name
from sph_app.model.measure.statistics import curve_axis, is_spectral
from sph_app.ui.controls.handlers import guarded

_SLANT = 40  # degrees
_LONGEST_NAME = 110  # logical pixels


class _NameAxis(pg.AxisItem):
    """Slants its labels when it holds names, so that forty of them fit."""

    names: tuple[str, ...] = ()

    def drawPicture(self, painter: QPainter, axis: Any, ticks: Any, texts: Any) -> None:
        super().drawPicture(painter, axis, ticks, [] if self.names else texts)
        metrics, last = painter.fontMetrics(), -np.inf
        for number, name in enumerate(self.names):
            x = (number - self.range[0]) / (self.range[1] - self.range[0]) * self.width()
            if x - last >= 1.1 * metrics.height():
                last = x
                painter.save()
                painter.translate(x, 3)
                painter.rotate(-_SLANT)
                text = metrics.elidedText(name, Qt.TextElideMode.ElideMiddle, _LONGEST_NAME)
                box = QRectF(-_LONGEST_NAME - 4, -6, _LONGEST_NAME + 4, 16)
                painter.drawText(box, Qt.AlignmentFlag.AlignRight, text)
                painter.restore()

    def boundingRect(self) -> QRectF:
        return super().boundingRect().adjusted(-_LONGEST_NAME, 0, 0, 0)


def _short_names(channels: list[str]) -> tuple[str, ...]:
    """Without metal tags, unless only those tell two channels apart."""
    markers = [marker_name(name) for name in channels]
    pairs = zip(markers, channels, strict=True)
    return tuple(marker if markers.count(marker) == 1 else name for marker, name in pairs)


@guarded
class SpectrumPlot(pg.PlotWidget):
    channel_clicked = Signal(int)

    def __init__(self) -> None:
        self._axis = _NameAxis("bottom")
        super().__init__(axisItems={"bottom": self._axis}, enableMenu=False)
        self.setAntialiasing(True)
        self.setMouseEnabled(False, False)
        self.hideButtons()
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.getAxis("left").setWidth(48)
        self._hover = pg.PlotDataItem(antialias=True)
        self._is_curve = True
        self._x: np.ndarray = np.empty(0)
        self._order: np.ndarray = np.empty(0, int)
        self._calibration: Calibration | None = None
        self._heights: np.ndarray | None = None
        self._is_levelled = False

    @property
    def has_bars(self) -> bool:
        return not self._is_curve

    @property
    def places(self) -> np.ndarray:
        return self._x

    def start(self, image: Image, background: str, text: str, physical: bool = False) -> None:
        """Empty the plot and set its axes for an image. Values are always given as stored."""
        self._is_levelled = False
        self._calibration = image.calibration if physical else None
        self._heights = None
        self.clear()
        self.setBackground(background)
        self._is_curve = is_spectral(image) or bool(image.axis) or image.channel_count > 100
        count = image.channel_count
        self._x, self._order = curve_axis(image) if self._is_curve else (np.arange(count),) * 2
        self._axis.names = () if self._is_curve else _short_names(image.channel_names)
        ticks = list(zip(self._x, image.channel_names, strict=False)) if self._is_curve else []
        is_named = not self._is_curve or (
            image.wavelengths is None and not image.axis and count <= 16
        )
        self._axis.setTicks([ticks] if is_named else None)
        font = self.font()
        font.setPointSizeF(font.pointSizeF() * 0.9)
        longest = max(map(QFontMetrics(font).horizontalAdvance, self._axis.names), default=0)
        slanted = min(longest, _LONGEST_NAME) * np.sin(np.radians(_SLANT)) + 14
        self._axis.setHeight(max(slanted, 22))
        self.getAxis("left").setTicks(None)
        self.getViewBox().enableAutoRange(y=True)
        for axis in (self._axis, self.getAxis("left")):
            axis.setPen(text)
            axis.setTextPen(text)
            axis.setTickFont(font)
        margin = 0 if self._is_curve else 0.6
        self.setXRange(self._x.min() - margin, self._x.max() + margin, padding=0.015)
        self._hover.setZValue(10)
        self.addItem(self._hover, ignoreBounds=True)

    def keep_to(self, bands: np.ndarray, without_continuum: bool) -> None:
        """Draw curves only over these channels."""
        if len(own := np.flatnonzero(np.isin(self._order, bands))):
            order = np.where(np.isin(self._order, bands), self._order, -1)
            self._x, self._order = (each[own[0] : own[-1] + 1] for each in (self._x, order))
            self.setXRange(self._x[0], self._x[-1], padding=0.015)
        self._is_levelled = without_continuum

    def scale_each(self, tops: list[np.ndarray]) -> None:
        """Draw each channel up to the greatest of its ``tops``, so that dim markers show."""
        values = np.nan_to_num([self._values(each) for each in tops])
        heights = np.abs(values).max(axis=0)
        self.setYRange(-1 if (values < -0.1 * heights).any() else 0, 1, padding=0.1)
        self._heights = np.where(heights > 0, heights, 1)
        self.getAxis("left").setTicks([[(0, "0"), (1, "high")]])

    def add_spread(
        self, means: np.ndarray, deviations: np.ndarray, color: QColor, side: int
    ) -> None:
        """Mean ± SD. ``side`` is -1, 0 or 1: where bars stand beside each other."""
        level = self._level(means)
        means, deviations = self.drawn(means), self._values(deviations, spread=True) / level
        if not self._is_curve:
            x, width = self._x + 0.2 * side, 0.38 if side else 0.7
            means, deviations = np.nan_to_num(means), np.nan_to_num(deviations)
            self.addItem(
                pg.BarGraphItem(x=x, height=means, width=width, brush=color, pen=(0, 0, 0, 0))
            )
            if self._heights is not None:  # the SD of sparse counts would dwarf their means
                return
            # Counts cannot be negative, so a whisker stops at the axis.
            down = np.where(means >= 0, np.minimum(deviations, means), deviations)
            self.addItem(pg.ErrorBarItem(x=x, y=means, top=deviations, bottom=down, pen=color))
            return
        tint = QColor(color)
        tint.setAlpha(55)
        # One item for all runs of bands: each takes the window's thread some milliseconds.
        outline, known = QPainterPath(), np.flatnonzero(np.isfinite(means + deviations))
        for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1) if len(known) else ():
            y = np.append((means + deviations)[run], (means - deviations)[run[::-1]])
            outline.addPath(pg.arrayToQPath(self._x[np.append(run, run[::-1])], y))
        band = QGraphicsPathItem(outline)
        band.setPen(pg.mkPen(None))
        band.setBrush(tint)
        self.addItem(band, ignoreBounds=not len(known))
        self.plot(self._x, means, antialias=True, **self._style(color, 1.8))

    def add_mean(self, means: np.ndarray, color: QColor) -> None:
        self.plot(self._x, self.drawn(means), antialias=True, **self._style(color, 1.3))

    def show_hover(self, means: np.ndarray | None, color: QColor) -> None:
        self._hover.setVisible(means is not None)
        if means is not None:
            self._hover.setData(self._x, self.drawn(means), **self._style(color, 1))

    def mousePressEvent(self, event: QMouseEvent) -> None:
        x = self.getViewBox().mapSceneToView(self.mapToScene(event.position().toPoint())).x()
        if (self._order >= 0).any():
            gaps = np.where(self._order >= 0, np.abs(self._x - x), np.inf)
            self.channel_clicked.emit(int(self._order[gaps.argmin()]))

    def drawn(self, means: np.ndarray) -> np.ndarray:
        """The height at each of ``places``."""
        return self._values(means) / self._level(means)

    def _level(self, means: np.ndarray) -> np.ndarray | float:
        return continuum(self._x, self._values(means)) if self._is_levelled else 1.0

    def _values(self, per_channel: np.ndarray, spread: bool = False) -> np.ndarray:
        if self._calibration:
            scaled = per_channel * self._calibration.scales
            per_channel = np.abs(scaled) if spread else scaled + self._calibration.offsets
        values = per_channel[self._order]
        if self._heights is not None:
            values = np.clip(values / self._heights, -1, 1)
        return np.where((self._order >= 0) & np.isfinite(values), values, np.nan)

    def _style(self, color: QColor, width: float) -> dict[str, Any]:
        if len(self._x) > 1:
            return {"pen": pg.mkPen(color, width=width), "symbol": None, "connect": "finite"}
        return {
            "pen": None,
            "symbol": "o",
            "symbolSize": 6,
            "symbolBrush": color,
            "symbolPen": None,
        }
