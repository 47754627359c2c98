"""``sph export``."""

from argparse import Namespace
from dataclasses import replace

import numpy as np

from sph_app.cli.analysis_inputs import number_list
from sph_app.cli.bar import progress_bar
from sph_app.engine.embedding.layout import begin, settle
from sph_app.engine.errors import AnalysisError
from sph_app.engine.hierarchy.scope import Refinement, Scope
from sph_app.engine.progress import Progress
from sph_app.io.atomic import require_writable
from sph_app.io.export.maps import export_classes, export_labels, export_mask
from sph_app.io.export.tables import export_table
from sph_app.io.project.file import Project, load_project
from sph_app.io.reading.masks import read_labels
from sph_app.model.explore.explorer import OPENING_COUNT
from sph_app.model.explore.scene import Scene
from sph_app.model.measure.tables import class_table, label_map, superpixel_table

_OUTPUTS = ("labels", "table", "mask", "classes", "class_table")


def run(options: Namespace) -> None:
    paths = [path for name in _OUTPUTS if (path := getattr(options, name))]
    if not paths:
        raise AnalysisError(
            "say what to write: --labels, --table, --mask, --classes or --class-table"
        )
    if not options.refine and (options.gamma != 1 or options.context):
        raise AnalysisError("--gamma and --context go with --refine")
    with progress_bar() as progress:
        project = load_project(options.project, progress=progress.part(0, 0.1))
        for path in paths:
            require_writable(path, (*project.origin.for_export().source.files, options.project))
            if options.select and path.resolve() == options.select.resolve():
                raise AnalysisError(f"{path} is the mask given to --select; choose another name")
        _write(project, options, progress.part(0.1, 1))
    for path in paths:
        print(f"Saved {path}")


def _write(project: Project, options: Namespace, progress: Progress) -> None:
    hierarchy, outline = project.hierarchy, project.origin.for_export()
    level = options.level
    if level is None:
        level = (
            project.work.place[0] if project.work.place else hierarchy.finest_level(OPENING_COUNT)
        )
    scene = Scene(hierarchy, Scope.whole(hierarchy, level))
    selection = _selection(project, scene, options)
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
        image = project.read_image()
        image = replace(image, valid=hierarchy.valid)
    if options.table:
        positions = _positions(project, scene.scope, options, progress.part(0, 0.8))
        columns = superpixel_table(image, scene, positions, progress.part(0.8, 0.9, "Averaging"))
        export_table(options.table, columns, outline.source.files, progress.part(0.9, 1))
    if options.class_table:
        columns = class_table(image, project.class_map, project.classes, progress.silent())
        export_table(options.class_table, columns, outline.source.files)
    if options.labels:
        export_labels(options.labels, label_map(scene), outline, progress)
    if options.mask:
        export_mask(options.mask, selection, outline, progress=progress)
    if options.classes:
        classes = [(each.name, each.color) for each in project.classes]
        export_classes(options.classes, project.class_map, classes, outline, progress)


def _selection(project: Project, scene: Scene, options: Namespace) -> np.ndarray:
    if options.ids is not None:
        chosen = np.zeros(len(scene), bool)
        chosen[number_list(options.ids, "--ids", range(len(scene)), {})] = True
        return scene.paint(chosen)
    if options.select:
        return read_labels(options.select, project.origin.outline) > 0
    return project.selection


def _positions(
    project: Project, scope: Scope, options: Namespace, progress: Progress
) -> np.ndarray | None:
    if options.method == "none":
        return None
    for saved in project.embeddings if options.init is None and options.iterations is None else ():
        same = np.array_equal(saved.ids, scope.ids) and np.array_equal(saved.levels, scope.levels)
        if same and saved.method == options.method and saved.done:
            return saved.positions
    init = options.init or "pca"
    start = begin(project.hierarchy, scope, options.method, init, options.iterations, progress)
    return settle(project.hierarchy, start, progress).positions
