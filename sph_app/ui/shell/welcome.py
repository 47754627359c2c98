"""The empty window."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtGui import QAction, QIcon
from PySide6.QtWidgets import QFrame, QWidget

from sph_app.io.assets import asset
from sph_app.ui.controls import widgets as w

_SAMPLES = {
    "pines": ("Indian Pines", "Farmland seen from the air, in 200 spectral bands"),
    "tissue": ("Synthetic tissue", "A simulated tumour section with 16 markers"),
}


class Welcome(QWidget):
    def __init__(
        self,
        browse: Callable[[], object],
        browse_folder: Callable[[], object],
        open_sample: Callable[[str], object],
        tutorials: QAction,
    ) -> None:
        super().__init__()
        logo, title = w.label(), w.label("Drop an image here", "heading")
        logo.setPixmap(QIcon(str(asset("icon.svg"))).pixmap(84, 84))
        font = title.font()
        font.setPointSizeF(font.pointSizeF() * 1.9)
        title.setFont(font)
        formats = w.label(
            "An image, a product's or instrument's folder, a folder of images, or an SPH project",
            "faint",
        )
        self.samples = {
            key: w.button(name, tip, partial(open_sample, key))
            for key, (name, tip) in _SAMPLES.items()
        }
        self._recent = w.column(spacing=0)
        file = w.button("Open a file…", "Choose an image or a project", browse, primary=True)
        folder = w.button(
            "Open a folder…", "Choose a folder with a file per channel", browse_folder
        )
        zone = QFrame()
        zone.setObjectName("dropzone")
        lines: tuple[w.Item, ...] = (
            logo, title, formats, w.row(file, folder),
            w.label(), w.label("or try a sample", "faint"),
        )  # fmt: skip
        centred = [w.row(None, line, None) for line in lines]
        samples = w.row(None, *self.samples.values(), w.command_button(tutorials), None)
        recent = w.row(None, self._recent, None)
        self.setFocusProxy(file)
        zone.setLayout(w.column(None, *centred, samples, recent, None, spacing=12))
        self.setLayout(w.column(zone, margin=36))

    def show_recent(self, paths: list[Path], open_path: Callable[[Path], object]) -> None:
        while item := self._recent.takeAt(0):
            if widget := item.widget():
                widget.deleteLater()
        if paths:
            heading = w.label("\nRecent\n", "faint")
            heading.setAlignment(Qt.AlignmentFlag.AlignCenter)
            self._recent.addWidget(heading)
        for path in paths[:5]:
            link = w.button(path.name.replace("&", "&&"), str(path), partial(open_path, path))
            link.setFlat(True)
            self._recent.addWidget(link)
