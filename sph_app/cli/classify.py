"""``sph classify``."""

from argparse import Namespace
from dataclasses import replace

import numpy as np

from sph_app.cli import inputs
from sph_app.cli.analysis_inputs import finish_from, overrides_from
from sph_app.cli.bar import progress_bar
from sph_app.cli.build import Built, build, with_objects
from sph_app.engine.classification.accuracy import Accuracy
from sph_app.engine.classification.cell_types import estimate_types, infer_types, sure_types
from sph_app.engine.classification.classifier import CLOUD_NOTE
from sph_app.engine.classification.examples import MOST_CLASSES
from sph_app.engine.classification.patches import Finish
from sph_app.engine.classification.trainer import Trainer
from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.hierarchy.build import build_hierarchy
from sph_app.engine.hierarchy.grouping import for_opening
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.objects.objects import Objects
from sph_app.engine.objects.types import drawn_types
from sph_app.engine.progress import Progress
from sph_app.image import Image, distinct_names, few
from sph_app.io.atomic import require_writable
from sph_app.io.errors import file_error
from sph_app.io.project.file import load_project, require_project_name, save_project
from sph_app.io.project.work import SIDES, Work
from sph_app.io.reading.clouds import clear_sky
from sph_app.io.reading.objects.type_lists import read_examples
from sph_app.model.explore.cells import type_counts
from sph_app.model.explore.palette import Classes, appended
from sph_app.model.explore.state import analysed_pixels, lost_examples
from sph_app.model.measure.reports import verdict_lines
from sph_app.model.measure.sampled import Verdict

_AS_BUILT = "a project is classified as it was built; give its image to change that"


def run(options: Namespace) -> None:
    require_project_name(options.output)
    if options.class_column and not (options.examples or options.types):
        raise AnalysisError("--class-column goes with --examples or --types")
    finish_from(options, Finish())  # refuses before the long part
    notes: list[str] = []
    with progress_bar() as progress:
        start = _from_project if inputs.is_project(options) else _from_image
        image, hierarchy, work = start(options, notes, progress.part(0, 0.8))
        work = replace(work, class_map=(drawn := PixelMap.of(hierarchy.grains, work.class_map)))
        if not options.types:
            notes += lost_examples(drawn, usable := analysed_pixels(hierarchy.grains), work.classes)
            # Examples beyond a region stay, as drawn ones do; those on no data or cloud do not.
            has_region = options.region or options.background or options.skip_empty is not None
            if not (has_region or inputs.is_project(options)):
                work.class_map = drawn.combine(usable, np.multiply)
        work.finish = finish_from(options, work.finish)
        cells = work.cells
        wants_types = cells and (options.types or (cells.is_typed and not options.examples))
        if wants_types and options.min_patch:
            notes.append("--min-patch is for maps of pixels, and changes no cell's type.")
        complete = _type_cells if wants_types else _complete_map
        lines, estimate = complete(image, hierarchy, work, progress.part(0.8, 0.95))
        save_project(options.output, hierarchy, image, work, progress.part(0.95, 1))
    for note in notes:
        print(note)
    for number, (each, line) in enumerate(zip(work.classes, lines, strict=True), 1):
        code = "" if each.code in (None, number) else f", code {each.code}"
        print(f"{number:3} {each.name}: {line}{code}")
    print(*verdict_lines(Verdict(estimate, [each.name for each in work.classes])), sep="\n")
    print(f"Saved {options.output}")


def _complete_map(
    image: Image, hierarchy: Hierarchy, work: Work, progress: Progress
) -> tuple[list[str], Accuracy]:
    """Changes ``work``, and returns a line on each class."""
    drawn, trainer = work.class_map, Trainer(hierarchy, image, progress.part(0, 0.3))
    fit = trainer.fit(drawn, progress.part(0.3, 0.4))
    work.prediction = trainer.predict(fit, progress.part(0.4, 0.7))
    work.classifier = trainer.classifier(image, fit, progress.part(0.7, 1))
    work.cells = work.cells and replace(work.cells, is_typed=False, types=None)
    maps = (PixelMap.of(hierarchy.grains, each) for each in (drawn, work.whole_map(image.frames)))
    analysed = analysed_pixels(hierarchy.grains)
    counts = zip(*(each.counts(len(work.classes) + 1, analysed)[1:] for each in maps), strict=True)
    return [f"{given:,} examples, {own:,} pixels" for given, own in counts], fit.estimate


