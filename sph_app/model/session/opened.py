"""An image with its saved work, ready for the window's thread."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sph_app.engine.grains.grains import Grains
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.progress import Progress
from sph_app.engine.settings import Settings
from sph_app.image import Image
from sph_app.io.project.placement import PLACEMENT_NOTE
from sph_app.io.project.records import Damage
from sph_app.io.project.watch import SourceWatch
from sph_app.model.display.choices import Display
from sph_app.model.explore.completion import on_grains_of
from sph_app.model.explore.explorer import LayoutOptions
from sph_app.model.explore.marks import State
from sph_app.work import Work


@dataclass(frozen=True)
class Opened:
    """What a session starts from. Making it reads pixels, so that is done in the background."""

    image: Image
    work: Work
    display: Display
    layout: LayoutOptions
    watch: SourceWatch
    warnings: tuple[str, ...] = ()  # what is not as it was saved
    hierarchy: Hierarchy | None = None
    path: Path | None = None
    is_unsaved: bool = False

    def __post_init__(self) -> None:
        if self.hierarchy:
            object.__setattr__(self, "hierarchy", self.hierarchy.reading_from(self.image))
            prepare_for_window(self.hierarchy)
        if self.hierarchy or self.is_unsaved:  # else a project's hierarchy may yet be added
            state = self.marked()
            work = replace(self.work, selection=state.selection, class_map=state.class_map)
            if self.hierarchy and work.completion:
                work.completion = on_grains_of(self.hierarchy, work.completion)
            object.__setattr__(self, "work", work)

    def marked(self) -> State:
        return State.of(self.work, self.hierarchy.grains if self.hierarchy else None)

    @classmethod
    def of(cls, image: Image, work: Work | None = None) -> "Opened":
        if work is None:
            none = Grains.none(image.shape)
            work = Work(
                PixelMap.full(none, np.False_), PixelMap.full(none, np.uint16(0)), Settings()
            )
        warnings = [note for note in image.notes if note.startswith(PLACEMENT_NOTE)]
        # Damaged preferences must not lock the user out of their classes.
        try:
            display = Display.restore(image, work.preferences.get("display"))
        except Damage as damage:
            display = Display.restore(image, None)
            warnings.append(f"The saved display choices were reset: {damage.fault}.")
        try:
            layout = LayoutOptions.restore(work.preferences.get("layout", {}))
        except Damage as damage:
            layout = LayoutOptions()
            warnings.append(f"The saved layout choices were reset: {damage.fault}.")
        return cls(image, work, display, layout, SourceWatch(image, Progress()), tuple(warnings))


def prepare_for_window(hierarchy: Hierarchy) -> None:
    """Make what takes a pass over all pixels, so that the window's thread finds it cached."""
    _ = hierarchy.valid, hierarchy.grains.boxes, hierarchy.fingerprint
