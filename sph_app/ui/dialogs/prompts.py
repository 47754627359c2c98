"""Questions to the user."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDialog, QFileDialog, QInputDialog, QMessageBox, QWidget

from sph_app.io.errors import file_error
from sph_app.io.reading.annotations.vectors import OTHER_SUFFIXES
from sph_app.io.reading.masks import MASK_SUFFIXES
from sph_app.ui.controls.preferences import Preferences

_ALSO = {".tif": (".tiff",), ".hdr": (".img",)}


def run(dialog: QDialog) -> bool:
    """Show a dialog until it is closed, and dispose of it."""
    accepted = dialog.exec() == QDialog.DialogCode.Accepted
    dialog.deleteLater()
    return accepted


def ask(parent: QWidget, question: str, detail: str, *answers: str) -> str:
    """The first answer is the default. The last, which Esc gives too, must lose nothing."""
    box = QMessageBox(QMessageBox.Icon.Question, "SPH", f"{question}\n\n{detail}", parent=parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    roles = QMessageBox.ButtonRole
    order = [roles.AcceptRole, *[roles.DestructiveRole] * (len(answers) - 2), roles.RejectRole]
    buttons = [box.addButton(answer, role) for answer, role in zip(answers, order, strict=True)]
    box.setDefaultButton(buttons[0])
    box.setEscapeButton(buttons[-1])
    run(box)
    return box.clickedButton().text().replace("&", "") if box.clickedButton() else answers[-1]


def files_to_open(parent: QWidget, title: str, kind: str, suffixes: tuple[str, ...]) -> list[Path]:
    filters = f"{kind} ({' '.join('*' + suffix for suffix in suffixes)});;All files (*)"
    names, _ = QFileDialog.getOpenFileNames(parent, title, Preferences().text("folder"), filters)
    return [Path(name) for name in names]


def folder_to_open(parent: QWidget, title: str) -> list[Path]:
    name = QFileDialog.getExistingDirectory(parent, title, Preferences().text("folder"))
    return [Path(name)] if name else []


def masks_to_open(parent: QWidget, title: str) -> list[Path]:
    suffixes = tuple(dict.fromkeys((*MASK_SUFFIXES, *OTHER_SUFFIXES)))
    return files_to_open(parent, title, "Masks and outlines, one for each image", suffixes)


def choose(parent: QWidget, title: str, question: str, options: Sequence[str]) -> str | None:
    chosen, is_given = QInputDialog.getItem(parent, title, question, options, 0, False)
    return chosen if is_given else None


def file_to_write(
    parent: QWidget, title: str, stem: str, formats: Mapping[str, str]
) -> Path | None:
    """``formats`` describes each extension. A name without one gets that of the chosen format."""
    preferences = Preferences()
    suffix_of = {f"{text} (*{suffix})": suffix for suffix, text in formats.items()}
    suggestion = Path(preferences.text("folder", str(Path.home())), re.sub(r"[^\w-]+", "_", stem))
    name, chosen = QFileDialog.getSaveFileName(parent, title, str(suggestion), ";;".join(suffix_of))
    if not name:
        return None
    path = Path(name)
    if path.suffix.lower() not in [each for s in formats for each in (s, *_ALSO.get(s, ()))]:
        if re.fullmatch(
            r"\.[a-z]{3,4}|\.geojson", path.suffix
        ):  # meant as a format, unlike "run.2"
            raise file_error(path, f"the name must end in one of {', '.join(formats)}")
        path = path.with_name(path.name + suffix_of.get(chosen, next(iter(formats))))
        question = (f"Replace {path.name}?", "A file of this name exists.", "Replace", "Cancel")
        if path.exists() and ask(parent, *question) != "Replace":
            return None
    preferences.setValue("folder", str(path.parent))
    return path
