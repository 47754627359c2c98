"""Saying what the preprocessing did."""

import numpy as np

from sph_app.engine.preprocessing.fitting import Fitted
from sph_app.engine.preprocessing.preprocessing import FILLED, LEFT_OUT, MENDED, Preprocessing

_NOISE = (
    "The image is noise: pixels that touch are no more alike than any others, so nothing was "
    "smoothed, and the superpixels show no real structure."
)


_TREATMENTS = {
    LEFT_OUT: "Left out {} that evidently hold fill, not data.",
    FILLED: "Estimated the missing values of {} from their other channels.",
    MENDED: "Replaced a hot or dead value in {} by the median around it.",
}


def count_treatments(treatments: np.ndarray) -> dict[int, int]:
    counts = np.zeros(8, np.int64)
    for top in range(0, len(treatments), 512):
        band = treatments[top : top + 512]
        counts += np.bincount(band[band > 0], minlength=8)
    return {bit: n for bit in _TREATMENTS if (n := int(counts[np.arange(8) & bit > 0].sum()))}


def findings(preprocessing: Preprocessing | None, treated: dict[int, int]) -> list[str]:
    """What the user should hear of at once."""
    return [_NOISE] * bool(preprocessing and preprocessing.is_noise) + [
        _TREATMENTS[bit].format("1 pixel" if count == 1 else f"{count:,} pixels")
        for bit, count in treated.items()
    ]


def describe(fitted: Fitted, treatments: np.ndarray) -> tuple[str, ...]:
    """A sentence for each thing that was done."""
    notes = findings(fitted.preprocessing, count_treatments(treatments))
    if fitted.kind:
        notes.append(f"The data look like {fitted.kind}: {_steps(fitted.preprocessing)}.")
    if fitted.gains:
        notes.append("The images were matched in the brightness of each channel.")
    return tuple(notes)


def _steps(preprocessing: Preprocessing) -> str:
    settings, steps = preprocessing.settings, []
    if settings.blur:
        steps.append(f"blurred by {settings.blur:g} px")
    if settings.clip is not None and settings.clip < 100:
        verb = "compressed beyond" if settings.highlights == "compress" else "clipped at"
        steps.append(f"{verb} percentile {settings.clip:g}")
    if settings.transform != "none":
        name = "square root" if settings.transform == "sqrt" else settings.transform
        steps.append(f"{name} taken")
    if settings.scale != "none":
        steps.append("channels scaled alike")
    if preprocessing.axes is not None and np.isfinite(preprocessing.usual_remainder):
        kept = preprocessing.axes.shape[1]
        steps.append(f"{kept} component{'s' * (kept != 1)} kept apart from the noise")
    if preprocessing.edge:
        steps.append(f"smoothed by {settings.smooth:g} px within edges")
    return ", ".join(steps) or "no preprocessing"
