"""Reading an image from a file, a folder or a list of channel files."""

from collections import Counter
from dataclasses import replace
from typing import Literal

from sph_app.engine.progress import Progress
from sph_app.image import Image, ReadOptions, Source
from sph_app.io import georeferencing
from sph_app.io.errors import errors_naming
from sph_app.io.formats.readers import is_store
from sph_app.io.formats.series import Series
from sph_app.io.reading.pixels import read_pixels
from sph_app.io.reading.samples import load_sample
from sph_app.io.reading.survey import Paths, Survey, survey
from sph_app.io.reading.validity import assess


def read_image(
    path: Paths,
    *,
    series: int | None = None,
    plane: int | Literal["max"] | None = None,
    resolution: int = 0,
    binning: int = 1,
    crop: tuple[int, int, int, int] | None = None,
    progress: Progress | None = None,
) -> Image:
    """Read ENVI, TIFF, PNG, JPEG, .npy or .mat, or a folder or list with a file per channel.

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

    Raises
    ------
    ImageError
        For any file or option that cannot be used; the message names the file and the cause.
    """
    progress = progress or Progress()
    found = survey(path, progress.part(0, 0.05, "Reading"))
    return _read(found, ReadOptions(series, plane, resolution, binning, crop), progress)


def read_source(source: Source, progress: Progress | None = None) -> Image:
    """Read an image again as it was read before."""
    if source.sample is not None:
        return load_sample(source.sample)
    progress = progress or Progress()
    paths = source.paths
    if len(paths) == 1 and source.files and paths[0].is_dir() and not is_store(paths[0]):
        # Files added to the folder since, such as exported masks, must not become channels.
        members = tuple(paths[0] / file.name for file in source.files)
        found = replace(survey(members, progress.part(0, 0.05, "Reading")), paths=paths)
    else:
        found = survey(paths, progress.part(0, 0.05, "Reading"))
    return _read(found, source.options, progress)


def _read(found: Survey, options: ReadOptions, progress: Progress) -> Image:
    plan = found.plan(options)
    series, metadata = plan.series, plan.series.metadata
    names = _channel_names(series)
    with errors_naming(found.location):
        data = read_pixels(plan, progress.part(0.05, 0.7, "Reading"))
        if plan.binning > 1:  # binning has turned the no-data value into NaN
            metadata = replace(metadata, nodata=None)
        validity = assess(data, metadata, names, progress.part(0.7, 1, "Looking for missing data"))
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
        notes=(*metadata.notes, *plan.notes, *validity.notes),
        source=Source(found.paths, series.files, _plain(options)),
        full_shape=(series.height, series.width),
    )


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
    )


def _channel_names(series: Series) -> list[str]:
    metadata = series.metadata
    if metadata.wavelengths is None:
        fallback = [f"Channel {number}" for number in range(1, series.channels + 1)]
    else:
        fallback = [f"{round(wavelength, 2):g} nm" for wavelength in metadata.wavelengths]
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
