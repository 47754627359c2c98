"""Units of length, as files spell them for the size of a pixel."""

import math

from sph_app.io.formats.wavelengths import nanometres_per

_METRES = {
    "pm": 1e-12, "picometer": 1e-12, "å": 1e-10, "dm": 0.1, "decimeter": 0.1, "thou": 2.54e-5,
    "in": 0.0254, "inch": 0.0254, "inche": 0.0254, "ft": 0.3048, "foot": 0.3048, "feet": 0.3048,
    "us feet": 1200 / 3937, "us survey feet": 1200 / 3937, "us survey foot": 1200 / 3937,
    "yd": 0.9144, "yard": 0.9144, "mi": 1609.344, "mile": 1609.344, "nautical mile": 1852.0,
}  # fmt: skip


def metres_per(unit: str) -> float | None:
    if nanometres := nanometres_per(unit):
        return nanometres / 1e9
    return _METRES.get(unit.strip().casefold().replace("metre", "meter").removesuffix("s"))


def in_metres(length: object, unit: str) -> float | None:
    """None unless it is a positive number in a known unit."""
    try:
        metres = float(str(length)) * (metres_per(unit) or math.nan)
    except ValueError:
        return None
    return metres if 0 < metres < math.inf else None
