"""The columns of the tables that can be exported."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sph_app.engine.grains.pixel_map import PixelMap, Raster
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.hierarchy.scope import ADDED, CONTEXT, FOCUS, Scope
from sph_app.engine.kernels.parallel import loop_chunks
from sph_app.engine.progress import Progress
from sph_app.image import Image
from sph_app.io.export.members import members_of, with_data
from sph_app.io.export.tables import area_column
from sph_app.model.explore.scene import Scene
from sph_app.model.measure.sums import Sums
from sph_app.study import Study
from sph_app.work import PixelClass

Columns = list[tuple[str, Any]]
_ROLES = {FOCUS: "focus", ADDED: "added", CONTEXT: "context"}
_BAND_PIXELS = 2_000_000


def label_map(scene: Scene) -> Raster:
    return scope_labels(scene.hierarchy, scene.scope)


def scope_labels(hierarchy: Hierarchy, scope: Scope) -> Raster:
    """Superpixel ids; where levels are mixed, ids would clash, so the points are numbered.

    Objects have their mask's labels, if those fit a map.
    """
    ids = scope.ids
    if scope.is_objects and hierarchy.objects and hierarchy.objects.labels.max() < 2**31:
        ids = hierarchy.objects.labels[ids]
    points = point_map(hierarchy, scope)
    if scope.is_mixed or not isinstance(points, PixelMap):
        return points
    return points.apply(np.append(ids, -1).astype(np.int32).take)


def point_map(hierarchy: Hierarchy, scope: Scope) -> Raster:
    """As ``Scope.points``, which would list every pixel of a whole level below the grains."""
    level = int(scope.levels[0])
    is_fine = level < hierarchy.grains.level and not scope.is_mixed
    if is_fine and len(scope) == hierarchy.counts[level]:
        return hierarchy.label_map(level)
    return scope.points(hierarchy)


def superpixel_table(
    image: Image,
    scene: Scene,
    positions: np.ndarray | None,
    progress: Progress,
    physical: bool = False,
) -> Columns:
    return scope_table(image, scene.hierarchy, scene.scope, positions, progress, physical)


def scope_table(
    image: Image,
    hierarchy: Hierarchy,
    scope: Scope,
    positions: np.ndarray | None,
    progress: Progress,
    physical: bool = False,
) -> Columns:
    """A row for each superpixel."""
    sums = point_sums(image, hierarchy, scope, progress)
    parents = np.full(len(scope), -1)
    for level, points in scope.by_level():
        parents[points] = hierarchy.parents_of(level, scope.ids[points])
    columns: Columns = [("label", np.arange(len(scope)))] if scope.is_mixed else []
    columns += [("id", scope.ids), *image_column(image, sums.images)]
    columns += [("level", scope.levels), ("parent", parents)]
    if scope.roles.any():
        columns.append(("role", [_ROLES[role] for role in scope.roles.tolist()]))
    columns += [("size", sums.sizes), *place_columns(image, sums, positions)]
    return with_means(columns, image, calibrated(image, sums.means, sums.images, physical))


def point_sums(image: Image, hierarchy: Hierarchy, scope: Scope, progress: Progress) -> Sums:
    """Over all pixels of each point, also those that lack some values."""
    sums, points = Sums.empty(len(scope), image.channel_count), point_map(hierarchy, scope)
    members = members_of(replace(image, valid=np.broadcast_to(True, image.shape)))
    for number, member in enumerate(members):
        part = progress.part(number / len(members), (number + 1) / len(members))
        sums.add(member, number, points, 0, part)
    return sums


def class_sizes(image: Image, class_map: Raster, count: int) -> np.ndarray:
    """How many analysed pixels each class has. It keeps its others for a wider region."""
    valid: Any = image.valid
    grains = getattr(valid, "grains", None) if image.gappy is None else None
    if isinstance(class_map, PixelMap) and grains is class_map.grains:
        return class_map.counts(count + 1, valid)[1:]
    sizes, (height, width) = np.zeros(count + 1, np.int64), image.shape
    for top, bottom in loop_chunks(height, _BAND_PIXELS // width + 1, Progress()):
        window = np.s_[top:bottom, :]
        sizes += np.bincount(class_map[window][with_data(image, window)], minlength=count + 1)
    return sizes[1:]


def class_table(
    image: Image,
    class_map: Raster,
    classes: Sequence[PixelClass],
    progress: Progress,
    physical: bool = False,
) -> Columns:
    """A row for each class and image, of its valid and gappy pixels; see ``as_analysed``."""
    members, parts = members_of(image), []
    for number, member in enumerate(members):
        parts.append(Sums.empty(len(classes) + 1, image.channel_count))
        part = progress.part(number / len(members), (number + 1) / len(members))
        parts[-1].add(member, number, class_map, 0, part)
    rows, images = np.indices((len(classes), len(members))).reshape(2, -1)
    sizes = np.array([sums.sizes for sums in parts])
    own, means = sizes[images, rows + 1], np.array([sums.means for sums in parts])[images, rows + 1]
    columns: Columns = [
        ("value", rows + 1),
        ("class", [classes[row].name for row in rows]),
        *image_column(image, images),
        ("color", ["#{:02x}{:02x}{:02x}".format(*classes[row].color) for row in rows]),
        ("pixels", own),
        ("percent", 100 * own / sizes.sum(axis=1).clip(1)[images]),
        *area_columns(image, own, images),
    ]
    return with_means(columns, image, calibrated(image, means, images, physical))


def image_column(image: Image, images: np.ndarray) -> Columns:
    if not isinstance(image, Study):
        return []
    return [("image", np.array([member.image.name for member in image.members], object)[images])]


def area_columns(image: Image, sizes: np.ndarray, images: np.ndarray) -> Columns:
    """Each row by its own image's pixel size, in one unit; nothing if no image has one."""
    pixels = [member.image.pixel_size for member in members_of(image)]
    if not (known := next(filter(None, pixels), None)):
        return []
    heading, area = area_column(known)
    ratios = [size[0] * size[1] / (known[0] * known[1]) if size else np.nan for size in pixels]
    return [(heading, sizes * area * np.array(ratios)[images])]


