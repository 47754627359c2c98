"""A project's classes and spectral libraries, each in one call."""

import os
import warnings
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from sph_app.engine.errors import AnalysisError
from sph_app.engine.measuring import Measures, measure
from sph_app.engine.progress import Progress
from sph_app.engine.spectra.comparison import Comparison, usable_bands
from sph_app.engine.spectra.reflectance import Doubts
from sph_app.image.library import Library, Span
from sph_app.io.libraries.reading import read_libraries
from sph_app.io.project.file import Project
from sph_app.model.measure.matches import MOST_MATCHES, match_table, save_class_library
from sph_app.model.measure.tables import Columns
from sph_app.model.session.libraries import LibraryChoices

PathLike = str | os.PathLike[str]


def match_classes(
    project: Project,
    library: PathLike | Sequence[PathLike],
    *,
    wavelengths: Span | Sequence[Span] | None = None,
    count: int = MOST_MATCHES,
    progress: Progress | None = None,
) -> dict[str, np.ndarray]:
    """Each class's best matches in a spectral library, as ``sph export --matches`` writes them.

    It warns of a poor best match, and of an image that does not look like reflectance.

    Parameters
    ----------
    library
        An ENVI spectral library or a table of spectra, or several; or "land-cover" for the one
        that comes with SPH.
    wavelengths
        The first and last to match on, in nanometres, or several such pairs. By default those that
        the project was saved with, or else all.
    count
        How many matches a class gets at most.

    Returns
    -------
    The columns "class", "rank", "name" and "angle". Rank 1 is the best, and angles are in radians.

    Examples
    --------
    >>> found = sph.match_classes(sph.load_project("map.sph"), "usgs.sli", wavelengths=(2000, 2450))
    >>> found["name"][found["rank"] == 1]
    """
    if count < 1:
        raise AnalysisError("count must be at least 1")
    libraries = read_libraries([library] if isinstance(library, str | os.PathLike) else library)
    ends = np.array(() if wavelengths is None else wavelengths, float)
    if ends.size and (ends.shape[-1:] != (2,) or not (np.diff(ends) > 0).all()):
        raise AnalysisError("wavelengths must be a rising pair such as (2000, 2450), or several")
    spans = [(low, high) for low, high in ends.reshape(-1, 2).tolist()]
    columns, _, doubts = ClassSpectra(project, progress).match(libraries, spans, count)
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    return dict(columns)


def write_library(
    project: Project, path: PathLike, *, progress: Progress | None = None
) -> list[str]:
    """Write the classes' mean spectra as an ENVI spectral library: a .sli file and its header.

    Returns
    -------
    Notes, such as which classes have no pixels.

    Examples
    --------
    >>> sph.write_library(sph.load_project("map.sph"), "classes.sli")
    """
    return ClassSpectra(project, progress).save(Path(path))


class ClassSpectra:
    """The mean spectra of a project's classes, which are measured when first needed."""

    def __init__(self, project: Project, progress: Progress | None) -> None:
        if not project.classes:
            raise AnalysisError("the project has no classes; make them in the window")
        self._project, self._progress = project, progress or Progress()
        self._image = project.hierarchy.analysed(project.lazy_image(self._progress.silent()))
        usable_bands(self._image)

    def match(
        self, libraries: list[Library], spans: Sequence[Span], count: int
    ) -> tuple[Columns, list[str], list[str]]:
        """The table, what was compared, and what to beware of."""
        if not libraries:
            raise AnalysisError("name a library to match with")
        project, image = self._project, self._image
        spans = spans or LibraryChoices.restore(project.work.preferences).spans
        comparison = Comparison(libraries, image, project.hierarchy.settings.channels, spans)
        columns, doubts = match_table(comparison, project.classes, self._means, count)
        return columns, comparison.notes, Doubts(image).about(comparison) + doubts

    def save(self, path: Path) -> list[str]:
        return save_class_library(path, self._image, self._project.classes, self._means)

    @cached_property
    def _means(self) -> Measures:
        project = self._project
        return measure(
            self._image, project.whole_map, len(project.classes), self._progress, first=1
        )
