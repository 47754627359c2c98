"""The normalised difference of two channels, such as NDVI."""

from collections.abc import Sequence

import numpy as np

from sph_app.image import Image, physical_values

# The name, and the ranges in nanometres of the first and the second band.
_NEAR_INFRARED, _RED, _GREEN = (760, 900), (620, 690), (520, 600)
_INDICES = {"NDVI": (_NEAR_INFRARED, _RED), "NDWI": (_GREEN, _NEAR_INFRARED)}


def default_pair(image: Image) -> tuple[int, int]:
    """That of NDVI if the image has its bands; else the first two channels in use."""
    usable, wavelengths = np.flatnonzero(image.usable), _wavelengths(image)
    first, second = (
        int(usable[np.nan_to_num(abs(wavelengths[usable] - np.mean(span)), nan=np.inf).argmin()])
        for span in _INDICES["NDVI"]
    )
    if _index_name(image, (first, second)):
        return first, second
    return int(usable[0]), int(usable[min(1, len(usable) - 1)])


def ratio_name(image: Image, pair: Sequence[int]) -> str:
    first, second = (image.channel_names[channel] for channel in pair)
    return _index_name(image, pair) or f"({first} − {second}) / ({first} + {second})"


def normalised_difference(image: Image, pair: Sequence[int], stored: np.ndarray) -> np.ndarray:
    """Of (n, 2) values, in physical units, since an offset changes the result. NaN for 0 / 0."""
    first, second = physical_values(stored, [image.channels[each] for each in pair]).T
    with np.errstate(all="ignore"):  # noise takes dark water below zero
        return (first - second) / (np.abs(first) + np.abs(second))


def _index_name(image: Image, pair: Sequence[int]) -> str:
    own = _wavelengths(image)[list(pair)]
    for name, spans in _INDICES.items():
        if all(low <= each <= high for each, (low, high) in zip(own, spans, strict=True)):
            return name
    return ""


def _wavelengths(image: Image) -> np.ndarray:
    if image.wavelengths is not None:
        return image.wavelengths
    known = {"B03": 560, "B04": 665, "B08": 842, "GREEN": 560, "RED": 665, "NIR": 842}
    names = [name.upper() for name in image.channel_names]
    if "B8A" not in names:  # other sensors number their bands otherwise than Sentinel-2
        known = {name: value for name, value in known.items() if name[0] != "B"}
    return np.array([known.get(name, np.nan) for name in names])
