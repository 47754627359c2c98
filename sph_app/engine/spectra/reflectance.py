"""Whether an image holds reflectance, as libraries do, and in all of its bands."""

import re

import numpy as np

from sph_app.engine.spectra.comparison import Comparison, spans_text, usable_bands
from sph_app.image import Image, physical_values
from sph_app.image.library import WATER_BANDS, is_within
from sph_app.image.matching import sample_of

# In nanometres: where a gas absorbs sunlight, a shoulder on each side, and the share of their
# light that is left at most.
_GASES = (
    ((757, 767), (740, 753), (775, 795), 0.85),
    ((925, 960), (850, 885), (1000, 1060), 0.7),
    ((1110, 1150), (1000, 1060), (1220, 1260), 0.6),
)
_SUN_FALL = 0.15  # sunlight falls to a twentieth, and ground is seldom thrice as bright there
_SENSOR_FALL = 0.2
_BRIGHT = 90  # the percentile that is judged: water and shade have no light to tell by
# For each of WATER_BANDS: where the air is opaque, and a clear stretch before it.
_OPAQUE = (((1355, 1400), (1230, 1310)), ((1825, 1885), (1660, 1760)))
_SPOILT = 4  # no material is so many times darker or brighter there


class Doubts:
    """What may make an image's matches mean little. It reads a sample."""

    def __init__(self, image: Image) -> None:
        bands = usable_bands(image)
        sample = sample_of(image, bands.tolist()).astype(float)
        sample = physical_values(sample, [image.channels[each] for each in bands])
        known = np.isfinite(sample).any(axis=0)
        self._x = np.asarray(image.wavelengths)[bands][known]
        self._bright = np.array([np.nanpercentile(each, _BRIGHT) for each in sample.T[known]])
        self._is_negative = bool(known.any() and np.mean(sample < 0) > 0.3)
        sign = _sign_in_words(image, bands)
        sign = self._sign_in_values() if sign is None else sign
        self.of_reflectance = sign and (
            f"{image.name} does not look like surface reflectance: {sign}. "
            "Matches with a library of reflectance may mean little."
        )
        self.spoilt = [
            band
            for band, (opaque, clear) in zip(WATER_BANDS, _OPAQUE, strict=True)
            if self._level(*opaque, np.fmin) < self._level(*clear) / _SPOILT
            or self._level(*opaque) > self._level(*clear) * _SPOILT
        ]

    def of_bands(self, comparison: Comparison) -> str:
        centres = np.asarray(comparison.image.wavelengths)[comparison.bands]
        used = [(a, b) for a, b in self.spoilt if ((centres > a) & (centres < b)).any()]
        text = f"Water vapour has spoilt the image from {spans_text(used)}; leave those bands out."
        return text * bool(used)

    def about(self, comparison: Comparison) -> list[str]:
        return [*filter(None, [self.of_reflectance, self.of_bands(comparison)])]

    def _level(self, low: float, high: float, pick: np.ufunc = np.fmax) -> float:
        return float(pick.reduce(self._bright[is_within(self._x, [(low, high)])], initial=np.nan))

    def _sign_in_values(self) -> str:
        level, last = self._level, self._x.max(initial=0)
        if self._is_negative:
            return "many of its values are negative"
        for band, left, right, share in _GASES:
            if level(*band, np.fmin) < share * np.minimum(level(*left), level(*right)):
                return f"it shows the air's absorption near {np.mean(band):.0f} nm"
        if level(2050, 2350) < _SUN_FALL * level(450, 700):
            return "it fades into the infrared, as sunlight does"
        if last < 1100 and level(max(last - 20, 900), 1100) < _SENSOR_FALL * level(0, last):
            return "it fades at its last bands, as a camera's raw counts do"
        return ""


def _sign_in_words(image: Image, bands: np.ndarray) -> str | None:
    """Empty if the file says that it holds reflectance, and None if it says nothing."""
    said = " ".join({f"{image.channels[c].quantity} {image.channels[c].unit}": 0 for c in bands})
    if "top-of-atmosphere" in (said := said.casefold()):
        return "it has not been corrected for the atmosphere"
    if "reflectance" in said:
        return ""
    if named := re.search(r"radiance|temperature|counts|absorbance", said):
        return f"its file says that it holds {named[0]}"
    return "its unit is one of radiance" if re.search(r"\bsr\b", said) else None
