"""The settings of the analysis and of the layout."""

from functools import partial
from typing import Any

from PySide6.QtWidgets import QDoubleSpinBox, QFormLayout, QSpinBox, QWidget
from superqt import QCollapsible

from sph_app.engine.settings import DESCRIPTIONS, PRESETS, Description, Settings
from sph_app.model.explore.layout_options import MOST_ITERATIONS
from sph_app.model.session.session import Session
from sph_app.ui.controls import theme
from sph_app.ui.controls import widgets as w
from sph_app.ui.controls.topics import Topic, set_topic

_AUTOMATIC = "Automatic"
_PRESETS = {"auto": _AUTOMATIC, "balanced": "Balanced", "paper": "As in the paper"}
_WORDS = {
    "sqrt": "Square root", "max": "To maximum 1", "sd": "To SD 1", "tsne": "t-SNE", "umap": "UMAP",
    "channel": "Each channel", "global": "All channels", "pynndescent": "pynndescent",
    "boruvka": "Borůvka", "walks": "Random walks",
}  # fmt: skip
_OWN_WORDS = {
    "noise": {"drop": "Remove"}, "fill": {"drop": "Leave out"},
    "gaps": {"fill": "Estimate", "drop": "Leave pixel out"},
}  # fmt: skip
# Info offers these where they matter, so the panel need not lead with them.
_FOLDED = ("hot_pixels", "fill", "gaps")
_LABELS = {
    "smooth": "Smoothing",
    "fill": "No-data fill",
    "gaps": "Missing values",
    "highlights": "Beyond the clip",
}
_STEPS = {"smooth": 0.1, "blur": 0.1, "clip": 0.1, "merge_threshold": 0.05}


class SettingsPanel(w.Part):
    def __init__(self) -> None:
        super().__init__()
        set_topic(self, Topic.SETTINGS)
        self.preset = w.Choice(
            _PRESETS,
            "Automatic picks the preprocessing from the data, and Info says what it picked. "
            "The other two use the paper's; "
            "Balanced adds a light blur and a better merging rule.",
            lambda name: self.session.builder.configure(
                self._preset(name, self.session.builder.settings)
            ),
        ).at_least(8)
        self.preset.setPlaceholderText("Custom")
        self.fields = {name: self._field(name, about) for name, about in DESCRIPTIONS.items()}
        basic, advanced, layout = _form(), _form(), _form()
        basic.addRow("Preset", self.preset)
        for name, about in DESCRIPTIONS.items():
            form = advanced if about.advanced or name in _FOLDED else basic
            form.addRow(_LABELS.get(name, about.label), self.fields[name])
        self.match = self.study_control = w.check_box(
            "Match the images' intensities",
            "Give the study's images the same brightness in each channel. That evens out staining "
            "and exposure, and also hides a marker that one image truly lacks.",
            partial(self._change, "match_images"),
        )
        arrows = (theme.icon(f"chevron-{way}", color="gray") for way in ("down", "right"))
        self.advanced = QCollapsible("Advanced", self, *arrows)
        self.advanced.addWidget(w.boxed(advanced))
        for folded in (self.advanced.layout(), self.advanced.content().layout()):
            if folded:
                folded.setContentsMargins(0, 0, 0, 0)
        self.rebuild = w.button(
            "Rebuild",
            "Build the hierarchy with these settings. Classes and the selection are kept.",
            lambda: self.session.builder.build(),
            primary=True,
        )
        self.init = w.Choice(
            {"previous": "Last layout", "pca": "PCA", "random": "Random"},
            "Where a new layout starts. The last layout and PCA keep colours comparable.",
            lambda init: self.session.explorer.configure(init=init),
        ).at_least(8)
        self.iterations = QSpinBox(maximum=MOST_ITERATIONS, singleStep=50)
        self.iterations.setSpecialValueText(_AUTOMATIC)
        self.iterations.valueChanged.connect(
            lambda count: self.session.explorer.configure(iterations=count or None)
        )
        w.explain(self.iterations, "More iterations settle a layout further, and take longer")
        w.ignore_wheel(self.iterations)
        layout.addRow("Start from", self.init)
        layout.addRow("Iterations", self.iterations)
        self.again = w.button(
            "Lay out again",
            "Start the layout on show afresh",
            lambda: self.session.explorer.restart(),
        )
        self.setLayout(
            w.column(
                w.label("Hierarchy", "heading"),
                basic,
                self.match,
                self.advanced,
                self.rebuild,
                w.label("Layout", "heading"),
                layout,
                self.again,
                None,
                margin=8,
                spacing=8,
            )
        )

    def bind(self, session: Session) -> None:
        super().bind(session)
        builder = session.builder
        for signal in (builder.settings_changed, builder.built, session.image_changed):
            signal.connect(self._refresh)
        session.explorer.options_changed.connect(self._refresh)
        self._refresh()

    def _field(self, name: str, about: Description) -> QWidget:
        is_optional, change = getattr(Settings, name) is None, partial(self._change, name)
        if about.choices:
            options: dict[Any, str] = {None: _AUTOMATIC} if is_optional else {}
            options |= {each: _WORDS.get(each, str(each).capitalize()) for each in about.choices}
            options |= _OWN_WORDS.get(name, {})
            return w.Choice(options, about.help, change).at_least(8)
        assert about.limits is not None
        low, high = about.limits
        step = _STEPS.get(name, 1)
        box = QDoubleSpinBox(decimals=0 if about.kind is int else 2, singleStep=step)
        box.setMinimumWidth(90)
        box.setRange(max(low, 0.01) if 0 < low < 1 else low - step * is_optional, high)
        box.setSpecialValueText(_AUTOMATIC if is_optional else "")
        box.valueChanged.connect(
            lambda value: change(None if is_optional and value < low else about.kind(value))
        )
        w.explain(box, about.help)
        w.ignore_wheel(box)
        return box

    def _change(self, name: str, value: Any) -> None:
        changes: dict[str, Any] = {name: value} | (
            {"merge_threshold": 0.0} if value == "geodesic" else {}
        )
        self.session.builder.configure(**changes)

    @staticmethod
    def _preset(name: str, settings: Settings) -> Settings:
        kept = {key: getattr(settings, key) for key in ("channels", "seed", "match_images")}
        return Settings.preset(name, **kept)

    def _refresh(self) -> None:
        session, settings = self.session, self.session.builder.settings
        self.preset.show_value(
            next((n for n in PRESETS if self._preset(n, settings) == settings), "")
        )
        for name, field in self.fields.items():
            value = getattr(settings, name)
            if isinstance(field, w.Choice):
                field.show_value(value)
            elif (
                isinstance(field, QDoubleSpinBox) and field.value() != value
            ):  # or typing would jump
                w.set_quietly(field, -1 if value is None else value)
        self.match.setChecked(settings.match_images)
        self.fields["merge_threshold"].setEnabled(settings.similarity == "walks")
        self.rebuild.setEnabled(session.builder.needs_rebuild)
        self.init.show_value(session.explorer.options.init)
        w.set_quietly(self.iterations, session.explorer.options.iterations or 0)


def _form() -> QFormLayout:
    form = QFormLayout(fieldGrowthPolicy=QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    form.setContentsMargins(0, 0, 0, 0)
    return form
