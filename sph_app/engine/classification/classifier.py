"""A classifier for any image with the same channels, tile by tile and without a hierarchy."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sph_app.engine.classification.familiarity import Familiarity
from sph_app.engine.classification.models import CERTAIN, Scorer
from sph_app.engine.classification.patches import Finish, sieved
from sph_app.engine.classification.pyramid import classify_by_squares
from sph_app.engine.classification.tiles import Merging
from sph_app.engine.hierarchy.inputs import as_image
from sph_app.engine.kernels.parallel import map_chunks, serial_blas
from sph_app.engine.preprocessing.fitting import brightness_in, gain_to
from sph_app.engine.preprocessing.preprocessing import Gains, Preprocessing
from sph_app.engine.preprocessing.sample import spread_windows, stack_patches
from sph_app.engine.progress import Progress
from sph_app.image import Channel, Image, ImageError, Match, Note, Window, few, tiles_of
from sph_app.image.clouds import exact_clouds, without_clouds
from sph_app.image.matching import Mismatch, match_channels

_TILE_VALUES = 16_000_000  # of the file's, read at once
_SURVEY_SQUARES, _SURVEY_SIDE = 100, 256  # of a larger image, only these give its brightness
_JUDGED_PIXELS, _PATCH_SIDE = 10_000, 20
CLOUD_NOTE = "Cloud and shadow that the product marks are left out; --keep-clouds maps them."


class Labelled(NamedTuple):
    """The result for a window."""

    classes: np.ndarray  # uint16; 0 where there is no data
    confidence: np.ndarray  # uint8
    unfamiliar: int  # pixels


@dataclass(frozen=True, eq=False)
class Classification:
    """A class for every pixel, as ``classify`` and ``Classifier.apply`` return it.

    Attributes
    ----------
    class_map : (height, width) uint16 array
        The examples' class numbers, and 0 where there is no data.
    confidence : (height, width) float32 array
        From 0 to 1. It ranks the doubt, and is not a calibrated probability.
    classifier : Classifier
        Its ``apply`` classifies another image.
    unfamiliar : int
        After ``apply``, how many pixels are unlike any in the image that was learnt from.
    notes : tuple of str
        After ``apply``, whether clouds were left out, or the whole image has shifted.
    """

    class_map: np.ndarray = field(repr=False)
    confidence: np.ndarray = field(repr=False)
    classifier: "Classifier"
    unfamiliar: int = 0
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Classifier:
    """What was learnt from the examples of one image or study. Only ``apply`` is public."""

    numbers: np.ndarray  # (classes,) uint16
    channels: tuple[Channel, ...]  # all of the image that was learnt from
    preprocessing: Preprocessing
    models: tuple[Scorer, ...]
    familiarity: Familiarity
    merging: Merging | None  # None in format 2, whose models see squares
    keeps_clouds: bool = False  # they were learnt like any ground, and so are classified

    def __repr__(self) -> str:
        return f"Classifier(classes={self.numbers.tolist()})"

    def apply(
        self,
        image: Image | np.ndarray,
        *,
        match_images: bool | None = None,
        keep_clouds: bool | None = None,
        min_patch: int = 0,
        progress: Progress | None = None,
    ) -> Classification:
        """Classify another image. It needs no hierarchy.

        Parameters
        ----------
        image
            An image or study, whose channels are found by wavelength or name; or a
            (height, width, channels) array with the channels of the image that was learnt from.
        match_images
            Scale each channel to the brightness that was learnt. That suits another exposure or
            staining, and harms where the content differs. By default, as the hierarchy was built.
        keep_clouds
            Classify what Sentinel-2's SCL or Landsat's QA_PIXEL marks as cloud or shadow too. By
            default only if such pixels were learnt from, or the image is binned.
        min_patch
            Patches of fewer pixels join the class around them.

        Raises
        ------
        ValueError
            If the image lacks a channel that was learnt from, or holds another quantity.
        """
        progress = (progress or Progress()).part(0, 1, "Classifying")
        image, finish = as_image(image), Finish(0, min_patch)
        tiles = tiles_for(image.pixels.shape)
        keeps = self.keeps_clouds if keep_clouds is None else keep_clouds
        clouds = None if keeps else exact_clouds(image)
        image = without_clouds(image.matched(self.match(image, match_images)[0]), clouds)
        notes = [CLOUD_NOTE] * bool(clouds and any(clouds(tile).any() for tile in tiles))
        notes += map(str, self.shift_note(image, match_images, progress.silent()))
        gains = self.gains_for(image, match_images, progress)
        classes, confidence = np.zeros(image.shape, np.uint16), np.zeros(image.shape, np.float32)

        def label(index: int, _: int) -> int:
            found = self.label(image, tiles[index], gains, progress.silent())
            classes[tiles[index]] = found.classes
            confidence[tiles[index]] = found.confidence / CERTAIN
            return found.unfamiliar

        unfamiliar = sum(map_chunks(label, len(tiles), 1, progress))
        classes = sieved(classes, image.frames, finish, progress.silent())
        return Classification(classes, confidence, self, unfamiliar, tuple(notes))

    def match(self, image: Image, match_images: bool | None) -> tuple[Match, list[str]]:
        """What makes of an image the one that ``gains_for`` and ``label`` take; and assumptions."""
        fitted = self.preprocessing
        needed, lenient = fitted.settings.channels or (), self._scales(match_images)
        try:
            return match_channels(self.channels, needed, image, lambda: fitted.brightness, lenient)
        except Mismatch as cause:
            if cause.lacking:
                text = f"{image.name} lacks channels that were learnt from: {few(cause.lacking)}"
                raise ImageError(text) from None
            raise ImageError(f"{image.name}: unlike the image that was learnt, {cause}") from None

    def _scales(self, match_images: bool | None) -> bool:
        return self.preprocessing.settings.match_images if match_images is None else match_images

    @cached_property
    def _of_matched(self) -> Preprocessing:
        """For an image that has only the channels that were learnt from."""
        fitted = self.preprocessing
        settings = replace(fitted.settings, channels=tuple(range(len(fitted.centre))))
        return replace(fitted, cleaning=replace(fitted.cleaning, settings=settings))

    def gains_for(self, image: Image, match_images: bool | None, progress: Progress) -> Gains:
        return (
            self._gains(image, _surveyed(image, self._of_matched, progress), progress)
            if self._scales(match_images)
            else ()
        )

    def shift_note(self, image: Image, match_images: bool | None, progress: Progress) -> list[Note]:
        """If all of a matched image is brighter or darker than what was learnt."""
        fitted = self._of_matched
        if self._scales(match_images) or not (mask := _surveyed(image, fitted, progress)).any():
            return []
        gains = self._gains(image, mask, progress)
        samples = [sample_of(fitted, image, mask, g, _JUDGED_PIXELS, progress) for g in ((), gains)]
        if not all(map(len, samples)) or not self.familiarity.is_shifted(*samples):
            return []
        ratios = 1 / np.mean([gain for _, gain in gains], axis=0)
        worst = int(np.abs(np.log(ratios)).argmax())
        name = self.channels[(self.preprocessing.settings.channels or ())[worst]].title
        text = (
            f"The whole image has shifted: {name} is {ratios[worst]:.2f} times as bright as where "
            "it was learnt, so the map may be wrong. Match intensities (--match-images), or add "
            "examples from this image."
        )
        return [Note(text, "doubt")]

    def _gains(self, image: Image, mask: np.ndarray, progress: Progress) -> Gains:
        cleaning, target = self._of_matched.cleaning, self.preprocessing.brightness
        with serial_blas():
            return tuple(
                (frame, gain_to(target, brightness_in(image, mask, frame, cleaning, progress)))
                for frame in image.frames
            )

    def label(self, image: Image, window: Window, gains: Gains, progress: Progress) -> Labelled:
        """Of a matched image."""
        classify = self.merging.classify if self.merging else classify_by_squares
        tile = classify(self.models, self.numbers, self._of_matched, image, window, gains, progress)
        y, x = np.nonzero(classes := tile.classes[tile.own])
        far = self.familiarity.count_far(tile.spectra, y + tile.own[0].start, x + tile.own[1].start)
        return Labelled(classes, tile.confidence[tile.own], far)


def sample_of(
    fitted: Preprocessing,
    image: Image,
    mask: np.ndarray,
    gains: Gains,
    pixels: int,
    progress: Progress,
) -> np.ndarray:
    """The spectra of about so many pixels of a mask."""
    return stack_patches(
        spread_windows(mask, pixels, _PATCH_SIDE),
        fitted.dimensions,
        lambda window: fitted.apply(image, window, mask, gains)[:2],
        progress.silent(),
    ).pixels()


def _surveyed(image: Image, fitted: Preprocessing, progress: Progress) -> np.ndarray:
    """The pixels with data, or of a large image those of some squares."""
    mask = np.zeros(image.shape, bool)
    for frame in image.frames:
        squares, found = tiles_of(frame, _SURVEY_SIDE), 0
        for index in np.random.default_rng(0).permutation(len(squares)):
            progress.check()
            mask[squares[index]] = fitted.cleaning.candidates(image, squares[index])
            found += bool(mask[squares[index]].any())
            if found == _SURVEY_SQUARES:
                break
    return mask


def tiles_for(shape: tuple[int, ...]) -> list[Window]:
    """Row by row, with a side that is a power of two as those of files are."""
    height, width, channels = shape
    side = 1 << int(np.clip(np.log2(_TILE_VALUES / channels) / 2, 6, 10))
    return [
        (slice(top, min(top + side, height)), slice(left, min(left + side, width)))
        for top in range(0, height, side)
        for left in range(0, width, side)
    ]
