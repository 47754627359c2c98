"""Writing label maps as TIFF, PNG and .npy."""

from pathlib import Path
from typing import Any

import numpy as np

from sph_app.io.errors import Refusal
from sph_app.io.export.label_map import LabelMap
from sph_app.io.georeferencing import quiet_rasterio

_SELECTED = 255  # what Fiji's binary operations expect
_PNG_INVALID = 2**16 - 1


def write_tiff(path: Path, labels: LabelMap) -> None:
    values, place = _narrowed(labels), labels.image.georeference
    with quiet_rasterio() as rasterio, rasterio.MemoryFile() as memory:
        with memory.open(
            driver="GTiff",
            height=values.shape[0],
            width=values.shape[1],
            count=1,
            dtype=values.dtype,
            compress="deflate",
            nodata=None if labels.kind == "mask" else labels.background,
            crs=place.crs_wkt if place else None,
            transform=rasterio.Affine(*place.transform) if place else None,
        ) as dataset:
            if labels.kind == "classes":
                legend = dict(enumerate(labels.legend))
                dataset.write_colormap(1, {value: color for value, (_, color) in legend.items()})
                dataset.update_tags(**{f"CLASS_{value}": n for value, (n, _) in legend.items()})
            if labels.image.pixel_size:
                dataset.update_tags(**_fiji_calibration(*labels.image.pixel_size))
            dataset.write(values, 1)
        # GDAL only logs some failed writes, so Python puts the bytes on the disk.
        path.write_bytes(memory.read())


def _fiji_calibration(x: float, y: float) -> dict[str, str]:
    unit, metres = ("micron", 1e-6) if x < 1e-4 else ("mm", 1e-3) if x < 0.1 else ("meter", 1.0)
    return {
        "TIFFTAG_IMAGEDESCRIPTION": f"ImageJ=1.11a\nimages=1\nunit={unit}\n",
        "TIFFTAG_XRESOLUTION": repr(float(metres / x)),
        "TIFFTAG_YRESOLUTION": repr(float(metres / y)),
        "TIFFTAG_RESOLUTIONUNIT": "1",
    }


def write_png(path: Path, labels: LabelMap) -> None:
    from PIL import Image as Picture

    values = _narrowed(labels)
    if labels.kind == "labels":
        if values.max() >= _PNG_INVALID:
            raise Refusal(
                f"PNG holds {_PNG_INVALID:,} superpixels and this level has "
                f"{int(values.max()) + 1:,}; use TIFF or .npy"
            )
        values = np.where(values < 0, _PNG_INVALID, values).astype(np.uint16)
    elif values.dtype != np.uint8:
        raise Refusal(f"PNG holds 255 classes, not {len(labels.classes)}; use TIFF or .npy")
    picture = Picture.fromarray(values)
    if labels.kind == "classes":
        picture.putpalette([part for _, color in labels.legend for part in color])
    options: dict[str, Any] = {"bits": 8} if labels.kind == "classes" else {}
    # PNG counts whole pixels per metre in 31 bits.
    if (size := labels.image.pixel_size) and min(size) > 1e-9 and max(size) < 1e-3:
        options["dpi"] = 0.0254 / size[0], 0.0254 / size[1]
    picture.save(path, "PNG", **options)


def write_npy(path: Path, labels: LabelMap) -> None:
    values = labels.values != 0 if labels.kind == "mask" else _narrowed(labels)
    with path.open("wb") as file:
        np.save(file, values, allow_pickle=False)


def _narrowed(labels: LabelMap) -> np.ndarray:
    if labels.kind == "labels":
        return labels.values.astype(np.int32, copy=False)
    if labels.kind == "mask":
        return labels.values.astype(np.uint8) * np.uint8(_SELECTED)
    return labels.values.astype(np.min_scalar_type(len(labels.classes)))
