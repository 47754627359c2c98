"""A fitted preprocessing: it turns any window of any image with its channels into spectra."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sph_app.engine.preprocessing import hot_pixels
from sph_app.engine.preprocessing.axes import project
from sph_app.engine.preprocessing.fill import Fill
from sph_app.engine.preprocessing.gaps import GapModel
from sph_app.engine.preprocessing.hot_pixels import HotPixels
from sph_app.engine.preprocessing.noise import remainders
from sph_app.engine.preprocessing.scaling import Scaling, untransformed
from sph_app.engine.preprocessing.smoothing import (
    blur,
    blur_reach,
    smooth_within_edges,
    smoothing_reach,
)
from sph_app.engine.progress import Progress
from sph_app.engine.settings import Settings
from sph_app.image import Image, Window, known_values, overlap, tiles_of, widened, within

LEFT_OUT, FILLED, MENDED = 1, 2, 4  # what was done to a pixel, as bits
Gains = tuple[tuple[Window, np.ndarray], ...]  # a factor for each channel, in parts of an image

_BLOCK_VALUES = 600_000  # are taken through all steps at once, within the processor's cache
_LARGEST = 1e36  # differences of values up to this do not overflow


class Prepared(NamedTuple):
    spectra: np.ndarray  # (height, width, dimensions) float32; 0 where not analysed
    analysed: np.ndarray  # (height, width) bool
    treatments: np.ndarray  # (height, width) uint8


@dataclass(frozen=True, eq=False)
class Cleaning:
    """The steps that leave values in the file's units. ``settings`` has every choice made."""

    settings: Settings
    fill: Fill
    gaps: GapModel | None = None
    hot: HotPixels | None = None

    @property
    def reach(self) -> int:
        return (hot_pixels.REACH if self.hot else 0) + blur_reach(self.settings.blur or 0)

    def candidates(self, image: Image, window: Window) -> np.ndarray:
        """The pixels that the file gives enough values for."""
        return image.present(window, self.settings.gaps == "fill")

    def floats(self, image: Image, stored: np.ndarray) -> np.ndarray:
        """Of the analysed channels' stored values, with NaN for those declared to be missing."""
        channels = [image.channels[each] for each in self.settings.channels or ()]
        return known_values(stored, channels, np.float32)

    def amplify(self, values: np.ndarray, window: Window, mask: np.ndarray, gains: Gains) -> None:
        for frame, factors in gains:
            if shared := overlap(frame, window):
                place = within(shared, window)
                part = np.array(values[place])  # marked first, since a gain would disguise fill
                lacking = self.fill.mark(part, np.array(mask[place]))
                part[lacking == values.shape[2]] = np.nan
                values[place] = part * factors

    def clean(self, values: np.ndarray, mask: np.ndarray) -> Prepared:
        """Overwrites ``values``."""
        treatments, lacking = np.zeros(mask.shape, np.uint8), self.fill.mark(values, mask)
        if lacking.any():
            most = values.shape[2] // 2 if self.gaps else 0
            if self.gaps or self.settings.fill == "drop":
                mask = mask & (lacking <= most)
                treatments[lacking > 0] = np.where(lacking > most, LEFT_OUT, FILLED)[lacking > 0]
            if self.gaps:
                self.gaps.fill(values, treatments == FILLED)
            else:  # in a channel that the user asked for, though the file marks it as bad
                np.nan_to_num(values, copy=False)
        if not mask.all():
            values[~mask] = 0
        if self.fill.largest > _LARGEST:
            np.clip(values, -_LARGEST, _LARGEST, out=values)
        if self.hot:
            treatments[self.hot.mend(values, mask)] |= MENDED
        return Prepared(values, mask, treatments)

    def read(
        self, image: Image, stored: np.ndarray, window: Window, mask: np.ndarray, gains: Gains
    ) -> Prepared:
        """The values of a window, given as stored, before they are clipped and scaled."""
        values = self.floats(image, stored)
        self.amplify(values, window, mask, gains)
        values, mask, treatments = self.clean(values, mask)
        if blur_reach(self.settings.blur or 0):
            values = blur(values, mask, self.settings.blur or 0)
        return Prepared(values, mask, treatments)


