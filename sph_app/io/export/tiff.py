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
from sph_app.io.export.label_map import LabelMap, Output
from sph_app.io.export.rasters import SELECTED
from sph_app.io.export.sidecars import legend_xml
from sph_app.io.georeferencing import quiet_rasterio

_GDAL_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, 42112, 42113)
_LARGEST_CLASSIC = 4_000_000_000  # bytes before compression; offsets have 32 bits
_TEXT = 2  # as a tag's type
_TRANSPARENCY_MASK = 4  # both as a subfile type and as a photometric interpretation


def tiff_output(path: Path, labels: LabelMap) -> Output:
    def write(files: list[Path], progress: Progress) -> None:
        _write_pages(files[0], labels, progress)
        for legend in files[1:]:
            legend.write_bytes(legend_xml(labels))

    legends = [path.with_name(f"{path.name}.aux.xml")] if labels.kind == "classes" else []
    return Output([path, *legends], write)


def _write_pages(path: Path, labels: LabelMap, progress: Progress) -> None:
    import tifffile

    image = labels.image
    effort = 1 if labels.kind == "labels" else 6  # more gains little on ids, and takes a minute

    def values() -> Iterator[bytes]:
        for _, band in labels.bands(progress):
            stored = band * SELECTED if labels.kind == "mask" else band
            yield zlib.compress(stored.astype(labels.dtype, copy=False).tobytes(), effort)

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
    tags = _palette(labels) | _fiji_calibration(image.pixel_size)
    tags |= {"extratags": _gdal_tags(labels), "subifds": 1 if has_gaps else None}
    with path.open("wb") as file, tifffile.TiffWriter(file, bigtiff=is_big, byteorder="<") as tiff:
        tiff.write(values(), dtype=labels.dtype, **layout, **tags)
        if has_gaps:
            kind: Any = _TRANSPARENCY_MASK
            tiff.write(validity(), dtype=bool, subfiletype=kind, photometric=kind, **layout)


def _palette(labels: LabelMap) -> dict[str, Any]:
    if labels.kind != "classes":
        return {"photometric": "minisblack"}
    palette = np.zeros((3, 256**labels.dtype.itemsize), np.uint16)
    colors = np.array([color for _, color in labels.legend], np.uint16)
    palette[:, : len(colors)] = colors.T * 257
    return {"photometric": "palette", "colormap": palette}


def _fiji_calibration(pixel_size: tuple[float, float] | None) -> dict[str, Any]:
    if not pixel_size:
        return {}
    x, y = pixel_size
    unit, metres = ("micron", 1e-6) if x < 1e-4 else ("mm", 1e-3) if x < 0.1 else ("meter", 1.0)
    return {
        "description": f"ImageJ=1.11a\nimages=1\nunit={unit}\n",
        "resolution": (metres / x, metres / y),
        "resolutionunit": 1,
    }


def _gdal_tags(labels: LabelMap) -> list[tuple[Any, ...]]:
    import tifffile

    place = labels.image.georeference
    with quiet_rasterio() as rasterio, rasterio.MemoryFile() as memory:
        with memory.open(
            driver="GTiff",
            height=1,
            width=1,
            count=1,
            dtype=labels.dtype.name,
            nodata=None if labels.kind == "mask" else labels.background,
            crs=place.crs_wkt if place else None,
            transform=rasterio.Affine(*place.transform) if place else None,
        ) as dataset:
            if labels.kind == "classes":
                dataset.update_tags(**{f"CLASS_{i}": n for i, (n, _) in enumerate(labels.legend)})
        content = memory.read()
    with tifffile.TiffFile(io.BytesIO(content)) as template:
        tags = [tag.astuple() for tag in template.pages.first.tags if tag.code in _GDAL_TAGS]
    # tifffile ends text with a NUL of its own, and GDAL warns of a second.
    return [(t[0], t[1], 0, t[3].rstrip(b"\0"), True) if t[1] == _TEXT else t for t in tags]
