"""The tables of a project's objects, each in one call."""

import numpy as np

from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.objects.objects import Objects
from sph_app.engine.progress import Progress
from sph_app.io.project.file import Project
from sph_app.model.explore.cells import Marked
from sph_app.model.measure import object_table as made
from sph_app.model.measure.tables import with_means


def object_table(
    project: Project, *, mended: bool = False, progress: Progress | None = None
) -> dict[str, np.ndarray]:
    """A row for each object of a project, as ``sph export --object-table`` writes it.

    Parameters
    ----------
    mended
        The means without hot pixels, in place of those of the stored values.

    Returns
    -------
    The columns by their headings, which ``pandas.DataFrame`` takes. There are no positions; those
    are in ``project.embeddings``.

    Examples
    --------
    >>> cells = sph.object_table(sph.load_project("cells.sph"))
    >>> cells["CD3"][cells["type"] == "T cell"].mean()
    """
    objects, progress = objects_of(project), progress or Progress()
    image = project.hierarchy.analysed(project.origin.for_export(progress.silent()))
    marked = marked_in(project)
    table = made.object_table(
        image, objects, marked, project.classes, None, progress, False, mended
    )
    return dict(with_means(table.columns, image, table.means))


def type_table(project: Project, *, progress: Progress | None = None) -> dict[str, np.ndarray]:
    """A row for each image and type of object, as ``sph export --type-table`` writes it.

    Returns
    -------
    The columns by their headings; "objects" is the count.

    Examples
    --------
    >>> counts = pandas.DataFrame(sph.type_table(sph.load_project("cells.sph")))
    """
    objects, progress = objects_of(project), progress or Progress()
    image = project.hierarchy.analysed(project.origin.for_export(progress.silent()))
    return dict(made.type_table(image, objects, marked_in(project), project.classes, progress))


def objects_of(project: Project) -> Objects:
    if project.objects is None:
        raise AnalysisError("the project has no objects; build it with --objects MASK")
    return project.objects


def marked_in(project: Project) -> Marked:
    work, grains = project.work, project.hierarchy.grains
    drawn, whole = (PixelMap.of(grains, each) for each in (work.class_map, project.whole_map))
    return Marked(drawn, whole, project.confidence_map())
