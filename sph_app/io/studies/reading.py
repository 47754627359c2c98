"""Reading several images as a study."""

import math
import os
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

from sph_app.engine.progress import Progress
from sph_app.image import Image, ImageError, Member, Note, distinct_names, join, matching
from sph_app.image.source import ReadOptions, Source, StudyOptions
from sph_app.io.errors import errors_naming
from sph_app.io.reading.images import describe, read_surveyed
from sph_app.io.reading.plan import series_index
from sph_app.io.reading.survey import Paths, Survey, absolute_paths, survey
from sph_app.io.studies.arranging import arrange, extent

MOST_HELD = 32_000_000  # bytes of first members that are simply read
_MOST_SAMPLED = 3  # members, so that a bad band does not have all of them decoded


def read_study(
    paths: Paths,
    *,
    plane: int | Literal["max"] | None = None,
    resolution: int = 0,
    binning: int = 1,
    progress: Progress | None = None,
) -> Image:
    """Read several images with the same channels, to analyse them together.

    Parameters
    ----------
    paths
        A list of images; or a folder of images or of channel folders; or a file with several
        images, such as an .mcd. They may differ in size and type. Channels are matched by
        wavelength, or else by name, and values are brought to the same units.
    plane, resolution, binning
        As for ``read_image``, for each of the images.
    progress
        Receives the progress, and can cancel.

    Returns
    -------
    Image
        One on which the members lie side by side, with invalid pixels between them.
        Each of ``members`` has its ``image``, and as ``frame`` the rows and columns that it
        takes. The pixels stay in their files: slice ``data``, or pass it to ``np.asarray``.

    Raises
    ------
    ImageError
        If an image cannot be read or lacks channels of the others; the message names it and them.

    Examples
    --------
    >>> study = sph.read_study("fields")
    >>> hierarchy = sph.build_hierarchy(study, sph.Settings.preset("auto", match_images=True))
    >>> for number, member in enumerate(study.members):
    ...     print(member.image.name, hierarchy.labels(5, image=number).shape)
    """
    options = ReadOptions(plane=plane, resolution=resolution, binning=binning)
    return open_study(paths, options, progress or Progress())


def open_study(
    paths: Paths, options: ReadOptions, progress: Progress, needed: Collection[str] = ()
) -> Image:
    """If only the ``needed`` channels will be analysed, an image may lack any other."""
    given = absolute_paths(paths)
    surveys = [
        survey(path, progress.part(0.6 * at / len(given), 0.6 * (at + 1) / len(given), "Reading"))
        for at, path in enumerate(given)
    ]
    return study_of(surveys, options, progress.part(0.6, 1), needed)


@dataclass(frozen=True)
class Candidate:
    """An image of a study, before it is read."""

    alone: Survey  # of nothing but this image
    outline: Image


def candidates(surveys: Sequence[Survey], options: ReadOptions) -> list[Candidate]:
    """Each image once, under a name of its own. Raises ImageError, and reads no pixels."""
    found: dict[object, Candidate] = {}
    for each in surveys:
        with errors_naming(each.location):
            chosen = options.series is not None
            numbers = [series_index(each.series, options.series)] if chosen else each.images
        for number in numbers:
            series, alone = each.series[number], each.alone(number)
            name = re.sub(r"(^|: )Channels (last|first)$", "", series.name)
            if not series.home:
                part = name or number + 1
                name = each.name if len(numbers) == 1 else f"{each.name}: {part}"
                name = str(part) if len(surveys) == 1 < len(numbers) and series.name else name
            outline = replace(describe(alone, replace(options, series=None)), name=name)
            # Both halves of an ENVI pair may have been given.
            found.setdefault(outline.source.key, Candidate(alone, outline))
    images = [each.outline for each in found.values()]
    counts = Counter(each.name for each in images)
    names = distinct_names([
        each.name if counts[each.name] == 1 else f"{each.source.paths[0].parent.name}: {each.name}"
        for each in images
    ])  # fmt: skip
    return [
        replace(each, outline=replace(each.outline, name=name))
        for each, name in zip(found.values(), names, strict=True)
    ]


