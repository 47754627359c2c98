"""What the preprocessing did by itself, and the settings that switch each step off."""

from dataclasses import dataclass
from typing import Any

from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.preprocessing.preprocessing import FILLED, LEFT_OUT, MENDED


@dataclass(frozen=True)
class Remedy:
    text: str
    hint: str
    changes: dict[str, Any]


_OF_TREATMENT = {
    LEFT_OUT: Remedy("Keep the fill", "Analyse those pixels as data", {"fill": "keep"}),
    FILLED: Remedy("Do not fill gaps", "Leave out the pixels that lack values", {"gaps": "drop"}),
    MENDED: Remedy("Keep hot pixels", "Analyse their values as they are", {"hot_pixels": "keep"}),
}
_UNSMOOTHED = Remedy("Do not smooth", "Analyse each pixel by itself", {"smooth": 0.0})
_NOISY = Remedy("Keep the noise", "Analyse every component of the spectra", {"noise": "keep"})


def pixel_remedies(hierarchy: Hierarchy) -> list[Remedy]:
    return [_OF_TREATMENT[bit] for bit in hierarchy.treated]


def spectrum_remedies(hierarchy: Hierarchy) -> list[Remedy]:
    if not (fitted := hierarchy.preprocessing):
        return []
    drops_noise = fitted.axes is not None and hierarchy.settings.noise == "drop"
    return [_UNSMOOTHED] * bool(fitted.edge) + [_NOISY] * drops_noise
