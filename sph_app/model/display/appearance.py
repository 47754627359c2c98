"""Keeps the picture and the colours in step with the display choices and the scene."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.engine.spectra.likeness import Likeness
from sph_app.image import Window
from sph_app.model.display import point_colors, treatments
from sph_app.model.display.choices import Display
from sph_app.model.display.composite import Layer, render
from sph_app.model.display.picture import Picture
from sph_app.model.display.point_colors import Colors, Legend
from sph_app.model.display.ratio import default_pair
from sph_app.model.events import Signal
from sph_app.model.explore.explorer import Explorer
from sph_app.model.explore.marks import Marks
from sph_app.model.jobs import Jobs
from sph_app.model.measure.sampling import Sampler

Preview = Callable[[tuple[Layer, ...], Window, Progress], np.ndarray]


class Appearance:
    def __init__(
        self, jobs: Jobs, sampler: Sampler, marks: Marks, explorer: Explorer, display: Display
    ) -> None:
        self._jobs, self._marks, self._explorer = jobs, marks, explorer
        self._sampler, self.display = sampler, display
        self.picture = Picture(jobs, sampler.image.shape)
        self.colors: Colors | None = None  # None until those of the scene on show are ready
        self.class_rims: np.ndarray | None = None  # RGBA for each point
        self.likeness: Likeness | None = None
        self.view = "file"  # a key of treatments.VIEWS
        self._preview: Preview | None = None
        self._overlay_was_on = self._is_overlay_lifted = False
        self._drawn = marks.state.class_map
        self._outdated: set[str] = set()
        self.display_changed, self.colors_changed = Signal(), Signal()
        explorer.scene_changed.connect(self._follow_scene)
        explorer.moved.connect(partial(self._recolor_if, "position"))
        marks.classes_changed.connect(self._follow_classes)
        marks.classes_changed.connect(self._find_rims)
        marks.committed.connect(self._restore_overlay)

    @property
    def image_names(self) -> list[str]:
        """Of a study's images, or of the only one."""
        return [each.image.name for each in self._sampler.image.members]

    @property
    def colorings(self) -> dict[str, str]:
        """Those of COLORINGS that are on offer."""
        lacking = {
            "image": not self._sampler.image.is_study,
            "ratio": self._sampler.image.channel_count < 2,
            "confidence": self._marks.confidence is None,
            "likeness": self.likeness is None,
        }
        return {key: name for key, name in point_colors.COLORINGS.items() if not lacking.get(key)}

    @property
    def pair(self) -> tuple[int, int]:
        """The channels of the band ratio."""
        return self.display.pair or default_pair(self._sampler.image)

    @property
    def view_legend(self) -> Legend | None:
        hierarchy = self._explorer.hierarchy
        return treatments.legend_of(self.view, sum(hierarchy.treated) if hierarchy else 0)

    @property
    def is_previewing(self) -> bool:
        return self._preview is not None

    @property
    def marks_pixels(self) -> bool:
        """Whether the picture has marks on pixels that are not analysed."""
        return self.view == "changes" or self.is_previewing

    def set_preview(self, preview: Preview | None) -> None:
        """Another picture for a while, with the overlay lifted."""
        if not self._preview:
            self._overlay_was_on = self.display.overlay
        self._preview = preview
        self._render()
        self.configure(overlay=self._overlay_was_on and not preview)

    def set_view(self, view: str) -> None:
        """Lifts the overlay too, which would hide the change."""
        self.view = view
        self._render()
        self.configure(overlay=False)

    def follow_image(self) -> None:
        self._render()
        self._recolor_if("channel")
        self._recolor_if("ratio")

    def configure(self, **changes: Any) -> None:
        if "overlay" in changes:
            changes["class_outlines"] = False
        before, self.display = self.display, replace(self.display, **changes)
        if changes.get("overlay") and self.view == "changes":  # the overlay would hide the marks
            self.view = "file"
            self._render()
        if self.display.layers != before.layers:
            self._render()
            self._recolor_if("mean")
        if {"coloring", "colormap", "channel", "pair"} & set(changes):
            self._recolor()
        self.display_changed.emit()

    def set_layers(self, layers: list[Layer]) -> None:
        """Lifts the overlay too, which would hide the change."""
        self.configure(**{self.display.mode: tuple(layers)}, overlay=False)

    def color_by_channel(self, channel: int) -> None:
        self.configure(coloring="channel", channel=channel, overlay=True)

    def color_by_class(self) -> None:
        self.configure(coloring="class", overlay=True)

    def show_likeness(self, likeness: Likeness | None) -> None:
        self.likeness = likeness
        if likeness:
            self.configure(coloring="likeness")
        elif self.display.coloring == "likeness":
            self.configure(coloring="class" if self._marks.classes else "position")
        else:
            self.display_changed.emit()

    def lift_overlay(self) -> None:
        """Until the selection is empty. Only the image itself can tell what a doubtful place is."""
        if self.display.overlay:
            self._is_overlay_lifted = True
            self.configure(overlay=False)

    def _restore_overlay(self) -> None:
        if self._is_overlay_lifted and not self._marks.state.selected_count:
            self._is_overlay_lifted = False
            self.configure(overlay=True)

    def _render(self) -> None:
        image, layers = self._sampler.image, self.display.layers
        hierarchy = self._explorer.hierarchy
        if self._preview:
            self.picture.paint_with(partial(self._preview, layers))
        elif hierarchy and self.view != "file":
            paint = treatments.as_analysed if self.view == "analysed" else treatments.with_changes
            self.picture.paint_with(partial(paint, image, hierarchy, layers))
        else:
            self.picture.paint_with(partial(render, image, layers))

    def _follow_scene(self) -> None:
        self.colors = self.class_rims = None
        self._jobs.cancel("colors")
        self._recolor()
        self._find_rims()

    def _follow_classes(self) -> None:
        before, self._drawn = self._drawn, self._marks.state.class_map
        if self.display.coloring not in self.colorings:
            self.configure(coloring="class")
        elif self.display.coloring in ("class", "confidence"):
            self._recolor()
        if self._drawn is not before and not (self.display.overlay or self.display.class_outlines):
            self.configure(class_outlines=True)

    def _find_rims(self) -> None:
        scene, state = self._explorer.scene, self._marks.state

        def show(rims: np.ndarray | None) -> None:
            self.class_rims = rims
            self.colors_changed.emit()

        if scene and state.classes:
            self._jobs.start("rims", lambda _: point_colors.point_classes(scene, state), show)
        else:
            self._jobs.cancel("rims")
            show(None)

    def _recolor_if(self, kind: str) -> None:
        if self.display.coloring == kind:
            self._recolor()

    def _recolor(self) -> None:
        if self._is_busy("colors") or not (recipe := self._recipe()):
            return

        def show(colors: Colors) -> None:
            self.colors = colors
            self.colors_changed.emit()
            self._catch_up("colors", self._recolor)

        self._jobs.start("colors", lambda job: recipe(job.progress), show)

    def _recipe(self) -> Callable[[Progress], Colors] | None:
        scene, layout, display = self._explorer.scene, self._explorer.layout, self.display
        if not (scene and layout):
            return None
        sampler, state = self._sampler, self._marks.state
        inferred, confidence = self._marks.inferred, self._marks.confidence
        recipes: dict[str, Callable[[Progress], Colors]] = {
            "position": lambda _: point_colors.by_position(scene, layout, display.colormap),
            "mean": partial(point_colors.by_mean_color, scene, sampler, display.layers),
            "channel": partial(point_colors.by_channels, scene, sampler, [display.channel]),
            "ratio": partial(point_colors.by_channels, scene, sampler, list(self.pair)),
            "class": lambda _: point_colors.by_class(scene, state, inferred),
            "image": lambda _: point_colors.by_image(scene, self.image_names),
            "size": lambda _: point_colors.by_size(scene),
            "grey": lambda _: point_colors.by_grey(scene),
        }
        if confidence is not None and confidence.grains is scene.points.grains:
            recipes["confidence"] = lambda _: point_colors.by_confidence(scene, confidence)
        if (likeness := self.likeness) and likeness.grains is scene.points.grains:
            recipes["likeness"] = lambda _: point_colors.by_likeness(scene, likeness)
        return recipes.get(display.coloring, recipes["class"])

    def _is_busy(self, name: str) -> bool:
        """A running job finishes first: restarting on each move of a slider would show nothing."""
        if name in self._jobs.running:
            self._outdated.add(name)
        return name in self._jobs.running

    def _catch_up(self, name: str, again: Callable[[], None]) -> None:
        if name in self._outdated:
            self._outdated.remove(name)
            again()
