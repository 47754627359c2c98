"""``sph export``."""

import os
from argparse import Namespace
from pathlib import Path

import numpy as np

from sph_app.cli.analysis_inputs import number_list
from sph_app.cli.bar import progress_bar
from sph_app.cli.matches import write_spectra
from sph_app.engine.embedding.embedding import Embedding
from sph_app.engine.embedding.layout import begin, settle
from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.hierarchy.grouping import group_spectra
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.hierarchy.refinement import Refinement
from sph_app.engine.hierarchy.scope import FOCUS, Scope
from sph_app.engine.hierarchy.subject import Subject
from sph_app.engine.measuring import measure
from sph_app.engine.progress import Progress
from sph_app.image import Image
from sph_app.io.atomic import file_identity, require_writable
from sph_app.io.errors import require_suffix
from sph_app.io.export.check_points import POINT_FORMATS
from sph_app.io.export.library import LIBRARY_FORMATS, library_files
from sph_app.io.export.maps import (
    CONFIDENCE_FORMATS,
    export_classes,
    export_confidence,
    export_labels,
    export_mask,
    map_files,
)
from sph_app.io.export.members import member_paths
from sph_app.io.export.tables import export_table
from sph_app.io.project.file import Project, load_project
from sph_app.io.project.work import codes_of
from sph_app.io.reading.masks import read_labels
from sph_app.model.measure import tables
from sph_app.model.measure.calls import marked_in, objects_of
from sph_app.model.measure.heatmap import HEATMAP_FORMATS, Heatmap
from sph_app.model.measure.object_table import (
    OBJECT_FORMATS,
    object_table,
    save_objects,
    type_table,
)

_MAPS = ("labels", "mask", "classes", "confidence")
_TABLES = ("table", "class_table", "object_table")
_OUTPUTS = (
    "labels",
    "table",
    "mask",
    "classes",
    "class_table",
    "object_table",
    "type_table",
    "heatmap",
    "confidence",
    "check_points",
    "report",
    "matches",
    "class_library",
)
_FORMATS = {
    "object_table": OBJECT_FORMATS,
    "heatmap": HEATMAP_FORMATS,
    "check_points": POINT_FORMATS,
    "confidence": (*CONFIDENCE_FORMATS, ".tiff", ".img"),
    "report": (".html", ".htm"),
    "class_library": LIBRARY_FORMATS,
}
_GOES_WITH = {
    "physical": _TABLES,
    "mended": ("object_table",),
    "codes": ("classes", "class_table"),
    "point_count": ("check_points",),
    "truth": ("report",),
    "library": ("matches",),
    "wavelengths": ("matches",),
    "class_column": ("truth",),
}


def run(options: Namespace) -> None:
    paths = {name: path for name in _OUTPUTS if (path := getattr(options, name))}
    _require_sense(paths, options)
    _require_distinct({name: [path] for name, path in paths.items()}, options)
    with progress_bar() as progress:
        project = load_project(options.project, progress=progress.part(0, 0.1))
        # Asked for once, so that every file of this run has the same coordinates.
        outline = project.hierarchy.analysed(project.origin.for_export(progress))
        files = {
            name: member_paths(path, outline) if name in _MAPS else [path]
            for name, path in paths.items()
        }
        if options.class_library:
            files["class_library"] = library_files(options.class_library)
        _require_distinct(files, options)
        written = [path for each in files.values() for path in each]
        require_writable(written, (*project.origin.files, options.project))
        notes = write_spectra(project, written, options, progress.silent())
        notes += _write(project, outline, options, progress.part(0.1, 1))
    for note in dict.fromkeys((*outline.notes, *notes)):
        print(note)
    for path in written:
        print(f"Saved {path}")


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _require_sense(paths: dict[str, Path], options: Namespace) -> None:
    if not paths:
        *some, last = map(_flag, _OUTPUTS)
        raise AnalysisError(f"say what to write: {', '.join(some)} or {last}")
    if not options.refine and (options.gamma != 1 or options.context):
        raise AnalysisError("--gamma and --context go with --refine")
    for name, others in _GOES_WITH.items():
        if getattr(options, name) and not any(getattr(options, other) for other in others):
            *some, last = map(_flag, others)
            raise AnalysisError(
                f"{_flag(name)} goes with {', '.join(some)}{' or ' * bool(some)}{last}"
            )
    for name, formats in _FORMATS.items():
        if name in paths:
            require_suffix(paths[name], formats)


