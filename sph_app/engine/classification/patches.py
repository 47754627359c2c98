"""A smallest patch: smaller ones join the class that they share most of their border with.

Not GDAL's sieve, which leaves some small patches, and holds Python's lock until it ends.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.pixel_map import Raster
from sph_app.engine.kernels.compiled import kernel
from sph_app.engine.kernels.parallel import loop_chunks
from sph_app.engine.memory import require_free
from sph_app.engine.progress import Progress
from sph_app.image import Window

LARGEST_MIN_PATCH = 100_000
_BAND_PIXELS = 1_000_000


@dataclass(frozen=True)
class Finish:
    """What is done to a map once its classes are inferred, here and on other images."""

    threshold: float = 0.0  # pixels of less confidence, from 0 to 1, stay unclassified
    min_patch: int = 0  # pixels

    def __post_init__(self) -> None:
        if not isinstance(least := self.min_patch, Integral) or not 0 <= least <= LARGEST_MIN_PATCH:
            limit = f"from 0 to {LARGEST_MIN_PATCH:,}"
            raise AnalysisError(f"the smallest patch is a number of pixels {limit}, not {least}")

    @property
    def sieves(self) -> bool:
        return self.min_patch > 1


def sieved(class_map: Raster, frames: Sequence[Window], finish: Finish, progress: Progress) -> Any:
    """A patch's pixels touch by their sides, and 0 is no class.

    A small patch that touches no class stays; but if doubtful pixels were left unclassified, it
    becomes unclassified too.
    """
    if not finish.sieves:
        return class_map
    (height, width), least = class_map.shape, finish.min_patch
    require_free(2 * height * width, "a smallest patch", "bin the image, or do without")
    values, progress = np.empty((height, width), np.uint16), progress.part(0, 1, "Tidying the map")
    for top, bottom in loop_chunks(height, _BAND_PIXELS // width + 1, progress.silent()):
        values[top:bottom] = class_map[top:bottom, :]
    # The smallest go first, so that a larger one is not lost to a speck beside it.
    limits = [*(2**power for power in range(1, int(least - 1).bit_length())), least]
    rounds = [(values[frame], limit) for frame in frames for limit in limits]
    for number, (own, limit) in enumerate(rounds):
        part = progress.part(number / len(rounds), (number + 1) / len(rounds))
        for top, bottom in loop_chunks(len(own), _BAND_PIXELS // width + 1, part):
            _merge_small(own, top, bottom, limit, finish.threshold > 0 and limit == least)
    return values


@kernel
def _merge_small(values: np.ndarray, top: int, bottom: int, limit: int, drops: bool) -> None:
    """Every pixel before the present one is in a patch that is large enough. A patch is 0 while
    it is traced, which marks what was seen."""
    height, width = values.shape
    patch, beside = np.empty((limit + 4, 2), np.int64), np.empty(4 * limit + 4, np.int64)
    for y in range(top, bottom):
        for x in range(width):
            own = values[y, x]
            is_large = (x > 0 and values[y, x - 1] == own) or (y > 0 and values[y - 1, x] == own)
            while own and not is_large:
                patch[0, 0], patch[0, 1], values[y, x] = y, x, 0
                size, done, borders = 1, 0, 0
                while done < size and not is_large:
                    for down, across in ((-1, 0), (0, -1), (0, 1), (1, 0)):
                        row, column = patch[done, 0] + down, patch[done, 1] + across
                        if not (0 <= row < height and 0 <= column < width and values[row, column]):
                            continue
                        if values[row, column] == own:
                            patch[size, 0], patch[size, 1], values[row, column] = row, column, 0
                            size += 1
                            is_large |= size >= limit or row * width + column < y * width + x
                        else:
                            beside[borders] = values[row, column]
                            borders += 1
                    done += 1
                if borders and not is_large:
                    own = np.bincount(beside[:borders]).argmax()
                elif not is_large:
                    own, is_large = own * (not drops), True
                for at in range(size):
                    values[patch[at, 0], patch[at, 1]] = own
