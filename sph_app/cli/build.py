"""``sph build``."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace

from sph_app.cli.analysis_inputs import region_from, settings_from
from sph_app.cli.bar import progress_bar
from sph_app.cli.inputs import image_from
from sph_app.engine.hierarchy.attaching import with_objects
from sph_app.engine.hierarchy.build import build_hierarchy
from sph_app.engine.hierarchy.grouping import for_opening
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.progress import Progress
from sph_app.image import Image
from sph_app.io.project.file import require_project_name, require_room, save_project
from sph_app.io.project.watch import SourceWatch
from sph_app.io.project.work import Work
from sph_app.io.reading.masks import read_objects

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
    settings, region = settings_from(options, image), region_from(options, image)
    require_room(options.output, image, settings, region)
    work = prepare(replace(Work.blank(image.shape, settings), region=region), image)
    masks = read_objects(options.objects, image, notes) if options.objects else None
    building = progress.part(0.03, 0.93)
    hierarchy = build_hierarchy(watch.followed(image), settings, region=region, progress=building)
    for_opening(hierarchy, progress.part(0.93, 0.98))  # so that the window need not make the groups
    if masks:
        hierarchy = with_objects(hierarchy, masks, progress.part(0.98, 0.98, "Reading objects"))
        notes += [hierarchy.objects.note] if hierarchy.objects else []
    if watch.files_have_changed(progress.part(0.98, 1, "Saving")):
        raise watch.error
    notes[:0] = *image.notes, *hierarchy.notes
    return watch.identified(image), hierarchy, work
