"""The channels: which are shown, and which enter the analysis."""

import numpy as np
from PySide6.QtCore import QSignalBlocker
from PySide6.QtWidgets import QLineEdit, QListWidget, QListWidgetItem

from sph_app.model.session.session import Session
from sph_app.ui.controls import widgets as w
from sph_app.ui.controls.keys import search_by_typing
from sph_app.ui.controls.topics import Topic, set_topic
from sph_app.ui.panels.layers_editor import LayersEditor


class ChannelsPanel(w.Part):
    def __init__(self) -> None:
        super().__init__()
        set_topic(self, Topic.CHANNELS)
        self.layers = LayersEditor()
        self.heading = w.label(role="heading")
        self.search = QLineEdit(placeholderText="Search channels", clearButtonEnabled=True)
        self.search.textChanged.connect(self._filter)
        self.list = QListWidget()
        self.list.setMinimumHeight(120)
        search_by_typing(self.list)
        self.list.setStatusTip(
            "Ticked channels enter the analysis. Double-click or Enter colours by one."
        )
        self.list.itemChanged.connect(self._read_ticks)
        self.list.itemActivated.connect(self._color_by)
        self.list.currentRowChanged.connect(self._enable_buttons)
        self.color_by = w.button("Colour by", "Colour both views by this channel", self._color_by)
        self.search.returnPressed.connect(self.color_by.click)
        self.show_it = w.button(
            "Show",
            "Add this channel to the marker composite",
            lambda: self.layers.show_marker(self.list.currentRow()),
        )
        self.all = w.icon_button(
            "checkbox-multiple-marked-outline", "Tick all listed", lambda: self._tick(True)
        )
        self.none = w.icon_button(
            "checkbox-multiple-blank-outline", "Untick all listed", lambda: self._tick(False)
        )
        self.rebuild = w.button(
            "Rebuild with these channels",
            "The ticks take effect with the next build",
            lambda: self.session.builder.build(),
            primary=True,
        )
        layout = w.column(
            self.layers,
            w.row(self.heading, None, self.all, self.none, spacing=2),
            self.search,
            self.list,
            w.row(self.color_by, self.show_it),
            self.rebuild,
            margin=8,
        )
        layout.setStretchFactor(self.list, 1)
        self.setLayout(layout)

    def bind(self, session: Session) -> None:
        super().bind(session)
        self.layers.bind(session)
        self.search.clear()
        session.image_changed.connect(self._fill)
        for signal in (session.builder.settings_changed, session.builder.built):
            signal.connect(self._show_ticks)
        self._fill()

    def _items(self) -> list[QListWidgetItem]:
        return [self.list.item(row) for row in range(self.list.count())]

    def _fill(self) -> None:
        image = self.session.image
        self.list.clear()
        for channel, name in enumerate(image.channel_names):
            wavelength = np.nan if image.wavelengths is None else image.wavelengths[channel]
            if np.isfinite(wavelength) and not name.endswith(" nm"):
                name += f"  ({wavelength:.0f} nm)"
            self.list.addItem(name if image.usable[channel] else f"{name}  – not analysed")
        self._show_ticks()
        self._filter()
        self._enable_buttons()

    def _chosen(self) -> tuple[int, ...]:
        return self.session.builder.settings.channels or self._usable()

    def _usable(self) -> tuple[int, ...]:
        return tuple(np.flatnonzero(self.session.image.usable).tolist())

    def _show_ticks(self) -> None:
        chosen, hierarchy = set(self._chosen()), self.session.hierarchy
        with QSignalBlocker(self.list):
            for channel, item in enumerate(self._items()):
                item.setCheckState(w.CHECKED if channel in chosen else w.UNCHECKED)
        self.heading.setText(f"Analysed: {len(chosen)} of {self.list.count()}")
        self.rebuild.setVisible(bool(hierarchy and hierarchy.settings.channels != self._chosen()))
        self.rebuild.setEnabled(True)

    def _read_ticks(self) -> None:
        ticked = tuple(c for c, item in enumerate(self._items()) if item.checkState() == w.CHECKED)
        if ticked:
            channels = None if ticked == self._usable() else ticked
            self.session.builder.configure(channels=channels)
        else:
            self.heading.setText("Tick at least one")
            self.rebuild.setEnabled(False)

    def _tick(self, on: bool) -> None:
        with QSignalBlocker(self.list):
            for item, usable in zip(self._items(), self.session.image.usable, strict=True):
                if not item.isHidden():
                    item.setCheckState(w.CHECKED if on and usable else w.UNCHECKED)
        self._read_ticks()

    def _filter(self) -> None:
        for item in self._items():
            item.setHidden(self.search.text().strip().casefold() not in item.text().casefold())
        if self.search.text():
            listed = (row for row, item in enumerate(self._items()) if not item.isHidden())
            self.list.setCurrentRow(next(listed, -1))

    def _enable_buttons(self) -> None:
        for button in (self.color_by, self.show_it):
            button.setEnabled(self.list.currentRow() >= 0)

    def _color_by(self) -> None:
        self.session.appearance.color_by_channel(self.list.currentRow())