def _require_distinct(paths: dict[str, list[Path]], options: Namespace) -> None:
    """Also through links, the two names of an ENVI pair, and letter case where it is ignored."""
    select, truth = options.select, options.truth
    uses = {file_identity(select): "the mask given to --select"} if select else {}
    uses |= {file_identity(truth): "the file given to --truth"} if truth else {}
    if select and os.path.isdir(select):  # noqa: PTH112 (Path.is_dir raises for a long name)
        uses |= {file_identity(file): "a mask given to --select" for file in select.glob("*")}
    for name, own in paths.items():
        for file in (file for path in own for file in map_files(path)) if name in _MAPS else own:
            if file_identity(file) in uses:
                raise AnalysisError(f"{file} is {uses[file_identity(file)]}; choose another name")
            uses[file_identity(file)] = f"also written by {_flag(name)}"


def _write(project: Project, outline: Image, options: Namespace, progress: Progress) -> list[str]:
    """Returns what the user should be told."""
    hierarchy = project.hierarchy
    hierarchy = (
        group_spectra(hierarchy, progress=progress.silent()) if options.groups else hierarchy
    )
    level, notes = _level(project, hierarchy, options), list[str]()
    if (options.classes or options.class_table or options.heatmap) and not project.classes:
        raise AnalysisError("the project has no classes; make them in the window")
    if options.confidence and not project.confidence_map():
        raise AnalysisError("only a completed map has a confidence; complete it with sph classify")
    if options.report or options.check_points:
        _write_check(project, options, progress.silent())
    if options.object_table or options.type_table:
        objects = objects_of(project)
        notes += [*objects.segmentation.notes, objects.note]
    selection = _selection(project, hierarchy, outline, level, options, notes)
    if (options.mask or options.refine) and not selection.any():
        raise AnalysisError("nothing is selected; save a selection, or give --ids or --select")
    scope = _refined(hierarchy, level, selection, options, progress) if options.refine else None
    if any(getattr(options, name) for name in (*_TABLES, "heatmap")):  # only means need the pixels
        if options.table and scope is None:
            scope = Scope.whole(hierarchy, level)
        notes += _write_means(project, hierarchy, scope, options, progress)
    if options.type_table:
        marked = marked_in(project), project.classes
        columns = type_table(outline, objects_of(project), *marked, progress.silent())
        export_table(options.type_table, columns, project.origin.files)
    if options.labels:
        labels = tables.scope_labels(hierarchy, scope) if scope else hierarchy.label_map(level)
        notes += export_labels(options.labels, labels, outline, progress)
    if options.mask:
        notes += export_mask(options.mask, selection, outline, progress=progress)
    if options.classes:
        classes = [(each.name, each.color) for each in project.classes]
        codes = codes_of(project.classes) if options.codes else []
        notes += export_classes(
            options.classes, project.whole_map, classes, outline, progress, codes
        )
        if not codes and codes_of(project.classes) != list(range(1, len(classes) + 1)):
            notes.append("The classes are numbered from 1; --codes writes their own codes.")
    if options.confidence and (confidence := project.confidence_map()):
        notes += export_confidence(options.confidence, confidence, outline, progress)
    return notes


def _write_check(project: Project, options: Namespace, progress: Progress) -> None:
    from sph_app.model.session.calls import write_check_points, write_report

    if options.report:
        column = options.class_column
        write_report(project, options.report, options.truth, class_column=column, progress=progress)
    if options.check_points:
        write_check_points(project, options.check_points, options.point_count, progress=progress)


