"""The .sph project file. docs/project-file.md describes the format."""

import json
import os
import zipfile
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from sph_app import __version__
from sph_app.engine.embedding.embedding import Embedding
from sph_app.engine.errors import AnalysisError
from sph_app.engine.hierarchy.build import build_hierarchy
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.manifold.manifold import Manifold, Nodes
from sph_app.engine.manifold.walks import TABLE_WIDTH
from sph_app.engine.progress import Progress
from sph_app.engine.similarity.geodesic import Geodesics
from sph_app.image import Image, ImageError
from sph_app.io.atomic import atomic_path
from sph_app.io.errors import Refusal, errors_naming, file_error
from sph_app.io.project.archive import ArchiveReader, Arrays, UnwrittenArrays, write_archive
from sph_app.io.project.origin import Origin
from sph_app.io.project.records import Damage, Record, require
from sph_app.io.project.work_record import read_settings, read_work, write_work
from sph_app.work import PixelClass, Work

FORMAT_VERSION = 2


@dataclass(frozen=True)
class Project:
    """A saved hierarchy and the work done on it, as ``load_project`` returns it.

    Attributes
    ----------
    hierarchy : Hierarchy
        Ready for ``embed`` and ``refine``, which do not need the image.
    embeddings : list of Embedding
        Every saved layout: of levels, and of their refinements.
    selection : (height, width) bool array
        The selected pixels.
    classes : list
        Each has a ``name``, and a ``color`` of red, green and blue from 0 to 255.
    class_map : (height, width) uint16 array
        0 is unclassified and i + 1 is ``classes[i]``.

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

    @property
    def embeddings(self) -> list[Embedding]:
        """Every saved layout: of levels, and of their refinements."""
        steps = (step for trail in self.work.trails.values() for step in trail)
        return [layout for step in steps for layout in step.layouts.values()]

    @property
    def selection(self) -> np.ndarray:
        """(height, width) bool."""
        return self.work.selection

    @property
    def classes(self) -> list[PixelClass]:
        """Each with ``name`` and ``color``."""
        return list(self.work.classes)

    @property
    def class_map(self) -> np.ndarray:
        """(height, width): 0 is unclassified and i + 1 is ``classes[i]``."""
        return self.work.class_map

    def read_image(self) -> Image:
        """Read the image as it was read for the project, with the project's channel names.

        If its map coordinates or pixel size have been corrected since, it has the corrected
        ones, and its ``notes`` say so.

        Raises
        ------
        ImageError
            If the image is missing or its pixels have changed.
        """
        return self.origin.read(Progress())


def save_project(
    path: Path, hierarchy: Hierarchy | None, origin: Origin, work: Work, progress: Progress
) -> None:
    """Without a hierarchy, the settings build it on opening. What would not open is refused."""
    arrays: dict[str, np.ndarray] = {}
    document = {
        "format": "sph-project",
        "version": FORMAT_VERSION,
        "written_by": __version__,
        "image": origin.to_json(path.absolute().parent),
        "hierarchy": hierarchy and _write_hierarchy(hierarchy, arrays),
        "work": write_work(work, arrays),
    }
    document["arrays"] = list(arrays)
    try:
        _read_document(json.loads(json.dumps(document)), UnwrittenArrays(arrays), path)
    except Damage as damage:
        raise file_error(path, f"not saved, since it would not open ({damage.fault})") from None
    with atomic_path(path, origin.files) as temporary:
        write_archive(temporary, document, arrays, progress.part(0, 1, "Saving"))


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
        if hierarchy.counts != work.counts:
            work = replace(work, trails={}, place=None, counts=hierarchy.counts)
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
    origin = Origin.from_json(document.record("image"), path.absolute().parent)
    shape, hierarchy = origin.outline.data.shape, None
    if document.get("hierarchy", dict | None) is not None:
        hierarchy = _read_hierarchy(document.record("hierarchy"), reader, shape)
    return hierarchy, origin, read_work(document.record("work"), reader, shape, hierarchy)


def _write_hierarchy(hierarchy: Hierarchy, arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    manifold = hierarchy.manifold
    arrays |= {
        "valid": hierarchy.valid,
        "features": manifold.nodes.spectra,
        "cell_starts": manifold.nodes.cell_starts,
        "node_of_pixel": manifold.nodes.of_pixel,
        "step_table": manifold.table,
        **{f"parents/{level}": parent for level, parent in enumerate(hierarchy.parents)},
    }
    if manifold.neighbors is not None:
        arrays["neighbors"] = manifold.neighbors
    settings = asdict(hierarchy.settings)
    return {"counts": hierarchy.counts, "settings": settings, "notes": hierarchy.notes}


def _read_hierarchy(record: Record, reader: Arrays, shape: tuple[int, ...]) -> Hierarchy:
    """Kernels do not check their indices, so everything that they will follow is checked here."""
    counts, settings = record.get("counts", list[int]), read_settings(record, "settings", shape[2])
    valid = reader.array("valid", np.bool_, shape[:2])
    require(counts and 0 < counts[0] == valid.sum(), "the valid pixels do not match the counts")
    require(f"parents/{len(counts) - 1}" not in reader, "hierarchy.counts lacks a level")
    parents = []
    for level, count in enumerate(counts[1:]):
        parents.append(reader.array(f"parents/{level}", np.int32, (counts[level],), count))
        require(_uses_all(parents[-1], count), "a superpixel is empty")
    features = reader.array("features", np.float32, (None, None))
    require(features.size, "features is empty")
    size = len(features)
    starts = reader.array("cell_starts", np.int64, (None,), size + 1)
    is_ordered = len(starts) > 1 and np.diff(starts).min() > 0
    require(is_ordered and starts[0] == 0 and starts[-1] == size, "cell_starts is out of order")
    of_pixel = reader.array("node_of_pixel", np.uint32, (counts[0],), size)
    require(_uses_all(of_pixel, size), "a spectrum has no pixel")
    table = reader.array("step_table", np.uint32, (size, TABLE_WIDTH), size)
    neighbors = None
    if "neighbors" in reader:
        neighbors = reader.array("neighbors", np.uint32, (size, None), size)
    manifold = Manifold(Nodes(features, starts, of_pixel), table, neighbors)
    notes = record.get("notes", tuple[str, ...])
    return Hierarchy(valid, parents, settings, manifold, Geodesics(manifold, settings), notes)


def _uses_all(labels: np.ndarray, count: int) -> bool:
    return np.count_nonzero(np.bincount(labels)) == count
