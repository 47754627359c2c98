"""Counts, lengths and areas, in words and units that suit their size."""

import math

_UNITS = ((1e3, "km"), (1.0, "m"), (1e-3, "mm"), (1e-6, "µm"), (1e-9, "nm"))
_AREA_UNITS = ((1e9, 1e6, "km²"), (1e6, 1e4, "ha"), (1e2, 1.0, "m²"), (1e-4, 1e-6, "mm²"))


def count_text(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def round_length(metres: float) -> tuple[float, str]:
    """The longest 1, 2 or 5 times a power of ten that is no longer, and its label."""
    power = 10.0 ** math.floor(math.log10(metres))
    length = next((step * power for step in (5, 2) if step * power <= metres), power)
    return length, length_text(length)


def length_text(metres: float) -> str:
    size, unit = next((each for each in _UNITS if metres >= 0.999 * each[0]), _UNITS[-1])
    return f"{metres / size:.3g} {unit}"


def area_unit(square_metres: float) -> tuple[float, str]:
    """For a table of the parts of this area, with one decimal: the unit's size and name."""
    return next((each[1:] for each in _AREA_UNITS if square_metres >= each[0]), (1e-12, "µm²"))


def area_text(square_metres: float) -> str:
    size, unit = next((each for each in _UNITS if square_metres >= 0.1 * each[0] ** 2), _UNITS[-1])
    area = square_metres / size**2
    return f"{area:,.0f} {unit}²" if area >= 100 else f"{area:.3g} {unit}²"
