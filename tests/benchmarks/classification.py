"""Overall accuracy from ten examples a class, beside four plain methods."""

import numpy as np
from labelled import MADE, Peers, draw, labelled_scene
from report import row, table

import sph_app as sph

DRAWS, HALF_DRAWS = 20, 6
UNSEEN = (*MADE, "patchwork", "spleen")  # they chose no constant
SCENES = ("pines", "salinas", "samson", "nc", "chiapas", "tissue", *UNSEEN, "580")
SIDES = {
    "left": lambda a: a,
    "right": lambda a: a[:, ::-1],
    "top": lambda a: a.swapaxes(0, 1),
    "bottom": lambda a: a.swapaxes(0, 1)[:, ::-1],
}


def measure(scenes, _options):
    table("Classification", "Scene", "Examples", "SPH", *Peers.names, "Applied to itself")
    for name in scenes.available(SCENES):
        cube, truth = labelled_scene(scenes, name)
        hierarchy, peers = sph.build_hierarchy(cube), Peers(cube)
        for way in ("random", "apart") if name == "pines" else ("random",):
            scores = []
            for seed in range(HALF_DRAWS if name == "580" else DRAWS):
                examples, scored = draw(truth, seed, way == "apart")
                own = (result := sph.classify(hierarchy, cube, examples)).class_map
                found = [own[scored], *peers.predict(examples, scored)]
                scores.append([np.mean(each == truth[scored]) for each in found])
            repeated = np.mean(result.classifier.apply(cube).class_map == own)
            row(name, way, *percentages(scores), f"{100 * repeated:.1f}")
    halves(scenes, SCENES[:-1])


def halves(scenes, names):
    """The peers see the whole scene when they scale it; the hierarchy sees its half only."""
    table(
        "Learnt on one half, applied to the other",
        "Scene",
        "SPH",
        *Peers.names,
        "SPH less the best, by side",
    )
    for name in scenes.available(names):
        scene, sides = labelled_scene(scenes, name), []
        for turn in SIDES.values():
            cube, truth = (np.ascontiguousarray(turn(each)) for each in scene)
            sides.append(100 * np.mean(left_to_right(cube, truth), axis=0))
        leads = (f"{s} {own[0] - own[1:].max():+.1f}" for s, own in zip(SIDES, sides, strict=True))
        row(name, *(f"{each:.1f}" for each in np.mean(sides, axis=0)), ", ".join(leads))


def left_to_right(cube, truth):
    middle, peers, scores = cube.shape[1] // 2, Peers(cube), []
    left, right = cube[:, :middle], cube[:, middle:]
    hierarchy = sph.build_hierarchy(left)
    for seed in range(HALF_DRAWS):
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
