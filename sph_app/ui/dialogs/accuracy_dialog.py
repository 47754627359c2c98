"""How right the map is, and the ways to find out."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtGui import QGuiApplication
from PySide6.QtWidgets import QDialogButtonBox, QTextBrowser, QWidget

from sph_app.engine.classification.check import Check
from sph_app.model.measure.reports import accuracy_tables, verdict_lines
from sph_app.model.measure.sampled import Verdict
from sph_app.model.session.session import Session
from sph_app.ui.controls import widgets as w
from sph_app.ui.controls.topics import Topic
from sph_app.ui.dialogs import prompts
from sph_app.ui.dialogs.check_dialog import CheckDialog
from sph_app.ui.dialogs.notices import Notice, html_table

_JOB = "accuracy"


class AccuracyDialog(Notice):
    """Of the map as it was when it was last scored."""

    topic = Topic.CHECKING

    def __init__(
        self,
        parent: QWidget,
        session: Session,
        export_points: Callable[[], object],
        export_report: Callable[[Path | None], object],
        truth: Path | None = None,
    ) -> None:
        self.summary, self.tables = w.label(wrap=True), QTextBrowser()
        self._session, self._text = session, ""
        self._path: Path | None = None  # of the truth on show
        self.check = w.button("", "Judge random points, one key each", self._judge, primary=True)
        self.points = w.button("Export the points…", "To judge them elsewhere", export_points)
        self.truth = w.button("Ground truth…", "A class map, shapes or judged points", self._choose)
        key = "Found: of all that truly is of a class. Right: of all that is mapped as it."
        ways = w.row(self.check, self.points, self.truth, None)
        super().__init__(parent, "Accuracy", self.summary, ways, self.tables, w.label(key, "faint"))
        tip = "One file with the map, legend, areas, accuracy and method"
        self.report = w.button("Report…", tip, lambda: export_report(self._path))
        copy = w.button("Copy", "As text", lambda: QGuiApplication.clipboard().setText(self._text))
        for button in (self.report, copy):
            self.buttons.addButton(button, QDialogButtonBox.ButtonRole.ActionRole)
        for button in (
            (self.check, self.points, self.report) if session.marks.state.is_typed else ()
        ):
            button.hide()
        self.finished.connect(self._end)
        self.resize(760, 600)
        self._score(truth)

    def _end(self) -> None:
        for dialog in self.findChildren(CheckDialog):
            dialog.close()
        self._session.jobs.cancel(_JOB)

    def _judge(self) -> None:
        self.check.setEnabled(False)
        dialog = CheckDialog(self, self._session)
        dialog.finished.connect(lambda: self.check.setEnabled(True))
        dialog.finished.connect(lambda: self._score(None))
        dialog.show()

    def _choose(self) -> None:
        if paths := prompts.masks_to_open(self, "Ground truth"):
            self._score(paths[0])

    def _keep(self, check: Check) -> bool:
        """A file's points become the project's check, unless the user would rather keep theirs."""
        marks = self._session.marks
        if (own := marks.state.check) and (lost := own.answers_beyond(check)):
            question = f"Replace the project's check, and drop {lost:,} of its answers?"
            detail = "Otherwise the file counts only until this window is closed."
            if prompts.ask(self, question, detail, "Replace", "Keep mine") != "Replace":
                return False
        if check != own:
            marks.set_check(check)
        self._name_the_check()
        return True

    def _name_the_check(self) -> None:
        check = self._session.marks.state.check
        begun = check and f"Check points: {check.judged:,} of {len(check.places):,} judged…"
        self.check.setText(begun or "Check random points…")

    def _score(self, path: Path | None) -> None:
        jobs, score = self._session.jobs, self._session.verdict(path)

        def show(verdict: Verdict | None) -> None:
            lines = [f"Against {path.name}."] if path else []
            if path and verdict and verdict.check and self._keep(verdict.check):
                lines = [f"The points of {path.name} are now the project's check."]
            lines += verdict_lines(verdict)
            tables, self._path = accuracy_tables(verdict), path
            self.summary.setText("\n".join(lines))
            parts = (
                f"<h4>{title}</h4>{html_table(rows, 'right')}" for title, rows in tables.items()
            )
            self.tables.setHtml("".join(parts))
            lines += ["\t".join(row) for rows in tables.values() for row in [[], *rows]]
            self._text = "\n".join(lines)

        def fail(error: Exception) -> None:
            self.summary.setText(f"Not scored: {error}")
            jobs.failed.emit(error)

        self._name_the_check()
        self._path, self._text = None, ""
        self.summary.setText("Scoring…")
        self.tables.clear()
        jobs.start(_JOB, lambda job: score(job.progress), show, "Scoring the map", fail)
