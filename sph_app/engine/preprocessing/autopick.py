"""Making the choices that the settings leave open."""

from dataclasses import replace
from typing import Any

import numpy as np

from sph_app.engine.errors import AnalysisError
from sph_app.engine.preprocessing.sample import quantiles
from sph_app.engine.progress import Progress
from sph_app.engine.settings import Settings
from sph_app.image import Image

# For each kind of data: σ of the smoothing, and the transform. Single counts need a wider average.
# Less smoothing raises UE and more loses EV; 0.85 does neither on the scenes of docs/quality.md.
_KINDS = {
    "sparse counts": (1.5, "sqrt"),
    "markers on a dark background": (0.85, "sqrt"),
    "dense spectra": (0.85, "none"),
}
_CLIP = 99.9
_SPARSE = 0.7  # of the values are zero
_DARK = 0.2  # a typical channel's median is under this share of its 99th percentile
_NEGATIVE, _STRAYS = 0.1, 0.02  # data is signed if over 2% lie a tenth of the top below zero


def with_channels(image: Image, settings: Settings) -> Settings:
    channels = settings.channels or tuple(np.flatnonzero(image.usable).tolist())
    if not channels:
        raise AnalysisError(f"{image.name} has no valid pixels")
    if channels[-1] >= image.channel_count:
        raise AnalysisError(
            f"{image.name} has {image.channel_count} channels, fewer than the settings ask for"
        )
    return replace(settings, channels=channels)


def resolve(pixels: np.ndarray, settings: Settings, progress: Progress) -> tuple[Settings, str]:
    """Settings whose preprocessing is complete, and the kind of data if that decided anything."""
    kind = _recognise(pixels, progress)
    smooth, transform = _KINDS[kind]
    # A blur makes neighbours alike, so noise could no longer be told by their differences.
    can_tell_noise = not settings.blur and settings.metric != "manhattan"
    picks: dict[str, Any] = {
        "smooth": smooth if settings.blur is None else 0.0,
        "blur": 0.0,
        "noise": "drop" if can_tell_noise else "keep",
        "clip": _CLIP,
        "clip_scope": "channel",
        "highlights": "compress" if settings.clip is None else "cut",
        "transform": transform,
    }
    picks = {name: value for name, value in picks.items() if getattr(settings, name) is None}
    return replace(settings, **picks), kind if picks else ""


def _recognise(pixels: np.ndarray, progress: Progress) -> str:
    # Pixels that are zero throughout may be a border around dense data, so they have no vote.
    signal = pixels[(pixels != 0).any(axis=1)]
    if len(signal):
        middle, top = quantiles(signal, [0.5, 0.99], progress)
        if (signal < -_NEGATIVE * np.abs(top)).mean() <= _STRAYS:
            if (signal <= 0).mean() >= _SPARSE:
                return "sparse counts"
            if np.median(middle / np.maximum(top, 1e-30)) < _DARK:
                return "markers on a dark background"
    return "dense spectra"
