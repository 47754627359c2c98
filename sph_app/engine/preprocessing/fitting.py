"""Fitting the preprocessing to an image, from a sample of patches."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sph_app.engine.errors import AnalysisError
from sph_app.engine.kernels.parallel import map_chunks, serial_blas
from sph_app.engine.memory import dimension_count
from sph_app.engine.preprocessing import noise
from sph_app.engine.preprocessing.autopick import resolve
from sph_app.engine.preprocessing.axes import leading_axes
from sph_app.engine.preprocessing.fill import Fill
from sph_app.engine.preprocessing.gaps import GapModel
from sph_app.engine.preprocessing.hot_pixels import HotPixels
from sph_app.engine.preprocessing.preprocessing import Cleaning, Gains, Preprocessing
from sph_app.engine.preprocessing.sample import (
    Sample,
    quantiles,
    sample_size,
    spread_windows,
    stack_patches,
)
from sph_app.engine.preprocessing.scaling import Scaling
from sph_app.engine.preprocessing.smoothing import edge_size
from sph_app.engine.progress import Progress
from sph_app.engine.settings import Settings
from sph_app.image import ABSURD, Image, Window, moved, tiles_of, whole, widened

_FEW_VALUES = 2_000_000  # for the fits that need no tails
_MOST_GAIN = 10  # a channel that differs more between images is absent from one, not dimmer


class Fitted(NamedTuple):
    preprocessing: Preprocessing
    gains: Gains
    kind: str  # of the data, if that decided anything


def fit_preprocessing(
    image: Image, mask: np.ndarray, settings: Settings, progress: Progress
) -> Fitted:
    """``mask`` has the pixels to analyse, and ``settings`` the channels."""
    with serial_blas(with_scipy=False):
        cleaning = Cleaning(replace(settings, blur=0.0), Fill.none())
        windows = spread_windows(mask, *sample_size(len(settings.channels or ())))
        sample = _raw_sample(image, mask, windows, cleaning, progress.part(0, 0.3))
        if settings.fill == "drop":
            cleaning = replace(cleaning, fill=Fill.fit(sample, progress))
        gains: Gains = ()
        if settings.match_images:
            levels = [brightness_in(image, mask, each, cleaning, progress) for each in image.frames]
            target = np.median([each for each in levels if each.any()] or levels, axis=0)
            factors = np.array([gain_to(target, own) for own in levels])
            gains = tuple(zip(image.frames, factors, strict=True)) if (factors != 1).any() else ()
            sample = _raw_sample(image, mask, windows, cleaning, progress.part(0.3, 0.3), gains)
        cleaning, sample = _fit_cleaning(cleaning, sample, image, progress.part(0.3, 0.5))
        settings, kind = resolve(_few(sample), settings, progress)
        cleaning = replace(cleaning, settings=settings)
        if settings.blur:
            sample = _blurred_sample(image, mask, windows, cleaning, gains, progress.part(0.5, 0.6))
        ends = None
        if settings.highlights == "cut" and len(windows) > 1:
            ends = _extremes(image, mask, cleaning, gains, progress.part(0.6, 0.9))
        return Fitted(_fit_reduction(cleaning, sample, ends, progress.part(0.9, 1)), gains, kind)


def brightness_in(
    image: Image, mask: np.ndarray, frame: Window, cleaning: Cleaning, progress: Progress
) -> np.ndarray:
    """Each channel's mean magnitude in a part of an image; 0 if nothing is analysed there."""
    if not mask[frame].any():
        return np.zeros(len(cleaning.settings.channels or ()), np.float32)
    pixels, side = sample_size(len(cleaning.settings.channels or ()))
    windows = spread_windows(mask[frame], pixels, side // 2)
    windows = [moved(window, frame[0].start, frame[1].start) for window in windows]
    sample = _raw_sample(image, mask, windows, cleaning, progress.silent())
    complete = cleaning.fill.mark(sample.values, sample.mask) < sample.values.shape[2]
    return _brightness(Sample(sample.values, sample.mask & complete).pixels(), progress)


def gain_to(target: np.ndarray, own: np.ndarray) -> np.ndarray:
    gain = np.where((own > 0) & (target > 0), target / np.maximum(own, 1e-30), 1)
    return np.clip(gain, 1 / _MOST_GAIN, _MOST_GAIN).astype(np.float32)


def _brightness(pixels: np.ndarray, progress: Progress) -> np.ndarray:
    if not len(pixels):
        return np.zeros(pixels.shape[1], np.float32)
    sizes = np.abs(pixels)
    top = quantiles(sizes, [0.999], progress)[0]  # hot pixels must not count
    known = np.maximum(np.isfinite(sizes).sum(axis=0), 1)
    return (np.nansum(np.minimum(sizes, top), axis=0, dtype=np.float64) / known).astype(np.float32)


def _few(sample: Sample) -> np.ndarray:
    return sample.pixels(int(np.clip(_FEW_VALUES // sample.values.shape[2], 1000, 20_000)))


def _raw_sample(
    image: Image,
    mask: np.ndarray,
    windows: list[Window],
    cleaning: Cleaning,
    progress: Progress,
    gains: Gains = (),
) -> Sample:
    def read(window: Window) -> tuple[np.ndarray, np.ndarray]:
        values = image.known(window, cleaning.settings.channels or (), np.float32)
        cleaning.amplify(values, window, mask[window], gains)
        return values, mask[window]

    return stack_patches(windows, len(cleaning.settings.channels or ()), read, progress)


def _fit_cleaning(
    cleaning: Cleaning, sample: Sample, image: Image, progress: Progress
) -> tuple[Cleaning, Sample]:
    """The cleaning, and the sample as it leaves it."""
    settings, values = cleaning.settings, sample.values
    if settings.gaps == "fill":
        lacking = cleaning.fill.mark(values, sample.mask)
        usable = Sample(values, sample.mask & (lacking <= values.shape[2] // 2))
        if usable.mask.any():
            pixels = _few(usable)[:: 4 if not lacking[usable.mask].any() else 1]
            cleaning = replace(cleaning, gaps=GapModel.fit(pixels.clip(-1e36, 1e36), progress))
    sample = Sample(values, cleaning.clean(values, sample.mask).analysed)
    if not sample.mask.any():
        raise AnalysisError(f"{image.name} has no valid pixels")
    compresses = (settings.highlights or (settings.clip is None and "compress")) == "compress"
    if compresses and settings.fill == "keep":
        # Fill that is kept must not set the scale of the data.
        real = sample.mask & (np.abs(values).max(axis=2) < ABSURD)
        sample = Sample(values, real) if real.any() else sample
    if settings.hot_pixels == "mend":
        hot = HotPixels.fit(sample, progress)
        hot.mend(values, sample.mask)
        cleaning = replace(cleaning, hot=hot)
    return cleaning, sample


def _cleaned(
    image: Image, mask: np.ndarray, window: Window, cleaning: Cleaning, gains: Gains
) -> tuple[np.ndarray, np.ndarray]:
    around, own = widened(window, cleaning.reach, image.shape)
    stored = image.read(around, cleaning.settings.channels)
    part = cleaning.read(image, stored, around, np.array(mask[around]), gains)
    return part.spectra[own], part.analysed[own]


def _blurred_sample(
    image: Image,
    mask: np.ndarray,
    windows: list[Window],
    cleaning: Cleaning,
    gains: Gains,
    progress: Progress,
) -> Sample:
    depth = len(cleaning.settings.channels or ())
    return stack_patches(
        windows, depth, lambda w: _cleaned(image, mask, w, cleaning, gains), progress
    )


def _extremes(
    image: Image, mask: np.ndarray, cleaning: Cleaning, gains: Gains, progress: Progress
) -> np.ndarray:
    """Cutting scales by the true maximum, which a sample may miss."""
    side = max(int(np.sqrt(_FEW_VALUES / image.channel_count)), 16, 8 * cleaning.reach)
    tiles = [tile for tile in tiles_of(whole(image.shape), side) if mask[tile].any()]

    def look(index: int, _: int) -> np.ndarray:
        values, analysed = _cleaned(image, mask, tiles[index], cleaning, gains)
        pixels = values[analysed]
        return np.stack([pixels.min(axis=0, initial=np.inf), pixels.max(axis=0, initial=-np.inf)])

    found = np.stack(map_chunks(look, len(tiles), 1, progress))
    return np.stack([found[:, 0].min(axis=0), found[:, 1].max(axis=0)])


def _fit_reduction(
    cleaning: Cleaning, sample: Sample, ends: np.ndarray | None, progress: Progress
) -> Preprocessing:
    settings, pixels, (first, second) = cleaning.settings, sample.pixels(), sample.pairs()
    brightness = _brightness(_few(sample), progress)
    has_signal = np.count_nonzero(pixels, axis=1) > 0
    if ends is None:
        ends = np.stack([pixels.min(axis=0), pixels.max(axis=0)])
    scaling = Scaling.fit(pixels, ends, settings, progress)
    pixels = scaling.apply(pixels, settings)
    centre = pixels.mean(axis=0, dtype=np.float64).astype(np.float32)
    pixels -= centre
    progress.update(0.3)

    most = dimension_count(len(centre), settings)
    if settings.noise == "drop" and len(first) >= noise.LEAST_PAIRS and pixels.any():
        if settings.metric == "euclidean" and settings.scale != "none":
            weights = noise.noise_weights(pixels, (first, second))
            scaling, centre = replace(scaling, factor=scaling.factor * weights), centre * weights
            pixels *= weights
        found = noise.signal_components(pixels, (first, second), sample.runs(), most, progress)
    else:
        found = noise.Components(
            leading_axes(pixels, most, progress) if most < len(centre) else None
        )

    edge = 0.0
    if settings.smooth and not found.is_noise:
        # Two empty pixels say nothing of the noise, and may be most pairs of sparse counts.
        telling = has_signal[first] | has_signal[second]
        spectra = pixels if found.axes is None else pixels @ found.axes
        edge = edge_size(spectra, first[telling], second[telling], settings.smooth)
    return Preprocessing(
        cleaning,
        scaling,
        centre,
        found.axes,
        found.usual_remainder,
        edge,
        brightness,
        found.is_noise,
    )
