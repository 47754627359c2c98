"""What each command does."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QApplication, QWidget

from sph_app.io import desktop
from sph_app.io.libraries.reading import LAND_COVER
from sph_app.model.session.session import Session
from sph_app.ui.controls import theme
from sph_app.ui.controls.commands import CLASS_KEYS
from sph_app.ui.controls.topics import Topic, topic_of
from sph_app.ui.dialogs import notices
from sph_app.ui.dialogs.accuracy_dialog import AccuracyDialog
from sph_app.ui.dialogs.apply_dialog import ApplyDialog
from sph_app.ui.dialogs.manual_window import show_manual
from sph_app.ui.dialogs.scores_dialog import ScoresDialog
from sph_app.ui.shell.banner import Banner
from sph_app.ui.shell.bars import Toolbar
from sph_app.ui.shell.documents import Documents
from sph_app.ui.shell.exports import Exports
from sph_app.ui.shell.imports import Imports
from sph_app.ui.shell.workbench import Workbench


@dataclass(frozen=True)
class Shell:
    """The parts of the main window that commands act on."""

    window: QWidget
    commands: dict[str, QAction]
    documents: Documents
    exports: Exports
    imports: Imports
    workbench: Workbench
    toolbar: Toolbar
    next_step: QWidget
    banner: Banner
    reveal: Callable[[QWidget], None]
    set_theme: Callable[[str], None]
    run: Callable[..., None]  # calls a function with its arguments, and reports a refusal


def window_commands(shell: Shell) -> dict[str, Callable[[], object]]:
    documents, bench, radius = shell.documents, shell.workbench, shell.toolbar.radius

    def draw() -> None:
        shell.reveal(bench.classes)
        if not shell.commands["pixels"].isChecked():
            shell.commands["brush"].trigger()
        bench.focus_view()
        bench.active_view.surface.show_cursor()

    def go_to_next_pane() -> None:
        focus, views = QApplication.focusWidget(), [view.surface for view in bench.views]
        panel = bench.classes.list if bench.classes.list.isVisible() else bench.tabs.tabBar()
        stops = [each for each in (*views, panel, shell.next_step) if each.isVisible()]
        focus = panel if focus and bench.side.isAncestorOf(focus) else focus
        stops = [each for each in stops if each.isEnabled()]
        stop = stops[(stops.index(focus) + 1) % len(stops) if focus in stops else 0]
        stop.setFocus(Qt.FocusReason.TabFocusReason)

    def show_help() -> None:
        own = topic_of(QApplication.focusWidget())
        show_manual(shell.window, own or (bench.topic if documents.session else Topic.START))

    def add_class() -> None:
        shell.reveal(bench.classes)
        bench.classes.add_class()

    def suggest() -> None:
        if not bench.heatmap.isVisible():
            shell.reveal(bench.classes)
        bench.classes.suggest_clusters()

    return {
        "open": documents.browse,
        "open_folder": documents.browse_folder,
        "sample_pines": partial(documents.open_sample, "pines"),
        "sample_tissue": partial(documents.open_sample, "tissue"),
        "choose_part": documents.choose_part,
        "save": documents.save,
        "save_as": partial(documents.save, rename=True),
        "quit": shell.window.close,
        "larger_brush": lambda: radius.setValue(round(radius.value() * 1.25) + 1),
        "smaller_brush": lambda: radius.setValue(round(radius.value() / 1.25) - 1),
        "new_class": add_class,
        "suggest": suggest,
        "draw": draw,
        "next_pane": go_to_next_pane,
        "fit": lambda: [view.fit() for view in bench.views],
        "fit_image": bench.image_view.fit,
        "fit_embedding": bench.embedding_view.fit,
        "zoom_in": lambda: bench.pointed_view.zoom(1.5),
        "zoom_out": lambda: bench.pointed_view.zoom(1 / 1.5),
        "groups": bench.embedding_bar.groups.click,
        "overlay": bench.image_bar.overlay.click,
        "outlines": bench.image_bar.outlines.click,
        **{f"theme_{name}": partial(shell.set_theme, name) for name in theme.THEMES},
        "manual": partial(show_manual, shell.window, Topic.START),
        "help": show_help,
        "tutorials": partial(show_manual, shell.window, Topic.TUTORIAL),
        "tutorial_files": shell.exports.save_tutorial_files,
        "shortcuts": partial(notices.show_shortcuts, shell.window, shell.commands),
        "desktop_install": lambda: shell.banner.say(desktop.install()),
        "desktop_remove": lambda: shell.banner.say(desktop.remove()),
        "about": partial(notices.show_about, shell.window),
    }


def session_commands(shell: Shell) -> dict[str, Callable[[Session], object]]:
    exports, imports, bench = shell.exports, shell.imports, shell.workbench
    bench.embedding_bar.cells_wanted.connect(lambda: shell.commands["import_cells"].trigger())
    exports.noted.connect(shell.banner.say)
    imports.noted.connect(shell.banner.say)

    def tell_import(text: str, choose_column: Callable[[], object] | None) -> None:
        shell.reveal(bench.classes)
        shell.banner.say(text)
        if choose_column:
            shell.banner.offer("Other attribute…", choose_column, "Take the classes from another")

    def show_accuracy(session: Session, truth: Path | None = None) -> None:
        points, report = (
            partial(shell.run, each, session)
            for each in (exports.export_points, exports.export_report)
        )
        AccuracyDialog(shell.window, session, points, report, truth).show()

    imports.classes_imported.connect(tell_import)
    imports.check_dropped.connect(show_accuracy)

    def clear(session: Session) -> None:
        if not any(view.surface.abandon() for view in bench.views):
            session.marks.clear()

    def select_similar(session: Session) -> None:
        shell.reveal(bench.classes)
        session.similar.start()

    def put_in_class(index: int, session: Session) -> None:
        session.marks.put_in_class(index)

    def complete(session: Session) -> None:
        shell.reveal(bench.classes)
        session.predictor.complete()
        session.appearance.color_by_class()

    return {
        "import_selection": imports.import_selection,
        "import_region": imports.import_region,
        "import_classes": imports.import_classes,
        "import_cells": imports.import_cells,
        "import_names": imports.import_channel_names,
        "library": imports.open_library,
        "land_cover": lambda s: s.matcher.open([Path(LAND_COVER)]),
        "export_library": exports.export_library,
        "export_matches": exports.export_matches,
        "export_mask": exports.export_mask,
        "export_classes": exports.export_classes,
        "export_class_table": lambda s: exports.export_classes(s, {}),
        "export_confidence": exports.export_confidence,
        "export_report": exports.export_report,
        "export_types": exports.export_types,
        "export_labels": exports.export_labels,
        "export_table": exports.export_table,
        "export_image": lambda s: exports.export_figure(s, "image", bench.image_view.camera.bounds),
        "export_embedding": lambda s: exports.export_figure(
            s, "embedding", bench.embedding_view.camera.bounds
        ),
        "undo": lambda s: s.marks.undo(),
        "redo": lambda s: s.marks.redo(),
        "export_heatmap": exports.export_heatmap,
        "similar": select_similar,
        **{name: partial(put_in_class, at) for at, name in enumerate(CLASS_KEYS)},
        "unclassify": lambda s: s.marks.unclassify(),
        "complete": complete,
        "uncomplete": lambda s: s.marks.set_completed(False),
        "doubt": lambda s: s.predictor.go_to_doubt(),
        "accuracy": show_accuracy,
        "apply": lambda s: ApplyDialog(shell.window, s, shell.documents.jobs).show(),
        "select_all": lambda s: s.selector.select_all(),
        "clear": clear,
        "invert": lambda s: s.selector.invert(),
        "unusual": lambda s: s.unusual.go_to_next(),
        "refine": lambda s: s.explorer.refine(),
        "back": lambda s: s.explorer.back(),
        "coarser": lambda s: s.explorer.shift_level(1),
        "finer": lambda s: s.explorer.shift_level(-1),
        "run": lambda s: s.explorer.stop() if s.explorer.is_laying_out else s.explorer.resume(),
        "rebuild": lambda s: s.builder.build(),
        "background": lambda _: bench.background.remover.start(),
        "only_selection": lambda s: s.builder.analyse_selection(),
        "whole_image": lambda s: s.builder.set_region(None),
        "evaluate": lambda s: ScoresDialog(shell.window, s).show(),
    }
