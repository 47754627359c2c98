"""Which Z and T an image was read at, as QuPath's outlines state them."""

from contextlib import suppress

import numpy as np

from sph_app.image import ImageError, Notes, Source
from sph_app.io.formats.readers import open_file
from sph_app.io.reading.plan import default_series


def plane_position(source: Source, notes: Notes) -> tuple[int, int]:
    """Z and T. A source only numbers its plane, so the file is asked for its axes."""
    plane, series = source.options.plane, source.options.series
    if plane is None or plane in (0, "max"):
        return 0, 0
    names = {path.name for path in source.paths}
    for path in (*source.paths, *(file for file in source.files if file.name in names)):
        with suppress(ImageError, IndexError, ValueError):
            found = tuple(open_file(path))
            axes = dict(found[default_series(found) if series is None else series].plane_axes)
            at = dict(zip(axes, np.unravel_index(int(plane), list(axes.values())), strict=True))
            return int(at.get("Z", 0)), int(at.get("T", 0))
    notes.add(f"The image's axes could not be read, so plane {plane} was taken for Z {plane}.")
    return int(plane), 0
