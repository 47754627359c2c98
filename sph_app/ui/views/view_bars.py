"""The controls above each view."""

from collections.abc import Callable

from PySide6.QtCore import Signal
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QFormLayout

from sph_app.model.display.point_colors import COLORMAPS
from sph_app.model.display.style import METHOD_NAMES
from sph_app.model.measure.units import count_text
from sph_app.model.session.session import Session
from sph_app.ui.controls import widgets as w
from sph_app.ui.controls.topics import Topic, set_topic

BAR_HEIGHT = 28
_CELLS, _LOAD_CELLS = -1, -2  # in the list of levels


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


class ImageBar(DisplayPart):
    def __init__(self, fit: QAction, show_member: Callable[[int], None]) -> None:
        super().__init__()
        set_topic(self, Topic.COLORS)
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
            "Outlines", "Outline each point's pixels (U)", lambda on: self.configure(outlines=on)
        )
        controls = (self.overlay, self.opacity, self.outlines, w.action_button(fit))
        self.study_control = self.members
        self.setLayout(w.row(w.label("Image", "heading"), self.members, None, *controls))
        self.setContentsMargins(10, 0, 4, 0)
        self.setFixedHeight(BAR_HEIGHT)

    def refresh(self) -> None:
        display = self.session.appearance.display
        names = dict(enumerate(self.session.appearance.image_names))
        self.members.set_options({-1: f"All {len(names)} images"} | names)
        self.overlay.setChecked(display.overlay)
        self.outlines.setChecked(display.outlines)
        w.set_quietly(self.opacity, round(100 * display.opacity))


class EmbeddingBar(DisplayPart):
    cells_wanted = Signal()

    def __init__(self, fit: QAction) -> None:
        super().__init__()
        set_topic(self, Topic.REFINING)
        self.level = w.Choice(
            {}, "The level to start at: higher ones have fewer, larger points", self._choose_level
        ).at_least(9)
        self.level.setPlaceholderText("No levels yet")
        self.level.setMaximumWidth(
            self.fontMetrics().horizontalAdvance("Level 10: 10,000 superpixels") + 30
        )
        self.resume = w.button("Continue", "", lambda: self.session.explorer.resume())
        self.groups = w.check_box(
            "Group look-alikes",
            "On: a point is all the pixels of one material, wherever they lie. "
            "Off: it is one patch of touching pixels. The selection stays. (G)",
            lambda on: self.session.explorer.show_groups(on),
        )
        self.options = w.PopupButton("tune-variant", "How the embedding is drawn", self._form())
        layout = w.row(w.label("Embedding", "heading"), self.level, self.resume, None, spacing=5)
        layout.setStretchFactor(self.level, 100)
        for button in (self.groups, self.options, w.action_button(fit)):
            layout.addWidget(button)
        self.setLayout(layout)
        self.setContentsMargins(10, 0, 4, 0)
        self.setFixedHeight(BAR_HEIGHT)

    def bind(self, session: Session) -> None:
        super().bind(session)
        explorer = session.explorer
        for signal in (session.jobs.changed, explorer.options_changed, explorer.scene_changed):
            signal.connect(self._show_layout)
        for signal in (explorer.scene_changed, explorer.cells_changed):
            signal.connect(self._show_levels)
        self._show_layout()
        self._show_levels()

    def refresh(self) -> None:
        display = self.session.appearance.display
        self.colormap.show_value(display.colormap)
        self.backdrop.setChecked(display.backdrop)
        self.density.show_value(display.density)
        w.set_quietly(self.point_scale, round(100 * display.point_scale))

    def _form(self) -> QFormLayout:
        self.method = w.Choice(
            METHOD_NAMES,
            "How the points are laid out",
            lambda method: self.session.explorer.configure(method=method),
        )
        self.density = w.Choice(
            {None: "Density when crowded", False: "Points", True: "Density"},
            "Density shows where points lie on top of each other",
            lambda choice: self.configure(density=choice),
        )
        self.point_scale = w.slider(
            30, 300, "The points' size", lambda v: self.configure(point_scale=v / 100)
        )
        self.colormap = w.Choice(
            {name: name for name in COLORMAPS},
            "The 2D colormap laid over the embedding",
            lambda name: self.configure(colormap=name, coloring="position"),
        )
        self.backdrop = w.check_box(
            "Colormap behind the points",
            "Shown while colouring by embedding position",
            lambda on: self.configure(backdrop=on),
        )
        form = QFormLayout()
        form.addRow("Layout", self.method)
        form.addRow("Draw", self.density)
        form.addRow("Point size", self.point_scale)
        form.addRow("Colormap", self.colormap)
        form.addRow(self.backdrop)
        return form

    def _choose_level(self, level: int) -> None:
        if level == _LOAD_CELLS:
            self.cells_wanted.emit()
        elif level == _CELLS:
            self.session.explorer.show_cells()
        else:
            self.session.explorer.show_level(level)
        self._show_levels()  # the box names the level on show, until the new one is

    def _show_levels(self) -> None:
        explorer = self.session.explorer
        names: dict[int, str] = {}
        if hierarchy := explorer.shown:
            for level, count in reversed(list(enumerate(hierarchy.counts))):
                noun = hierarchy.noun(level) if level else "pixel"
                names[level] = f"Level {level}: {count_text(count, noun)}"
            if explorer.objects:
                names = {_CELLS: f"Cells: {len(explorer.objects.ids):,}"} | names
            names[_LOAD_CELLS] = "Cells from a mask…"
        are_cells = explorer.side == "cells"
        shown = explorer.current and (_CELLS if are_cells else explorer.current[0])
        if explorer.current and explorer.current[1] and shown in names and explorer.scene:
            start, count = names[shown].partition(":")[0], len(explorer.scene.scope)
            names[shown] = f"{start}, refined: {count_text(count, 'point')}"
        self.level.set_options(names)
        self.level.setMaxVisibleItems(len(names) + 1)
        self.level.view().setMinimumWidth(self.level.view().sizeHintForColumn(0) + 24)
        self.level.setEnabled(bool(names))
        self.level.show_value(shown)
        self.groups.setVisible(not are_cells)

    def _show_layout(self) -> None:
        explorer, layout = self.session.explorer, self.session.explorer.layout
        self.method.show_value(explorer.options.method)
        self.groups.setEnabled(bool(explorer.hierarchy))
        if not explorer.is_laying_out or explorer.is_automatic:  # else it is as the user left it
            self.groups.setChecked(explorer.shows_groups)
        is_stopped = bool(layout and layout.done < layout.planned and not explorer.is_laying_out)
        self.resume.setVisible(is_stopped)
        if layout and is_stopped:
            w.explain(self.resume, f"The layout stopped at {layout.done} of {layout.planned} steps")
