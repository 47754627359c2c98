"""The wavelengths that a library is matched on, and whether the plot keeps the continuum."""

import math
from collections.abc import Callable

import numpy as np
from PySide6.QtWidgets import QAbstractSpinBox, QSpinBox

from sph_app.engine.spectra.comparison import usable_bands
from sph_app.ui.controls import widgets as w


class SpanControls(w.Part):
    def __init__(self, redraw: Callable[[bool], object]) -> None:
        super().__init__()
        self.continuum = w.check_box(
            "Remove continuum",
            "Divide each curve by its convex hull, to compare absorptions. No angle changes.",
            redraw,
        )
        self.dry = w.check_box(  # its place is under the list, beside the warning that calls for it
            "Skip water vapour",
            "Match without the bands that the air's water vapour has spoilt in this image",
            self._apply,
        )
        self.ends = QSpinBox(), QSpinBox()
        for box in self.ends:
            box.setButtonSymbols(QAbstractSpinBox.ButtonSymbols.NoButtons)
            box.setKeyboardTracking(False)
            box.valueChanged.connect(self._apply)
            w.explain(box, "Match only on the bands between these wavelengths. Type, then Enter.")
            w.ignore_wheel(box)
        first, last = self.ends
        span = w.row(first, w.label("to"), last, w.label("nm"), spacing=3)
        self.setLayout(w.column(self.continuum, span, spacing=2))
        self._whole = 0, 0

    def refresh(self) -> None:
        own, doubts = self.session.matcher.comparison, self.session.matcher.doubts
        if not (own and doubts) or "library" in self.session.jobs.running:
            return
        centres = np.asarray(own.image.wavelengths)[usable_bands(own.image)]
        self._whole = math.floor(centres.min()), math.ceil(centres.max())
        low, high = (round(end(np.ravel(own.spans or self._whole))) for end in (min, max))
        for box, value in zip(self.ends, (low, high), strict=True):
            box.setMaximum(10 ** len(str(self._whole[1])) - 1)
            if box.value() != value:  # else what is being typed would be lost
                w.set_quietly(box, value)
        has_gaps = len(own.spans) > 1
        self.dry.setVisible(has_gaps or bool(doubts.of_bands(own)))
        self.dry.setChecked(has_gaps)

    def _apply(self, _: int) -> None:
        low, high = sorted(box.value() for box in self.ends)
        doubts = self.session.matcher.doubts
        gaps = doubts.spoilt if doubts and self.dry.isChecked() else []
        edges = np.clip([low, *np.ravel(gaps), high], low, high)
        spans = [(start, end) for start, end in edges.reshape(-1, 2).tolist() if start < end]
        is_whole = not gaps and low <= self._whole[0] and high >= self._whole[1]
        self.session.matcher.set_spans([] if is_whole else spans or [(low, high)])
