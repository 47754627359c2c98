"""What GDAL knows of a file's bands and validity, and reading windows through it.

GDAL follows whatever a file or its sidecars refer to, on the network too, as soon as it is asked
for overviews or masks. So it sees a file's neighbours only while it is asked for metadata, and
pixels are read from one file at a time, with the driver named.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sph_app.io import georeferencing
from sph_app.io.errors import Refusal
from sph_app.io.formats import composing, envi_metadata, wavelengths
from sph_app.io.formats.positions import add_position
from sph_app.io.formats.series import (
    ChannelGroup,
    Mask,
    Metadata,
    Resolution,
    Series,
    by_rules_before,
)

OPAQUE = (1, 255, 32767, 65535)
_MADE_UP = re.compile(r"(Band[ _]\d+)?|[-+.\deE]+( \S+)?")  # by a GIS, for bands without names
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
    if by_rules_before(2) and driver != "GTiff":
        return series
    describing = _describing_files(path)
    if tagged or describing:
        series = replace(series, files=(*series.files, *describing))
        try:
            series = _ask(series, path, driver, describing, tagged)
        except (ValueError, OSError):
            series.metadata.notes.add(
                "GDAL cannot read the file's tags or sidecars, so map coordinates, band names "
                "or no-data values may be missing."
            )
    return series if by_rules_before(2) else _with_mask_file(_with_overviews(series, path), path)


def _ask(series: Series, path: Path, driver: str, sidecars: list[Path], tagged: bool) -> Series:
    """A sidecar may correct or add to what the file says, but never leaves less."""
    metadata, is_envi = series.metadata, driver == "ENVI"
    if not is_envi or sidecars[-1].suffix.lower() == ".aux":  # which is read only beside its image
        with georeferencing.open_described(path, driver) as dataset:
            if not is_envi:
                add_position(metadata, dataset, "the ENVI header", outranks=True)
            if dataset.shape == (series.height, series.width):
                series = _describe(series, dataset, is_envi)
    if is_envi:  # alone, or GDAL's poorer reading of the header would pass for the sidecar's
        endings = {".xml": ".tif.aux.xml", ".aux": ""}
        named = {endings.get(file.suffix.lower(), ".wld"): file for file in reversed(sidecars)}
        texts = {ending: file.read_bytes() for ending, file in named.items() if ending}
        with georeferencing.open_sidecars(texts, series.channels, series.dtype.name) as dataset:
            add_position(metadata, dataset, "a sidecar", outranks=False)
            series = _describe(series, dataset, is_envi)
    elif tagged and sidecars:
        with open_alone(path, driver, sharing=False) as dataset:
            add_position(metadata, dataset, "the file's own tags", outranks=False)
            names = [name or "" for name in dataset.descriptions]
        is_poor = all(map(_MADE_UP.fullmatch, metadata.get("name") or []))
        if is_poor and all(names) and len(set(names)) == series.channels:
            metadata.set(name=names)
    return series


def with_saved_position(series: Series, path: Path) -> Series:
    """For a format that GDAL does not know, from the .aux.xml that SPH writes beside it."""
    if file := sidecar(path, ".aux.xml"):
        try:
            series.metadata.georeference = georeferencing.from_aux_xml(file)
        except (ValueError, OSError):
            series.metadata.notes.doubt(f"{file.name} cannot be read and was ignored.")
        return replace(series, files=(*series.files, file))
    return series


def _describe(series: Series, dataset: Any, is_envi: bool) -> Series:
    metadata = series.metadata
    if dataset.count != series.channels:
        return series
    colors = [color.name for color in dataset.colorinterp]
    if set(_COLORS) <= set(colors) and not metadata.default_channels:
        metadata.default_channels = tuple(colors.index(color) for color in _COLORS)
    tags = [
        _lower(dataset.tags(band) | dataset.tags(band, ns="IMAGERY")) for band in dataset.indexes
    ]
    whole = _lower(dataset.tags())
    names = [name or "" for name in dataset.descriptions]
    is_made_up = is_envi and all(map(_MADE_UP.fullmatch, names))
    is_copy = is_envi and "wavelength" in dataset.tags(ns="ENVI")  # of the header, as it once was
    names = [""] * len(names) if is_made_up else names
    _read_names(metadata, names, [{}] if is_copy else tags, whole)
    if not metadata.calibrate(dataset.scales, dataset.offsets):
        metadata.notes.unused("GDAL's tags and sidecars", ["scale", "offset"])
    units = zip(dataset.units, metadata.channels, strict=True)
    metadata.set(unit=[unit or channel.unit for unit, channel in units])
    if by_rules_before(2):
        return series
    if any("bbl" in band for band in tags):
        flags = [band.get("bbl", "1").strip().lower() for band in tags]
        pairs = zip(flags, metadata.channels, strict=True)
        metadata.set(usable=[c.usable and flag not in ("0", "0.0", "false") for flag, c in pairs])
    if not is_envi and (entries := _lower(dataset.tags(ns="ENVI"))):
        header = {key.replace("_", " "): value.strip("{} ") for key, value in entries.items()}
        # GDAL copies these as they are, even when it crops or warps.
        header = {key: header[key] for key in header if key not in envi_metadata.POSITION_KEYS}
        envi_metadata.fill_in(metadata, header, (series.height, series.width, series.channels))
    if "alpha" in colors[1:] and not metadata.get("role"):
        series = _with_alpha(series, colors.index("alpha", 1))
    if len(fills := whole.get("nodata_values", "").split()) == series.channels:
        series = composing.masked_where_all(series, np.array(fills, float))
    if any(value is not None for value in dataset.nodatavals):
        keeps = is_envi or not by_rules_before(4)
        stated = zip(dataset.nodatavals, metadata.channels, strict=True)
        metadata.set(
            nodata=[c.nodata if v is None and keeps else composing.declared(v) for v, c in stated]
        )
    return composing.with_common_nodata(series)


def _lower(tags: dict[str, str]) -> dict[str, str]:
    return {key.lower(): value for key, value in tags.items()}


def _read_names(
    metadata: Metadata, names: list[str], tags: list[dict[str, str]], whole: dict[str, str]
) -> None:
    if not any(names):  # xarray keeps the bands' names in an attribute of the whole file
        names = wavelengths.listed_names(whole.get("long_name"), len(names)) or names
    unnamed = metadata.channels[0].name in ("Red", "Grey") or not metadata.get("name")
    named = unnamed and any(names) and (len(names) == 1 or len(set(names)) > 1)
    if named:
        metadata.set(name=names)
    if metadata.get("wavelength") or metadata.get("position_unit"):
        return
    stated_unit = tags[0].get("wavelength_units") or whole.get("wavelength_units", "")
    for keys, unit in (("wavelength fwhm", stated_unit), ("central_wavelength_um fwhm_um", "um")):
        values, widths = ([band.get(key, "") for band in tags] for key in keys.split())
        if all(values):
            wavelengths.set_positions(metadata, values, unit, widths)
            return
    if named:
        metadata.set(wavelength=wavelengths.from_names(names, metadata.notes, bare_numbers=True))


def sampled_rows(series: Series, channel: int) -> np.ndarray:
    """A channel's values that are not 0, in a few strips or rows of tiles."""
    level = composing.windowed(series.resolutions[0], series.channels)
    step, columns = max(level.chunk[0], 16), slice(0, level.width)
    tops = np.linspace(0, level.height, _ALPHA_SAMPLES + 2)[1:-1].astype(int) // step * step
    bands = (slice(top, min(top + step, level.height)) for top in set(tops.tolist()))
    samples = (composing.read_window(level, 0, rows, columns)[..., channel] for rows in bands)
    return np.concatenate([sample[sample != 0] for sample in samples])


