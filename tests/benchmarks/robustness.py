"""The default settings on inputs with one fault each."""

import cases
import numpy as np
from report import row, table
from sklearn.metrics import adjusted_rand_score

import sph_app as sph
from sph_app.engine.embedding.clusters import find_clusters
from sph_app.engine.progress import Progress

CASES = (
    cases.undeclared_slanted_fill, cases.undeclared_lowest_float, cases.cloudy_time_series,
    cases.dead_detector_elements, cases.imc_control, cases.imc_hot_pixels, cases.imc_one_negative,
    cases.xrf_4096, cases.rare_object, cases.pure_noise_cube,
)  # fmt: skip
BLURRED = {
    "blur": 0.7, "clip": 99.9, "hot_pixels": "keep", "fill": "keep", "gaps": "drop"
}  # fmt: skip


def measure(_scenes, _options):
    table("Robustness, median of 3 seeds", "Input", "Measure", "auto", "Blur and clip alone")
    for case in CASES:
        (cube, truth), name, medians = case(), case.__name__, []
        score = {"rare_object": best_iou, "pure_noise_cube": nearness}.get(name, rand_index)
        for changes in ({}, BLURRED):
            settings = (sph.Settings(seed=seed, **changes) for seed in range(3))
            scores = [score(sph.build_hierarchy(cube, each), truth) for each in settings]
            medians.append(f"{np.median(scores):.2f}")
        row(name, score.__name__, *medians)


def rand_index(hierarchy, truth):
    """Of Louvain's communities on the level of about 30 pixels, at the best of four resolutions."""
    level = int(np.abs(np.log(hierarchy.counts[0] / np.array(hierarchy.counts) / 30)).argmin())
    graph = hierarchy.level(level).among(np.arange(hierarchy.counts[level]), "tsne", Progress())
    labels = hierarchy.labels(level)[truth > 0]
    found = (np.append(find_clusters(graph, r, 0, Progress()), -1) for r in (0.15, 0.4, 1, 2))
    return max(adjusted_rand_score(truth[truth > 0], each[labels]) for each in found)


def best_iou(hierarchy, truth):
    labels, wanted = hierarchy.labels(3), truth > 0
    masks = (labels == each for each in np.unique(labels[wanted]))
    return max((mask & wanted).sum() / (mask | wanted).sum() for mask in masks)


def nearness(hierarchy, _truth):
    """How many times their share of level 2's affinity goes to superpixels within 6 pixels."""
    labels = hierarchy.labels(2).ravel()
    places = np.indices(hierarchy.labels(2).shape).reshape(2, -1)
    centres = np.column_stack([np.bincount(labels, axis) / np.bincount(labels) for axis in places])
    near = np.linalg.norm(centres[:, None] - centres, axis=2) < 6
    np.fill_diagonal(near, False)
    affinities = hierarchy.affinities(2).toarray()
    return affinities[near].sum() / affinities.sum() / near.mean()
