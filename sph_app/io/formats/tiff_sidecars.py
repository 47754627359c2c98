"""What belongs to the first image of a TIFF: its mask, GDAL's tags, and the files beside it."""

from dataclasses import replace
from pathlib import Path

import tifffile

from sph_app.io.errors import Refusal
from sph_app.io.formats import gdal, sidecars
from sph_app.io.formats.envi_header import described_tiff, read_header
from sph_app.io.formats.series import ChannelGroup, Resolution, Series, by_rules_before
from sph_app.io.formats.tiff_pages import PageReader

_GDAL_TAGS = ("ModelTiepointTag", "ModelTransformationTag", "GDAL_METADATA")


def complete(series: Series, tiff: tifffile.TiffFile) -> Series:
    path, page = Path(tiff.filehandle.path), tiff.pages.first
    tagged = any(tag in page.tags for tag in _GDAL_TAGS)
    if by_rules_before(2):
        return sidecars.complete(series, path, "GTiff", tagged=tagged)
    has_alpha = any(page.extrasamples) and series.channels == page.samplesperpixel
    series = _with_header(series, path)
    masks = [
        _mask_level(level.keyframe)
        for stored in tiff.series
        for level in stored.levels
        if level.keyframe.is_mask
    ]
    if any((mask.height, mask.width) == (series.height, series.width) for mask in masks):
        series = gdal.with_masks(series, masks)
    return sidecars.complete(series, path, "GTiff", tagged=tagged or has_alpha)


def _mask_level(page: tifffile.TiffPage) -> Resolution:
    reader = PageReader(page)
    group = ChannelGroup(1, lambda _plane, rows, columns: reader.read(rows, columns))
    return Resolution(page.imagelength, page.imagewidth, (group,), reader.chunk)


def _with_header(series: Series, path: Path) -> Series:
    """ENVI keeps the wavelengths, bad bands and no-data value of a TIFF in a header beside it."""
    file = sidecars.sidecar(path, ".hdr") or sidecars.sidecar(path.with_suffix(""), ".hdr")
    if file is None:
        return series
    try:
        header = read_header(file, series.metadata.notes)
    except Refusal as refusal:
        series.metadata.notes.add(f"{file.name} was ignored: {refusal}.")
        return series
    if described_tiff(file, header) is None:
        return series
    size = {"lines": series.height, "samples": series.width, "bands": series.channels}
    if any(header.get(key, "").partition(".")[0] != str(value) for key, value in size.items()):
        series.metadata.notes.add(f"{file.name} describes another size and was ignored.")
        return series
    from sph_app.io.formats.envi_metadata import fill_in  # few TIFFs need it

    fill_in(series.metadata, header, (series.height, series.width, series.channels))
    return replace(series, files=(*series.files, file))
