"""Under both views: what their colours show, its legend, and a gate on those values."""

from dataclasses import replace
from functools import partial

from sph_app.model.display import style
from sph_app.model.display.point_colors import CLASSES_TITLE, COLORINGS
from sph_app.model.session.session import Session
from sph_app.ui.controls import widgets as w
from sph_app.ui.controls.topics import Topic, set_topic
from sph_app.ui.views.gate import Gate
from sph_app.ui.views.legend_strip import LegendStrip
from sph_app.ui.views.view_bars import BAR_HEIGHT, DisplayPart


class ColorBar(DisplayPart):
    def __init__(self) -> None:
        super().__init__()
        set_topic(self, Topic.COLORS)
        self.coloring = w.Choice(
            COLORINGS,
            "What the colours show, in both views",
            lambda key: self.configure(coloring=key, overlay=True),
        )
        self.channel = w.Choice(
            {},
            "The channel whose mean is shown",
            lambda c: self.session.appearance.color_by_channel(c),
        ).at_least(11)
        tip = "The ratio is (first − second) / (first + second); near infrared and red give NDVI"
        self.pair = [w.Choice({}, tip, partial(self._pair, side)).at_least(6) for side in (0, 1)]
        self.gate, self.legend = Gate(), LegendStrip()
        self._names_classes = False
        choices = (self.coloring, self.channel, *self.pair)
        self.setLayout(layout := w.row(w.label("Colour by"), *choices, self.legend, self.gate))
        layout.setStretchFactor(self.legend, 1)
        self.setContentsMargins(10, 0, 8, 0)
        layout.addStrut(BAR_HEIGHT)

    def bind(self, session: Session) -> None:
        super().bind(session)
        session.marks.classes_changed.connect(self.refresh)
        session.appearance.colors_changed.connect(self._show_legends)
        self.gate.bind(session)

    def name_classes(self, is_wanted: bool) -> None:
        """While no panel does."""
        self._names_classes = is_wanted
        if hasattr(self, "session"):
            self._show_legends()

    def refresh(self) -> None:
        appearance, names = self.session.appearance, self.session.image.channel_names
        coloring = appearance.display.coloring
        self.coloring.set_options(appearance.colorings)
        self.coloring.show_value(coloring)
        channels = appearance.display.channel, *appearance.pair
        for choice, channel in zip((self.channel, *self.pair), channels, strict=True):
            choice.setVisible(coloring == ("channel" if choice is self.channel else "ratio"))
            choice.set_options(dict(enumerate(names)))
            choice.show_value(channel)
            if not choice.isHidden():
                choice.view().setMinimumWidth(choice.view().sizeHintForColumn(0) + 24)
        self.gate.setVisible(coloring in ("channel", "ratio", "likeness", "confidence"))
        self._show_legends()

    def _pair(self, side: int, channel: int) -> None:
        first, second = self.session.appearance.pair
        self.configure(pair=(first, channel) if side else (channel, second), overlay=True)

    def _show_legends(self) -> None:
        session, appearance = self.session, self.session.appearance
        display, colors = appearance.display, appearance.colors
        of_points, own = colors and colors.legend, appearance.view_legend
        legends = style.image_legends(session.image, display, colors, session.marks.state)
        legends = [each for each in legends if each is not of_points]
        if of_points and display.coloring == "channel":  # the list beside it has the name
            of_points = replace(of_points, title="")
        listed = (of_points, *([] if appearance.view == "changes" else legends), own)
        titled = {each.title: each for each in listed if each}
        if not self._names_classes:
            titled.pop(CLASSES_TITLE, None)
        self.legend.show_legends(list(titled.values()))