def shared_channels(
    images: Sequence[Image], needed: Collection[str] = ()
) -> tuple[int, list[int], list[Note]]:
    """The image that sets the order and the units, its channels that all have, and a note on the
    others. The odd one out is refused by name, even if it comes first."""
    panels = [frozenset(c.name.casefold() for c in i.channels if c.is_measured) for i in images]
    usual, count = Counter(panels).most_common(1)[0]
    alike = [at for at, panel in enumerate(panels) if panel == usual]
    model = max(alike, key=lambda at: any(c.is_declared for c in images[at].channels))
    wanted, find = images[model].channels, cache(matching.find_channels)
    shared, spare = set(range(len(wanted))), set()
    for image in images:
        found = find(wanted, image.channels)
        lacking = [at for at, each in enumerate(found) if each is None and wanted[at].is_measured]
        adds = {c.name for at, c in enumerate(image.channels) if c.is_measured and at not in found}
        if needed:
            is_odd = any(wanted[at].name in needed for at in lacking)
        else:  # what a few have beyond the rest is no loss to the rest
            is_odd = bool(lacking or (adds and 2 * count <= len(images)))
        shared -= {at for at, each in enumerate(found) if each is None}
        if is_odd or not shared:
            cause = matching.differences(wanted, image.channels, lacking)
            need = "the images of a study need the same channels"
            raise ImageError(f"{image.name}: unlike {images[model].name}, {cause}; {need}")
        spare |= adds | {wanted[at].name for at in lacking}
    note = Note("Left out, since not every image has them", names=tuple(sorted(spare)))
    return model, sorted(shared), [note] * bool(spare)


def study_of(
    surveys: Sequence[Survey],
    options: ReadOptions,
    progress: Progress,
    needed: Collection[str] = (),
) -> Image:
    found, images, budget = candidates(surveys, options), [], Budget(MOST_HELD)
    model, shared, notes = shared_channels([each.outline for each in found], needed)
    for at, each in enumerate(found):
        part = progress.part(at / len(found), (at + 1) / len(found), "Reading").silent()
        image = read_surveyed(each.alone, replace(options, series=None), part, budget.left)
        images.append(budget.spend(replace(image, name=each.outline.name)))
    usual = images[model]
    brightness = cache(lambda: matching.mean_magnitudes(matching.sample_of(usual, shared)))
    for at, image in enumerate(images):
        try:
            match, assumed = matching.match_channels(usual.channels, shared, image, brightness)
        except matching.Mismatch as cause:
            raise ImageError(f"{image.name}: unlike {usual.name}, {cause}") from None
        assumed += [f"Values were converted to the units of {usual.name}."] * bool(match.conversion)
        remarks = (*image.remarks, *notes, *map(Note, assumed))
        images[at] = replace(image.matched(match), remarks=remarks)
    frames = arrange([image.shape for image in images])
    paths = tuple(path for each in surveys for path in each.paths)
    name = surveys[0].name
    if len(surveys) > 1:
        name = "study"
        if len({path.anchor for path in paths}) == 1:
            name = os.path.basename(os.path.commonpath([p.parent for p in paths])) or name  # noqa: PTH119
    members = [Member(each, frame, each.name) for each, frame in zip(images, frames, strict=True)]
    source = Source(paths, options=StudyOptions(**vars(images[0].source.options)))
    return join(members, extent(frames), name, source)


class Budget:
    """How many bytes the next member may take in memory. Once they are spent, members are still
    sampled until each channel has proved of use."""

    def __init__(self, total: float) -> None:
        self.left, self._count, self._useful = total, 0, set[str]()

    def spend(self, image: Image) -> Image:
        self._count += 1
        self._useful |= {each.name for each in image.channels if each.usable}
        is_settled = self._count >= _MOST_SAMPLED or len(self._useful) >= image.channel_count
        self.left = max(self.left - 4 * math.prod(image.pixels.shape), not is_settled)
        return image
