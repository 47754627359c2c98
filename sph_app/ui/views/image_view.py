"""The image, with the superpixels' colours, the classes and the selection over it."""

import numpy as np
from PySide6.QtGui import QPainter

from sph_app.model.display import style
from sph_app.model.display.point_colors import class_table, look_up
from sph_app.model.explore.shapes import Point, Shape
from sph_app.model.session.session import Session
from sph_app.ui.views import annotations
from sph_app.ui.views.brushing import Tools
from sph_app.ui.views.shading import Quad
from sph_app.ui.views.view import View

TILE = 4096  # every graphics card of the last fifteen years takes a texture of this size
_NOTHING = np.zeros((1, 1, 4), np.uint8)
_LAYERS = ("u_picture", "u_overlay", "u_points", "u_classes", "u_marks")


class ImageView(View):
    def __init__(self, tools: Tools) -> None:
        super().__init__(tools, margin=6)
        self._tiles: dict[tuple[int, int], Quad] = {}
        self._hover_ring: tuple[Point, float] | None = None

    def bind(self, session: Session) -> None:
        super().bind(session)
        explorer, appearance = session.explorer, session.appearance
        for signal, stale in (
            (appearance.picture_changed, ["u_picture"]),
            (appearance.colors_changed, ["u_overlay"]),
            (appearance.display_changed, []),
            (explorer.scene_changed, ["u_points", "u_marks"]),
            (explorer.preview_changed, ["u_marks"]),
            (session.marks.selection_changed, ["u_marks"]),
            (session.marks.classes_changed, ["u_classes"]),
        ):
            signal.connect(lambda stale=stale: self.refresh(*stale))
        explorer.hover_changed.connect(self._follow_hover)
        explorer.scene_changed.connect(self._follow_scene)
        explorer.refined.connect(self.fit)
        self.camera.follow((0, 0, *session.image.shape[::-1]))
        self.refresh("tiles", *_LAYERS)

    def touched(self, shape: Shape) -> np.ndarray:
        scene = self.session.explorer.scene
        return scene.touched_in_image(shape) if scene else np.empty(0, int)

    def point_at(self, place: Point) -> int:
        scene = self.session.explorer.scene
        return scene.point_at(place) if scene else -1

    def draw(self) -> None:
        height, width = self.session.image.shape
        if "tiles" in self.stale:
            for tile in self._tiles.values():
                tile.release()
            corners = [(x, y) for y in range(0, height, TILE) for x in range(0, width, TILE)]
            self._tiles = {corner: Quad("image.frag") for corner in corners}
        for name in self.stale.intersection(_LAYERS):
            pixels = self._layer(name)
            smooth = ("linear", "nearest") if name == "u_picture" else "nearest"
            for (x, y), tile in self._tiles.items():
                part = _NOTHING if pixels is None else pixels[y : y + TILE, x : x + TILE]
                tile.upload(name, part, smooth)
        uniforms, scale = self._uniforms(), self.camera.scale
        for (x, y), tile in self._tiles.items():
            right, bottom = min(x + TILE, width), min(y + TILE, height)
            step = (1 / (scale * (right - x)), 1 / (scale * (bottom - y)))
            tile.draw(self.camera, (x, y, right, bottom), u_step=step, **uniforms)

    def annotate(self, painter: QPainter) -> None:
        session, appearance = self.session, self.session.appearance
        if session.image.pixel_size:
            annotations.draw_scale_bar(painter, session.image.pixel_size[0] / self.camera.scale)
        state = session.marks.state
        legends = style.image_legends(session.image, appearance.display, appearance.colors, state)
        annotations.draw_legends(painter, legends)
        if self._hover_ring and session.explorer.hovered >= 0 and not self.surface.underMouse():
            centre, radius = self._hover_ring
            if radius * self.camera.scale < 12:  # too small to find by its brightening alone
                annotations.draw_ring(painter, self.camera.to_screen(centre), 14)

    def _layer(self, name: str) -> np.ndarray | None:
        session = self.session
        scene, state = session.explorer.scene, session.marks.state
        if name == "u_picture":
            return session.appearance.picture
        if name == "u_overlay":
            return session.appearance.colors.pixels if session.appearance.colors else None
        if name == "u_classes":
            return look_up(class_table(state), state.class_map) if state.classes else None
        if name == "u_marks":
            marks = state.selection * np.uint8(255)
            added = session.explorer.added_pixels()
            return marks if added is None else marks | added * np.uint8(128)
        if not scene:
            return None
        # Bytes, because a float32 texture holds whole numbers only to 2²⁴, if the card has one.
        numbers = np.arange(1, len(scene) + 1, dtype="<u4") & 0xFFFFFF
        words = scene.paint(numbers | (scene.scope.roles.astype("<u4") + 1) << 24)
        return words[..., None].view(np.uint8)

    def _uniforms(self) -> dict[str, object]:
        session = self.session
        scene, display = session.explorer.scene, session.appearance.display
        outlines = 0.0
        if scene and display.outlines:  # fainter as they crowd, or they would hide the image
            outlines = float(
                np.clip(np.sqrt(scene.sizes.mean()) * self.camera.scale / 12, 0.2, 0.7)
            )
        has_tint = session.marks.classes and not (display.overlay and display.coloring == "class")
        return {
            "u_ratio": self.devicePixelRatioF(),
            "u_opacity": display.opacity * display.overlay,
            "u_outlines": (style.outline_brightness(display), outlines),
            "u_class_tint": style.CLASS_TINT if has_tint else 0.0,
            "u_dimming": (
                style.OUTSIDE_DIMMING if scene else 0.0,
                style.DIMMING[2],
                style.UNSELECTED_DIMMING * session.marks.selection.any(),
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
            rows, columns = explorer.scene.pixels_of(explorer.hovered)
            centre = (float(columns.mean()) + 0.5, float(rows.mean()) + 0.5)
            self._hover_ring = (centre, float(np.sqrt(len(rows) / np.pi)))
        self.refresh()
