"""Names for clusters in marker data, from the channels that set each apart."""

import re
from collections.abc import Sequence
from os.path import commonprefix
from string import digits

import numpy as np

# The masses of the isotopes that label antibodies. They tell the tag Cd111 from the gene Cd163.
_METALS = {
    "Y": (89, 89), "Ru": (96, 104), "Rh": (103, 103), "Pd": (102, 110), "Ag": (107, 109),
    "Cd": (106, 116), "In": (113, 115), "La": (138, 139), "Ce": (136, 142), "Pr": (141, 141),
    "Nd": (142, 150), "Sm": (144, 154), "Eu": (151, 153), "Gd": (152, 160), "Tb": (159, 159),
    "Dy": (156, 164), "Ho": (165, 165), "Er": (162, 170), "Tm": (169, 169), "Yb": (168, 176),
    "Lu": (175, 176), "Ir": (191, 193), "Pt": (190, 198), "Au": (197, 197), "Bi": (209, 209),
}  # fmt: skip
_TAG = re.compile(
    r"(?<![^\W_])(?:(\d{2,3})([A-Z][a-z]?)|([A-Z][a-z]?)\(?(\d{2,3}))(?:Di|Dd)?(?![^\W_])"
)
_LEAST_FOLD = 1.5  # a smaller difference from the other clusters is no + or −
_SECOND_SHARE = 0.5  # of the first marker's score, for a second to be named beside it
_BRIGHT = 1 / 3  # of the highest cluster's mean; below it, the higher of namesakes is only "dim"
_MOST, _FEW = 0.5, 0.15  # above the background; noise alone gives up to 0.05
_SOME = "some"
_MOST_MARKERS = 4
_SHORT_NAME = 12  # characters


def marker_name(channel: str) -> str:
    """Without its metal tag: 141Pr_HLA-DR and HLA-DR(Pr141Di) are HLA-DR. A bare tag stays."""

    def without(match: re.Match[str]) -> str:
        low, high = _METALS.get(match[2] or match[3], (0, -1))
        return "\0" if low <= int(match[1] or match[4]) <= high else match[0]

    rest = re.sub(r"[\s_:(\[-]*\0[\s_:)\]-]*", " ", _TAG.sub(without, channel))
    return " ".join(rest.split()) or channel.strip()


def cluster_names(
    means: np.ndarray,
    shares: np.ndarray,
    sizes: np.ndarray,
    channel_names: Sequence[str],
    usable: np.ndarray | None = None,
) -> list[str]:
    """Distinct names such as "CD45+ CD3+", for (clusters, channels) means of the file's values.

    A cluster is named by the one or two markers in which it most exceeds the other clusters; if
    there is none, by those that it lacks. Namesakes gain the marker that tells them apart.
    ``shares`` says how much of each cluster is above each marker's background, and no word of a
    name claims more than that.
    """
    markers = [marker_name(name) for name in channel_names]
    present = np.flatnonzero((np.asarray(sizes) > 0) & np.isfinite(means).any(axis=1))
    words: list[dict[str, str]] = [{} for _ in means]
    if len(present) > 1:
        levels, weights = _levels(means[present], usable), np.asarray(sizes, float)[present]
        own, shares = [words[cluster] for cluster in present], shares[present]
        scores = _contrasts(levels, weights)
        for at, chosen in enumerate(own):
            chosen.update(_first_words(scores[at], shares[at], levels[at], markers))
        for _ in range(_MOST_MARKERS - 2):
            _tell_apart(own, levels, weights, scores, shares, markers)
    names = [_spelled(each) or f"Cluster {number}" for number, each in enumerate(words, 1)]
    keys = [frozenset(each.items()) or name for each, name in zip(words, names, strict=True)]
    return [
        f"{name} ({keys[: index + 1].count(key)})" if keys.count(key) > 1 else name
        for index, (name, key) in enumerate(zip(names, keys, strict=True))
    ]


def _first_words(
    scores: np.ndarray, shares: np.ndarray, levels: np.ndarray, markers: list[str]
) -> dict[str, str]:
    """The strongest kind of claim that is true."""
    for ending, ranks in (
        ("+", scores * (shares > _MOST)),
        (_SOME, scores * (shares >= _FEW)),
        ("−", -scores * _lacks(shares, levels)),
    ):
        chosen: dict[str, str] = {}
        for channel in np.argsort(-ranks, kind="stable"):
            if len(chosen) < 2 and ranks[channel] > max(_SECOND_SHARE * ranks.max(), 0):
                chosen.setdefault(markers[channel], ending)
        if chosen:
            return chosen
    return {}


def _lacks(shares: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Where all cells have a marker, the dimmer half is below its background, and still has it."""
    return (shares < _FEW) & (levels < _BRIGHT)


def _spelled(words: dict[str, str]) -> str:
    sure = " ".join(marker + ending for marker, ending in words.items() if ending != _SOME)
    partly = " and ".join(marker for marker, ending in words.items() if ending == _SOME)
    return ", ".join(filter(None, [sure, partly and f"{_SOME} {partly}"]))


def _levels(means: np.ndarray, usable: np.ndarray | None) -> np.ndarray:
    """From 0 to 1 in each channel, keeping ratios. One that cannot be compared is all 0."""
    sound = np.isfinite(means).all(axis=0) & (True if usable is None else usable)
    levels = np.where(sound, means, 0.0)
    levels -= levels.min(axis=0).clip(max=0)
    return levels / levels.max(axis=0).clip(1e-300)


def _contrasts(levels: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """How far each cluster lies above or below the rest, discounted where the ratio is small."""
    rest = (weights @ levels - weights[:, None] * levels) / (weights.sum() - weights)[:, None]
    high, low = np.maximum(levels, rest), np.minimum(levels, rest).clip(0)
    ratio = (high - low) / (high + low).clip(1e-12)
    return np.where(high > _LEAST_FOLD * low, (np.sqrt(levels) - np.sqrt(rest.clip(0))) * ratio, 0)


def _tell_apart(
    words: list[dict[str, str]],
    levels: np.ndarray,
    weights: np.ndarray,
    scores: np.ndarray,
    shares: np.ndarray,
    markers: list[str],
) -> None:
    groups: dict[frozenset[tuple[str, str]], list[int]] = {}
    for cluster, chosen in enumerate(words):
        groups.setdefault(frozenset(chosen.items()), []).append(cluster)
    for group in (group for group in groups.values() if len(group) > 1):
        for cluster, row in zip(group, _contrasts(levels[group], weights[group]), strict=True):
            share, level, is_high = shares[cluster], levels[cluster], scores[cluster] > 0
            is_lacking = _lacks(share, level) & ~is_high
            can_be_said = np.where(row > 0, share >= _FEW, is_lacking | (share > _MOST))
            if not (ranks := np.abs(row) * can_be_said).any():
                continue
            marker = markers[channel := int(ranks.argmax())]
            if share[channel] <= _MOST:
                ending = _SOME if row[channel] > 0 else "−"
            elif row[channel] > 0 and is_high[channel] and level[channel] >= _BRIGHT:
                ending = "++" if marker in words[cluster] else "+"
            else:
                ending = " dim"
            words[cluster][marker] = ending


def telling_parts(names: list[str]) -> list[str]:
    """Long names will be cut, so they lose what they all begin with, but no part of a number."""
    start = commonprefix(names).rstrip(digits)  # noqa: RUF071 (names, not paths)
    shared = len(start) if min(map(len, names)) > max(_SHORT_NAME, len(start)) else 0
    return [name[shared:] for name in names]
