"""The layout problems that t-SNE and UMAP are measured on."""

import numpy as np

import sph_app as sph
from sph_app.engine.embedding.layout import begin, scope_affinities
from sph_app.engine.hierarchy.scope import Scope
from sph_app.engine.progress import Progress


def problems(scenes, method):
    """Affinities and a start, for the levels of about 1,000, 5,000 and 20,000 superpixels."""
    hierarchy = sph.load_project(scenes.project("580")).hierarchy
    sph.embed(hierarchy, hierarchy.finest_level(1000), method, iterations=3)  # loads the kernels
    for count in (1000, 5000, 20_000):
        scope = Scope.whole(
            hierarchy, int(np.abs(np.log(np.divide(hierarchy.counts, count))).argmin())
        )
        start = begin(hierarchy, scope, method, "pca", None, Progress())
        yield scope_affinities(hierarchy, scope, method, Progress()), start


def ignore(*_):
    pass
