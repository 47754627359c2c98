"""Sentinel-2 Level-1C and Level-2A: a SAFE folder, any folder within it, or loose bands."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from sph_app.image import Channel, Notes
from sph_app.io.folders.listing import Listing
from sph_app.io.folders.satellite_bands import extras, join_bands, read_xml
from sph_app.io.formats.series import Series

METADATA = re.compile(r"MTD_(MSIL1C|MSIL2A|TL)\.xml|manifest\.safe", re.I)
# The nominal centres and widths, in the order in which the metadata numbers the bands.
_BANDS = {
    "B01": (443, 21), "B02": (490, 66), "B03": (560, 36), "B04": (665, 31), "B05": (705, 15),
    "B06": (740, 15), "B07": (783, 20), "B08": (842, 106), "B8A": (865, 21), "B09": (945, 20),
    "B10": (1375, 31), "B11": (1610, 91), "B12": (2190, 175),
}  # fmt: skip
_BAND = re.compile(r"(?<![A-Z0-9])B(0[1-9]|1[0-2]|8A|[1-9])(?:_([126]0)m)?(?![A-Z0-9])", re.I)
# Wells of a plate are called B02 too, so a name must give a further sign.
_SIGN = re.compile(r"T\d\d[A-Z]{3}_|S2[A-D]_|MSIL[12]|(?i:sentinel.?2|B8A|B\d\d\.jp2)")
_NOT_LAYERS = re.compile(r"(^|_)(TCI|PVI|AOT|WVP)(_|$)|SCL_60m")
_INNER_FOLDER = re.compile(r"GRANULE|IMG_DATA|R[126]0m")


def inner_files(entries: Sequence[Path], listing: Listing) -> list[Path]:
    """The files in the image folders of a product, from whichever level it is entered."""
    files = []
    for folder in entries:
        is_inner = _INNER_FOLDER.fullmatch(folder.name) or folder.parent.name == "GRANULE"
        if is_inner and folder.is_dir():
            inside = listing.entries(folder)
            files += inner_files(inside, listing)
            if folder.name.startswith(("IMG", "R")):
                files += [path for path in inside if path.is_file()]
    return files


def open_scenes(files: Sequence[Path], listing: Listing) -> list[Series]:
    """A series for each tile and date, or none if these are not Sentinel-2 bands."""
    scenes: dict[str, dict[str, Path]] = defaultdict(dict)
    matches = {path: match for path in files if (match := _BAND.search(path.stem))}
    # Level-2A has most bands at several resolutions; the finest comes last, and stays.
    for path, match in sorted(matches.items(), key=lambda item: -int(item[1][2] or 0)):
        scene = scenes[path.stem[: match.start()] + "*" + path.stem[match.end() :]]
        scene["B" + match[1].upper().zfill(2)] = path
    if not any(_SIGN.search(path.name) for path in matches) or min(map(len, scenes.values())) < 2:
        return []
    others = [path for path in files if path not in matches and not _NOT_LAYERS.search(path.stem)]
    found = []
    for pattern, paths in sorted(scenes.items()):
        beginning = pattern.partition("*")[0]
        notes = Notes()
        file = _metadata_file(next(iter(paths.values())), listing)
        described = _describe(file, notes)
        bands = {path: described[name] for name, path in paths.items()}
        original = bool(file) or all(path.suffix.lower() == ".jp2" for path in bands)
        bands |= extras(others, beginning, len(scenes) == 1)
        series = join_bands(bands, notes, original=original)
        name = pattern.replace("*", "").strip(" _-")
        found.append(replace(series, name=name, files=(*series.files, *filter(None, [file]))))
    return found


def _metadata_file(band: Path, listing: Listing) -> Path | None:
    for folder in band.parents:
        for file in (folder / "MTD_MSIL2A.xml", folder / "MTD_MSIL1C.xml"):
            if listing.admits(file) and file.is_file():
                return file
        if not _INNER_FOLDER.fullmatch(folder.name) and folder.parent.name != "GRANULE":
            break
    return None


def _describe(file: Path | None, notes: Notes) -> dict[str, Channel]:
    """Reflectance is (count + offset) / quantification. The offset exists since baseline 04.00."""
    nominal = {key: Channel(key, "", float(nm), float(wide)) for key, (nm, wide) in _BANDS.items()}
    root = read_xml(file, notes) if file else None
    if file is None or root is None:
        notes.add(
            "The bands have Sentinel-2's nominal wavelengths. Without the product's MTD_MSIL "
            "file, the offset of its counts is not known."
        )
        return nominal
    is_surface = "2A" in file.name
    tags = ["BOA_QUANTIFICATION_VALUE", "L2A_BOA_QUANTIFICATION_VALUE", "QUANTIFICATION_VALUE"]
    offset_tag = "BOA_ADD_OFFSET" if is_surface else "RADIO_ADD_OFFSET"
    bands, what = {}, f"{'surface' if is_surface else 'top-of-atmosphere'} reflectance"
    try:
        full = float(next(filter(None, (root.findtext(f".//{{*}}{tag}") for tag in tags)), ""))
        for number, (name, band) in enumerate(nominal.items()):
            offset = root.findtext(f".//{{*}}{offset_tag}[@band_id='{number}']") or 0
            centre = root.findtext(
                f".//{{*}}Spectral_Information[@bandId='{number}']//{{*}}CENTRAL"
            )
            band = replace(band, wavelength=float(centre) if centre else band.wavelength)
            bands[name] = replace(band, scale=1 / full, offset=float(offset) / full, quantity=what)
    except (ValueError, ZeroDivisionError):
        notes.add(f"{file.name} gives no usable scale for the counts and was ignored.")
        return nominal
    return bands
