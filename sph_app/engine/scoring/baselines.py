"""Felzenszwalb and SLIC superpixels from scikit-image, at the paper's Indian Pines settings."""

import warnings
from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np

from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.progress import Progress
from sph_app.engine.scoring.metrics import AREA_RANGE, Scorer, Scores
from sph_app.image import Image

_RUNS = 12


def score_with_baselines(
    hierarchy: Hierarchy,
    image: Image,
    truth: np.ndarray | None,
    baselines: bool,
    progress: Progress,
) -> dict[str, Scores]:
    """Under "SPH" the hierarchy's scores; the others' too if scikit-image is installed."""
    scoring = progress.part(0, 0.1, "Scoring")
    scorer = Scorer(hierarchy.analysed(image), hierarchy.valid, truth)
    scores = {"SPH": scorer.score_hierarchy(hierarchy, scoring)}
    if baselines and has_baselines():
        scores |= _score_baselines(scorer, progress.part(0.1, 1))
    return scores


def has_baselines() -> bool:
    return find_spec("skimage") is not None


def _score_baselines(scorer: Scorer, progress: Progress) -> dict[str, Scores]:
    image = np.zeros((*scorer.valid.shape, scorer.spectra.shape[1]), np.float32)
    image[scorer.valid] = scorer.spectra
    methods = {"Felzenszwalb": _felzenszwalb, "SLIC": _slic}
    scores = {}
    for number, (name, method) in enumerate(methods.items()):
        runs = method(image, progress.part(number / 2, (number + 1) / 2, name))
        partitions = (np.unique(run[scorer.valid], return_inverse=True)[1] for run in runs)
        scores[name] = scorer.score(partitions, progress)
    return scores


def _felzenszwalb(image: np.ndarray, progress: Progress) -> Iterator[np.ndarray]:
    """Its scale says little about the count, so it grows until one superpixel is left."""
    from skimage.segmentation import felzenszwalb

    for run in range(2 * _RUNS):
        progress.update(run / (2 * _RUNS))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Got image with third dimension")
            labels = felzenszwalb(image, scale=0.1 * 2.5**run, sigma=1, min_size=2)
        yield labels
        if not labels.any():
            return


def _slic(image: np.ndarray, progress: Progress) -> Iterator[np.ndarray]:
    from skimage.segmentation import slic

    most = max(AREA_RANGE * image.shape[0] * image.shape[1], 2)
    for run, count in enumerate(np.unique(np.geomspace(2, most, _RUNS).astype(int))[::-1]):
        progress.update(run / _RUNS)
        yield slic(image, int(count), compactness=0.2, sigma=1, convert2lab=False)
