"""Everything that decides what hierarchy an image gets.

Each field carries its label, help and range, from which the flags and the settings panel are made.
"""

from dataclasses import dataclass, field, fields, replace
from numbers import Integral, Real
from typing import Any

from sph_app.engine.errors import AnalysisError

# A level has this many times fewer superpixels than the one below. It is the gentlest ratio that
# gives Indian Pines no more than ten levels; the paper's rule shrinks about 3.7-fold.
SHRINK = 3.1
# A grain stands for several pixels, so it has fewer neighbours within reach, and more walks.
_GRAIN_NEIGHBORS, _GRAIN_WALKS = 1 / 4, 2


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

    smooth: float | None = _setting(
        None, "Smooth within edges", "Averages each pixel with those like it within about this "
        "many pixels. 0 turns it off.", "spectra", float, limits=(0, 5),
    )  # fmt: skip
    noise: str | None = _setting(
        None, "Noise", "Drop the components of the spectra that neither touching pixels nor "
        "several channels share.", "spectra", str, choices=("drop", "keep"),
    )  # fmt: skip
    hot_pixels: str = _setting(
        "mend", "Hot pixels", "Replace a value that lies far from all around it, in one or two "
        "pixels, by their median.", "spectra", str, choices=("mend", "keep"),
    )  # fmt: skip
    fill: str = _setting(
        "drop", "Undeclared fill", "Leave out pixels that evidently hold no data, such as zeros "
        "around a swath.", "spectra", str, choices=("drop", "keep"),
    )  # fmt: skip
    gaps: str = _setting(
        "fill", "Gaps", "Where a pixel lacks up to half its values, estimate them from the others, "
        "or drop the pixel.", "spectra", str, choices=("fill", "drop"),
    )  # fmt: skip
    blur: float | None = _setting(
        None, "Blur", "A Gaussian blur of this many pixels, across edges too. Giving it, even as "
        "0, turns the automatic smoothing off.", "spectra", float, limits=(0, 10), advanced=True,
    )  # fmt: skip
    clip: float | None = _setting(
        None, "Clip at percentile", "Brighter values are held back, so that a few pixels do not "
        "dominate. 100 changes nothing.", "spectra", float, limits=(50, 100), advanced=True,
    )  # fmt: skip
    clip_scope: str | None = _setting(
        None, "Clip over", "Take the percentile for each channel, or once over all channels.",
        "spectra", str, choices=("channel", "global"), advanced=True,
    )  # fmt: skip
    highlights: str | None = _setting(
        None, "Beyond the percentile", "Compress such values, which keeps rare bright objects "
        "apart, or cut them. Giving a percentile cuts.", "spectra", str,
        choices=("compress", "cut"), advanced=True,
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
    grain_level: int | None = _setting(
        None, "Grain level", "The levels up to this one merge by mean spectrum alone, which is "
        "much faster on a large image. 0 walks from every pixel.", "spectra", int, limits=(0, 6),
        advanced=True,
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
    match_images: bool = False  # give the images of a study the same brightness in each channel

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
        if self.match_images not in (True, False):
            raise AnalysisError(f"match_images must be True or False, not {self.match_images!r}")
        object.__setattr__(self, "match_images", bool(self.match_images))
        if self.similarity == "geodesic" and self.merge_threshold:
            raise AnalysisError("a merge threshold needs the walk similarity, not the geodesic one")

    @classmethod
    def preset(cls, name: str = "auto", **overrides: Any) -> "Settings":
        """A preset, with any of its fields replaced.

        Parameters
        ----------
        name
            "auto" picks the preprocessing from the data, and suits most images. "paper" is the
            published method to the letter. "balanced" adds a light blur and even merging to that.
        **overrides
            Any field; ``help(Settings)`` lists them.

        Examples
        --------
        >>> Settings.preset("auto", metric="cosine", channels=range(10, 100)).metric
        'cosine'
        """
        if name not in PRESETS:
            raise AnalysisError(f"there is no preset {name!r}; choose {', '.join(PRESETS)}")
        return replace(PRESETS[name], **overrides)

    @property
    def uses_pynndescent(self) -> bool:
        return self.search == "pynndescent" or self.metric == "manhattan"

    def for_grains(self) -> "Settings":
        """As the graph of the grains takes them."""
        if not self.grain_level:
            return self
        k, walks = max(round(self.k * _GRAIN_NEIGHBORS), min(self.k, 15)), self.walks * _GRAIN_WALKS
        return replace(self, k=k, walks=min(walks, 500))

    def shares(self, stage: str, other: "Settings") -> bool:
        """Whether both settings give the same result up to and including a stage."""
        stages = STAGES[: STAGES.index(stage) + 1]
        names = [name for name, about in DESCRIPTIONS.items() if about.stage in stages]
        return all(
            getattr(self, name) == getattr(other, name)
            for name in (*names, "channels", "match_images")
        )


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
# Nothing is cleaned, dropped or sped up. Projects of format 1 were built so.
LITERAL: dict[str, Any] = {
    "smooth": 0.0, "noise": "keep", "hot_pixels": "keep", "fill": "keep", "gaps": "drop",
    "highlights": "cut", "grain_level": 0,
}  # fmt: skip
Settings.__doc__ = (
    f"{Settings.__doc__}\n\nParameters\n----------\n"
    + "".join(
        f"{name} : {about.choices or about.limits}\n    {about.help}\n"
        for name, about in DESCRIPTIONS.items()
    )
    + (
        "channels : numbers from 0\n    By default all but the bad and constant ones.\n"
        "match_images : bool\n    Give the images of a study the same brightness in each channel.\n"
    )
)
_PAPER = Settings(
    blur=0.0, clip=98.0, clip_scope="global", transform="none", merging="boruvka", **LITERAL
)
PRESETS = {
    "auto": Settings(),
    "paper": _PAPER,
    "balanced": replace(_PAPER, blur=0.7, merging="balanced"),
}
