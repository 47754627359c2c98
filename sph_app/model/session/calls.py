"""Checking and reporting a project's map, each in one call."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from sph_app.engine.classification.accuracy import Accuracy
from sph_app.engine.classification.cell_types import estimate_types
from sph_app.engine.classification.trainer import Trainer
from sph_app.engine.errors import AnalysisError
from sph_app.engine.objects.types import drawn_types
from sph_app.engine.progress import Progress
from sph_app.image import Image
from sph_app.io.export.check_points import export_points
from sph_app.io.project.file import Project
from sph_app.model.display.report import save_report
from sph_app.model.measure.calls import marked_in
from sph_app.model.measure.reports import verdict_record
from sph_app.model.measure.sampled import Verdict
from sph_app.model.measure.truth import Mapped
from sph_app.model.session.opened import restored_display

PathLike = str | os.PathLike[str]


def write_check_points(
    project: Project, path: PathLike, count: int | None = None, *, progress: Progress | None = None
) -> None:
    """Write a stratified random sample of a project's map, as .gpkg or .csv.

    Fill in each point's ``class`` without looking at its ``stratum``, and give the file to
    ``check_map``. A file with answers that would be lost is not replaced.

    Parameters
    ----------
    count
        How many points. By default those of the project's own check, with its answers; or else
        40 for each class, but from 200 to 600.

    Examples
    --------
    >>> sph.write_check_points(sph.load_project("map.sph"), "check.gpkg", 300)
    """
    progress = progress or Progress()
    mapped = mapped_in(project, project.origin.for_export(progress.silent()))
    seed = project.hierarchy.settings.seed
    check = mapped.sampled(progress).to_export(project.work.check, count, seed)
    export_points(Path(path), check, mapped.image)


def check_map(
    project: Project,
    truth: PathLike | None = None,
    *,
    class_column: str | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """How right a project's map is, as ``sph evaluate --json`` has it under "classification".

    Parameters
    ----------
    truth
        Judged check points, or a label image, polygons or points. By default the check that was
        made in the window; or else the result is only an estimate from the examples.
    class_column
        The truth's attribute that has the class.

    Returns
    -------
    With check points, "shares" and "share_margins" (95%) have an entry for each of "classes".

    Examples
    --------
    >>> found = sph.check_map(sph.load_project("map.sph"), "check.gpkg")
    >>> dict(zip(found["classes"], found["shares"]))
    """
    if not (verdict := verdict_on(project, truth, class_column, progress or Progress())):
        raise AnalysisError("the map is not completed, so there is no estimate; give a truth")
    return verdict_record(verdict)


def write_report(
    project: Project,
    path: PathLike,
    truth: PathLike | None = None,
    *,
    class_column: str | None = None,
    progress: Progress | None = None,
) -> None:
    """Write the map, its legend, areas, accuracy and method as a single HTML file.

    ``truth`` and ``class_column`` are as for ``check_map``.

    Examples
    --------
    >>> sph.write_report(sph.load_project("map.sph"), "report.html", "check.gpkg")
    """
    progress, work = progress or Progress(), project.work
    mapped = mapped_in(project, image := project.lazy_image(progress.silent()))
    mapped.require_pixels("a report")
    verdict = verdict_on(project, truth, class_column, progress.part(0, 0.5))
    layers = restored_display(image, work, []).layers
    save_report(
        Path(path), mapped, verdict, project.hierarchy, work.finish, layers, progress.part(0.5, 1)
    )


def mapped_in(project: Project, image: Image) -> Mapped:
    if not project.classes:
        raise AnalysisError("the project has no classes; make them in the window")
    is_typed = bool(project.work.cells and project.work.cells.is_typed)
    image = replace(image, source=replace(image.source, files=project.origin.files))
    analysed = project.hierarchy.analysed(image)
    return Mapped(analysed, project.classes, marked_in(project), project.objects, is_typed)


def verdict_on(
    project: Project, truth: PathLike | None, column: str | None, progress: Progress
) -> Verdict | None:
    mapped, work = mapped_in(project, project.origin.for_export(progress.silent())), project.work

    def estimate(progress: Progress) -> Accuracy:
        if mapped.cells and mapped.is_typed:
            drawn = drawn_types(mapped.cells.segmentation, mapped.marked.drawn)
            return estimate_types(mapped.cells, drawn, progress)
        image = project.lazy_image(progress.silent())
        trainer = Trainer(project.hierarchy, image, progress.part(0, 0.5))
        return trainer.fit(work.class_map, progress.part(0.5, 1)).estimate

    own = estimate if work.prediction or mapped.is_typed else None
    return mapped.verdict(Path(truth) if truth else None, column, work.check, own, progress)
