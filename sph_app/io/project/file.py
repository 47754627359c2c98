"""The .sph project file. docs/project-file.md describes the format."""

import os
import zipfile
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sph_app import __version__
from sph_app.engine.embedding.embedding import Embedding
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.manifold.manifold import Manifold, Nodes
from sph_app.engine.manifold.walks import TABLE_WIDTH
from sph_app.engine.progress import Progress
from sph_app.engine.settings import Settings
from sph_app.engine.similarity.geodesic import Geodesics
from sph_app.image import Image
from sph_app.io.atomic import atomic_path
from sph_app.io.errors import Refusal, errors_naming
from sph_app.io.project.archive import ArchiveReader, require, write_archive
from sph_app.io.project.origin import Origin
from sph_app.io.project.work_record import read_work, write_work
from sph_app.work import PixelClass, Work

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Project:
    """Public: ``hierarchy``, ``embeddings``, ``selection``, ``classes``, ``class_map``,
    ``read_image``."""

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
        """The image again. Raises ImageError if it is missing or has changed."""
        return self.origin.read(Progress())


def save_project(
    path: Path, hierarchy: Hierarchy | None, origin: Origin, work: Work, progress: Progress
) -> None:
    """Only recovery files go without the hierarchy, which their settings can build again."""
    arrays: dict[str, np.ndarray] = {}
    document = {
        "format": "sph-project",
        "version": FORMAT_VERSION,
        "written_by": __version__,
        "image": origin.to_json(path.absolute().parent),
        "hierarchy": hierarchy and _write_hierarchy(hierarchy, arrays),
        "work": write_work(work, arrays),
    }
    with atomic_path(path, origin.for_export().source.files) as temporary:
        write_archive(temporary, document, arrays, progress.part(0, 1, "Saving"))


def load_project(path: str | os.PathLike[str], *, progress: Progress | None = None) -> Project:
    """Open a .sph file; its image need not be there. Raises ImageError with the cause."""
    hierarchy, origin, work = read_project(Path(path), progress or Progress())
    with errors_naming(Path(path)):
        if hierarchy is None:
            raise Refusal("it was saved without its hierarchy; open it in the window")
    return Project(hierarchy, origin, work)


def read_project(path: Path, progress: Progress) -> tuple[Hierarchy | None, Origin, Work]:
    with errors_naming(path), path.open("rb") as file:
        if file.read(2) != b"PK":
            raise Refusal("it is not an SPH project")
        require(zipfile.is_zipfile(file), "it is cut short")
        with zipfile.ZipFile(file) as archive:
            reader = ArchiveReader(archive, progress.part(0, 1, "Opening the project"))
            document = reader.document()
            if document.get("format") != "sph-project":
                raise Refusal("it is not an SPH project")
            if document["version"] > FORMAT_VERSION:
                raise Refusal(
                    f"it was saved by a newer SPH (format {document['version']}; this one reads "
                    f"up to {FORMAT_VERSION}); update SPH to open it"
                )
            origin = Origin.from_json(document["image"], path.absolute().parent)
            shape, record = origin.outline.shape, document["hierarchy"]
            hierarchy = _read_hierarchy(record, reader, shape) if record else None
            return hierarchy, origin, read_work(document["work"], reader, shape, hierarchy)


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


def _read_hierarchy(
    record: dict[str, Any], reader: ArchiveReader, shape: tuple[int, int]
) -> Hierarchy:
    """Kernels do not check their indices, so everything that they will follow is checked here."""
    counts, settings = record["counts"], Settings(**record["settings"])
    valid = reader.array("valid", np.bool_, shape)
    require(0 < counts[0] == valid.sum(), "the valid pixels do not match")
    parents = []
    for level, count in enumerate(counts[1:]):
        parents.append(reader.array(f"parents/{level}", np.int32, (counts[level],), count))
        require(_uses_all(parents[-1], count), "a superpixel is empty")
    features = reader.array("features", np.float32, (None, None))
    size = len(features)
    starts = reader.array("cell_starts", np.int64, (None,), size + 1)
    require(starts[0] == 0 and starts[-1] == size and np.diff(starts).min() > 0, "bad cells")
    of_pixel = reader.array("node_of_pixel", np.uint32, (counts[0],), size)
    require(_uses_all(of_pixel, size), "a spectrum has no pixel")
    table = reader.array("step_table", np.uint32, (size, TABLE_WIDTH), size)
    neighbors = None
    if "neighbors" in reader:
        neighbors = reader.array("neighbors", np.uint32, (size, None), size)
    manifold = Manifold(Nodes(features, starts, of_pixel), table, neighbors)
    notes = tuple(map(str, record["notes"]))
    return Hierarchy(valid, parents, settings, manifold, Geodesics(manifold, settings), notes)


def _uses_all(labels: np.ndarray, count: int) -> bool:
    return np.count_nonzero(np.bincount(labels)) == count
