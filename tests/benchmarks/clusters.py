"""Clusters by number beside k-means on the pixels, both at the true number."""

import numpy as np
from report import row, table, timed
from sklearn.cluster import KMeans
from sklearn.metrics import normalized_mutual_info_score

import sph_app as sph
from sph_app.engine.embedding.by_number import clusters_by_number
from sph_app.engine.hierarchy.inputs import as_image
from sph_app.engine.hierarchy.scope import Scope
from sph_app.engine.progress import Progress
from sph_app.io.reading.masks import read_labels

SEEDS = range(5)
LANDSAT = {
    "nc": ("bands", "strata.tif"),
    "chiapas": ("LE70220491999322EDC01_stack.gtif", "training_data.gtif"),
}


def labelled(scenes):
    for name in scenes.available(("salinas", "pines", "tissue", "samson", *LANDSAT)):
        if name in LANDSAT:
            bands, truth = (scenes.path(name) / each for each in LANDSAT[name])
            yield name, (image := sph.read_image(bands)), read_labels(truth, image)
        else:
            yield name, as_image(scenes.image(name)), scenes.truth(name) + (name == "samson")


def measure(scenes, _options):
    headings = ("Scene", "Classes", "Points", "NMI", "Lowest", "k-means", "Seconds")
    table("Clusters by number: medians over five seeds", *headings)
    for name, image, truth in labelled(scenes):
        known = (truth > 0) & image.valid
        count, results = len(np.unique(truth[known])), []
        pixels = image.data[:, :][image.valid][:, image.usable].astype(np.float32)
        for seed in SEEDS:
            hierarchy = sph.build_hierarchy(image, sph.Settings.preset("auto", seed=seed))
            level = hierarchy.opening_level
            scope = Scope.whole(hierarchy, level)
            seconds, found = timed(clusters_by_number, hierarchy, scope, count, Progress())
            plain = KMeans(count, n_init=3, random_state=seed).fit_predict(pixels)
            both = found[hierarchy.labels(level)[known]], plain[known[image.valid]]
            results.append(
                [*(normalized_mutual_info_score(truth[known], x) for x in both), seconds]
            )
        ours, theirs, seconds = np.median(results, axis=0)
        row(name, count, len(scope), ours, min(each[0] for each in results), theirs, seconds)
