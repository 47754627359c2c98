"""Every command of the menus: its words, icon and keys, and when it is available."""

from collections.abc import Callable
from dataclasses import dataclass

from PySide6.QtGui import QAction, QKeySequence
from PySide6.QtWidgets import QWidget

from sph_app.model.session.session import Session
from sph_app.ui.controls import theme
from sph_app.ui.controls.widgets import explain

_CONDITIONS: dict[str, Callable[[Session], object]] = {
    "image": lambda session: session.appearance.picture.overview,
    "changes": lambda session: session.builder.needs_rebuild,
    "file": lambda session: session.image.source.paths,
    "hierarchy": lambda session: session.hierarchy,
    "scene": lambda session: session.explorer.scene,
    "colors": lambda session: session.appearance.colors,
    "selection": lambda session: session.marks.state.selected_count,
    "both": lambda session: session.explorer.scene and session.marks.state.selected_count,
    "refinable": lambda session: session.explorer.selected,
    "refined": lambda session: session.explorer.current and session.explorer.current[1],
    "classes": lambda session: session.marks.classes,
    "examples": lambda session: session.predictor.can_complete,
    "completed": lambda session: session.predictor.training,
    "map": lambda session: session.predictor.training or session.predictor.is_all_drawn,
    "pixel map": lambda session: _CONDITIONS["map"](session) and not session.marks.state.is_typed,
    "classifier": lambda session: session.predictor.training and not session.marks.state.is_typed,
    "cells": lambda session: session.explorer.objects,
    "comparable": lambda session: session.hierarchy and session.marks.classes,
    "bands": lambda session: session.image.wavelengths is not None,
    "library": lambda session: session.matcher.comparison,
    "matchable": lambda session: session.matcher.comparison and session.marks.classes,
    "region": lambda session: session.builder.region is not None,
    "undo": lambda session: session.marks.undo_label,
    "redo": lambda session: session.marks.redo_label,
}
_HIDDEN_WITHOUT = {
    "export_types": "cells",
    "export_confidence": "completed",
    "export_matches": "library",
    **dict.fromkeys(("library", "land_cover", "export_library"), "bands"),
}


@dataclass(frozen=True)
class Command:
    text: str
    hint: str
    keys: str = ""  # alternatives are separated by "; "
    icon: str = ""
    needs: str = "image"  # a key of _CONDITIONS, or "" for always


CLASS_KEYS = [f"class_{number}" for number in range(1, 10)]

