"""The four areas of each preset, as the median over seeds, with the baselines."""

import numpy as np
from report import row, table, timed

import sph_app as sph
from sph_app.engine.progress import Progress
from sph_app.engine.scoring.baselines import score_with_baselines
from sph_app.engine.scoring.metrics import Scorer

AREAS = ("aue", "aev", "log_aue", "log_aev")


def measure(scenes, _options):
    table(
        "Quality", "Scene", "Method", "Seeds", "AUE", "AEV", "logAUE", "logAEV", "Levels", "Build s"
    )
    for name, seeds in (("pines", 5), ("salinas", 5), ("tissue", 5), ("580", 3), ("sentinel", 3)):
        image, truth = scenes.image(name), scenes.truth(name)
        scorer = Scorer(image, image.valid, truth)
        methods = {preset: (preset, {}) for preset in ("paper", "balanced", "auto")}
        if name == "pines":
            methods["geodesic"] = ("paper", {"similarity": "geodesic"})
        for method, (preset, changes) in methods.items():
            times, scores = [], []
            for seed in range(seeds):
                settings = sph.Settings.preset(preset, seed=seed, **changes)
                seconds, hierarchy = timed(sph.build_hierarchy, image, settings)
                times.append(seconds)
                scores.append(scorer.score_hierarchy(hierarchy, Progress()))
            levels = max(len(each.counts) - 1 for each in scores)
            row(name, method, seeds, *medians(scores), levels, float(np.median(times)))
        if name == "pines":
            for method, each in score_with_baselines(
                hierarchy, image, truth, True, Progress()
            ).items():
                if method != "SPH":
                    row(name, method, "", *medians([each]), "", "")


def medians(scores):
    columns = ([getattr(each, area) for each in scores] for area in AREAS)
    return ["" if None in column else f"{np.median(column):.2f}" for column in columns]
