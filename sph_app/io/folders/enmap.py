"""EnMAP and DESIS: one cube among quick-looks and masks, with its bands described in XML."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from sph_app.image import Calibration
from sph_app.io.folders.listing import Listing
from sph_app.io.folders.satellite_bands import read_xml
from sph_app.io.formats.series import Series

METADATA = re.compile(r"(.*)-METADATA\.XML", re.I)
CUBE = re.compile(r"(.*)-SPECTRAL_IMAGE(?:_(VNIR|SWIR))?(?:_COG)?\.\w+", re.I)


def describe(series: Series, path: Path, listing: Listing) -> Series:
    """Add the wavelengths, gains and background value, if this is such a product's cube."""
    cube = CUBE.fullmatch(path.name)
    if cube is None:
        return series
    name = f"{cube[1]}-metadata.xml".casefold()
    file = next((each for each in listing.beside(path) if each.name.casefold() == name), None)
    metadata = series.metadata
    if file is None or (root := read_xml(file, metadata.notes)) is None:
        return series
    bands = [
        {entry.tag.lower(): entry.text or "" for entry in band}
        for band in root.iterfind(".//bandCharacterisation/*[wavelengthCenterOfBand]")
    ]
    if cube[2]:  # Level 1B has a cube for each detector, and one list for both
        bands = bands[: series.channels] if cube[2].upper() == "VNIR" else bands[-series.channels :]
    try:
        centres, gains, offsets = (
            np.array([band.get(key, default) for band in bands], float).reshape(series.channels)
            for key, default in (
                ("wavelengthcenterofband", ""),
                ("gainofband", "1"),
                ("offsetofband", "0"),
            )
        )
        background = float(root.findtext(".//backgroundValue") or "nan")
    except ValueError:
        metadata.notes.append(f"{file.name} does not describe these bands and was ignored.")
        return series
    metadata.wavelengths = centres
    quantity = "reflectance" if "L2A" in path.name.upper() else "radiance"
    metadata.calibration = (
        Calibration.unless_plain(gains, offsets, quantity) or metadata.calibration
    )
    if metadata.nodata is None and not np.isnan(background):
        metadata.nodata = background
    return replace(series, files=(*series.files, file))
