"""Landsat Level-1 and Level-2 scenes: a GeoTIFF for each band and quality layer."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from sph_app.image import Channel, Notes
from sph_app.io.errors import Refusal
from sph_app.io.folders.listing import Listing, distinct_parts, left_out
from sph_app.io.folders.satellite_bands import extras, join_bands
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
# Every Level-2 scene in Collection 2 has these scales.
_USUAL_SCALES = {"reflectance": (2.75e-5, -0.2), "temperature": (0.00341802, 149.0)}
_LAYER_SCALES = {
    "ATRAN": 1e-4, "EMIS": 1e-4, "EMSD": 1e-4, "DRAD": 1e-3, "TRAD": 1e-3, "URAD": 1e-3,
    "CDIST": 0.01, "QA": 0.01,
}  # fmt: skip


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
    scene: str, matches: dict[Path, re.Match[str]], others: dict[Path, Channel], listing: Listing
) -> Series:
    sharp = [path for path, match in matches.items() if int(match["number"]) == _PANCHROMATIC]
    notes = Notes(left_out("Panchromatic bands, which have four times the pixels,", sharp))
    paths = [path for path in matches if path not in sharp]
    file = paths[0].with_name(f"{scene}_MTL.txt")
    is_surface = any((match["level"] or "").upper() == "SR" for match in matches.values())
    is_second = is_surface and bool(re.search(r"_02(_|$)", scene))  # Collection 2
    has_factors = (is_second or not is_surface) and listing.admits(file) and file.is_file()
    factors = _read_numbers(file, is_surface) if has_factors else {}
    own = [*paths, *(path for path in others if path.stem.startswith(scene))]
    names = dict(zip(own, distinct_parts([path.stem for path in own]), strict=True))
    bands = {path: replace(band, name=names.get(path, band.name)) for path, band in others.items()}
    for path in others:
        if is_second and (scale := _LAYER_SCALES.get(path.stem.upper().rpartition("_ST_")[2])):
            bands[path] = replace(bands[path], scale=scale, nodata=(-9999.0,))
    for path in paths:
        match, is_light = matches[path], _is_analysed(matches[path])
        band = Channel(names[path], wavelength=float(_nanometres(match) or 0))
        band = band if is_light else replace(band, role="quality")
        bands[path] = _scaled(band, path.stem[match.start("number") :].upper(), factors, is_second)
    series = join_bands(bands, notes)
    return replace(series, name=scene, files=(*series.files, *[file] * has_factors))


def _scaled(band: Channel, number: str, factors: dict[str, float], is_surface: bool) -> Channel:
    """Light becomes reflectance, and heat the surface's temperature or else radiance."""
    kind, sun = "reflectance", math.sin(math.radians(factors.get("SUN_ELEVATION", 0)))
    if not band.is_measured:
        kind, number = ("temperature", f"ST_B{number}") if is_surface else ("radiance", number)
    scale, offset = (
        factors.get(f"{kind.upper()}_{part}_BAND_{number}", usual * is_surface)
        for part, usual in zip(("MULT", "ADD"), _USUAL_SCALES.get(kind, (0, 0)), strict=True)
    )
    divisor = sun if band.is_measured and not is_surface else 1
    if not scale or divisor <= 0:
        return band
    quantity = f"{'surface' if is_surface else 'top-of-atmosphere'} {kind}"
    return replace(band, scale=scale / divisor, offset=offset / divisor, quantity=quantity)


def _read_numbers(file: Path, is_surface: bool) -> dict[str, float]:
    """A Level-2 file also gives those of Level 1, under the same names."""
    try:
        text = read_text(file)
    except Refusal:
        return {}
    if is_surface:
        text = "\n".join(re.findall(r"GROUP = LEVEL2_SURF[\s\S]*?END_GROUP|TEMPERATURE_.*", text))
    entries = re.findall(r"^ *(\w+) = (-?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?) *$", text, re.M)
    return {key: float(value) for key, value in entries}
