"""What there is to do with a completed map. Hidden until there is one."""

from PySide6.QtGui import QAction

from sph_app.model.session.session import Session
from sph_app.ui.controls import widgets as w


class MapControls(w.Part):
    def __init__(self, actions: dict[str, QAction]) -> None:
        super().__init__()
        self.doubt = w.check_box(
            "Show confidence",
            "Colour both views by how sure the inferred classes are",
            lambda on: self.session.appearance.configure(
                coloring="confidence" if on else "class", overlay=True
            ),
        )
        self.threshold = w.slider(
            0,
            100,
            "Inferred pixels of less confidence stay unclassified, in exports too",
            lambda percent: self.session.predictor.set_threshold(percent / 100),
        )
        self.threshold_text = w.label()
        self.threshold_text.setMinimumWidth(
            self.fontMetrics().horizontalAdvance("At least 100% sure")
        )
        self.setLayout(
            w.column(
                w.label("Completed map", "heading"),
                w.row(self.doubt, w.command_button(actions["doubt"], "Next doubt")),
                w.row(self.threshold_text, self.threshold),
                w.row(
                    w.command_button(actions["accuracy"]),
                    w.command_button(actions["apply"], "Other images…"),
                    spacing=4,
                ),
            )
        )
        self.setContentsMargins(0, 8, 0, 14)

    def bind(self, session: Session) -> None:
        super().bind(session)
        predictor = session.predictor
        for signal in (
            predictor.changed,
            predictor.threshold_changed,
            session.appearance.display_changed,
        ):
            signal.connect(self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        predictor = self.session.predictor
        self.setVisible(bool(predictor.training))
        self.doubt.setChecked(self.session.appearance.display.coloring == "confidence")
        w.set_quietly(self.threshold, round(100 * predictor.threshold))
        self.threshold_text.setText(f"At least {predictor.threshold:.0%} sure")
