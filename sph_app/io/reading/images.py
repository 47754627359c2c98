"""Reading an image from a file, a folder or a list of channel files."""

import hashlib
import math
import os
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from sph_app.engine.progress import Progress
from sph_app.image import Axis, Calibration, Image, ReadOptions, Source
from sph_app.io import georeferencing
from sph_app.io.errors import errors_naming, file_error
from sph_app.io.folders.discovery import is_metadata_file
from sph_app.io.formats.series import Series
from sph_app.io.reading.lazy.file_pixels import FilePixels, is_large, suits_windows
from sph_app.io.reading.lazy.file_validity import assess_lazily
from sph_app.io.reading.pixels import read_mask, read_pixels
from sph_app.io.reading.samples import load_sample
from sph_app.io.reading.survey import PathLike, Paths, Survey, survey, survey_source
from sph_app.io.reading.validity import assess
from sph_app.lazy import LazyArray, Rearranged

# When pixels stay in their files. "unseen" is always, and without decoding even a sample.
Laziness = Literal["never", "if large", "always", "unseen"]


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
    return read_surveyed(survey(path, progress.part(0, 0.05, "Reading")), options, progress)


def open_lazily(path: Paths, options: ReadOptions, progress: Progress) -> Image:
    """Like ``read_image``, but the pixels of a large image stay in its files."""
    found = survey(path, progress.part(0, 0.05, "Reading"))
    return read_surveyed(found, options, progress, "if large")


def read_source(
    source: Source, progress: Progress | None = None, lazy: Laziness = "never"
) -> Image:
    """Read an image again as it was read before."""
    if source.sample is not None:
        return load_sample(source.sample)
    progress = progress or Progress()
    found, options = survey_again(source, progress.part(0, 0.05, "Reading"))
    image = read_surveyed(found, options, progress, lazy)
    options = replace(options, series=source.options.series)
    image = replace(image, source=replace(image.source, options=options, rules=source.rules))
    if source.order is not None and max(source.order) >= image.channel_count:
        raise file_error(found.location, "it has lost channels since the project was saved")
    return rearranged(image, source.order)


def rearranged(image: Image, order: tuple[int, ...] | None) -> Image:
    """The image with these of its channels, in this order."""
    if order is None or order == tuple(range(image.channel_count)):
        return image
    chosen, calibration, axis = list(order), image.calibration, image.axis

    def arranged(array: Any) -> Any:
        if isinstance(array, LazyArray):
            return Rearranged(array, chosen)
        return array if array is None or array.ndim == 2 else array[..., chosen]

    shown = image.default_channels or ()
    return replace(
        image,
        data=arranged(image.data),
        valid=arranged(image.valid),
        gappy=arranged(image.gappy),
        channel_names=[image.channel_names[channel] for channel in order],
        usable=image.usable[chosen],
        wavelengths=arranged(image.wavelengths),
        default_channels=tuple(order.index(each) for each in shown if each in order) or None,
        calibration=calibration
        and replace(
            calibration, scales=calibration.scales[chosen], offsets=calibration.offsets[chosen]
        ),
        axis=axis and replace(axis, values=axis.values[chosen]),
        source=replace(image.source, order=order),
    )


def stamp_of(files: Iterable[Path]) -> str:
    """Changes whenever one of the files is written to. Empty if one is not there."""
    try:
        states = [(s.st_size, s.st_mtime_ns, s.st_ctime_ns) for s in map(os.stat, files)]
    except OSError:
        return ""
    return hashlib.sha256(repr(states).encode()).hexdigest()[:24]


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


def read_surveyed(
    found: Survey, options: ReadOptions, progress: Progress, lazy: Laziness = "never"
) -> Image:
    plan = found.plan(options)
    series, metadata = plan.series, plan.series.metadata
    names, stamp = names_of(series), stamp_of(series.files)
    is_lazy = lazy != "never" and (lazy != "if large" or is_large(plan)) and suits_windows(plan)
    if options.white or options.dark:  # the one that was found is remembered with the named one
        white, dark = (
            each.as_posix() if each else None for each in (metadata.white, metadata.dark)
        )
        options = replace(options, white=white, dark=dark)
    with errors_naming(found.location):
        if plan.binning > 1:  # binning turns masked pixels and the no-data value into NaN
            metadata = replace(metadata, nodata=None)
        data: Any
        if is_lazy:
            data, look = FilePixels(plan, found.location), lazy != "unseen"
            looking = progress.part(0.05, 1, "Reading")
            validity = assess_lazily(
                data, plan, metadata, names, found.location, looking, look=look
            )
        else:
            data = read_pixels(plan, progress.part(0.05, 0.65, "Reading"))
            masking = progress.part(0.65, 0.7, "Reading")
            mask = None if plan.binning > 1 else read_mask(plan, masking)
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
        source=Source(found.paths, series.files, _plain(options), stamp=stamp),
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


def names_of(series: Series) -> list[str]:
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
