"""Judging the random points of a check, one key a point, without the map in sight."""

from functools import partial

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPen, QPixmap, QShortcut
from PySide6.QtWidgets import (
    QDialogButtonBox,
    QGridLayout,
    QInputDialog,
    QLabel,
    QProgressBar,
    QPushButton,
    QScrollArea,
    QWidget,
)

from sph_app.engine.classification.check import MOST_POINTS, UNSURE
from sph_app.model.display.readout import place_text
from sph_app.model.session.judging import REACH, Judge
from sph_app.model.session.session import Session
from sph_app.ui.controls import theme
from sph_app.ui.controls import widgets as w
from sph_app.ui.controls.topics import Topic
from sph_app.ui.dialogs import prompts
from sph_app.ui.dialogs.notices import Notice

_KEYS = "123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ"
_OTHER = "Something else"
_SIDE, _CLOSE_UP, _COLUMNS = 2 * (2 * REACH + 1), 10, 4


class CheckDialog(Notice):
    topic = Topic.CHECKING

    def __init__(self, parent: QWidget, session: Session) -> None:
        self._session, self.judge = session, Judge(session)
        self.heading, self.where = w.label(role="heading"), w.label(role="faint")
        self.where.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.bar, self.chips = QProgressBar(textVisible=False), [QLabel(), QLabel()]
        for chip in self.chips:
            chip.setFixedSize(_SIDE, _SIDE)
        keys, self.answers = QScrollArea(widgetResizable=True), dict[str, QPushButton]()
        keys.setFrameShape(QScrollArea.Shape.NoFrame)
        top, pictures = w.row(self.heading, None, self.where), w.row(None, *self.chips, None)
        super().__init__(parent, "Check the map", top, self.bar, pictures, keys)
        keys.setWidget(own := self._answer_buttons())
        keys.setFixedHeight(min(own.sizeHint().height() + 2, 160))
        self.back = w.button("Back", "To the point before (Left)", partial(self._step, -1))
        self.fresh = w.button("New points…", "Start again, with as many as you like", self._redraw)
        for button in (self.back, self.fresh):
            self.buttons.addButton(button, QDialogButtonBox.ButtonRole.ResetRole)
        for key, step in (("Left", -1), ("Backspace", -1), ("Right", 1)):
            QShortcut(key, self, partial(self._step, step))
        for button in self.findChildren(QPushButton):
            button.setAutoDefault(False)
            button.setFocusPolicy(Qt.FocusPolicy.TabFocus)  # Space stays an answer after a click
        self.chips[0].setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.chips[0].setFocus()
        self.judge.changed.connect(self._refresh)
        self.judge.ended.connect(self.accept)
        self.finished.connect(self.judge.stop)
        self.judge.start()

    def _answer_buttons(self) -> QWidget:
        grid, classes = QGridLayout(), self._session.marks.classes
        grid.setContentsMargins(0, 0, 0, 0)
        keys = [*_KEYS, *[""] * len(classes)]
        own = {each.name: (key, each.name) for each, key in zip(classes, keys, strict=False)}
        own.setdefault(_OTHER, ("0", _OTHER))
        own[UNSURE] = "Space", "Cannot tell"
        for at, (answer, (key, text)) in enumerate(own.items()):
            short = self.fontMetrics().elidedText(text, Qt.TextElideMode.ElideRight, 140)
            act = partial(self.judge.answer, answer)
            button = self.answers[answer] = w.button(
                f" {key}   {short}".replace("&", "&&"), text, act
            )
            button.setCheckable(True)
            button.clicked.connect(self._refresh)
            if at < len(classes):
                button.setIcon(w.swatch(classes[at].color))
            if key:
                QShortcut(key, self, act).setAutoRepeat(False)
            grid.addWidget(button, *divmod(at, _COLUMNS))
        return w.boxed(grid)

    def _step(self, step: int) -> None:
        self.judge.go_to(self.judge.point + step)

    def _redraw(self) -> None:
        if not (check := self.judge.check):
            return
        question = f"Drop the {check.judged:,} answers so far?", "Undo brings them back."
        if check.judged and prompts.ask(self, *question, "Drop", "Cancel") != "Drop":
            return
        text, least = "Four times the points halve the margins.", 2 * len(self.answers)
        given = QInputDialog.getInt(self, "New points", text, len(check.places), least, MOST_POINTS)
        if given[1]:
            self.judge.draw(given[0])

    def _refresh(self) -> None:
        judge, check = self.judge, self.judge.check
        self.heading.setText("Drawing the points…")
        if not check:
            return
        count = f"Point {judge.point + 1:,} of {len(check.places):,}"
        self.heading.setText(f"{count}. What is the marked pixel?")
        self.where.setText(place_text(self._session.source_image, judge.place[::-1]))
        self.bar.setMaximum(len(check.places))
        self.bar.setValue(check.judged)
        self.back.setEnabled(judge.point > 0)
        for answer, button in self.answers.items():
            button.setChecked(answer == check.answers[judge.point])
        if judge.picture is not None:
            whole = w.pixmap(judge.picture)
            for chip, reach in zip(self.chips, (_CLOSE_UP, REACH), strict=True):
                chip.setPixmap(_marked(whole, reach, self.devicePixelRatioF()))


def _marked(whole: QPixmap, reach: int, ratio: float) -> QPixmap:
    """The mark leaves the pixel itself uncovered."""
    chip, side = QPixmap(round(_SIDE * ratio), round(_SIDE * ratio)), 2 * reach + 1
    chip.setDevicePixelRatio(ratio)
    chip.fill(QColor(theme.current().canvas))
    half, centre = max(_SIDE / side / 2 + 2, 7), QPointF(_SIDE / 2, _SIDE / 2)
    with QPainter(chip) as painter:
        part = QRectF(REACH - reach, REACH - reach, side, side)
        painter.drawPixmap(QRectF(0, 0, _SIDE, _SIDE), whole, part)
        for color, width in (("black", 4), ("yellow", 2)):
            painter.setPen(QPen(QColor(color), width))
            painter.drawRect(QRectF(centre - QPointF(half, half), centre + QPointF(half, half)))
    return chip
