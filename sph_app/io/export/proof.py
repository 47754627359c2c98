"""Comparing where a written map lies with where its image does."""

from sph_app.image import Georeference, Image
from sph_app.io.errors import Refusal
from sph_app.io.ground import pixels_apart

EXACT = 0.002  # pixels; formats round their numbers
_TOLERABLE = 0.25


def pixels_off(image: Image, read_back: Georeference | None) -> float:
    place = image.geometry.georeference
    assert place
    unmapped = Georeference((1, 0, 0, 0, 1, 0))  # which GDAL cannot tell from having none
    return pixels_apart(place, read_back or unmapped, image.shape)


def prove(image: Image, read_back: Georeference | None, suffix: str) -> list[str]:
    """What to tell the user. Refuses a map that would lie beside its image."""
    if (off := pixels_off(image, read_back)) <= EXACT:
        return []
    better = "GeoPackage" if suffix in (".tif", ".tiff") else "TIFF"
    if off <= _TOLERABLE:
        return [f"As {suffix}, the map lies up to {off:.2g} pixels off; {better} is exact."]
    place = image.geometry.georeference
    same_crs = read_back and place and Georeference(read_back.transform, place.crs_wkt)
    is_grid = read_back and pixels_off(image, same_crs) > _TOLERABLE
    cause = "skewed, mirrored, or both turned and oblong pixels" if is_grid else "CRS"
    raise Refusal(f"{suffix} cannot hold this image's {cause}; use {better}")
