"""What the opening level shows, how a rare object fares, and whether a refinement keeps its order.

docs/quality.md defines the measures.
"""

import shutil
import sys

import numpy as np
import rasterio
from generators import mirrored
from rasterio.windows import Window
from report import answer, child, row, table, timed
from scipy.spatial import KDTree

import sph_app as sph
from sph_app.engine.progress import Progress

MOST = 5000  # members of the level that is scored
OBJECT_SIDE = 20
REGIONS = ((100, 150), (300, 550), (480, 900))  # of Sentinel-2, 90 pixels a side


def measure(scenes, _options):
    from scenes import ROOT

    table("The opening level", "Scene", "Members", "Count", "Majority", "Purity", "Of the means")
    for name in ("tile", "tenth of a tile"):
        hierarchy = sph.load_project(scenes.project(name)).hierarchy
        materials = tile_materials(scenes.mirrored_bands(), hierarchy.grains.shape)
        for own in (hierarchy, sph.group_spectra(hierarchy)):
            row(name, "groups" if own.is_grouped else "superpixels", *scores(own, materials))
    table("Purity of the superpixels' layout, median of 3 seeds", "Scene", "Now", "The release")
    for name in ("pines", "580"):
        np.savez(
            saved := scenes.scratch / "scene.npz", scenes.image(name).data[:, :], scenes.truth(name)
        )
        runs = (child(__file__, saved, PYTHONPATH=str(tree)) for tree in (ROOT, scenes.release()))
        row(name, *(run[2]["purity"] for run in runs))
    spreads(scenes)
    rare_objects(scenes)


def tile_materials(bands, shape):
    """Eight k-means clusters of the scene that the tile mirrors, counted from 1."""
    from sklearn.cluster import KMeans

    pixels = bands.reshape(len(bands), -1).T.astype("f4")
    found = KMeans(8, n_init=3, random_state=0).fit_predict(pixels).astype("u1") + 1
    y, x = (
        mirrored(np.arange(side), own) for side, own in zip(shape, bands.shape[1:], strict=True)
    )
    return found.reshape(bands.shape[1:])[y][:, x]


def scores(hierarchy, truth):
    level = hierarchy.finest_level(MOST)
    tally = tallied(hierarchy, level, truth)
    means = hierarchy.partition(level).mean_spectra(Progress())
    layouts = sph.embed(hierarchy, level).positions, plain_tsne(means)
    majority = tally.max(axis=1).sum() / tally.sum()
    return len(tally), float(majority), *(purity(each, tally) for each in layouts)


def tallied(hierarchy, level, truth):
    """(members, classes): the pixels of each known class."""
    labels, width = hierarchy.labels(level), int(truth.max()) + 1
    tally = np.zeros(hierarchy.counts[level] * width, int)
    for top in range(0, len(labels), 512):
        own, known = labels[top : top + 512], truth[top : top + 512]
        tally += np.bincount((own * width + known)[own >= 0], minlength=len(tally))
    return tally.reshape(-1, width)[:, 1:]


def purity(positions, tally):
    known = tally.any(axis=1)
    classes = tally[known].argmax(axis=1)
    return float(np.mean(classes[nearest(positions[known], 50)] == classes[:, None]))


def nearest(positions, count):
    return KDTree(positions).query(positions, count + 1)[1][:, 1:]


def plain_tsne(means):
    from openTSNE import TSNE

    return np.asarray(TSNE(negative_gradient_method="bh", n_jobs=-1, random_state=0).fit(means))


def spreads(scenes):
    table("Refining regions of Sentinel-2 onto the grains", "Corner", "Points", "Spread")
    hierarchy = sph.build_hierarchy(scenes.image("sentinel"))
    level = hierarchy.grains.level
    above, means = (
        hierarchy.labels(level + 1),
        hierarchy.partition(level).mean_spectra(Progress()),
    )
    for y, x in REGIONS:
        layout = sph.refine(hierarchy, level + 1, np.unique(above[y : y + 90, x : x + 90]))
        own = means[layout.ids]
        ours, plain = (
            np.square(own[nearest(each, 10)] - own[:, None]).mean()
            for each in (layout.positions, plain_tsne(own))
        )
        row(f"{y}, {x}", len(own), float(ours / plain))


def rare_objects(scenes):
    from sph_app.engine.hierarchy.unusual import most_unusual

    shutil.copy(scenes.path("tile"), path := scenes.scratch / "planted.tif")
    planted = plant(path)
    hierarchy = sph.build_hierarchy(sph.read_image(path))
    seconds, groups = timed(sph.group_spectra, hierarchy)
    things = [each.pixels(groups) for each in most_unusual(groups, 20, Progress())]
    labels = groups.labels(level := groups.finest_level(MOST))
    path.unlink()
    table(f"Planted in the tile, which takes {seconds:.1f} s to group", "What", "IoU", "Rank")
    for name, places in planted.items():
        ids, inside = np.unique(labels[places], return_counts=True)
        overlaps = inside / (groups.partition(level).sizes[ids] + inside.sum() - inside)
        flat = np.ravel_multi_index(places, labels.shape)
        rank = np.flatnonzero([each.at(flat).mean() > 0.5 for each in things]) + 1
        row(name, float(overlaps.max()), *rank.tolist() or ["none"])


def plant(path):
    """Returns the rows and columns of each thing. Values stay within the scene's range."""
    random, planted = np.random.default_rng(1), {}
    with rasterio.open(path, "r+") as file:
        sample = file.read(window=Window(0, 0, 1024, 1024)).reshape(file.count, -1)
        low, middle, high = np.percentile(sample, (2, 50, 98), axis=1)
        ramp, shape = np.linspace(0, 1, file.count), (file.count, OBJECT_SIDE, OBJECT_SIDE)
        spectra = {
            "a falling spectrum": high + ramp * (low - high),
            "alternating bands": np.where(np.arange(file.count) % 2, low, high),
            "one bright band": np.where(np.arange(file.count) == 4, high, low),
            "the median, reversed": middle[::-1],
        }
        patches = {
            name: each[:, None, None] + 40 * random.normal(size=shape)
            for name, each in spectra.items()
        }
        patches["noise"] = random.uniform(low[:, None, None], high[:, None, None], shape)
        for name, patch in patches.items():
            y, x = random.integers(0, file.height - OBJECT_SIDE, 2).tolist()
            file.write(patch.clip(1).astype("u2"), window=Window(x, y, OBJECT_SIDE, OBJECT_SIDE))
            planted[name] = tuple(np.mgrid[y : y + OBJECT_SIDE, x : x + OBJECT_SIDE].reshape(2, -1))
        planted["400 hot pixels"] = tuple(random.integers(0, file.height, (2, 400)))
        for y, x in zip(*planted["400 hot pixels"], strict=True):
            file.write(np.full((1, 1), 60_000, "u2"), 4, window=Window(x, y, 1, 1))
    return planted


if __name__ == "__main__":
    cube, truth = np.load(sys.argv[1]).values()
    purities = []
    for seed in range(3):
        built = sph.build_hierarchy(cube, sph.Settings(seed=seed))
        opening = built.finest_level(MOST)
        purities.append(purity(sph.embed(built, opening).positions, tallied(built, opening, truth)))
    answer(purity=float(np.median(purities)))
