"""A line above the views for notes and refusals. It never blocks the window."""

from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QPushButton, QSizePolicy

from sph_app.ui.controls import widgets as w


class Banner(QFrame):
    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("banner")
        self.text = w.label(wrap=True)
        self.text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.text.setMinimumWidth(1)
        self.offers: list[QPushButton] = []
        self._buttons = w.row()
        layout = w.row(self.text, self._buttons, w.icon_button("close", "Dismiss", self.hide))
        layout.setStretchFactor(self.text, 1)
        layout.setContentsMargins(12, 1, 6, 1)
        self.setLayout(layout)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
        self.hide()

    def say(self, text: str, is_error: bool = False) -> None:
        self.text.setText(text)
        self.setProperty("error", is_error)
        self.style().polish(self)
        while self.offers:
            self.offers[-1].hide()
            self.offers.pop().deleteLater()
        self.show()

    def add(self, text: str) -> None:
        """After what is on show, with its buttons."""
        if self.isHidden():
            self.say(text)
        else:
            self.text.setText(f"{self.text.text()} {text}")

    def revise(self, old: str, new: str) -> None:
        """If that is still on show."""
        self.text.setText(self.text.text().replace(old, new, 1).replace("  ", " ").strip())
        if not self.text.text():
            self.hide()

    def offer(self, text: str, act: Callable[[], object], tip: str = "") -> None:
        """Add a button to what was just said. Those on show stay where they are."""
        self.offers.append(w.button(text, tip, act))
        self._buttons.insertWidget(0, self.offers[-1])

    def propose(self, text: str, button: str, act: Callable[[], object], tip: str) -> QPushButton:
        """Add a sentence and its button, which both go once that is pressed."""

        def accept() -> None:
            self.withdraw(text, own)
            act()

        self.add(text)
        self.offer(button, accept, tip)
        own = self.offers[-1]
        return own

    def replace(self, old: tuple[str, QPushButton], new: QPushButton) -> None:
        """A proposal gives way to another, whose button takes its place."""
        if old[1] in self.offers:
            self._buttons.removeWidget(new)
            self._buttons.insertWidget(self._buttons.indexOf(old[1]), new)
            self.withdraw(*old)

    def withdraw(self, text: str, button: QPushButton) -> None:
        """A proposal, if it is still on show."""
        if button in self.offers:
            self.offers.remove(button)
            button.hide()
            button.deleteLater()
            self.revise(text, "")
