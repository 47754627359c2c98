"""Reading an image from a file, a folder or a list of channel files."""

import math
import os
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Literal

from sph_app.engine.progress import Progress
from sph_app.image import Axis, Calibration, Image, ReadOptions, Source
from sph_app.io import georeferencing
from sph_app.io.errors import errors_naming
from sph_app.io.folders.discovery import is_metadata_file
from sph_app.io.formats.series import Series
from sph_app.io.reading.pixels import read_mask, read_pixels
from sph_app.io.reading.samples import load_sample
from sph_app.io.reading.survey import PathLike, Paths, Survey, survey, survey_source
from sph_app.io.reading.validity import assess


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
    progress = progress or Progress()
    found = survey(path, progress.part(0, 0.05, "Reading"))
    white, dark = (os.fspath(each) if each else None for each in (white, dark))
    options = ReadOptions(series, plane, resolution, binning, crop, raw, white, dark)
    return _read(found, options, progress)


def read_source(source: Source, progress: Progress | None = None) -> Image:
    """Read an image again as it was read before."""
    if source.sample is not None:
        return load_sample(source.sample)
    progress = progress or Progress()
    found, options = survey_again(source, progress.part(0, 0.05, "Reading"))
    image = _read(found, options, progress)
    options = replace(options, series=source.options.series)
    return replace(image, source=replace(image.source, options=options, rules=source.rules))


def survey_again(source: Source, progress: Progress) -> tuple[Survey, ReadOptions]:
    """The source's files as they were surveyed before, and the options that give its image."""
    found = survey_source(_without_references(source), progress)
    # Of a folder with several images, only the files of this one have been looked at.
    only = len(found.series) == 1 and (found.location.is_dir() or is_metadata_file(found.location))
    return found, replace(
        source.options,
        series=None if only else source.options.series,
        white=_find_again(source.options.white, source, found.location),
        dark=_find_again(source.options.dark, source, found.location),
    )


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
    return next((place.resolve().as_posix() for place in places if place.exists()), reference)


def _read(found: Survey, options: ReadOptions, progress: Progress) -> Image:
    plan = found.plan(options)
    series, metadata = plan.series, plan.series.metadata
    names = _channel_names(series)
    if options.white or options.dark:  # the one that was found is remembered with the named one
        white, dark = (
            each.as_posix() if each else None for each in (metadata.white, metadata.dark)
        )
        options = replace(options, white=white, dark=dark)
    with errors_naming(found.location):
        data = read_pixels(plan, progress.part(0.05, 0.65, "Reading"))
        mask = None
        if plan.binning > 1:  # binning has turned masked pixels and the no-data value into NaN
            metadata = replace(metadata, nodata=None)
        else:
            mask = read_mask(plan, progress.part(0.65, 0.7, "Reading"))
        looking = progress.part(0.7, 1, "Looking for missing data")
        validity = assess(data, metadata, names, looking, mask)
        georeference, pixel_size = metadata.georeference, metadata.pixel_size
        if georeference:
            pixel_size = georeferencing.ground_pixel_size(georeference, series.height) or pixel_size
            georeference = georeferencing.for_window(georeference, plan.origin, plan.step)
    if pixel_size:
        pixel_size = pixel_size[0] * plan.step[0], pixel_size[1] * plan.step[1]
    progress.update(1.0)
    return Image(
        data=data,
        channel_names=names,
        valid=validity.valid,
        usable=validity.usable,
        gappy=validity.gappy,
        nodata=validity.nodata,
        calibration=metadata.calibration,
        axis=metadata.axis,
        wavelengths=metadata.wavelengths,
        name=found.name,
        default_channels=metadata.default_channels,
        georeference=georeference,
        pixel_size=pixel_size,
        origin=plan.origin,
        step=plan.step,
        notes=(
            *metadata.notes,
            *_calibration_note(metadata.calibration),
            *plan.notes,
            *validity.notes,
        ),
        source=Source(found.paths, series.files, _plain(options)),
        full_shape=(series.height, series.width),
    )


def _calibration_note(calibration: Calibration | None) -> list[str]:
    if calibration is None:
        return []
    return [
        f"The values are as stored; a scale and an offset turn them into "
        f"{calibration.quantity or 'physical values'}, which the spectrum plot can show."
    ]


def _plain(options: ReadOptions) -> ReadOptions:
    """The options as Python's own types, which a project file can store."""
    crop = None
    if options.crop is not None:
        x, y, width, height = map(int, options.crop)
        crop = x, y, width, height
    return ReadOptions(
        None if options.series is None else int(options.series),
        options.plane if options.plane is None or options.plane == "max" else int(options.plane),
        int(options.resolution),
        int(options.binning),
        crop,
        bool(options.raw),
        options.white,
        options.dark,
    )


def _channel_names(series: Series) -> list[str]:
    metadata = series.metadata
    fallback = [f"Channel {number}" for number in range(1, series.channels + 1)]
    axis = metadata.axis if metadata.wavelengths is None else Axis(metadata.wavelengths, "nm")
    for channel, position in enumerate(axis.values if axis else ()):
        if axis and math.isfinite(position):
            fallback[channel] = f"{round(position, 2 if axis.unit == 'nm' else 4):g} {axis.unit}"
    given = metadata.channel_names or fallback
    return distinct_names(
        [" ".join(name.split()) or other for name, other in zip(given, fallback, strict=True)]
    )


def distinct_names(names: list[str]) -> list[str]:
    """Number the repeats, as in DNA, DNA (2), so that a name identifies its channel."""
    taken = set(names)
    seen: Counter[str] = Counter()
    result = []
    for name in names:
        seen[name] += 1
        if seen[name] > 1:
            while (numbered := f"{name} ({seen[name]})") in taken:
                seen[name] += 1
            name = numbered
        result.append(name)
    return result
