"""The position that an ENVI header gives.

GDAL knows ENVI's projections and zones. But it takes any datum that it does not know for WGS 84,
and any foot for the international one, so those two are settled here.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from sph_app.image import Georeference, Note, Notes
from sph_app.image.geometry import Pair, Transform
from sph_app.io import datums
from sph_app.io.formats.envi_header import split_list
from sph_app.io.formats.lengths import metres_per
from sph_app.io.georeferencing import is_mapped, is_sound, open_envi_text, parse_crs
from sph_app.io.ground import pixel_on_the_ground, pixels_apart

MAP_KEYS = ("map info", "projection info", "coordinate system string")
_PER_DEGREE = {"degree": 1.0, "minute": 60.0, "second": 3600.0, "radian": math.pi / 180}
_LEAST_HEADER = "ENVI\nsamples = 1\nlines = 1\nbands = 1\ndata type = 1\ninterleave = bsq\n"
_MAY_BE_OFF = "against other maps, exports may be hundreds of metres off"


@dataclass(frozen=True)
class MapInfo:
    projection: str
    numbers: tuple[float, ...]  # a column and a row from 1, their x and y, and a pixel's sides
    zone: tuple[str, ...]  # for UTM, with North or South
    datum: str
    named: Mapping[str, str]  # such as units and rotation

    @classmethod
    def parse(cls, text: str) -> "MapInfo":
        """Raises ValueError."""
        fields = split_list(text)
        pairs = [field.partition("=") for field in fields[7:] if field]
        named = {key.strip().lower(): value.strip() for key, equals, value in pairs if equals}
        rest = [field for field, equals, _ in pairs if not equals]
        if len(numbers := tuple(map(float, fields[1:7]))) < 6:
            raise ValueError("map info has too few fields")
        zone = [f for f in rest[:2] if f.lower() in ("north", "south") or _is_number(f)]
        return cls(fields[0], numbers, tuple(zone), ", ".join(rest[len(zone) :]), named)

    @property
    def rotation(self) -> float:
        return float(self.named.get("rotation", 0))

    def as_gdal_turns_it(self) -> Transform:
        """GDAL turns the grid before it gives pixels their sides, and about its corner."""
        column, row, x, y, across, down = self.numbers
        x, y = x - (column - 1) * across, y + (row - 1) * down
        if abs(self.rotation) == 180:  # its mark of an image whose rows run northwards
            return across, 0.0, x, 0.0, down, y
        cos, sin = math.cos(turn := math.radians(self.rotation)), math.sin(turn)
        return cos * across, sin * across, x, sin * down, -cos * down, y

    def turned_rigidly(self) -> Transform:
        column, row, x, y, across, down = self.numbers
        cos, sin = math.cos(turn := math.radians(self.rotation)), math.sin(turn)
        a, b, d, e = cos * across, sin * down, sin * across, -cos * down
        return (
            a,
            b,
            x - a * (column - 1) - b * (row - 1),
            d,
            e,
            y - d * (column - 1) - e * (row - 1),
        )


def _is_number(text: str) -> bool:
    return text.lstrip("+-").replace(".", "", 1).isdecimal()


def header_with(entries: Mapping[str, str]) -> str:
    return _LEAST_HEADER + "".join(f"{key} = {{{v}}}\n" for key, v in entries.items() if v)


def read_position(
    header: Mapping[str, str], shape: tuple[int, int], notes: Notes
) -> tuple[Georeference | None, Pair | None]:
    """With a pixel's sides in metres, if the transform does not tell them. Raises ValueError."""
    info = MapInfo.parse(header["map info"])
    if not is_sound(transform := info.as_gdal_turns_it()):
        raise ValueError("map info has a number that is not finite or is out of range")
    unit = info.named.get("units", "")
    others = (_text(header, key) for key in MAP_KEYS[1:])
    crs, per_unit, doubts = _crs(info.projection, info.zone, info.datum, unit, *others)
    notes += doubts
    notes.unused("“map info”", sorted(info.named.keys() - {"units", "rotation"}))
    a, b, c, d, e, f = (number / per_unit for number in transform)
    place, sides = Georeference((a, b, c, d, e, f), crs), tuple(map(abs, info.numbers[4:]))
    if not is_mapped(place):
        return place, None
    rigid = Georeference(info.turned_rigidly())
    if (apart := pixels_apart(Georeference(transform), rigid, shape)) > 0.1:
        notes.doubt(
            "Programs disagree on how this “map info” turns the image. It lies as in GDAL and "
            f"QGIS, up to {apart:,.1f} pixels from where a rigid turn would put it."
        )
    if not parse_crs(crs):
        metres = metres_per(unit)
        place = replace(place, envi_entries=tuple(_text(header, key) for key in MAP_KEYS[:2]))
        return place, (sides[0] * metres, sides[1] * metres) if metres else None
    if not info.rotation or math.isclose(*sides):
        return place, None
    upright = Georeference((sides[0] / per_unit, 0, c, 0, -sides[1] / per_unit, f), crs)
    return place, (pixel_on_the_ground(upright, shape) or (None,))[0]


