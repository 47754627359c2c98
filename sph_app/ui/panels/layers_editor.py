"""Which channels are shown, in which colour and with what contrast."""

from collections.abc import Callable
from dataclasses import replace

from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QColorDialog, QToolButton, QWidget
from superqt import QRangeSlider

from sph_app.image import Image
from sph_app.model.display.composite import MARKER_COLORS, MOST_MARKERS, Layer, automatic_layer
from sph_app.ui.controls import widgets as w
from sph_app.ui.views.view_bars import DisplayPart

_STEPS = 1000


class LayerRow(QWidget):
    def __init__(self, change: Callable[[Layer | None], None]) -> None:
        super().__init__()
        self._change = change
        self.color = QToolButton()
        w.explain(self.color, "Change the colour")
        self.color.clicked.connect(self._pick_color)
        self.channel = w.Choice(
            {}, "The channel shown in this colour", self._show_channel
        ).at_least(6)
        self.range = QRangeSlider(Qt.Orientation.Horizontal)
        self.range.setRange(0, _STEPS)
        self.range.valueChanged.connect(self._set_range)
        self.range.setFixedHeight(18)
        w.ignore_wheel(self.range)
        self.limits = w.label(role="faint")
        self.automatic = w.icon_button(
            "contrast-circle", "Automatic contrast", lambda: self._show_channel(self._layer.channel)
        )
        self.remove = w.icon_button("close", "Stop showing this channel", lambda: change(None))
        top = w.row(self.color, self.channel, self.automatic, self.remove, spacing=2)
        top.setStretchFactor(self.channel, 1)
        self.limits.setFixedWidth(self.fontMetrics().horizontalAdvance("0000 – 00000"))
        self.limits.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.setLayout(w.column(top, w.row(self.range, self.limits), spacing=0))

    def show_layer(self, image: Image, layer: Layer, is_marker: bool) -> None:
        self._image, self._layer = image, layer
        self.color.setIcon(w.swatch(layer.color))
        self.channel.set_options(dict(enumerate(image.channel_names)))
        self.channel.show_value(layer.channel)
        self.remove.setVisible(is_marker)
        ends = (layer.low, layer.high)
        self.limits.setText(
            " – ".join(f"{v:.0f}" if 100 <= abs(v) < 1e6 else f"{v:.3g}" for v in ends)
        )
        span = layer.most - layer.least or 1
        with QSignalBlocker(self.range):
            # The scale is a square root, which leaves room for the dim values where signal is.
            self.range.setValue(
                [round(_STEPS * max((v - layer.least) / span, 0) ** 0.5) for v in ends]
            )

    def _show_channel(self, channel: int) -> None:
        self._change(automatic_layer(self._image, channel, self._layer.color))

    def _set_range(self, positions: tuple[int, int]) -> None:
        layer = self._layer
        low, high = (
            layer.least + (p / _STEPS) ** 2 * (layer.most - layer.least) for p in positions
        )
        self._change(replace(layer, low=low, high=high))

    def _pick_color(self) -> None:
        color = QColorDialog.getColor(QColor(*self._layer.color), self)
        if color.isValid():
            self._change(replace(self._layer, color=(color.red(), color.green(), color.blue())))


class LayersEditor(DisplayPart):
    def __init__(self) -> None:
        super().__init__()
        self.mode = w.Choice(
            {"rgb": "Red, green, blue", "markers": "Marker composite"},
            "Three channels as red, green and blue, or up to six markers in colours of your choice",
            lambda mode: self.configure(mode=mode, overlay=False),
        )
        self.rows = [
            LayerRow(lambda layer, index=index: self._change(index, layer))  # type: ignore[misc]
            for index in range(MOST_MARKERS)
        ]
        self.add = w.icon_button("plus", "Show another marker", self._add_unused)
        top = w.row(w.label("Shown", "heading"), self.mode, self.add)
        top.setStretchFactor(self.mode, 1)
        self.setLayout(w.column(top, *self.rows, spacing=4))

    def refresh(self) -> None:
        display = self.session.appearance.display
        self.mode.show_value(display.mode)
        self.add.setVisible(display.mode == "markers")
        self.add.setEnabled(len(display.markers) < MOST_MARKERS)
        for index, row in enumerate(self.rows):
            row.setVisible(index < len(display.layers))
            if index < len(display.layers):
                row.show_layer(self.session.image, display.layers[index], display.mode == "markers")

    def show_marker(self, channel: int) -> None:
        """Add it to the marker composite; in a full one it takes the last place."""
        layers = list(self.session.appearance.display.markers)
        if all(layer.channel != channel for layer in layers):
            del layers[MOST_MARKERS - 1 :]
            color = next(c for c in MARKER_COLORS if all(layer.color != c for layer in layers))
            layers.append(automatic_layer(self.session.image, channel, color))
        self.configure(mode="markers", markers=tuple(layers), overlay=False)

    def _add_unused(self) -> None:
        shown = {layer.channel for layer in self.session.appearance.display.markers}
        channels = range(self.session.image.channel_count)
        self.show_marker(next((channel for channel in channels if channel not in shown), 0))

    def _change(self, index: int, layer: Layer | None) -> None:
        layers = list(self.session.appearance.display.layers)
        layers[index : index + 1] = [layer] if layer else []
        self.session.appearance.set_layers(layers)
