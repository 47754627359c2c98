"""The open dialog's choice between a camera's counts and reflectance."""

from pathlib import Path

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QCheckBox, QFormLayout, QPushButton, QSizePolicy, QWidget

from sph_app.image import ReadOptions
from sph_app.io.formats.readers import OPEN_SUFFIXES
from sph_app.io.formats.series import Series
from sph_app.ui.dialogs import prompts

_KINDS = ("white", "dark")


class References(QWidget):
    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self._found: dict[str, Path | None] = dict.fromkeys(_KINDS)
        self._named: dict[str, str | None] = dict.fromkeys(_KINDS)
        self.switch = QCheckBox("Open as re&flectance")
        self.switch.setToolTip("Calibrate by a white and a dark reference; untick for raw counts")
        self.switch.clicked.connect(self._toggle)
        self.buttons = {kind: QPushButton(autoDefault=False) for kind in _KINDS}
        self._form = QFormLayout(self)
        self._form.setContentsMargins(0, 8, 0, 0)
        self._form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        self._form.addRow(self.switch)
        for kind, button in self.buttons.items():
            button.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
            button.setToolTip(f"Choose the {kind} reference")
            button.clicked.connect(self._choose)
            self._form.addRow(kind.capitalize(), button)

    def show_for(self, series: Series, options: ReadOptions) -> None:
        """Hidden for what cannot be a camera's capture: a map, or named markers."""
        metadata = series.metadata
        self._found = {"white": metadata.white, "dark": metadata.dark}
        self._named = {"white": options.white, "dark": options.dark}
        has_white = bool(metadata.white or options.white)
        is_map = bool(metadata.georeference and metadata.georeference.crs_wkt)
        has_bands = bool(metadata.get("wavelength")) or not metadata.get("name")
        self.setVisible(has_white or (series.channels > 1 and has_bands and not is_map))
        self.switch.setChecked(has_white and not options.raw)
        self._refresh()

    def chosen(self) -> tuple[bool, str | None, str | None]:
        """``raw``, ``white`` and ``dark`` of the options."""
        if self.switch.isChecked():
            return False, self._named["white"], self._named["dark"]
        return self._found["white"] is not None, None, None

    def _toggle(self, checked: bool) -> None:
        if checked and not (self._found["white"] or self._named["white"]):
            self.switch.setChecked(self._ask("white"))
        self._refresh()
        self.changed.emit()

    def _choose(self) -> None:
        if self._ask("white" if self.sender() is self.buttons["white"] else "dark"):
            self._refresh()
            self.changed.emit()

    def _ask(self, kind: str) -> bool:
        title = f"Choose the {kind.capitalize()} Reference"
        if paths := prompts.files_to_open(self, title, "Images", OPEN_SUFFIXES):
            self._named[kind] = paths[0].as_posix()
        return bool(paths)

    def _refresh(self) -> None:
        metrics = self.fontMetrics()
        for kind, button in self.buttons.items():
            path = self._named[kind] or self._found[kind]
            name = Path(path).name if path else "Choose…"
            room = 36 * metrics.averageCharWidth()
            shortened = metrics.elidedText(name, Qt.TextElideMode.ElideMiddle, room)
            button.setText(shortened.replace("&", "&&"))
            self._form.setRowVisible(button, self.switch.isChecked())
