"""Refining a selection: its descendants, and the points that γ adds to them."""

from dataclasses import dataclass

import numpy as np

from sph_app.engine.errors import AnalysisError
from sph_app.engine.hierarchy.scope import ADDED, CONTEXT, Scope
from sph_app.engine.hierarchy.subject import Subject
from sph_app.engine.progress import Progress


@dataclass(frozen=True)
class Refinement:
    children: Scope
    others: Scope
    reach: np.ndarray  # each other's largest affinity to a child

    @classmethod
    def of(
        cls, subject: Subject, selected: Scope, widen: bool, progress: Progress, depth: int = 1
    ) -> "Refinement":
        """Without ``widen`` there are no others, and no affinities are computed."""
        children = subject.children(selected, depth)
        others, reaches = [children[np.empty(0, int)]], [np.empty(0, np.float32)]
        for level, points in children.by_level()[::-1] if widen else ():
            ids, reach = subject.reach(level, children.ids[points], progress)
            reach[np.searchsorted(ids, children.ids[points])] = 0
            others.append(Scope.of(level, ids[reach > 0], ADDED))
            reaches.append(reach[reach > 0])
        return cls(children, Scope.join(*others), np.concatenate(reaches))

    def added(self, gamma: float) -> Scope:
        if not 0 <= gamma <= 1:
            raise AnalysisError(f"gamma must be from 0 to 1, not {gamma}")
        return self.others[(self.reach > gamma) & (gamma < 1)]

    def scope(self, subject: Subject, gamma: float, context: Scope | None = None) -> Scope:
        """``context`` is the scope that was selected from; its other points are kept."""
        parts = [self.children, self.added(gamma)]
        if context is not None:
            parts.append(Scope.of(context.levels, context.ids, CONTEXT))
        scope = Scope.join(*parts)
        return scope[subject.points(scope).counts(len(scope)) > 0] if scope.is_mixed else scope
