"""Choosing which part of a file or folder to open."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import replace
from typing import Literal

import numpy as np
from PySide6.QtCore import QRect, QSignalBlocker, Qt, QTimer
from PySide6.QtGui import QPalette
from PySide6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDialog,
    QDialogButtonBox,
    QFormLayout,
    QGridLayout,
    QHBoxLayout,
    QLabel,
    QProgressBar,
    QPushButton,
    QSpinBox,
    QVBoxLayout,
    QWidget,
)

from sph_app.engine.memory import format_bytes, free_memory
from sph_app.engine.progress import Cancelled, Progress
from sph_app.image import ImageError, ReadOptions, StudyOptions
from sph_app.io.formats.series import Series
from sph_app.io.reading.lazy.cache import CACHE_BYTES
from sph_app.io.reading.survey import Survey
from sph_app.model.measure.units import count_text
from sph_app.ui.dialogs.open_dialog_preview import CropPreview
from sph_app.ui.dialogs.open_dialog_references import References
from sph_app.ui.dialogs.open_dialog_study import StudyOffer

_MOST_BINNING = 256
_COMFORTABLE_SHARE = 0.8  # of the free memory
_PREVIEW_SIZE = 768


class OpenDialog(QDialog):
    """Series, plane, resolution, binning and crop, with the memory that they need.

    ``analysis_bytes(pixels, channels)`` is the memory that the analysis adds. Without
    ``options``, the dialog starts at the finest resolution that fits in memory.
    """

    def __init__(
        self,
        survey: Survey,
        parent: QWidget | None = None,
        options: ReadOptions | None = None,
        analysis_bytes: Callable[[int, int], int] | None = None,
    ) -> None:
        super().__init__(parent)
        self._survey = survey
        self._analysis_bytes = analysis_bytes
        self._loading = Progress()
        self._picture: Future[np.ndarray] = Future()
        # The loading thread is polled so that it never touches Qt, and may outlive the dialog.
        self._poll = QTimer(self, interval=30)
        self._poll.timeout.connect(self._collect_preview)
        self.setWindowTitle("Open Image")
        self._create_widgets()
        self._lay_out()
        if options:
            self.study.choose(isinstance(options, StudyOptions))
        self._show_options(options or self._fitting(ReadOptions(series=survey.default_series)))
        self._connect()

    def options(self) -> ReadOptions:
        if self.study.is_chosen:
            plane = self._plane() if self._have_same_planes() else None
            return StudyOptions(plane=plane, binning=self.binning_box.value())
        return self._own_options()

    def _have_same_planes(self) -> bool:
        return len({each.plan.series.planes for each in self.study.members}) == 1

    def _own_options(self) -> ReadOptions:
        """For the one image on show."""
        crop = self._crop()
        whole = crop == self._whole()
        raw, white, dark = self.references.chosen()
        return ReadOptions(
            series=self.series_box.currentIndex() if len(self._survey.series) > 1 else None,
            plane=self._plane(),
            resolution=self.resolution_box.currentIndex(),
            binning=self.binning_box.value(),
            crop=None if whole else (crop.x(), crop.y(), crop.width(), crop.height()),
            raw=raw,
            white=white,
            dark=dark,
        )

    def done(self, result: int) -> None:
        self._loading.cancel()
        self._poll.stop()
        super().done(result)

    def _create_widgets(self) -> None:
        self.preview = CropPreview()
        self.study = StudyOffer(self._survey)
        self.series_box = _combo_box()
        for index, series in enumerate(self._survey.series):
            self.series_box.addItem(f"{index}: {series.name or 'Image'} ({_size(series)})")
        self.plane_box = _spin_box()
        self.projection_box = QCheckBox("&Maximum projection of all planes")
        self.resolution_box = _combo_box()
        self.binning_box = QSpinBox(minimum=1, maximum=_MOST_BINNING)
        self.binning_box.setSpecialValueText("None")
        self.binning_box.setToolTip("Average squares of this many pixels a side")
        self.references = References()
        self.crop_boxes = [_spin_box() for _ in range(4)]
        self.whole_button = QPushButton("&Whole Image")
        self.whole_button.setAutoDefault(False)
        self.summary_label = _label(muted=True)
        self.result_label = _label(bold=True)
        self.memory_bar = QProgressBar(textVisible=False, maximum=1000)
        self.memory_bar.setFixedHeight(8)
        self.memory_bar.setAccessibleName("Share of the free memory needed")
        self.memory_label = _label()
        self.advice_label = _label(muted=True)
        self.advice_label.setMinimumHeight(2 * self.fontMetrics().lineSpacing())
        self.advice_label.setAlignment(Qt.AlignmentFlag.AlignTop)
        standard = QDialogButtonBox.StandardButton
        self._buttons = QDialogButtonBox(standard.Open | standard.Cancel)
        self.open_button = self._buttons.button(standard.Open)

    def _lay_out(self) -> None:
        self._form = form = QFormLayout()
        form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        form.addRow("&Series", self.series_box)
        form.addRow("&Plane", self.plane_box)
        form.addRow("", self.projection_box)
        form.addRow("&Resolution", self.resolution_box)
        form.addRow("&Binning", self.binning_box)

        crop = QGridLayout()
        for index, name in enumerate(("Left", "Top", "Width", "Height")):
            row, column = divmod(index, 2)
            self.crop_boxes[index].setAccessibleName(f"Crop {name.lower()}")
            crop.addWidget(QLabel(name), row, 2 * column)
            crop.addWidget(self.crop_boxes[index], row, 2 * column + 1)
            crop.setColumnStretch(2 * column + 1, 1)
        crop_heading = QHBoxLayout()
        crop_heading.addWidget(_label("Crop", bold=True), 1)
        crop_heading.addWidget(self.whole_button)

        panel = QWidget()
        panel.setFixedWidth(self.fontMetrics().averageCharWidth() * 54)
        controls = QVBoxLayout(panel)
        controls.setContentsMargins(0, 8, 0, 0)
        controls.addWidget(self.study)
        controls.addLayout(form)
        self._single_part = QWidget()
        single = QVBoxLayout(self._single_part)
        single.setContentsMargins(0, 0, 0, 0)
        single.addWidget(self.references)
        single.addSpacing(14)
        single.addLayout(crop_heading)
        single.addLayout(crop)
        single.addWidget(_label("Drag on the preview, or type full-resolution pixels.", muted=True))
        controls.addWidget(self._single_part)
        controls.addSpacing(14)
        controls.addStretch()
        for widget in (self.result_label, self.memory_bar, self.memory_label, self.advice_label):
            controls.addWidget(widget)

        body = QHBoxLayout()
        body.setSpacing(16)
        body.addWidget(self.preview, 1)
        body.addWidget(panel)
        title = _label(self._survey.location.name, bold=True, scale=1.25)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(18, 16, 18, 16)
        layout.addWidget(title)
        layout.addWidget(self.summary_label)
        layout.addLayout(body, 1)
        layout.addWidget(self._buttons)

    def _connect(self) -> None:
        self.series_box.currentIndexChanged.connect(self._change_series)
        self.study.changed.connect(lambda: self._change_series(self.series_box.currentIndex()))
        self.study.list.currentRowChanged.connect(self._show_member)
        self.plane_box.valueChanged.connect(self._change_plane)
        self.projection_box.toggled.connect(self._change_plane)
        self.resolution_box.currentIndexChanged.connect(self._update_cost)
        self.binning_box.valueChanged.connect(self._update_cost)
        self.references.changed.connect(self._change_plane)
        for box in self.crop_boxes:
            box.valueChanged.connect(self._type_crop)
        self.preview.crop_dragged.connect(self._set_crop)
        self.whole_button.clicked.connect(self._clear_crop)
        self._buttons.accepted.connect(self.accept)
        self._buttons.rejected.connect(self.reject)

    def _series(self) -> Series:
        return self._survey.series[self.series_box.currentIndex()]

    def _whole(self) -> QRect:
        return QRect(0, 0, self._series().width, self._series().height)

    def _crop(self) -> QRect:
        return QRect(*(box.value() for box in self.crop_boxes))

    def _plane(self) -> int | Literal["max"] | None:
        if self._series().planes == 1:
            return None
        return "max" if self.projection_box.isChecked() else self.plane_box.value()

    def _show_options(self, options: ReadOptions) -> None:
        """Options that do not fit the file, such as those of an earlier version, are clamped."""
        known = options.series in range(len(self._survey.series))
        with _silenced(self.series_box, self.plane_box, self.projection_box):
            self.series_box.setCurrentIndex(
                (options.series or 0) if known else self._survey.default_series
            )
            series = self._series()
            self.plane_box.setMaximum(series.planes - 1)
            self.plane_box.setValue(options.plane if isinstance(options.plane, int) else 0)
            self.projection_box.setChecked(options.plane == "max")
        with _silenced(self.resolution_box, self.binning_box):
            self.resolution_box.clear()
            for index, level in enumerate(series.resolutions):
                name = f"Level {index}" if index else "Full"
                self.resolution_box.addItem(f"{name} ({level.width:,} × {level.height:,})")
            self.resolution_box.setCurrentIndex(
                min(options.resolution, len(series.resolutions) - 1)
            )
            self.binning_box.setValue(options.binning)
        self.references.show_for(series, options)
        is_single = not self.study.is_chosen
        has_planes = series.planes > 1 and (is_single or self._have_same_planes())
        self._single_part.setVisible(is_single)
        self._form.setRowVisible(self.series_box, is_single and len(self._survey.series) > 1)
        self._form.setRowVisible(self.plane_box, has_planes)
        self._form.setRowVisible(self.projection_box, has_planes)
        self._form.setRowVisible(self.resolution_box, is_single and len(series.resolutions) > 1)
        self.open_button.setText("Open" if is_single else "Open Study")
        self.setWindowTitle("Open Image" if is_single else "Open Study")
        planes = f", {series.planes:,} planes" if series.planes > 1 else ""
        channels = count_text(series.channels, "channel")
        self.summary_label.setText(
            f"{_size(series)} pixels, {channels} of {series.dtype.name}{planes}"
        )
        self._set_crop(QRect(*options.crop) if options.crop else self._whole())
        self._change_plane()

    def _fitting(self, options: ReadOptions) -> ReadOptions:
        """The finest pyramid level, and after that the least binning, that fits comfortably."""
        series = self._survey.plan(options).series
        coarsest = series.resolutions[-1]
        trials = [replace(options, resolution=level) for level in range(len(series.resolutions))]
        binnings = range(2, min(_MOST_BINNING, coarsest.height, coarsest.width) + 1)
        trials += [replace(trials[-1], binning=binning) for binning in binnings]
        budget = _COMFORTABLE_SHARE * free_memory()
        return next((trial for trial in trials if sum(self._memory(trial)) <= budget), options)

    def _memory(self, options: ReadOptions) -> tuple[int, int]:
        """Bytes for reading, and for the analysis."""
        pixels, channels = self._size(options)
        analysis = self._analysis_bytes(pixels, channels) if self._analysis_bytes else 0
        if isinstance(options, StudyOptions):
            return min(CACHE_BYTES, pixels * channels * self._series().dtype.itemsize), analysis
        return self._survey.memory_needed(options), analysis

    def _size(self, options: ReadOptions) -> tuple[int, int]:
        """Pixels and channels."""
        if isinstance(options, StudyOptions):
            shapes = [each.alone.shape(options) for each in self.study.members]
            return sum(h * w for h, w, _ in shapes), len(self.study.members[0].order)
        height, width, channels = self._survey.shape(options)
        return height * width, channels

    def _show_member(self, row: int) -> None:
        self._show_options(replace(self._own_options(), series=self._survey.images[row], crop=None))

    def _change_series(self, index: int) -> None:
        self._show_options(self._fitting(ReadOptions(series=index)))

    def _change_plane(self) -> None:
        series = self._series()
        self.plane_box.setEnabled(not self.projection_box.isChecked())
        if series.planes > 1:
            self.plane_box.setSuffix(f"  ({series.plane_name(self.plane_box.value())})")
        self._update_cost()
        self._load_preview()

    def _type_crop(self) -> None:
        self._set_crop(self._crop())

    def _clear_crop(self) -> None:
        self._set_crop(self._whole())

    def _set_crop(self, crop: QRect) -> None:
        whole = self._whole()
        crop = whole if self.study.is_chosen else crop
        left, top, width, height = self.crop_boxes
        with _silenced(*self.crop_boxes):
            left.setRange(0, whole.width() - 1)
            top.setRange(0, whole.height() - 1)
            left.setValue(crop.x())
            top.setValue(crop.y())
            width.setRange(1, whole.width() - left.value())
            height.setRange(1, whole.height() - top.value())
            width.setValue(crop.width())
            height.setValue(crop.height())
        self.preview.set_crop(self._crop(), whole)
        self.whole_button.setEnabled(self._crop() != whole)
        self._update_cost()

    def _update_cost(self) -> None:
        options = self.options()
        self.binning_box.setSuffix(f" × {options.binning}")
        try:
            pixels, channels = self._size(options)
        except ImageError as error:
            self.result_label.setText("Nothing to open")
            self.memory_bar.setValue(0)
            self.memory_label.clear()
            is_tiny = "too few to bin" in str(error)
            self.advice_label.setText(
                "The crop is smaller than one bin." if is_tiny else f"⚠ {error}"
            )
            self.advice_label.setForegroundRole(QPalette.ColorRole.WindowText)
            self.open_button.setEnabled(False)
            return
        reading, analysis = self._memory(options)
        needed, free = reading + analysis, max(free_memory(), 1)
        if isinstance(options, StudyOptions):
            size = f"{len(self.study.members):,} images, {pixels:,} pixels"
        else:
            size = "{1:,} × {0:,}".format(*self._survey.shape(options))
        self.result_label.setText(f"Opens as {size}, {count_text(channels, 'channel')}")
        self.memory_bar.setValue(round(1000 * min(needed / free, 1)))
        self.memory_label.setText(f"Needs {format_bytes(needed)} of the {format_bytes(free)} free")
        if needed > free:
            task = "open" if reading > free else "analyse"
            advice = f"⚠ Too large to {task}. Crop it, bin it or lower the resolution."
        elif analysis:
            advice = f"{format_bytes(reading)} to read and {format_bytes(analysis)} to analyse."
        else:
            advice = ""
        self.advice_label.setText(advice)
        role = QPalette.ColorRole
        self.advice_label.setForegroundRole(
            role.WindowText if needed > free else role.PlaceholderText
        )
        self.open_button.setEnabled(reading <= free)

    def _load_preview(self) -> None:
        self._loading.cancel()
        self._loading, self._picture = Progress(), Future()
        self.preview.show_message("Loading the preview…")
        job = (self._survey, self._own_options(), self._loading, self._picture)
        threading.Thread(target=_render, args=job, name="preview", daemon=True).start()
        self._poll.start()

    def _collect_preview(self) -> None:
        if not self._picture.done():
            return
        self._poll.stop()
        if error := self._picture.exception():
            self.preview.show_message(f"No preview\n{error}")
        else:
            self.preview.show_picture(self._picture.result())


def _render(
    survey: Survey, options: ReadOptions, progress: Progress, picture: Future[np.ndarray]
) -> None:
    try:
        picture.set_result(survey.preview(options, _PREVIEW_SIZE, progress))
    except (ImageError, Cancelled) as error:
        picture.set_exception(error)


def _silenced(*widgets: QWidget) -> ExitStack:
    stack = ExitStack()
    for widget in widgets:
        stack.enter_context(QSignalBlocker(widget))
    return stack


def _label(text: str = "", *, bold: bool = False, muted: bool = False, scale: float = 1) -> QLabel:
    label = QLabel(text, textFormat=Qt.TextFormat.PlainText, wordWrap=True)
    font = label.font()
    font.setBold(bold)
    if font.pointSizeF() > 0:
        font.setPointSizeF(font.pointSizeF() * scale)
    label.setFont(font)
    if muted:
        label.setForegroundRole(QPalette.ColorRole.PlaceholderText)
    return label


def _spin_box() -> QSpinBox:
    """One that reports a typed number when it is complete, not at each digit."""
    box = QSpinBox()
    box.setKeyboardTracking(False)
    return box


def _combo_box() -> QComboBox:
    """One that a long name from a file cannot widen."""
    box = QComboBox(minimumContentsLength=12)
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    return box


def _size(series: Series) -> str:
    return f"{series.width:,} × {series.height:,}"
