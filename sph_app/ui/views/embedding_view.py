"""The embedding: a point for each superpixel, or their density when they are many."""

import numpy as np
from PySide6.QtCore import QEvent
from PySide6.QtGui import QColor, QPainter
from vispy import gloo

from sph_app.model.display import style
from sph_app.model.display.density import density_picture
from sph_app.model.display.point_colors import (
    UNCLASSIFIED,
    colormap_bounds,
    colormap_square,
    opaque,
)
from sph_app.model.explore.scene import nearest_in_layout, touched_in_layout
from sph_app.model.explore.shapes import Bounds, Point, Rectangle, Shape
from sph_app.model.session.session import Session
from sph_app.ui.controls import theme
from sph_app.ui.controls.handlers import guarded
from sph_app.ui.views import annotations
from sph_app.ui.views.brushing import Tools
from sph_app.ui.views.shading import Quad, program, set_uniforms
from sph_app.ui.views.view import View

_DENSITY_CELLS = 90_000
_VERTEX = np.dtype(
    [("a_position", "f4", 2), ("a_color", "f4", 4), ("a_rim", "f4", 4), ("a_style", "f4", 3)]
)


@guarded
class EmbeddingView(View):
    def __init__(self, tools: Tools) -> None:
        super().__init__(tools, margin=22)
        self.surface.setAccessibleName("Embedding")
        self._points = program("points.vert", "points.frag")
        self._vertices = gloo.VertexBuffer(np.zeros(1, _VERTEX))
        self._backdrop, self._density = Quad("picture.frag"), Quad("picture.frag")
        self._density_bounds: Bounds | None = None  # None while points are drawn
        self._has_points = False

    def bind(self, session: Session) -> None:
        super().bind(session)
        explorer, appearance = session.explorer, session.appearance
        explorer.scene_changed.connect(self.camera.fit)
        explorer.scene_changed.connect(self._follow_layout)
        explorer.moved.connect(self._follow_layout)
        for signal in (
            appearance.colors_changed,
            appearance.display_changed,
            explorer.shares_changed,
        ):
            signal.connect(lambda: self.refresh("points"))
        explorer.hover_changed.connect(self.surface.update)
        session.jobs.changed.connect(lambda: None if explorer.layout else self.surface.update())
        self.refresh("points")

    def touched(self, shape: Shape) -> np.ndarray:
        layout = self.session.explorer.layout
        return touched_in_layout(layout.positions, shape) if layout else np.empty(0, int)

    def point_at(self, place: Point) -> int:
        if not (layout := self.session.explorer.layout):
            return -1
        return nearest_in_layout(
            layout.positions, place, (self._diameter() + 5) / self.camera.scale
        )

    def pixel_at(self, place: Point) -> Point | None:
        scene, point = self.session.explorer.scene, self.session.explorer.hovered
        return scene.place_of(point) if scene and point >= 0 else None

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.PaletteChange:
            self.refresh("points")

    def draw(self) -> None:
        layout, display = self.session.explorer.layout, self.session.appearance.display
        if not layout:
            return
        if display.backdrop and display.coloring == "position":
            self._backdrop.upload("u_picture", colormap_square(display.colormap), "linear")
            bounds = colormap_bounds(layout)
            self._backdrop.draw(self.camera, bounds, u_opacity=style.BACKDROP_OPACITY)
        if self.stale:
            self._prepare(layout.positions)
        if self._density_bounds:
            self._density.draw(self.camera, self._density_bounds, u_opacity=1.0)
        elif self._has_points:
            ratio = self.devicePixelRatioF()
            set_uniforms(
                self._points,
                **self.camera.uniforms(),
                u_diameter=self._diameter() * ratio,
                u_ratio=ratio,
                u_fade=0.4 if self.session.explorer.shares.any() else 0.9,
            )
            self._points.draw("points")

    def annotate(self, painter: QPainter) -> None:
        session, explorer = self.session, self.session.explorer
        if not (explorer.layout and explorer.scene):
            is_working = {"build", "layout", "cells"} & set(session.jobs.running)
            annotations.draw_message(
                painter,
                "Building the superpixel hierarchy.\nIts embedding will appear here."
                if is_working
                else "Stopped. The blue button goes on.",
            )
            return
        if (point := explorer.hovered) >= 0:
            x, y = explorer.layout.positions[point]
            radius = self._diameter() * float(explorer.scene.diameters[point]) / 2 + 4
            annotations.draw_ring(painter, self.camera.to_screen((x, y)), radius)

    def _diameter(self) -> float:
        typical = style.point_diameter(
            len(self.session.explorer.shares) or 1, min(self.camera.size)
        )
        growth = min(self.camera.zoom**0.5, max(12 / typical, 1))
        return typical * growth * self.session.appearance.display.point_scale

    def _follow_layout(self) -> None:
        if layout := self.session.explorer.layout:
            if self.surface.live_pointer is not None:  # the point has moved from under the pointer
                self.session.explorer.hover(-1)
            x, y = layout.positions.T
            self.camera.follow((float(x.min()), float(y.min()), float(x.max()), float(y.max())))
        # New colours are on their way then, and one frame for both is enough.
        if not (layout and self.session.appearance.display.coloring == "position"):
            self.refresh("points")

    def _prepare(self, positions: np.ndarray) -> None:
        explorer, appearance = self.session.explorer, self.session.appearance
        assert explorer.scene is not None
        scene, selected, bounds = explorer.scene, explorer.shares > 0, self.camera.bounds
        grey = np.broadcast_to(opaque(np.array(UNCLASSIFIED)), (len(scene), 4))
        colors = appearance.colors.points if appearance.colors else grey
        on_dark = QColor(theme.current().canvas).lightnessF() < 0.5
        if style.shows_density(appearance.display, positions, bounds):
            width, height = self.camera.size
            cell = max((width * height / _DENSITY_CELLS) ** 0.5, 1)
            size = (int(width / cell) + 1, int(height / cell) + 1)
            picture = density_picture(positions, colors, selected, bounds, size)
            picture = style.readable(picture.reshape(-1, 4), on_dark).reshape(picture.shape)
            self._density.upload("u_picture", picture, "linear")
            self._density_bounds = bounds
            return
        # Only the points in sight, with context at the bottom and the selection on top.
        margin = 40 / self.camera.scale
        shown = touched_in_layout(positions, Rectangle(
            (bounds[0] - margin, bounds[1] - margin), (bounds[2] + margin, bounds[3] + margin)
        ))  # fmt: skip
        depth = np.where(selected[shown], np.uint8(3), 2 - scene.scope.roles[shown])
        shown = shown[np.argsort(depth, kind="stable")]
        self._density_bounds, self._has_points = None, bool(len(shown))
        if self._has_points:
            vertices = np.empty(len(shown), _VERTEX)
            vertices["a_position"], vertices["a_color"] = (
                positions[shown],
                style.readable(colors[shown], on_dark) / np.float32(255),
            )
            styles = (scene.diameters, scene.scope.roles, explorer.shares)
            vertices["a_style"] = np.column_stack([style[shown] for style in styles])
            rims = 0 if appearance.class_rims is None else appearance.class_rims[shown] / 255
            # Yellow would be lost on the bright end of a colour bar.
            legend = appearance.colors and appearance.colors.legend
            has_bar = bool(legend and legend.ramp is not None)
            rim = QColor(theme.current().text if has_bar else theme.current().selection)
            vertices["a_rim"] = np.where(selected[shown, None], np.array(rim.getRgbF()), rims)
            self._vertices.set_data(vertices)
            self._points.bind(self._vertices)
