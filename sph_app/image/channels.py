"""What a channel is, and which of its stored values are no measurement."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

FILL_CODES = (-999.0, -9999.0, -32768.0)  # customary marks of a missing value
ABSURD = 1e30  # programs fill with the ends of the float range, which no instrument measures
_NEAR_FLOAT32_LIMIT = 3.4e38


@dataclass(frozen=True)
class Channel:
    """Physical value = stored value · scale + offset."""

    name: str = ""  # the file's own
    label: str = ""  # the user's, which is shown in its place
    wavelength: float | None = None  # nanometres, like the width at half its height
    width: float | None = None
    position: float | None = None  # on a scale that is not wavelength, such as Raman shift
    position_unit: str = ""
    quantity: str = ""  # of the physical values, such as "surface reflectance", if the file says
    unit: str = ""
    scale: float = 1.0
    offset: float = 0.0
    nodata: tuple[float, ...] = ()  # missing values, besides NaN and ±∞
    is_reserved: bool = False  # even a no-data value of 0 is never a measurement
    limits: tuple[float, float] = (-math.inf, math.inf)  # stored values beyond them are missing
    role: Literal["measurement", "mask", "quality"] = "measurement"  # a mask is 0 for no data
    usable: bool = True  # False for a bad, constant or wholly missing band, and for other roles

    @property
    def title(self) -> str:
        return self.label or self.name

    @property
    def is_measured(self) -> bool:
        return self.role == "measurement"

    @property
    def is_scaled(self) -> bool:
        return self.scale != 1 or self.offset != 0

    @property
    def is_declared(self) -> bool:
        """Whether the file says what its values are."""
        return self.is_scaled or bool(self.quantity)

    def as_floats(self) -> "Channel":
        """Once its missing values have become NaN."""
        return replace(self, nodata=(), is_reserved=False, limits=Channel.limits)

    def without(self, codes: Sequence[float], largest: float) -> "Channel":
        """These values are missing too, and so is any of that magnitude."""
        limits = max(self.limits[0], -largest), min(self.limits[1], largest)
        return replace(self, nodata=(*self.nodata, *codes), limits=limits)

    def codes(self, dtype: np.dtype) -> list[float]:
        """The no-data values that this type can hold."""
        finite = [code for code in self.nodata if math.isfinite(code) and dtype.kind != "b"]
        if dtype.kind in "fb":
            return finite
        ends = np.iinfo(dtype)
        return [int(code) for code in finite if code == int(code) and ends.min <= code <= ends.max]

    def fill(self, dtype: np.dtype) -> float | None:
        """Black and 8-bit white occur in real pixels, so they mean no data only in every band."""
        real = () if self.is_reserved else (0, 255) if dtype == np.uint8 else (0,)
        return next((code for code in self.nodata if code in real), None)


def as_judged(channels: Sequence[Channel], rules: int) -> tuple[Channel, ...]:
    """Before reading rules 3, limits had no say in the analysis; saved trails depend on that."""
    return tuple(replace(each, limits=Channel.limits) if rules < 3 else each for each in channels)


def find_missing(values: np.ndarray, channels: Sequence[Channel]) -> np.ndarray:
    """True where stored values (…, channels) are no measurement."""
    missing = ~np.isfinite(values) if values.dtype.kind == "f" else np.zeros_like(values, bool)
    rules = [(each.nodata, each.is_reserved, each.limits) for each in channels]
    distinct = dict(zip(rules, channels, strict=True))
    for rule, channel in distinct.items():
        (low, high), fill = channel.limits, channel.fill(values.dtype)
        tests: list[tuple[Any, float]] = [(np.less, low), (np.greater, high)]
        for code in channel.codes(values.dtype):
            if abs(code) > _NEAR_FLOAT32_LIMIT:  # headers round the extreme floats
                tests += [(np.less, -_NEAR_FLOAT32_LIMIT), (np.greater, _NEAR_FLOAT32_LIMIT)]
            elif code != fill:
                tests.append((np.equal, code))
        own = np.array([each == rule for each in rules]) if len(distinct) > 1 else None
        for test, bound in tests:
            if abs(bound) < (math.inf if values.dtype.kind == "f" else ABSURD):
                missing |= test(values, bound) if own is None else test(values, bound) & own
    return missing


def known_values(values: np.ndarray, channels: Sequence[Channel], dtype: Any = float) -> np.ndarray:
    """A copy as floats, with NaN for all that is missing."""
    with np.errstate(over="ignore", invalid="ignore"):  # bad bands may hold anything
        result = values.astype(dtype, order="C")
        if (missing := find_missing(values, channels)).any():
            np.copyto(result, np.nan, where=missing)
    return result


def physical_values(stored: np.ndarray, channels: Sequence[Channel]) -> np.ndarray:
    """Of (…, channels). The array itself, if no channel has a scale or an offset."""
    if not any(each.is_scaled for each in channels):
        return stored
    return stored * [each.scale for each in channels] + [each.offset for each in channels]


def distinct_names(names: Sequence[str]) -> list[str]:
    """Number the repeats, as in DNA, DNA (2), so that a name identifies its channel."""
    taken = set(names)
    seen: Counter[str] = Counter()
    result = []
    for name in names:
        seen[name] += 1
        if seen[name] > 1:
            while (numbered := f"{name} ({seen[name]})") in taken:
                seen[name] += 1
            name = numbered
        result.append(name)
    return result
