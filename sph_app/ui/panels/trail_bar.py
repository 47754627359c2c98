"""The level, the trail of refinements, and the controls for the next one."""

import math

import numpy as np
from PySide6.QtCore import QSignalBlocker, Qt, Signal
from PySide6.QtWidgets import QTabBar

from sph_app.engine.hierarchy.scope import FOCUS
from sph_app.io.project.work import Step
from sph_app.model.measure.units import count_text
from sph_app.model.session.session import Session
from sph_app.ui.controls import widgets as w

# The slider runs from "exact" through γ = 0.1 down to 0.0001; hardly any affinity exceeds 0.1.
_STEPS_PER_DECADE, _DECADES = 20, 3
_CELLS, _LOAD_CELLS = -1, -2  # in the list of levels


def gamma_at(position: int) -> float:
    return float(f"{0.1 * 10 ** -((position - 1) / _STEPS_PER_DECADE):.2g}") if position else 1.0


def position_of(gamma: float) -> int:
    return max(round(1 - _STEPS_PER_DECADE * math.log10(max(gamma, 1e-9) / 0.1)), 0)


class TrailBar(w.Part):
    cells_wanted = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.level = w.Choice(
            {},
            "The level that the trail starts at: higher levels have fewer, larger superpixels",
            self._choose_level,
        ).at_least(17)
        self.level.setPlaceholderText("No levels yet")
        self.crumbs = QTabBar(drawBase=False, expanding=False)
        self.crumbs.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.crumbs.currentChanged.connect(lambda number: self.session.explorer.show_step(number))
        self.gamma = w.slider(
            0,
            _STEPS_PER_DECADE * _DECADES + 1,
            "Refine also takes what looks like the selection, wherever it lies. "
            "Further right adds more; they are hatched in the image.",
            lambda position: self.session.explorer.configure(gamma=gamma_at(position)),
            80,
        )
        self.gamma_value, self.added = w.label(), w.label()
        self.gamma_value.setMinimumWidth(self.fontMetrics().horizontalAdvance("0.00089"))
        w.explain(self.gamma_value, "γ: the least affinity to the selection that is added")
        self.added.setMinimumWidth(self.fontMetrics().horizontalAdvance("adds 1,000 alike"))
        self.context = w.check_box(
            "Keep context",
            "Keep the unselected superpixels in the refinement, subdued, to see where it sits",
            lambda on: self.session.explorer.configure(keep_context=on),
        )
        self.landing = w.Choice(
            {},
            "The level that Refine lands on. A small selection can skip levels, down to pixels.",
            lambda depth: self.session.explorer.set_depth(depth),
        ).at_least(6)
        self.landing.setPlaceholderText("Level")
        self.refine = w.button(
            "Refine",
            "Embed the selection on the chosen level, as this many superpixels (Ctrl+Enter)",
            lambda: self.session.explorer.refine(),
        )
        self.refine.setMinimumWidth(self.fontMetrics().horizontalAdvance("Refine to 10,000") + 44)
        layout = w.row(w.label("Start at"), self.level)
        layout.addWidget(self.crumbs, 1)
        gamma = w.label("γ"), self.gamma, self.gamma_value, self.added
        layout.addLayout(w.row(*gamma, self.context))
        layout.addLayout(w.row(self.landing, self.refine, spacing=2))
        self.setLayout(layout)
        self.setContentsMargins(8, 0, 8, 0)
        self.setFixedHeight(38)

    def bind(self, session: Session) -> None:
        super().bind(session)
        explorer = session.explorer
        explorer.scene_changed.connect(self._show_trail)
        explorer.cells_changed.connect(self._show_trail)
        for signal in (explorer.scene_changed, explorer.preview_changed, explorer.options_changed):
            signal.connect(self._show_refinement)
        self._show_trail()
        self._show_refinement()

    def _choose_level(self, level: int) -> None:
        if level == _LOAD_CELLS:
            self.cells_wanted.emit()
        elif level == _CELLS:
            self.session.explorer.show_cells()
        else:
            self.session.explorer.show_level(level)
        self._show_trail()  # the box names the level on show, until the new one is

    def _show_trail(self) -> None:
        explorer = self.session.explorer
        names: dict[int, str] = {}
        if hierarchy := explorer.shown:
            for level, count in reversed(list(enumerate(hierarchy.counts))):
                noun = hierarchy.noun(level) if level else "pixel"
                names[level] = f"Level {level}: {count_text(count, noun)}"
            if explorer.objects:
                names = {_CELLS: f"Cells: {len(explorer.objects.ids):,}"} | names
            names[_LOAD_CELLS] = "Cells from a mask…"
        self.level.set_options(names)
        self.level.setMaxVisibleItems(len(names) + 1)
        self.level.setEnabled(bool(names))
        are_cells = explorer.side == "cells"
        self.level.show_value(explorer.current and (_CELLS if are_cells else explorer.current[0]))
        with QSignalBlocker(self.crumbs):
            while self.crumbs.count():
                self.crumbs.removeTab(0)
            for number, step in enumerate(explorer.trail):
                self.crumbs.addTab(f"› {_describe(step, are_cells)}" if number else "All")
                self.crumbs.setTabToolTip(number, _explain(step))
            self.crumbs.setCurrentIndex(explorer.current[1] if explorer.current else -1)

    def _show_refinement(self) -> None:
        explorer = self.session.explorer
        gamma, selected = explorer.options.gamma, explorer.selected
        if gamma_at(self.gamma.value()) != gamma:
            w.set_quietly(self.gamma, position_of(gamma))
        self.context.setChecked(explorer.options.keep_context)
        added = len(explorer.refinement.added(gamma)) if explorer.refinement else 0
        text = "adds …" if selected else "needs a selection"
        text = f"adds {added:,} alike" if explorer.refinement else text
        self.added.setText("adds nothing" if gamma >= 1 else text)
        self.gamma_value.setText(f"{gamma:g}")
        self.refine.setEnabled(bool(selected))
        self.refine.setText("Refine")
        landings = explorer.landings
        self.landing.set_options({
            depth: "Cells" if explorer.side == "cells" else _level_name(level)
            for depth, (level, _) in enumerate(landings, 1)
        })  # fmt: skip
        self.landing.show_value(explorer.depth)
        self.landing.setEnabled(bool(landings))
        if landings:
            self.refine.setText(f"Refine to {landings[explorer.depth - 1][1] + added:,}")


def _describe(step: Step, are_cells: bool) -> str:
    focus = step.scope.roles == FOCUS
    if are_cells:
        return count_text(focus.sum(), "cell")
    return _level_name(int(step.scope.levels[focus].min()))


def _level_name(level: int) -> str:
    return f"Level {level}" if level else "Pixels"


def _explain(step: Step) -> str:
    focus, added, context = np.bincount(step.scope.roles, minlength=3)
    parts = [count_text(focus, "point")]
    parts += [f"{added:,} added by γ = {step.gamma:g} (diamonds)"] * bool(added)
    parts += [f"{context:,} as context (faint)"] * bool(context)
    return ", ".join(parts)
