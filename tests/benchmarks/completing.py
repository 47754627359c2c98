"""The time that ``sph.classify`` takes, beside the last release's."""

import sys

import numpy as np
from report import answer, child, row, table, timed

import sph_app as sph

SCENES = ("pines", "salinas", "nc", "chiapas", "580", "sentinel", "tenth of a tile")


def measure(scenes, _options):
    from labelled import draw, labelled_scene  # the release lacks what they import
    from scenes import ROOT

    table("Completing a map", "Scene", "Classes", "Seconds", "The release's", "Ratio")
    path = scenes.scratch / "completing.npz"
    for name in scenes.available(SCENES):
        if name in SCENES[-2:]:
            examples = strokes((cube := np.array(scenes.image(name).data[:, :])).shape[:2])
        else:
            cube, truth = labelled_scene(scenes, name)
            examples = draw(truth, 0)[0]
        np.savez(path, cube=cube, examples=examples)
        trees = ROOT, scenes.release()
        runs = [
            [child(__file__, path, PYTHONPATH=str(t))[2]["seconds"] for t in trees]
            for _ in range(7)
        ]
        own, peer = np.median(runs, axis=0).tolist()  # in turns, since a machine's speed drifts
        row(name, len(np.unique(examples)) - 1, own, peer, own / peer)


def strokes(shape):
    """Two of 3,000 pixels for each of five classes."""
    drawn, random = np.zeros(shape, np.uint16), np.random.default_rng(0)
    for number in range(10):
        top, left = random.integers(0, min(shape) - 150, 2)
        drawn[top : top + 20, left : left + 150] = number % 5 + 1
    return drawn


if __name__ == "__main__":
    given = dict(np.load(sys.argv[1]))
    hierarchy = sph.build_hierarchy(given["cube"])
    times = [timed(sph.classify, hierarchy, given["cube"], given["examples"])[0] for _ in range(6)]
    answer(seconds=float(np.median(times[1:])))
