"""Which values stand for missing data."""

import math

import numpy as np

from sph_app.io.formats.series import Metadata
from sph_app.io.formats.windows import is_also_a_measurement

_NEAR_FLOAT32_LIMIT = 3.4e38


def representable(nodata: float | None, dtype: np.dtype) -> float | None:
    """The declared no-data value, or None if it adds nothing for values of this type."""
    if nodata is None or not math.isfinite(nodata) or dtype.kind == "b":
        return None
    if dtype.kind == "f":
        return nodata
    limits = np.iinfo(dtype)
    return int(nodata) if nodata == int(nodata) and limits.min <= nodata <= limits.max else None


def is_fill(metadata: Metadata, dtype: np.dtype) -> bool:
    """Whether the no-data value means no data only where every band has it."""
    return is_also_a_measurement(metadata.nodata, dtype) and not metadata.nodata_is_reserved


def find_missing(values: np.ndarray, nodata: float | None) -> np.ndarray:
    """True where a value is NaN, infinite or ``nodata``."""
    if values.dtype.kind != "f":
        return np.zeros_like(values, bool) if nodata is None else values == nodata
    with np.errstate(over="ignore"):
        if nodata is not None and abs(nodata) > _NEAR_FLOAT32_LIMIT:
            # Headers round the extreme floats, so no stored value would equal theirs.
            return ~(np.abs(values) < _NEAR_FLOAT32_LIMIT)
        missing = ~np.isfinite(values)
        if nodata is not None:
            missing |= values == nodata
    return missing
