"""Large maps in a project: bands of rows, each a Zstandard frame after its length in 8 bytes."""

from collections.abc import Iterator
from typing import IO

import numpy as np

from sph_app.engine.grains.pixel_map import Raster
from sph_app.engine.kernels.parallel import map_chunks, thread_count
from sph_app.engine.progress import Progress
from sph_app.io.project.records import require

_LEAST_PIXELS = 1 << 18
_BAND_PIXELS = 1 << 21
_MAP_TYPES = tuple(map(np.dtype, (np.bool_, np.uint8, np.uint16, np.int32)))


def is_worth_packing(raster: Raster) -> bool:
    return (
        len(raster.shape) == 2
        and raster.dtype in _MAP_TYPES
        and raster.shape[0] * raster.shape[1] >= _LEAST_PIXELS
    )


def _batches(shape: tuple[int, ...]) -> Iterator[list[slice]]:
    step = _BAND_PIXELS // shape[1] + 1
    bands = [slice(top, min(top + step, shape[0])) for top in range(0, shape[0], step)]
    for first in range(0, len(bands), 2 * thread_count()):
        yield bands[first : first + 2 * thread_count()]


def write_packed(file: IO[bytes], raster: Raster, progress: Progress) -> None:
    from imagecodecs import zstd_encode

    for bands in _batches(raster.shape):
        progress.update(bands[0].start / raster.shape[0])

        def encode(index: int, _: int, bands: list[slice] = bands) -> bytes:
            band = np.ascontiguousarray(raster[bands[index], :])
            return bytes(zstd_encode(band.tobytes(), level=1))

        for frame in map_chunks(encode, len(bands), 1, progress.silent()):
            file.write(len(frame).to_bytes(8, "little"))
            file.write(frame)


def read_packed(file: IO[bytes], array: np.ndarray, name: str, progress: Progress) -> None:
    """Fill ``array``."""
    from imagecodecs import ZstdError, zstd_decode

    for bands in _batches(array.shape):
        progress.update(bands[0].start / len(array))
        jobs = [
            (band, file.read(min(int.from_bytes(file.read(8), "little"), 1 << 40)))
            for band in bands
        ]

        def decode(index: int, _: int, jobs: list = jobs) -> None:
            band, frame = jobs[index]
            out = array[band].reshape(-1).view(np.uint8)
            try:
                size = len(zstd_decode(frame, out=out)) if frame else 0
            except ZstdError:
                size = 0
            require(size == len(out), f"{name} has the wrong size or type")

        map_chunks(decode, len(jobs), 1, progress.silent())
    require(not file.read(1), f"{name} has the wrong size or type")  # this also checks its CRC
