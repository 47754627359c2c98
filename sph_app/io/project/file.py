"""The .sph project file. docs/project-file.md describes the format."""

import json
import os
import shutil
import zipfile
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from sph_app import __version__
from sph_app.engine.classification.cell_types import sure_types
from sph_app.engine.classification.classifier import Classifier
from sph_app.engine.classification.trainer import Trainer, as_shares
from sph_app.engine.embedding.embedding import Embedding
from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.hierarchy.build import build_hierarchy
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.hierarchy.tree import Tree
from sph_app.engine.memory import format_bytes, least_project_bytes
from sph_app.engine.objects.objects import Objects
from sph_app.engine.progress import Progress
from sph_app.engine.settings import Settings
from sph_app.image import Image, ImageError
from sph_app.io.atomic import atomic_path, require_writable
from sph_app.io.errors import Refusal, errors_naming, file_error
from sph_app.io.project.archive import (
    ArchiveReader,
    Arrays,
    Contents,
    UnwrittenArrays,
    write_archive,
)
from sph_app.io.project.hierarchy_record import read_hierarchy, write_hierarchy
from sph_app.io.project.image_record import read_origin, write_image
from sph_app.io.project.origin import Origin
from sph_app.io.project.recall import write_recall
from sph_app.io.project.records import Damage, Record, require
from sph_app.io.project.work import PixelClass, Side, Work
from sph_app.io.project.work_record import read_work, write_work

FORMAT_VERSION = 3


@dataclass(frozen=True)
class Project:
    """A saved hierarchy and the work done on it, as ``load_project`` returns it.

    Attributes
    ----------
    hierarchy : Hierarchy
        Ready for ``embed`` and ``refine``, which do not need the image. Only of a study or an
        image over 24 megapixels, the levels of a few pixels are read from the source.
    embeddings : list of Embedding
        Every saved layout of superpixels and objects: of levels, and of their refinements.
        Those of the groups are ``embeddings_of(group_spectra(project.hierarchy))``.
    selection : (height, width) bool array
        The selected pixels.
    classes : list
        Each has a ``name``, a ``color`` of red, green and blue from 0 to 255, and the user's
        ``code`` or None.
    class_map : (height, width) uint16 array
        0 is unclassified and i + 1 is ``classes[i]``. A completed map has the drawn pixels, and
        those inferred with enough confidence. Where cells were typed, it has just their types.
    confidence : (height, width) float32 array, or None
        Of a completed map, from 0 to 1. An example has 1, and a pixel without data 0.
    classifier : Classifier or None
        If the map was completed; its ``apply`` classifies another image.

    Examples
    --------
    The mean spectrum of each class:

    >>> project = sph.load_project("scene.sph")
    >>> image = project.read_image()
    >>> for number, each in enumerate(project.classes, 1):
    ...     print(each.name, image.data[project.class_map == number].mean(axis=0))
    """

    hierarchy: Hierarchy
    origin: Origin = field(repr=False)
    work: Work = field(repr=False)
    _opened: list[Image] = field(default_factory=list, repr=False, compare=False)

    @property
    def embeddings(self) -> list[Embedding]:
        """Every saved layout: of levels, and of their refinements."""
        return self.embeddings_of(self.hierarchy)

    def embeddings_of(self, hierarchy: Tree) -> list[Embedding]:
        """Those of the project's ``hierarchy``, or of its ``group_spectra``."""
        sides: list[Side] = ["groups"] if hierarchy.is_grouped else ["superpixels", "cells"]
        trails = [trail for side in sides for trail in self.work.trails_of(side).values()]
        return [layout for trail in trails for step in trail for layout in step.layouts.values()]

    @property
    def selection(self) -> np.ndarray:
        """(height, width) bool."""
        return np.asarray(self.work.selection)

    @property
    def classes(self) -> list[PixelClass]:
        """Each with ``name`` and ``color``."""
        return list(self.work.classes)

    @property
    def class_map(self) -> np.ndarray:
        """(height, width): 0 is unclassified and i + 1 is ``classes[i]``."""
        return np.array(self.whole_map)

    @property
    def confidence(self) -> np.ndarray | None:
        """(height, width), from 0 to 1."""
        own = self.confidence_map()
        return None if own is None else np.asarray(as_shares(own))

    def confidence_map(self) -> PixelMap | None:
        work, grains = self.work, self.hierarchy.grains
        if self.objects and work.cells and work.cells.types:
            return self.objects.paint(work.cells.types.confidence)
        return (
            work.prediction.trust(PixelMap.of(grains, work.class_map)) if work.prediction else None
        )

    @cached_property
    def whole_map(self) -> np.ndarray | PixelMap:
        """The drawn classes, over those inferred with enough confidence; or the cells' types."""
        cells = self.work.cells
        if cells and cells.types and self.objects:
            return self.objects.paint(sure_types(cells.types, self.work.finish.threshold))
        return self.work.whole_map(self.hierarchy.frames)

    @cached_property
    def objects(self) -> Objects | None:
        """The image is read when they are first measured."""
        cells, image = self.work.segmentation, partial(self.lazy_image, Progress())
        return Objects(self.hierarchy, cells, image) if cells else None

    def lazy_image(self, progress: Progress) -> Image:
        """Opened and checked once."""
        if not self._opened:
            self._opened.append(self.origin.read(progress, lazily=True))
        return self._opened[0]

    @cached_property
    def classifier(self) -> Classifier | None:
        """One that was not ready when the map was saved is learnt here, from the image."""
        if self.work.classifier or not self.work.prediction:
            return self.work.classifier
        trainer = Trainer(self.hierarchy, image := self.read_image())
        return trainer.classifier(image, trainer.fit(self.work.class_map))

    def read_image(self) -> Image:
        """Read the image as it was read for the project, with the project's channel names.

        If its map coordinates or pixel size have been corrected since, it has the corrected
        ones, and its ``notes`` say so. The ``data`` of a study, or of an image over 24 megapixels,
        is read on demand: slice it, or call ``np.asarray``.

        Raises
        ------
        ImageError
            If the image is missing or its pixels have changed.
        """
        return self.origin.read(Progress())


