"""Landsat Level-1 and Level-2 scenes: a GeoTIFF for each band and quality layer."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from sph_app.io.errors import Refusal
from sph_app.io.folders.listing import Listing, distinct_parts, left_out
from sph_app.io.folders.satellite_bands import Band, extras, join_bands
from sph_app.io.formats.series import Series
from sph_app.io.text import read_text

METADATA = re.compile(r"(L[COTEM]\d.*)_MTL\.(txt|xml|json)", re.I)
_BAND = re.compile(
    r"(?P<scene>L(?P<sensor>[COTEM])0?(?P<mission>[1-9]).*?)_(?:(?P<level>SR|ST|TOA|BT)_)?"
    r"B(?:AND)?(?P<number>\d+)(?:_VCID_\d)?",
    re.I,
)
# The middle of each band, by its number.
_OLI = dict(enumerate((443, 482, 561, 655, 865, 1609, 2201, 590, 1373, 10895, 12005), 1))
_TM = dict(enumerate((485, 560, 660, 830, 1650, 11450, 2215), 1))
_ETM = _TM | {4: 835, 7: 2220, 8: 710}
_MSS = (550, 650, 750, 950)
_PANCHROMATIC = 8
_SHORTEST_THERMAL = 3000
_SURFACE_SCALE, _SURFACE_OFFSET = 2.75e-5, -0.2  # of every Level-2 scene in Collection 2


def open_scenes(files: Sequence[Path], listing: Listing) -> list[Series]:
    """A series for each scene, or none if these are not Landsat bands."""
    scenes: dict[str, dict[Path, re.Match[str]]] = defaultdict(dict)
    for path in files:
        if (match := _BAND.fullmatch(path.stem)) and _nanometres(match):
            scenes[match["scene"]][path] = match
    reflective = [
        [each for each in bands.values() if _is_analysed(each)] for bands in scenes.values()
    ]
    if min(map(len, reflective), default=0) < 2:
        return []
    others = [path for path in files if not any(path in bands for bands in scenes.values())]
    return [
        _open_scene(scene, bands, extras(others, scene, len(scenes) == 1), listing)
        for scene, bands in scenes.items()
    ]


def _nanometres(band: re.Match[str]) -> int | None:
    mission, number = int(band["mission"]), int(band["number"])
    if band["sensor"].upper() == "M":
        return dict(enumerate(_MSS, 4 if mission < 4 else 1)).get(number)
    return (_OLI if mission >= 8 else _ETM if mission == 7 else _TM).get(number)


def _is_analysed(band: re.Match[str]) -> bool:
    """Heat is another quantity than reflectance, and has holes of its own."""
    return int(band["number"]) != _PANCHROMATIC and (_nanometres(band) or 0) < _SHORTEST_THERMAL


def _open_scene(
    scene: str, matches: dict[Path, re.Match[str]], others: dict[Path, Band], listing: Listing
) -> Series:
    sharp = [path for path, match in matches.items() if int(match["number"]) == _PANCHROMATIC]
    notes = left_out("Panchromatic bands, which have four times the pixels,", sharp)
    paths = [path for path in matches if path not in sharp]
    is_surface = any((match["level"] or "").upper() == "SR" for match in matches.values())
    file = paths[0].with_name(f"{scene}_MTL.txt")
    has_factors = not is_surface and listing.admits(file) and file.is_file()
    factors = _read_numbers(file) if has_factors else {}
    sun = math.sin(math.radians(factors.get("SUN_ELEVATION", 0)))
    own = [*paths, *(path for path in others if path.stem.startswith(scene))]
    names = dict(zip(own, distinct_parts([path.stem for path in own]), strict=True))
    bands = {path: replace(band, name=names.get(path, band.name)) for path, band in others.items()}
    for path in paths:
        match = matches[path]
        band = Band(names[path], _nanometres(match) or math.nan, ancillary=not _is_analysed(match))
        scale, offset = (
            factors.get(f"REFLECTANCE_{kind}_BAND_{match['number']}") for kind in ("MULT", "ADD")
        )
        if is_surface and not band.ancillary and re.search(r"_02(_|$)", scene):
            band = replace(band, scale=_SURFACE_SCALE, offset=_SURFACE_OFFSET)
        elif scale and offset is not None and sun > 0:
            band = replace(band, scale=scale / sun, offset=offset / sun)
        bands[path] = band
    quantity = "surface reflectance" if is_surface else "top-of-atmosphere reflectance"
    series = join_bands(bands, quantity, notes)
    return replace(series, name=scene, files=(*series.files, *[file] * has_factors))


def _read_numbers(file: Path) -> dict[str, float]:
    try:
        text = read_text(file)
    except Refusal:
        return {}
    entries = re.findall(r"^ *(\w+) = (-?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?) *$", text, re.M)
    return {key: float(value) for key, value in entries}
