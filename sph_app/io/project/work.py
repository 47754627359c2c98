"""What the user has made of an image: classes, a selection, and trails of refinements."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any, Literal

import numpy as np

from sph_app.engine.classification.check import Check
from sph_app.engine.classification.classifier import Classifier
from sph_app.engine.classification.patches import Finish
from sph_app.engine.classification.trainer import Prediction
from sph_app.engine.embedding.embedding import Embedding
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.hierarchy.grouping import group_spectra
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.hierarchy.scope import Scope
from sph_app.engine.objects.segmentation import Segmentation
from sph_app.engine.objects.types import Types
from sph_app.engine.progress import Progress
from sph_app.engine.settings import Settings
from sph_app.image import Color, Window


@dataclass(frozen=True)
class PixelClass:
    name: str
    color: Color
    hidden: bool = False
    suggested: bool = False  # proposed by clustering and untouched, so a new proposal replaces it
    code: int | None = None  # the user's own number for it


def codes_of(classes: Sequence[PixelClass]) -> list[int]:
    """A class without one gets its number in the list, or the next that is free."""
    taken, codes = {each.code for each in classes}, []
    for number, each in enumerate(classes, 1):
        codes.append(
            next(n for n in count(number) if n not in taken) if each.code is None else each.code
        )
        taken.add(codes[-1])
    return codes


@dataclass(eq=False)
class Step:
    """A stop on a trail: a level, or a refinement of the step before."""

    scope: Scope
    gamma: float = 1.0
    layouts: dict[str, Embedding] = field(default_factory=dict)  # by method


Trails = dict[int, list[Step]]  # by the level that they start on
Side = Literal["superpixels", "groups", "cells"]  # what the points are
SIDES: tuple[Side, ...] = ("superpixels", "groups", "cells")


@dataclass(frozen=True)
class GroupWork:
    """The trails through the groups, and which groups those are."""

    trails: Trails
    counts: list[int]
    fingerprint: int
    is_shown: bool  # ``Work.current`` is on these trails


@dataclass(frozen=True)
class CellWork:
    """A mask's objects, their trail, and their types."""

    segmentation: Segmentation
    trails: Trails = field(default_factory=dict)
    is_shown: bool = False  # ``Work.current`` is on these trails
    is_typed: bool = False  # the map is completed by typing them, and has no other pixels
    types: Types | None = None  # what that gave; a recovery file does not keep it


@dataclass
class Work:
    selection: np.ndarray | PixelMap  # (height, width) bool
    class_map: np.ndarray | PixelMap  # (height, width) uint16: the pixels that the user drew
    settings: Settings  # as the user left them, with the automatic choices still open
    classes: tuple[PixelClass, ...] = ()
    region: np.ndarray | None = None  # (height, width) bool: where to analyse
    trails: Trails = field(default_factory=dict)
    current: tuple[int, int] | None = None  # the trail and step on show
    counts: list[int] = field(default_factory=list)  # of the hierarchy that the trails belong to
    preferences: dict[str, Any] = field(default_factory=dict)  # display and layout choices
    built_with: Settings | None = None  # those of the hierarchy, where ``settings`` have moved on
    fingerprint: int | None = None  # of the hierarchy that the trails belong to
    prediction: Prediction | None = None  # the classes that were inferred from the drawn ones
    finish: Finish = field(default_factory=Finish)
    classifier: Classifier | None = None  # for other images
    grouped: GroupWork | None = None
    cells: CellWork | None = None
    check: Check | None = None

    def whole_map(self, frames: Sequence[Window]) -> np.ndarray | PixelMap:
        """The drawn classes, over those inferred with enough confidence."""
        if self.prediction is None:
            return self.class_map
        return self.prediction.under(self.class_map, self.finish, frames, Progress())

    @property
    def segmentation(self) -> Segmentation | None:
        return self.cells.segmentation if self.cells else None

    @property
    def side(self) -> Side:
        """That of the step on show."""
        if self.cells and self.cells.is_shown:
            return "cells"
        return "groups" if self.grouped and self.grouped.is_shown else "superpixels"

    def trails_of(self, side: Side) -> Trails:
        own = {"superpixels": self, "groups": self.grouped, "cells": self.cells}[side]
        return own.trails if own else {}

    def belongs_to(self, hierarchy: Hierarchy, progress: Progress) -> bool:
        """Equal settings prove nothing: another release or processor may merge otherwise.

        Makes the hierarchy's groups, if there are trails through them.
        """
        if (self.counts, self.fingerprint) != (hierarchy.counts, hierarchy.fingerprint):
            return False
        if not (own := self.grouped):
            return True
        groups = group_spectra(hierarchy, progress=progress)
        return (own.counts, own.fingerprint) == (groups.counts, groups.fingerprint)

    def without_trails(self) -> "Work":
        cells = self.cells and replace(self.cells, trails={})
        return replace(self, trails={}, grouped=None, cells=cells, current=None, counts=[])

    @property
    def hierarchy_settings(self) -> Settings:
        """What builds the hierarchy that the trails belong to, if there was one."""
        return self.built_with or self.settings

    @classmethod
    def blank(cls, shape: tuple[int, int], settings: Settings) -> "Work":
        return cls(np.zeros(shape, bool), np.zeros(shape, np.uint16), settings)
