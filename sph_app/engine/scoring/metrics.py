"""Scoring superpixels: undersegmentation error (UE), explained variation (EV), and their areas."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sph_app.engine.errors import AnalysisError
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.hierarchy.inputs import as_image
from sph_app.engine.kernels.rows import group_sums
from sph_app.engine.memory import require_free
from sph_app.engine.progress import Progress
from sph_app.image import ABSURD, Image, bands_of

AREA_RANGE = 0.28  # the areas run from one superpixel to this share of the pixels


@dataclass(frozen=True)
class Scores:
    """UE and EV (0 to 1) for each count of superpixels, and the areas in %, where lower is better.

    Without ground truth, ``ue``, ``aue`` and ``log_aue`` are None.
    """

    counts: list[int]
    ue: list[float] | None
    ev: list[float]
    aue: float | None
    aev: float
    log_aue: float | None
    log_aev: float


def evaluate(
    hierarchy: Hierarchy, image: Image | np.ndarray, truth: np.ndarray | None = None
) -> Scores:
    """Score the superpixels of every level.

    UE = Σ min(|S∩G|, |S∖G|) / pixels, over the superpixels S and true classes G that meet. EV is
    the share of the variance that the superpixels' means keep, on the paper's preprocessing.

    Parameters
    ----------
    image
        The one that the hierarchy was built on.
    truth
        A (height, width) class map, whose background is a class. Without it there is no UE.

    Examples
    --------
    >>> evaluate(hierarchy, image).ev[0]
    1.0
    """
    scorer = Scorer(hierarchy.analysed(as_image(image)), hierarchy.valid, truth)
    return scorer.score_hierarchy(hierarchy, Progress())


class Scorer:
    """Scores partitions of the valid pixels, on the paper's preprocessing without blur."""

    def __init__(self, image: Image, valid: np.ndarray, truth: np.ndarray | None) -> None:
        truth_shape = valid.shape if truth is None else np.shape(truth)
        for name, shape in (("image", image.shape), ("ground truth", truth_shape)):
            if shape != valid.shape:
                raise AnalysisError(f"the {name} has shape {shape} and the hierarchy {valid.shape}")
        values = int(valid.sum()) * int(image.usable.sum())
        require_free(12 * values, "scoring", "crop or bin the image")
        usable = np.flatnonzero(image.usable).tolist()
        bands = bands_of(image.pixels.shape, 2**23)
        spectra = np.concatenate([image.known(w, usable, np.float32)[valid[w]] for w in bands])
        missing = ~(np.abs(spectra) < ABSURD)
        for channel in np.flatnonzero(missing.any(axis=0)):  # gaps count as the channel's mean
            known = spectra[~missing[:, channel], channel]
            spectra[missing[:, channel], channel] = known.mean() if len(known) else 0
        np.minimum(spectra, np.percentile(spectra, 98), out=spectra)
        spectra /= np.where((top := np.abs(spectra).max(axis=0)) > 0, top, 1)
        self.spectra, self.valid = spectra, valid
        self._mean = spectra.mean(axis=0, dtype=np.float64)
        blocks = np.array_split(spectra, len(spectra) // 20_000 + 1)
        self._variation = sum(float(np.square(block - self._mean).sum()) for block in blocks)
        self._truth = None
        if truth is not None:
            self._truth = np.unique(np.asarray(truth)[valid], return_inverse=True)[1]

    def score_hierarchy(self, hierarchy: Hierarchy, progress: Progress) -> Scores:
        levels = range(len(hierarchy.counts))
        return self.score(
            (np.asarray(hierarchy.label_map(level))[self.valid] for level in levels), progress
        )

    def score(self, partitions: Iterable[np.ndarray], progress: Progress) -> Scores:
        """Each partition labels the valid pixels from 0 without gaps."""
        counts, ue, ev = [], [], []
        for labels in partitions:
            counts.append(int(labels.max()) + 1)
            ue.append(self._undersegmentation(labels))
            ev.append(self._explained_variation(labels, progress.silent()))
        pixels = len(self.spectra)
        whole = self._undersegmentation(np.zeros(pixels, np.int64))
        aue, log_aue = _areas([1, *counts, pixels], [whole, *ue, 0.0])
        unexplained = [1 - value for value in (float(not self._variation), *ev, 1.0)]
        aev, log_aev = _areas([1, *counts, pixels], unexplained)
        if self._truth is None:
            return Scores(counts, None, ev, None, aev, None, log_aev)
        return Scores(counts, ue, ev, aue, aev, log_aue, log_aev)

    def _undersegmentation(self, labels: np.ndarray) -> float:
        if self._truth is None:
            return 0.0
        meetings, inside = np.unique(
            labels.astype(np.int64) << 32 | self._truth, return_counts=True
        )
        outside = np.bincount(labels)[meetings >> 32] - inside
        return float(np.minimum(inside, outside).sum() / len(labels))

    def _explained_variation(self, labels: np.ndarray, progress: Progress) -> float:
        sizes = np.bincount(labels)
        if len(sizes) == len(labels) or not self._variation:
            return 1.0
        means = group_sums(self.spectra, np.arange(len(labels)), labels, len(sizes), progress)
        means /= sizes[:, None]
        means -= self._mean
        return float(np.einsum("ij,ij,i->", means, means, sizes) / self._variation)


def _areas(counts: list[int], heights: list[float]) -> tuple[float, float]:
    """The curve's mean height in %, over the count and over its logarithm."""
    known, first = np.unique(counts, return_index=True)
    end = max(AREA_RANGE * known[-1], 2)
    areas = []
    for axis in (np.asarray, np.log):
        stops = axis(np.append(known[known < end], end))
        curve = np.interp(stops, axis(known), np.array(heights)[first])
        areas.append(float(100 * np.trapezoid(curve, stops) / (stops[-1] - stops[0])))
    return areas[0], areas[1]
