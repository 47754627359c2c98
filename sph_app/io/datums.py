"""Finding a datum by its name, and putting a coordinate system on it."""

import json
import re
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import Any

from sph_app.image.source import real_path
from sph_app.io.georeferencing import quiet_rasterio

Json = dict[str, Any]  # a CRS, or a part of one, as PROJJSON

# ENVI's own names, by the EPSG code of the geographic CRS. Other names are in PROJ's database.
ENVI_DATUMS = {
    4326: "WGS-84",
    4322: "WGS-72",
    4269: "North America 1983",
    4267: "North America 1927",
    4230: "European 1950",
    4277: "Ordnance Survey of Great Britain '36",
    4291: "SAD-69/Brazil",
    4283: "Geocentric Datum of Australia 1994",
    4202: "Australian Geodetic 1966",
    4203: "Australian Geodetic 1984",
    4275: "Nouvelle Triangulation Francaise IGN",
}
_SPELLINGS = {"grs80": "grs1980", "clark1866": "clarke1866", "airy": "airy1830"}
_SPELLINGS |= {"australiannational": "australiannationalspheroid"}
_FILLERS = re.compile(r"^(d|gcs)_|(?<![a-z])(datum|mean|ensemble)(?![a-z])|[\W_]")
_NAMES_OF_DATUMS = """
    WITH crs AS (
        SELECT code, name, datum_code AS datum FROM geodetic_crs WHERE auth_name = 'EPSG'
        AND type = 'geographic 2D' AND coordinate_system_code = 6422 AND NOT deprecated
    )
    SELECT name, datum, code, 0 FROM crs
    UNION SELECT d.name, datum, crs.code, 1 FROM crs
        JOIN geodetic_datum d ON d.auth_name = 'EPSG' AND d.code = datum
    UNION SELECT alt_name, datum, crs.code, 2 FROM crs JOIN alias_name a ON a.auth_name = 'EPSG'
        AND a.table_name = 'geodetic_datum' AND a.code = datum
    ORDER BY 4, 3
"""  # system 6422 is latitude and longitude in degrees
_ELLIPSOIDS = """
    SELECT name, semi_major_axis, inv_flattening, semi_minor_axis FROM ellipsoid
    WHERE auth_name = 'EPSG' AND uom_code = 9001
"""  # those in metres
_GRS_80 = {"name": "GRS 1980", "semi_major_axis": 6378137, "inverse_flattening": 298.257222101}


def code_of_datum(name: str) -> int | None:
    """The EPSG code of its geographic CRS. A name that is only like a known one gives None."""
    usual = {_plain(known): code for code, known in ENVI_DATUMS.items()}
    # ENVI tells a datum's regional shifts apart as "European 1950/Spain".
    spellings = map(_plain, (name, name.partition("/")[0]))
    codes = (usual.get(each) or _database()[0].get(each) for each in spellings)
    return next(filter(None, codes), None)


def ellipsoid_named(name: str) -> Json | None:
    return _database()[1].get(_SPELLINGS.get(_plain(name), _plain(name)))


def _plain(name: str) -> str:
    return _FILLERS.sub("", name.casefold())


@cache
def _database() -> tuple[dict[str, int], dict[str, Json]]:
    """Geographic CRSs by each name that only one datum has, and ellipsoids by theirs."""
    import sqlite3

    with quiet_rasterio() as rasterio:
        folders = rasterio._env.get_proj_data_search_paths()
    files = [file for each in folders if (file := Path(each, "proj.db")).is_file()]
    if not files:
        return {}, {}
    with closing(sqlite3.connect(f"{real_path(files[0]).as_uri()}?mode=ro", uri=True)) as database:
        names = database.execute(_NAMES_OF_DATUMS).fetchall()
        shapes = database.execute(_ELLIPSOIDS).fetchall()
    datums: dict[str, dict[str, int]] = {}
    ranks: dict[str, int] = {}
    for name, datum, code, rank in names:  # a datum's own name outranks another's alias
        if ranks.setdefault(plain := _plain(name), rank) == rank:
            datums.setdefault(plain, {}).setdefault(datum, int(code))
    ellipsoids = {
        _plain(name): {"name": name, "semi_major_axis": major}
        | ({"inverse_flattening": flattening} if flattening else {"semi_minor_axis": minor})
        for name, major, flattening, minor in shapes
    }
    return {name: min(own.values()) for name, own in datums.items() if len(own) == 1}, ellipsoids


def as_json(crs: Any) -> Json:
    with quiet_rasterio():
        return crs.to_dict(projjson=True)


def geographic_part(crs: Json) -> Json:
    inner = crs.get("source_crs") or crs.get("base_crs") or crs.get("components", [None])[0]
    return geographic_part(inner) if inner else crs


def datum_of(crs: Any) -> str:
    base = geographic_part(as_json(crs))
    return (base.get("datum") or base.get("datum_ensemble") or {}).get("name", "")


def known_datum(code: int) -> Json:
    with quiet_rasterio() as rasterio:
        return as_json(rasterio.CRS.from_epsg(code))


def safe(name: str) -> str:
    """For WKT and ENVI's lists."""
    return " ".join(re.sub(r"[^-+./'()A-Za-z0-9]", " ", name).split())[:80]


def unknown_datum(name: str, ellipsoid: Json | None) -> Json:
    """Some ellipsoid is needed to write it down; that of most modern datums is the default."""
    title = "Datum unknown"  # to PROJ, a name that begins with "unknown" matches any other
    if name and not re.search("wgs|nad|world|north", name, re.I):  # GDAL guesses from such words
        title += f" ({safe(name)})"
    datum = {"type": "GeodeticReferenceFrame", "name": title, "ellipsoid": ellipsoid or _GRS_80}
    axes = known_datum(4326)["coordinate_system"]
    return {"type": "GeographicCRS", "name": title, "datum": datum, "coordinate_system": axes}


def rebuilt(crs: Json, base: Json | None = None, unit: tuple[str, float] | None = None) -> str:
    """WKT of the same projection on another datum, or in a unit of so many metres."""
    with quiet_rasterio() as rasterio:
        result = rasterio.CRS.from_user_input(json.dumps(made := _changed(crs, base, unit)))
        code = "id" in geographic_part(made) and result.to_epsg()
        listed = code and rasterio.CRS.from_epsg(code)
        return (listed if listed and listed == result else result).to_wkt()


def _changed(crs: Json, base: Json | None, unit: tuple[str, float] | None) -> Json:
    if "source_crs" in crs:
        return crs | {"source_crs": _changed(crs["source_crs"], base, unit)}
    if "conversion" not in crs:
        return base or crs
    base, system = base or crs["base_crs"], crs["coordinate_system"]
    if unit:
        length = {"type": "LinearUnit", "name": unit[0], "conversion_factor": unit[1]}
        system = system | {"axis": [axis | {"unit": length} for axis in system["axis"]]}
    made = {"type": "ProjectedCRS", "name": f"{base['name']} / {crs['conversion']['name']}"}
    return made | {"base_crs": base, "conversion": crs["conversion"], "coordinate_system": system}
