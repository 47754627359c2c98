"""Completing the map of the image that a hierarchy was built on."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sph_app.engine.classification.accuracy import Accuracy, from_held_out
from sph_app.engine.classification.bases import Bases
from sph_app.engine.classification.classifier import Classifier, sample_of
from sph_app.engine.classification.examples import Examples
from sph_app.engine.classification.familiarity import Familiarity
from sph_app.engine.classification.fitting import Plan, fit_models
from sph_app.engine.classification.models import (
    CERTAIN,
    CHANNELS,
    ROWS_PER_CENTRE,
    UNSMOOTHED,
    Scale,
    Scorer,
    centre_count,
    least_confidence,
)
from sph_app.engine.classification.patches import Finish, sieved
from sph_app.engine.classification.scales import Scales, pixel_scales
from sph_app.engine.classification.tiles import Merging
from sph_app.engine.errors import AnalysisError
from sph_app.engine.grains.grains import Grains
from sph_app.engine.grains.growing import grain_thresholds
from sph_app.engine.grains.pixel_map import PixelMap, Raster, combined
from sph_app.engine.grains.ward import Regions
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.kernels.parallel import map_chunks, run_tasks
from sph_app.engine.preprocessing.fitting import fit_preprocessing
from sph_app.engine.preprocessing.preprocessing import Preprocessing
from sph_app.engine.progress import Progress
from sph_app.image import Image, Window, tiles_of, whole
from sph_app.image.clouds import exact_clouds

_LEAST_CENTRES = 192
_SAMPLE_PIXELS = 20_000
_MOST_CHANNELS, _MOST_VALUES = 512, 100_000_000  # beyond, linear models see the components too
_MOST_ADVICE = 10
_ADVICE_REGIONS = 600  # a place for an example is sought among so many superpixels, at most


@dataclass(frozen=True, eq=False)
class Prediction:
    """What was inferred for every analysed pixel, also under the examples."""

    class_map: np.ndarray | PixelMap  # (height, width) uint16; 0 where not analysed
    confidence: np.ndarray | PixelMap  # (height, width) uint8; CERTAIN is 1

    def on(self, grains: Grains) -> "Prediction":
        """Reads every pixel, unless the maps are on those grains already."""
        maps = (PixelMap.of(grains, each) for each in (self.class_map, self.confidence))
        return Prediction(next(maps), next(maps))

    def sure(self, threshold: float) -> Any:
        """The class map, with 0 where the confidence is under the threshold."""
        least = least_confidence(threshold)
        return combined(self.class_map, self.confidence, lambda own, trust: own * (trust >= least))

    def trust(self, drawn: PixelMap) -> PixelMap:
        """The confidence; what the user drew is not in doubt."""
        return PixelMap.of(drawn.grains, self.confidence).combine(
            drawn, lambda trust, own: np.where(own > 0, np.uint8(CERTAIN), trust)
        )

    def under(
        self, drawn: Raster, finish: Finish, frames: Sequence[Window], progress: Progress
    ) -> Any:
        """The finished map, with the drawn classes over these."""
        sure = self.sure(finish.threshold)
        whole = combined(drawn, sure, lambda own, other: np.where(own > 0, own, other))
        if finish.sieves:  # what was drawn on no data would stay as specks
            whole = combined(whole, self.class_map, lambda own, inferred: own * (inferred > 0))
        return sieved(whole, frames, finish, progress)


def as_shares(confidence: PixelMap) -> PixelMap:
    return confidence.apply(lambda each: np.divide(each, np.float32(CERTAIN), dtype=np.float32))


@dataclass(frozen=True, eq=False)
class Fit:
    """The models that one set of examples gives."""

    numbers: np.ndarray
    models: tuple[Scorer, ...]
    estimate: Accuracy  # on held-out strokes
    spectra: np.ndarray  # of the examples


class Trainer:
    """Prepared once for a hierarchy and its image. Any thread may then use it."""

    def __init__(
        self, hierarchy: Hierarchy, image: Image, progress: Progress | None = None
    ) -> None:
        progress = (progress or Progress()).part(0, 1, "Preparing to classify")
        self.hierarchy, self.grains = hierarchy.superpixels, hierarchy.grains
        grains, nodes = self.grains, hierarchy.manifold.nodes
        if image.shape != grains.shape:
            raise AnalysisError(
                f"the image has shape {image.shape} and the hierarchy {grains.shape}"
            )
        if max(hierarchy.settings.channels or (0,)) >= image.channel_count:
            raise AnalysisError("the image has fewer channels than the hierarchy was built from")
        if fitted := hierarchy.preprocessing:
            self._fitted, spectra = (fitted, hierarchy.gains), nodes.spectra[nodes.of_grain]
        else:  # a project of format 1 does not say how it was preprocessed
            found = fit_preprocessing(image, hierarchy.valid, hierarchy.settings, progress.silent())
            self._fitted = fitted, _ = found[:2]
            spectra = self._pixels(image, fitted, progress)
        has_unsmoothed = not grains.level and bool(fitted.edge and fitted.settings.smooth)
        has_channels = fitted.axes is not None and not grains.level
        has_channels &= len(fitted.centre) <= min(_MOST_CHANNELS, _MOST_VALUES / grains.count)
        self._plan = plan = Plan.of(grains.level, has_unsmoothed, has_channels)
        regions = Regions.of_grains(spectra, grains)
        # A thin stroke may run along a diagonal.
        self._touching = regions.edges if grains.level else grains.edges(8)
        given = regions, spectra.shape[1], grains.level, self._plan.scales, None

        def compare() -> tuple[dict[Scale, np.ndarray], Bases]:
            own = pixel_scales(
                fitted, plan.scales, lambda each: self._pixels(image, each, progress)
            )
            finest = own.get(UNSMOOTHED, spectra)
            return own, Bases.fit(spectra, finest, own.get(CHANNELS), regions.edges, fitted.axes)

        merge = partial(Scales, *given, progress.part(0.2, 1))
        self._scales, (own, self._bases) = run_tasks([merge, compare], progress.silent())
        self._scales.spectra |= own

    def _pixels(self, image: Image, fitted: Preprocessing, progress: Progress) -> np.ndarray:
        """The spectra of the grains, where those are single pixels."""
        mask, slots = self.hierarchy.valid, self.grains.map
        spectra = np.zeros((self.grains.count, fitted.dimensions), np.float32)
        tiles = tiles_of(whole(mask.shape), int(np.clip(4000 / image.channel_count**0.5, 32, 128)))

        def read(index: int, _: int) -> None:
            own = mask[tile := tiles[index]]
            part = fitted.apply(image, tile, mask, self._fitted[1], progress.silent())
            spectra[slots[tile][own]] = part.spectra[own]

        map_chunks(read, len(tiles), 1, progress.silent())
        return spectra

    def fit(self, drawn: Raster, progress: Progress | None = None) -> Fit:
        """``drawn`` has 0 or a class number; a PixelMap on the hierarchy's grains is quickest.

        Raises AnalysisError unless two classes are drawn.
        """
        progress = (progress or Progress()).part(0, 1, "Completing the map")
        examples = Examples.of_grains(PixelMap.of(self.grains, drawn), self._touching)
        centres, scales = centre_count(len(examples.numbers), _LEAST_CENTRES), self._scales
        rows = examples.sample(ROWS_PER_CENTRE * centres)
        folds = rows.folds(*np.divmod(self.grains.anchors[rows.items], self.grains.shape[1]))
        spectra = {scale: scales.at(scale, rows.items) for scale in scales.spectra}
        given = self._plan, self._bases, spectra, rows, folds, centres, scales.counts
        models, held_out = fit_models(*given, progress)
        return Fit(rows.numbers, models, from_held_out(rows, held_out), spectra[0, 0])

    def predict(self, fit: Fit, progress: Progress | None = None) -> Prediction:
        """Its maps are PixelMaps."""
        progress = (progress or Progress()).part(0, 1, "Completing the map")
        found = self._scales.classify(fit.models, fit.numbers, progress)
        maps = (PixelMap.of_grains(self.grains, each, 0) for each in found)
        return Prediction(next(maps), next(maps))

    def classifier(self, image: Image, fit: Fit, progress: Progress | None = None) -> Classifier:
        """The same models, with what another image needs to be seen as this one was."""
        progress = (progress or Progress()).part(0, 1, "Preparing the classifier")
        (fitted, gains), grains, mask = self._fitted, self.grains, self.grains.map >= 0
        below = grains.thresholds
        if len(below) < grains.level:  # a project of format 2 does not keep them
            below = grain_thresholds(image, mask, fitted, gains, grains.level, progress.silent())[0]
        merging = Merging(grains.level, (*below, *self._scales.thresholds))
        if grains.level:
            sample = sample_of(fitted, image, mask, gains, _SAMPLE_PIXELS, progress)
        else:
            some = np.random.default_rng(0).permutation(grains.count)[:_SAMPLE_PIXELS]
            sample = self._scales.at((0, 0), some)
        familiarity = Familiarity.of(fit.spectra, sample, self._bases.plain)
        parts = fit.numbers, image.channels, fitted, fit.models, familiarity, merging
        return Classifier(*parts, _has_clouds(image, mask))

    def places_to_ask(self, prediction: Prediction, drawn: Raster) -> list[tuple[int, int]]:
        """Rows and columns where an example would help most, best first, in different regions.

        Each is the middle of the doubt in a superpixel that holds much of it.
        """
        grains, hierarchy = self.grains, self.hierarchy
        drawn, confidence = PixelMap.of(grains, drawn), PixelMap.of(grains, prediction.confidence)
        doubt = np.square(1 - confidence.of_grain[:-1] / CERTAIN) * grains.sizes
        doubt[drawn.of_grain[:-1] > 0] = 0
        touched = grains.grains_at(drawn.places[drawn.values > 0])
        doubt[touched[touched >= 0]] = 0
        level = max(hierarchy.finest_level(_ADVICE_REGIONS), grains.level)
        regions = hierarchy.partition(level).labels
        totals, places = np.bincount(regions, doubt), []
        count = min(_MOST_ADVICE, np.count_nonzero(totals))
        for region in np.argsort(-totals, kind="stable")[:count]:
            own = np.flatnonzero(regions == region)
            own = own[doubt[own] >= min(doubt[own].mean(), doubt[own].max())]
            grain = own[_most_central(grains.anchors[own], grains.shape[1])]
            inside = grains.places_in(np.array([grain]))
            place = int(inside[_most_central(inside, grains.shape[1])])
            places.append(divmod(place, grains.shape[1]))
        return places


def _has_clouds(image: Image, mask: np.ndarray) -> bool:
    """Among the analysed pixels."""
    clouds, tiles = exact_clouds(image), tiles_of(whole(mask.shape), 2048)
    return bool(clouds and any((clouds(tile) & mask[tile]).any() for tile in tiles))


def _most_central(places: np.ndarray, width: int) -> int:
    rows, columns = np.divmod(places, width)
    return int(np.argmin(np.hypot(rows - rows.mean(), columns - columns.mean())))
