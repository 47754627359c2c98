"""``sph classify``."""

from argparse import Namespace
from dataclasses import replace
from functools import partial

import numpy as np

from sph_app.cli import inputs
from sph_app.cli.analysis_inputs import overrides_from
from sph_app.cli.bar import progress_bar
from sph_app.cli.build import Built, build
from sph_app.engine.classification.examples import MOST_CLASSES
from sph_app.engine.classification.trainer import Trainer
from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.progress import Progress
from sph_app.image import Image
from sph_app.io.atomic import require_writable
from sph_app.io.errors import file_error
from sph_app.io.project.file import load_project, require_project_name, save_project
from sph_app.io.project.work import PixelClass, Work
from sph_app.io.reading.masks import read_classes
from sph_app.model.explore.marks import distinct_color
from sph_app.model.measure.reports import accuracy_summary


def run(options: Namespace) -> None:
    require_project_name(options.output)
    notes: list[str] = []
    with progress_bar() as progress:
        start = _from_project if inputs.is_project(options) else _from_image
        image, hierarchy, work = start(options, notes, progress.part(0, 0.8))
        drawn = PixelMap.of(hierarchy.grains, work.class_map)
        trainer = Trainer(hierarchy, progress.part(0.8, 0.85))
        prediction = trainer.predict(drawn, progress.part(0.85, 0.9))
        classifier = trainer.classifier(image, drawn, progress.part(0.9, 0.95))
        work = replace(work, class_map=drawn, prediction=prediction, classifier=classifier)
        work.threshold = work.threshold if options.threshold is None else options.threshold
        save_project(options.output, hierarchy, image, work, progress.part(0.95, 1))
    for note in notes:
        print(note)
    maps = drawn, PixelMap.of(hierarchy.grains, work.whole_map())
    given, mapped = (each.counts(len(work.classes) + 1) for each in maps)
    for number, each in enumerate(work.classes, 1):
        print(f"{number:3} {each.name}: {given[number]:,} examples, {mapped[number]:,} pixels")
    assert prediction.estimate
    print(*accuracy_summary(prediction.estimate, [each.name for each in work.classes]), sep="\n")
    print(f"Saved {options.output}")


def _from_image(options: Namespace, notes: list[str], progress: Progress) -> Built:
    if not options.examples:
        raise AnalysisError("give --examples, or a project in which classes are drawn")
    return build(options, notes, progress, partial(_with_examples, options, notes))


def _from_project(options: Namespace, notes: list[str], progress: Progress) -> Built:
    inputs.read_options(options)
    flags = "channels region background skip_empty match_images channel_names objects"
    has_flags = any(getattr(options, name) for name in flags.split()) or options.preset != "auto"
    if has_flags or overrides_from(options):
        raise AnalysisError(
            "a project is classified as it was built; give its image to change that"
        )
    project = load_project(options.paths[0], progress=progress.part(0, 0.5))
    require_writable([options.output], project.origin.files)
    image, work = project.origin.read(progress.part(0.5, 1)), project.work
    if options.examples:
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
    found = read_classes(options.examples, image, MOST_CLASSES)
    if len(found.classes) < 2:
        raise file_error(options.examples, "it has one class, and classifying needs two or more")
    notes += found.notes
    classes = tuple(
        PixelClass(name, color or distinct_color(number))
        for number, (name, color) in enumerate(found.classes)
    )
    return replace(work, classes=classes, class_map=found.values.astype(np.uint16))
