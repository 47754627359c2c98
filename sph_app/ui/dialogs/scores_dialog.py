"""Scoring the hierarchy from the window."""

import io
from pathlib import Path

from PySide6.QtGui import QPixmap
from PySide6.QtWidgets import QDialogButtonBox, QTextBrowser, QWidget

from sph_app.engine.scoring.baselines import has_baselines, score_with_baselines
from sph_app.engine.scoring.metrics import Scores
from sph_app.io.reading.masks import MASK_SUFFIXES, read_labels
from sph_app.io.reading.samples import sample_truth
from sph_app.model.jobs import Job
from sph_app.model.measure.reports import area_rows, level_rows
from sph_app.model.session.session import Session
from sph_app.ui.controls import widgets as w
from sph_app.ui.controls.topics import Topic
from sph_app.ui.dialogs import prompts
from sph_app.ui.dialogs.notices import Notice, html_table

_PLOT_DPI = 80


class ScoresDialog(Notice):
    topic = Topic.SCORES

    def __init__(self, parent: QWidget, session: Session) -> None:
        self.plot, self.areas, self.levels = w.label("Scoring…"), QTextBrowser(), QTextBrowser()
        explanation = w.label(
            "EV is the share of the image's variation that the superpixels' means keep. UE, which "
            "needs a ground truth, is the share of pixels that leak across its classes. The four "
            "areas under the curves are in %; lower is better.", "faint", wrap=True,
        )  # fmt: skip
        tables = w.row(self.areas, self.levels)
        super().__init__(parent, "Scores", w.row(None, self.plot, None), tables, explanation)
        self._session, self._baselines = session, False
        self._truth: Path | None = None
        role = QDialogButtonBox.ButtonRole.ActionRole
        self.buttons.addButton(w.button("Ground truth…", "A class map", self._choose_truth), role)
        if has_baselines():
            self.compare = w.button("Compare", "Add Felzenszwalb and SLIC", self._add_baselines)
            self.buttons.addButton(self.compare, role)
        self.finished.connect(lambda: session.jobs.cancel("scores"))
        self.resize(790, 620)
        self._score()

    def _choose_truth(self) -> None:
        if paths := prompts.files_to_open(self, "Ground truth", "Class maps", MASK_SUFFIXES):
            self._truth = paths[0]
            self._score()

    def _add_baselines(self) -> None:
        self._baselines = True
        self._score()

    def _score(self) -> None:
        hierarchy, image = self._session.hierarchy, self._session.image
        path, baselines, ratio = self._truth, self._baselines, self.devicePixelRatioF()
        assert hierarchy is not None

        def work(job: Job) -> tuple[dict[str, Scores], bytes]:
            from sph_app.model.display.figures import score_figure

            truth = sample_truth(image.source.sample) if image.source.sample else None
            truth = read_labels(path, image) if path else truth
            scores = score_with_baselines(hierarchy, image, truth, baselines, job.progress)
            score_figure(scores).savefig(picture := io.BytesIO(), dpi=_PLOT_DPI * ratio)
            return scores, picture.getvalue()

        def show(result: tuple[dict[str, Scores], bytes]) -> None:
            pixmap = QPixmap()
            pixmap.loadFromData(result[1])
            pixmap.setDevicePixelRatio(ratio)
            self.plot.setPixmap(pixmap)
            self.areas.setHtml(html_table(area_rows(result[0]), "right"))
            self.levels.setHtml(html_table(level_rows(result[0]["SPH"]), "right"))

        self._session.jobs.start("scores", work, show, "Scoring")
