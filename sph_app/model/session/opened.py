"""An image with its saved work, ready for the window's thread."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sph_app.engine.grains.grains import Grains
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.objects.segmentation import Segmentation
from sph_app.engine.progress import Progress
from sph_app.engine.settings import Settings
from sph_app.image import Image
from sph_app.io.project.records import Damage
from sph_app.io.project.watch import SourceWatch
from sph_app.io.project.work import Work
from sph_app.io.reading.clouds import clear_sky
from sph_app.model.display.choices import Display
from sph_app.model.explore.layout_options import LayoutOptions
from sph_app.model.explore.state import State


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
    clouded: float = 0.0  # the share of a new image that its product marks, and its region lacks

    def __post_init__(self) -> None:
        if self.hierarchy:
            object.__setattr__(self, "hierarchy", self.hierarchy.reading_from(self.image))
            prepare_for_window(self.hierarchy, self.work.segmentation)
        if self.hierarchy or self.is_unsaved:  # else a project's hierarchy may yet be added
            state = self.marked()
            work = replace(self.work, selection=state.selection, class_map=state.class_map)
            if self.hierarchy and work.prediction:
                work.prediction = work.prediction.on(self.hierarchy.grains)
            object.__setattr__(self, "work", work)

    def marked(self) -> State:
        return State.of(self.work, self.hierarchy.grains if self.hierarchy else None)

    @classmethod
    def of(cls, image: Image, work: Work | None = None) -> "Opened":
        clouded = 0.0
        if work is None:
            none = Grains.none(image.shape)
            work = Work(
                PixelMap.full(none, np.False_), PixelMap.full(none, np.uint16(0)), Settings()
            )
            if (clear := clear_sky(image)) is not None:
                clouded = (clear.size - np.count_nonzero(clear)) / image.area
                work.region = clear if clouded < 1 else None
        warnings = [str(note) for note in image.remarks if note.kind in ("moved", "resized")]
        display = restored_display(image, work, warnings)
        try:
            layout = LayoutOptions.restore(work.preferences.get("layout", {}))
        except Damage as damage:
            layout = LayoutOptions()
            warnings.append(f"The saved layout choices were reset: {damage.fault}.")
        watch = SourceWatch(image, Progress())
        return cls(image, work, display, layout, watch, tuple(warnings), clouded=float(clouded))


def restored_display(image: Image, work: Work, warnings: list[str]) -> Display:
    """Damaged preferences must not lock the user out of their classes."""
    try:
        return Display.restore(image, work.preferences.get("display"))
    except Damage as damage:
        warnings.append(f"The saved display choices were reset: {damage.fault}.")
        return Display.restore(image, None)


def prepare_for_window(hierarchy: Hierarchy, cells: Segmentation | None) -> None:
    """Make what takes a pass over all pixels, so that the window's thread finds it cached."""
    _ = hierarchy.treated, hierarchy.grains.boxes, hierarchy.fingerprint
    if cells:
        cells.on(hierarchy.grains)
