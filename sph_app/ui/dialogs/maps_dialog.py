"""Looking through the maps of other images, each over its image."""

from collections.abc import Sequence

import numpy as np
from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QColor, QPixmap, QResizeEvent, QWheelEvent
from PySide6.QtWidgets import (
    QGraphicsScene,
    QGraphicsView,
    QListWidget,
    QListWidgetItem,
    QWidget,
)

from sph_app.batch.viewing import Written
from sph_app.engine.progress import Progress
from sph_app.image import Color
from sph_app.model.display.choices import Display
from sph_app.model.display.map_picture import map_pictures
from sph_app.model.jobs import Jobs
from sph_app.ui.controls import theme
from sph_app.ui.controls import widgets as w
from sph_app.ui.controls.handlers import guarded
from sph_app.ui.controls.topics import Topic
from sph_app.ui.dialogs.notices import Notice

_MOST_PIXELS = 8_000_000
_JOB = "looking at a map"
_Look = tuple[tuple[np.ndarray, np.ndarray], list[tuple[str, Color]]]


class MapsDialog(Notice):
    topic = Topic.OTHER_IMAGES

    def __init__(self, parent: QWidget, maps: Sequence[Written], jobs: Jobs) -> None:
        self.list, self.legend, self.view = QListWidget(), QListWidget(), _Stack()
        self.summary = w.label(wrap=True)
        self.opacity = w.slider(0, 100, "Left shows the image, and right its map", self._fade)
        fading = w.row(w.label("Image"), self.opacity, w.label("Map"))
        (side := w.boxed(w.column(self.list, self.legend, fading))).setFixedWidth(230)
        super().__init__(parent, "Maps of other images", w.row(side, self.view), self.summary)
        self._maps, self._jobs = maps, jobs
        self.legend.setSelectionMode(QListWidget.SelectionMode.NoSelection)
        self.legend.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.list.addItems([each.outcome.name for each in maps])
        self.list.currentRowChanged.connect(self._look)
        self.finished.connect(lambda: jobs.cancel(_JOB))
        self.opacity.setValue(70)
        self.resize(QSize(1000, 640))
        self.list.setCurrentRow(0)

    def _fade(self, percent: int) -> None:
        self.view.layers[1].setOpacity(percent / 100)

    def _look(self, row: int) -> None:
        own = self._maps[row]

        def show(look: _Look) -> None:
            self.view.show_pictures(*map(w.pixmap, look[0]))
            for name, color in look[1]:
                self.legend.addItem(QListWidgetItem(w.swatch(color), name))
            self.summary.setText(f"The wheel zooms, and dragging moves. {own.outcome.remarks}")

        def fail(error: Exception) -> None:
            self.summary.setText(f"Not shown: {error}")

        self.view.show_pictures(QPixmap(), QPixmap())
        self.legend.clear()
        self.summary.setText("Reading…")
        self._jobs.start(_JOB, lambda job: _read(own, job.progress), show, "Reading", fail)


def _read(written: Written, progress: Progress) -> _Look:
    image, found = written.read(progress.part(0, 0.5))
    legend = [(each.name, each.color or (128, 128, 128)) for each in found.legend]
    layers, colors = Display.restore(image, None).layers, [color for _, color in legend]
    return map_pictures(
        image, layers, found.values, colors, _MOST_PIXELS, progress.part(0.5, 1)
    ), legend


@guarded
class _Stack(QGraphicsView):
    """Two pictures, one over the other, to zoom and drag."""

    def __init__(self) -> None:
        super().__init__()
        self.setScene(scene := QGraphicsScene(self))
        self.layers = [scene.addPixmap(QPixmap()) for _ in range(2)]
        self.setBackgroundBrush(QColor(theme.current().canvas))
        self.setDragMode(QGraphicsView.DragMode.ScrollHandDrag)
        self.setTransformationAnchor(QGraphicsView.ViewportAnchor.AnchorUnderMouse)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._zoom = 1.0

    def show_pictures(self, *pictures: QPixmap) -> None:
        for layer, picture in zip(self.layers, pictures, strict=True):
            layer.setPixmap(picture)
        self.setSceneRect(self.layers[0].boundingRect())
        self._fit()

    def _fit(self) -> None:
        self._zoom = 1.0
        self.fitInView(self.layers[0], Qt.AspectRatioMode.KeepAspectRatio)

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self._fit()

    def wheelEvent(self, event: QWheelEvent) -> None:
        zoom = float(np.clip(self._zoom * 1.002 ** event.angleDelta().y(), 1, 100))
        self.scale(zoom / self._zoom, zoom / self._zoom)
        self._zoom = zoom
