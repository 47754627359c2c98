"""The columns of the tables that can be exported."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sph_app.engine.hierarchy.scope import ADDED, CONTEXT, FOCUS
from sph_app.engine.progress import Progress
from sph_app.image import Image
from sph_app.model.explore.scene import Scene
from sph_app.model.measure.statistics import Spectra, measure
from sph_app.work import PixelClass

Columns = list[tuple[str, Any]]
_ROLES = {FOCUS: "focus", ADDED: "added", CONTEXT: "context"}


def label_map(scene: Scene) -> np.ndarray:
    """Superpixel ids; where levels are mixed, ids would clash, so the points are numbered."""
    numbers = np.arange(len(scene)) if scene.scope.is_mixed else scene.scope.ids
    return scene.paint(numbers.astype(np.int32) + 1) - 1


def superpixel_table(
    image: Image, scene: Scene, positions: np.ndarray | None, progress: Progress
) -> Columns:
    """Centroids are in full-resolution pixels, from the outer corner of the top left one."""
    scope, hierarchy = scene.scope, scene.hierarchy
    parents = np.full(len(scope), -1)
    for level, points in scope.by_level():
        if level < len(hierarchy.parents):
            parents[points] = hierarchy.parents[level][scope.ids[points]]
    y, x = (scene.totals(index) / scene.sizes + 0.5 for index in np.indices(image.shape))
    columns: Columns = [("label", np.arange(len(scope)))] if scope.is_mixed else []
    columns += [("id", scope.ids), ("level", scope.levels), ("parent", parents)]
    if scope.roles.any():
        columns.append(("role", [_ROLES[role] for role in scope.roles.tolist()]))
    columns += [
        ("size", scene.sizes),
        ("centroid_x", image.origin[0] + x * image.step[0]),
        ("centroid_y", image.origin[1] + y * image.step[1]),
    ]
    if image.georeference:
        a, b, c, d, e, f = image.georeference.transform
        columns += [("map_x", a * x + b * y + c), ("map_y", d * x + e * y + f)]
    if positions is not None:
        columns += [("embedding_x", positions[:, 0]), ("embedding_y", positions[:, 1])]
    return columns + _means(image, measure(image, scene.points, len(scene), progress))


def class_table(
    image: Image, class_map: np.ndarray, classes: Sequence[PixelClass], progress: Progress
) -> Columns:
    spectra = measure(image, class_map.astype(np.int32) - 1, len(classes), progress)
    sizes = np.bincount(class_map.ravel(), minlength=len(classes) + 1)[1:]
    columns: Columns = [
        ("value", np.arange(1, len(classes) + 1)),
        ("class", [each.name for each in classes]),
        ("color", ["#{:02x}{:02x}{:02x}".format(*each.color) for each in classes]),
        ("pixels", sizes),
        ("percent", 100 * sizes / np.count_nonzero(image.valid | (class_map > 0))),
    ]
    if image.pixel_size:
        area = image.pixel_size[0] * image.pixel_size[1]
        columns.append(
            ("area_um2", sizes * area * 1e12) if area < 1e-8 else ("area_m2", sizes * area)
        )
    return columns + _means(image, spectra)


def _means(image: Image, spectra: Spectra) -> Columns:
    return list(zip(image.channel_names, spectra.means.T, strict=True))
