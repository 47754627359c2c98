"""What GDAL knows of a file's bands and validity, and reading windows through it.

GDAL follows whatever a file or its sidecars refer to, on the network too, as soon as it is asked
for overviews or masks. So it sees a file's neighbours only while it is asked for metadata, and
pixels are read from one file at a time, with the driver named.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sph_app.image import Calibration
from sph_app.io import georeferencing
from sph_app.io.errors import Refusal
from sph_app.io.formats import envi_metadata, wavelengths, windows
from sph_app.io.formats.series import (
    ChannelGroup,
    Mask,
    Metadata,
    Resolution,
    Series,
    by_first_rules,
)

_COLORS = ["red", "green", "blue"]
_ALPHA_SAMPLES = 5  # strips or rows of tiles that are looked at to tell alpha from a measurement


@contextmanager
def open_alone(path: Path, driver: str, **options: int) -> Iterator[Any]:
    """The dataset, blind to every other file."""
    hidden = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GDAL_PAM_ENABLED": "NO"}
    with georeferencing.quiet_rasterio(**hidden) as rasterio:
        try:
            with rasterio.open(path, driver=driver, **options) as dataset:
                if not options and dataset.tags(ns="OVERVIEWS"):
                    raise Refusal(f"{path.name} takes its overviews from elsewhere")
                yield dataset
        except rasterio.errors.RasterioIOError as error:
            cause = str(error.__cause__ or error).replace(str(path), path.name)
            raise Refusal(f"the file is damaged or cut short ({cause})") from error


def resolutions(path: Path, driver: str) -> list[Resolution]:
    """The image and its own overviews. Each read opens the file anew, so threads share nothing."""

    def read(options: dict[str, int], _plane: int, rows: slice, columns: slice) -> np.ndarray:
        with open_alone(path, driver, **options) as dataset:
            window = (rows.start, rows.stop), (columns.start, columns.stop)
            return np.moveaxis(dataset.read(window=window), 0, -1)

    def describe(**options: int) -> Resolution:
        with open_alone(path, driver, **options) as dataset:
            group = ChannelGroup(dataset.count, partial(read, options))
            return Resolution(dataset.height, dataset.width, (group,), dataset.block_shapes[0])

    with open_alone(path, driver) as dataset:
        count = len(dataset.overviews(1))
    return [describe(), *(describe(overview_level=level) for level in range(count))]


def sidecar(path: Path, ending: str) -> Path | None:
    names = (path.name + ending, path.name + ending.upper())
    return next((file for name in names if (file := path.with_name(name)).is_file()), None)


def _describing_files(path: Path) -> list[Path]:
    """GDAL's own notes on a file, and world files."""
    suffix = path.suffix.lower()
    endings = (suffix[:2] + suffix[-1:] + "w", suffix + "w", ".wld", ".aux")
    found = [sidecar(path, ".aux.xml"), *(sidecar(path.with_suffix(""), end) for end in endings)]
    return list(dict.fromkeys(filter(None, found)))


def complete(series: Series, path: Path, driver: str, *, tagged: bool = False) -> Series:
    """Add what GDAL finds. It is slow to import, so it is asked only if the file is ``tagged``
    with something for it, or has a sidecar."""
    if by_first_rules() and driver != "GTiff":
        return series
    describing = _describing_files(path)
    if tagged or describing:
        series = replace(series, files=(*series.files, *describing))
        try:
            with georeferencing.open_described(path, driver) as dataset:
                series = _describe(series, dataset)
        except (ValueError, OSError):
            series.metadata.notes.append(
                "GDAL cannot read the file's tags or sidecars, so map coordinates, band names "
                "or no-data values may be missing."
            )
    return series if by_first_rules() else _with_mask_file(_with_overviews(series, path), path)


def _describe(series: Series, dataset: Any) -> Series:
    metadata = series.metadata
    metadata.georeference = georeferencing.from_dataset(dataset) or metadata.georeference
    if metadata.georeference is None and (dataset.gcps[0] or dataset.rpcs):
        metadata.notes.append(
            "The georeferencing is not a readable affine map; exports have no map coordinates."
        )
    if (dataset.count, *dataset.shape) != (series.channels, series.height, series.width):
        return series
    colors = [color.name for color in dataset.colorinterp]
    if set(_COLORS) <= set(colors) and not metadata.default_channels:
        metadata.default_channels = tuple(colors.index(color) for color in _COLORS)
    tags = [
        _lower(dataset.tags(band) | dataset.tags(band, ns="IMAGERY")) for band in dataset.indexes
    ]
    whole = _lower(dataset.tags())
    if dataset.driver != "ENVI" or metadata.wavelengths is None:  # else GDAL makes up names
        _read_names(metadata, [name or "" for name in dataset.descriptions], tags, whole)
    scales, offsets = np.array(dataset.scales), np.array(dataset.offsets)
    if metadata.calibration is None:
        unit = dataset.units[0] if len(set(dataset.units)) == 1 else ""
        metadata.calibration = Calibration.unless_plain(scales, offsets, unit or "")
    if by_first_rules():
        return series
    if any("bbl" in band for band in tags):
        flags = [band.get("bbl", "1").strip().lower() for band in tags]
        metadata.good_channels = np.array([flag not in ("0", "0.0", "false") for flag in flags])
    if dataset.driver != "ENVI" and (entries := _lower(dataset.tags(ns="ENVI"))):
        header = {key.replace("_", " "): value.strip("{} ") for key, value in entries.items()}
        header.pop("map info", None)
        envi_metadata.fill_in(metadata, header, series.channels)
    if "alpha" in colors[1:] and metadata.alpha_channel is None:
        series = with_alpha(series, colors.index("alpha", 1))
    if len(fills := whole.get("nodata_values", "").split()) == series.channels:
        series = windows.masked_where_all(series, np.array(fills, float))
    if any(value is not None for value in dataset.nodatavals):
        series = windows.with_nodata(series, dataset.nodatavals)
    return series


