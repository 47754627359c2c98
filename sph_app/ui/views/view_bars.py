"""The controls above each view, and the colouring that they share."""

from collections.abc import Callable
from functools import partial

from PySide6.QtGui import QAction
from PySide6.QtWidgets import QFormLayout, QMenu, QSizePolicy, QToolButton, QWidgetAction

from sph_app.model.display.point_colors import COLORINGS, COLORMAPS
from sph_app.model.display.style import METHOD_NAMES
from sph_app.model.session.session import Session
from sph_app.ui.controls import theme
from sph_app.ui.controls import widgets as w
from sph_app.ui.views.gate import Gate

_BAR_HEIGHT = 34


class DisplayPart(w.Part):
    """Controls for some of the display choices."""

    def bind(self, session: Session) -> None:
        super().bind(session)
        session.appearance.display_changed.connect(self.refresh)
        session.image_changed.connect(self.refresh)
        self.refresh()

    def configure(self, **changes: object) -> None:
        self.session.appearance.configure(**changes)

    def refresh(self) -> None:
        raise NotImplementedError


class ColorBar(DisplayPart):
    def __init__(self) -> None:
        super().__init__()
        self.coloring = w.Choice(
            COLORINGS,
            "What the superpixels' colours show, in both views",
            lambda key: self.configure(coloring=key, overlay=True),
        )
        self.colormap = w.Choice(
            {name: name for name in COLORMAPS},
            "The 2D colormap laid over the embedding",
            lambda name: self.configure(colormap=name),
        )
        self.channel = w.Choice(
            {},
            "The channel whose mean is shown",
            lambda c: self.session.appearance.color_by_channel(c),
        ).at_least(11)
        tip = "The ratio is (first − second) / (first + second); near infrared and red give NDVI"
        self.pair = [w.Choice({}, tip, partial(self._pair, side)).at_least(5) for side in (0, 1)]
        self.gate = Gate()
        choices = (self.coloring, self.colormap, self.channel, *self.pair, self.gate)
        self.setLayout(w.row(w.label("Colour by"), *choices, None))

    def bind(self, session: Session) -> None:
        super().bind(session)
        session.marks.classes_changed.connect(self.refresh)
        self.gate.bind(session)

    def _pair(self, side: int, channel: int) -> None:
        first, second = self.session.appearance.pair
        self.configure(pair=(first, channel) if side else (channel, second), overlay=True)

    def refresh(self) -> None:
        display = self.session.appearance.display
        self.channel.set_options(dict(enumerate(self.session.image.channel_names)))
        self.coloring.set_options(self.session.appearance.colorings)
        self.coloring.show_value(display.coloring)
        self.colormap.show_value(display.colormap)
        self.channel.show_value(display.channel)
        self.colormap.setVisible(display.coloring == "position")
        self.channel.setVisible(display.coloring == "channel")
        for choice, channel in zip(self.pair, self.session.appearance.pair, strict=True):
            choice.set_options(dict(enumerate(self.session.image.channel_names)))
            choice.show_value(channel)
            choice.view().setMinimumWidth(choice.view().sizeHintForColumn(0) + 24)
            choice.setVisible(display.coloring == "ratio")
        self.gate.setVisible(display.coloring in ("channel", "ratio", "likeness", "confidence"))


class ImageBar(DisplayPart):
    def __init__(self, buttons: list[QAction], show_member: Callable[[int], None]) -> None:
        super().__init__()
        self.members = w.Choice({}, "Go to one of the study's images", show_member).at_least(9)
        self.overlay = w.check_box(
            "Overlay",
            "Lay the embedding's colours and the classes over the image (O)",
            lambda on: self.configure(overlay=on),
        )
        self.opacity = w.slider(
            0,
            100,
            "The overlay's opacity",
            lambda v: self.configure(opacity=v / 100, overlay=True),
            80,
        )
        self.outlines = w.check_box(
            "Outlines", "Outline the superpixels (U)", lambda on: self.configure(outlines=on)
        )
        controls = (self.overlay, self.opacity, self.outlines, *map(w.action_button, buttons))
        self.study_control = self.members
        self.setLayout(w.row(w.label("Image", "heading"), self.members, None, *controls))
        self.setContentsMargins(10, 0, 4, 0)
        self.setFixedHeight(_BAR_HEIGHT)

    def refresh(self) -> None:
        display = self.session.appearance.display
        names = dict(enumerate(self.session.appearance.image_names))
        self.members.set_options({-1: f"All {len(names)} images"} | names)
        self.overlay.setChecked(display.overlay)
        self.outlines.setChecked(display.outlines)
        w.set_quietly(self.opacity, round(100 * display.opacity))


