"""The selection and the classes, with undo.

Both are sets of pixels, so they mean the same on every level and after a rebuild. A pixel is in
at most one class. States are never changed in place, so undo only keeps references.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sph_app.engine.classification.check import Check
from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.grains import Grains
from sph_app.engine.grains.pixel_map import PixelMap, Raster
from sph_app.engine.progress import Progress
from sph_app.image import distinct_names
from sph_app.io.project.work import PixelClass
from sph_app.io.reading.annotations.layers import Meaning
from sph_app.model.events import Signal
from sph_app.model.explore.palette import suited
from sph_app.model.explore.state import MOST_CLASSES, State, drawn_over, on_grains

_UNDO_BYTES = 400_000_000
_ENTRY_BYTES = 16  # a map's value and place, and the weights that counting leaves with it
_REBASED_PIXELS = 500_000_000  # undo reaches across a rebuild as far as a few seconds allow


class Marks:
    def __init__(self, state: State) -> None:
        self.state = state  # on show; ahead of the history while a stroke is under way
        self._history: list[tuple[State, str, object]] = [(state, "", None)]
        self._at = 0
        self.inferred: PixelMap | None = None  # class numbers of the completed map
        self.confidence: PixelMap | None = None  # in them, from 0 to 255
        self.selection_changed, self.classes_changed, self.committed = Signal(), Signal(), Signal()

    @property
    def grains(self) -> Grains:
        return self.state.selection.grains

    @property
    def selection(self) -> PixelMap:
        return self.state.selection

    @property
    def classes(self) -> tuple[PixelClass, ...]:
        return self.state.classes

    @property
    def whole_map(self) -> PixelMap:
        """The classes on show, drawn or inferred."""
        return drawn_over(self.state, self.inferred)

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

    def prepare_rebase(self, grains: Grains, progress: Progress) -> dict[PixelMap, PixelMap]:
        """The long part of ``rebase``, for any thread."""
        rebased: dict[PixelMap, PixelMap] = {}
        for state, _, _ in self._history[self._kept(grains)]:
            for each in {state.selection, state.class_map} - rebased.keys():
                progress.check()
                rebased[each] = on_grains(each, grains)
        return rebased

    def rebase(self, grains: Grains, prepared: dict[PixelMap, PixelMap]) -> None:
        """The same pixels on other grains, so observers are not told."""

        def moved(each: PixelMap) -> PixelMap:
            if each not in prepared:
                prepared[each] = on_grains(each, grains)
            return prepared[each]

        kept = self._kept(grains)
        self._history = [
            (
                replace(old, selection=moved(old.selection), class_map=moved(old.class_map)),
                label,
                None,
            )
            for old, label, _ in self._history[kept]
        ]
        self.inferred = self.confidence = None
        self._at -= kept.start
        self.state = self._history[self._at][0]

    def infer(self, inferred: PixelMap | None, confidence: PixelMap | None) -> None:
        """Show a completed map. It is no step of the history, since the classes decide it."""
        if inferred is not self.inferred:
            self.inferred, self.confidence = inferred, confidence
            self.classes_changed.emit()

    def set_completed(self, is_completed: bool, is_typed: bool = False) -> None:
        label = "Complete the map" if is_completed else "Keep only the drawn classes"
        self._commit(replace(self.state, is_completed=is_completed, is_typed=is_typed), label)

    def set_check(self, check: Check | None, run: object = None) -> None:
        self._commit(replace(self.state, check=check), "Check the map", run)

    def preview(self, selection: PixelMap) -> None:
        """Show a selection without making it a step of the history."""
        self._show(replace(self.state, selection=selection))

    def preview_erasing(self, pixels: PixelMap) -> None:
        """They leave the selection if they meet it, and otherwise the drawn classes."""
        state = self._history[self._at][0]
        if (state.selection & pixels).any():
            self._show(replace(state, selection=state.selection & ~pixels))
        else:
            self._show(_erased(state, pixels))

    def keep_erasing(self) -> None:
        """Make that preview a step of the history, if it changed anything."""
        state, before = self.state, self._history[self._at][0]
        if state.class_map is before.class_map:
            self.select(state.selection, "Erase")
            return
        old, new = (each.class_map.counts(len(state.classes) + 1)[1:] for each in (before, state))
        for index in np.flatnonzero(old != new).tolist():
            state = state.edited(index, suggested=False)
        self._commit(state, "Erase")

    def revert(self) -> None:
        """End a preview."""
        self._show(self._history[self._at][0])

    def select(self, pixels: Raster, label: str = "Select", run: object = None) -> None:
        selection = PixelMap.of(self.grains, pixels)
        if selection.equals(self._history[self._at][0].selection):
            self.revert()
        else:
            self._commit(replace(self.state, selection=selection), label, run)

    def select_classes(self, indices: Sequence[int]) -> None:
        self.select(self.pixels_of(*indices), "Select class")

    def clear(self) -> None:
        self.select(PixelMap.full(self.grains, np.False_), "Clear selection")

    def add_class(self, name: str | None = None) -> None:
        """The selected pixels become a class, and leave any other."""
        self._assign(self.state.with_class(name), len(self.classes), "New class")

    def add_to_class(self, index: int) -> None:
        self._assign(self.state.edited(index, suggested=False), index, "Add to class")

    def put_in_class(self, index: int) -> None:
        """The selection joins a class, or becomes a new one if there is none so far down."""
        if index < len(self.classes):
            self.add_to_class(index)
        else:
            self.add_class()

    def remove_from_class(self, index: int) -> None:
        state = self.state.edited(index, suggested=False)
        own = state.class_map.apply(lambda numbers: numbers == index + 1)
        class_map = _painted(state.class_map, self.selection & own, 0)
        self._commit(replace(state, class_map=class_map), "Remove from class")

    def unclassify(self) -> None:
        """The selection leaves the drawn classes, and is cleared."""
        selection = self.selection
        self._show(_erased(replace(self.state, selection=selection & ~selection), selection))
        self.keep_erasing()

    def edit_class(self, index: int, **changes: Any) -> None:
        """Change ``name``, ``color``, ``hidden`` or ``code``."""
        if (code := changes.get("code")) is not None:
            for other in (c for i, c in enumerate(self.classes) if i != index and c.code == code):
                raise AnalysisError(f"the code {code} is that of {other.name}")
        if "name" in changes:  # exports tell classes apart by name
            others = [each.name for i, each in enumerate(self.classes) if i != index]
            changes["name"] = distinct_names([*others, changes["name"]])[-1]
        if replace(self.classes[index], **changes) != self.classes[index]:
            adopted = {} if set(changes) == {"hidden"} else {"suggested": False}
            state = self.state.edited(index, **changes, **adopted)
            if "name" in changes and "color" not in changes:
                state = replace(state, classes=suited(state.classes, index))
            self._commit(state, "Edit class")

    def delete_classes(self, indices: Sequence[int]) -> None:
        self._commit(self.state.without(indices), "Delete class")

    def merge_classes(self, kept: int, others: Sequence[int]) -> None:
        """The others' pixels join a class, which keeps its name and colour."""
        state, numbers = self.state, np.arange(len(self.classes) + 1, dtype=np.uint16)
        numbers[np.add(others, 1)] = kept + 1
        names = [self.classes[index].name for index in (kept, *others)]
        check = state.check and state.check.renamed(names, names[0])
        state = replace(state, class_map=state.class_map.apply(numbers.take), check=check)
        self._commit(state.edited(kept, suggested=False).without(others), "Merge classes")

    def split_class(self, index: int, parts: PixelMap, names: Sequence[str]) -> None:
        """``parts`` counts from 1. The class stays only if pixels of it are in no part."""
        state = self.state
        for name in names:
            state = state.with_class(name)
        first = np.uint16(len(self.classes))
        class_map = state.class_map.combine(
            parts.apply(lambda part: part.astype(np.uint16)),
            lambda old, part: np.where((old == index + 1) & (part > 0), part + first, old),
        )
        is_spent = not class_map.counts(index + 2)[index + 1]
        self._commit(replace(state, class_map=class_map).without([index] * is_spent), "Split class")

    def pixels_of(self, *indices: int) -> PixelMap:
        """Drawn or inferred."""
        chosen = np.zeros(len(self.classes) + 1, bool)
        chosen[np.add(indices, 1).astype(int)] = True
        return self.whole_map.apply(chosen.take)

    def propose(self, clusters: Raster, run: object, names: Sequence[str] = ()) -> None:
        """Replace the suggested classes. ``clusters`` counts from 1, with 0 for no cluster.

        The user's own classes keep their pixels. The largest clusters come first.
        """
        state = self.state.without([i for i, each in enumerate(self.classes) if each.suggested])
        free = PixelMap.of(self.grains, clusters).combine(
            state.class_map, lambda cluster, taken: np.where(taken, 0, cluster)
        )
        sizes = free.counts(int(free.entries.max()) + 1)
        sizes[0] = 0
        largest = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
        numbers = np.zeros(len(sizes), np.uint16)
        for cluster in largest[: MOST_CLASSES - len(state.classes)]:
            state = state.with_class(
                names[cluster - 1] if names else None, "Cluster", suggested=True
            )
            numbers[cluster] = len(state.classes)
        class_map = state.class_map.combine(free.apply(numbers.take), np.add)
        self._commit(replace(state, class_map=class_map), "Suggest clusters", run)

    def import_classes(self, imported: Raster, legend: Sequence[Meaning]) -> list[str]:
        """Add classes, where i + 1 is ``legend[i]``, and return what the user should be told.

        One with a known name joins that class; and so does one with a known code and no name.
        """
        state, numbers, notes = self.state, np.zeros(len(legend) + 1, np.uint16), []
        for value, own in enumerate(legend, 1):
            known = [Meaning(each.name, None, each.code) for each in self.classes]
            code = own.code if own.is_named or len(legend) > 1 else None  # else it is a mask
            same = (
                at
                for at, each in enumerate(known)
                if each.name == own.name or each.is_same(own._replace(code=code))
            )
            if (index := next(same, len(state.classes))) == len(state.classes):
                state = state.with_class(own.name, color=own.color)
            if state.classes[index].code is None and code not in [c.code for c in state.classes]:
                state = state.edited(index, code=code)
            if code not in (None, state.classes[index].code):
                notes.append(f"{own.name} did not get the file's code {code}; see Edit, Set code.")
            state, numbers[value] = state.edited(index, suggested=False), index + 1
        class_map = PixelMap.of(self.grains, imported).combine(
            state.class_map, lambda new, old: np.where(new > 0, numbers[new], old)
        )
        self._commit(replace(state, class_map=class_map), "Import classes")
        return notes

    def _assign(self, state: State, index: int, label: str) -> None:
        class_map = _painted(state.class_map, self.selection, index + 1)
        state = replace(state, selection=PixelMap.full(self.grains, np.False_), class_map=class_map)
        sizes = class_map.counts(len(state.classes) + 1)[1:]
        spent = [i for i, each in enumerate(state.classes) if each.suggested and not sizes[i]]
        self._commit(state.without(spent), label)

    def _commit(self, state: State, label: str, run: object = None) -> None:
        """Steps in a row with the same ``run``, such as the moves of a slider, undo as one."""
        continues = run is not None and self._history[self._at][2] is run
        self._history[self._at + (not continues) :] = [(state, label, run)]
        entries = np.cumsum([
            sum(len(each.of_grain) + len(each.places) for each in (old.selection, old.class_map))
            for old, _, _ in self._history[::-1]
        ])  # fmt: skip
        depth = np.clip(np.searchsorted(entries, _UNDO_BYTES // _ENTRY_BYTES), 20, 500)
        del self._history[:-depth]
        self._go(len(self._history) - 1)

    def _kept(self, grains: Grains) -> slice:
        reach = len(self._history) if grains is self.grains else _REBASED_PIXELS // grains.map.size
        return slice(max(self._at - reach, 0), self._at + reach + 1)

    def _go(self, at: int) -> None:
        self._at = at
        self._show(self._history[at][0])
        self.committed.emit()

    def _show(self, state: State) -> None:
        before, self.state = self.state, state
        is_other = state.numbering is not before.numbering or state.is_typed != before.is_typed
        if is_other or len(state.classes) < len(before.classes):
            self.inferred = self.confidence = None
        if is_other or state.classes != before.classes or state.class_map is not before.class_map:
            self.classes_changed.emit()
        if state.selection is not before.selection:
            self.selection_changed.emit()


def _erased(state: State, pixels: PixelMap) -> State:
    """A hidden class stays as it is, since the user cannot see what it would lose."""
    is_shown = np.array([False, *(not each.hidden for each in state.classes)])
    drawn = state.class_map.apply(is_shown.take) & pixels
    return replace(state, class_map=_painted(state.class_map, drawn, 0)) if drawn.any() else state


def _painted(class_map: PixelMap, where: PixelMap, number: int) -> PixelMap:
    return class_map.combine(where, lambda old, inside: np.where(inside, np.uint16(number), old))