def _lower(tags: dict[str, str]) -> dict[str, str]:
    return {key.lower(): value for key, value in tags.items()}


def _read_names(
    metadata: Metadata, names: list[str], tags: list[dict[str, str]], whole: dict[str, str]
) -> None:
    unnamed = not metadata.channel_names or metadata.channel_names[0] in ("Red", "Grey")
    named = unnamed and any(names) and (len(names) == 1 or len(set(names)) > 1)
    if named:
        metadata.channel_names = names
    if metadata.wavelengths is not None or metadata.axis:
        return
    stated_unit = tags[0].get("wavelength_units") or whole.get("wavelength_units", "")
    for key, unit in (("wavelength", stated_unit), ("central_wavelength_um", "um")):
        if all(values := [band.get(key, "") for band in tags]):
            wavelengths.set_positions(metadata, values, unit)
            return
    if named:
        metadata.wavelengths = wavelengths.from_names(names, metadata.notes, bare_numbers=True)


def with_alpha(series: Series, channel: int) -> Series:
    """Many programs call any fourth band alpha, be it near infrared or a marker. Real alpha is
    fully opaque in most of the pixels that it shows at all."""
    level = windows.windowed(series.resolutions[0], series.channels)
    step, columns = max(level.chunk[0], 16), slice(0, level.width)
    tops = np.linspace(0, level.height, _ALPHA_SAMPLES + 2)[1:-1].astype(int) // step * step
    bands = (slice(top, min(top + step, level.height)) for top in set(tops.tolist()))
    samples = (windows.read_window(level, 0, rows, columns)[..., channel] for rows in bands)
    shown = np.concatenate([sample[sample != 0] for sample in samples])
    opaque = shown.max(initial=0)
    is_alpha = opaque in (1, 255, 32767, 65535) and 2 * (shown == opaque).sum() >= len(shown)
    if not is_alpha:
        series.metadata.notes.append(
            f"Channel {channel + 1} is marked as transparency but does not look like it, "
            "so it was read as a measurement."
        )
        return series

    def is_shown(level: Resolution, rows: slice, columns: slice) -> np.ndarray:
        return windows.read_window(level, 0, rows, columns)[..., channel] != 0

    metadata = series.metadata
    metadata.alpha_channel = channel
    plain = ["Red", "Green", "Blue", ""] if metadata.default_channels == (0, 1, 2) else []
    names = metadata.channel_names or (plain if len(plain) == series.channels else None)
    metadata.channel_names = names = names or [""] * series.channels
    names[channel] = names[channel] or "Alpha"
    levels = tuple(
        replace(level, mask=windows.all_masks([level.mask, partial(is_shown, level)]))
        for level in series.resolutions
    )
    return replace(series, resolutions=levels)


def with_masks(series: Series, masks: list[Resolution]) -> Series:
    """``masks`` are 0 where there is no data, and one of them is at full resolution."""

    def fitted(level: Resolution) -> Mask:
        mask = min(
            (mask for mask in masks if mask.width >= level.width), key=lambda mask: mask.width
        )
        return _reduced(
            partial(_is_set, mask),
            mask,
            level,
        )

    levels = tuple(
        replace(level, mask=windows.all_masks([level.mask, fitted(level)]))
        for level in series.resolutions
    )
    return replace(series, resolutions=levels)


def _is_set(mask: Resolution, rows: slice, columns: slice) -> np.ndarray:
    return np.asarray(windows.read_window(mask, 0, rows, columns).all(axis=2))


def _with_mask_file(series: Series, path: Path) -> Series:
    if (file := sidecar(path, ".msk")) is None:
        return series
    masks = _tiff_levels(file)
    if not masks or (masks[0].height, masks[0].width) != (series.height, series.width):
        series.metadata.notes.append(f"{file.name} is no mask of this image and was ignored.")
        return series
    return replace(with_masks(series, masks), files=(*series.files, file))


def _with_overviews(series: Series, path: Path) -> Series:
    file = sidecar(path, ".ovr")
    full = series.resolutions[0]
    if file is None or len(series.resolutions) > 1 or series.planes > 1:
        return series
    levels = [
        level
        for level in _tiff_levels(file, series.dtype)
        if level.groups[0].channels == series.channels and level.width < full.width
    ]
    if not levels:
        return series
    if full.mask:
        levels = [replace(level, mask=_reduced(full.mask, full, level)) for level in levels]
    return replace(series, resolutions=(full, *levels), files=(*series.files, file))


def _reduced(mask: Mask, full: Resolution, level: Resolution) -> Mask:
    down = windows.Span(full.height, full.height / level.height)
    return partial(
        windows.read_nearest, mask, down, windows.Span(full.width, full.width / level.width)
    )


def _tiff_levels(path: Path, dtype: np.dtype | None = None) -> list[Resolution]:
    """Nothing for a sidecar that is not a TIFF of this type."""
    try:
        with open_alone(path, "GTiff") as dataset:
            if dtype is not None and dataset.dtypes[0] != dtype.name:
                return []
        return resolutions(path, "GTiff")
    except Refusal:
        return []
