"""The offer to open all of a folder's or a file's images together."""

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QListWidget, QRadioButton, QWidget

from sph_app.image import ImageError, ReadOptions
from sph_app.io.formats.readers import MCD, reader_of
from sph_app.io.reading.survey import Survey
from sph_app.io.studies.reading import Candidate, candidates, shared_channels
from sph_app.ui.controls import widgets as w


class StudyOffer(QWidget):
    changed = Signal()

    def __init__(self, survey: Survey) -> None:
        super().__init__()
        count = len(survey.images)
        self.study_button = QRadioButton(f"&All {count:,} images, side by side as one study")
        self.study_button.setToolTip("They share one embedding and one set of classes")
        self.single_button = QRadioButton("O&ne image")
        self.mismatch_label = w.label(wrap=True)
        self.list = QListWidget()
        self.list.setAccessibleName("Images of the study")
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.list.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.members: list[Candidate] = []
        self.channels: list[int] = []
        try:
            if found := candidates([survey], ReadOptions()) if count > 1 else []:
                _, self.channels, notes = shared_channels([each.outline for each in found])
                self.mismatch_label.setText(" ".join(map(str, notes)))
            self.members = found
        except ImageError as error:
            self.mismatch_label.setText(f"⚠ {error}.")
        for each in self.members:
            self.list.addItem("{0}  ({2:,} × {1:,})".format(each.outline.name, *each.outline.shape))
        self.setLayout(
            w.column(self.study_button, self.mismatch_label, self.single_button, self.list)
        )
        # The series of another file are as often views of one specimen as different ones.
        is_collection = any(each.home for each in survey.series) or any(
            reader_of(file) is MCD for file in survey.series[0].files[:1]
        )
        self.study_button.setEnabled(bool(self.members))
        self.mismatch_label.setVisible(bool(self.mismatch_label.text()))
        self.study_button.toggled.connect(self._toggle)
        self.choose(is_collection)
        if count < 2:
            self.hide()

    @property
    def is_chosen(self) -> bool:
        return self.study_button.isChecked()

    def choose(self, study: bool) -> None:
        (self.study_button if study and self.members else self.single_button).setChecked(True)
        self.list.setVisible(self.is_chosen)

    def _toggle(self) -> None:
        self.list.setVisible(self.is_chosen)
        self.changed.emit()
