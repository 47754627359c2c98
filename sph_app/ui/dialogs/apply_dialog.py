"""Carrying the completed map's classes to other images."""

from functools import partial
from pathlib import Path

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QDialogButtonBox, QPlainTextEdit, QProgressBar, QWidget
from shiboken6 import isValid

from sph_app.batch.applying import TABLE_NAME, apply_to_images
from sph_app.batch.recipe import Outcome, Recipe
from sph_app.batch.viewing import Written, maps_in
from sph_app.engine.errors import AnalysisError
from sph_app.image import ImageError
from sph_app.image.clouds import marked_clouds
from sph_app.model.jobs import Job, Jobs
from sph_app.model.session.session import Session
from sph_app.ui.controls import widgets as w
from sph_app.ui.controls.topics import Topic
from sph_app.ui.dialogs import prompts
from sph_app.ui.dialogs.maps_dialog import MapsDialog
from sph_app.ui.dialogs.notices import Notice


class ApplyDialog(Notice):
    """It applies the classes that are on show when it is started. Closing it stops the work."""

    topic = Topic.OTHER_IMAGES

    def __init__(self, parent: QWidget, session: Session, jobs: Jobs) -> None:
        self.sources, self.target = (w.label("None chosen", wrap=True) for _ in range(2))
        self.files = w.button("Files…", "Choose images", self._choose_files)
        self.folder = w.button("Folder…", "Take all images in a folder", self._choose_folder)
        self.output = w.button("Folder…", "Where the maps and the table go", self._choose_output)
        self.match = w.check_box(
            "Match intensities",
            "Even out staining or exposure. That hides a marker which an image truly lacks.",
            bool,
        )
        self.match.setChecked(bool(session.hierarchy and session.hierarchy.settings.match_images))
        tip = "Classify what the product's own layer marks as cloud or shadow too"
        self.clouds = w.check_box("Keep clouds", tip, bool)
        if not marked_clouds(session.source_image):
            self.clouds.hide()
        self.bar, self.log = QProgressBar(maximum=100, textVisible=False), QPlainTextEdit()
        self.log.setReadOnly(True)
        self.summary = w.label("Each image gets a class map, and all get one table.", wrap=True)
        rows = (
            w.row(w.label("Images:", "heading"), self.sources, self.files, self.folder),
            w.row(w.label("Write to:", "heading"), self.target, self.output),
        )
        for row in rows:
            row.setStretch(1, 1)
        content = (*rows, w.row(self.match, self.clouds, None), self.log, self.bar, self.summary)
        super().__init__(parent, "Apply to other images", *content)
        self.start = w.button("Start", "Finished images are skipped", self._start, primary=True)
        self.cancel = w.button("Stop", "What is finished stays", self._stop)
        self.look = w.button("Look at the maps…", "Those in the chosen folder", self._look)
        self._maps: list[Written] = []
        for button in (self.start, self.cancel, self.look):
            self.buttons.addButton(button, QDialogButtonBox.ButtonRole.ActionRole)
        session.predictor.changed.connect(self._follow_classes)
        self._session, self._jobs, self._name = session, jobs, f"export to other images {id(self)}"
        self._paths: list[Path] = []
        self._output: Path | None = None
        self._timer = QTimer(self, interval=250)
        self._timer.timeout.connect(self._refresh)
        self.finished.connect(self._stop)
        self.resize(620, 420)
        self._refresh()

    def _choose_files(self) -> None:
        self._take(prompts.files_to_open(self, "Images to classify", "Images", ("",)))

    def _choose_folder(self) -> None:
        self._take(prompts.folder_to_open(self, "A folder of images to classify"))

    def _take(self, paths: list[Path]) -> None:
        if paths:
            self._paths = paths
            self.sources.setText(paths[0].name if len(paths) == 1 else f"{len(paths)} files")
            self._refresh()

    def _choose_output(self) -> None:
        if paths := prompts.folder_to_open(self, "Where to write the class maps"):
            self._output = paths[0]
            self.target.setText(str(paths[0]))
            self._find_maps()

    def _find_maps(self) -> None:
        def found(maps: list[Written]) -> None:
            self._maps = maps
            self._follow_classes()

        found([])
        if folder := self._output:
            self._jobs.start(f"maps {id(self)}", lambda _: maps_in(folder), found)

    def _look(self) -> None:
        MapsDialog(self, self._maps, self._jobs).show()

    def _start(self) -> None:
        session, paths, folder = self._session, self._paths, self._output
        (training, finish), image = session.predictor.delivered, session.image
        classes, choices = session.marks.classes, (finish, self.match.isChecked())
        keeps = self.clouds.isChecked()
        assert training is not None and folder is not None

        def work(job: Job) -> list[Outcome]:
            classifier = training.classifier(image, job.progress.part(0, 0.05))
            recipe = Recipe(
                classifier,
                classes,
                image.members[0].image.source,
                *choices,
                by_code=True,
                keep_clouds=keeps,
            )
            return apply_to_images(
                recipe, paths, folder, None, job.progress.part(0.05, 1),
                lambda outcome: job.post(partial(self.log.appendPlainText, str(outcome))),
            )  # fmt: skip

        def done(outcomes: list[Outcome]) -> None:
            good = sum(bool(each.tally) for each in outcomes)
            text = f"Classified {good} of {good + sum(bool(each.error) for each in outcomes)}."
            if shifted := sum(bool(each.tally and each.tally.warning) for each in outcomes):
                text += f" {shifted} shifted as a whole: tick Match intensities, and start again."
            self._end(f"{text} The areas are in {folder / TABLE_NAME}" if good else text)

        def failed(error: Exception) -> None:
            self._end(f"Failed: {error}")
            if not isinstance(error, ImageError | AnalysisError):  # a fault in SPH
                self._jobs.failed.emit(error)

        self.log.clear()
        self._jobs.start(self._name, work, done, "Classifying other images", failed)
        self._timer.start()
        self._refresh()

    def _follow_classes(self) -> None:
        if isValid(self):  # the session outlives the dialog
            self._refresh()

    def _stop(self) -> None:
        self._jobs.cancel(self._name)
        self._refresh()

    def _end(self, summary: str) -> None:
        self._timer.stop()
        self.summary.setText(summary)
        self._find_maps()

    def _refresh(self) -> None:
        job = self._jobs.running.get(self._name)
        if not job and self._timer.isActive():  # cancelled, here or in the status bar
            self._end("Stopped. The finished maps stay, and Start goes on with the rest.")
        for widget in (self.files, self.folder, self.output, self.match, self.clouds):
            widget.setEnabled(not job)
        has_map = self._session.predictor.delivered[0]
        self.start.setEnabled(bool(self._paths and self._output and has_map and not job))
        self.look.setEnabled(bool(self._maps and not job))
        self.cancel.setVisible(bool(job))
        self.bar.setVisible(bool(job))
        if job:
            self.bar.setValue(int(100 * job.fraction))
            self.summary.setText(f"{job.stage}…")
