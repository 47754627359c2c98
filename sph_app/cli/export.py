"""``sph export``."""

import os
import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np

from sph_app.cli.analysis_inputs import number_list
from sph_app.cli.bar import progress_bar
from sph_app.engine.embedding.layout import begin, settle
from sph_app.engine.errors import AnalysisError
from sph_app.engine.hierarchy.refinement import Refinement
from sph_app.engine.hierarchy.scope import Scope
from sph_app.engine.progress import Progress
from sph_app.image import Image
from sph_app.io.atomic import require_writable
from sph_app.io.export.maps import export_classes, export_labels, export_mask, map_files
from sph_app.io.export.tables import export_table
from sph_app.io.project.file import Project, load_project
from sph_app.io.reading.masks import read_labels
from sph_app.model.explore.explorer import OPENING_COUNT
from sph_app.model.explore.scene import Scene
from sph_app.model.measure.tables import class_table, label_map, superpixel_table

_OUTPUTS = ("labels", "table", "mask", "classes", "class_table")
_TABLES = ("table", "class_table")


def run(options: Namespace) -> None:
    paths = {name: path for name in _OUTPUTS if (path := getattr(options, name))}
    if not paths:
        raise AnalysisError(
            "say what to write: --labels, --table, --mask, --classes or --class-table"
        )
    if not options.refine and (options.gamma != 1 or options.context):
        raise AnalysisError("--gamma and --context go with --refine")
    if options.physical and not (options.table or options.class_table):
        raise AnalysisError("--physical goes with --table or --class-table")
    _require_distinct(paths, options.select)
    with progress_bar() as progress:
        project = load_project(options.project, progress=progress.part(0, 0.1))
        # Asked for once, so that every file of this run has the same coordinates.
        outline = replace(project.origin.for_export(), valid=project.hierarchy.valid)
        for path in paths.values():
            require_writable(path, (*outline.source.files, options.project))
        notes = _write(project, outline, options, progress.part(0.1, 1))
    for note in dict.fromkeys((*outline.notes, *notes)):
        print(note)
    for path in paths.values():
        print(f"Saved {path}")


def _require_distinct(paths: dict[str, Path], select: Path | None) -> None:
    """Also through links, the two names of an ENVI pair, and letter case where it is ignored."""

    def identity(path: Path) -> str:
        real = os.path.realpath(path)
        return real.casefold() if sys.platform in ("win32", "darwin") else real

    uses = {identity(select): "the mask given to --select"} if select else {}
    for name, path in paths.items():
        for file in (path,) if name in _TABLES else map_files(path):
            if identity(file) in uses:
                raise AnalysisError(f"{file} is {uses[identity(file)]}; choose another name")
            uses[identity(file)] = f"also written by --{name.replace('_', '-')}"


def _write(project: Project, outline: Image, options: Namespace, progress: Progress) -> list[str]:
    """Returns what the user should be told."""
    hierarchy = project.hierarchy
    level = options.level
    if level is None:
        level = (
            project.work.place[0] if project.work.place else hierarchy.finest_level(OPENING_COUNT)
        )
    scene = Scene(hierarchy, Scope.whole(hierarchy, level))
    selection = _selection(project, outline, scene, options)
    if (options.mask or options.refine) and not selection.any():
        raise AnalysisError("nothing is selected; save a selection, or give --ids or --select")
    if (options.classes or options.class_table) and not project.classes:
        raise AnalysisError("the project has no classes; make them in the window")
    if options.refine:
        selected = scene.scope[scene.shares(selection) > 0]
        refinement = Refinement.of(hierarchy, selected, options.gamma < 1, progress.silent())
        context = scene.scope if options.context else None
        scene = Scene(hierarchy, refinement.scope(hierarchy, options.gamma, context))

    if options.table or options.class_table:  # only means need the pixels
        image = _with_pixels(outline, project)
        if options.physical and not image.calibration:
            raise AnalysisError("--physical: the image has no scale or offset to apply")
    if options.table:
        positions = _positions(project, scene.scope, options, progress.part(0, 0.8))
        averaging = progress.part(0.8, 0.9, "Averaging")
        columns = superpixel_table(image, scene, positions, averaging, options.physical)
        export_table(options.table, columns, outline.source.files, progress.part(0.9, 1))
    if options.class_table:
        columns = class_table(
            image, project.class_map, project.classes, progress.silent(), options.physical
        )
        export_table(options.class_table, columns, outline.source.files)
    notes = []
    if options.labels:
        notes += export_labels(options.labels, label_map(scene), outline, progress)
    if options.mask:
        notes += export_mask(options.mask, selection, outline, progress=progress)
    if options.classes:
        classes = [(each.name, each.color) for each in project.classes]
        notes += export_classes(options.classes, project.class_map, classes, outline, progress)
    return notes


def _with_pixels(outline: Image, project: Project) -> Image:
    """The source's values, with the outline's coordinates and analysed pixels."""
    kept = ("valid", "georeference", "pixel_size", "origin", "step")
    return replace(project.read_image(), **{name: getattr(outline, name) for name in kept})


def _selection(project: Project, outline: Image, scene: Scene, options: Namespace) -> np.ndarray:
    if options.ids is not None:
        chosen = np.zeros(len(scene), bool)
        chosen[number_list(options.ids, "--ids", range(len(scene)), {})] = True
        return scene.paint(chosen)
    if options.select:
        return read_labels(options.select, outline) > 0
    return project.selection


def _positions(
    project: Project, scope: Scope, options: Namespace, progress: Progress
) -> np.ndarray | None:
    if options.method == "none":
        return None
    for saved in project.embeddings if options.init is None and options.iterations is None else ():
        same = np.array_equal(saved.ids, scope.ids) and np.array_equal(saved.levels, scope.levels)
        if same and saved.method == options.method and saved.done:
            if saved.done < saved.planned:  # it was stopped, or saved while it ran
                saved = settle(project.hierarchy, saved, progress)
            return saved.positions
    init = options.init or "pca"
    start = begin(project.hierarchy, scope, options.method, init, options.iterations, progress)
    return settle(project.hierarchy, start, progress).positions
