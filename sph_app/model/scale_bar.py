"""A round length for a scale bar."""

import math

_UNITS = ((1e3, "km"), (1.0, "m"), (1e-3, "mm"), (1e-6, "µm"), (1e-9, "nm"))


def round_length(metres: float) -> tuple[float, str]:
    """The longest 1, 2 or 5 times a power of ten that is no longer, and its label."""
    power = 10.0 ** math.floor(math.log10(metres))
    length = next((step * power for step in (5, 2) if step * power <= metres), power)
    size, unit = next((each for each in _UNITS if length >= 0.999 * each[0]), _UNITS[-1])
    return length, f"{length / size:g} {unit}"
