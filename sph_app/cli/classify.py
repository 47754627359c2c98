"""``sph classify``."""

from argparse import Namespace
from dataclasses import replace
from functools import partial

import numpy as np

from sph_app.cli import inputs
from sph_app.cli.analysis_inputs import overrides_from
from sph_app.cli.bar import progress_bar
from sph_app.cli.build import Built, build, with_objects
from sph_app.engine.classification.accuracy import Accuracy
from sph_app.engine.classification.cell_types import estimate_types, infer_types, sure_types
from sph_app.engine.classification.examples import MOST_CLASSES
from sph_app.engine.classification.trainer import Trainer
from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.objects.objects import Objects
from sph_app.engine.objects.types import drawn_types
from sph_app.engine.progress import Progress
from sph_app.image import Image
from sph_app.io.atomic import require_writable
from sph_app.io.errors import file_error
from sph_app.io.project.file import load_project, require_project_name, save_project
from sph_app.io.project.work import PixelClass, Work
from sph_app.io.reading.objects.type_lists import read_examples
from sph_app.model.explore.cells import type_counts
from sph_app.model.explore.marks import distinct_color
from sph_app.model.measure.reports import accuracy_summary


def run(options: Namespace) -> None:
    require_project_name(options.output)
    notes: list[str] = []
    with progress_bar() as progress:
        start = _from_project if inputs.is_project(options) else _from_image
        image, hierarchy, work = start(options, notes, progress.part(0, 0.8))
        work = replace(work, class_map=PixelMap.of(hierarchy.grains, work.class_map))
        work.threshold = work.threshold if options.threshold is None else options.threshold
        cells = work.cells
        wants_types = cells and (options.types or (cells.is_typed and not options.examples))
        complete = _type_cells if wants_types else _complete_map
        lines, estimate = complete(image, hierarchy, work, progress.part(0.8, 0.95))
        save_project(options.output, hierarchy, image, work, progress.part(0.95, 1))
    for note in notes:
        print(note)
    for number, (each, line) in enumerate(zip(work.classes, lines, strict=True), 1):
        print(f"{number:3} {each.name}: {line}")
    print(*accuracy_summary(estimate, [each.name for each in work.classes]), sep="\n")
    print(f"Saved {options.output}")


def _complete_map(
    image: Image, hierarchy: Hierarchy, work: Work, progress: Progress
) -> tuple[list[str], Accuracy]:
    """Changes ``work``, and returns a line on each class."""
    drawn, trainer = work.class_map, Trainer(hierarchy, progress.part(0, 0.3))
    work.prediction = trainer.predict(drawn, progress.part(0.3, 0.7))
    work.classifier = trainer.classifier(image, drawn, progress.part(0.7, 1))
    work.cells = work.cells and replace(work.cells, is_typed=False, types=None)
    maps = (PixelMap.of(hierarchy.grains, each) for each in (drawn, work.whole_map()))
    counts = zip(*(each.counts(len(work.classes) + 1)[1:] for each in maps), strict=True)
    assert work.prediction.estimate
    return [
        f"{given:,} examples, {own:,} pixels" for given, own in counts
    ], work.prediction.estimate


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
    both = drawn, sure_types(types, work.threshold)
    counts = (type_counts(objects, each, len(work.classes)).sum(axis=0)[1:] for each in both)
    lines = [f"{given:,} examples, {own:,} objects" for given, own in zip(*counts, strict=True)]
    return lines, estimate_types(objects, drawn, progress.part(0.7, 1))


def _from_image(options: Namespace, notes: list[str], progress: Progress) -> Built:
    if not (options.examples or options.types):
        raise AnalysisError("give --examples, --types, or a project in which classes are drawn")
    return build(options, notes, progress, partial(_with_examples, options, notes))


def _from_project(options: Namespace, notes: list[str], progress: Progress) -> Built:
    inputs.read_options(options)
    flags = "channels region background skip_empty match_images channel_names"
    has_flags = any(getattr(options, name) for name in flags.split()) or options.preset != "auto"
    if has_flags or overrides_from(options):
        raise AnalysisError(
            "a project is classified as it was built; give its image to change that"
        )
    project = load_project(options.paths[0], progress=progress.part(0, 0.5))
    require_writable([options.output], project.origin.files)
    image, work = project.origin.read(progress.part(0.5, 1)), project.work
    work = with_objects(options, notes, work, image, progress.silent())
    if work.cells:
        notes.append(Objects(project.hierarchy, work.cells.segmentation).note)
    if options.examples or options.types:
        before, work = np.asarray(work.class_map), _with_examples(options, notes, work, image)
        if ((before > 0) & (before != np.asarray(work.class_map))).any():
            if options.output.exists() and options.output.samefile(options.paths[0]):
                raise file_error(
                    options.output,
                    "the examples would replace its drawn classes; choose another name",
                )
            notes.append("The examples replace the classes that were drawn in the project.")
    return image, project.hierarchy, work


def _with_examples(options: Namespace, notes: list[str], work: Work, image: Image) -> Work:
    if options.types and not work.cells:
        raise AnalysisError("--types needs the objects that it names; give --objects MASK")
    path = options.types or options.examples
    cells = work.segmentation if options.types else None
    if len((found := read_examples([path], image, cells, MOST_CLASSES)).classes) < 2:
        raise file_error(path, "it has one class, and classifying needs two or more")
    notes += found.notes
    classes = tuple(
        PixelClass(name, color or distinct_color(number))
        for number, (name, color) in enumerate(found.classes)
    )
    return replace(work, classes=classes, class_map=found.values.astype(np.uint16))
