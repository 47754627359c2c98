"""Reading windows through GDAL, and the masks that it knows.

GDAL follows whatever a file or its sidecars refer to, on the network too, as soon as it is asked
for overviews or masks. So it sees a file's neighbours only while it is asked for metadata, and
pixels are read from one file at a time, with the driver named.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sph_app.io import georeferencing
from sph_app.io.errors import Refusal
from sph_app.io.formats import composing
from sph_app.io.formats.series import ChannelGroup, Mask, Resolution, Series

BLIND = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GDAL_PAM_ENABLED": "NO"}  # to other files
OPAQUE = (1, 255, 32767, 65535)
_ALPHA_SAMPLES = 5  # strips or rows of tiles that are looked at to tell alpha from a measurement


@contextmanager
def open_alone(path: Path, driver: str, **options: int) -> Iterator[Any]:
    """The dataset, blind to every other file."""
    with georeferencing.quiet_rasterio(**BLIND) as rasterio:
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


def sampled_rows(series: Series, channel: int) -> np.ndarray:
    """A channel's values that are not 0, in a few strips or rows of tiles."""
    level = composing.windowed(series.resolutions[0], series.channels)
    step, columns = max(level.chunk[0], 16), slice(0, level.width)
    tops = np.linspace(0, level.height, _ALPHA_SAMPLES + 2)[1:-1].astype(int) // step * step
    bands = (slice(top, min(top + step, level.height)) for top in set(tops.tolist()))
    samples = (composing.read_window(level, 0, rows, columns)[..., channel] for rows in bands)
    return np.concatenate([sample[sample != 0] for sample in samples])


def masked_by(series: Series, channel: int) -> Series:
    def is_shown(level: Resolution, rows: slice, columns: slice) -> np.ndarray:
        return composing.read_window(level, 0, rows, columns)[..., channel] != 0

    return composing.masked(series, lambda level: partial(is_shown, level))


def with_masks(series: Series, masks: list[Resolution]) -> Series:
    """``masks`` are 0 where there is no data, and one of them is at full resolution."""

    def fitted(level: Resolution) -> Mask:
        mask = min((each for each in masks if each.width >= level.width), key=lambda m: m.width)
        return reduced(partial(_is_set, mask), mask, level)

    return composing.masked(series, fitted)


def _is_set(mask: Resolution, rows: slice, columns: slice) -> np.ndarray:
    return np.asarray(composing.read_window(mask, 0, rows, columns).all(axis=2))


def reduced(mask: Mask, full: Resolution, level: Resolution) -> Mask:
    down = composing.Span(full.height, full.height / level.height)
    return partial(
        composing.read_nearest, mask, down, composing.Span(full.width, full.width / level.width)
    )
