"""``sph build``."""

from argparse import Namespace
from dataclasses import replace

from sph_app.cli.analysis_inputs import region_from, settings_from
from sph_app.cli.bar import progress_bar
from sph_app.cli.inputs import image_from
from sph_app.engine.hierarchy.attaching import with_objects
from sph_app.engine.hierarchy.build import build_hierarchy
from sph_app.io.errors import file_error
from sph_app.io.project.file import require_room, save_project
from sph_app.io.project.origin import Origin
from sph_app.io.project.watch import SourceWatch
from sph_app.io.reading.masks import read_objects
from sph_app.work import Work


def run(options: Namespace) -> None:
    if options.output.suffix.lower() != ".sph":
        raise file_error(options.output, "a project's name must end in .sph")
    with progress_bar() as progress:
        image = image_from(options, progress.part(0, 0.03))
        watch = SourceWatch(image, progress.silent())
        settings, region = settings_from(options, image), region_from(options, image)
        require_room(options.output, image, settings, region)
        notes: list[str] = []
        masks = read_objects(options.objects, image, notes) if options.objects else None
        building = progress.part(0.03, 0.95)
        hierarchy = build_hierarchy(watch.followed(), settings, region=region, progress=building)
        if masks:
            hierarchy = with_objects(hierarchy, masks, progress.part(0.95, 0.95, "Reading objects"))
            notes += [hierarchy.objects.note] if hierarchy.objects else []
        if watch.files_have_changed(progress.part(0.95, 0.97, "Saving")):
            raise watch.error
        origin = Origin(image, watch.checksum)
        work = replace(Work.blank(image.shape, settings), region=region)
        save_project(options.output, hierarchy, origin, work, progress.part(0.97, 1))
    for note in (*image.notes, *hierarchy.notes, *notes):
        print(note)
    print(f"Superpixels per level: {', '.join(map(str, hierarchy.counts))}")
    print(f"Saved {options.output}")
