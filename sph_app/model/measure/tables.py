"""The columns of the tables that can be exported."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sph_app.engine.hierarchy.scope import ADDED, CONTEXT, FOCUS
from sph_app.engine.progress import Progress
from sph_app.image import Image
from sph_app.io.export.tables import area_column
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
    image: Image,
    scene: Scene,
    positions: np.ndarray | None,
    progress: Progress,
    physical: bool = False,
) -> Columns:
    """Centroids are in full-resolution pixels, from the outer corner of the top left one."""
    scope, hierarchy = scene.scope, scene.hierarchy
    parents = np.full(len(scope), -1)
    for level, points in scope.by_level():
        parents[points] = hierarchy.parents_of(level, scope.ids[points])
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
    return _with_means(columns, image, measure(image, scene.points, len(scene), progress), physical)


def class_sizes(image: Image, class_map: np.ndarray, count: int) -> np.ndarray:
    """How many analysed pixels each class has. It keeps its others for a wider region."""
    return np.bincount(class_map[image.valid], minlength=count + 1)[1:]


def class_table(
    image: Image,
    class_map: np.ndarray,
    classes: Sequence[PixelClass],
    progress: Progress,
    physical: bool = False,
) -> Columns:
    """Every column is of the classes' analysed pixels, which are ``image.valid``."""
    spectra = measure(image, class_map.astype(np.int32) - 1, len(classes), progress)
    sizes = class_sizes(image, class_map, len(classes))
    columns: Columns = [
        ("value", np.arange(1, len(classes) + 1)),
        ("class", [each.name for each in classes]),
        ("color", ["#{:02x}{:02x}{:02x}".format(*each.color) for each in classes]),
        ("pixels", sizes),
        ("percent", 100 * sizes / max(np.count_nonzero(image.valid), 1)),
    ]
    if image.pixel_size:
        heading, area = area_column(image.pixel_size)
        columns.append((heading, sizes * area))
    return _with_means(columns, image, spectra, physical)


def _with_means(columns: Columns, image: Image, spectra: Spectra, physical: bool) -> Columns:
    """With ``physical``, the image's calibration is applied. No heading occurs twice."""
    means = spectra.means
    if physical and image.calibration:
        means = means * image.calibration.scales + image.calibration.offsets
    table = dict(columns)
    for name, values in zip(image.channel_names, means.T, strict=True):
        heading = name
        while heading in table or (heading != name and heading in image.channel_names):
            heading += " (mean)"
        table[heading] = values
    return list(table.items())