def _write_means(
    project: Project,
    hierarchy: Hierarchy,
    scope: Scope | None,
    options: Namespace,
    progress: Progress,
) -> list[str]:
    protected, physical = project.origin.files, options.physical
    class_map, classes = project.whole_map, project.classes
    image = hierarchy.analysed(project.lazy_image(progress.silent()))
    if physical and not tables.has_calibration(image):
        raise AnalysisError("--physical: the image has no scale or offset to apply")
    notes = tables.unscaled_note(image) if physical else []
    if options.table and scope:
        layout = _layout(project, hierarchy, scope, options, progress.part(0, 0.6))
        positions, part = layout.positions if layout else None, progress.part(0.6, 0.9, "Averaging")
        columns = tables.scope_table(image, hierarchy, scope, positions, part, physical)
        export_table(options.table, columns, protected, progress.part(0.9, 1))
    if options.object_table:
        objects, part = objects_of(project), progress.part(0.6, 0.9, "Averaging")
        layout = _layout(project, objects, objects.whole(), options, progress.part(0, 0.6))
        marked = marked_in(project), classes
        table = object_table(image, objects, *marked, layout, part, physical, options.mended)
        save_objects(options.object_table, table, protected, progress.part(0.9, 1))
    if options.class_table:
        part = progress.part(0, 1, "Averaging")
        columns = tables.class_table(image, class_map, classes, part, physical, options.codes)
        export_table(options.class_table, columns, protected)
    if not options.heatmap:
        return notes
    from sph_app.model.display.heatmap_figure import save_heatmap

    part, cells = progress.part(0, 1, "Averaging"), project.work.cells
    if cells and cells.is_typed:
        numbers = marked_in(project).types(objects := objects_of(project)).numbers
        heatmap = Heatmap.of_types(image, classes, objects, numbers, part)
    else:
        heatmap = Heatmap.of(image, classes, measure(image, class_map, len(classes), part, first=1))
    return notes + save_heatmap(heatmap, options.heatmap, protected)


def _level(project: Project, hierarchy: Hierarchy, options: Namespace) -> int:
    if options.level is not None:
        hierarchy.require_level(options.level)
        return options.level
    place, side = project.work.current, "groups" if options.groups else "superpixels"
    return place[0] if place and project.work.side == side else hierarchy.opening_level


def _selection(
    project: Project,
    hierarchy: Hierarchy,
    outline: Image,
    level: int,
    options: Namespace,
    notes: list[str],
) -> PixelMap:
    if options.ids is not None:
        ids = np.array(number_list(options.ids, "--ids", range(hierarchy.counts[level])))
        return Scope.of(level, ids, FOCUS).points(hierarchy).apply(lambda points: points >= 0)
    if options.select:
        return PixelMap.of(hierarchy.grains, read_labels(options.select, outline, notes) > 0)
    if options.mask or options.refine:
        return PixelMap.of(hierarchy.grains, project.work.selection)
    return PixelMap.full(hierarchy.grains, np.False_)


def _refined(
    hierarchy: Hierarchy, level: int, selection: PixelMap, options: Namespace, progress: Progress
) -> Scope:
    grains, labels = hierarchy.grains, hierarchy.label_map(level)
    if isinstance(labels, PixelMap):
        ids = np.flatnonzero(labels.counts(hierarchy.counts[level], selection))
    else:
        places = selection.nonzero()
        ids = grains.labels_at(level, places[grains.grains_at(places) >= 0])
    selected = Scope.of(level, ids, FOCUS)
    refinement = Refinement.of(hierarchy, selected, options.gamma < 1, progress.silent())
    context = Scope.whole(hierarchy, level) if options.context else None
    return refinement.scope(hierarchy, options.gamma, context)


def _layout(
    project: Project, subject: Subject, scope: Scope, options: Namespace, progress: Progress
) -> Embedding | None:
    if options.method == "none":
        return None
    layouts = (
        project.embeddings_of(subject.tree) if options.init is options.iterations is None else []
    )
    for saved in (each for each in layouts if bool(each.objects) == (subject is not subject.tree)):
        own = saved.scope
        same = np.array_equal(own.ids, scope.ids) and np.array_equal(own.levels, scope.levels)
        if same and saved.method == options.method and saved.done:
            is_whole = saved.done == saved.planned  # else it was stopped, or saved while it ran
            return saved if is_whole else settle(subject, saved, progress)
    init = options.init or "pca"
    start = begin(subject, scope, options.method, init, options.iterations, progress)
    return settle(subject, start, progress)
