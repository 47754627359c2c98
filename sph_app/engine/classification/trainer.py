"""Completing the map of the image that a hierarchy was built on."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sph_app.engine.classification.accuracy import Accuracy, from_held_out
from sph_app.engine.classification.bases import fit_bases
from sph_app.engine.classification.classifier import Classifier
from sph_app.engine.classification.examples import Examples
from sph_app.engine.classification.fitting import fit_classifier
from sph_app.engine.classification.models import (
    CERTAIN,
    ROWS_PER_CENTRE,
    Model,
    Scale,
    Trial,
    blend,
    broad_trial,
    centre_count,
    decide,
    least_confidence,
    try_views,
)
from sph_app.engine.grains.grains import Grains
from sph_app.engine.grains.pixel_map import PixelMap, Raster, combined
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.kernels.compiled import kernel
from sph_app.engine.kernels.edges import contract
from sph_app.engine.kernels.parallel import map_chunks
from sph_app.engine.kernels.rows import group_sums
from sph_app.engine.progress import Progress
from sph_app.engine.settings import SHRINK
from sph_app.image import Image

# From the pixel alone to the surroundings of a few hundred pixels. Mixed scenes want the first
# and fields want the last.
_VIEWS: tuple[tuple[Scale, ...], ...] = (
    ((0, 0),),
    ((0, 0), (0, 3), (1, 4)),
    ((1, 1), (2, 1), (3, 1), (4, 1)),
    ((1, 3), (2, 3), (3, 3)),
    ((2, 3), (3, 3), (4, 2)),
)
_OWN_SHARE = 0.3  # of a superpixel's spectrum in a smoothing step; the rest is by shared border
_LEAST_CENTRES = 192
_MOST_MODELS = 6  # bounds the time when few strokes cannot tell the views apart
_MOST_WORK = 6e10  # operations: a second or two of two cores, which only millions of grains reach
_EVIDENCE = 0.15  # of each held-out stroke, towards the power by which errors become weights
_MOST_POWER = 30  # beyond this the best view would stand alone, and a blend is steadier
# A single stroke cannot show how its class's surroundings vary. So the plain spectrum is added with
# this weight, against all views together, over the square of the strokes that a class has.
_CAUTION, _LEAST_CAUTION = 1.5, 0.1
_SAMPLE = 50_000  # grains and borders for the bases
_MOST_ADVICE = 10
_ADVICE_REGIONS = 600  # a place for an example is sought among so many superpixels, at most


@dataclass(frozen=True, eq=False)
class Prediction:
    """What was inferred for every analysed pixel, also under the examples."""

    class_map: np.ndarray | PixelMap  # (height, width) uint16; 0 where not analysed
    confidence: np.ndarray | PixelMap  # (height, width) uint8; CERTAIN is 1
    estimate: Accuracy | None = None  # on held-out strokes; a project does not keep it

    def on(self, grains: Grains) -> "Prediction":
        """Reads every pixel, unless the maps are on those grains already."""
        maps = (PixelMap.of(grains, each) for each in (self.class_map, self.confidence))
        return Prediction(next(maps), next(maps), self.estimate)

    def sure(self, threshold: float) -> Any:
        """The class map, with 0 where the confidence is under the threshold."""
        least = least_confidence(threshold)
        return combined(self.class_map, self.confidence, lambda own, trust: own * (trust >= least))


class Trainer:
    """Prepared once for a hierarchy, without its image. Any thread may then use it."""

    def __init__(self, hierarchy: Hierarchy, progress: Progress | None = None) -> None:
        progress = (progress or Progress()).part(0, 1, "Preparing to classify")
        hierarchy = hierarchy.superpixels  # they tell what lies around a pixel, as groups do not
        self.hierarchy, self.grains = hierarchy, hierarchy.grains
        nodes, random = hierarchy.manifold.nodes, np.random.default_rng(0)
        spectra, edges = nodes.spectra[nodes.of_grain], self.grains.edges(4)
        # A thin stroke may run along a diagonal.
        self._touching = edges if self.grains.level else self.grains.edges(8)
        some, pairs = (
            each if len(each) <= _SAMPLE else each[random.choice(len(each), _SAMPLE, replace=False)]
            for each in (spectra, edges)
        )
        self._bases = fit_bases(some, spectra[pairs[:, 0]] - spectra[pairs[:, 1]])
        self._views = _views_for(self.grains.level, len(hierarchy.parents))
        self._spectra: dict[Scale, np.ndarray] = {}  # levels count from the grains' up
        wanted = {scale for view in self._views for scale in view}
        sizes, borders = self.grains.sizes.astype(float), np.ones(len(edges), np.float32)
        for level in range(max(wanted)[0] + 1):
            if level:
                parent, items = hierarchy.parents[level - 1], np.arange(len(spectra))
                count = hierarchy.counts[self.grains.level + level]
                sums = group_sums(spectra, items, parent, count, progress.silent(), sizes)
                sizes = np.bincount(parent, sizes)
                spectra = (sums / sizes[:, None]).astype(np.float32)
                edges, renumbered = contract(edges, parent) if len(edges) else (edges, edges[:, 0])
                borders = np.bincount(renumbered, borders)[: len(edges)].astype(np.float32)
            smoothed = spectra
            for steps in range(max((s for at, s in wanted if at == level), default=0) + 1):
                progress.update(1 - 0.5 ** (level + 1))
                smoothed = _smooth(smoothed, edges, borders) if steps else smoothed
                if (level, steps) in wanted:
                    self._spectra[level, steps] = smoothed

    def predict(self, drawn: Raster, progress: Progress | None = None) -> Prediction:
        """``drawn`` has 0 or a class number; a PixelMap on the hierarchy's grains is quickest.

        The maps of the result are PixelMaps. Raises AnalysisError unless two classes are drawn.
        """
        progress = (progress or Progress()).part(0, 1, "Completing the map")
        examples = Examples.of_grains(PixelMap.of(self.grains, drawn), self._touching)
        models, estimate = self._fit(examples, progress.part(0, 0.25))
        classes, confidence = self._predict(models, examples.numbers, progress.part(0.25, 1))
        maps = (PixelMap.of_grains(self.grains, each, 0) for each in (classes, confidence))
        return Prediction(next(maps), next(maps), estimate)

    def estimate(self, drawn: Raster, progress: Progress | None = None) -> Accuracy:
        """That of ``predict``, without the map."""
        examples = Examples.of_grains(PixelMap.of(self.grains, drawn), self._touching)
        return self._fit(examples, progress or Progress())[1]

    def classifier(
        self, image: Image, drawn: Raster, progress: Progress | None = None
    ) -> Classifier:
        """What carries the same examples to other images. It reads the image around them."""
        progress = (progress or Progress()).part(0, 1, "Learning the classifier")
        drawn = PixelMap.of(self.grains, drawn)
        examples = Examples.of_grains(drawn, self._touching)
        return fit_classifier(self.hierarchy, image, drawn, examples, progress)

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
        regions = self._ancestors(np.arange(grains.count), 0, level - grains.level)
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

    def _fit(self, examples: Examples, progress: Progress) -> tuple[tuple[Model, ...], Accuracy]:
        centres = centre_count(len(examples.numbers), _LEAST_CENTRES)
        rows = examples.sample(ROWS_PER_CENTRE * centres)
        folds = rows.folds(*np.divmod(self.grains.anchors[rows.items], self.grains.shape[1]))
        spectra = {scale: self._at(scale, rows.items, 0) for scale in self._spectra}
        power = min(_EVIDENCE * (folds.max() + 1), _MOST_POWER)
        trials = try_views(self._views, self._bases, spectra, rows, folds, centres, power, progress)
        trials = self._affordable(trials)
        if (caution := _CAUTION / rows.stroke_counts.mean() ** 2) > _LEAST_CAUTION:
            anchor = broad_trial(self._bases[0], spectra[0, 0], rows, folds, centres)
            trials.append(replace(anchor, weight=caution * sum(each.weight for each in trials)))
        models, held_out = blend(trials)
        return models, from_held_out(rows, held_out)

    def _affordable(self, trials: list[Trial]) -> list[Trial]:
        counts = self.hierarchy.counts[self.grains.level :]
        work = np.cumsum([counts[each.model.level] * each.model.cost for each in trials])
        return trials[: np.clip(np.count_nonzero(work <= _MOST_WORK), 2, _MOST_MODELS)]

    def _predict(
        self, models: tuple[Model, ...], numbers: np.ndarray, progress: Progress
    ) -> tuple[np.ndarray, np.ndarray]:
        """From the coarsest model down, each level adding to the scores of its parents."""
        top, above = max(each.level for each in models), None
        counts = self.hierarchy.counts[self.grains.level :]
        classes, confidence = np.empty(counts[0], np.uint16), np.empty(counts[0], np.uint8)
        for level in range(top, -1, -1):
            scores = np.empty((counts[level] if level else 0, len(numbers)), np.float32)

            def score(
                start: int,
                stop: int,
                level: int = level,
                above: np.ndarray | None = above,
                scores: np.ndarray = scores,
            ) -> None:
                ids = np.arange(start, stop)
                total = np.zeros((len(ids), len(numbers)), np.float32)
                if above is not None:
                    total += above.take(self._ancestors(ids, level, level + 1), axis=0)
                for each in (each for each in models if each.level == level):
                    total += each.scores([self._at(scale, ids, level) for scale in each.scales])
                if level:
                    scores[start:stop] = total
                else:
                    classes[start:stop], confidence[start:stop] = decide(total, numbers)

            part = progress.part(0.5 ** (level + 1) * (level < top), 0.5**level)
            map_chunks(score, counts[level], 8192, part)
            above = scores
        return classes, confidence

    def _at(self, scale: Scale, ids: np.ndarray, level: int) -> np.ndarray:
        return self._spectra[scale].take(self._ancestors(ids, level, scale[0]), axis=0)

    def _ancestors(self, ids: np.ndarray, level: int, above: int) -> np.ndarray:
        for parent in self.hierarchy.parents[level:above]:
            ids = parent[ids]
        return ids


def _views_for(grain_level: int, top: int) -> list[tuple[Scale, ...]]:
    """With levels counted from the grains'. Smoothing below them becomes fewer steps on them."""

    def moved(level: int, steps: int) -> Scale:
        level -= grain_level - grain_level // 3  # large images tend to have large objects
        return min(max(level, 0), top), round(steps * SHRINK ** min(level, 0))

    views = (tuple(sorted({moved(*scale) for scale in view})) for view in _VIEWS)
    return list(dict.fromkeys(views))


def _most_central(places: np.ndarray, width: int) -> int:
    rows, columns = np.divmod(places, width)
    return int(np.argmin(np.hypot(rows - rows.mean(), columns - columns.mean())))


@kernel
def _smooth(spectra: np.ndarray, edges: np.ndarray, borders: np.ndarray) -> np.ndarray:
    result, lengths = np.zeros_like(spectra), np.zeros(len(spectra), np.float32)
    for edge in range(len(edges)):
        first, second, length = edges[edge, 0], edges[edge, 1], borders[edge]
        lengths[first] += length
        lengths[second] += length
        for c in range(spectra.shape[1]):
            step = length * (spectra[second, c] - spectra[first, c])
            result[first, c] += step
            result[second, c] -= step
    for row in range(len(spectra)):
        share = np.float32(1 - _OWN_SHARE) / max(lengths[row], np.float32(1))
        for c in range(spectra.shape[1]):
            result[row, c] = spectra[row, c] + share * result[row, c]
    return result
