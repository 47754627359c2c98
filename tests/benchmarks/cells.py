"""Types and clusters of cells beside plain methods on their means, and the time of a correction."""

import csv
import queue
from dataclasses import replace

import numpy as np
import tifffile
from report import row, table, timed
from scipy import ndimage
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import f1_score, normalized_mutual_info_score
from sklearn.preprocessing import scale

import sph_app as sph
from sph_app.engine.embedding.by_number import clusters_by_number
from sph_app.engine.embedding.clusters import find_clusters
from sph_app.engine.embedding.layout import scope_affinities
from sph_app.engine.objects.objects import Objects
from sph_app.engine.objects.segmentation import Segmentation
from sph_app.engine.progress import Progress
from sph_app.image import Image
from sph_app.model.explore.assistants import RESOLUTION
from sph_app.model.explore.layout_options import LayoutOptions
from sph_app.model.session.opened import Opened
from sph_app.model.session.session import Session

DRAWS, SEEDS, EACH = range(100, 130), range(5), 10


def measure(scenes, _options):
    tissues = {name: load(scenes.path(name)) for name in scenes.available(("pancreas", "spleen"))}
    headings = ("Tissue", "Grain level", "SPH", "Forest", "Logistic")
    table("Macro-F1 of cell types from ten cells each: means over 30 draws", *headings)
    for name, tissue in tissues.items():
        for level in (0, 4):
            row(name, level, *typing_scores(*tissue, level))
    headings = ("Tissue", "SPH", "Leiden", "SPH, told the number", "Leiden, likewise")
    table("NMI of clusters of cells: means over five seeds", *headings)
    for name, tissue in tissues.items():
        row(name, *cluster_scores(*tissue))
    headings = ("Seconds", "Forest's seconds", "Ratio", "To the forest on all cores")
    table("From a correction to the new types and counts of 100,000 cells", *headings)
    row(*retyping())


def load(folder):
    """The study, its masks, and each cell's image and label, scaled means and type."""
    files = sorted((folder / "images").iterdir())
    masks = [tifffile.imread(folder / "masks" / file.name) for file in files]
    keys = [(at, int(label)) for at, mask in enumerate(masks) for label in np.unique(mask)[1:]]
    means = [means_of(tifffile.imread(f), mask) for f, mask in zip(files, masks, strict=True)]
    with (folder / "types.csv").open() as file:
        known = {(each["image"], int(each["id"])): each["type"] for each in csv.DictReader(file)}
    truth = np.array([known.get((files[at].stem, label), "") for at, label in keys])
    return sph.read_study(files), masks, keys, scale(np.arcsinh(np.vstack(means))), truth


def means_of(bands, mask):
    labels = np.unique(mask)[1:]
    return np.transpose([ndimage.mean(band, mask, labels) for band in bands])


def examples_of(truth, seed):
    rng, kinds = np.random.default_rng(seed), np.setdiff1d(truth, [""])
    return np.ravel([rng.choice(np.flatnonzero(truth == kind), EACH, False) for kind in kinds])


def typing_scores(study, masks, keys, rows, truth, level):
    hierarchy, scores = sph.build_hierarchy(study, sph.Settings.preset(grain_level=level)), []
    for draw in DRAWS:
        given = examples_of(truth, draw)
        ours = sph.classify_objects(hierarchy, study, masks, {keys[at]: truth[at] for at in given})
        peers = RandomForestClassifier(150, random_state=draw), LogisticRegression()
        found = [ours.types, *(each.fit(rows[given], truth[given]).predict(rows) for each in peers)]
        rest = np.setdiff1d(np.flatnonzero(truth != ""), given)
        scores.append([f1_score(truth[rest], np.array(x)[rest], average="macro") for x in found])
    return np.mean(scores, axis=0).tolist()


def cluster_scores(study, masks, _keys, rows, truth):
    """Leiden as scanpy runs it: on UMAP's graph of 15 neighbours, at resolution 1."""
    import random

    import igraph
    from umap.umap_ import fuzzy_simplicial_set

    links = fuzzy_simplicial_set(rows, 15, np.random.RandomState(0), "euclidean")[0]
    graph, known = igraph.Graph.Weighted_Adjacency(links, "max"), truth != ""
    count, scores = len(set(truth[known])), []
    for seed in SEEDS:
        random.seed(seed)
        leidens = [
            np.array(graph.community_leiden("modularity", "weight", each).membership)
            for each in np.geomspace(1, 0.02, 30)
        ]
        hierarchy = sph.build_hierarchy(study, sph.Settings.preset(seed=seed))
        cells = Objects(hierarchy, Segmentation.of(masks, study.frames, Progress()), lambda: study)
        affinities = scope_affinities(cells, cells.whole(), "tsne", Progress())
        found = (
            find_clusters(affinities, RESOLUTION, seed, Progress()),
            leidens[0],
            clusters_by_number(cells, cells.whole(), count, Progress(), affinities),
            min(leidens, key=lambda each: abs(each.max() + 1 - count)),
        )
        scores.append([normalized_mutual_info_score(truth[known], x[known]) for x in found])
    return np.mean(scores, axis=0).tolist()


def retyping(side=317, markers=40, kinds=10):
    """In a session, as the window runs it. Cells of 81 pixels, each kind with four markers."""
    rng, mail = np.random.default_rng(0), queue.SimpleQueue()
    mask = np.kron(
        np.arange(side**2).reshape(side, side) + 1, np.pad(np.ones((9, 9), "i4"), (0, 1))
    )
    truth = rng.integers(kinds, size=side**2)
    rates = (0.3 + 2 * (np.arange(markers) % kinds == truth[:, None])).astype("f4")
    rates = np.vstack([rates[:1] * 0, rates * rng.lognormal(0, 0.7, rates.shape)]) + 0.05
    cube = np.stack([rng.poisson(each[mask]).astype("u1") for each in rates.T], axis=2)
    opened = replace(Opened.of(Image.of(cube)), layout=LayoutOptions(iterations=1))
    session = Session(opened, mail.put, lambda *_: True)

    def wait(*names):
        while set(names) & set(session.jobs.running) if names else session.jobs.running:
            mail.get()()

    def correct(index):
        session.marks.put_in_class(index)
        wait("prediction", "census")

    session.census.load(lambda progress: Segmentation.of(mask, opened.image.frames, progress))
    session.start()
    wait()
    given = examples_of(truth.astype(str), 0)
    for kind in range(kinds):
        session.marks.select(np.isin(mask, given[truth[given] == kind] + 1))
        session.marks.add_class()
    session.predictor.complete()
    session.appearance.color_by_class()
    wait()
    rows, times = scale(np.arcsinh(means_of(cube.transpose(2, 0, 1), mask))).astype("f4"), []
    for cell in range(7):
        session.marks.select(mask == cell + 1)
        wait()
        own, given = [timed(correct, int(truth[cell]))[0]], np.append(given, cell)
        wait()
        for cores in (1, -1):
            forest = RandomForestClassifier(150, n_jobs=cores)
            own.append(
                timed(forest.fit, rows[given], truth[given])[0] + timed(forest.predict, rows)[0]
            )
        times.append(own)
    assert session.census.counts[0][1:].sum() == side**2
    ours, one, every = np.median(times, axis=0).tolist()
    return ours, one, ours / one, ours / every
