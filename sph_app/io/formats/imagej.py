"""What ImageJ's TIFF description says of values, sizes and the position, as ImageJ reads it."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from sph_app.io.formats.series import Metadata, Subset

Description = Mapping[str, Any]

_POLYNOMIALS = (0, 1, 2, 3)  # numbers of calibration functions; the first is a straight line
_NO_FUNCTION = 20
_SIGNED_SHIFT = 32768  # ImageJ adds it to signed 16-bit values before any calibration
_UNUSED = ("spacing", "finterval", "zorigin", "inverty")


def text_of(description: Description, key: str) -> str:
    """Java escapes what is not ASCII."""
    text = str(description.get(key, "")).strip()
    return re.sub(r"\\u([0-9a-fA-F]{4})", lambda found: chr(int(found[1], 16)), text)


def _number(description: Description, key: str, default: float = 0.0) -> float:
    try:
        return float(description.get(key, default))
    except (TypeError, ValueError):
        return math.nan


def add_description(metadata: Metadata, description: Description, dtype: np.dtype) -> None:
    """All but the labels and the pixel size. Notes what was not used."""
    unused = [key for key in _UNUSED if description.get(key)]
    is_usable = True
    if _number(description, "cf", _NO_FUNCTION) != _NO_FUNCTION:
        if dtype.itemsize > 2:  # ImageJ itself applies none to 32 bits
            unused.append("cf")
        elif not (is_usable := _calibrate(metadata, description, dtype)):
            metadata.notes.doubt(
                f"ImageJ's calibration (cf={text_of(description, 'cf')[:9]}) is no straight line "
                "and was not used, so means differ from ImageJ's."
            )
    if is_usable and (unit := text_of(description, "vunit")).lower() not in ("", "gray value"):
        metadata.set(unit=unit[:40])
    if "xorigin" in description or "yorigin" in description:
        x, y = (-_number(description, f"{axis}origin") + 0.0 for axis in "xy")
        across, down = (_number(description, f"{axis}step") for axis in "xy")  # SPH's own
        if math.hypot(x, y, across, down) < 2**31:
            metadata.subset = Subset((x, y), (across, down) if min(across, down) > 0 else None)
        else:
            unused += ["xorigin", "yorigin"]
    metadata.notes.unused("ImageJ's description", unused)


def _calibrate(metadata: Metadata, description: Description, dtype: np.dtype) -> bool:
    offset, scale, *higher = (_number(description, f"c{power}") for power in range(5))
    function = _number(description, "cf")
    if function not in _POLYNOMIALS or any(higher[: int(function)]):
        return False
    lowest = min(offset, offset + scale * (256**dtype.itemsize - 1))
    if description.get("zeroclip") and lowest < 0:
        return False
    return metadata.calibrate(scale, offset + scale * _SIGNED_SHIFT * (dtype == np.int16))
