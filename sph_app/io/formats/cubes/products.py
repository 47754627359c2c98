"""Opening an HDF5 or NetCDF file by its mission's layout, if it has one."""

from pathlib import Path

from sph_app.io.formats.cubes.container import list_contents
from sph_app.io.formats.cubes.emit import emit_series
from sph_app.io.formats.cubes.generic import any_series
from sph_app.io.formats.cubes.neon import neon_series
from sph_app.io.formats.cubes.prisma import prisma_series
from sph_app.io.formats.series import Series


def open_cubes(path: Path) -> list[Series]:
    container = list_contents(path)
    return (
        prisma_series(container)
        or neon_series(container)
        or emit_series(container)
        or any_series(container)
    )
