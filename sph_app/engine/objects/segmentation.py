"""Which object each pixel is in. It owes nothing to a hierarchy, and so outlasts every one."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.grains import Grains
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.memory import require_free
from sph_app.engine.progress import Progress
from sph_app.image import LazyArray, Window, bands_of, shape_of

_BAND_PIXELS = 2_000_000

Masks = np.ndarray | Sequence[np.ndarray]


@dataclass(frozen=True, eq=False, repr=False)
class Segmentation:
    """Objects are numbered from 0 in order of image, then label. A scope's ids are such numbers."""

    numbers: np.ndarray  # (height, width) int32, with -1 outside the objects
    labels: np.ndarray  # (objects,) int64: the mask's own
    images: np.ndarray  # (objects,) int32
    lost: int = 0  # further objects of the masks, which have no pixel on the image's grid
    unmasked: tuple[int, ...] = ()  # the images that came without a mask
    notes: tuple[str, ...] = ()  # what was assumed or mended while reading
    _placed: list[PixelMap] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.labels)

    @classmethod
    def of(cls, masks: Masks, frames: Sequence[Window], progress: Progress) -> "Segmentation":
        """Every label above 0 is an object. A study takes a mask for each image."""
        checked = _checked(masks, frames)
        shape = [max(frame[axis].stop for frame in frames) for axis in (0, 1)]
        require_free(12 * shape[0] * shape[1], "taking in the objects", "crop the image")
        numbers, labels, count = np.full(shape, -1, np.int32), [], 0
        for index, (mask, frame) in enumerate(zip(checked, frames, strict=True)):
            progress.update(index / len(frames))
            labels.append(own := labels_in(mask))
            for rows, _ in bands_of(mask.shape, _BAND_PIXELS):
                inside = mask[rows] > 0
                numbers[frame][rows][inside] = count + np.searchsorted(own, mask[rows][inside])
            count += len(own)
        images = np.repeat(np.arange(len(frames), dtype=np.int32), [len(own) for own in labels])
        return cls(numbers, np.concatenate([own.astype(np.int64) for own in labels]), images)

    @cached_property
    def sizes(self) -> np.ndarray:
        """In pixels, analysed or not."""
        bands = (self.numbers[band].ravel() for band in bands_of(self.numbers.shape, _BAND_PIXELS))
        return np.sum([np.bincount(each + 1, minlength=len(self) + 1) for each in bands], 0)[1:]

    def on(self, grains: Grains) -> PixelMap:
        """The numbers of the analysed pixels. It takes a pass over all, and is then kept."""
        known = self._placed[:]
        if not known or known[0].grains is not grains:

            def analysed(window: Window, _: object) -> np.ndarray:
                return np.where(grains.map[window] >= 0, self.numbers[window], -1)

            known = [PixelMap.of(grains, LazyArray(grains.shape, np.int32, analysed))]
            known[0].of_grain[-1] = -1  # has no vote if every pixel is in a grain
            self._placed[:] = known
        return known[0]

    def points(self, numbers: PixelMap, ids: np.ndarray) -> PixelMap:
        """For each pixel, which of some objects it is in, or -1. ``numbers`` is from ``on``."""
        point_of_object = np.full(len(self) + 1, -1, np.int32)
        point_of_object[ids] = np.arange(len(ids))
        return numbers.apply(point_of_object.take)

    def find(self, wanted: Iterable[tuple[int, int]]) -> np.ndarray:
        """The numbers of some pairs of image and label; -1 for those that are no object."""
        pairs = zip(self.images.tolist(), self.labels.tolist(), strict=True)
        known = {pair: number for number, pair in enumerate(pairs)}
        return np.array([known.get(pair, -1) for pair in wanted], np.int64)

    def added_to(self, tissue: np.ndarray, window: Window = np.s_[:, :]) -> np.ndarray:
        """A mask of what is no glass, with the objects in it however faint they are."""
        return tissue | (self.numbers[window] >= 0)

    def paint(self, values: np.ndarray) -> np.ndarray:
        """Each pixel has its object's value, or zero, whether it is analysed or not."""
        return np.append(values, np.zeros(1, values.dtype))[self.numbers]


def labels_in(mask: np.ndarray) -> np.ndarray:
    """Those above 0, ascending. Most pixels repeat the one before them, and need no sorting."""
    found = []
    for rows, _ in bands_of(mask.shape, _BAND_PIXELS):
        flat = mask[rows].ravel()
        found.append(np.unique(np.append(flat[:1], flat[1:][flat[1:] != flat[:-1]])))
    labels = np.unique(np.concatenate(found))
    return labels[labels > 0]


def _checked(masks: Masks, frames: Sequence[Window]) -> list[np.ndarray]:
    is_several = isinstance(masks, Sequence) and len(masks) and np.ndim(masks[0]) == 2
    arrays = [np.asarray(each) for each in (masks if is_several else [masks])]
    if len(arrays) != len(frames):
        raise AnalysisError(f"give one mask for each image: {len(frames)}, not {len(arrays)}")
    for index, (mask, frame) in enumerate(zip(arrays, frames, strict=True)):
        name = f"image {index}'s mask"
        if mask.shape != shape_of(frame):
            raise AnalysisError(f"{name} has shape {mask.shape} and the image {shape_of(frame)}")
        is_whole = mask.dtype.kind in "biu" or (
            mask.dtype.kind == "f" and np.isfinite(mask).all() and not (mask % 1).any()
        )
        if not is_whole or int(mask.max()) >= 2**63:
            raise AnalysisError(f"{name} must hold whole numbers below 2⁶³")
    return arrays
