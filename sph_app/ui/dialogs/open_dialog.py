"""Choosing which part of a file or folder to open."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Literal

from PySide6.QtCore import QRect, QSignalBlocker, Qt
from PySide6.QtGui import QPalette
from PySide6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDialog,
    QDialogButtonBox,
    QFormLayout,
    QGridLayout,
    QLabel,
    QProgressBar,
    QPushButton,
    QSpinBox,
    QWidget,
)

from sph_app.engine.memory import format_bytes, free_memory
from sph_app.image import ImageError, ReadOptions, StudyOptions
from sph_app.io.formats.series import Series
from sph_app.io.reading.lazy.cache import CACHE_BYTES
from sph_app.io.reading.survey import Survey
from sph_app.model.jobs import Jobs
from sph_app.model.measure.units import count_text
from sph_app.ui.controls import widgets as w
from sph_app.ui.controls.mailbox import Mailbox
from sph_app.ui.controls.topics import Topic
from sph_app.ui.dialogs.manual_window import offer_help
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
        self._mailbox = Mailbox()
        self._jobs = Jobs(self._mailbox.post)
        self.setWindowTitle("Open Image")
        offer_help(self, Topic.PARTS)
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
        return len({each.alone.series[0].planes for each in self.study.members}) == 1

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
        self._jobs.close()
        super().done(result)

    def _create_widgets(self) -> None:
        self.preview = CropPreview()
        self.study = StudyOffer(self._survey)
        self.series_box = _combo_box()
        for index, series in enumerate(self._survey.series):
            self.series_box.addItem(f"{index}: {series.name or 'Image'} ({_size(series)})")
        self.plane_box = QSpinBox()
        self.projection_box = QCheckBox("&Maximum projection of all planes")
        self.resolution_box = _combo_box()
        self.binning_box = QSpinBox(minimum=1, maximum=_MOST_BINNING)
        self.binning_box.setSpecialValueText("None")
        self.binning_box.setToolTip("Average squares of this many pixels a side")
        self.references = References()
        self.crop_boxes = [QSpinBox() for _ in range(4)]
        for box in (self.plane_box, *self.crop_boxes):
            box.setKeyboardTracking(False)
        self.whole_button = QPushButton("&Whole Image")
        self.whole_button.setAutoDefault(False)
        self.summary_label = w.label(role="faint", wrap=True)
        self.result_label = w.label(role="heading", wrap=True)
        self.memory_bar = QProgressBar(textVisible=False, maximum=1000)
        self.memory_bar.setFixedHeight(8)
        self.memory_bar.setAccessibleName("Share of the free memory needed")
        self.memory_label = w.label(wrap=True)
        self.advice_label = w.label(wrap=True)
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
        heading = w.row(w.label("Crop", "heading"), None, self.whole_button)
        hint = w.label("Drag on the preview, or type full-resolution pixels.", "faint", wrap=True)
        single = w.column(self.references, heading, crop, hint)
        single.insertSpacing(1, 14)
        self._single_part = w.boxed(single)
        costs = self.result_label, self.memory_bar, self.memory_label, self.advice_label
        controls = w.column(self.study, form, self._single_part, None, *costs)
        controls.insertSpacing(3, 14)
        panel = w.boxed(controls)
        panel.setFixedWidth(self.fontMetrics().averageCharWidth() * 54)
        body = w.row(self.preview, panel, spacing=16)
        title = w.label(self._survey.location.name, "heading", wrap=True)
        layout = w.column(title, self.summary_label, body, self._buttons, margin=16)
        layout.setStretch(2, 1)
        self.setLayout(layout)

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
            box.valueChanged.connect(lambda: self._set_crop(self._crop()))
        self.preview.crop_dragged.connect(self._set_crop)
        self.whole_button.clicked.connect(lambda: self._set_crop(self._whole()))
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
            return sum(h * w for h, w, _ in shapes), len(self.study.channels)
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
            is_tiny = min(self._crop().width(), self._crop().height()) < options.binning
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
        self.preview.show_message("Loading the preview…")
        render = partial(self._survey.preview, self._own_options(), _PREVIEW_SIZE)
        self._jobs.start(
            "preview",
            lambda job: render(job.progress),
            self.preview.show_picture,
            None,
            lambda error: self.preview.show_message(f"No preview\n{error}"),
        )


def _silenced(*widgets: QWidget) -> ExitStack:
    stack = ExitStack()
    for widget in widgets:
        stack.enter_context(QSignalBlocker(widget))
    return stack


def _combo_box() -> QComboBox:
    """One that a long name from a file cannot widen."""
    box = QComboBox(minimumContentsLength=12)
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    return box


def _size(series: Series) -> str:
    return f"{series.width:,} × {series.height:,}"
