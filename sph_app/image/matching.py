"""Finding one image's channels in another, and bringing their values to the same units."""

import math
import re
from bisect import bisect
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from sph_app.image.channels import Channel
from sph_app.image.image import Image
from sph_app.image.notes import few
from sph_app.image.source import Match

Channels = Sequence[Channel]
Key = TypeVar("Key")
_NUMBERED = re.compile(r"(channel|band)?\d+")  # such a name gives a position and nothing else
# A band of unknown width is taken to be this wide, in nanometres or as a share of its wavelength,
# unless its neighbour is nearer. Headers round, so no band counts as narrower than the last.
_USUAL_WIDTH, _USUAL_SHARE, _LEAST_WIDTH = 30, 0.02, 2
_QUANTITIES = ("reflectance|radiance|temperature", "surface|top-of-atmosphere")
_ALIKE, _UNLIKE = 4, 10  # factors of brightness between two images
_SAMPLE_SIDE = 100


class Mismatch(Exception):
    """What differs, worded to follow "unlike the other image,"."""

    def __init__(self, cause: str, lacking: Sequence[str] = ()) -> None:
        super().__init__(cause)
        self.lacking = lacking


def find_channels(wanted: Channels, offered: Channels) -> list[int | None]:
    """For each wanted channel, the offered one that is the same.

    Bands are the same if their centres differ by at most half the narrower one's width, and then
    only: known wavelengths outrank names. Others go by name, and by position only where one image
    has bare numbers for names and both have as many channels.
    """
    found: dict[int, int] = {}
    widths, sides = (_widths(wanted), _widths(offered)), (wanted, offered)

    def pair(candidates: Iterable[tuple[int, int]]) -> None:
        taken = set(found.values())
        for own, other in candidates:
            (unit, centre), (other_unit, other_centre) = map(_centre, (wanted[own], offered[other]))
            reach = min(widths[0][own], widths[1][other]) / 2
            differs = abs(centre - other_centre) > reach or len({unit, other_unit} - {""}) > 1
            if not differs and own not in found and other not in taken:
                found[own] = other
                taken.add(other)

    pair(_nearest(wanted, offered))
    measured = [[at for at, each in enumerate(side) if each.is_measured] for side in sides]
    if len(measured[0]) != len(measured[1]):
        measured = [list(range(len(side))) for side in sides]
    is_counted = len(measured[0]) == len(measured[1])
    if is_counted or not all(map(_is_numbered, sides)):
        for field in ("name", "title"):
            for spell in (str, _plain):
                ours, theirs = (_unique(spell(getattr(c, field)) for c in side) for side in sides)
                pairs = ((at, theirs[name]) for name, at in ours.items() if name in theirs)
                # Where the user has named both, those names say which is which.
                both = ((a, b) for a, b in pairs if not (wanted[a].label and offered[b].label))
                pair(pairs if field == "title" else both)
    if is_counted and any(map(_is_numbered, sides)) and all(a == b for a, b in found.items()):
        pair(zip(*measured, strict=True))
    return [found.get(at) for at in range(len(wanted))]


def differences(wanted: Channels, offered: Channels, lacking: Sequence[int]) -> Mismatch:
    is_bare = all(_is_numbered(side) and not side[0].wavelength for side in (wanted, offered))
    if is_bare and len(wanted) != len(offered):
        counts = f"it has {len(offered)} channels and not {len(wanted)}"
        return Mismatch(f"{counts}, and neither names nor wavelengths say which are the same")
    found = set(find_channels(wanted, offered))
    adds = [each for at, each in enumerate(offered) if at not in found and each.is_measured]
    sides = {"lacks": [wanted[at] for at in lacking], "has": adds}
    faults = (f"{verb} {few([*map(_described, own)])}" for verb, own in sides.items() if own)
    return Mismatch(f"it {' and '.join(faults)}", [*map(_described, sides["lacks"])])


def match_channels(
    wanted: Channels,
    needed: Sequence[int],
    image: Image,
    brightness: Callable[[], np.ndarray],
    any_quantity: bool = False,
) -> tuple[Match, list[str]]:
    """The order and conversion that give the ``needed`` channels, and what was assumed.

    ``brightness`` gives their mean magnitudes in the wanted units. It is asked only if just one
    side says what its values are. Raises Mismatch.
    """
    found = find_channels(wanted, image.channels)
    if lacking := [at for at in needed if found[at] is None]:
        raise differences(wanted, image.channels, lacking)
    order = tuple(each for at in needed if (each := found[at]) is not None)
    pairs = [(wanted[at], image.channels[each]) for at, each in zip(needed, order, strict=True)]
    assumed = []
    if _is_numbered(wanted) != _is_numbered(image.channels) and any(
        None in (own.wavelength, other.wavelength) and own.name != other.name
        for own, other in pairs
    ):
        assumed.append("Channels without names were matched by their position.")
    for own, other in () if any_quantity else pairs:
        _require_same_quantity(own, other)
    conversion = np.array([(b.scale / a.scale, (b.offset - a.offset) / a.scale) for a, b in pairs])
    doubtful = np.array([own.is_declared != other.is_declared for own, other in pairs])
    telling = np.flatnonzero(doubtful & [own.is_measured for own, _ in pairs])
    is_physical = False
    if len(telling):
        sample = sample_of(image, [order[at] for at in telling])
        is_physical = _is_physical(sample, conversion[telling], brightness()[telling])
        taken = "physical values" if is_physical else "the same counts"
        assumed.append(f"Values without a scale and offset were taken for {taken}.")
    conversion[doubtful & (not is_physical)] = 1, 0
    is_plain = np.allclose(conversion, (1, 0), 1e-7, 1e-12)
    return Match(order, () if is_plain else tuple(map(tuple, conversion.tolist()))), assumed


