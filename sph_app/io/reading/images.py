"""Reading an image from a file, a folder or a list of channel files."""

import math
import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.image import Channel, Image, Notes, ReadOptions, Source, clipped, distinct_names, whole
from sph_app.image.channels import as_judged
from sph_app.image.judging import Judged
from sph_app.image.pixels import ArrayPixels, Pixels
from sph_app.image.source import real_path
from sph_app.io.errors import errors_naming, file_error
from sph_app.io.folders.discovery import is_metadata_file
from sph_app.io.formats.series import MappedPixels
from sph_app.io.reading.geometry import geometry_of
from sph_app.io.reading.identity import stamp_of
from sph_app.io.reading.lazy import file_pixels
from sph_app.io.reading.pixels import read_pixels, stays_mapped
from sph_app.io.reading.plan import ReadPlan
from sph_app.io.reading.samples import load_sample
from sph_app.io.reading.survey import PathLike, Paths, Survey, survey, survey_source
from sph_app.io.reading.validity import assess, by_header


def read_image(
    path: Paths,
    *,
    series: int | None = None,
    plane: int | Literal["max"] | None = None,
    resolution: int = 0,
    binning: int = 1,
    crop: tuple[int, int, int, int] | None = None,
    raw: bool = False,
    white: PathLike | None = None,
    dark: PathLike | None = None,
    progress: Progress | None = None,
) -> Image:
    """Read an image file, a product's folder, or a folder or list with a file per channel.

    The formats are TIFF (GeoTIFF, OME-TIFF, ImageJ, QPTIFF), ENVI, JPEG 2000, PNG, JPEG, .npy,
    .mat, HDF5 and NetCDF (such as EMIT, PRISMA and NEON), OME-Zarr, Ripple, IMC's .mcd and .txt,
    and text maps; and Sentinel-2, Landsat and EnMAP products as they are delivered.

    Parameters
    ----------
    series, plane
        Which image of the file and which of its Z or T planes, counted from 0; the first by
        default. ``plane="max"`` is the maximum projection.
    resolution
        The level of a pyramid; 0 is full resolution.
    binning
        Average squares of this many pixels a side.
    crop
        (x, y, width, height) in full-resolution pixels.
    raw
        Keep a camera's counts, although a white reference lies beside the capture.
    white, dark
        References with which to turn counts into reflectance, in place of any found beside it.

    Raises
    ------
    ImageError
        For any file or option that cannot be used; the message names the file and the cause.
    """
    white, dark = (os.fspath(each) if each else None for each in (white, dark))
    options = ReadOptions(series, plane, resolution, binning, crop, raw, white, dark)
    progress = progress or Progress()
    found = survey(path, progress.part(0, 0.05, "Reading"))
    return read_surveyed(found, options, progress, math.inf)


def open_lazily(path: Paths, options: ReadOptions, progress: Progress) -> Image:
    """Like ``read_image``, but the pixels of a large image stay in its files."""
    return read_surveyed(survey(path, progress.part(0, 0.05, "Reading")), options, progress)


def read_source(
    source: Source, progress: Progress | None = None, budget: float | None = None
) -> Image:
    """Read an image again as it was read before."""
    if source.sample is not None:
        return load_sample(source.sample)
    progress = progress or Progress()
    found = survey_source(_without_references(source), progress.part(0, 0.05, "Reading"))
    # Of a folder with several images, only the files of this one have been looked at.
    only = len(found.series) == 1 and (found.location.is_dir() or is_metadata_file(found.location))
    options = replace(
        source.options,
        series=None if only else source.options.series,
        white=_find_again(source.options.white, source, found.location),
        dark=_find_again(source.options.dark, source, found.location),
    )
    image = read_surveyed(found, options, progress, budget)
    options = replace(image.source.options, series=source.options.series)
    if source.match and max(source.match.order) >= image.channel_count:
        raise file_error(found.location, "it has lost channels since the project was saved")
    return replace(image, source=replace(image.source, options=options)).matched(source.match)


def _without_references(source: Source) -> Source:
    """References that were named by hand come last in its files, and are no images of a folder."""
    named = [Path(each) for each in (source.options.white, source.options.dark) if each]
    files = list(source.files)
    for reference in reversed(named):
        dropped = set()
        while len(files) > 1 and _belongs(files[-1], reference) and files[-1] not in dropped:
            dropped.add(files.pop())
    return replace(source, files=tuple(files))


