"""What the banner says of an image and its hierarchy, and what it offers to do about it."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QPushButton, QWidget

from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.preprocessing.notes import findings
from sph_app.engine.preprocessing.preprocessing import LEFT_OUT
from sph_app.engine.preprocessing.redundancy import Redundancy, redundant_channels
from sph_app.image import Image, few
from sph_app.io.reading.objects.beside import Beside, look_beside
from sph_app.io.reading.objects.reading import read_objects
from sph_app.model.measure.units import count_text
from sph_app.model.session.session import Session
from sph_app.ui.shell.banner import Banner


class Advice:
    """Findings arrive one by one, and each joins those that are still on show.

    Notes belong under Info. The banner has only the weightiest, while Info is out of sight.
    """

    def __init__(
        self, banner: Banner, session: Session, info: QWidget, show_info: Callable[[], object]
    ) -> None:
        self._banner, self._session, self._info, self._show_info = banner, session, info, show_info
        self._lead: tuple[str, QPushButton] | None = None
        self._is_first = True
        self.beside = Beside([])
        self._is_saved = session.saver.path is not None  # then all this was said when it was made
        image = session.image
        banner.hide()
        if session.warnings:
            banner.say(" ".join(session.warnings))
        elif not self._is_saved:
            self._lead_with(_weightiest(image, None))
        if session.clouded:
            self._tell_clouds(session.clouded)
        session.builder.built.connect(self._tell_treatments)
        session.builder.region_changed.connect(self._tell_region)
        session.builder.background_marked.connect(self._tell_background)
        session.explorer.cells_changed.connect(self._tell_cells)
        self._library = ""  # what was last said of it
        session.matcher.opened.connect(self._tell_library)
        session.matcher.changed.connect(self._follow_library)
        session.matcher.lost.connect(banner.add)
        session.mixing.unmixed.connect(self._tell_unmixed)
        if not self._is_saved:
            session.jobs.start(
                "redundancy", lambda job: redundant_channels(image, job.progress), self._tell_spare
            )
            session.jobs.start("beside", lambda _: look_beside(image), self._tell_beside)

    def load_cells(self, paths: list[Path]) -> None:
        self._session.census.load(partial(read_objects, paths, self._session.source_image))

    def withdraw_notes(self) -> None:
        if self._lead:
            self._banner.withdraw(*self._lead)
            self._lead = None

    def _lead_with(self, notes: list[str]) -> None:
        if notes and not self._info.isVisible():
            text, count, old = " ".join(notes), len(self._session.notes), self._lead
            button = f"All {count} notes" if count > len(notes) else "Details"
            tip = "What was assumed and changed, and the ways back"
            self._lead = text, self._banner.propose(text, button, self._show_info, tip)
            if old:
                self._banner.replace(old, self._lead[1])

    def _tell_library(self) -> None:
        self._library = self._session.matcher.summary
        self._banner.say(self._library)

    def _follow_library(self) -> None:
        before, self._library = self._library, self._session.matcher.summary
        if before and before != self._library:
            self._banner.revise(before, self._library)

    def _tell_clouds(self, share: float) -> None:
        text = f"The product marks {share:.1%} of the image as cloud or shadow"
        if share < 1:
            keep = partial(self._session.builder.set_region, None)
            self._banner.propose(
                f"{text}, which is left out.", "Keep the clouds", keep, "Analyse all of it"
            )
        else:
            self._banner.add(f"{text}.")

    def _tell_spare(self, found: Redundancy) -> None:
        session, image = self._session, self._session.image
        ticked = set(session.builder.settings.channels or image.usable.nonzero()[0].tolist())
        repeats, blanks = (
            [c for c in each if c in ticked] for each in (found.repeats, found.blanks)
        )
        if not (rest := ticked - {*repeats, *blanks}) or rest == ticked:
            return
        for channels, text in (
            (repeats, "Repeats of one stain outvote the other markers"),
            (blanks, "Blank channels only add noise"),
        ):
            if channels:
                self._banner.add(f"{text}: {few([image.channel_names[c] for c in channels], 2)}.")

        def untick() -> None:
            kept = set(session.builder.settings.channels or ticked) & rest or rest
            session.builder.build_with(channels=tuple(kept))

        self._offer("Untick them", untick, "Take these channels out of the analysis")

    def _tell_treatments(self) -> None:
        image, hierarchy = self._session.image, self._session.hierarchy
        is_first, self._is_first = self._is_first, False
        if not is_first:
            self._banner.hide()
        if hierarchy and not is_first:
            self._lead_with(findings(hierarchy.preprocessing, hierarchy.treated)[:1])
        elif not self._is_saved:
            self._lead_with(_weightiest(image, hierarchy))

    def _tell_region(self) -> None:
        hierarchy = self._session.hierarchy
        if hierarchy and not self._session.appearance.is_previewing:  # whose bar says it
            size = self._session.image.area
            self._banner.add(f"{size - hierarchy.counts[0]:,} of {size:,} pixels are left out.")

    def _tell_background(self, count: int) -> None:
        self._banner.say(
            f"That spectrum is in {count_text(count, 'pixel')}. The hierarchy is being "
            "built without it."
        )

    def _tell_cells(self) -> None:
        objects, cells = self._session.explorer.objects, self._session.explorer.segmentation
        notes = [
            *(cells.notes if cells else ()),
            *([f"{objects.note}."] if objects and objects.shortfall else ()),
        ]
        self._lead_with(notes)

    def _tell_beside(self, found: Beside) -> None:
        session, self.beside = self._session, found
        if found.masks and not session.explorer.segmentation:
            where = few([each.name for each in found.masks], 1)
            tip = "Show each cell as a point, to give them types and count them"
            text = f"Masks of cells were found nearby: {where}."
            self._banner.propose(text, "Load the cells", partial(self.load_cells, found.masks), tip)
        if found.panel:

            def rename() -> None:
                session.revise_image(session.source_image.labelled(found.names))

            text = f"{found.panel.name} has names for the channels: {few(found.names, 2)}."
            self._banner.propose(text, "Use these names", rename, "Name the channels as it does")

    def _tell_unmixed(self) -> None:
        self._banner.add(
            "The images hardly mix in the embedding. If staining or exposure differs between "
            "them, match their intensities; that also hides true differences in level."
        )
        match = partial(self._session.builder.build_with, match_images=True)
        self._offer("Match intensities", match, "Give the images the same brightness per channel")

    def _offer(self, text: str, act: Callable[[], object], hint: str) -> None:
        def accept() -> None:
            act()
            if "build" in self._session.jobs.running:  # unless the user thought better of it
                self._banner.hide()

        self._banner.offer(text, accept, f"{hint}, and rebuild")


def _weightiest(image: Image, hierarchy: Hierarchy | None) -> list[str]:
    """Doubts, and pixels that do not count; or else the first of the rest. Nearly every file has
    fields that are not used, and a sample's notes are credits."""
    notes = [note for note in image.remarks if note.kind != "unused fields"]
    notes = [] if image.source.sample else sorted(notes, key=lambda note: note.kind == "remark")
    grave, rest = [str(note) for note in notes if note.kind == "doubt"][:2], [*map(str, notes)]
    if hierarchy:
        left_out = {bit: count for bit, count in hierarchy.treated.items() if bit == LEFT_OUT}
        grave += findings(hierarchy.preprocessing, left_out)
        rest += findings(hierarchy.preprocessing, hierarchy.treated)
    return grave or rest[:1]
