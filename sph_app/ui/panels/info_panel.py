"""Facts about the image, and what was assumed about it."""

import math

import numpy as np
from PySide6.QtCore import Qt

from sph_app.model.measure.units import length_text
from sph_app.model.session.session import Session
from sph_app.study import frames_of
from sph_app.ui.controls import widgets as w
from sph_app.windows import shape_of


class InfoPanel(w.Part):
    def __init__(self) -> None:
        super().__init__()
        self.name = w.label(role="heading", wrap=True)
        self.facts, self.notes = w.label(wrap=True), w.label(wrap=True)
        self.notes_heading = w.label("Notes", "heading")
        for text in (self.name, self.facts, self.notes):
            text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
            text.setMinimumWidth(1)
        self.setLayout(
            w.column(
                self.name, self.facts, self.notes_heading, self.notes, None, margin=10, spacing=10
            )
        )

    def bind(self, session: Session) -> None:
        super().bind(session)
        session.image_changed.connect(self._refresh)
        session.built.connect(self._refresh)

    def _refresh(self) -> None:
        image = self.session.image
        facts = [
            f"{image.shape[1]:,} × {image.shape[0]:,} pixels",
            f"{image.channel_count} channels of {image.data.dtype.name}",
        ]
        if image.wavelengths is not None:
            low, high = np.nanmin(image.wavelengths), np.nanmax(image.wavelengths)
            facts.append(f"{low:.0f} to {high:.0f} nm")
        if axis := image.axis:
            facts.append(f"{axis.values.min():g} to {axis.values.max():g} {axis.unit}")
        if image.pixel_size:
            facts.append(f"Pixel size {length_text(image.pixel_size[0])}")
        if image.georeference:
            facts.append("Has map coordinates")
        hierarchy = self.session.hierarchy
        offered = sum(math.prod(shape_of(frame)) for frame in frames_of(image))
        if hierarchy and (left_out := offered - hierarchy.counts[0]):
            facts.append(f"{left_out:,} pixels are left out")
        self.name.setText(image.name)
        self.facts.setText("\n".join(facts))
        self.notes.setText("\n\n".join(self.session.notes))
        self.notes_heading.setVisible(bool(self.session.notes))