@dataclass(frozen=True, eq=False)
class Preprocessing:
    """Cleaning, scaling, components and smoothing. A pixel's result is the same in any window."""

    cleaning: Cleaning
    scaling: Scaling
    centre: np.ndarray
    axes: np.ndarray | None  # (channels, components); None keeps the channels
    usual_remainder: float  # if finite, a last dimension holds the remainder's length beyond this
    edge: float  # the squared distance that smoothing stops at; 0 for no smoothing
    brightness: np.ndarray  # of each channel, for matching other images
    is_noise: bool = False

    @property
    def settings(self) -> Settings:
        return self.cleaning.settings

    @property
    def dimensions(self) -> int:
        if self.axes is None:
            return len(self.centre)
        return self.axes.shape[1] + bool(np.isfinite(self.usual_remainder))

    @property
    def reach(self) -> int:
        """How far from a pixel its result depends on others."""
        return self.cleaning.reach + smoothing_reach(self.settings.smooth or 0)

    def apply(
        self,
        image: Image,
        window: Window,
        region: np.ndarray | None = None,
        gains: Gains = (),
        progress: Progress | None = None,
    ) -> Prepared:
        """``region`` is a mask of the whole image; pixels outside it count as missing."""
        sigma, margin = (self.settings.smooth or 0) * (self.edge > 0), self.cleaning.reach
        smoothed, inside = widened(window, smoothing_reach(sigma), image.shape)
        needed = widened(smoothed, margin, image.shape)[0]
        mask = self.cleaning.candidates(image, needed)
        if region is not None:
            mask &= region[needed]
        stored = image.read(needed, self.settings.channels) if mask.any() else None
        result = Prepared(
            np.zeros((*mask.shape, self.dimensions), np.float32),
            np.zeros(mask.shape, bool),
            np.zeros(mask.shape, np.uint8),
        )
        moved = tuple((within(f, needed), factors) for f, factors in gains if overlap(f, needed))
        side = max(int(np.sqrt(_BLOCK_VALUES / len(self.centre))), 32, 8 * margin)
        for block in tiles_of(within(smoothed, needed), side):
            if progress:
                progress.check()
            if stored is not None and mask[block].any():
                around, own = widened(block, margin, mask.shape)
                part = self.cleaning.read(image, stored[around], around, mask[around], moved)
                spectra = self.reduce(part.spectra.reshape(-1, len(self.centre)))
                result.spectra[block] = spectra.reshape(*part.analysed.shape, -1)[own]
                result.analysed[block] = part.analysed[own]
                result.treatments[block] = part.treatments[own]
        if not result.analysed.all():
            result.spectra[~result.analysed] = 0
        if smoothing_reach(sigma):
            smooth_within_edges(result.spectra, result.analysed, sigma, self.edge)
        return Prepared(*(each[within(smoothed, needed)][inside] for each in result))

    def reduce(self, pixels: np.ndarray) -> np.ndarray:
        """From cleaned values (count, channels), which it overwrites, to unsmoothed spectra."""
        pixels = self.scaling.apply(pixels, self.settings)
        pixels -= self.centre
        return self.components(pixels)

    def components(self, pixels: np.ndarray) -> np.ndarray:
        """Of scaled and centred values."""
        if self.axes is None:
            return pixels
        scores = project(pixels, self.axes)
        if not np.isfinite(self.usual_remainder):
            return scores
        # What is too rare to have a component of its own must not vanish with the noise.
        beyond = remainders(pixels, scores) ** 2 - np.float32(self.usual_remainder**2)
        novelty = np.sqrt(np.maximum(beyond, 0))
        return np.column_stack([scores, novelty])

    def restore(self, spectra: np.ndarray, channel: int) -> np.ndarray | None:
        """One of the image's channels as the analysis sees it, in about the file's units."""
        channels = self.settings.channels or ()
        if channel not in channels or self.settings.metric == "cosine":
            return None
        at = channels.index(channel)
        if self.axes is None:
            scaled = spectra[..., at]
        else:
            scaled = spectra[..., : self.axes.shape[1]] @ self.axes[at]
        return untransformed((scaled + self.centre[at]) / self.scaling.factor[at], self.settings)
