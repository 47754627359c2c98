"""A folder of channel files as the first release read it, which projects of format 1 rely on.

Nothing here may change a pixel: every file is a channel, whatever its name or place.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from sph_app.image import Notes
from sph_app.io.errors import Refusal
from sph_app.io.folders.listing import distinct_parts, visible
from sph_app.io.folders.stack import open_layer, require_single, stack
from sph_app.io.formats.composing import blanked
from sph_app.io.formats.readers import open_file, reader_of
from sph_app.io.formats.series import Metadata, Series

_FORMATS = ("TIFF", "ENVI", "PNG", "JPEG", ".npy", ".mat")


def open_files(paths: Sequence[Path]) -> list[Series]:
    kinds = {path: reader.name for path in visible(paths) if (reader := reader_of(path))}
    present = [name for name in _FORMATS if name in kinds.values()]
    if not present:
        raise Refusal("found no image file")
    files = [path for path, kind in kinds.items() if kind == present[0] and not path.is_dir()]
    if len(files) == 1:
        return open_file(files[0])
    layers = [open_layer(path) for path in files]
    require_single(layers)
    each = [layer.series.metadata for layer in layers]
    bare = [replace(one, series=replace(one.series, metadata=Metadata.of(1))) for one in layers]
    series = stack(bare, distinct_parts([path.stem for path in files]), Notes())
    metadata = series.metadata
    metadata.georeference = next((one.georeference for one in each if one.georeference), None)
    metadata.pixel_size = each[0].pixel_size
    codes = [one.channels[0].nodata for one in each]
    if len(set(codes)) == 1:
        metadata.set(nodata=codes[0])
    elif any(map(any, codes)):
        series = blanked(series, [code * any(code) for code in codes])
    return [series]
