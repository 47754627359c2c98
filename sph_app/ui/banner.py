"""A line above the views for notes and refusals. It never blocks the window."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QSizePolicy

from sph_app.ui import widgets as w


class Banner(QFrame):
    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("banner")
        self.text = w.label(wrap=True)
        self.text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.text.setMinimumWidth(1)
        layout = w.row(self.text, w.icon_button("close", "Dismiss", self.hide))
        layout.setContentsMargins(12, 3, 6, 3)
        self.setLayout(layout)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
        self.hide()

    def say(self, text: str, is_error: bool = False) -> None:
        self.text.setText(text)
        self.setProperty("error", is_error)
        self.style().polish(self)
        self.show()
