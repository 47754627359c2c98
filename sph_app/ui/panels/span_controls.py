"""The wavelengths that a library is matched on, and whether the plot keeps the continuum."""

import math
from collections.abc import Callable

from PySide6.QtWidgets import QAbstractSpinBox, QSpinBox

from sph_app.engine.spectra.comparison import usable_bands
from sph_app.ui.controls import widgets as w


class SpanControls(w.Part):
    def __init__(self, redraw: Callable[[bool], object]) -> None:
        super().__init__()
        self.continuum = w.check_box(
            "Remove continuum",
            "Divide each curve by its convex hull, to compare absorptions. The angles stay the same.",
            redraw,
        )
        self.ends = QSpinBox(), QSpinBox()
        for box in self.ends:
            box.setButtonSymbols(QAbstractSpinBox.ButtonSymbols.NoButtons)
            box.setKeyboardTracking(False)
            box.valueChanged.connect(self._apply)
            w.explain(box, "Match only on the bands between these wavelengths. Type, then Enter.")
            w.ignore_wheel(box)
        first, last = self.ends
        self.setLayout(w.row(self.continuum, first, w.label("to"), last, w.label("nm"), spacing=4))
        self._whole, self._shown = (0, 0), (0, 0)

    def refresh(self) -> None:
        own = self.session.matcher.comparison
        if not own or own.image.wavelengths is None or "library" in self.session.jobs.running:
            return
        centres = own.image.wavelengths[usable_bands(own.image, None, None)]
        self._whole = math.floor(centres.min()), math.ceil(centres.max())
        span = own.span or self._whole
        for box, value, shown in zip(self.ends, map(round, span), self._shown, strict=True):
            box.setMaximum(10 ** len(str(self._whole[1])) - 1)
            if value != shown or not box.hasFocus() or box.value() != value:  # else it is typed in
                w.set_quietly(box, value)
        self._shown = round(span[0]), round(span[1])

    def _apply(self, _: int) -> None:
        low, high = sorted(box.value() for box in self.ends)
        is_whole = low <= self._whole[0] and high >= self._whole[1]
        self.session.matcher.set_span(None if is_whole else (low, high))
