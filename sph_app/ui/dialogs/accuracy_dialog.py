"""How right the completed map is."""

from pathlib import Path

from PySide6.QtGui import QGuiApplication
from PySide6.QtWidgets import QDialogButtonBox, QTextBrowser, QWidget

from sph_app.engine.classification.accuracy import Accuracy, against_truth
from sph_app.model.explore.training import CellTrainingSet
from sph_app.model.jobs import Job
from sph_app.model.measure.reports import accuracy_rows, accuracy_summary, confusion_rows
from sph_app.model.measure.truth import read_truth, types_against
from sph_app.model.session.session import Session
from sph_app.ui.controls import widgets as w
from sph_app.ui.dialogs import prompts
from sph_app.ui.dialogs.notices import Notice, html_table

_JOB = "accuracy"


class AccuracyDialog(Notice):
    """Of the map as it was when the dialog was opened."""

    def __init__(self, parent: QWidget, session: Session) -> None:
        self.summary, self.tables = w.label(wrap=True), QTextBrowser()
        unit = "cells" if session.marks.state.is_typed else "pixels"
        key = f"Found: of a class's true {unit}. Right: of the {unit} that are mapped as it."
        super().__init__(parent, "Accuracy", self.summary, self.tables, w.label(key, "faint"))
        self._session, self._classes = session, session.marks.classes
        self._training, self._marked = session.predictor.training, session.predictor.marked()
        self.truth = w.button("Ground truth…", "A class map or outlines", self._choose_truth)
        copy = w.button(
            "Copy", "Copy the report", lambda: QGuiApplication.clipboard().setText(self._text)
        )
        for button in (self.truth, copy):
            self.buttons.addButton(button, QDialogButtonBox.ButtonRole.ActionRole)
        self.finished.connect(lambda: session.jobs.cancel(_JOB))
        self.resize(680, 520)
        self._score(None)

    def _choose_truth(self) -> None:
        if paths := prompts.masks_to_open(self, "Ground truth"):
            self._score(paths[0])

    def _score(self, path: Path | None) -> None:
        training, image = self._training, self._session.source_image
        classes, marked, jobs = self._classes, self._marked, self._session.jobs
        cells = self._session.explorer.segmentation
        assert training is not None

        def work(job: Job) -> tuple[Accuracy, list[str]]:
            if path is None:
                return training.estimate(job.progress), [each.name for each in classes]
            truth, names = read_truth(path, image, classes, cells)
            own = marked(job.progress.silent())
            if isinstance(training, CellTrainingSet):
                return types_against(training.objects, own, truth), names
            return against_truth(own.whole, truth, training.drawn, job.progress), names

        def show(result: tuple[Accuracy, list[str]]) -> None:
            lines = [f"Against {path.name}."] if path else []
            lines += accuracy_summary(*result)
            if path and (others := result[1][len(classes) :]):
                lines.append(f"The truth has classes that the map lacks: {', '.join(others[:9])}.")
            tables = {"Each class": accuracy_rows(*result), "Confusion": confusion_rows(*result)}
            tables = tables if result[0].pixels else {}
            self.summary.setText("\n".join(lines))
            self.tables.setHtml(
                "".join(
                    f"<h4>{title}</h4>{html_table(rows, 'right')}" for title, rows in tables.items()
                )
            )
            lines += ["\t".join(row) for rows in tables.values() for row in ([], *rows)]
            self._text = "\n".join(lines)

        def fail(error: Exception) -> None:
            self.summary.setText(f"Not scored: {error}")
            jobs.failed.emit(error)

        self._text = ""
        self.summary.setText("Scoring…")
        self.tables.clear()
        jobs.start(_JOB, work, show, "Scoring the map", fail)
