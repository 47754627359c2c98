"""Reading several images as a study."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.image import Image, ReadOptions, Source
from sph_app.io.errors import errors_naming
from sph_app.io.formats.series import Home
from sph_app.io.reading.images import Laziness, distinct_names, read_surveyed, rearranged
from sph_app.io.reading.plan import ReadPlan, series_index
from sph_app.io.reading.survey import Paths, Survey, absolute_paths, survey
from sph_app.io.studies.canvas import arrange, join
from sph_app.io.studies.matching import match_channels
from sph_app.study import Member, Study

_MOST_HELD = 32_000_000  # bytes of first members that are simply read
_MOST_SAMPLED = 3  # members, so that a bad band does not have all of them decoded


def read_study(
    paths: Paths,
    *,
    plane: int | Literal["max"] | None = None,
    resolution: int = 0,
    binning: int = 1,
    progress: Progress | None = None,
) -> Study:
    """Read several images with the same channels, to analyse them together.

    Parameters
    ----------
    paths
        A list of images; or a folder of images or of channel folders; or a file with several
        images, such as an .mcd. They may differ in size and type. Channels are matched by name
        in any order, or else by wavelength.
    plane, resolution, binning
        As for ``read_image``, for each of the images.
    progress
        Receives the progress, and can cancel.

    Returns
    -------
    Study
        An image on which the members lie side by side, with invalid pixels between them.
        Each of ``members`` has its ``image``, and as ``frame`` the rows and columns that it
        takes. The pixels stay in their files: slice ``data``, or pass it to ``np.asarray``.

    Raises
    ------
    ImageError
        If an image cannot be read or has other channels; the message names it and them.

    Examples
    --------
    >>> study = sph.read_study("fields")
    >>> hierarchy = sph.build_hierarchy(study, sph.Settings.preset("auto", match_images=True))
    >>> for number, member in enumerate(study.members):
    ...     print(member.image.name, hierarchy.labels(5, image=number).shape)
    """
    options = ReadOptions(plane=plane, resolution=resolution, binning=binning)
    return open_study(paths, options, progress or Progress())


def open_study(paths: Paths, options: ReadOptions, progress: Progress) -> Study:
    given = absolute_paths(paths)
    surveys = [
        survey(path, progress.part(0.6 * at / len(given), 0.6 * (at + 1) / len(given), "Reading"))
        for at, path in enumerate(given)
    ]
    return study_of(surveys, options, progress.part(0.6, 1))


@dataclass(frozen=True)
class Candidate:
    """An image of a study, before it is read."""

    name: str
    alone: Survey  # of nothing but this image
    home: Home
    plan: ReadPlan
    order: tuple[int, ...] = ()


def candidates(surveys: Sequence[Survey], options: ReadOptions) -> list[Candidate]:
    """The images with their channels matched. Raises ImageError, and reads no pixels."""
    found: dict[tuple[frozenset[object], int | None], Candidate] = {}
    for each in surveys:
        with errors_naming(each.location):
            chosen = options.series is not None
            numbers = [series_index(each.series, options.series)] if chosen else each.images
        for number in numbers:
            series = each.series[number]
            home = series.home or Home(
                each.location, number if len(each.series) > 1 else None, series.files
            )
            paths = (home.path,) if series.home else each.paths
            alone = Survey(paths, (replace(series, files=home.files, auxiliary=False),))
            name = re.sub(r"(^|: )Channels (last|first)$", "", series.name)
            if not series.home:
                part = name or number + 1
                name = each.name if len(numbers) == 1 else f"{each.name}: {part}"
                name = str(part) if len(surveys) == 1 < len(numbers) and series.name else name
            plan = alone.plan(replace(options, series=None))
            # Both halves of an ENVI pair may have been given.
            found.setdefault(
                (frozenset(home.files), home.number), Candidate(name, alone, home, plan)
            )
    counts = Counter(each.name for each in found.values())
    names = distinct_names([
        each.name if counts[each.name] == 1 else f"{each.home.path.parent.name}: {each.name}"
        for each in found.values()
    ])  # fmt: skip
    orders = match_channels([each.plan.series for each in found.values()], names)
    return [
        replace(each, name=name, order=order)
        for each, name, order in zip(found.values(), names, orders, strict=True)
    ]


def study_of(surveys: Sequence[Survey], options: ReadOptions, progress: Progress) -> Study:
    found = candidates(surveys, options)
    images: list[Image] = []
    for at, each in enumerate(found):
        part = progress.part(at / len(found), (at + 1) / len(found), "Reading")
        lazy = laziness_after(images, (*each.plan.shape, each.plan.series.channels))
        image = read_surveyed(each.alone, replace(options, series=None), part.silent(), lazy)
        own = replace(image.source.options, series=each.home.number)
        image = replace(image, name=each.name, source=replace(image.source, options=own))
        images.append(rearranged(image, each.order))
    frames = arrange([image.shape for image in images])
    paths = tuple(path for each in surveys for path in each.paths)
    name = surveys[0].name
    if len(surveys) > 1:
        name = "study"
        if len({path.anchor for path in paths}) == 1:
            name = os.path.basename(os.path.commonpath([p.parent for p in paths])) or name  # noqa: PTH119
    members = [Member(*pair) for pair in zip(images, frames, strict=True)]
    return join(members, name, Source(paths, options=images[0].source.options))


def laziness_after(earlier: Sequence[Image], shape: tuple[int, ...]) -> Laziness:
    """How to read the next member. Pixels are looked at until each channel has proved of use."""
    values = sum(image.data.size for image in earlier) + int(np.prod(shape))
    if 4 * values <= _MOST_HELD:
        return "if large"
    is_settled = bool(earlier) and np.any([image.usable for image in earlier], axis=0).all()
    return "unseen" if is_settled or len(earlier) >= _MOST_SAMPLED else "always"
