"""``sph evaluate``."""

import json
from argparse import Namespace
from contextlib import suppress
from dataclasses import asdict

from sph_app.cli import inputs
from sph_app.cli.analysis_inputs import overrides_from, region_from, settings_from
from sph_app.cli.bar import progress_bar
from sph_app.engine.errors import AnalysisError
from sph_app.engine.hierarchy.build import build_hierarchy
from sph_app.engine.scoring.baselines import score_with_baselines
from sph_app.engine.scoring.metrics import Scores
from sph_app.image import ImageError, Notes
from sph_app.io.atomic import require_writable
from sph_app.io.project.file import Project, load_project
from sph_app.io.reading.check_points import read_check
from sph_app.io.reading.masks import read_labels
from sph_app.io.reading.objects.type_lists import is_type_list
from sph_app.io.reading.samples import sample_truth
from sph_app.model.measure.reports import (
    accuracy_tables,
    area_rows,
    level_rows,
    verdict_lines,
    verdict_record,
)
from sph_app.model.measure.sampled import Verdict
from sph_app.model.session.calls import verdict_on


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
        # A sample's own truth knows nothing of the user's classes.
        checked = (
            verdict_on(project, options.truth, options.class_column, progress.part(0, 0))
            if project and _has_map(project, options)
            else None
        )
        is_list = project and project.objects and options.truth and is_type_list(options.truth)
        is_check = checked and checked.accuracy.unit == "point"  # single pixels show no outlines
        if options.truth and not (is_list or is_check):
            with suppress(*[ImageError] * bool(checked)):  # such as plots that outline no pixel
                truth = read_labels(options.truth, image, column=options.class_column)
        if project:
            hierarchy = project.hierarchy
        else:
            settings, region = (settings_from(options, image), region_from(options, image))
            building = progress.part(0, 0.3)
            hierarchy = build_hierarchy(image, settings, region=region, progress=building)
        scoring = progress.part(0.3, 1)
        scores = score_with_baselines(hierarchy, image, truth, not options.no_baselines, scoring)
    if options.json:
        others = {name: asdict(each) for name, each in scores.items() if name != "SPH"}
        more = {"classification": verdict_record(checked)} if checked else {}
        print(json.dumps(asdict(scores["SPH"]) | {"baselines": others} | more, indent=1))
    else:
        _print_tables(scores)
        if checked:
            _print_verdict(checked)
    if options.plot:
        from sph_app.model.display.figures import save_figure, score_figure

        save_figure(score_figure(scores), options.plot, image.source.files)


def _has_map(project: Project, options: Namespace) -> bool:
    """Classes that were only drawn are all examples, and only random points can score them."""
    work = project.work
    if work.prediction or (work.cells and work.cells.is_typed) or not work.classes:
        return bool(work.classes)
    outline, column = project.origin.outline, options.class_column
    return not options.truth or bool(read_check(options.truth, outline, column, Notes()))


def _print_verdict(verdict: Verdict) -> None:
    for rows in reversed(accuracy_tables(verdict).values()):
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        print()
        for first, *rest in rows:
            print(first.ljust(widths[0]), *map(str.rjust, rest, widths[1:]), sep="  ")
    result, *notes = verdict_lines(verdict)
    print("", *((result, *notes) if verdict.accuracy.is_estimate else (*notes, result)), sep="\n")


def _print_tables(scores: dict[str, Scores]) -> None:
    for rows in (level_rows(scores["SPH"]), area_rows(scores)):
        for first, *rest in rows:
            print(f"{first:13}" + "".join(f"{cell:>13}" for cell in rest))
        print()
    if scores["SPH"].ue:
        print("UE is how far superpixels leak across classes.")
    print("EV is the variation that superpixels keep.")
    print("The areas are in %; lower is better.")
