"""Wherever the room runs out, a writer refuses and the earlier files stay whole."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from sph_app.engine.hierarchy.inputs import as_image
from sph_app.engine.progress import Progress
from sph_app.image import ImageError
from sph_app.io.atomic import atomic_path
from sph_app.io.export.maps import EXPORT_FORMATS, export_classes
from sph_app.io.export.tables import export_table
from sph_app.io.project.archive import write_archive
from sph_app.model.display.figures import save_figure

resource = pytest.importorskip(
    "resource", reason="Windows cannot limit the size of a process's files"
)
VALUES = np.random.default_rng(0).integers(0, 3, (25, 25)).repeat(3, 0).repeat(3, 1)


def write_map(path):
    classes = [("a", (1, 2, 3)), ("b", (4, 5, 6))]
    export_classes(path, VALUES, classes, as_image(VALUES[..., None]))


def write_project(path):
    with atomic_path(path) as temporary:
        write_archive(temporary, {}, {"values": VALUES}, Progress())


@pytest.mark.parametrize(
    ("suffix", "write"),
    [
        *((suffix, write_map) for suffix in EXPORT_FORMATS),
        (".csv", lambda path: export_table(path, [("a", VALUES.ravel())])),
        (".png", lambda path: save_figure(Figure((1, 1)), path)),
        (".svg", lambda path: save_figure(Figure((1, 1)), path)),
        (".sph", write_project),
    ],
)
def test_a_write_that_does_not_fit_is_refused(tmp_path, suffix, write):
    write(tmp_path / f"out{suffix}")
    size = max(path.stat().st_size for path in tmp_path.iterdir())
    (tmp_path / f"out{suffix}.ovr").touch()
    for path in tmp_path.iterdir():
        path.write_text("earlier")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    for room in (size - 1, size * 9 // 10, size // 2, 0):
        with pytest.raises(ImageError, match="cannot be written"):
            try:
                resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
                write(tmp_path / f"out{suffix}")
            finally:
                resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
