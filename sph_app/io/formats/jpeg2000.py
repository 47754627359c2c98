"""Reading JPEG 2000, whose tiles and lower resolutions are decoded on their own."""

from pathlib import Path

import numpy as np

from sph_app.io.errors import Refusal
from sph_app.io.formats import gdal, sidecars
from sph_app.io.formats.series import Metadata, Series, require_sane_size

_DRIVER = "JP2OpenJPEG"


def open_jpeg2000(path: Path) -> list[Series]:
    with gdal.open_alone(path, _DRIVER) as dataset:
        channels, types = dataset.count, set(dataset.dtypes)
        require_sane_size(dataset.height, dataset.width, channels)
    if len(types) > 1:
        raise Refusal("its channels differ in type; convert it to GeoTIFF")
    levels = tuple(gdal.resolutions(path, _DRIVER))
    series = Series("", levels, np.dtype(types.pop()), (path,), Metadata.of(channels))
    return [sidecars.complete(series, path, _DRIVER, tagged=True)]
