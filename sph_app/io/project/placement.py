"""Where a project's image lies: the source has the last word, since people correct it there.

Only a pixel size that the user entered outranks it.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.image import Georeference, Image, Source
from sph_app.io import georeferencing
from sph_app.io.errors import errors_naming
from sph_app.io.project.records import Damage, require
from sph_app.io.reading.images import survey_again
from sph_app.study import Study

PLACEMENT_NOTE = "Since the project was saved, the image's "
ENTERED_NOTE = "The pixel size was entered by hand."  # an image with this note keeps that size
LARGEST_LENGTH = 1e30  # far beyond any real one, and areas still do not overflow
_SAME = 1e-12  # relative; allows for rounding between versions of GDAL


@dataclass(frozen=True)
class Placement:
    georeference: Georeference | None
    pixel_size: tuple[float, float] | None
    is_entered: bool = False  # the pixel size

    @classmethod
    def of(cls, image: Image) -> "Placement":
        return cls(image.georeference, image.pixel_size, ENTERED_NOTE in image.notes)

    @classmethod
    def in_headers(cls, source: Source, shape: tuple[int, int]) -> "Placement | None":
        """What reading the source would give, without decoding it. None if its size differs."""
        found, options = survey_again(source, Progress())
        plan = found.plan(options)
        if plan.shape != shape:
            return None
        place, size = plan.series.metadata.georeference, plan.series.metadata.pixel_size
        if place:
            with errors_naming(found.location):
                size = georeferencing.ground_pixel_size(place, plan.series.height) or size
            place = georeferencing.for_window(place, plan.origin, plan.step)
        return cls(place, size and (size[0] * plan.step[0], size[1] * plan.step[1]))

    def applied(self, image: Image, saved: "Placement") -> Image:
        """The image in this place, with a note if that is not where it was saved.

        What the source has lost, as with a sidecar that was left behind, stays as saved.
        """
        place, size = self.georeference or saved.georeference, self.pixel_size or saved.pixel_size
        notes = image.notes
        if saved.is_entered:
            size, notes = saved.pixel_size, _with_entered_note(notes)
        if not _same_place(place, saved.georeference):
            notes = (f"{PLACEMENT_NOTE}map coordinates have changed; the new ones count.", *notes)
        elif size and not (saved.pixel_size and np.allclose(size, saved.pixel_size, 1e-9, 0)):
            notes = (f"{PLACEMENT_NOTE}pixel size has changed; the new one counts.", *notes)
        return replace(image, georeference=place, pixel_size=size, notes=notes)

    def require_sound(self) -> None:
        require_lengths(self.pixel_size or (), "image.pixel_size")
        if place := self.georeference:
            a, b, _, d, e, _ = place.transform
            require(
                a * e != b * d and math.hypot(*place.transform) < LARGEST_LENGTH,
                "image.georeference.transform gives pixels no usable area",
            )
            if place.crs_wkt:
                with georeferencing.quiet_rasterio() as rasterio:
                    try:
                        rasterio.crs.CRS.from_wkt(place.crs_wkt)
                    except ValueError:
                        raise Damage("image.georeference.crs_wkt is no coordinate system") from None


def entering_pixel_size(image: Image, size: tuple[float, float]) -> dict[str, Any]:
    """The fields that change when the user gives the size; of a study, in all its images."""
    changes: dict[str, Any] = {"pixel_size": size, "notes": _with_entered_note(image.notes)}
    if isinstance(image, Study):
        changes["members"] = tuple(
            replace(each, image=replace(each.image, **entering_pixel_size(each.image, size)))
            for each in image.members
        )
    return changes


def _with_entered_note(notes: tuple[str, ...]) -> tuple[str, ...]:
    others = (note for note in notes if not note.startswith(f"{PLACEMENT_NOTE}pixel size"))
    return tuple(dict.fromkeys((*others, ENTERED_NOTE)))


def require_lengths(lengths: tuple[float, ...], where: str) -> None:
    sound = all(1 / LARGEST_LENGTH < each < LARGEST_LENGTH for each in lengths)
    require(sound, f"{where} must be positive and of a real size, not {list(lengths)}")


def _same_place(first: Georeference | None, second: Georeference | None) -> bool:
    if not (first and second) or first == second:
        return first == second
    if not np.allclose(first.transform, second.transform, _SAME, 0):
        return False
    if not (first.crs_wkt and second.crs_wkt):
        return first.crs_wkt == second.crs_wkt
    with georeferencing.quiet_rasterio() as rasterio:
        read = rasterio.crs.CRS.from_wkt
        return bool(read(first.crs_wkt) == read(second.crs_wkt))
