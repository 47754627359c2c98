"""Clusters by number beside k-means on the pixels, both at the true number."""

import numpy as np
from report import row, table, timed
from scipy.io import loadmat
from sklearn.cluster import KMeans
from sklearn.metrics import normalized_mutual_info_score

import sph_app as sph
from sph_app.engine.embedding.by_number import clusters_by_number
from sph_app.engine.hierarchy.inputs import as_image
from sph_app.engine.hierarchy.scope import Scope
from sph_app.engine.progress import Progress
from sph_app.io.reading.masks import read_labels
from sph_app.model.explore.explorer import OPENING_COUNT

SEEDS = range(5)
LANDSAT = {
    "landsat_nc": ("bands", "strata.tif"),
    "landsat_chiapas": ("LE70220491999322EDC01_stack.gtif", "training_data.gtif"),
}


def labelled(scenes):
    for name in ("salinas", "pines", "tissue"):
        yield name, scenes.image(name), scenes.truth(name)
    folder = scenes.data / "data" / "scenes"
    samson = loadmat(folder / "samson" / "Samson.mat")
    cube = samson["Y"].T.reshape(95, 95, -1, order="F")
    yield "samson", as_image(cube), samson["S_GT"].argmax(axis=2) + 1
    for name, (bands, truth) in LANDSAT.items():
        image = sph.read_image(folder / name / bands)
        yield name, image, read_labels(folder / name / truth, image)


def measure(scenes, _options):
    headings = ("Scene", "Classes", "Points", "NMI", "Lowest", "k-means", "Seconds")
    table("Clusters by number: medians over five seeds", *headings)
    for name, image, truth in labelled(scenes):
        known = (truth > 0) & image.valid
        count, results = len(np.unique(truth[known])), []
        pixels = image.data[:, :][image.valid][:, image.usable].astype(np.float32)
        for seed in SEEDS:
            hierarchy = sph.build_hierarchy(image, sph.Settings.preset("auto", seed=seed))
            level = hierarchy.finest_level(OPENING_COUNT)
            scope = Scope.whole(hierarchy, level)
            seconds, found = timed(clusters_by_number, hierarchy, scope, count, Progress())
            plain = KMeans(count, n_init=3, random_state=seed).fit_predict(pixels)
            both = found[hierarchy.labels(level)[known]], plain[known[image.valid]]
            results.append(
                [*(normalized_mutual_info_score(truth[known], x) for x in both), seconds]
            )
        ours, theirs, seconds = np.median(results, axis=0)
        row(name, count, len(scope), ours, min(each[0] for each in results), theirs, seconds)
