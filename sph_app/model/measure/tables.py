"""The columns of the tables that can be exported."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.pixel_map import PixelMap, Raster
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.hierarchy.scope import ADDED, CONTEXT, FOCUS, Scope
from sph_app.engine.hierarchy.subject import Subject
from sph_app.engine.measuring import Measures, ground_areas, measure
from sph_app.engine.objects.objects import Objects
from sph_app.engine.progress import Progress
from sph_app.image import Image, Note, applied, few
from sph_app.io.areas import pixel_areas
from sph_app.io.export.tables import area_column
from sph_app.io.project.work import PixelClass, codes_of
from sph_app.model.explore.scene import split_by_image

Columns = list[tuple[str, Any]]
_ROLES = {FOCUS: "focus", ADDED: "added", CONTEXT: "context"}


def scope_labels(subject: Subject, scope: Scope) -> Raster:
    """Superpixel ids; where levels are mixed, ids would clash, so the points are numbered.

    Objects have their mask's labels, if those fit a map.
    """
    ids, points = scope.ids, point_map(subject, scope)
    if isinstance(subject, Objects) and subject.segmentation.labels.max() < 2**31:
        ids = subject.segmentation.labels[ids]
    if scope.is_mixed or not isinstance(points, PixelMap):
        return points
    return points.apply(np.append(ids, -1).astype(np.int32).take)


def point_map(subject: Subject, scope: Scope) -> Raster:
    """As ``Scope.points``, which would list every pixel of a whole level below the grains."""
    level, tree = int(scope.levels[0]), subject.tree
    is_fine = subject is tree and level < tree.grains.level and not scope.is_mixed
    if is_fine and len(scope) == tree.counts[level]:
        return tree.label_map(level)
    return subject.points(scope)


def scope_table(
    image: Image,
    hierarchy: Hierarchy,
    scope: Scope,
    positions: np.ndarray | None,
    progress: Progress,
    physical: bool = False,
) -> Columns:
    """A row for each superpixel; for each group, one in each image that has some of it."""
    labels, rows = point_map(hierarchy, scope), np.arange(len(scope))
    if hierarchy.is_grouped and isinstance(labels, PixelMap):
        labels, rows, _ = split_by_image(hierarchy, labels)
    sums = measure(image, labels, len(rows), progress)
    parents = np.full(len(scope), -1)
    for level, points in scope.by_level():
        parents[points] = hierarchy.parents_of(level, scope.ids[points])
    columns: Columns = [("label", rows)] if scope.is_mixed else []
    columns += [("id", scope.ids[rows]), *image_column(image, sums.images)]
    columns += [("level", scope.levels[rows]), ("parent", parents[rows])]
    if scope.roles.any():
        columns.append(("role", [_ROLES[role] for role in scope.roles[rows].tolist()]))
    positions = None if positions is None else positions[rows]
    columns += [("size", sums.sizes), *place_columns(image, sums, positions)]
    return with_means(columns, image, means_of(image, sums, physical))


def class_table(
    image: Image,
    class_map: Raster,
    classes: Sequence[PixelClass],
    progress: Progress,
    physical: bool = False,
    by_code: bool = False,
) -> Columns:
    """A row for each class and image. The ``image`` of every table is ``Hierarchy.analysed``."""
    every = measure(image, class_map, len(classes) + 1, progress, by_image=True)
    areas = ground_areas(image, class_map, every, pixel_areas(image), progress.silent(), True)
    extents = np.where(np.isnan(areas), every.sizes, areas)
    totals = extents.reshape(len(classes) + 1, -1).sum(axis=0)
    found = every[np.arange(len(totals), len(every.sizes))]
    rows, images, own = np.arange(len(found.sizes)) // len(totals), found.images, found.sizes
    columns: Columns = [
        ("value", np.array(codes_of(classes))[rows] if by_code else rows + 1),
        ("class", [classes[row].name for row in rows.tolist()]),
        *image_column(image, images),
        ("color", ["#{:02x}{:02x}{:02x}".format(*classes[row].color) for row in rows.tolist()]),
        ("pixels", own),
        ("percent", 100 * extents[len(totals) :] / np.where(totals, totals, 1)[images]),
        *area_columns(image, areas[len(totals) :]),
    ]
    if any(each.code is not None for each in classes):
        columns.append(("code", np.array(codes_of(classes))[rows]))
    return with_means(columns, image, means_of(image, found, physical))


def image_column(image: Image, images: np.ndarray) -> Columns:
    names = np.array([member.title for member in image.members], object)
    return [("image", names[images])] if image.is_study else []


def area_columns(image: Image, areas: np.ndarray) -> Columns:
    """Nothing if no image has a pixel size."""
    pixels = [member.image.geometry.pixel_area for member in image.members]
    return [area_column(areas, pixels)] if any(pixels) else []


def place_columns(image: Image, sums: Measures, positions: np.ndarray | None) -> Columns:
    """Centroids are in their image's full-resolution pixels, from its outer top left corner."""
    own = [member.image.geometry for member in image.members]
    x, y = applied(np.array([each.to_file for each in own])[sums.images].T, *sums.centroids.T)
    columns: Columns = [("centroid_x", x), ("centroid_y", y)]
    if any(each.georeference for each in own):
        x, y = applied(np.array([each.to_map for each in own])[sums.images].T, *sums.centroids.T)
        columns += [("map_x", x), ("map_y", y)]
    if positions is not None:
        columns += [("embedding_x", positions[:, 0]), ("embedding_y", positions[:, 1])]
    return columns


def has_calibration(image: Image) -> bool:
    return any(each.image.calibration for each in image.members)


def unscaled_note(image: Image) -> list[str]:
    """What to tell the user with a table of physical values. Refuses a column of mixed units."""
    scaled = np.array([[c.is_declared for c in each.image.channels] for each in image.members])
    for member, own in zip(image.members, scaled, strict=True):
        if len(lacking := np.flatnonzero(scaled.any(axis=0) & ~own)):
            cause = f"has no scale for {few([image.channel_names[each] for each in lacking])}"
            raise AnalysisError(f"{member.title} {cause}, unlike others; export stored values")
    names = tuple(image.channel_names[each] for each in np.flatnonzero(~scaled[0]))
    return [str(Note("These have no scale, and are as stored", names=names))] * bool(names)


def means_of(image: Image, found: Measures, physical: bool) -> np.ndarray:
    """With ``physical``, each row by its own image's scales and offsets."""
    if not physical:
        return found.means
    own = np.array([[(c.scale, c.offset) for c in each.image.channels] for each in image.members])
    return own[found.images, :, 0] * found.means + own[found.images, :, 1]


def with_means(columns: Columns, image: Image, means: np.ndarray) -> Columns:
    """No heading occurs twice."""
    table = dict(columns)
    for name, values in zip(image.channel_names, means.T, strict=True):
        heading = name
        while heading in table or (heading != name and heading in image.channel_names):
            heading += " (mean)"
        table[heading] = values
    return list(table.items())