def _type_cells(
    image: Image, hierarchy: Hierarchy, work: Work, progress: Progress
) -> tuple[list[str], Accuracy]:
    """Likewise."""
    assert work.cells
    objects = Objects(hierarchy, work.cells.segmentation, lambda: image)
    drawn = drawn_types(objects.segmentation, PixelMap.of(hierarchy.grains, work.class_map))
    types = infer_types(objects, drawn, progress.part(0, 0.7))
    work.cells = replace(work.cells, is_typed=True, types=types)
    work.prediction = work.classifier = None
    both = drawn, sure_types(types, work.finish.threshold)
    counts = (type_counts(objects, each, len(work.classes)).sum(axis=0)[1:] for each in both)
    lines = [f"{given:,} examples, {own:,} objects" for given, own in zip(*counts, strict=True)]
    return lines, estimate_types(objects, drawn, progress.part(0.7, 1))


def _from_image(options: Namespace, notes: list[str], progress: Progress) -> Built:
    if not (options.examples or options.types):
        raise AnalysisError("give --examples, --types, or a project in which classes are drawn")

    def prepare(work: Work, image: Image) -> Work:
        work = _with_examples(options, notes, work, image)
        clear = None if options.keep_clouds else clear_sky(image, progress=progress.silent())
        return work if clear is None else _under(clear, work, notes)

    return build(options, notes, progress, prepare)


def _under(clear: np.ndarray, work: Work, notes: list[str]) -> Work:
    region = clear if work.region is None else clear & work.region
    if not region.any():
        raise AnalysisError("the product marks all of it as cloud or shadow; see --keep-clouds")
    notes.append(f"{CLOUD_NOTE} They are {clear.size - np.count_nonzero(clear):,} pixels.")
    return replace(work, region=region)


def _from_project(options: Namespace, notes: list[str], progress: Progress) -> Built:
    inputs.read_options(options)
    flags = "channels region background skip_empty match_images channel_names"
    has_flags = any(getattr(options, name) for name in flags.split()) or options.preset != "auto"
    if has_flags or overrides_from(options):
        raise AnalysisError(_AS_BUILT)
    project = load_project(options.paths[0], progress=progress.part(0, 0.3))
    require_writable([options.output], project.origin.files)
    image, work = project.origin.read(progress.part(0.3, 0.5)), project.work
    work = with_objects(options, notes, work, image, progress.silent())
    if work.cells:
        notes.append(Objects(project.hierarchy, work.cells.segmentation).note)
    if options.examples or options.types:
        before, work = work, _with_examples(options, notes, work, image)
        if _loses_classes(before, work):
            if options.output.exists() and options.output.samefile(options.paths[0]):
                cause = "the examples would replace its drawn classes; choose another name"
                raise file_error(options.output, cause)
            notes.append("The examples replace the classes that were drawn in the project.")
    return _cleared(image, project.hierarchy, work, options, notes, progress.part(0.5, 1))


def _loses_classes(before: Work, after: Work) -> bool:
    """Their pixels, names, colours or codes."""
    old, new = np.asarray(before.class_map), np.asarray(after.class_map)
    legends = ([(c.name, c.color, c.code) for c in each.classes] for each in (before, after))
    is_other = any(
        a[:2] != b[:2] or a[2] not in (None, b[2]) for a, b in zip(*legends, strict=False)
    )
    return is_other or bool(((old > 0) & (old != new)).any())


def _cleared(
    image: Image,
    hierarchy: Hierarchy,
    work: Work,
    options: Namespace,
    notes: list[str],
    progress: Progress,
) -> Built:
    """What ``sph build`` left is built again without clouds; what the user worked on is not."""
    if (clear := clear_sky(image, progress=progress.silent())) is None:
        return image, hierarchy, work
    has_clouds = not clear[hierarchy.grains.map >= 0].all()
    if options.keep_clouds and not has_clouds:
        raise AnalysisError(f"its clouds were left out, and {_AS_BUILT}")
    if has_clouds and not options.keep_clouds:
        if work.prediction or any(map(work.trails_of, SIDES)):
            notes.append(
                "Marked clouds are in this project's map; classify its image to drop them."
            )
        else:
            work = _under(clear, work, notes)
            settings = work.hierarchy_settings
            hierarchy = build_hierarchy(image, settings, region=work.region, progress=progress)
            for_opening(hierarchy, progress.silent())
    return image, hierarchy, work


def _with_examples(options: Namespace, notes: list[str], work: Work, image: Image) -> Work:
    if options.types and not work.cells:
        raise AnalysisError("--types needs the objects that it names; give --objects MASK")
    path = options.types or options.examples
    cells = work.segmentation if options.types else None
    found = read_examples([path], image, cells, MOST_CLASSES, class_column=options.class_column)
    if len(found.legend) < 2:
        remedy = f"; --class-column takes {few(found.columns, 6)}" * bool(found.columns)
        raise file_error(path, f"it has one class, and classifying needs two or more{remedy}")
    notes += found.notes
    names = distinct_names([each.name for each in found.legend])
    classes: Classes = ()
    for name, each in zip(names, found.legend, strict=True):
        classes = appended(classes, name, each.color, code=each.code)
    return replace(work, classes=classes, class_map=found.values.astype(np.uint16))
