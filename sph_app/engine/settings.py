"""Everything that decides what hierarchy an image gets.

Each field carries its label, help and range, from which the flags and the settings panel are made.
"""

from dataclasses import dataclass, field, fields, replace
from numbers import Integral, Real
from typing import Any

from sph_app.engine.errors import AnalysisError


@dataclass(frozen=True)
class Description:
    """What a setting means and may be."""

    label: str
    help: str
    stage: str  # the first stage that must run again when it changes: spectra, graph or levels
    kind: type
    choices: tuple[Any, ...] = ()
    limits: tuple[float, float] | None = None
    advanced: bool = False


def _setting(default: Any, *description: Any, **options: Any) -> Any:
    return field(default=default, metadata={"about": Description(*description, **options)})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to build a hierarchy. Start from ``Settings.preset``; None means "pick from the data"."""

    blur: float | None = _setting(
        None, "Blur", "Smooths each channel by this many pixels first. Helps with noisy counts.",
        "spectra", float, limits=(0, 10),
    )  # fmt: skip
    clip: float | None = _setting(
        None, "Clip at percentile", "Brighter values are cut down to this percentile, so that hot "
        "pixels do not dominate. 100 cuts nothing.", "spectra", float, limits=(50, 100),
    )  # fmt: skip
    clip_scope: str | None = _setting(
        None, "Clip over", "Take the percentile for each channel, or once over all channels.",
        "spectra", str, choices=("channel", "global"), advanced=True,
    )  # fmt: skip
    transform: str | None = _setting(
        None, "Transform", "Compresses bright values so that dim differences count too: square "
        "root, log(1 + x), or arcsinh(x / cofactor).", "spectra", str,
        choices=("none", "sqrt", "log", "arcsinh"),
    )  # fmt: skip
    cofactor: float = _setting(
        5.0, "Arcsinh cofactor", "Arcsinh is linear below this value and logarithmic above it.",
        "spectra", float, limits=(0.001, 100_000), advanced=True,
    )  # fmt: skip
    scale: str = _setting(
        "max", "Scale channels", "Gives channels equal weight: each to a maximum of 1, or to a "
        "standard deviation of 1. With none, bright channels count most.", "spectra", str,
        choices=("max", "sd", "none"),
    )  # fmt: skip
    metric: str = _setting(
        "euclidean", "Metric", "How two spectra are compared. Cosine (the spectral angle) ignores "
        "brightness. Manhattan always searches with pynndescent.", "spectra", str,
        choices=("euclidean", "cosine", "manhattan"),
    )  # fmt: skip
    search: str = _setting(
        "cells", "Neighbour search", "How similar pixels are found. Cells is much faster; "
        "pynndescent runs in a separate process.", "graph", str,
        choices=("cells", "pynndescent"), advanced=True,
    )  # fmt: skip
    k: int = _setting(
        90, "Neighbours (k)", "How many similar pixels each pixel is linked to. More is smoother "
        "and slower.", "graph", int, limits=(3, 300), advanced=True,
    )  # fmt: skip
    transitions: str = _setting(
        "tsne", "Step probabilities", "The rule that turns distances into the chances of a walk's "
        "next step.", "graph", str, choices=("tsne", "umap"), advanced=True,
    )  # fmt: skip
    similarity: str = _setting(
        "walks", "Similarity", "Compare superpixels by where their random walks go, or by "
        "shortest paths (geodesic; small images only).", "levels", str,
        choices=("walks", "geodesic"), advanced=True,
    )  # fmt: skip
    walks: int = _setting(
        50, "Walks", "Random walks from each pixel. More is steadier and slower.",
        "levels", int, limits=(1, 500), advanced=True,
    )  # fmt: skip
    walk_length: int = _setting(
        10, "Walk length", "Steps in each walk. Longer walks see broader structure.",
        "levels", int, limits=(1, 100), advanced=True,
    )  # fmt: skip
    merging: str = _setting(
        "balanced", "Merging", "Balanced merges the most alike first and keeps sizes even. "
        "Boruvka, the paper's rule, merges every superpixel on every level.", "levels", str,
        choices=("balanced", "boruvka"), advanced=True,
    )  # fmt: skip
    connectivity: int = _setting(
        4, "Connectivity", "Pixels touch along edges (4), or at corners too (8).",
        "levels", int, choices=(4, 8), advanced=True,
    )  # fmt: skip
    merge_threshold: float = _setting(
        0.0, "Merge threshold", "Neighbours less similar than this (0 to 1) stay apart, so the "
        "top level may hold many superpixels. Walk similarity only.", "levels", float,
        limits=(0, 1), advanced=True,
    )  # fmt: skip
    seed: int = _setting(
        0, "Seed", "The same seed gives the same result.",
        "levels", int, limits=(0, 2**31 - 1), advanced=True,
    )  # fmt: skip
    channels: tuple[int, ...] | None = None  # from 0; None takes all but the bad and constant ones

    def __post_init__(self) -> None:
        for name, about in DESCRIPTIONS.items():
            value = getattr(self, name)
            if value is not None or getattr(Settings, name) is not None:
                object.__setattr__(self, name, _checked(name, value, about))
        if self.channels is not None:
            channels = tuple(sorted({int(channel) for channel in self.channels}))
            if not channels or channels[0] < 0:
                raise AnalysisError("channels must name at least one channel, counted from 0")
            object.__setattr__(self, "channels", channels)
        if self.similarity == "geodesic" and self.merge_threshold:
            raise AnalysisError("a merge threshold needs the walk similarity, not the geodesic one")

    @classmethod
    def preset(cls, name: str = "auto", **overrides: Any) -> "Settings":
        """The preset "auto", "paper" or "balanced", with any fields replaced."""
        if name not in PRESETS:
            raise AnalysisError(f"there is no preset {name!r}; choose {', '.join(PRESETS)}")
        return replace(PRESETS[name], **overrides)

    @property
    def uses_pynndescent(self) -> bool:
        return self.search == "pynndescent" or self.metric == "manhattan"

    def shares(self, stage: str, other: "Settings") -> bool:
        """Whether both settings give the same result up to and including a stage."""
        stages = STAGES[: STAGES.index(stage) + 1]
        names = [name for name, about in DESCRIPTIONS.items() if about.stage in stages]
        return all(getattr(self, name) == getattr(other, name) for name in [*names, "channels"])


def _checked(name: str, value: Any, about: Description) -> Any:
    if about.choices and value not in about.choices:
        choices = ", ".join(map(str, about.choices))
        raise AnalysisError(f"{name} must be one of {choices}, not {value!r}")
    if about.limits:
        low, high = about.limits
        whole = about.kind is int
        if not isinstance(value, Integral if whole else Real) or not low <= float(value) <= high:
            number = "a whole number" if whole else "a number"
            raise AnalysisError(f"{name} must be {number} from {low} to {high}, not {value!r}")
    return about.kind(value)


STAGES = ("spectra", "graph", "levels")
DESCRIPTIONS: dict[str, Description] = {
    entry.name: entry.metadata["about"] for entry in fields(Settings) if entry.metadata
}
_PAPER = Settings(blur=0.0, clip=98.0, clip_scope="global", transform="none", merging="boruvka")
PRESETS = {
    "auto": Settings(),
    "paper": _PAPER,
    "balanced": replace(_PAPER, blur=0.7, merging="balanced"),
}
