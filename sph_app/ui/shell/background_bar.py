"""The threshold of the empty background, above the views while it is being adjusted."""

from PySide6.QtWidgets import QFrame, QSizePolicy

from sph_app.model.session.background import BackgroundRemover
from sph_app.model.session.session import Session
from sph_app.ui.controls import widgets as w
from sph_app.ui.controls.topics import Topic, set_topic


class BackgroundBar(QFrame):
    remover: BackgroundRemover

    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("banner")
        set_topic(self, Topic.BACKGROUND)
        self.text = w.label()
        self.threshold = w.slider(
            0,
            100,
            "Further right takes more of the image for background",
            lambda percent: self.remover.set_threshold(percent / 100),
            180,
        )
        self.apply = w.button(
            "Apply", "Leave out what is pink, and rebuild", lambda: self.remover.apply()
        )
        self.undo = w.button("Keep it", "Analyse the background too", lambda: self.remover.undo())
        self.done = w.button("Done", "End the preview", lambda: self.remover.end(), primary=True)
        scale = (w.label("Less"), self.threshold, w.label("More"))
        layout = w.row(self.text, None, *scale, self.apply, self.undo, self.done)
        layout.setContentsMargins(12, 1, 6, 1)
        self.setLayout(layout)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
        self.hide()

    def bind(self, session: Session) -> None:
        self.remover = BackgroundRemover(session)
        self.remover.changed.connect(self._refresh)
        session.jobs.changed.connect(self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        remover = self.remover
        self.setVisible(remover.found is not None)
        if remover.found:
            share = remover.found.share(remover.threshold)
            verb = "is" if remover.is_applied else "would be"
            self.text.setText(
                f"The background, in pink, {verb} left out: {share:.0%} of the image."
            )
            self.apply.setEnabled(not remover.is_applied)
            w.set_quietly(self.threshold, round(100 * remover.threshold))