def _text(header: Mapping[str, str], key: str) -> str:
    return " ".join(header.get(key, "").split())


@lru_cache(32)
def _crs(
    projection: str, zone: tuple[str, ...], datum: str, unit: str, info: str, wkt: str
) -> tuple[str, float, tuple[Note, ...]]:
    """Its WKT, how many of the header's units make one of its own, and what is in doubt."""
    notes, base = Notes(), None
    try:
        is_stated = bool(parse_crs(wkt))
    except ValueError:
        is_stated = False
        notes.doubt("“coordinate system string” could not be understood and was not used.")
    # With a datum that it knows, GDAL gives the projection under its EPSG code.
    parameters = [each for each in split_list(info) if "=" not in each]
    in_info = [each for each in parameters[1:-1] if not _is_number(each.lower().partition("e")[0])]
    datum = datum or ", ".join(in_info)
    code = None if is_stated or not datum else datums.code_of_datum(datum)
    is_utm, is_degrees = (projection.lower().startswith(each) for each in ("utm", "geographic"))
    told = datums.ENVI_DATUMS.get(code or 0, "WGS-84") if datum or is_degrees else ""
    fields = [projection, "1, 1, 0, 0, 2, 2", *zone, *filter(None, [told])]
    entries = {"map info": ", ".join(fields), "projection info": info, MAP_KEYS[2]: wkt * is_stated}
    with open_envi_text(header_with(entries)) as dataset:
        found = dataset.crs.to_wkt()
    if is_stated and not wkt.upper().startswith(("PROJCS", "GEOGCS", "COMPD_CS")):
        found = parse_crs(wkt).to_wkt()  # GDAL takes only WKT 1 from a header
    if not (crs := parse_crs(found)):
        if not projection.lower().startswith(("arbitrary", "pixel")):
            notes.doubt(
                f"The projection “{projection[:60]}” is unknown, so only ENVI exports keep it."
            )
        if (metres := metres_per(unit)) and metres != 1:
            found = f'LOCAL_CS["{datums.safe(projection)}",UNIT["{unit}",{metres!r}]]'
        return found, 1.0, tuple(notes)
    described = datums.as_json(crs)
    own = datums.geographic_part(described)
    if is_stated:
        if is_utm and zone and (number := crs.to_dict().get("zone")) and zone[0] != str(number):
            notes.doubt(
                f"“map info” has zone {zone[0]}; “{MAP_KEYS[2]}” has {number}, which counts."
            )
    elif code:
        base = None if own.get("id", {}).get("code") == code else datums.known_datum(code)
    elif is_utm and not datum:
        notes.doubt(f"The header names no datum. NAD27 was assumed, as in GDAL; {_MAY_BE_OFF}.")
    elif datum or not projection.lower().startswith("state plane"):
        named = f"The datum “{datum[:60]}” is unknown" if datum else "The header names no datum"
        notes.doubt(f"{named}, and exports say so; {_MAY_BE_OFF}.")
        if datum or is_degrees:
            base = datums.unknown_datum(
                datum, _ellipsoid(parameters) or datums.ellipsoid_named(datum)
            )
    per_unit, length = _in_unit(crs, unit, notes)
    if base or length:
        found = datums.rebuilt(described, base, length)
    return found, per_unit, tuple(notes)


def _ellipsoid(parameters: list[str]) -> datums.Json | None:
    if len(parameters) < 3:
        return None
    major, minor = map(float, parameters[1:3])
    return {"name": "Unnamed", "semi_major_axis": major, "semi_minor_axis": minor}


def _in_unit(crs: Any, unit: str, notes: Notes) -> tuple[float, tuple[str, float] | None]:
    """Angles are converted to the CRS's unit, but a length becomes that unit."""
    size, angle = crs.units_factor[1], _PER_DEGREE.get(unit.lower().removesuffix("s"))
    if crs.is_geographic and angle:
        return 1.0 if angle == 1 else angle * math.degrees(size), None
    if not (metres := metres_per(unit)) or crs.is_geographic:
        if unit:
            notes.doubt(f"“units={unit[:20]}” does not fit the map's CRS and was not used.")
        return 1.0, None
    if math.isclose(metres, size, rel_tol=1e-4):  # ENVI has one word for all feet
        if not math.isclose(metres, size, rel_tol=1e-9):
            notes.doubt(
                f"Its unit is the CRS's own {crs.units_factor[0]}. GDAL and QGIS take “{unit}” "
                "literally, and may show the source a few metres from its exports."
            )
        return 1.0, None
    if metres == metres_per("ft"):
        notes.doubt("Its feet were taken as international feet, not as US survey feet.")
    return 1.0, (unit, metres)
