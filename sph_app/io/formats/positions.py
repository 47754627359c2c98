"""One position from the several that a file, its header and its sidecars may give."""

from typing import Any

from sph_app.image import Georeference, Note
from sph_app.io.formats.series import Metadata
from sph_app.io.georeferencing import from_dataset, is_sound, parse_crs
from sph_app.io.ground import pixels_apart

_NO_GRID = (1, 0, 0, 0, 1, 0)
_COMPARED = (100, 100)  # pixels from the corner


def add_position(metadata: Metadata, dataset: Any, loser: str, *, outranks: bool) -> None:
    """The grid and the CRS may each come from either. ``loser`` names the one that is outranked."""
    own, found = metadata.georeference, from_dataset(dataset)
    metadata.georeference = own or found
    if own and found:
        first, second = (found, own) if outranks else (own, found)
        metadata.georeference = taken = _completed(first, second)
        if pixels_apart(taken, _completed(second, first), _COMPARED) > 0.01:
            metadata.notes.doubt(f"It has two positions that differ; that in {loser} was not used.")
    is_other = dataset.gcps[0] or dataset.rpcs or not is_sound(dataset.transform[:6])
    text = "The georeferencing is not a readable affine map; exports have no map coordinates."
    if is_other and not metadata.georeference and Note(text, "doubt") not in metadata.notes:
        metadata.notes.doubt(text)


def _completed(place: Georeference, other: Georeference) -> Georeference:
    transform = other.transform if place.transform == _NO_GRID else place.transform
    is_named = parse_crs(place.crs_wkt) or not other.crs_wkt
    return Georeference(transform, place.crs_wkt if is_named else other.crs_wkt)