def place_columns(image: Image, sums: Sums, positions: np.ndarray | None) -> Columns:
    """Centroids are in their image's full-resolution pixels, from its outer top left corner."""
    own, (x, y) = [member.image for member in members_of(image)], sums.centroids.T

    def each(values: list[Any]) -> np.ndarray:
        return np.array(values, float)[sums.images if len(own) > 1 else [0]].T

    left, top, across, down = each([(*one.origin, *one.step) for one in own])
    columns: Columns = [("centroid_x", left + x * across), ("centroid_y", top + y * down)]
    if any(places := [one.georeference for one in own]):
        a, b, c, d, e, f = each([place.transform if place else [np.nan] * 6 for place in places])
        columns += [("map_x", a * x + b * y + c), ("map_y", d * x + e * y + f)]
    if positions is not None:
        columns += [("embedding_x", positions[:, 0]), ("embedding_y", positions[:, 1])]
    return columns


def has_calibration(image: Image) -> bool:
    return bool(image.calibration) or any(each.image.calibration for each in members_of(image))


def calibrated(image: Image, means: np.ndarray, images: np.ndarray, physical: bool) -> np.ndarray:
    """With ``physical``, each row's own image's calibration is applied, in place."""
    for number, member in enumerate(members_of(image) if physical else ()):
        if calibration := member.image.calibration:
            own = images == number
            means[own] = means[own] * calibration.scales + calibration.offsets
    return means


def with_means(columns: Columns, image: Image, means: np.ndarray) -> Columns:
    """No heading occurs twice."""
    table = dict(columns)
    for name, values in zip(image.channel_names, means.T, strict=True):
        heading = name
        while heading in table or (heading != name and heading in image.channel_names):
            heading += " (mean)"
        table[heading] = values
    return list(table.items())
