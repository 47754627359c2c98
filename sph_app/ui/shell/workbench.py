"""The arrangement of the views and panels."""

from PySide6.QtCore import Qt
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QFrame, QScrollArea, QSplitter, QTabWidget, QWidget

from sph_app.model.explore.shapes import Bounds
from sph_app.model.session.session import Session
from sph_app.ui.controls import widgets as w
from sph_app.ui.panels.channels_panel import ChannelsPanel
from sph_app.ui.panels.classes_panel import ClassesPanel
from sph_app.ui.panels.heatmap_panel import HeatmapPanel
from sph_app.ui.panels.info_panel import InfoPanel
from sph_app.ui.panels.settings_panel import SettingsPanel
from sph_app.ui.panels.spectrum_panel import SpectrumPanel
from sph_app.ui.panels.trail_bar import TrailBar
from sph_app.ui.shell.background_bar import BackgroundBar
from sph_app.ui.shell.guidance import Hints
from sph_app.ui.views.brushing import Tools
from sph_app.ui.views.embedding_view import EmbeddingView
from sph_app.ui.views.image_view import ImageView
from sph_app.ui.views.view_bars import EmbeddingBar, ImageBar


class Workbench(w.Part):
    def __init__(self, tools: Tools, actions: dict[str, QAction]) -> None:
        super().__init__()
        self.trail, self.background = TrailBar(), BackgroundBar()
        self.image_view, self.embedding_view = ImageView(tools), EmbeddingView(tools)
        self.image_bar = ImageBar(
            [actions["fit_image"], actions["export_image"]], self.image_view.show_member
        )
        self.embedding_bar = EmbeddingBar([actions["fit_embedding"], actions["export_embedding"]])
        self.spectrum, self.hints = SpectrumPanel(), Hints()
        self.heatmap = HeatmapPanel(actions, self.image_view.show_member)
        self._lower = w.boxed(w.column(self.spectrum, self.heatmap))
        self._lower_height = 0  # from before the heatmap took more
        self.channels, self.classes = ChannelsPanel(), ClassesPanel(actions, self.hints)
        self.settings, self.info = SettingsPanel(), InfoPanel()

        self.tabs = QTabWidget(usesScrollButtons=False)
        self._panels = (self.classes, self.channels, self.settings, self.info)
        for panel, name in zip(
            self._panels, ("Classes", "Channels", "Settings", "Info"), strict=True
        ):
            area = QScrollArea(widgetResizable=True)
            area.setFrameShape(QFrame.Shape.NoFrame)
            area.setWidget(panel)
            self.tabs.addTab(area, name)
        self.tabs.setMinimumWidth(270)

        left = w.boxed(w.column(self.image_bar, self.image_view, spacing=0))
        right = w.boxed(w.column(self.embedding_bar, self.embedding_view, spacing=0))
        views = _splitter(Qt.Orientation.Horizontal, left, right, 5000)
        upper = w.boxed(w.column(self.trail, views, spacing=0))
        rows = _splitter(Qt.Orientation.Vertical, upper, self._lower, 185)
        columns = _splitter(Qt.Orientation.Horizontal, rows, self.tabs, 280)
        self.splitters = {"views": views, "rows": rows, "columns": columns}
        views.setStretchFactor(1, 1)
        views.setSizes([5000, 5000])
        self.setLayout(w.column(self.background, columns, spacing=0))

    @property
    def views(self) -> tuple[ImageView, EmbeddingView]:
        return self.image_view, self.embedding_view

    def bind(self, session: Session) -> None:
        super().bind(session)
        bars = (self.trail, self.image_bar, self.embedding_bar)
        for part in (*self.views, *bars, self.spectrum, self.heatmap, *self._panels):
            part.bind(session)
        self.background.bind(session)
        self.hints.bind(session)
        session.predictor.doubt_found.connect(self.look_at)
        session.unusual.found.connect(self.look_at)

    def show_below(self, spectrum: bool, heatmap: bool) -> None:
        """The heatmap takes the spectrum's place, and a little more."""
        rows, was_shown = self.splitters["rows"], not self.heatmap.isHidden()
        self.spectrum.setVisible(spectrum and not heatmap)
        self.heatmap.setVisible(heatmap)
        self._lower.setVisible(spectrum or heatmap)
        if heatmap != was_shown:
            height = max(rows.sizes()[1], rows.height() * 2 // 5) if heatmap else self._lower_height
            self._lower_height = rows.sizes()[1]
            rows.setSizes([rows.height() - height, height])

    def make_room_below(self, least: int) -> None:
        rows = self.splitters["rows"]
        if rows.sizes()[1] < (height := min(least, rows.height() * 2 // 5)):
            rows.setSizes([rows.height() - height, height])

    def look_at(self, bounds: Bounds) -> None:
        self.image_view.camera.frame(bounds)
        self.image_view.refresh("camera")

    def reveal(self, panel: QWidget) -> None:
        self.tabs.show()
        self.tabs.setCurrentIndex(self._panels.index(panel))


def _splitter(orientation: Qt.Orientation, first: QWidget, second: QWidget, size: int) -> QSplitter:
    """The second part starts at ``size`` and keeps it; the first takes the rest."""
    splitter = QSplitter(orientation, childrenCollapsible=False, handleWidth=1)
    splitter.addWidget(first)
    splitter.addWidget(second)
    splitter.setStretchFactor(0, 1)
    splitter.setSizes([1, size])
    return splitter
