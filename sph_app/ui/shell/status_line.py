"""What is selected and what is under the pointer, in words, where they cover nothing."""

from collections.abc import Sequence

import numpy as np

from sph_app.io.areas import pixel_areas
from sph_app.model.measure.units import area_text, count_text
from sph_app.model.session.session import Session
from sph_app.ui.controls import widgets as w
from sph_app.ui.views.view import View

_MOUSE = "Shift adds, Ctrl removes, Esc clears. The wheel zooms, and the right button pans."
_KEYS = "Arrows move, holding Space draws, + and − zoom, Enter is the blue button."


class StatusLine(w.Part):
    def __init__(self, views: Sequence[View]) -> None:
        super().__init__()
        self._views = views
        self.readout, self.selected = w.yielding_label(role="faint"), w.label()
        self.setLayout(layout := w.row(self.readout, self.selected, spacing=16))
        layout.setStretch(0, 1)
        self.setContentsMargins(6, 0, 4, 0)
        for view in views:
            view.surface.pointed.connect(self._read_out)

    def bind(self, session: Session) -> None:
        super().bind(session)
        explorer = session.explorer
        self._is_stretched = not pixel_areas(session.image.members[0].image)[0].is_even
        for signal in (explorer.scene_changed, explorer.shares_changed):
            signal.connect(self._count)
        for signal in (
            explorer.scene_changed,
            explorer.hover_changed,
            session.profiles.hover_changed,
            session.marks.classes_changed,
        ):
            signal.connect(self._read_out)
        self._count()
        self._read_out()

    def _count(self) -> None:
        session, scene, text = self.session, self.session.explorer.scene, ""
        if pixels := session.marks.state.selected_count:
            text = f"Selected: {count_text(pixels, 'pixel')}"
            if scene:
                points = int(np.count_nonzero(session.explorer.shares))
                text += f" in {count_text(points, scene.noun)}"
            if area := session.image.geometry.pixel_area:
                text += f", {'about ' * self._is_stretched}{area_text(pixels * area)}"
        self.selected.setText(text)

    def _read_out(self) -> None:
        parts = [_MOUSE] * bool(self.session.explorer.scene)
        for view in self._views:
            if (place := view.surface.live_pointer) is not None:
                lines = [self._hovered(), *view.readout(view.camera.to_data(place))]
                parts = [*filter(None, lines)] or ([_KEYS] if view.surface.is_keyed else parts)
        self.readout.setText("   ·   ".join(parts))

    def _hovered(self) -> str:
        scene, point = self.session.explorer.scene, self.session.explorer.hovered
        if not scene or point < 0:
            return ""
        name, role = (
            scene.name_of(point),
            ("", ", added by γ", ", context")[scene.scope.roles[point]],
        )
        if len(names := self.session.appearance.image_names) > 1:
            where = ", the largest part" if scene.is_scattered(point) else ""
            name += f"{where} in {names[scene.images[point]]}"
        return f"{name}: {count_text(scene.sizes[point], 'pixel')}{role}"
