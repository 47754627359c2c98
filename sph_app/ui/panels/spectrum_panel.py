"""The selection's spectrum beside the image's and the classes', and its ranking or matches."""

import html

from PySide6.QtCore import QEvent, QSignalBlocker, Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QListWidget, QListWidgetItem

from sph_app.io.project.work import PixelClass
from sph_app.model.session.session import Session
from sph_app.ui.controls import theme
from sph_app.ui.controls import widgets as w
from sph_app.ui.controls.handlers import guarded
from sph_app.ui.controls.topics import Topic, set_topic
from sph_app.ui.panels.matches_panel import MatchesPanel
from sph_app.ui.panels.span_controls import SpanControls
from sph_app.ui.panels.spectrum_plot import SpectrumPlot

_MOST_RANKED = 10
_MOST_CLASSES = 30


@guarded
class SpectrumPanel(w.Part):
    def __init__(self) -> None:
        super().__init__()
        self.plot = SpectrumPlot()
        self.plot.channel_clicked.connect(
            lambda channel: self.session.appearance.color_by_channel(channel)
        )
        self.plot.setStatusTip("The mean of each channel. Click to colour by a channel.")
        self.physical = w.check_box(
            "Physical values", "Apply the file's scale and offset to the plot", self._rescale
        )
        self.physical.hide()
        self.one_scale = w.check_box(
            "One scale",
            "Plot the markers' own values, and not each up to its highest",
            self._rescale,
        )
        self.key = w.label(wrap=True)
        self.key.setTextFormat(Qt.TextFormat.RichText)  # it holds no names from the user
        self.ranking = QListWidget()
        self.ranking.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.ranking.setFixedWidth(190)
        self.ranking.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.ranking.itemClicked.connect(self._color_by)
        self.ranking.itemActivated.connect(self._color_by)
        w.explain(
            self.ranking,
            "The channels in which the selection or class differs most from the rest of what is "
            "on show, in standard deviations. Click one to colour by it.",
        )
        self.span, self.matches = SpanControls(self._rescale), MatchesPanel()
        self.matches.search.textChanged.connect(lambda _: self.refresh())
        self.matches.footer.addWidget(self.span.dry)
        self.matches.chosen_changed.connect(self._draw_match)
        controls = self.key, None, self.one_scale, self.physical, self.span
        side = w.boxed(w.column(w.label("Spectrum", "heading"), *controls, spacing=2))
        side.setFixedWidth(self.fontMetrics().horizontalAdvance("Remove continuum") + 28)
        self.subject = w.yielding_label(role="heading")
        self._ranked = w.boxed(w.column(self.subject, self.ranking, spacing=2))
        self._ranked.setFixedWidth(self.ranking.width())
        layout = w.row(side, self.plot, self._ranked, self.matches, spacing=8)
        layout.setStretchFactor(self.plot, 5)
        layout.setStretchFactor(self.matches, 6)
        self.setLayout(layout)
        self._show_library(False)
        self.setContentsMargins(10, 4, 8, 3)
        self.setMinimumHeight(120)

    def bind(self, session: Session) -> None:
        super().bind(session)
        self.span.bind(session)
        self.matches.bind(session)
        self._show_library(False)
        for signal in (
            session.matcher.changed,
            session.profiles.changed,
            session.marks.classes_changed,
            session.image_changed,
        ):
            signal.connect(self.refresh)
        session.profiles.hover_changed.connect(self._show_hover)

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.PaletteChange and hasattr(self, "session"):
            self.refresh()

    def refresh(self) -> None:
        session, profiles, colors = self.session, self.session.profiles, theme.current()
        self._show_library(session.matcher.comparison is not None)
        if session.matcher.comparison:
            self._show_matches()
            return
        image = session.image
        self.physical.setVisible(image.calibration is not None)
        quantity = image.calibration.quantity if image.calibration else ""
        self.physical.setText("Reflectance" if "reflectance" in quantity else "Physical values")
        self.plot.start(image, colors.window, colors.faint, self.physical.isChecked())
        key = []
        own = self._subject_key()
        is_local = profiles.is_local or (profiles.shown and not profiles.subject)
        rest = (profiles.shown, "On show") if is_local else (profiles.whole, "Whole image")
        rows = list(profiles.classes.means) if profiles.classes else []
        pairs = zip(session.marks.classes, rows, strict=False)
        classes = [pair for pair in pairs if not pair[0].hidden][:_MOST_CLASSES]
        if self.plot.has_bars and profiles.subject:  # lines would hide the bars that are compared
            classes = []
        self.one_scale.setVisible(self.plot.has_bars)
        what = "mean ± SD"
        if self.plot.has_bars and (base := rest[0]) and not self.one_scale.isChecked():
            # A marker in which nothing stands out must not be blown up to look as if it did.
            tops = [base.means[0] + base.deviations[0] / 2, *(means for _, means in classes)]
            self.plot.scale_each([*tops, *(profiles.subject.means if profiles.subject else ())])
            what = "means, each on its own scale"
        for spectra, name, color, side in (
            (*rest, colors.faint, -bool(profiles.subject)),
            (profiles.subject, own[1], own[0], 1),
        ):
            if spectra:
                self.plot.add_spread(spectra.means[0], spectra.deviations[0], QColor(color), side)
                key.append(_key_entry(color, name))
        for each, means in classes:
            self.plot.add_mean(means, QColor(*each.color))
        unit = "" if image.wavelengths is None else " over nm"
        if image.axis:
            unit = f" over {html.escape(image.axis.unit)}"
        key.append(f'<span style="color:{colors.faint}">{what}{unit}</span>')
        self.key.setText("<br>".join(key))
        self._show_hover()
        self._show_ranking()

    def _show_library(self, is_open: bool) -> None:
        """Its matches take the ranking's place."""
        set_topic(self, Topic.LIBRARIES if is_open else Topic.SPECTRA)
        self.matches.setVisible(is_open)
        self.span.setVisible(is_open)
        if is_open:
            for each in (self._ranked, self.physical, self.one_scale):
                each.hide()
        else:
            with QSignalBlocker(self.matches.search):
                self.matches.search.clear()

    def _show_matches(self) -> None:
        self.span.refresh()
        self.matches.fill(focused.name if (focused := self._focused_class()) else "the selection")
        self._draw_match()
        own = self.session.matcher.subject
        if shown := own or self.session.profiles.whole:
            color = QColor(self._subject_key()[0]) if own else None
            self.matches.sketch(self.plot, shown.means[0], color)

    def _draw_match(self) -> None:
        session, colors, chosen = self.session, theme.current(), self.matches.chosen
        if not (comparison := session.matcher.comparison):
            return
        self.plot.start(comparison.image, colors.window, colors.faint, physical=True)
        self.plot.keep_to(comparison.bands, self.span.continuum.isChecked())
        own, key = session.matcher.subject, []
        if shown := own or session.profiles.whole:
            key.append(self._subject_key() if own else (colors.faint, "Whole image"))
            self.plot.add_spread(shown.means[0], shown.deviations[0], QColor(key[0][0]), 0)
        if shown and chosen and chosen.index < len(comparison.names):
            self.plot.add_mean(comparison.fitted(chosen.index, shown.means[0]), QColor(colors.text))
            key.append((colors.text, "Library"))
        self.key.setText("<br>".join(_key_entry(*each) for each in key))
        self._show_hover()

    def _subject_key(self) -> tuple[str, str]:
        if focused := self._focused_class():
            return QColor(*focused.color).name(), "Class"
        return theme.current().selection, "Selection"

    def _rescale(self, _on: bool) -> None:
        self.refresh()

    def _focused_class(self) -> PixelClass | None:
        index, classes = self.session.profiles.focused, self.session.marks.classes
        return classes[index] if index is not None and index < len(classes) else None

    def _show_ranking(self) -> None:
        name = focused.name if (focused := self._focused_class()) else "the selection"
        name = self.subject.fontMetrics().elidedText(name, Qt.TextElideMode.ElideMiddle, 110)
        self.subject.setText(f"Sets {name} apart")
        self.ranking.clear()
        for channel, score in self.session.profiles.ranking(_MOST_RANKED):
            name = self.session.image.channel_names[channel]
            item = QListWidgetItem(f"{'▲' if score > 0 else '▼'} {abs(score):.1f} SD   {name}")
            item.setData(Qt.ItemDataRole.UserRole, channel)
            self.ranking.addItem(item)
        self._ranked.setVisible(bool(self.ranking.count()))

    def _show_hover(self) -> None:
        colors = theme.current()  # a library's spectrum has the colour of text
        color = colors.accent if self.session.matcher.comparison else colors.text
        self.plot.show_hover(self.session.profiles.hovered, QColor(color))

    def _color_by(self, item: QListWidgetItem) -> None:
        self.session.appearance.color_by_channel(item.data(Qt.ItemDataRole.UserRole))


def _key_entry(color: str, name: str) -> str:
    return f'<span style="color:{color}">■</span> {name}'