def _belongs(file: Path, image: Path) -> bool:
    return f"{file.name}.".startswith(f"{image.stem}.")


def _find_again(reference: str | None, source: Source, location: Path) -> str | None:
    """A reference that was named by hand may have moved along with the capture."""
    if reference is None or Path(reference).exists() or not source.files:
        return reference
    folder = location if location.is_dir() else location.parent
    places = [folder / Path(reference).name]
    with suppress(ValueError):  # on another Windows drive
        places.append(folder / os.path.relpath(reference, source.files[0].parent))
    return next((real_path(place).as_posix() for place in places if place.exists()), reference)


def read_surveyed(
    found: Survey, options: ReadOptions, progress: Progress, budget: float | None = None
) -> Image:
    """An image of ``budget`` bytes or more stays in its files, and only a sample is looked at; with
    0, not even that. By default, the budget is what is quicker to analyse from memory."""
    image, plan = describe(found, options), found.plan(options)
    budget = file_pixels.MOST_HELD if budget is None else budget
    is_held = not file_pixels.stays_in_files(plan, budget)
    if not (is_held or budget):
        return image
    channels, notes = list(as_judged(image.channels, found.rules)), Notes(image.remarks)
    everything = clipped(whole(image.shape), image.shape)
    with errors_naming(found.location):
        pixels: Pixels = file_pixels.FilePixels(plan, found.location)
        if is_held:
            values = read_pixels(plan, progress.part(0.05, 0.7, "Reading"))
            pixels = ArrayPixels(values, pixels.present(everything, False))
        looking = progress.part(0.7, 1, "Looking for missing data")
        pixels = assess(pixels, channels, is_held, notes, looking)
        if is_held:
            valid, half = pixels.present(everything, False), pixels.present(everything, True)
            holder = MappedPixels if stays_mapped(plan) else ArrayPixels
            pixels = holder(values, valid, gappy if (gappy := half ^ valid).any() else None)
    progress.update(1.0)
    own = (replace(a, usable=b.usable) for a, b in zip(image.channels, channels, strict=True))
    return replace(image, pixels=pixels, channels=tuple(own), remarks=tuple(notes))


def describe(found: Survey, options: ReadOptions) -> Image:
    """The image by its headers. No pixel is read before it is asked for."""
    plan = found.plan(options)
    series, metadata = plan.series, plan.series.metadata
    if options.white or options.dark:  # the one that was found is remembered with the named one
        white, dark = (p.as_posix() if p else None for p in (metadata.white, metadata.dark))
        options = replace(options, white=white, dark=dark)
    notes = Notes(metadata.notes)
    if scaled := next((each for each in metadata.channels if each.is_scaled), None):
        notes.add(
            f"The values are as stored; a scale and an offset turn them into "
            f"{scaled.quantity or 'physical values'}, which the spectrum plot can show."
        )
    notes += plan.notes
    channels = tuple(by_header(_named(plan), notes))
    with errors_naming(found.location):
        geometry = geometry_of(plan, notes)
    options = options if found.number is None else replace(options, series=found.number)
    source = Source(found.paths, series.files, _plain(options), rules=found.rules)
    return Image(
        Judged(file_pixels.FilePixels(plan, found.location), as_judged(channels, found.rules)),
        channels,
        found.name,
        metadata.default_channels,
        geometry,
        tuple(notes),
        replace(source, stamp=stamp_of(series.files)),
    )


def _plain(options: ReadOptions) -> ReadOptions:
    """The options as Python's own types, which a project file can store."""
    own: Any = {key: np.asarray(value).tolist() for key, value in vars(options).items()}
    own |= {"crop": own["crop"] and tuple(own["crop"]), "raw": bool(own["raw"])}
    return ReadOptions(**own)


def _named(plan: ReadPlan) -> list[Channel]:
    """Each with a name of its own. Binning has turned their missing values into NaN."""
    channels, names = plan.series.metadata.channels, []
    for number, each in enumerate(channels, 1):
        name = f"Channel {number}"
        if each.wavelength is not None:
            name = f"{np.round(each.wavelength, 2):g} nm"
        elif each.position is not None:
            name = f"{np.round(each.position, 4):g} {each.position_unit}"
        names.append(" ".join(each.name.split()) or name)
    channels = [each.as_floats() for each in channels] if plan.binning > 1 else channels
    return [replace(c, name=name) for c, name in zip(channels, distinct_names(names), strict=True)]
