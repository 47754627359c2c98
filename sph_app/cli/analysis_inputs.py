"""From parsed flags to an analysis's settings and region."""

import re
from argparse import Namespace
from dataclasses import replace

import numpy as np

from sph_app.cli.flags.analysis import AUTOMATIC
from sph_app.engine.classification.patches import Finish
from sph_app.engine.errors import AnalysisError
from sph_app.engine.objects.segmentation import Segmentation
from sph_app.engine.progress import Progress
from sph_app.engine.settings import DESCRIPTIONS, Settings
from sph_app.image import Image
from sph_app.io.reading.masks import read_labels


def overrides_from(options: Namespace) -> dict[str, object]:
    return {
        name: getattr(options, name) for name in DESCRIPTIONS if getattr(options, name) is not None
    }


def settings_from(options: Namespace, image: Image) -> Settings:
    channels = None
    if options.channels is not None:
        parts = map(str.strip, options.channels.split(","))
        channels = [each for part in parts for each in _channels(part, image.channel_names)]
    return Settings.preset(
        options.preset,
        **overrides_from(options),
        channels=channels,
        match_images=options.match_images,
    )


def finish_from(options: Namespace, saved: Finish) -> Finish:
    given = {name: getattr(options, name) for name in vars(saved)}
    return replace(saved, **{name: each for name, each in given.items() if each is not None})


def _channels(text: str, names: list[str]) -> list[int]:
    """From 0. The text is a name, or numbers from 1; "name:" or "number:" before it says which."""
    kind, _, rest = text.partition(":")
    kind, text = (kind, rest) if kind in ("name", "number") and text not in names else ("", text)
    named = [names.index(text)] if text in names and kind != "number" else []
    allowed, ends = range(1, len(names) + 1), re.fullmatch(r"(\d{1,18})(?:-(\d{1,18}))?", text)
    if kind == "name" or (named and not (ends and int(ends[1]) in allowed)):
        if not named:
            raise AnalysisError(f"--channels: no channel is named {text!r}")
        return named
    if not ends:
        raise AnalysisError(
            f"--channels: {text!r} is not a channel's name or within 1-{len(names)}"
        )
    numbered = [number - 1 for number in number_list(text, "--channels", allowed)]
    if not kind and (named or all(end in names for end in ends.groups() if end)):
        meant = named or [names.index(end) for end in ends.groups()]
        if (meant[0], meant[-1]) != (numbered[0], numbered[-1]):
            raise AnalysisError(
                f"--channels: {text!r} may mean names or positions, which differ in this image; "
                f"write name:{ends[1]} for a name, or number:{text} to count from 1"
            )
    return numbered


def region_from(
    options: Namespace, image: Image, cells: Segmentation | None = None
) -> np.ndarray | None:
    region = read_labels(options.region, image) > 0 if options.region else None
    if options.background:
        from sph_app.model.measure.statistics import same_spectrum

        column, row = options.background
        if row >= image.shape[0] or column >= image.shape[1]:
            size = f"{image.shape[1]} × {image.shape[0]}"
            raise AnalysisError(f"--background {column},{row} is outside the image of {size}")
        rest = ~same_spectrum(image, row, column, Progress())
        region = rest if region is None else region & rest
    if options.skip_empty is not None:
        from sph_app.engine.preprocessing.background import find_background

        if options.skip_empty != AUTOMATIC and not 0 <= options.skip_empty <= 1:
            raise AnalysisError(f"--skip-empty must be from 0 to 1, not {options.skip_empty}")
        threshold = None if options.skip_empty == AUTOMATIC else options.skip_empty
        rest = find_background(image, Progress()).region(threshold)
        rest = cells.added_to(rest) if cells else rest
        region = rest if region is None else region & rest
    return region


def number_list(text: str, flag: str, allowed: range) -> list[int]:
    """Numbers, and ranges such as 3-7, separated by commas."""
    numbers: list[int] = []
    for part in map(str.strip, text.split(",")):
        match = re.fullmatch(r"(\d{1,18})(?:-(\d{1,18}))?", part)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (-1, -1)
        if first not in allowed or last not in allowed or last < first:
            raise AnalysisError(f"{flag}: {part!r} is not within {allowed[0]}-{allowed[-1]}")
        numbers += range(first, last + 1)
    return numbers
