"""A classifier for any image with the same channels, tile by tile and without a hierarchy."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sph_app.engine.classification.models import CERTAIN, Model, decide
from sph_app.engine.classification.pyramid import Pyramid, add_enlarged
from sph_app.engine.hierarchy.inputs import as_image
from sph_app.engine.kernels.compiled import kernel
from sph_app.engine.kernels.parallel import map_chunks, serial_blas
from sph_app.engine.preprocessing.fitting import brightness_in, gain_to
from sph_app.engine.preprocessing.preprocessing import Gains, Preprocessing
from sph_app.engine.progress import Progress
from sph_app.image import Channel, Image, ImageError, Match, Window, few, shape_of, tiles_of
from sph_app.image.matching import Mismatch, match_channels

_TILE_VALUES = 16_000_000  # of the file's, read at once
_SURVEY_SQUARES, _SURVEY_SIDE = 100, 256  # of a larger image, only these give its brightness
_BATCH = 12_288  # pixels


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
    """

    class_map: np.ndarray = field(repr=False)
    confidence: np.ndarray = field(repr=False)
    classifier: "Classifier"
    unfamiliar: int = 0


@dataclass(frozen=True, eq=False, repr=False)
class Classifier:
    """What was learnt from the examples of one image or study. Only ``apply`` is public."""

    numbers: np.ndarray  # (classes,) uint16
    channels: tuple[Channel, ...]  # all of the image that was learnt from
    preprocessing: Preprocessing
    models: tuple[Model, ...]
    landmarks: np.ndarray  # (count, dimensions): spectra that cover the image that was learnt from
    reach: float  # a spectrum farther than this from all of them is unfamiliar

    def __repr__(self) -> str:
        return f"Classifier(classes={self.numbers.tolist()})"

    def apply(
        self,
        image: Image | np.ndarray,
        *,
        match_images: bool | None = None,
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

        Raises
        ------
        ValueError
            If the image lacks a channel that was learnt from, or holds another quantity.
        """
        progress = (progress or Progress()).part(0, 1, "Classifying")
        image = as_image(image)
        tiles = tiles_for(image.pixels.shape)
        image = image.matched(self.match(image, match_images)[0])
        gains = self.gains_for(image, match_images, progress)
        classes, confidence = np.zeros(image.shape, np.uint16), np.zeros(image.shape, np.float32)

        def label(index: int, _: int) -> int:
            found = self.label(image, tiles[index], gains, progress.silent())
            classes[tiles[index]] = found.classes
            confidence[tiles[index]] = found.confidence / CERTAIN
            return found.unfamiliar

        unfamiliar = sum(map_chunks(label, len(tiles), 1, progress))
        return Classification(classes, confidence, self, unfamiliar)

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
        if not self._scales(match_images):
            return ()
        cleaning, target = self._of_matched.cleaning, self.preprocessing.brightness
        mask = np.zeros(image.shape, bool)
        for frame in image.frames:
            squares = tiles_of(frame, _SURVEY_SIDE)
            order = np.random.default_rng(0).permutation(len(squares))
            found = 0
            for square in (squares[index] for index in order):
                progress.check()
                mask[square] = cleaning.candidates(image, square)
                found += bool(mask[square].any())
                if found == _SURVEY_SQUARES:
                    break
        with serial_blas():
            return tuple(
                (frame, gain_to(target, brightness_in(image, mask, frame, cleaning, progress)))
                for frame in image.frames
            )

    def label(self, image: Image, window: Window, gains: Gains, progress: Progress) -> Labelled:
        """A pixel's result is the same in any window."""
        pyramid, shape = (
            Pyramid(self._of_matched, image, window, gains, progress),
            shape_of(window),
        )
        classes, confidence = np.zeros(shape, np.uint16), np.zeros(shape, np.uint8)
        analysed = pyramid.analysed[pyramid.own]
        if not analysed.any():
            return Labelled(classes, confidence, 0)
        levels = sorted({each.level for each in self.models} - {0})
        coarse = [self._scores_of_level(pyramid, level, progress) for level in levels]
        (rows, columns), unfamiliar = np.nonzero(analysed), 0
        landmarks = np.ascontiguousarray(self.landmarks)
        for start in range(0, len(rows), _BATCH):
            progress.check()
            own = rows[start : start + _BATCH], columns[start : start + _BATCH]
            y, x = own[0] + pyramid.own[0].start, own[1] + pyramid.own[1].start
            scores = self._scores(pyramid, y, x, 0)
            for level, squares in zip(levels, coarse, strict=True):
                add_enlarged(squares, level, y, x, scores)
            classes[own], confidence[own] = decide(scores, self.numbers)
            unfamiliar += _count_far(pyramid.spectra, y, x, landmarks, np.float32(self.reach**2))
        return Labelled(classes, confidence, unfamiliar)

    def _scores_of_level(self, pyramid: Pyramid, level: int, progress: Progress) -> np.ndarray:
        (height, width), parts = pyramid.shape(level), []
        for start in range(0, height * width, _BATCH):
            progress.check()
            y, x = np.divmod(np.arange(start, min(start + _BATCH, height * width)), width)
            parts.append(self._scores(pyramid, y, x, level))
        return np.concatenate(parts).reshape(height, width, -1)

    def _scores(self, pyramid: Pyramid, y: np.ndarray, x: np.ndarray, level: int) -> np.ndarray:
        scores = np.zeros((len(y), len(self.numbers)), np.float32)
        for model in (each for each in self.models if each.level == level):
            scores += model.scores([pyramid.at(scale, y, x, level) for scale in model.scales])
        return scores


def tiles_for(shape: tuple[int, ...]) -> list[Window]:
    """Row by row, with a side that is a power of two as those of files are."""
    height, width, channels = shape
    side = 1 << int(np.clip(np.log2(_TILE_VALUES / channels) / 2, 6, 9))
    return [
        (slice(top, min(top + side, height)), slice(left, min(left + side, width)))
        for top in range(0, height, side)
        for left in range(0, width, side)
    ]


@kernel
def _count_far(
    spectra: np.ndarray, rows: np.ndarray, columns: np.ndarray, landmarks: np.ndarray, limit: float
) -> int:
    """The search starts at the landmark that was near the pixel before, and mostly ends there."""
    count, near = 0, 0
    for at in range(len(rows)):
        is_far = True
        for _ in range(len(landmarks)):
            square = np.float32(0)
            for c in range(landmarks.shape[1]):
                square += (spectra[rows[at], columns[at], c] - landmarks[near, c]) ** 2
            if square <= limit:
                is_far = False
                break
            near = near + 1 if near + 1 < len(landmarks) else 0
        count += is_far
    return count
