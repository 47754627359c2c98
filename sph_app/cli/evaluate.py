"""``sph evaluate``."""

import json
from argparse import Namespace
from dataclasses import asdict

from sph_app.cli import inputs
from sph_app.cli.analysis_inputs import overrides_from, region_from, settings_from
from sph_app.cli.bar import progress_bar
from sph_app.engine.classification.accuracy import Accuracy, against_truth
from sph_app.engine.classification.cell_types import estimate_types
from sph_app.engine.classification.trainer import Trainer
from sph_app.engine.errors import AnalysisError
from sph_app.engine.hierarchy.build import build_hierarchy
from sph_app.engine.objects.types import drawn_types
from sph_app.engine.progress import Progress
from sph_app.engine.scoring.baselines import score_with_baselines
from sph_app.engine.scoring.metrics import Scores
from sph_app.image import Image
from sph_app.io.atomic import require_writable
from sph_app.io.project.file import Project, load_project
from sph_app.io.reading.masks import read_labels
from sph_app.io.reading.objects.type_lists import is_type_list
from sph_app.io.reading.samples import sample_truth
from sph_app.model.measure.calls import marked_in, objects_of
from sph_app.model.measure.reports import (
    accuracy_record,
    accuracy_rows,
    accuracy_summary,
    area_rows,
    confusion_rows,
    level_rows,
)
from sph_app.model.measure.truth import read_truth, types_against


def run(options: Namespace) -> None:
    if options.plot:
        require_writable([options.plot], ())
    with progress_bar() as progress:
        project = load_project(options.paths[0]) if inputs.is_project(options) else None
        if project and (overrides_from(options) or options.preset != "auto"):
            raise AnalysisError(
                "a project is scored as it was built; give its image to change that"
            )
        image = project.read_image() if project else inputs.image_from(options, progress.part(0, 0))
        truth = sample_truth(image.source.sample) if image.source.sample else None
        if options.truth and not (project and project.objects and is_type_list(options.truth)):
            truth = read_labels(options.truth, image)
        if project:
            hierarchy = project.hierarchy
        else:
            settings, region = (settings_from(options, image), region_from(options, image))
            building = progress.part(0, 0.3)
            hierarchy = build_hierarchy(image, settings, region=region, progress=building)
        scoring = progress.part(0.3, 1)
        scores = score_with_baselines(hierarchy, image, truth, not options.no_baselines, scoring)
        checked = project and _accuracy(project, image, options, progress.part(1, 1))
    if options.json:
        others = {name: asdict(each) for name, each in scores.items() if name != "SPH"}
        more = {"classification": accuracy_record(*checked)} if checked else {}
        print(json.dumps(asdict(scores["SPH"]) | {"baselines": others} | more, indent=1))
    else:
        _print_tables(scores)
        if checked:
            _print_accuracy(*checked)
    if options.plot:
        from sph_app.model.display.figures import save_figure, score_figure

        save_figure(score_figure(scores), options.plot, image.source.files)


def _accuracy(
    project: Project, image: Image, options: Namespace, progress: Progress
) -> tuple[Accuracy, list[str]] | None:
    """With the names of the classes. A sample's own truth knows nothing of the user's classes."""
    work = project.work
    if work.cells and work.cells.is_typed:
        objects, marked, own = objects_of(project), marked_in(project), work.cells.segmentation
        if options.truth:
            truth, names = read_truth(options.truth, image, work.classes, own)
            return types_against(objects, marked, truth), names
        estimate = estimate_types(objects, drawn_types(own, marked.drawn), progress)
        return estimate, [each.name for each in work.classes]
    if not work.prediction:
        return None
    if options.truth:
        truth, names = read_truth(options.truth, image, work.classes, work.segmentation)
        return against_truth(work.whole_map(), truth, work.class_map, progress), names
    estimate = Trainer(project.hierarchy, progress).estimate(work.class_map, progress)
    return estimate, [each.name for each in work.classes]


def _print_accuracy(accuracy: Accuracy, names: list[str]) -> None:
    for rows in (confusion_rows(accuracy, names), accuracy_rows(accuracy, names)):
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        if accuracy.pixels:
            print()
            for first, *rest in rows:
                print(first.ljust(widths[0]), *map(str.rjust, rest, widths[1:]), sep="  ")
    print("", *accuracy_summary(accuracy, names), sep="\n")


def _print_tables(scores: dict[str, Scores]) -> None:
    for rows in (level_rows(scores["SPH"]), area_rows(scores)):
        for first, *rest in rows:
            print(f"{first:13}" + "".join(f"{cell:>13}" for cell in rest))
        print()
    print("The areas are in %; lower is better.")
