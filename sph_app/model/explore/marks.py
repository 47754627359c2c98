"""The selection and the classes, with undo.

Both are sets of pixels, so they mean the same on every level and after a rebuild. A pixel is in
at most one class. States are never changed in place, so undo only keeps references.
"""

import colorsys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np

from sph_app.engine.errors import AnalysisError
from sph_app.image import Color
from sph_app.io.reading.images import distinct_names
from sph_app.model.events import Signal
from sph_app.work import PixelClass

MOST_CLASSES = 255
_UNDO_BYTES = 400_000_000
_PALETTE: tuple[Color, ...] = (
    (230, 75, 70), (60, 150, 240), (70, 190, 100), (245, 150, 40), (175, 110, 235),
    (40, 200, 205), (240, 115, 185), (175, 205, 60), (170, 115, 75), (110, 120, 235),
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class State:
    selection: np.ndarray  # (height, width) bool
    class_map: np.ndarray  # (height, width) uint16; 0 is unclassified and i + 1 is classes[i]
    classes: tuple[PixelClass, ...]

    def without(self, doomed: Sequence[int]) -> "State":
        kept = np.ones(len(self.classes) + 1, bool)
        kept[np.add(doomed, 1).astype(int)] = False
        numbers = np.where(kept, np.cumsum(kept) - 1, 0).astype(np.uint16)
        classes = tuple(each for each, keep in zip(self.classes, kept[1:], strict=True) if keep)
        return replace(self, class_map=numbers[self.class_map], classes=classes)

    def edited(self, index: int, **changes: Any) -> "State":
        classes = list(self.classes)
        classes[index] = replace(classes[index], **changes)
        return replace(self, classes=tuple(classes))

    def with_class(self, name: str | None, stem: str = "Class", **details: Any) -> "State":
        """Appends an empty class, with a name and colour that no other has."""
        if len(self.classes) >= MOST_CLASSES:
            raise AnalysisError(f"there can be at most {MOST_CLASSES} classes")
        names, colors = ({getattr(each, key) for each in self.classes} for key in ("name", "color"))
        name = name or next(n for i in count(1) if (n := f"{stem} {i}") not in names)
        color = next(c for i in count() if (c := _class_color(i)) not in colors)
        return replace(self, classes=(*self.classes, PixelClass(name, color, **details)))


def _class_color(number: int) -> Color:
    if number < len(_PALETTE):
        return _PALETTE[number]
    shade = number % 3
    rgb = colorsys.hsv_to_rgb(number * 0.618 % 1, (0.4, 0.85, 0.65)[shade], (1, 0.65, 0.85)[shade])
    return round(255 * rgb[0]), round(255 * rgb[1]), round(255 * rgb[2])


class Marks:
    def __init__(self, state: State) -> None:
        self.state = state  # on show; ahead of the history while a stroke is under way
        self._history: list[tuple[State, str, object]] = [(state, "", None)]
        self._at = 0
        self._depth = int(np.clip(_UNDO_BYTES // (3 * state.selection.size), 20, 500))
        self.selection_changed, self.classes_changed, self.committed = Signal(), Signal(), Signal()

    @property
    def selection(self) -> np.ndarray:
        return self.state.selection

    @property
    def classes(self) -> tuple[PixelClass, ...]:
        return self.state.classes

    @property
    def undo_label(self) -> str:
        """What undo would take back; empty if nothing."""
        return self._history[self._at][1] if self._at else ""

    @property
    def redo_label(self) -> str:
        return self._history[self._at + 1][1] if self._at + 1 < len(self._history) else ""

    def undo(self) -> None:
        self._go(max(self._at - 1, 0))

    def redo(self) -> None:
        self._go(min(self._at + 1, len(self._history) - 1))

    def preview(self, selection: np.ndarray) -> None:
        """Show a selection without making it a step of the history."""
        self._show(replace(self.state, selection=selection))

    def select(self, selection: np.ndarray, label: str = "Select", run: object = None) -> None:
        before = self._history[self._at][0]
        if np.array_equal(selection, before.selection):
            self._show(before)
        else:
            self._commit(replace(self.state, selection=selection), label, run)

    def clear(self) -> None:
        self.select(np.zeros_like(self.selection), "Clear selection")

    def add_class(self, name: str | None = None) -> None:
        """The selected pixels become a class, and leave any other."""
        self._assign(self.state.with_class(name), len(self.classes), "New class")

    def add_to_class(self, index: int) -> None:
        self._assign(self.state.edited(index, suggested=False), index, "Add to class")

    def remove_from_class(self, index: int) -> None:
        state = self.state.edited(index, suggested=False)
        class_map = np.where(self.selection & self.pixels_of(index), np.uint16(0), state.class_map)
        self._commit(replace(state, class_map=class_map), "Remove from class")

    def edit_class(self, index: int, **changes: Any) -> None:
        """Change ``name``, ``color`` or ``hidden``."""
        if "name" in changes:  # exports tell classes apart by name
            others = [each.name for i, each in enumerate(self.classes) if i != index]
            changes["name"] = distinct_names([*others, changes["name"]])[-1]
        if replace(self.classes[index], **changes) != self.classes[index]:
            adopted = {} if set(changes) == {"hidden"} else {"suggested": False}
            self._commit(self.state.edited(index, **changes, **adopted), "Edit class")

    def delete_classes(self, indices: Sequence[int]) -> None:
        self._commit(self.state.without(indices), "Delete class")

    def pixels_of(self, *indices: int) -> np.ndarray:
        chosen = np.zeros(len(self.classes) + 1, bool)
        chosen[np.add(indices, 1).astype(int)] = True
        return chosen[self.state.class_map]

    def propose(self, clusters: np.ndarray, run: object) -> None:
        """Replace the suggested classes. ``clusters`` counts from 1, with 0 for no cluster.

        The user's own classes keep their pixels. The largest clusters come first.
        """
        state = self.state.without([i for i, each in enumerate(self.classes) if each.suggested])
        clusters = np.where(state.class_map == 0, clusters, 0)
        sizes = np.bincount(clusters.ravel())
        sizes[0] = 0
        largest = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
        numbers = np.zeros(len(sizes), np.uint16)
        for cluster in largest[: MOST_CLASSES - len(state.classes)]:
            state = state.with_class(None, "Cluster", suggested=True)
            numbers[cluster] = len(state.classes)
        class_map = state.class_map + numbers[clusters]
        self._commit(replace(state, class_map=class_map), "Suggest clusters", run)

    def import_classes(
        self, class_map: np.ndarray, classes: Sequence[tuple[str, Color | None]]
    ) -> None:
        """Add classes, where i + 1 is ``classes[i]``. One with a known name joins that class."""
        state, numbers = self.state, np.zeros(len(classes) + 1, np.uint16)
        for value, (name, color) in enumerate(classes, 1):
            names = [each.name for each in state.classes]
            index = names.index(name) if name in names else len(names)
            if name in names:
                state = state.edited(index, suggested=False)
            else:
                state = state.with_class(name)
                state = state.edited(index, color=color) if color else state
            numbers[value] = index + 1
        class_map = np.where(class_map > 0, numbers[class_map], state.class_map)
        self._commit(replace(state, class_map=class_map), "Import classes")

    def _assign(self, state: State, index: int, label: str) -> None:
        class_map = np.where(self.selection, np.uint16(index + 1), state.class_map)
        state = State(np.zeros_like(self.selection), class_map, state.classes)
        sizes = np.bincount(class_map.ravel(), minlength=len(state.classes) + 1)[1:]
        spent = [i for i, each in enumerate(state.classes) if each.suggested and not sizes[i]]
        self._commit(state.without(spent), label)

    def _commit(self, state: State, label: str, run: object = None) -> None:
        """Steps in a row with the same ``run``, such as the moves of a slider, undo as one."""
        continues = run is not None and self._history[self._at][2] is run
        self._history[self._at + (not continues) :] = [(state, label, run)]
        del self._history[: -self._depth]
        self._go(len(self._history) - 1)

    def _go(self, at: int) -> None:
        self._at = at
        self._show(self._history[at][0])
        self.committed.emit()

    def _show(self, state: State) -> None:
        before, self.state = self.state, state
        if state.classes != before.classes or state.class_map is not before.class_map:
            self.classes_changed.emit()
        if state.selection is not before.selection:
            self.selection_changed.emit()
