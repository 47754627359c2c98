"""The trail of refinements, and the controls for the next one."""

import math

import numpy as np
from PySide6.QtCore import QSignalBlocker
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QSizePolicy, QTabBar

from sph_app.engine.hierarchy.scope import FOCUS
from sph_app.io.project.work import Step
from sph_app.model.measure.units import count_text
from sph_app.model.session.session import Session
from sph_app.ui.controls import widgets as w
from sph_app.ui.controls.topics import Topic, set_topic

# The slider runs from "exact" through γ = 0.1 down to 0.0001; hardly any affinity exceeds 0.1.
_STEPS_PER_DECADE, _DECADES = 20, 3


def gamma_at(position: int) -> float:
    return float(f"{0.1 * 10 ** -((position - 1) / _STEPS_PER_DECADE):.2g}") if position else 1.0


def position_of(gamma: float) -> int:
    return max(round(1 - _STEPS_PER_DECADE * math.log10(max(gamma, 1e-9) / 0.1)), 0)


class TrailBar(w.Part):
    """Each half appears once there is a use for it."""

    def __init__(self, refine: QAction) -> None:
        super().__init__()
        set_topic(self, Topic.REFINING)
        self.crumbs = QTabBar(drawBase=False, expanding=False)
        self.crumbs.setAccessibleName("The trail of refinements")
        self.crumbs.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.crumbs.currentChanged.connect(lambda number: self.session.explorer.show_step(number))
        self.gamma = w.slider(
            0,
            _STEPS_PER_DECADE * _DECADES + 1,
            "Refine also takes what looks like the selection, wherever it lies. "
            "Further right adds more; they are hatched in the image.",
            lambda position: self.session.explorer.configure(gamma=gamma_at(position)),
            124,
        )
        self.added = w.label()
        self.added.setMinimumWidth(self.fontMetrics().horizontalAdvance("0.00089: adds 1,000"))
        tip = "γ, the least affinity to the selection, and the points that it adds to Refine"
        w.explain(self.added, tip)
        self.context = w.check_box(
            "Keep context",
            "Keep the unselected points in the refinement, subdued, to see where it sits",
            lambda on: self.session.explorer.configure(keep_context=on),
        )
        self.landing = w.Choice(
            {},
            "A small selection can skip levels, down to pixels",
            lambda depth: self.session.explorer.set_depth(depth),
        ).at_least(18)
        self.refine = w.command_button(refine)
        choices = w.column(w.row(w.label("Refine to"), self.landing), self.context)
        self.options = w.PopupButton("chevron-down", "Where Refine lands, and its context", choices)
        buttons = w.row(self.refine, self.options, spacing=0)
        self._next = w.boxed(w.row(w.label("γ"), self.gamma, self.added, buttons))
        self.setLayout(layout := w.row(self.crumbs, None, self._next))
        layout.setStretchFactor(self.crumbs, 1000)

    def bind(self, session: Session) -> None:
        super().bind(session)
        explorer = session.explorer
        explorer.scene_changed.connect(self._show_trail)
        for signal in (explorer.scene_changed, explorer.preview_changed, explorer.options_changed):
            signal.connect(self._show_refinement)
        self._show_trail()
        self._show_refinement()

    def _show_trail(self) -> None:
        explorer = self.session.explorer
        are_cells = explorer.side == "cells"
        with QSignalBlocker(self.crumbs):
            while self.crumbs.count():
                self.crumbs.removeTab(0)
            for number, step in enumerate(explorer.trail):
                self.crumbs.addTab(f"› {_describe(step, are_cells)}" if number else "All")
                self.crumbs.setTabToolTip(number, _explain(step))
            self.crumbs.setCurrentIndex(explorer.current[1] if explorer.current else -1)
        self.crumbs.setVisible(len(explorer.trail) > 1)

    def _show_refinement(self) -> None:
        explorer = self.session.explorer
        gamma, landings = explorer.options.gamma, explorer.landings
        self._next.setVisible(bool(landings))
        if gamma_at(self.gamma.value()) != gamma:
            w.set_quietly(self.gamma, position_of(gamma))
        self.context.setChecked(explorer.options.keep_context)
        added = f"{len(explorer.refinement.added(gamma)):,}" if explorer.refinement else "…"
        self.added.setText(f"{gamma:g}: adds {added if gamma < 1 else 'nothing'}")
        are_cells = explorer.side == "cells"
        self.landing.set_options({
            depth: f"{'Cells' if are_cells else _level_name(level)}: {count_text(count, 'point')}"
            for depth, (level, count) in enumerate(landings, 1)
        })  # fmt: skip
        self.landing.show_value(explorer.depth)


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
