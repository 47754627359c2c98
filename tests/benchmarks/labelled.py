"""Scenes with a truth, draws of examples from them, and the four peers of classification."""

import csv

import numpy as np
import tifffile
from scipy import ndimage

import sph_app as sph
from sph_app.io.reading.masks import read_labels

EXAMPLES = 10
SCALES = (0.3, 1, 1.6, 3.5, 5)


def materials(random, count):
    """Smooth spectra of 80 bands."""
    wiggles = ndimage.gaussian_filter1d(random.normal(size=(count, 80)), 7)
    return random.uniform(0.1, 0.4, (count, 1)) * np.exp(0.3 * wiggles / wiggles.std())


def mixed_ground(random):
    """Five materials in every pixel, under uneven light. The truth is the largest share."""

    def field(sigma, count):
        own = ndimage.gaussian_filter(random.normal(size=(120, 120, count)), (sigma, sigma, 0))
        return own / own.std()

    shares = np.exp(2 * (field(5, 5) + 0.7 * field(1, 5)))
    shares /= shares.sum(axis=2, keepdims=True)
    cube = shares @ materials(random, 5) * np.exp(0.2 * field(3, 1))
    return (cube + random.normal(0, 0.005, cube.shape)).astype("f4"), shares.argmax(axis=2) + 1


def city(random):
    """Blurred rectangles, each lit in its own way. A class is any of three materials."""
    kinds, light = np.zeros((200, 200), int), np.ones((200, 200, 1))
    for top, left, height, width in random.integers([0, 0, 3, 3], [195, 195, 20, 20], (900, 4)):
        part = np.s_[top : top + height, left : left + width]
        kinds[part], light[part] = random.integers(18), random.lognormal(0, 0.2)
    cube = ndimage.gaussian_filter(materials(random, 18)[kinds] * light, (0.6, 0.6, 0))
    return (cube + random.normal(0, 0.01, cube.shape)).astype("f4"), kinds // 3 + 1


MADE = {"mixed ground": mixed_ground, "city": city}


def patchwork(cube, truth, side=12):
    """Shuffled squares that are mostly of one class, as collections of labelled tiles are."""
    squares = {}
    for y, x in side * np.argwhere(np.ones((np.array(truth.shape) - 1) // side)):
        counts = np.bincount(truth[part := np.s_[y : y + side, x : x + side]].ravel())
        if counts.max() > 0.55 * side**2 and counts.argmax():
            squares.setdefault(counts.argmax(), []).append(cube[part])
    kept = [(each, n) for n, own in squares.items() if len(own) >= 10 for each in own[:90]]
    across = int(len(kept) ** 0.5) // 2 * 2
    order = np.random.default_rng(0).permutation(len(kept))[: across**2].reshape(across, across)
    values, classes = (np.array(each)[order] for each in zip(*kept, strict=True))
    return np.hstack(np.hstack(values)), classes.repeat(side, axis=0).repeat(side, axis=1)


def typed_pixels(folder):
    """Each pixel of a cell has the cell's type."""
    (file,) = (folder / "images").iterdir()
    mask = tifffile.imread(folder / "masks" / file.name)
    with (folder / "types.csv").open() as table:
        known = {int(each["id"]): each["type"] for each in csv.DictReader(table)}
    names = [known.get(label, "") for label in range(int(mask.max()) + 1)]
    return np.moveaxis(tifffile.imread(file), 0, 2), np.unique(names, return_inverse=True)[1][mask]


def labelled_scene(scenes, name):
    """A (height, width, channels) array, and its truth with 0 for unknown."""
    if name in MADE:
        return MADE[name](np.random.default_rng(22))
    if name == "patchwork":
        return patchwork(*labelled_scene(scenes, "nc"))
    if name == "spleen":
        return typed_pixels(scenes.path(name))
    if name == "samson":
        return scenes.image(name), scenes.truth(name) + 1
    if name == "nc":
        image, part = sph.read_image(scenes.path(name) / "bands"), np.s_[60:380, 70:420]
        truth = read_labels(scenes.path(name) / "strata.tif", image) * image.valid[:, :]
        return np.array(image.data[part]), truth[part]
    if name == "chiapas":
        image = sph.read_image(scenes.path(name) / "LE70220491999322EDC01_stack.gtif")
        truth = read_labels(scenes.path(name) / "training_data.gtif", image)
        return np.array(image.data[:, :][:, :, :7]), truth
    return np.array(scenes.image(name).data[:, :]), scenes.truth(name)


def draw(truth, seed, apart=False):
    """Examples, and the mask of the pixels to score."""
    random, examples, scored = np.random.default_rng(seed), np.zeros_like(truth), truth > 0
    for number in np.unique(truth[truth > 0]):
        places = np.flatnonzero(truth == number)
        count = min(EXAMPLES, len(places) // 2)
        if apart:
            angle, (y, x) = random.uniform(0, 2 * np.pi), np.divmod(places, truth.shape[1])
            order = np.argsort(y * np.sin(angle) + x * np.cos(angle), kind="stable")
            places = places[order[: len(places) // 2]]
            scored.flat[places] = False
        examples.flat[random.choice(places, count, replace=False)] = number
    return examples, scored & (examples == 0)


class Peers:
    """Three models on the spectrum, and a random forest on components at Gaussian scales."""

    names = "SVM", "Logistic", "Discriminants", "Forest"

    def __init__(self, cube):
        from sklearn.decomposition import PCA

        pixels = np.minimum(cube, np.percentile(cube, 98)).reshape(-1, cube.shape[2])
        pixels = pixels.astype(np.float32)
        self.spectra = (pixels - pixels.mean(axis=0)) / np.maximum(pixels.std(axis=0), 1e-12)
        scores = PCA(min(20, cube.shape[2]), random_state=0).fit_transform(self.spectra)
        scores = scores.reshape(*cube.shape[:2], -1)
        blurred = [ndimage.gaussian_filter(scores, (sigma, sigma, 0)) for sigma in SCALES]
        self.scales = np.concatenate(blurred, axis=2).reshape(len(pixels), -1)

    def predict(self, examples, scored):
        """Of each peer, the classes of the scored pixels."""
        from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
        from sklearn.ensemble import RandomForestClassifier
        from sklearn.linear_model import LogisticRegression
        from sklearn.svm import SVC

        known, wanted = np.flatnonzero(examples), np.flatnonzero(scored)
        peers = (
            (SVC(C=100), self.spectra),
            (LogisticRegression(max_iter=1000), self.spectra),
            (LinearDiscriminantAnalysis("lsqr", "auto"), self.spectra),
            (RandomForestClassifier(random_state=0), self.scales),
        )
        return [
            peer.fit(features[known], examples.flat[known]).predict(features[wanted])
            for peer, features in peers
        ]
