"""The arrangement of the views and panels."""

from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QFrame, QScrollArea, QSplitter, QTabWidget, QWidget

from sph_app.model.explore.shapes import Bounds
from sph_app.model.session.session import Session
from sph_app.ui.controls import widgets as w
from sph_app.ui.controls.topics import Topic, topic_of
from sph_app.ui.panels.channels_panel import ChannelsPanel
from sph_app.ui.panels.classes_panel import ClassesPanel
from sph_app.ui.panels.heatmap_panel import HeatmapPanel
from sph_app.ui.panels.info_panel import InfoPanel
from sph_app.ui.panels.settings_panel import SettingsPanel
from sph_app.ui.panels.spectrum_panel import SpectrumPanel
from sph_app.ui.shell.background_bar import BackgroundBar
from sph_app.ui.views.brushing import Tools
from sph_app.ui.views.color_bar import ColorBar
from sph_app.ui.views.embedding_view import EmbeddingView
from sph_app.ui.views.image_view import ImageView
from sph_app.ui.views.view import View
from sph_app.ui.views.view_bars import EmbeddingBar, ImageBar

_SIDE_WIDTH, _HEATMAP_WIDTH = 258, 350


class Workbench(w.Part):
    def __init__(self, tools: Tools, actions: dict[str, QAction]) -> None:
        super().__init__()
        self.background = BackgroundBar()
        self.image_view, self.embedding_view = ImageView(tools), EmbeddingView(tools)
        self.image_bar = ImageBar(actions["fit_image"], self.image_view.show_member)
        self.embedding_bar, self.colors = EmbeddingBar(actions["fit_embedding"]), ColorBar()
        self.spectrum = SpectrumPanel()
        self.heatmap = HeatmapPanel(actions, self.image_view.show_member)
        self.channels, self.classes = ChannelsPanel(), ClassesPanel(actions)
        self.settings, self.info = SettingsPanel(), InfoPanel()
        self.active_view: View = self.image_view  # the last that had the keyboard
        for view in self.views:
            view.surface.focused.connect(partial(setattr, self, "active_view", view))
        for typed in (self.classes.class_named, self.colors.gate.typed):
            typed.connect(self.focus_view)  # so that keys command again

        self.tabs = QTabWidget(usesScrollButtons=False)
        self._panels = (self.classes, self.channels, self.settings, self.info)
        for panel, name in zip(
            self._panels, ("Classes", "Channels", "Settings", "Info"), strict=True
        ):
            area = QScrollArea(widgetResizable=True)
            area.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            area.setFrameShape(QFrame.Shape.NoFrame)
            area.setWidget(panel)
            self.tabs.addTab(area, name)
        self.tabs.currentChanged.connect(self._follow_side)
        self.side = w.boxed(w.column(self.tabs, self.heatmap))
        self.side.setMinimumWidth(_SIDE_WIDTH)
        self._side_width = _SIDE_WIDTH  # from before the heatmap took more

        left = w.boxed(w.column(self.image_bar, self.image_view, spacing=0))
        right = w.boxed(w.column(self.embedding_bar, self.embedding_view, spacing=0))
        views = _splitter(Qt.Orientation.Horizontal, left, right, (5000, 5000))
        upper = w.boxed(w.column(views, self.colors, spacing=0))
        rows = _splitter(Qt.Orientation.Vertical, upper, self.spectrum, (8100, 1900))
        columns = _splitter(Qt.Orientation.Horizontal, rows, self.side, (1, _SIDE_WIDTH))
        columns.setStretchFactor(1, 0)
        self.splitters = {"views": views, "below": rows, "beside": columns}
        self.setLayout(w.column(self.background, columns, spacing=0))

    @property
    def views(self) -> tuple[ImageView, EmbeddingView]:
        return self.image_view, self.embedding_view

    @property
    def pointed_view(self) -> View:
        """The one with a pointer in it, the keyboard's first; else the last in use."""
        views = sorted(self.views, key=lambda view: not view.surface.is_keyed)
        pointed = (view for view in views if view.surface.live_pointer is not None)
        return next(pointed, self.active_view)

    @property
    def topic(self) -> Topic:
        """Of the panel that the user has brought out, or else of how far the work is."""
        session = self.session
        for part in (self.background, self.heatmap, *self._panels[1:]):
            if part.isVisible() and (own := topic_of(part)):
                return own
        stages = (
            (session.matcher.comparison, Topic.LIBRARIES),
            (session.explorer.side == "cells", Topic.CELLS),
            (session.predictor.training, Topic.MAPS),
            (session.explorer.current and session.explorer.current[1], Topic.REFINING),
        )
        return next((topic for holds, topic in stages if holds), Topic.SELECTING)

    def bind(self, session: Session) -> None:
        super().bind(session)
        bars = (self.image_bar, self.embedding_bar, self.colors)
        for part in (*self.views, *bars, self.spectrum, self.heatmap, *self._panels):
            part.bind(session)
        self.background.bind(session)
        session.predictor.doubt_found.connect(self.look_at)
        session.unusual.found.connect(self.look_at)
        session.explorer.refined.connect(self.focus_view)  # its button has gone

    def show_panels(self, spectrum: bool, side: bool, heatmap: bool) -> None:
        """The heatmap takes the place of the others, so the views lose nothing by it."""
        columns, was_shown = self.splitters["beside"], not self.heatmap.isHidden()
        width = max(columns.sizes()[1], _SIDE_WIDTH)
        if (heatmap != was_shown or not side) and self.isVisible():  # the focus may be hidden
            self.focus_view()
        self.spectrum.setVisible(spectrum and not heatmap)
        self.tabs.setVisible(not heatmap)
        self.heatmap.setVisible(heatmap)
        self.side.setVisible(side or heatmap)
        if heatmap != was_shown:
            wanted = max(width, _HEATMAP_WIDTH) if heatmap else self._side_width
            self._side_width = width
            columns.setSizes([columns.width() - wanted, wanted])
        self._follow_side()

    def focus_view(self) -> None:
        self.active_view.surface.setFocus()

    def look_at(self, bounds: Bounds) -> None:
        self.image_view.camera.frame(bounds)
        self.image_view.refresh("camera")

    def reveal(self, panel: QWidget) -> None:
        self.tabs.setCurrentIndex(self._panels.index(panel))

    def _follow_side(self) -> None:
        has_classes = not (self.heatmap.isHidden() and self.tabs.currentIndex())
        self.colors.name_classes(self.side.isHidden() or not has_classes)


def _splitter(
    orientation: Qt.Orientation, first: QWidget, second: QWidget, sizes: tuple[int, int]
) -> QSplitter:
    """The parts keep their proportion as the window grows."""
    splitter = QSplitter(orientation, childrenCollapsible=False, handleWidth=1)
    for index, part in enumerate((first, second)):
        splitter.addWidget(part)
        splitter.setStretchFactor(index, 1)
    splitter.setSizes(sizes)
    return splitter