# ruff: noqa: E501 (a row for each command)
_C = Command
# fmt: off
COMMANDS = {
    "open": _C("Open…", "Open an image or a project", "Ctrl+O", needs=""),
    "open_folder": _C("Open folder…", "Open a folder with a file per channel", "Ctrl+Shift+O", needs=""),
    "sample_pines": _C("Indian Pines", "A hyperspectral scene of farmland", needs=""),
    "sample_tissue": _C("Synthetic tissue", "A simulated multiplexed tissue", needs=""),
    "choose_part": _C("Crop or bin…", "Open another part, plane or resolution of this file, or choose raw counts or references", "", "crop", "file"),
    "save": _C("Save", "Save the hierarchy and your work as a project", "Ctrl+S", "content-save-outline"),
    "save_as": _C("Save as…", "Save the project under another name", "Ctrl+Shift+S"),
    "import_selection": _C("Mask or outlines as selection…", "Select the pixels inside a mask, or outlines from QuPath or a GIS"),
    "import_region": _C("Mask or outlines as region to analyse…", "Analyse only the pixels inside a mask or outlines"),
    "import_classes": _C("Classes…", "Add the classes of a label image, of shapes from QuPath, a GIS, Google Earth or ENVI, or of a table of points or cells"),
    "import_cells": _C("Cells from a mask…", "Show a segmenter's cells as points, to give them types and count them"),
    "import_names": _C("Channel names…", "Name the channels from a markers.csv or panel.csv"),
    "export_mask": _C("Selection as mask…", "Export the selected pixels", "Ctrl+E", "", "selection"),
    "export_classes": _C("Classes…", "Export the classes as a label map, polygons or a table", "Ctrl+Shift+E", "export-variant", "classes"),
    "export_class_table": _C("Table of classes…", "Export each class's area, share and mean spectrum, for each image", needs="classes"),
    "export_confidence": _C("Confidence…", "Export how sure the completed map is of each pixel, from 0 to 1", needs="completed"),
    "export_report": _C("Report…", "Write the map, legend, areas, accuracy and method as one HTML file", needs="pixel map"),
    "export_types": _C("Counts of cell types…", "Export each type's count, share and density, for each image", needs="cells"),
    "export_library": _C("Classes as spectral library…", "Save the classes' mean spectra for ENVI, QGIS or another image", needs="classes"),
    "export_matches": _C("Library matches…", "Export each class's best matches in the library, with their angles", needs="matchable"),
    "export_labels": _C("Map of superpixels or groups…", "Export the ids of the points on show", needs="scene"),
    "export_table": _C("Table of superpixels, groups or cells…", "Export sizes, positions and mean spectra", needs="scene"),
    "export_image": _C("Image as figure…", "Export the image view with legend and scale bar"),
    "export_embedding": _C("Embedding as figure…", "Export the embedding as PNG or SVG", needs="colors"),
    "quit": _C("Quit", "Close SPH", "Ctrl+Q", needs=""),
    "undo": _C("Undo", "Take back the last change to the selection or classes", "Ctrl+Z", "undo", "undo"),
    "redo": _C("Redo", "Make that change again", "Ctrl+Shift+Z; Ctrl+Y", "redo", "redo"),
    "draw": _C("Select an example", "Take the brush to the image"),
    "pick": _C("Pick and pan", "Click selects one point; dragging moves the view", "P", "cursor-default-outline"),
    "brush": _C("Brush", "Select the points that a stroke touches, in either view", "B", "brush"),
    "lasso": _C("Lasso", "Draw around points to select them", "L", "lasso"),
    "rectangle": _C("Rectangle", "Drag a box around points to select them", "R", "selection-drag"),
    "pixels": _C("Pixel brush", "Select exactly the pixels that you paint in the image", "Shift+B", "pencil"),
    "eraser": _C("Eraser", "Rub pixels out of the selection, or elsewhere out of the drawn classes", "E", "eraser"),
    "larger_brush": _C("Larger brush", "Make the brush larger", "]"),
    "smaller_brush": _C("Smaller brush", "Make the brush smaller", "["),
    "select_all": _C("Select all", "Select everything on show", "Ctrl+A"),
    "clear": _C("Clear selection", "Select nothing", "Esc"),
    "invert": _C("Invert selection", "Select the rest of what is on show", "Ctrl+I"),
    "similar": _C("Select similar", "Grow the selection to what is like it", "S", needs="both"),
    "unusual": _C("Go to something unusual", "Select the thing that is least like the rest of the image; again for the next", "X", needs="scene"),
    "new_class": _C("New class from selection", "Name the selected pixels", "N", needs="selection"),
    **{name: _C(f"Class {name[-1]}", "Put the selection into the class of that number, or into a new one", name[-1], needs="selection") for name in CLASS_KEYS},
    "unclassify": _C("Take selection out of its classes", "Make the selected pixels no class's examples", "Del", needs="selection"),
    "complete": _C("Complete the map", "Infer the rest of the map from the classes, and keep it up to date", "C", needs="examples"),
    "uncomplete": _C("Keep only the drawn classes", "Remove what was inferred", needs="completed"),
    "doubt": _C("Go to the most doubtful place", "Select the place where an example would help most; again for the next", "D", needs="completed"),
    "accuracy": _C("Accuracy…", "How right the map is: check random points, or give a ground truth", needs="map"),
    "apply": _C("Apply to other images…", "Write a class map for each of other images, and a table of areas", needs="classifier"),
    "heatmap": _C("Compare classes", "Show the classes' means side by side", "H", needs="scene"),
    "export_heatmap": _C("Class heatmap…", "Export the classes' means as a figure or a table", needs="comparable"),
    "library": _C("Match with a spectral library…", "Find out what the selection or a class is, from an ENVI library or a table of spectra"),
    "land_cover": _C("Match with common land covers", "Find out what the selection or a class is, from the small library that comes with SPH"),
    "suggest": _C("Suggest clusters", "Propose classes for the points on show", needs="scene"),
    "refine": _C("Refine", "Embed the selection on a finer level", "Ctrl+Return", needs="refinable"),
    "back": _C("Back", "Return to the embedding that this one came from", "Backspace; Alt+Left", needs="refined"),
    "coarser": _C("Coarser level", "Show the level above", "PgUp", needs="scene"),
    "finer": _C("Finer level", "Show the level below", "PgDown", needs="scene"),
    "groups": _C("Group look-alikes, on or off", "Change between patches of touching pixels and groups of like pixels wherever they lie", "G", needs="scene"),
    "run": _C("Stop or continue the layout", "Pause the layout, or run it further", needs="hierarchy"),
    "rebuild": _C("Rebuild", "Build the hierarchy with the present settings", "Ctrl+R", needs="changes"),
    "background": _C("Leave out empty background", "Find glass or other empty background, and rebuild without it"),
    "only_selection": _C("Analyse only the selection", "Rebuild on the selected pixels", needs="selection"),
    "whole_image": _C("Analyse the whole image", "Drop the region and the background, and rebuild", needs="region"),
    "evaluate": _C("Score the superpixels…", "Measure how well each level keeps the image", needs="scene"),
    "fit": _C("Fit both views", "Show everything", "F"),
    "fit_image": _C("Fit", "Fit the image, or its refined part, to the view (F)", "", "fit-to-screen-outline"),
    "fit_embedding": _C("Fit", "Show the whole embedding (F)", "", "fit-to-screen-outline"),
    "zoom_in": _C("Zoom in", "Zoom in on the pointer", "+; Ctrl++; Ctrl+=; ="),
    "zoom_out": _C("Zoom out", "Zoom out from the pointer", "-; Ctrl+-"),
    "overlay": _C("Overlay on or off", "Colour the image as the embedding, or show it bare", "O"),
    "outlines": _C("Outlines on or off", "Outline each point's pixels in the image", "U"),
    "spectrum": _C("Spectrum panel", "Show or hide the spectrum", "Ctrl+1", "dock-bottom"),
    "side_panel": _C("Side panel", "Show or hide channels, classes and settings", "Ctrl+2", "dock-right"),
    "next_pane": _C("Next pane", "Move the keyboard to the image, the embedding, the panels or the blue button", "F6"),
    "theme_system": _C("As the system", "Follow the system's light or dark look", needs=""),
    "theme_light": _C("Light", "Use the light look", needs=""),
    "theme_dark": _C("Dark", "Use the dark look", needs=""),
    "manual": _C("Manual", "Read or search the manual", needs=""),
    "help": _C("Help with this", "Open the manual at what is in front of you", "F1", needs=""),
    "tutorials": _C("Tutorials", "Three short walks through SPH", needs=""),
    "tutorial_files": _C("Save the tutorials' files…", "Write the sample images, with a mask and examples, into a folder", needs=""),
    "shortcuts": _C("Mouse and keys", "List the shortcuts", "Ctrl+/", needs=""),
    "desktop_install": _C("Add SPH to this computer's menus", 'Add a launcher and "open with" entries', needs=""),
    "desktop_remove": _C("Remove SPH from the menus", 'Remove the launcher and "open with" entries', needs=""),
    "about": _C("About SPH", "Version and citation", needs=""),
}

