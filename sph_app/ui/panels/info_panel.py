"""Facts about the image, and what was assumed about it."""

import math
from functools import partial

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QPushButton

from sph_app.model.display.treatments import VIEWS
from sph_app.model.measure.units import length_text
from sph_app.model.session.remedies import pixel_remedies, spectrum_remedies
from sph_app.model.session.session import Session
from sph_app.study import Study, frames_of
from sph_app.ui.controls import widgets as w
from sph_app.windows import shape_of


class InfoPanel(w.Part):
    def __init__(self) -> None:
        super().__init__()
        self.name = w.label(role="heading", wrap=True)
        self.facts, self.notes = w.label(wrap=True), w.label(wrap=True)
        self.notes_heading = w.label("Notes", "heading")
        self.view = w.Choice(
            VIEWS,
            "The file's own values, those that the analysis sees, or the pixels that it changed",
            lambda view: self.session.appearance.set_view(view),
        ).at_least(14)
        self.remedies: list[QPushButton] = []
        self._steps = w.column(
            w.label("Preprocessing", "heading"), w.row(w.label("Show"), self.view, None)
        )
        self.preprocessing = w.boxed(self._steps)
        for text in (self.name, self.facts, self.notes):
            text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
            text.setMinimumWidth(1)
        self.setLayout(
            w.column(
                self.name,
                self.facts,
                self.notes_heading,
                self.notes,
                self.preprocessing,
                None,
                margin=10,
                spacing=10,
            )
        )

    def bind(self, session: Session) -> None:
        super().bind(session)
        session.image_changed.connect(self._refresh)
        session.built.connect(self._refresh)
        session.appearance.display_changed.connect(self._show_view)

    def _show_view(self) -> None:
        self.view.show_value(self.session.appearance.view)

    def _refresh(self) -> None:
        image = self.session.image
        facts = [
            f"{len(image.members)} images"
            if isinstance(image, Study)
            else f"{image.shape[1]:,} × {image.shape[0]:,} pixels",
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
        self._show_remedies()

    def _show_remedies(self) -> None:
        session, hierarchy = self.session, self.session.hierarchy
        self.preprocessing.setVisible(bool(hierarchy and hierarchy.preprocessing))
        self._show_view()
        while self.remedies:
            self.remedies[-1].hide()
            self.remedies.pop().deleteLater()
        if hierarchy:
            for remedy in (
                *pixel_remedies(session.appearance.treated),
                *spectrum_remedies(hierarchy),
            ):
                act = partial(session.build_with, **remedy.changes)
                self.remedies.append(w.button(remedy.text, f"{remedy.hint}, and rebuild", act))
                self._steps.addWidget(self.remedies[-1])
