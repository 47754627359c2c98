"""EnMAP and DESIS: one cube among quick-looks and masks, with its bands described in XML."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from sph_app.io.folders.listing import Listing
from sph_app.io.folders.satellite_bands import read_xml
from sph_app.io.formats.composing import declared
from sph_app.io.formats.series import Series
from sph_app.io.formats.wavelengths import set_widths

METADATA = re.compile(r"(.*)-METADATA\.XML", re.I)
CUBE = re.compile(r"(.*)-SPECTRAL_IMAGE(?:_(VNIR|SWIR))?(?:_COG)?\.\w+", re.I)


def describe(series: Series, path: Path, listing: Listing) -> Series:
    """Add the wavelengths, gains and background value, if this is such a product's cube."""
    cube = CUBE.fullmatch(path.name)
    if cube is None:
        return series
    name = re.compile(rf"^{re.escape(cube[1])}-metadata\.xml$", re.I)
    file = next(iter(listing.beside(path, name)), None)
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
        centres, widths, gains, offsets = (
            np.array([band.get(key, default) for band in bands], float).reshape(series.channels)
            for key, default in (
                ("wavelengthcenterofband", ""),
                ("fwhmofband", "0"),
                ("gainofband", "1"),
                ("offsetofband", "0"),
            )
        )
        background = float(root.findtext(".//backgroundValue") or "nan")
    except ValueError:
        metadata.notes.add(f"{file.name} does not describe these bands and was ignored.")
        return series
    metadata.set(wavelength=centres)
    set_widths(metadata, widths)
    if (gains != 1).any() or offsets.any():  # the product outranks the cube's own tags
        metadata.set(scale=1.0, offset=0.0)
    metadata.calibrate(gains, offsets, "reflectance" if "L2A" in path.name.upper() else "radiance")
    metadata.set(nodata=metadata.get("nodata") or declared(background))
    return replace(series, files=(*series.files, file))