class EmbeddingBar(DisplayPart):
    def __init__(self, buttons: list[QAction]) -> None:
        super().__init__()
        self.method = w.Choice(
            METHOD_NAMES,
            "How the superpixels are laid out",
            lambda method: self.session.explorer.configure(method=method),
        )
        self.run = w.icon_button("pause", "Stop or continue the layout (Space)", self.toggle_run)
        self.groups = w.check_box(
            "Group look-alikes",
            "On: a point is all the pixels of one material, wherever they lie. "
            "Off: it is one patch of touching pixels. The selection stays. (G)",
            lambda on: self.session.explorer.show_groups(on),
        )
        self.state = w.label(role="faint")
        self.state.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.backdrop = w.check_box(
            "Colormap behind the points",
            "Shown while colouring by embedding position",
            lambda on: self.configure(backdrop=on),
        )
        self.density = w.Choice(
            {None: "Density when crowded", False: "Points", True: "Density"},
            "Density shows where points lie on top of each other",
            lambda choice: self.configure(density=choice),
        )
        self.point_scale = w.slider(
            30, 300, "The points' size", lambda v: self.configure(point_scale=v / 100)
        )
        layout = w.row(w.label("Embedding", "heading"), self.method, self.run)
        layout.addWidget(self.state, 1)
        for button in (self.groups, self._options_button(), *map(w.action_button, buttons)):
            layout.addWidget(button)
        self.setLayout(layout)
        self.setContentsMargins(10, 0, 4, 0)
        self.setFixedHeight(_BAR_HEIGHT)

    def bind(self, session: Session) -> None:
        super().bind(session)
        for signal in (
            session.jobs.changed,
            session.explorer.moved,
            session.explorer.options_changed,
            session.explorer.scene_changed,
        ):
            signal.connect(self._show_run)
        self._show_run()

    def toggle_run(self) -> None:
        explorer = self.session.explorer
        (explorer.stop if explorer.is_laying_out else explorer.resume)()

    def refresh(self) -> None:
        display = self.session.appearance.display
        self.backdrop.setChecked(display.backdrop)
        self.density.show_value(display.density)
        w.set_quietly(self.point_scale, round(100 * display.point_scale))

    def _options_button(self) -> QToolButton:
        form = QFormLayout()
        form.addRow("Draw", self.density)
        form.addRow("Point size", self.point_scale)
        form.addRow(self.backdrop)
        button = w.icon_button("tune-variant", "How the embedding is drawn")
        menu = QMenu(button)
        holder = QWidgetAction(menu)
        holder.setDefaultWidget(w.boxed(form))
        menu.addAction(holder)
        button.setMenu(menu)
        button.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        return button

    def _show_run(self) -> None:
        explorer, layout = self.session.explorer, self.session.explorer.layout
        self.method.show_value(explorer.options.method)
        self.run.setEnabled(bool(layout))
        self.groups.setEnabled(bool(explorer.hierarchy))
        if not explorer.is_laying_out or explorer.is_automatic:  # else it is as the user left it
            self.groups.setChecked(explorer.shows_groups)
        if self.run.property("icon_name") != (
            icon := "pause" if explorer.is_laying_out else "play"
        ):
            theme.set_icon(self.run, icon)
        text = ""
        if layout and layout.done < layout.planned:
            stopped = "" if explorer.is_laying_out else "stopped at "
            text = f"{stopped}{layout.done} of {layout.planned}"
        self.state.setText(text)
