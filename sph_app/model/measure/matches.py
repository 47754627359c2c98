"""The classes' mean spectra: as a library, and against one."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sph_app.engine.errors import AnalysisError
from sph_app.engine.measuring import Measures
from sph_app.engine.spectra.comparison import Comparison, usable_bands
from sph_app.image import Image, Note, physical_values
from sph_app.io.export.library import export_library
from sph_app.io.project.work import PixelClass
from sph_app.model.measure.tables import Columns

MOST_MATCHES = 10


def match_table(
    comparison: Comparison,
    classes: Sequence[PixelClass],
    found: Measures,
    count: int = MOST_MATCHES,
) -> tuple[Columns, list[str]]:
    """Each class's best matches, and what the user should be told."""
    best = {c.name: comparison.best(m, count) for c, m in zip(classes, found.means, strict=True)}
    rows = [(name, at, each) for name, own in best.items() for at, each in enumerate(own, 1)]
    columns: Columns = [
        ("class", np.array([name for name, _, _ in rows], object)),
        ("rank", np.array([rank for _, rank, _ in rows], int)),
        ("name", np.array([each.name for _, _, each in rows], object)),
        ("angle", np.array([each.angle for _, _, each in rows], float)),
    ]
    poor = tuple(name for name, own in best.items() if own and own[0].is_poor)
    empty = tuple(name for name, own in best.items() if not own)
    notes = Note("Even the best match is poor for", names=poor), _without_pixels(empty)
    return columns, [str(each) for each in notes if each.names]


def save_class_library(
    path: Path, image: Image, classes: Sequence[PixelClass], found: Measures
) -> list[str]:
    usable_bands(image)
    if not (filled := found.sizes > 0).any():
        raise AnalysisError("no class has analysed pixels")
    means = physical_values(found.means[filled], image.channels)
    names = np.array([each.name for each in classes], object)
    export_library(path, names[filled].tolist(), means, image)
    return [str(_without_pixels(tuple(names[~filled])))] * (not filled.all())


def _without_pixels(names: tuple[str, ...]) -> Note:
    return Note("Left out, with no spectrum to compare", names=names)
