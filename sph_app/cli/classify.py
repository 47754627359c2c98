"""``sph classify``."""

from argparse import Namespace
from dataclasses import replace

import numpy as np

from sph_app.cli import inputs
from sph_app.cli.analysis_inputs import overrides_from, region_from, settings_from
from sph_app.cli.bar import progress_bar
from sph_app.engine.classification.examples import MOST_CLASSES
from sph_app.engine.classification.learner import Learner
from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.hierarchy.build import build_hierarchy
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.progress import Progress
from sph_app.image import Image
from sph_app.io.atomic import require_writable
from sph_app.io.errors import file_error
from sph_app.io.project.file import load_project, require_room, save_project
from sph_app.io.project.origin import Origin
from sph_app.io.project.watch import SourceWatch
from sph_app.io.reading.masks import read_classes
from sph_app.model.explore.marks import distinct_color
from sph_app.model.measure.reports import accuracy_summary
from sph_app.work import PixelClass, Work

Start = tuple[Image, Hierarchy, Origin, Work]


def run(options: Namespace) -> None:
    if options.output.suffix.lower() != ".sph":
        raise file_error(options.output, "a project's name must end in .sph")
    notes: list[str] = []
    with progress_bar() as progress:
        start = _from_project if inputs.is_project(options) else _from_image
        image, hierarchy, origin, work = start(options, notes, progress.part(0, 0.8))
        drawn = PixelMap.of(hierarchy.grains, work.class_map)
        learner = Learner(hierarchy, progress.part(0.8, 0.85))
        completion = learner.complete(drawn, progress.part(0.85, 0.9))
        classifier = learner.classifier(image, drawn, progress.part(0.9, 0.95))
        work = replace(work, class_map=drawn, completion=completion, classifier=classifier)
        work.threshold = work.threshold if options.threshold is None else options.threshold
        save_project(options.output, hierarchy, origin, work, progress.part(0.95, 1))
    for note in notes:
        print(note)
    maps = drawn, PixelMap.of(hierarchy.grains, work.whole_map())
    given, mapped = (each.counts(len(work.classes) + 1) for each in maps)
    for number, each in enumerate(work.classes, 1):
        print(f"{number:3} {each.name}: {given[number]:,} examples, {mapped[number]:,} pixels")
    assert completion.estimate
    print(*accuracy_summary(completion.estimate, [each.name for each in work.classes]), sep="\n")
    print(f"Saved {options.output}")


def _from_image(options: Namespace, notes: list[str], progress: Progress) -> Start:
    if not options.examples:
        raise AnalysisError("give --examples, or a project in which classes are drawn")
    image = inputs.image_from(options, progress.part(0, 0.03))
    watch = SourceWatch(image, progress.silent())
    settings, region = settings_from(options, image), region_from(options, image)
    require_room(options.output, image, settings, region)
    work = replace(Work.blank(image.shape, settings), region=region)
    work = _with_examples(work, options, image, notes)
    building = progress.part(0.03, 0.97)
    hierarchy = build_hierarchy(watch.followed(), settings, region=region, progress=building)
    if watch.files_have_changed(progress.part(0.97, 1)):
        raise watch.error
    notes[:0] = *image.notes, *hierarchy.notes
    return image, hierarchy, Origin(image, watch.checksum), work


def _from_project(options: Namespace, notes: list[str], progress: Progress) -> Start:
    inputs.read_options(options)
    flags = "channels", "region", "background", "skip_empty", "match_images", "channel_names"
    has_flags = any(getattr(options, name) for name in flags) or options.preset != "auto"
    if has_flags or overrides_from(options):
        raise AnalysisError(
            "a project is classified as it was built; give its image to change that"
        )
    project = load_project(options.paths[0], progress=progress.part(0, 0.5))
    require_writable(options.output, project.origin.files)
    image, work = project.origin.read(progress.part(0.5, 1)), project.work
    if options.examples:
        before, work = np.asarray(work.class_map), _with_examples(work, options, image, notes)
        if ((before > 0) & (before != np.asarray(work.class_map))).any():
            if options.output.exists() and options.output.samefile(options.paths[0]):
                raise file_error(
                    options.output,
                    "the examples would replace its drawn classes; choose another name",
                )
            notes.append("The examples replace the classes that were drawn in the project.")
    return image, project.hierarchy, project.origin, work


def _with_examples(work: Work, options: Namespace, image: Image, notes: list[str]) -> Work:
    found = read_classes(options.examples, image, MOST_CLASSES)
    if len(found.classes) < 2:
        raise file_error(options.examples, "it has one class, and classifying needs two or more")
    notes += found.notes
    classes = tuple(
        PixelClass(name, color or distinct_color(number))
        for number, (name, color) in enumerate(found.classes)
    )
    return replace(work, classes=classes, class_map=found.values.astype(np.uint16))
