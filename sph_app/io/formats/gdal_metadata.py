"""What GDAL finds in a file's tags and sidecars, added to what is known of it."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sph_app.io import georeferencing
from sph_app.io.formats import composing, wavelengths
from sph_app.io.formats.gdal import BLIND, OPAQUE, masked_by, sampled_rows
from sph_app.io.formats.positions import add_position
from sph_app.io.formats.series import Metadata, Series, by_rules_before

_MADE_UP = re.compile(r"(Band[ _]\d+)?|[-+.\deE]+( \S+)?")  # by a GIS, for bands without names
_COLORS = ["red", "green", "blue"]


def describe(series: Series, path: Path, driver: str, sidecars: list[Path], tagged: bool) -> Series:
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
        with georeferencing.open_described(path, driver, **BLIND) as dataset:
            add_position(metadata, dataset, "the file's own tags", outranks=False)
            names = [name or "" for name in dataset.descriptions]
        is_poor = all(map(_MADE_UP.fullmatch, metadata.get("name") or []))
        if is_poor and all(names) and len(set(names)) == series.channels:
            metadata.set(name=names)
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
        from sph_app.io.formats import envi_metadata  # few files need it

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
