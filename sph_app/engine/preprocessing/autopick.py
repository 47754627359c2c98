"""Choose the preprocessing that the settings leave open, by looking at the data."""

from dataclasses import replace

import numpy as np

from sph_app.engine.errors import AnalysisError
from sph_app.engine.settings import PRESETS, Settings
from sph_app.image import Image

_SAMPLE_SIZE = 20_000


def resolve(image: Image, valid: np.ndarray, settings: Settings) -> tuple[Settings, str]:
    """Settings with nothing left open, and a sentence on what was picked ("" if nothing was)."""
    channels = settings.channels or tuple(np.flatnonzero(image.usable).tolist())
    if channels[-1] >= image.channel_count:
        raise AnalysisError(
            f"{image.name} has {image.channel_count} channels, fewer than the settings ask for"
        )
    settings = replace(settings, channels=channels)
    names = ("blur", "clip", "clip_scope", "transform")
    open_names = [name for name in names if getattr(settings, name) is None]
    if not open_names:
        return settings, ""

    pixels = np.flatnonzero(valid)
    pixels = pixels[np.linspace(0, len(pixels) - 1, min(len(pixels), _SAMPLE_SIZE)).astype(int)]
    sample = np.nan_to_num(image.data[np.unravel_index(pixels, valid.shape)][:, channels])
    kind, blur, transform = _recognise(sample.astype(np.float64))
    picks = {"blur": blur, "clip": 99.9, "clip_scope": "channel", "transform": transform}
    settings = replace(settings, **{name: picks[name] for name in open_names})  # type: ignore[arg-type]
    return settings, f"The data look like {kind}: {describe_preprocessing(settings)}."


def _recognise(sample: np.ndarray) -> tuple[str, float, str]:
    light_blur = PRESETS["balanced"].blur or 0.0
    # Pixels that are zero throughout may be a border around dense data, so they have no vote.
    signal = sample[(sample != 0).any(axis=1)]
    if len(signal) and signal.min() >= 0:
        if (signal == 0).mean() >= 0.7:
            return "sparse counts", 1.5, "sqrt"
        middle, top = np.percentile(signal, [50, 99], axis=0)
        if np.median(middle / np.maximum(top, 1e-30)) < 0.2:
            return "markers on a dark background", light_blur, "sqrt"
    return "dense spectra", light_blur, "none"


def describe_preprocessing(settings: Settings) -> str:
    steps = []
    if settings.blur:
        steps.append(f"blur by {settings.blur:g} px")
    if settings.clip is not None and settings.clip < 100:
        scope = "each channel" if settings.clip_scope == "channel" else "all channels"
        steps.append(f"clip {scope} at percentile {settings.clip:g}")
    if settings.transform != "none":
        steps.append({"sqrt": "square root"}.get(str(settings.transform), str(settings.transform)))
    if settings.scale != "none":
        target = "maximum" if settings.scale == "max" else "standard deviation"
        steps.append(f"scale each channel to {target} 1")
    return ", ".join(steps) or "no preprocessing"
