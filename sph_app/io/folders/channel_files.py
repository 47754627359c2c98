"""Sorting the files of a folder into images: channels, cycles, masks and separate regions."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path

from sph_app.image import Notes
from sph_app.io.folders.listing import bare_name, distinct_parts, left_out, words
from sph_app.io.folders.stack import Layer, fitting, require_single, same_place, stack
from sph_app.io.formats.series import Series, by_rules_before


def _word(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z0-9])(?:{pattern})(?![a-z0-9])", re.I)


CYCLE = _word(r"(?:cycle|cyc|round|rnd)[ _-]?\d+|c-\d{3}")
ANCILLARY = _word(
    r"[a-z]*masks?|msk|labels|segmentation|seg|(?:ground)?truth|gt|b?qa\d*|qc|quality|scl|udm2?"
    r"|reliability|tci|preview|thumbnail|quicklook"
)
_SEGMENTERS = _word("flows|cp_output|cp_outlines|whole_cell")  # what they write beside an image
_REGION = _word(
    r"(?:roi|fov|region|reg|point|pos|position|site|scene|tile|core|acq)[ _-]?\d+"
    r"|[rf]-\d\d+|w-[a-z]-?\d+"  # MACSima's rack, field and well
)
_MACSIMA = re.compile(r"^(?:C|CYC)-\d+_(?:S|SCN)-\d+_(?:ST-)?(?P<scan>[A-Z]+)_")
_MACSIMA_MARKER = re.compile(r"_A-([^_]+)")
_LONGEST_PLAIN_NAME = 20  # a longer part of a file's name is a code, not a name for people


def marked(layers: Sequence[Layer]) -> list[Layer]:
    """Mark as ancillary the files that are named as masks or quality layers, unless all are."""
    parts = distinct_parts([bare_name(layer.path) for layer in layers])
    flags = [
        bool(ANCILLARY.search(part))
        or bool(_SEGMENTERS.search(part) and not by_rules_before(4))
        or bool((code := _MACSIMA.match(layer.path.name)) and code["scan"] == "B")  # bleached
        for layer, part in zip(layers, parts, strict=True)
    ]
    flags = only_unlike([layer.series for layer in layers], flags)
    return [replace(layer, ancillary=flag) for layer, flag in zip(layers, flags, strict=True)]


def only_unlike(found: Sequence[Series], flags: list[bool]) -> list[bool]:
    """Of those that are named as masks, the ones that do not have the bands of the others."""
    kinds = [(each.channels, each.dtype) for each in found]
    images = {
        (count, dtype)
        for (count, dtype), flag in zip(kinds, flags, strict=True)
        if not flag and count > (4 if dtype == "u1" else 1)  # any picture may be a painted mask
    }
    is_any_image = not all(flags)
    return [f and is_any_image and kind not in images for f, kind in zip(flags, kinds, strict=True)]


def are_cycles(layers: Sequence[Layer]) -> bool:
    """Whether files of several channels each show one piece of tissue.

    Images of one study have the same channels; cycles share little but the nuclear stain.
    """
    shapes = {(layer.size, layer.series.plane_axes) for layer in layers}
    whole = all(layer.count == layer.series.channels * layer.series.planes for layer in layers)
    if len(shapes) > 1 or not whole or not all(same_place(each, layers[0]) for each in layers):
        return False
    places = [f"{layer.path.parent.name}_{bare_name(layer.path)}" for layer in layers]
    if len({tuple(_REGION.findall(place)) for place in places}) > 1:
        return False
    parts = distinct_parts([re.sub(r"(?<=[a-zA-Z])[ _-](?=\d)", "", place) for place in places])
    cycles = [tuple(CYCLE.findall(part)) for part in parts]
    if all(cycles) and len(set(cycles)) == len(layers):
        return True
    names = [{each.name for each in layer.channels} - {""} for layer in layers]
    return all(len(each) > 1 for each in names) and all(
        2 * len(one & other) <= min(len(one), len(other)) for one, other in combinations(names, 2)
    )


def join_cycles(layers: Sequence[Layer], notes: Notes) -> Series:
    parts = distinct_parts([bare_name(layer.path) for layer in layers])
    if len(set(parts)) < len(parts):
        parts = [layer.path.parent.name for layer in layers]
    names = [
        each.name or (f"{part} channel {number}" if layer.series.channels > 1 else part)
        for layer, part in zip(layers, parts, strict=True)
        for number, each in enumerate(layer.channels, 1)
    ]
    notes.add(
        f"The {len(layers)} files were joined as the cycles of one image; "
        "they must be registered already."
    )
    return stack(layers, names, notes)


def join_channels(layers: Sequence[Layer], notes: Notes) -> list[Series]:
    """The images that files of one channel each make: one, or one for each region."""
    require_single([layer for layer in layers if not layer.ancillary])
    measured = [layer for layer in layers if not layer.ancillary]
    regions = _by_region(measured) or _by_place(measured)
    guessed = {} if regions else _by_beginning(measured)
    if not (regions := regions or guessed):
        return [_join(layers, notes)]
    extras = [layer for layer in layers if layer.ancillary]
    found = []
    for name, members in regions.items():
        own = _word(re.escape(name))
        members += [layer for layer in extras if own.search(layer.path.name)]
        members.sort(key=layers.index)
        found.append(replace(_join(members, Notes(notes)), name=name))
    if guessed and len({layer.size for layer in measured}) == 1:
        found.append(replace(_join(layers, notes), name="All files as one image", auxiliary=True))
    return found


def _by_region(layers: Sequence[Layer]) -> dict[str, list[Layer]]:
    """Files whose names all number a region, as ROI_001 does."""
    keys = [_REGION.findall(bare_name(layer.path)) for layer in layers]
    if not all(keys):
        return {}
    groups = defaultdict(list)
    for layer, key in zip(layers, keys, strict=True):
        groups["_".join(key)].append(layer)
    return groups if len(groups) > 1 else {}


def _by_place(layers: Sequence[Layer]) -> dict[str, list[Layer]]:
    groups: list[list[Layer]] = []
    for layer in layers:
        group = next((group for group in groups if same_place(layer, group[0])), None)
        if group is None:
            groups.append(group := [])
        group.append(layer)
    return {group[0].path.name: group for group in groups} if len(groups) > 1 else {}


def _by_beginning(layers: Sequence[Layer]) -> dict[str, list[Layer]]:
    """Names that repeat the same channels after different beginnings, as tumour_CD3, tumour_CD8,
    stroma_CD3 and stroma_CD8 do. Cycles, and dates of one place on the map, are one image."""
    places = [layer.series.metadata.georeference for layer in layers]
    names = [bare_name(layer.path) for layer in layers]
    cycles = {tuple(CYCLE.findall(name)) for name in names}
    if len(cycles) > 1 or all(place and place.crs_wkt for place in places):
        return {}
    split = [words(part) for part in distinct_parts(names)]
    for length in range(1, min(map(len, split))):
        groups, endings = defaultdict(list), defaultdict(set)
        for layer, name in zip(layers, split, strict=True):
            beginning = "".join(name[:length]).strip(" _.-")
            groups[beginning].append(layer)
            endings[beginning].add("".join(name[length:]))
        first, *others = endings.values()
        is_named = len(first) > 1 and all(re.search("[a-z]", end, re.I) for end in first)
        if others and is_named and all(other == first for other in others):
            return groups
    return {}


def _join(layers: Sequence[Layer], notes: Notes) -> Series:
    layers = fitting(layers, notes)
    is_macsima = all(_MACSIMA.match(layer.path.name) for layer in layers)
    return stack(layers, _names(layers, is_macsima), notes, from_corner=is_macsima)


def _names(layers: Sequence[Layer], is_macsima: bool) -> list[str]:
    """The files' own names for their channels, if they say more than the names of the files."""
    measured = [layer for layer in layers if not layer.ancillary]
    stems = {layer.path: bare_name(layer.path) for layer in layers}
    if len(set(stems.values())) < len(stems) and len({path.parent for path in stems}) > 1:
        stems = {path: f"{path.parent.name}_{stem}" for path, stem in stems.items()}
    # A mask is often named otherwise, and must not lengthen the names of the channels.
    parts = dict(zip(stems, distinct_parts(list(stems.values())), strict=True))
    if len(measured) > 1:
        paths = [layer.path for layer in measured]
        parts |= zip(paths, distinct_parts([stems[path] for path in paths]), strict=True)
    own = {layer.path: layer.channels[0].name for layer in measured}
    if is_macsima:
        for layer in layers:
            marker = _MACSIMA_MARKER.search(stems[layer.path])
            name = own.get(layer.path) or (marker[1] if marker else parts[layer.path])
            parts[layer.path] = name + " bleached" * layer.ancillary
    elif all(own.values()) and 2 * len(set(own.values())) > len(own):
        plain = all(
            name.casefold() in parts[path].casefold() and len(parts[path]) <= _LONGEST_PLAIN_NAME
            for path, name in own.items()
        )
        parts |= {} if plain else own
    return list(parts.values())


def without_ancillary(layers: Sequence[Layer], notes: Notes) -> list[Path]:
    notes += left_out("Masks and previews", (layer.path for layer in layers if layer.ancillary))
    return [layer.path for layer in layers if not layer.ancillary]
