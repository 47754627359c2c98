"""The selection and the classes at one moment, and the maps that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from sph_app.engine.classification.check import Check
from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.grains import Grains
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.progress import Progress
from sph_app.image import Image, LazyArray, distinct_names, few
from sph_app.io.project.work import PixelClass, Work
from sph_app.model.explore.palette import appended

MOST_CLASSES = 255


@dataclass(frozen=True, eq=False)
class State:
    selection: PixelMap  # bool
    class_map: PixelMap  # uint16; 0 is unclassified and i + 1 is classes[i]
    classes: tuple[PixelClass, ...]
    is_completed: bool = False  # the rest of the map is inferred from the classes
    is_typed: bool = False  # it is completed by typing the cells, and has no other pixels
    numbering: object = None  # another object whenever a class's number may mean another class
    check: Check | None = None

    @classmethod
    def of(cls, work: Work, grains: Grains | None) -> "State":
        """Reads every pixel of the maps, unless they are on those grains already."""
        maps = work.selection, work.class_map
        if grains is None and isinstance(work.selection, PixelMap):
            grains = work.selection.grains
        elif grains is None and any(each.any() for each in maps):
            # Until there is a hierarchy, the pixels that are marked alike serve as grains.
            kinds = np.array(work.class_map, np.int32)
            kinds *= 2
            kinds += np.asarray(work.selection)
            grains = Grains(kinds, 2 * len(work.classes) + 2, level=1)
        grains = grains or Grains.none(work.selection.shape)
        # A recovery file says only that the map is completed, which keeps it quick to write.
        is_completed = bool(work.prediction) or work.preferences.get("completed") is True
        is_typed = bool(work.cells and work.cells.is_typed)
        selection, class_map = (on_grains(each, grains) for each in maps)
        return cls(
            selection, class_map, work.classes, is_completed or is_typed, is_typed, check=work.check
        )

    @cached_property
    def selected_count(self) -> int:
        """Quicker than ``selection.count()``: a listed pixel is always unlike its grain."""
        selection, grains = self.selection, self.selection.grains
        outside = grains.map.size - grains.counts[0] if selection.of_grain[-1] else 0
        listed = 2 * np.count_nonzero(selection.values) - len(selection.values)
        return int(grains.sizes[selection.of_grain[:-1]].sum() + outside + listed)

    def without(self, doomed: Sequence[int]) -> "State":
        if not doomed:
            return self
        kept = np.ones(len(self.classes) + 1, bool)
        kept[np.add(doomed, 1).astype(int)] = False
        numbers = np.where(kept, np.cumsum(kept) - 1, 0).astype(np.uint16)
        classes = tuple(each for each, keep in zip(self.classes, kept[1:], strict=True) if keep)
        state = replace(self, class_map=self.class_map.apply(numbers.take), classes=classes)
        state = state if classes else replace(state, is_completed=False, is_typed=False)
        return replace(state, numbering=object())

    def edited(self, index: int, **changes: Any) -> "State":
        classes = list(self.classes)
        classes[index] = replace(classes[index], **changes)
        check = self.check and self.check.renamed([self.classes[index].name], classes[index].name)
        return replace(self, classes=tuple(classes), check=check)

    def with_class(self, name: str | None, stem: str = "Class", **details: Any) -> "State":
        """Appends an empty class, with a name that no other has."""
        if len(self.classes) >= MOST_CLASSES:
            raise AnalysisError(f"there can be at most {MOST_CLASSES} classes")
        names = {each.name for each in self.classes}
        name = name or next(n for i in count(1) if (n := f"{stem} {i}") not in names)
        name = distinct_names([*names, name])[-1]
        return replace(self, classes=appended(self.classes, name, **details))


def analysed_pixels(grains: Grains) -> PixelMap:
    return PixelMap.of_grains(grains, np.ones(grains.count, bool), False)


def lost_examples(drawn: PixelMap, usable: PixelMap, classes: Sequence[Any]) -> list[str]:
    """What to tell the user of examples that cannot teach. ``classes`` have names."""
    given, kept = (drawn.counts(len(classes) + 1, within)[1:] for within in (None, usable))
    own = [
        f"{c.name} {a - b:,} of {a:,}"
        for c, a, b in zip(classes, given, kept, strict=True)
        if a > b
    ]
    text = "Example pixels that lie on no data or were left out, and do not count"
    return [f"{text}: {few(own, 8)}."] if own else []


def pixels_with_data(image: Image, grains: Grains, is_built: bool, progress: Progress) -> PixelMap:
    """The analysed ones; before the first build, that takes a pass over the image."""
    present = LazyArray(image.shape, bool, lambda window, _: image.present(window))
    return analysed_pixels(grains) if is_built else PixelMap.of(grains, present, progress)


@dataclass(frozen=True, eq=False, repr=False)
class WholeMap(PixelMap):
    """An inferred map that has these drawn classes in it, but for those in too small a patch."""

    drawn: PixelMap


def is_whole(state: State, inferred: PixelMap | None) -> bool:
    return isinstance(inferred, WholeMap) and inferred.drawn is state.class_map


def drawn_over(state: State, inferred: PixelMap | None) -> PixelMap:
    """The drawn classes over the inferred ones, which may lag behind a deletion or a rebuild."""
    if inferred is None or inferred.grains is not state.class_map.grains:
        return state.class_map
    if state.is_typed:  # an example names its whole cell, and nothing beside it
        return inferred
    if is_whole(state, inferred):
        return inferred
    count = len(state.classes)
    return state.class_map.combine(
        inferred, lambda drawn, other: np.where(drawn, drawn, other * (other <= count))
    )


def on_grains(marked: np.ndarray | PixelMap, grains: Grains) -> PixelMap:
    if isinstance(marked, PixelMap) and marked.grains is grains:
        return marked
    return (
        PixelMap.of(grains, marked) if marked.any() else PixelMap.full(grains, marked.dtype.type(0))
    )
