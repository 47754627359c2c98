"""Learning the classifier that other images get."""

from dataclasses import replace

import numpy as np

from sph_app.engine.classification.bases import fit_bases
from sph_app.engine.classification.classifier import Classifier
from sph_app.engine.classification.examples import Examples
from sph_app.engine.classification.models import (
    ROWS_PER_CENTRE,
    Scale,
    Trial,
    blend,
    broad_trial,
    centre_count,
    try_views,
)
from sph_app.engine.classification.pyramid import Pyramid
from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.pixel_map import PixelMap
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.kernels.parallel import map_chunks
from sph_app.engine.preprocessing.fitting import fit_preprocessing
from sph_app.engine.preprocessing.preprocessing import Gains, Preprocessing
from sph_app.engine.preprocessing.sample import Sample, spread_windows, stack_patches
from sph_app.engine.progress import Progress
from sph_app.image import Image, by_squares

# From the pixel alone to a blur of about five pixels.
_VIEWS: tuple[tuple[Scale, ...], ...] = (
    ((0, 0),),
    ((0, 0), (1, 1)),
    ((1, 0), (1, 2), (2, 2)),
    ((1, 2), (2, 3)),
)
# These three keep applying quicker than building.
_LEAST_CENTRES, _FINE_MODELS, _COARSE_MODELS = 128, 1, 2
# Surroundings and noise change from image to image more than spectra do, and the examples of one
# image cannot show by how much. So the plain spectrum outweighs all other views together.
_ANCHOR_WEIGHT = 1.5
_POWER = 5  # a view with 15% more held-out error has half the weight
_SQUARE = 128  # examples in one such square are read together
_SAMPLE_PIXELS, _PATCH_SIDE = 30_000, 20
_LANDMARKS, _LANDMARK_POOL = 128, 30_000
_UNFAMILIAR = 1.5  # times the distance within which the landmarks cover their own image


def fit_classifier(
    hierarchy: Hierarchy, image: Image, drawn: PixelMap, examples: Examples, progress: Progress
) -> Classifier:
    """``examples`` are the rows of grains that ``drawn`` gives."""
    if image.shape != hierarchy.grains.shape:
        raise AnalysisError(
            f"the image has shape {image.shape} and the hierarchy {hierarchy.grains.shape}"
        )
    if max(hierarchy.settings.channels or (0,)) >= image.channel_count:
        raise AnalysisError("the image has fewer channels than the hierarchy was built from")
    mask, preprocessing, gains = hierarchy.grains.map >= 0, hierarchy.preprocessing, hierarchy.gains
    if preprocessing is None:
        fitting = progress.part(0, 0.2)
        preprocessing, gains, _ = fit_preprocessing(image, mask, hierarchy.settings, fitting)
    sample = _sample(preprocessing, image, mask, gains, progress.part(0.2, 0.4))
    pixels, (first, second) = sample.pixels(), sample.pairs()
    bases = fit_bases(pixels, pixels[first] - pixels[second])

    centres = centre_count(len(examples.numbers), _LEAST_CENTRES)
    most = 2 * ROWS_PER_CENTRE * centres  # nobody waits for this between two strokes
    rows = examples.sample(most).at_places(drawn).sample(most)
    y, x = np.divmod(rows.items, image.shape[1])
    spectra = _spectra_at(preprocessing, image, y, x, gains, progress.part(0.4, 0.8))
    folds, trying = rows.halves(y, x), progress.part(0.8, 1)
    anchor = broad_trial(bases[0], spectra[0, 0], rows, folds, centres)
    trials = try_views(_VIEWS, bases, spectra, rows, folds, centres, _POWER, trying)
    landmarks, reach = _landmarks(np.concatenate([spectra[0, 0], pixels]))
    models = blend(_team(anchor, trials))[0]
    return Classifier(rows.numbers, image.channels, preprocessing, models, landmarks, reach)


def _sample(
    preprocessing: Preprocessing, image: Image, mask: np.ndarray, gains: Gains, progress: Progress
) -> Sample:
    return stack_patches(
        spread_windows(mask, _SAMPLE_PIXELS, _PATCH_SIDE),
        preprocessing.dimensions,
        lambda window: preprocessing.apply(image, window, mask, gains)[:2],
        progress,
    )


def _spectra_at(
    preprocessing: Preprocessing,
    image: Image,
    y: np.ndarray,
    x: np.ndarray,
    gains: Gains,
    progress: Progress,
) -> dict[Scale, np.ndarray]:
    shape = len(y), preprocessing.dimensions
    spectra = {scale: np.empty(shape, np.float32) for view in _VIEWS for scale in view}
    squares = by_squares(y, x, _SQUARE)

    def read(number: int, _: int) -> None:
        own, window, (down, across) = squares[number]
        pyramid = Pyramid(preprocessing, image, window, gains, progress.silent())
        down, across = down + pyramid.own[0].start, across + pyramid.own[1].start
        for scale, found in spectra.items():
            found[own] = pyramid.at(scale, down, across, 0)

    map_chunks(read, len(squares), 1, progress)
    return spectra


def _team(anchor: Trial, trials: list[Trial]) -> list[Trial]:
    fine = [each for each in trials if not each.model.level][:_FINE_MODELS]
    coarse = [each for each in trials if each.model.level][:_COARSE_MODELS]
    weight = _ANCHOR_WEIGHT * sum(each.weight for each in (*fine, *coarse))
    return [replace(anchor, weight=weight), *fine, *coarse]


def _landmarks(spectra: np.ndarray) -> tuple[np.ndarray, float]:
    """Each next one is the spectrum farthest from those before; and how far they reach."""
    spectra = spectra[:_LANDMARK_POOL]
    squares, chosen = np.full(len(spectra), np.inf, np.float32), [0]
    for _ in range(_LANDMARKS):
        differences = spectra - spectra[chosen[-1]]
        np.minimum(squares, np.einsum("ij,ij->i", differences, differences), out=squares)
        chosen.append(int(squares.argmax()))
    # An image of a few exact values still tolerates a little rounding.
    least = 0.01 * float(np.sqrt(spectra.var(axis=0).sum()))
    return spectra[chosen[:-1]], max(_UNFAMILIAR * float(np.sqrt(squares.max())), least)
