"""What there is to do with a completed map. Hidden until there is one."""

from PySide6.QtGui import QAction
from PySide6.QtWidgets import QSpinBox

from sph_app.engine.classification.patches import LARGEST_MIN_PATCH
from sph_app.model.measure.units import area_text
from sph_app.model.session.session import Session
from sph_app.ui.controls import widgets as w
from sph_app.ui.controls.topics import Topic, set_topic


class MapControls(w.Part):
    def __init__(self, actions: dict[str, QAction]) -> None:
        super().__init__()
        set_topic(self, Topic.MAPS)
        self.threshold = w.slider(
            0,
            100,
            "Inferred pixels of less confidence stay unclassified, in exports too",
            lambda percent: self.session.predictor.configure(threshold=percent / 100),
        )
        self.threshold_text = w.label()
        self.threshold_text.setMinimumWidth(
            self.fontMetrics().horizontalAdvance("At least 100% sure")
        )
        self.min_patch = QSpinBox(minimum=1, maximum=LARGEST_MIN_PATCH, suffix=" px")
        self.min_patch.setSpecialValueText("Any")
        self.min_patch.setKeyboardTracking(False)
        self.min_patch.valueChanged.connect(lambda n: self.session.predictor.configure(min_patch=n))
        w.ignore_wheel(self.min_patch)
        self._patches = w.boxed(w.row(w.label("Smallest patch"), None, self.min_patch))
        heading = w.label("Completed map", "heading")
        self.setLayout(
            w.column(
                w.row(heading, None, w.command_button(actions["doubt"], "Next doubt")),
                w.row(self.threshold_text, self.threshold),
                self._patches,
                w.row(
                    w.command_button(actions["accuracy"]),
                    w.command_button(actions["apply"], "Other images…"),
                    spacing=4,
                ),
            )
        )
        self.setContentsMargins(0, 8, 0, 8)

    def bind(self, session: Session) -> None:
        super().bind(session)
        predictor = session.predictor
        for signal in (predictor.changed, predictor.finish_changed):
            signal.connect(self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        predictor = self.session.predictor
        self.setVisible(bool(predictor.training))
        w.set_quietly(self.threshold, round(100 * predictor.finish.threshold))
        self.threshold_text.setText(f"At least {predictor.finish.threshold:.0%} sure")
        w.set_quietly(self.min_patch, least := predictor.finish.min_patch)
        area = self.session.image.geometry.pixel_area
        size = f" That is {area_text(least * area)}." if area and least > 1 else ""
        w.explain(self.min_patch, f"Smaller patches join the class around them.{size}")
        self._patches.setVisible(not self.session.marks.state.is_typed)
