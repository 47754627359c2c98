"""Whether an image holds reflectance, as libraries do."""

import re

import numpy as np

from sph_app.image import Image
from sph_app.image.matching import sample_of

# In nanometres: where a gas absorbs sunlight, a shoulder on each side, and the share of their
# light that is left at most.
_GASES = (
    ((757, 767), (740, 753), (775, 795), 0.85),
    ((925, 960), (850, 885), (1000, 1060), 0.7),
    ((1110, 1150), (1000, 1060), (1220, 1260), 0.6),
)
_SUN_FALL, _SENSOR_FALL = 0.08, 0.2
_BRIGHT = 90  # the percentile that is judged: water and shade have no light to tell by


def doubt_of_reflectance(image: Image) -> str:
    """A warning, or nothing."""
    assert image.wavelengths is not None
    bands = np.flatnonzero(image.usable & np.isfinite(image.wavelengths))
    said = " ".join({f"{image.channels[c].quantity} {image.channels[c].unit}": 0 for c in bands})
    said = said.casefold()
    if "top-of-atmosphere" in said:
        sign = "it has not been corrected for the atmosphere"
    elif "reflectance" in said:
        return ""
    elif named := re.search(r"radiance|temperature|counts|absorbance", said):
        sign = f"its file says that it holds {named[0]}"
    elif re.search(r"\bsr\b", said):
        sign = "its unit is one of radiance"
    else:
        sign = _sign_in_values(image, bands)
    return sign and (
        f"{image.name} does not look like surface reflectance: {sign}. "
        "Matches with a library of reflectance may mean little."
    )


def _sign_in_values(image: Image, bands: np.ndarray) -> str:
    assert image.wavelengths is not None
    sample = sample_of(image, bands.tolist()).astype(float)
    if own := image.calibration:
        sample = sample * own.scales[bands] + own.offsets[bands]
    if not (known := np.isfinite(sample).any(axis=0)).any():
        return ""
    if np.mean(sample < 0) > 0.3:
        return "many of its values are negative"
    x, bright = image.wavelengths[bands][known], np.nanpercentile(sample[:, known], _BRIGHT, axis=0)

    def level(low: float, high: float, pick: np.ufunc = np.fmax) -> float:
        return float(pick.reduce(bright[(x >= low) & (x <= high)], initial=np.nan))

    for band, left, right, share in _GASES:
        if level(*band, np.fmin) < share * np.minimum(level(*left), level(*right)):
            return f"it shows the air's absorption near {np.mean(band):.0f} nm"
    if level(2050, 2350) < _SUN_FALL * level(450, 700):
        return "it fades into the infrared, as sunlight does"
    if x.max() < 1100 and level(max(x.max() - 20, 900), 1100) < _SENSOR_FALL * bright.max():
        return "it fades at its last bands, as a camera's raw counts do"
    return ""
