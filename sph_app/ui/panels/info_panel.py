"""Facts about the image, and what was assumed about it."""

import math
from functools import partial

import numpy as np
from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QLineEdit, QPushButton

from sph_app.engine.errors import AnalysisError
from sph_app.io.project.placement import with_pixel_size
from sph_app.model.display.treatments import VIEWS
from sph_app.model.measure.units import count_text, length_text
from sph_app.model.session.remedies import pixel_remedies, spectrum_remedies
from sph_app.model.session.session import Session
from sph_app.ui.controls import widgets as w
from sph_app.ui.controls.handlers import guarded
from sph_app.ui.controls.topics import Topic, set_topic

UNITS = {1.0: "m", 1e-3: "mm", 1e-6: "µm", 1e-9: "nm"}


@guarded
class InfoPanel(w.Part):
    shown = Signal()

    def __init__(self) -> None:
        super().__init__()
        set_topic(self, Topic.NOTES)
        self.name = w.label(role="heading", wrap=True)
        self.facts, self.notes = w.label(wrap=True), w.label(wrap=True)
        self.pixel_size = QLineEdit(placeholderText="unknown")
        self.pixel_size.editingFinished.connect(self._enter_size)
        w.explain(self.pixel_size, "The side of a pixel, for the scale bar and all exported areas")
        self.unit = w.Choice(UNITS, "The pixel size's unit", lambda _: self._enter_size())
        self._sizing = w.boxed(w.row(w.label("Pixel size"), self.pixel_size, self.unit))
        self._shown_size: tuple[str, int] = ("", 0)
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
                self._sizing,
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
        session.builder.built.connect(self._refresh)
        session.explorer.cells_changed.connect(self._refresh)
        session.appearance.display_changed.connect(self._show_view)

    def showEvent(self, event: QShowEvent) -> None:
        self.shown.emit()

    def _enter_size(self) -> None:
        text, unit = self.pixel_size.text(), self.unit.currentIndex()
        if (text, unit) == self._shown_size or not text:
            return
        try:
            side = float(text.replace(",", ".")) * list(UNITS)[unit]
        except ValueError:
            side = math.nan
        if 1e-12 < side < 1e7:
            self.session.revise_image(with_pixel_size(self.session.source_image, (side, side)))
        else:
            self._show_size()
            self.session.jobs.failed.emit(AnalysisError(f"{text} is no pixel size; try 0.5"))

    def _show_size(self) -> None:
        size = self.session.image.geometry.pixel_size
        unit = next((each for each in UNITS if size and size[0] >= 0.0999 * each), 1e-6)
        self.pixel_size.setText(f"{size[0] / unit:.6g}" if size else "")
        self.unit.show_value(unit)
        self._shown_size = self.pixel_size.text(), self.unit.currentIndex()

    def _show_view(self) -> None:
        self.view.show_value(self.session.appearance.view)

    def _refresh(self) -> None:
        image = self.session.image
        sizes = {"{1:,} × {0:,} pixels".format(*each.image.shape) for each in image.members}
        size = "several sizes" if len(sizes) > 1 else min(sizes)
        facts = [
            f"{count_text(len(image.members), 'image')} of {size}",
            f"{image.channel_count} channels of {image.pixels.dtype.name}",
        ]
        if image.wavelengths is not None:
            low, high = np.nanmin(image.wavelengths), np.nanmax(image.wavelengths)
            facts.append(f"{low:.0f} to {high:.0f} nm")
        if axis := image.axis:
            facts.append(f"{axis.values.min():g} to {axis.values.max():g} {axis.unit}")
        # Map coordinates fix the size, and exports must not contradict them.
        geometries = [each.image.geometry for each in image.members]
        is_fixed = any(each.georeference and each.pixel_size for each in geometries)
        self._sizing.setVisible(not is_fixed)
        self._show_size()
        sides = dict.fromkeys(map(length_text, image.geometry.pixel_size or ()))
        if sides and (is_fixed or len(sides) > 1):
            facts.append(f"Pixel size {' × '.join(sides)}")
        if place := image.geometry.georeference:
            facts.append(f"Map coordinates: {place.crs_name or 'no CRS'}")
        hierarchy = self.session.hierarchy
        if hierarchy and (left_out := image.area - hierarchy.counts[0]):
            facts.append(f"{hierarchy.counts[0]:,} pixels are analysed, {left_out:,} left out")
        self.name.setText(image.name)
        self.facts.setText("\n".join(facts))
        notes = self.session.notes
        self.notes.setText("\n\n".join(notes))
        self.notes_heading.setVisible(bool(notes))
        self._show_remedies()

    def _show_remedies(self) -> None:
        session, hierarchy = self.session, self.session.hierarchy
        self.preprocessing.setVisible(bool(hierarchy and hierarchy.preprocessing))
        self._show_view()
        while self.remedies:
            self.remedies[-1].hide()
            self.remedies.pop().deleteLater()
        if hierarchy:
            for remedy in (*pixel_remedies(hierarchy), *spectrum_remedies(hierarchy)):
                act = partial(session.builder.build_with, **remedy.changes)
                self.remedies.append(w.button(remedy.text, f"{remedy.hint}, and rebuild", act))
                self._steps.addWidget(self.remedies[-1])
