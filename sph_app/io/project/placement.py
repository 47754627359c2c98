"""Where a project's image lies: the source has the last word, since people correct it there.

Only a pixel size that the user entered outranks it.
"""

from dataclasses import replace

import numpy as np

from sph_app.image import Georeference, Image, Note
from sph_app.io.georeferencing import same_crs

ENTERED = Note("The pixel size was entered by hand.", "entered size")
_SINCE = "Since the project was saved, the image's"
_MOVED = Note(f"{_SINCE} map coordinates have changed; the new ones count.", "moved")
_RESIZED = Note(f"{_SINCE} pixel size has changed; the new one counts.", "resized")
_SAME = 1e-12  # relative; allows for rounding between versions of GDAL


def placed(image: Image, saved: Image) -> Image:
    """The image with a note if it is not where it was saved.

    What the source has lost, as with a sidecar that was left behind, stays as saved.
    """
    now, then, notes = image.geometry, saved.geometry, image.remarks
    if ENTERED in saved.remarks:
        notes = (*notes, ENTERED)
    if ENTERED in notes or not now.pixel_size:
        now = replace(now, pixel_size=then.pixel_size, squareness=then.squareness)
    now = replace(now, georeference=now.georeference or then.georeference)
    size, before = now.pixel_size, then.pixel_size
    if not _same_place(now.georeference, then.georeference):
        notes = (_MOVED, *notes)
    elif size and not (before and np.allclose(size, before, 1e-9, 0)):
        notes = (_RESIZED, *notes)
    return replace(image, geometry=now, remarks=notes)


def with_pixel_size(image: Image, size: tuple[float, float]) -> Image:
    """As the user gives it, for every member."""

    def sized(own: Image) -> Image:
        others = (note for note in own.remarks if note not in (_RESIZED, ENTERED))
        geometry = replace(own.geometry, pixel_size=size, squareness=1.0)
        return replace(own, geometry=geometry, remarks=(*others, ENTERED))

    return image.with_members([sized(each.image) for each in image.members])


def _same_place(first: Georeference | None, second: Georeference | None) -> bool:
    if not (first and second):
        return first == second
    return np.allclose(first.transform, second.transform, _SAME, 0) and same_crs(first, second)
