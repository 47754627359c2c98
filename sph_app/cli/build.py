"""``sph build``."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace

from sph_app.cli.analysis_inputs import region_from, settings_from
from sph_app.cli.bar import progress_bar
from sph_app.cli.inputs import image_from
from sph_app.engine.hierarchy.build import build_hierarchy
from sph_app.engine.hierarchy.grouping import for_opening
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.objects.objects import Objects
from sph_app.engine.progress import Progress
from sph_app.image import Image
from sph_app.io.project.file import require_project_name, require_room, save_project
from sph_app.io.project.watch import SourceWatch
from sph_app.io.project.work import CellWork, Work
from sph_app.io.reading.objects.reading import read_objects

Built = tuple[Image, Hierarchy, Work]


def run(options: Namespace) -> None:
    require_project_name(options.output)
    notes: list[str] = []
    with progress_bar() as progress:
        image, hierarchy, work = build(options, notes, progress.part(0, 0.97))
        save_project(options.output, hierarchy, image, work, progress.part(0.97, 1))
    for name, own in (("Superpixels", hierarchy), ("Groups", hierarchy.groups)):
        notes += [f"{name} per level: {', '.join(map(str, own.counts))}"] if own else []
    print(*notes, f"Saved {options.output}", sep="\n")


def build(
    options: Namespace,
    notes: list[str],
    progress: Progress,
    prepare: Callable[[Work, Image], Work] = lambda work, _: work,
) -> Built:
    """Whatever can be refused, also by ``prepare``, is refused before the long part."""
    image = image_from(options, progress.part(0, 0.03))
    watch = SourceWatch(image, progress.silent())
    work = Work.blank(image.shape, settings := settings_from(options, image))
    work = with_objects(options, notes, work, image, progress.silent())
    work.region = region_from(options, image, work.segmentation)
    require_room(options.output, image, settings, work.region)
    work = prepare(work, image)
    building = progress.part(0.03, 0.93)
    hierarchy = build_hierarchy(
        watch.followed(image), settings, region=work.region, progress=building
    )
    for_opening(hierarchy, progress.part(0.93, 0.98))  # so that the window need not make the groups
    if work.cells:
        (
            objects := Objects(hierarchy, work.cells.segmentation)
        ).whole()  # refuses if there are none
        notes.append(objects.note)
    if watch.files_have_changed(progress.part(0.98, 1, "Saving")):
        raise watch.error
    notes[:0] = *image.notes, *hierarchy.notes
    return watch.identified(image), hierarchy, work


def with_objects(
    options: Namespace, notes: list[str], work: Work, image: Image, progress: Progress
) -> Work:
    if not options.objects:
        return work
    cells = read_objects(options.objects, image, progress)
    notes += cells.notes
    return replace(
        work, cells=CellWork(cells), current=None if work.side == "cells" else work.current
    )