def save_project(
    path: Path, hierarchy: Hierarchy | None, image: Image, work: Work, progress: Progress
) -> None:
    """Without a hierarchy, the settings build it on opening. What would not open is refused."""
    arrays: Contents = {}
    document = {
        "format": "sph-project",
        "version": FORMAT_VERSION,
        "written_by": __version__,
        "image": write_image(image, path.absolute().parent),
        "hierarchy": hierarchy and write_hierarchy(hierarchy, arrays),
        "work": write_work(work, hierarchy, arrays),
        "recall": hierarchy and write_recall(image, arrays, progress.part(0, 0.4, "Saving")),
    }
    document["arrays"] = list(arrays)
    try:
        origin = _read_document(json.loads(json.dumps(document)), UnwrittenArrays(arrays), path)[1]
    except Damage as damage:
        raise file_error(path, f"not saved, since it would not open ({damage.fault})") from None
    with atomic_path(path, origin.files) as temporary:
        write_archive(
            temporary, document, arrays, progress.part(0.4 * bool(document["recall"]), 1, "Saving")
        )


def require_project_name(path: Path) -> None:
    if path.suffix.lower() != ".sph":
        raise file_error(path, "a project's name must end in .sph")


def require_room(path: Path, image: Image, settings: Settings, region: np.ndarray | None) -> None:
    """Refuse, before the long part, a project that could not be saved."""
    require_writable([path], image.source.files)
    pixels = image.area if region is None else max(int(np.count_nonzero(region)), 1)
    needed = least_project_bytes(pixels, image.channel_count, settings)
    # Half, since much of an image may turn out to be fill.
    if needed / 2 > (free := shutil.disk_usage(path.absolute().parent).free):
        sizes = f"about {format_bytes(needed)} or more, and the disk has {format_bytes(free)} free"
        raise file_error(path, f"cannot be written: the project takes {sizes}")


def load_project(path: str | os.PathLike[str], *, progress: Progress | None = None) -> Project:
    """Open a project that the window or ``sph build`` saved, in this or any earlier release.

    Parameters
    ----------
    path
        A .sph file. Its image need not be there, unless it was saved before its first build
        ended: then the hierarchy is built here, from the saved settings.
    progress
        Receives the progress, and can cancel.

    Returns
    -------
    Project
        The hierarchy, layouts, selection and classes. ``read_image()`` gives the pixels.

    Raises
    ------
    ImageError
        If the file is missing, damaged or from a newer release; the message names the cause.

    Examples
    --------
    >>> project = sph.load_project("scene.sph")
    >>> labels = project.hierarchy.labels(3)
    >>> selected = np.unique(labels[project.selection & (labels >= 0)])
    >>> closer = sph.refine(project.hierarchy, 3, selected)
    """
    progress = progress or Progress()
    hierarchy, origin, work = read_project(Path(path), progress)
    if hierarchy is None:
        try:
            image, settings = origin.read(progress.silent()), work.hierarchy_settings
            hierarchy = build_hierarchy(image, settings, region=work.region, progress=progress)
        except (ImageError, AnalysisError) as error:
            raise file_error(
                Path(path), f"its hierarchy is yet to be built, but {error}"
            ) from error
        if not work.belongs_to(hierarchy, progress.silent()):
            work = replace(work.without_trails(), counts=hierarchy.counts)
    return Project(hierarchy, origin, work)


def read_project(path: Path, progress: Progress) -> tuple[Hierarchy | None, Origin, Work]:
    with errors_naming(path), path.open("rb") as file:
        if file.read(2) != b"PK":
            raise Refusal("it is not an SPH project")
        require(zipfile.is_zipfile(file), "it is cut short")
        with zipfile.ZipFile(file) as archive:
            reader = ArchiveReader(archive, progress.part(0, 1, "Opening the project"))
            return _read_document(reader.document(), reader, path)


def _read_document(
    content: Any, reader: Arrays, path: Path
) -> tuple[Hierarchy | None, Origin, Work]:
    if not isinstance(content, dict) or content.get("format") != "sph-project":
        raise Refusal("it is not an SPH project")
    document = Record(content)
    version = document.get("version", int)
    if version > FORMAT_VERSION:
        raise Refusal(
            f"it was saved by a newer SPH (format {version}; this one reads "
            f"up to {FORMAT_VERSION}); update SPH to open it"
        )
    require(version > 0, f"version cannot be {version}")
    for name in document.get("arrays", list[str]) if version > 1 else ():
        require(name in reader, f"{name} is missing")
    origin = read_origin(document.record("image"), path.absolute().parent)
    shape, hierarchy = origin.outline.pixels.shape, None
    if document.get("hierarchy", dict | None) is not None:
        image = cache(lambda: origin.read(Progress()))
        hierarchy = read_hierarchy(document.record("hierarchy"), reader, shape, image)
    return hierarchy, origin, read_work(document, reader, origin.outline, hierarchy)
