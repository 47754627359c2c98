"""The legends, under the views, where they cover no data."""

import html
import math

from PySide6.QtCore import QEvent, Qt, QUrl
from PySide6.QtGui import QColor, QImage, QResizeEvent, QTextDocument
from PySide6.QtWidgets import QFrame, QTextEdit

from sph_app.model.display.point_colors import Legend
from sph_app.model.display.readout import number_text
from sph_app.ui.controls import theme
from sph_app.ui.controls.handlers import guarded

_MOST_LINES = 2  # more are scrolled to
_MARGIN = 4


@guarded
class LegendStrip(QTextEdit):
    def __init__(self) -> None:
        super().__init__()
        self._markup = ""
        self.setReadOnly(True)
        self.setMinimumWidth(1)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.NoTextInteraction)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.NoContextMenu)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.document().setDocumentMargin(_MARGIN)
        self._follow_theme()
        self._fit()

    def show_legends(self, legends: list[Legend]) -> None:
        """For the 2D colormap, the points are the legend."""
        parts = []
        for legend in legends:
            parts += [
                f'<span style="color:{QColor(*color).name()}">■</span>&nbsp;{_unbroken(name)}'
                for name, color in legend.entries
            ]
            if (ramp := legend.ramp) is not None:
                bar = QImage(ramp.tobytes(), len(ramp), 1, QImage.Format.Format_RGBA8888)
                kind = QTextDocument.ResourceType.ImageResource
                self.document().addResource(kind, QUrl("ramp"), bar.scaled(110, 9))
                low, high = map(number_text, legend.ends)
                title = _unbroken(legend.title)
                parts.append(f'{title}&nbsp;&nbsp; {low}&nbsp;<img src="ramp">&nbsp;{high}')
        if (markup := "&nbsp;&nbsp;&nbsp; ".join(parts)) != self._markup:
            self._markup = markup
            self.setHtml(f'<p style="margin:0 6px">{markup}</p>')
            self._fit()

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self._fit()

    def changeEvent(self, event: QEvent) -> None:
        super().changeEvent(event)
        if event.type() in (QEvent.Type.PaletteChange, QEvent.Type.StyleChange):
            self._follow_theme()

    def _follow_theme(self) -> None:
        if (sheet := f"QTextEdit {{ background: {theme.current().window}; }}") != self.styleSheet():
            self.setStyleSheet(sheet)

    def _fit(self) -> None:
        line = self.fontMetrics().lineSpacing() + 2
        needed = math.ceil(self.document().size().height()) - 2 * _MARGIN
        self.setFixedHeight(min(max(needed, line), _MOST_LINES * line) + 2 * _MARGIN)


def _unbroken(text: str) -> str:
    return html.escape(text).replace(" ", "&nbsp;").replace("-", "&#8288;-&#8288;")
