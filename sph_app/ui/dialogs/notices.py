"""Dialogs that only tell: shortcuts, About, and an unexpected error."""

import html
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtGui import QAction, QGuiApplication, QIcon, QKeySequence
from PySide6.QtWidgets import QDialog, QDialogButtonBox, QPlainTextEdit, QTextBrowser, QWidget

from sph_app import CITATION, __version__
from sph_app.io.assets import asset
from sph_app.ui.controls import widgets as w
from sph_app.ui.controls.commands import CLASS_KEYS, COMMANDS
from sph_app.ui.controls.keys import respect_focus
from sph_app.ui.controls.topics import Topic
from sph_app.ui.dialogs.manual_window import offer_help

_MOUSE = {
    "Drag": "Select with the chosen tool, in either view",
    "Shift + drag": "Add to the selection",
    "Ctrl + drag": "Take from the selection",
    "Wheel or pinch": "Zoom",
    "Right or middle drag": "Pan",
    "Right click, or the Menu key": "Menu, with “Mark this spectrum as background” in the image",
    "Arrows, in a view": "Move a pointer by the brush's radius",
    "Space, in a view": "Is that pointer's button: tap to click, and hold to drag",
    "Enter, in a view": "Presses the blue button",
}


class Notice(QDialog):
    """Shown without blocking the window, and gone when closed."""

    topic = Topic.START

    def __init__(self, parent: QWidget | None, title: str, *content: w.Item) -> None:
        super().__init__(parent)
        respect_focus(self)
        offer_help(self, self.topic)
        self.setWindowTitle(title)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Close)
        self.buttons.rejected.connect(self.close)
        self.setLayout(w.column(*content, self.buttons, margin=16, spacing=10))

    def offer_copy(self, name: str, text: str) -> None:
        button = self.buttons.addButton(name, QDialogButtonBox.ButtonRole.ActionRole)
        button.clicked.connect(lambda: QGuiApplication.clipboard().setText(text))


def html_table(rows: list[list[str]], align: str = "left") -> str:
    """The first column is bold."""
    cells = (
        f"<tr><td><b>{html.escape(first)}</b></td>"
        + "".join(f'<td align="{align}">&nbsp;&nbsp;{html.escape(cell)}</td>' for cell in rest)
        + "</tr>"
        for first, *rest in rows
    )
    return f'<table cellpadding="2">{"".join(cells)}</table>'


def show_shortcuts(parent: QWidget, actions: dict[str, QAction]) -> None:
    native = QKeySequence.SequenceFormat.NativeText
    keys = [
        [a.shortcut().toString(native), COMMANDS[name].hint]
        for name, a in actions.items()
        if name not in CLASS_KEYS
    ]
    keys.insert(0, ["1 to 9", COMMANDS[CLASS_KEYS[0]].hint])
    table = QTextBrowser()
    table.setHtml(
        html_table([*map(list, _MOUSE.items()), ["", ""], *(row for row in keys if row[0])])
    )
    dialog = Notice(parent, "Mouse and keys", table)
    dialog.resize(600, 620)
    dialog.show()


def show_about(parent: QWidget) -> None:
    logo = w.label()
    logo.setPixmap(QIcon(str(asset("icon.svg"))).pixmap(64, 64))
    summary = w.label(
        "Superpixel hierarchies and embeddings for images with many channels.", wrap=True
    )
    citation = w.label(f"If you publish results, please cite the method:\n\n{CITATION}", wrap=True)
    heading = w.column(w.label(f"SPH {__version__}", "heading"), summary)
    top = w.row(logo, heading, spacing=14)
    top.setStretchFactor(heading, 1)
    dialog = Notice(parent, "About SPH", top, citation)
    dialog.offer_copy("Copy citation", CITATION)
    dialog.resize(460, 240)
    dialog.show()


def show_error(parent: QWidget, details: str, log: Path) -> None:
    """One at a time: an error in drawing would otherwise bring a dialog for every frame."""
    if parent.findChild(Notice, "error"):
        return
    place = w.label(f"The details are also in {log}", "faint", wrap=True)
    place.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    dialog = Notice(
        parent,
        "Unexpected error",
        w.label("Something went wrong inside SPH.", "heading"),
        w.label("Your work is still open. Save it, and please report these details.", wrap=True),
        QPlainTextEdit(details, readOnly=True),
        place,
    )
    dialog.setObjectName("error")
    dialog.offer_copy("Copy details", details)
    dialog.resize(640, 380)
    dialog.show()
