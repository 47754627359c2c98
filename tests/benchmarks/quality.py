"""The four areas of each preset, as the median over seeds, with an ablation and the baselines."""

from contextlib import nullcontext
from unittest.mock import patch

import numpy as np
from report import row, table
from scipy.spatial import KDTree

import sph_app as sph
from sph_app.engine.progress import Progress
from sph_app.engine.scoring.baselines import score_with_baselines

AREAS = ("aue", "aev", "log_aue", "log_aev")
SEEDS = {"pines": 9, "salinas": 9, "samson": 9, "tissue": 3, "580": 3, "sentinel": 3}
ABLATION = {
    "auto, no smoothing": {"smooth": 0},
    "auto, no walks": {},
    "auto, neither": {"smooth": 0},
}


def measure(scenes, _options):
    table("Quality", "Scene", "Method", "Seeds", "AUE", "AEV", "logAUE", "logAEV", "Purity")
    for name in scenes.available(SEEDS):
        image, truth, seeds = scenes.image(name), scenes.truth(name), SEEDS[name]
        methods = {"auto": {}}
        if seeds > 3:
            methods |= ABLATION | {"balanced": {}, "paper": {}}
        if name == "sentinel":
            methods["auto, with its fill"] = {"fill": "keep"}
        for method, changes in methods.items():
            scores, purities = [], []
            for seed in range(1 if "walks" in method or "neither" in method else seeds):
                settings = sph.Settings.preset(method.split(",")[0], seed=seed, **changes)
                with without_walks() if "walks" in method or "neither" in method else nullcontext():
                    hierarchy = sph.build_hierarchy(image, settings)
                scores.append(sph.evaluate(hierarchy, image, truth))
                purities += [purity(hierarchy, truth)] if name == "580" else []
            pure = f"{np.median(purities):.3f}" if purities else ""
            row(name, method, len(scores), *medians(scores), pure)
        if name == "pines":
            hierarchy = sph.build_hierarchy(
                image, sph.Settings.preset("paper", similarity="geodesic")
            )
            for method, each in score_with_baselines(
                hierarchy, image, truth, True, Progress()
            ).items():
                row(name, "geodesic" if method == "SPH" else method, 1, *medians([each]), "")


def without_walks():
    """Balanced merging by Ward's cost on the mean spectra alone."""

    def ward(state, _power, _progress):
        (a, b), means = state.sizes[state.edges.T], state.means[state.edges.T]
        return (np.square(means[0] - means[1]).sum(axis=1) * a * b / (a + b)).astype(np.float32)

    return patch("sph_app.engine.hierarchy.balanced._costs", ward)


def purity(hierarchy, truth):
    """The share of a point's ten nearest in the opening t-SNE that have its majority class."""
    level = hierarchy.finest_level(6500)
    votes = np.zeros((hierarchy.counts[level], truth.max() + 1))
    np.add.at(votes, (hierarchy.labels(level), truth), 1)
    classes, positions = votes.argmax(axis=1), sph.embed(hierarchy, level).positions
    return (classes[KDTree(positions).query(positions, 11)[1][:, 1:]] == classes[:, None]).mean()


def medians(scores):
    columns = ([getattr(each, area) for each in scores] for area in AREAS)
    return ["" if None in column else f"{np.median(column):.2f}" for column in columns]
