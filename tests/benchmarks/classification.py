"""Overall accuracy from ten examples a class, beside an SVM and a forest."""

import numpy as np
from labelled import Peers, draw, labelled_scene
from report import row, table

import sph_app as sph

DRAWS = 10
SCENES = ("pines", "salinas", "samson", "nc", "chiapas", "tissue", "580")
SIDES = {
    "left": lambda a: a,
    "right": lambda a: a[:, ::-1],
    "top": lambda a: a.swapaxes(0, 1),
    "bottom": lambda a: a.swapaxes(0, 1)[:, ::-1],
}


def measure(scenes, _options):
    table("Classification", "Scene", "Examples", "SPH", "SVM", "Forest")
    for name in scenes.available(SCENES):
        cube, truth = labelled_scene(scenes, name)
        hierarchy, peers = sph.build_hierarchy(cube), Peers(cube)
        for way in ("random", "apart") if name == "pines" else ("random",):
            scores = []
            for seed in range(DRAWS):
                examples, scored = draw(truth, seed, way == "apart")
                own = sph.classify(hierarchy, cube, examples).class_map
                found = [own[scored], *peers.predict(examples, scored)]
                scores.append([np.mean(each == truth[scored]) for each in found])
            row(name, way, *percentages(scores))
    halves(scenes, SCENES[:-1])


def halves(scenes, names):
    """The peers see the whole scene when they scale it; the hierarchy sees its half only."""
    table("Learnt on one half, applied to the other", "Scene", "From", "SPH", "SVM", "Forest")
    for name in scenes.available(names):
        scene = labelled_scene(scenes, name)
        for side, turn in SIDES.items():
            cube, truth = (np.ascontiguousarray(turn(each)) for each in scene)
            row(name, side, *percentages(left_to_right(cube, truth)))


def left_to_right(cube, truth):
    middle, peers, scores = cube.shape[1] // 2, Peers(cube), []
    left, right = cube[:, :middle], cube[:, middle:]
    hierarchy = sph.build_hierarchy(left)
    for seed in range(DRAWS):
        examples = np.zeros_like(truth)
        examples[:, :middle] = draw(truth[:, :middle], seed)[0]
        scored = np.isin(truth, examples[examples > 0])
        scored[:, :middle] = False
        classifier = sph.classify(hierarchy, left, examples[:, :middle]).classifier
        own = classifier.apply(right).class_map[scored[:, middle:]]
        found = [own, *peers.predict(examples, scored)]
        scores.append([np.mean(each == truth[scored]) for each in found])
    return scores


def percentages(scores):
    columns = 100 * np.array(scores).T
    return [f"{column.mean():.1f} ± {column.std():.1f}" for column in columns]