# None is a separator; a pair is a submenu.
EXPORTS = ["export_mask", "export_classes", "export_class_table", "export_confidence", "export_report", "export_types", "export_heatmap", "export_library", "export_matches", "export_labels", "export_table", None, "export_image", "export_embedding"]
MENUS: dict[str, list] = {
    "&File": [
        "open", "open_folder", ("Open recent", []), ("Open a sample", ["sample_pines", "sample_tissue"]),
        "choose_part", None, "save", "save_as", None,
        ("Import", ["import_selection", "import_region", "import_classes", "import_cells", "import_names"]), ("Export", EXPORTS), None, "quit",
    ],
    "&Select": [
        "undo", "redo", None, "pick", "brush", "lasso", "rectangle", "pixels", "eraser", "larger_brush", "smaller_brush", None,
        "select_all", "clear", "invert", "similar", "unusual",
    ],
    "&Classes": [
        "new_class", ("Add selection to", CLASS_KEYS), "unclassify", "suggest", "heatmap", "library", "land_cover", None,
        "complete", "doubt", "uncomplete", None, "accuracy", "apply",
    ],
    "&Analyse": [
        "refine", "back", "coarser", "finer", "groups", "run", None, "rebuild", "background", "only_selection", "whole_image", None,
        "evaluate",
    ],
    "&View": [
        "fit", "zoom_in", "zoom_out", None, "overlay", "outlines", None, "spectrum", "side_panel", "next_pane",
        ("Theme", ["theme_system", "theme_light", "theme_dark"]),
    ],
    "&Help": ["manual", "help", "shortcuts", None, "tutorials", "tutorial_files", None, "desktop_install", "desktop_remove", None, "about"],
}
# fmt: on


def make_actions(window: QWidget) -> dict[str, QAction]:
    actions = {}
    for name, command in COMMANDS.items():
        action = actions[name] = QAction(command.text, window)
        action.setShortcuts(QKeySequence.listFromString(command.keys))
        keys = action.shortcut().toString(QKeySequence.SequenceFormat.NativeText)
        explain(action, f"{command.hint} ({keys})" if keys else command.hint)
        if command.icon:
            theme.set_icon(action, command.icon)
    return actions


def enable_actions(actions: dict[str, QAction], session: Session | None) -> None:
    holds = {name: bool(session and test(session)) for name, test in _CONDITIONS.items()}
    for name, command in COMMANDS.items():
        actions[name].setEnabled(holds.get(command.needs, True))
    for name, condition in _HIDDEN_WITHOUT.items():
        actions[name].setVisible(holds[condition])
    if session:
        actions["undo"].setText(f"Undo {session.marks.undo_label.lower()}")
        actions["redo"].setText(f"Redo {session.marks.redo_label.lower()}")
        names = [each.name.replace("&", "&&") for each in session.marks.classes]
        for index, name in enumerate(CLASS_KEYS):
            actions[name].setText(names[index] if index < len(names) else "A new class")