def sample_of(image: Image, channels: Sequence[int]) -> np.ndarray:
    """(pixels, channels) on a coarse grid, without the pixels that are blank."""
    rows, columns = (slice(0, size, size // _SAMPLE_SIDE + 1) for size in image.shape)
    values, shown = image.glimpse((rows, columns), channels)
    return values[shown & np.nan_to_num(values).any(axis=2)]


def mean_magnitudes(sample: np.ndarray) -> np.ndarray:
    return np.nansum(np.abs(sample), axis=0) / np.isfinite(sample).sum(axis=0).clip(1)


def _is_physical(sample: np.ndarray, conversion: np.ndarray, usual: np.ndarray) -> bool:
    """Whether the side that declares nothing holds the other's physical values, not its counts."""

    def factor(values: np.ndarray) -> float:
        own = mean_magnitudes(values)
        lit = (own > 0) & (usual > 0)
        return float(np.exp(abs(np.median(np.log(own[lit] / usual[lit]))))) if lit.any() else 1.0

    stored, converted = factor(sample), factor(sample * conversion[:, 0] + conversion[:, 1])
    if min(stored, converted) > _UNLIKE:
        cause = "only one of the two has a scale or a white reference"
        raise Mismatch(f"its values differ by a factor of {stored:,.0f}, and {cause}")
    return stored > max(converted, _ALIKE)


def _require_same_quantity(own: Channel, other: Channel) -> None:
    pair = own, other
    kinds = [[re.findall(words, c.quantity.casefold()) for c in pair] for words in _QUANTITIES]
    kinds.append([re.sub(r"[\W_1]|elvin|unitless|none", "", c.unit.lower()).split() for c in pair])
    if any(first and second and first != second for first, second in kinds):
        theirs, ours = (" in ".join(filter(None, (c.quantity, c.unit))) for c in (other, own))
        raise Mismatch(f"it holds {theirs} and not {ours} ({other.title})")


def _centre(channel: Channel) -> tuple[str, float]:
    if channel.wavelength is not None:
        return "nm", channel.wavelength
    return ("", math.nan) if channel.position is None else (channel.position_unit, channel.position)


def usual_width(wavelength: float | np.ndarray) -> np.ndarray:
    return np.maximum(_USUAL_WIDTH, _USUAL_SHARE * wavelength)


def _widths(channels: Channels) -> list[float]:
    centres = np.array([_centre(each)[1] for each in channels])
    distinct, at = np.unique(centres, return_inverse=True)
    steps = np.nan_to_num(np.diff(distinct, prepend=-np.inf, append=np.inf), nan=np.inf)
    gaps = np.minimum(steps[:-1], steps[1:])[at].tolist()
    return [
        max(each.width or min(gap, float(usual_width(each.wavelength))), _LEAST_WIDTH)
        if each.wavelength is not None
        else gap
        for each, gap in zip(channels, gaps, strict=True)
    ]


def _nearest(wanted: Channels, offered: Channels) -> list[tuple[int, int]]:
    """Closest first. Two dates of one band, or two markers on one dye, are left to their names."""
    ours, theirs = (_unique(_centre(each)[1] for each in side) for side in (wanted, offered))
    centres = sorted(each for each in theirs if not math.isnan(each))
    pairs = [
        (abs(centre - other), own, theirs[other])
        for centre, own in ours.items()
        if not math.isnan(centre)
        for other in centres[max(bisect(centres, centre) - 1, 0) : bisect(centres, centre) + 1]
    ]
    return [(own, other) for _, own, other in sorted(pairs)]


def _unique(keys: Iterable[Key]) -> dict[Key, int]:
    counts = Counter(listed := list(keys))
    return {key: at for at, key in enumerate(listed) if counts[key] == 1}


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]+", "", name).casefold()


def _is_numbered(channels: Channels) -> bool:
    return all(_NUMBERED.fullmatch(_plain(each.title)) for each in channels if each.is_measured)


def _described(channel: Channel) -> str:
    is_told = channel.wavelength is None or channel.title.endswith(" nm")
    return channel.title if is_told else f"{channel.title} ({channel.wavelength:g} nm)"