def _with_alpha(series: Series, channel: int) -> Series:
    """Many programs call any fourth band alpha, be it near infrared or a marker. Real alpha is
    fully opaque in most of the pixels that it shows at all."""
    shown, metadata = sampled_rows(series, channel), series.metadata
    opaque = shown.max(initial=0)
    if opaque not in OPAQUE or 2 * (shown == opaque).sum() < len(shown):
        metadata.notes.add(
            f"Channel {channel + 1} is marked as transparency but does not look like it, "
            "so it was read as a measurement."
        )
        return series
    if metadata.default_channels == (0, 1, 2) and series.channels == 4 and not metadata.get("name"):
        metadata.set(name=["Red", "Green", "Blue", ""])
    own = metadata.channels[channel]
    metadata.channels[channel] = replace(own, name=own.name or "Alpha", role="mask")
    return masked_by(series, channel)


def masked_by(series: Series, channel: int) -> Series:
    def is_shown(level: Resolution, rows: slice, columns: slice) -> np.ndarray:
        return composing.read_window(level, 0, rows, columns)[..., channel] != 0

    return composing.masked(series, lambda level: partial(is_shown, level))


def with_masks(series: Series, masks: list[Resolution]) -> Series:
    """``masks`` are 0 where there is no data, and one of them is at full resolution."""

    def fitted(level: Resolution) -> Mask:
        mask = min((each for each in masks if each.width >= level.width), key=lambda m: m.width)
        return _reduced(partial(_is_set, mask), mask, level)

    return composing.masked(series, fitted)


def _is_set(mask: Resolution, rows: slice, columns: slice) -> np.ndarray:
    return np.asarray(composing.read_window(mask, 0, rows, columns).all(axis=2))


def _with_mask_file(series: Series, path: Path) -> Series:
    if (file := sidecar(path, ".msk")) is None:
        return series
    masks = _tiff_levels(file)
    if not masks or (masks[0].height, masks[0].width) != (series.height, series.width):
        series.metadata.notes.add(f"{file.name} is no mask of this image and was ignored.")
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
    down = composing.Span(full.height, full.height / level.height)
    return partial(
        composing.read_nearest, mask, down, composing.Span(full.width, full.width / level.width)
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
