"""Writing label maps as TIFF or GeoTIFF.

GDAL only logs some failed writes. So it makes the tags, for one pixel in memory, and tifffile
writes them with the map. The map is in strips, because ImageJ cannot open tiles.
"""

import io
import math
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.image import Georeference, Image
from sph_app.io.export.label_map import LabelMap, Output
from sph_app.io.export.proof import EXACT, pixels_off
from sph_app.io.export.rasters import SELECTED
from sph_app.io.export.sidecars import aux_path, aux_xml
from sph_app.io.formats.gdal import open_alone
from sph_app.io.georeferencing import from_aux_xml, from_dataset, open_in_memory, quiet_rasterio

_GDAL_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, 42112, 42113)
_LARGEST_CLASSIC = 4_000_000_000  # bytes before compression; offsets have 32 bits
_TEXT = 2  # as a tag's type
_TRANSPARENCY_MASK = 4  # both as a subfile type and as a photometric interpretation


def tiff_output(path: Path, labels: LabelMap) -> Output:
    """A CRS that GeoTIFF's keys cannot hold goes into the .aux.xml, which outranks them."""
    template, place = _template(labels), labels.image.geometry.georeference
    if place:
        with open_in_memory({"x.tif": template}, "GTiff") as dataset:
            place = place if pixels_off(labels.image, from_dataset(dataset)) > EXACT else None
    legend = labels.palette if labels.kind == "classes" else []

    def write(files: list[Path], progress: Progress) -> list[str]:
        _write_pages(files[0], labels, template, progress)
        for aux in files[1:]:
            aux.write_bytes(aux_xml(place, legend, labels.nodata))
        return ["The map's CRS is in its .aux.xml; keep the two together."] * bool(place)

    def read_back(files: list[Path]) -> Georeference | None:
        with open_alone(files[0], "GTiff") as dataset:
            return from_aux_xml(files[1]) if place else from_dataset(dataset)

    return Output([path, *[aux_path(path)] * bool(place or legend)], write, read_back)


def _write_pages(path: Path, labels: LabelMap, template: bytes, progress: Progress) -> None:
    import tifffile

    image = labels.image
    effort = 6 if labels.classes else 1  # more gains little on ids, and takes a minute

    def values() -> Iterator[bytes]:
        for band in labels.stored_bands(progress):
            stored = band * SELECTED if labels.kind == "mask" else band
            yield zlib.compress(stored.tobytes(), effort)

    def validity() -> Iterator[bytes]:
        for rows, band in labels.bands(progress.silent()):
            yield zlib.compress(
                np.packbits(image.present((rows, slice(None))) | band, axis=1).tobytes()
            )

    layout: dict[str, Any] = {"shape": image.shape, "rowsperstrip": labels.band_height}
    layout |= {"compression": "adobe_deflate", "metadata": None, "software": False}
    is_big = math.prod(image.shape) * labels.dtype.itemsize > _LARGEST_CLASSIC
    # A third value for no data would count as selected in ``mask > 0``, so it goes in a mask band.
    # That is a sub-directory: as a second page, it would be taken for a slice of an ImageJ stack.
    tops, step = range(0, image.shape[0], labels.band_height), labels.band_height
    has_gaps = labels.kind == "mask" and not all(
        image.present(np.s_[y : y + step, :]).all() for y in tops
    )
    tags = _palette(labels) | _fiji_calibration(image)
    tags |= {"extratags": _gdal_tags(template), "subifds": 1 if has_gaps else None}
    with path.open("wb") as file, tifffile.TiffWriter(file, bigtiff=is_big, byteorder="<") as tiff:
        tiff.write(values(), dtype=labels.dtype, **layout, **tags)
        if has_gaps:
            kind: Any = _TRANSPARENCY_MASK
            tiff.write(validity(), dtype=bool, subfiletype=kind, photometric=kind, **layout)


def _palette(labels: LabelMap) -> dict[str, Any]:
    if labels.kind != "classes" or not labels.palette:
        return {"photometric": "minisblack"}
    palette = np.zeros((3, 256**labels.dtype.itemsize), np.uint16)
    colors = np.array([color for _, color in labels.palette], np.uint16)
    palette[:, : len(colors)] = colors.T * 257
    return {"photometric": "palette", "colormap": palette}


def _fiji_calibration(image: Image) -> dict[str, Any]:
    """With these, Fiji gives a pixel the same coordinates as in the source."""
    geometry, is_part = image.geometry, image.geometry.is_part(image.shape)
    if not (geometry.pixel_size or is_part):
        return {}
    (x, y), unit, length = geometry.step, "pixel", 1.0
    if geometry.pixel_size:
        x, y = geometry.pixel_size
        unit, length = ("micron", 1e-6) if x < 1e-4 else ("mm", 1e-3) if x < 0.1 else ("meter", 1.0)
    lines = ["ImageJ=1.11a", "images=1", f"unit={unit}"]
    for axis, corner, step in zip("xy" * is_part, geometry.corner, geometry.step, strict=False):
        lines += [f"{axis}origin={0 - corner / step:.15g}", f"{axis}step={step:.15g}"]
    description, resolution = "".join(f"{line}\n" for line in lines), (length / x, length / y)
    return {"description": description, "resolution": resolution, "resolutionunit": 1}


def _template(labels: LabelMap) -> bytes:
    place = labels.image.geometry.georeference
    with quiet_rasterio() as rasterio, rasterio.MemoryFile() as memory:
        with memory.open(
            driver="GTiff",
            height=1,
            width=1,
            count=1,
            dtype=labels.dtype.name,
            nodata=labels.nodata,
            crs=place.crs_wkt if place else None,
            transform=rasterio.Affine(*place.transform) if place else None,
        ) as dataset:
            if labels.kind == "classes":
                dataset.update_tags(**{f"CLASS_{i}": n for i, (n, _) in labels.legend.items()})
        return memory.read()


def _gdal_tags(template: bytes) -> list[tuple[Any, ...]]:
    import tifffile

    with tifffile.TiffFile(io.BytesIO(template)) as tiff:
        tags = [tag.astuple() for tag in tiff.pages.first.tags if tag.code in _GDAL_TAGS]
    # tifffile ends text with a NUL of its own, and GDAL warns of a second.
    return [(t[0], t[1], 0, t[3].rstrip(b"\0"), True) if t[1] == _TEXT else t for t in tags]
