"""The image, with the superpixels' colours, the classes and the selection over it."""

import numpy as np
from PySide6.QtCore import QRectF
from PySide6.QtGui import QPainter

from sph_app.engine.grains.pixel_map import Raster
from sph_app.image import Window, whole
from sph_app.model.display import style
from sph_app.model.display.picture import Patch
from sph_app.model.display.point_colors import Colors, class_table, look_up
from sph_app.model.explore.grid import contains, grid_bounds, grid_over
from sph_app.model.explore.shapes import Point, Shape
from sph_app.model.measure.naming import telling_parts
from sph_app.model.session.session import Session
from sph_app.ui.views import annotations
from sph_app.ui.views.brushing import Tools
from sph_app.ui.views.shading import Quad
from sph_app.ui.views.view import View

_NOTHING = np.zeros((1, 1, 4), np.uint8)
_PICTURES = ("u_overview", "u_detail")
_LAYERS = ("u_overlay", "u_points", "u_classes", "u_marks")
_MARGIN = 0.1  # of the view is sampled beyond each side, so that a small pan needs nothing


class ImageView(View):
    """Its layers are sampled for the part in sight, at about the screen's resolution."""

    def __init__(self, tools: Tools) -> None:
        super().__init__(tools, margin=6)
        self.surface.setAccessibleName("Image")
        self._quad = Quad("image.frag")
        self._grid: Window | None = None
        self._uploaded: dict[str, Patch | None] = {}
        self._numbers: tuple[Raster, Window, np.ndarray] | None = None
        self._hover_ring: tuple[Point, float] | None = None

    def bind(self, session: Session) -> None:
        members, names = session.image.members, telling_parts(session.appearance.image_names)
        self._titled = [pair for pair in zip(members, names, strict=True) if pair[0].title]
        super().bind(session)
        explorer, appearance = session.explorer, session.appearance
        for signal, stale in (
            (appearance.picture.changed, []),
            (appearance.colors_changed, ["u_overlay"]),
            (appearance.display_changed, []),
            (explorer.scene_changed, ["u_points", "u_marks", "u_overlay"]),
            (explorer.preview_changed, ["u_marks"]),
            (session.marks.selection_changed, ["u_marks"]),
            (session.marks.classes_changed, ["u_classes"]),
        ):
            signal.connect(lambda stale=stale: self.refresh(*stale))
        explorer.hover_changed.connect(self._follow_hover)
        explorer.scene_changed.connect(self._follow_scene)
        explorer.refined.connect(self.fit)
        self.camera.follow((0, 0, *session.image.shape[::-1]))
        self._grid = self._numbers = None
        self._uploaded.clear()
        self.refresh()

    def show_member(self, number: int) -> None:
        """One image of a study, or all for -1."""
        image = self.session.image
        rows, columns = image.frames[number] if number >= 0 else whole(image.shape)
        self.camera.frame((columns.start, rows.start, columns.stop, rows.stop))
        self.refresh("camera")

    def touched(self, shape: Shape) -> np.ndarray:
        scene = self.session.explorer.scene
        return scene.touched_in_image(shape) if scene else np.empty(0, int)

    def point_at(self, place: Point) -> int:
        scene = self.session.explorer.scene
        return scene.point_at(place) if scene else -1

    def pixel_at(self, place: Point) -> Point:
        return place

    def takes_pixels(self) -> bool:
        """The eraser takes whole cells, since any speck that it left would still be an example."""
        is_among_cells = self.session.explorer.side == "cells"
        return self.tools.active == "pixels" or (
            self.tools.active == "eraser" and not is_among_cells
        )

    def draw(self) -> None:
        grid, picture = self._follow_camera(), self.session.appearance.picture
        for name in self.stale.intersection(_LAYERS):
            pixels = self._layer(name, grid)
            self._quad.upload(name, _NOTHING if pixels is None else pixels)
        bounds, uniforms = grid_bounds(grid), self._uniforms()
        corner, size = np.array(bounds[:2]), np.subtract(bounds[2:], bounds[:2])
        for name, patch in zip(_PICTURES, (picture.overview, picture.detail), strict=True):
            if name not in self._uploaded or self._uploaded[name] is not patch:
                self._quad.upload(name, patch.pixels if patch else _NOTHING, ("linear", "nearest"))
                self._uploaded[name] = patch
            uniforms[f"{name}_at"] = (0, 0, -1, -1)
            if patch:
                own = grid_bounds(patch.grid)
                extent = np.subtract(own[2:], own[:2])
                uniforms[f"{name}_at"] = (*size / extent, *(corner - own[:2]) / extent)
        self._quad.draw(self.camera, bounds, u_step=1 / (self.camera.scale * size), **uniforms)

    def _overlay(self, colors: Colors, grid: Window) -> np.ndarray:
        """While points move, only the table of colours changes."""
        if not (self._numbers and self._numbers[0] is colors.numbers and self._numbers[1] == grid):
            self._numbers = colors.numbers, grid, colors.numbers[grid]
        return look_up(colors.table, self._numbers[2])

    def _follow_camera(self) -> Window:
        bounds, shape = self.camera.bounds, self.session.image.shape
        step = max(int(1 / (self.camera.scale * self.devicePixelRatioF()) + 0.5), 1)
        wanted, grid = grid_over(bounds, shape, step, _MARGIN), self._grid
        in_sight = grid_over(bounds, shape, step)
        if not (grid and grid[0].step == wanted[0].step and contains(grid, in_sight)):
            grid = self._grid = wanted
            self.stale.update(_LAYERS)
            self.session.appearance.picture.look_at(grid)
        return grid

    def annotate(self, painter: QPainter) -> None:
        session = self.session
        for member, short in self._titled:
            rows, columns = member.frame
            corners = (columns.start, rows.start), (columns.stop, rows.stop)
            annotations.draw_name(
                painter, QRectF(*map(self.camera.to_screen, corners)), member.title, short
            )
        if session.image.geometry.pixel_size:
            annotations.draw_scale_bar(
                painter, session.image.geometry.pixel_size[0] / self.camera.scale
            )
        if self._hover_ring and session.explorer.hovered >= 0 and self.surface.live_pointer is None:
            centre, radius = self._hover_ring
            if radius * self.camera.scale < 12:  # too small to find by its brightening alone
                annotations.draw_ring(painter, self.camera.to_screen(centre), 14)

    def _layer(self, name: str, grid: Window) -> np.ndarray | None:
        session = self.session
        scene, state = session.explorer.scene, session.marks.state
        if name == "u_overlay":
            return (
                self._overlay(session.appearance.colors, grid)
                if session.appearance.colors
                else None
            )
        if name == "u_classes":
            return look_up(class_table(state), state.class_map[grid]) if state.classes else None
        if name == "u_marks":
            marks = state.selection[grid] * np.uint8(255)
            added = session.explorer.added_pixels()
            return marks if added is None else marks | added[grid] * np.uint8(128)
        if not scene:
            return None
        # Bytes, because a float32 texture holds whole numbers only to 2²⁴, if the card has one.
        words = np.zeros(len(scene) + 1, "<u4")
        words[:-1] = np.arange(1, len(words)) | (scene.scope.roles.astype("<u4") + 1) << 24
        return look_up(words.view(np.uint8), scene.points[grid])

    def _uniforms(self) -> dict[str, object]:
        session = self.session
        scene, display = session.explorer.scene, session.appearance.display
        outlines = 0.0
        if scene and display.outlines:  # fainter as they crowd, or they would hide the image
            sizes = scene.hierarchy.grains.sizes if scene.noun == "group" else scene.sizes
            outlines = float(np.clip(np.sqrt(sizes.mean()) * self.camera.scale / 12, 0.2, 0.7))
        marking = style.class_marking(display, session.appearance.colors)
        return {
            "u_ratio": self.devicePixelRatioF(),
            "u_opacity": display.opacity * display.overlay,
            "u_outlines": (style.outline_brightness(display), outlines),
            "u_marking": marking if session.marks.classes else (0.0, 0.0, 0.0),
            "u_dimming": (
                style.OUTSIDE_DIMMING if scene and not session.appearance.marks_pixels else 0.0,
                style.DIMMING[2],
                style.UNSELECTED_DIMMING * bool(session.marks.state.selected_count),
            ),
            "u_selection": np.divide(style.SELECTION, 255),
            "u_hovered": [
                ((session.explorer.hovered + 1) >> bits & 255) / 255 for bits in (0, 8, 16)
            ],
        }

    def _follow_scene(self) -> None:
        if scene := self.session.explorer.scene:
            self.camera.follow(scene.focus_bounds)

    def _follow_hover(self) -> None:
        explorer = self.session.explorer
        if explorer.scene and explorer.hovered >= 0:
            top, bottom, left, right = explorer.scene.box_of(explorer.hovered)
            radius = float(np.sqrt(explorer.scene.sizes[explorer.hovered] / np.pi))
            self._hover_ring = (((left + right) / 2, (top + bottom) / 2), radius)
        self.refresh()
