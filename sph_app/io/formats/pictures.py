"""Reading PNG and JPEG."""

from pathlib import Path
from typing import Any

import numpy as np

from sph_app.engine.progress import Progress
from sph_app.image import Channel
from sph_app.io.errors import Refusal
from sph_app.io.formats import sidecars
from sph_app.io.formats.series import Metadata, Resolution, Series
from sph_app.io.formats.tiff_metadata import size_from_resolution

PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"

_CHANNEL_NAMES = {
    1: ["Grey"],
    2: ["Grey", "Alpha"],
    3: ["Red", "Green", "Blue"],
    4: ["Red", "Green", "Blue", "Alpha"],
}
_SAMPLES_BY_PNG_COLOR_TYPE = {0: 1, 2: 3, 4: 2, 6: 4}
_EXIF_ORIENTATION = 274
_BEST_RATIO = 10_000  # pixels per byte; neither format's compression can exceed it


def open_with_pillow(path: Path) -> Any:
    """Bypasses Pillow's fixed limit on pixels, since the free memory is the limit here."""
    from PIL import JpegImagePlugin, PngImagePlugin

    with path.open("rb") as file:
        is_png = file.read(len(PNG_SIGNATURE)) == PNG_SIGNATURE
    return PngImagePlugin.PngImageFile(path) if is_png else JpegImagePlugin.JpegImageFile(path)


def open_picture(path: Path, *, palette_indices: bool = False) -> list[Series]:
    """With ``palette_indices``, a palette PNG gives its indices instead of its colours."""
    metadata = Metadata([])
    with open_with_pillow(path) as picture:
        width, height = picture.size
        mode = picture.mode
        if mode == "CMYK" or (mode == "P" and not palette_indices):
            mode = "RGBA" if "transparency" in picture.info else "RGB"
        if "dpi" in picture.info:
            x, y = map(float, picture.info["dpi"])
            metadata.pixel_size = size_from_resolution(x, y, 0.0254)
        if picture.format == "JPEG" and picture.getexif().get(_EXIF_ORIENTATION, 1) != 1:
            metadata.notes.add("The camera's rotation was not applied; pixels are as stored.")
    if width * height > _BEST_RATIO * path.stat().st_size:
        raise Refusal(f"it claims {width:,} × {height:,} pixels, far more than the file can hold")
    with path.open("rb") as file:
        start = file.read(26)
    deep = start.startswith(PNG_SIGNATURE) and start[24] == 16
    channels = _SAMPLES_BY_PNG_COLOR_TYPE[start[25]] if deep else len(mode)
    metadata.channels = [Channel(name) for name in _CHANNEL_NAMES[channels]]
    metadata.set(role=["mask" if c.name == "Alpha" else c.role for c in metadata.channels])
    metadata.default_channels = (0, 1, 2) if channels >= 3 else None

    def load(_plane: int, _progress: Progress) -> np.ndarray:
        if deep:  # Pillow would cut 16-bit colour to 8 bits
            from imagecodecs import png_decode

            return np.atleast_3d(png_decode(path.read_bytes()))[..., :channels]
        with open_with_pillow(path) as picture:
            pixels = np.asarray(picture if picture.mode == mode else picture.convert(mode))
        return np.atleast_3d(pixels != 0 if mode == "1" else pixels)

    dtype = np.dtype(np.uint16 if deep else np.uint8)
    series = Series("", (Resolution(height, width, load=load),), dtype, (path,), metadata)
    return [sidecars.complete(series, path, "PNG" if start.startswith(PNG_SIGNATURE) else "JPEG")]
