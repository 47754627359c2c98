"""How long a refinement takes on the large scene, and how soon Cancel is heard."""

import time

import numpy as np
from report import row, table, timed

import sph_app as sph
from sph_app.engine.embedding.layout import begin, settle
from sph_app.engine.hierarchy.refinement import children_of
from sph_app.engine.hierarchy.scope import FOCUS, Scope
from sph_app.engine.progress import Progress


def measure(scenes, _options):
    path = scenes.project("large")
    small = sph.build_hierarchy(scenes.image("tissue"))
    for level in (1, 2):  # loads the kernels
        sph.refine(small, level, range(500), iterations=3)
    table("Refining to 5,000 superpixels, each time from a freshly opened project",
          "To level", "Selection", "Points", "Drawn s", "Moving s", "Settled s")  # fmt: skip
    seconds, project = timed(sph.load_project, path)
    counts = project.hierarchy.counts
    for level in (level for level in range(1, len(counts)) if counts[level - 1] > 5000):
        for kind in ("one cluster", "scattered"):
            hierarchy = sph.load_project(path).hierarchy
            order = hierarchy.partition(level).groups.walking_order
            order = np.roll(order, len(order) // 3)
            if kind == "scattered":
                order = np.random.default_rng(0).permutation(order)
            ids = order[
                : np.searchsorted(np.bincount(hierarchy.parents[level - 1])[order].cumsum(), 5000)
            ]
            row(level - 1, kind, *refinement_times(hierarchy, Scope.of(level, ids, FOCUS)))
    print(f"\nOpening that project: {seconds:.1f} s")

    table("Longest wait for Cancel", "Job", "Seconds in all", "Longest wait s", "In stage")
    large, mibi = scenes.image("large"), scenes.image("mibi")
    pixels = sph.load_project(scenes.project("mibi", "auto")).hierarchy
    for name, job in {
        "build large": lambda p: sph.build_hierarchy(
            large, sph.Settings.preset("paper"), progress=p
        ),
        "build mibi": lambda p: sph.build_hierarchy(mibi, progress=p),
        "30 iterations of t-SNE on mibi's level 0": lambda p: sph.embed(
            pixels, 0, iterations=30, progress=p
        ),
    }.items():
        row(name, *longest_silence(job))


def refinement_times(hierarchy, selected):
    frames, started = [], time.perf_counter()
    start = begin(hierarchy, children_of(hierarchy, selected), "tsne", "pca", None, Progress())
    drawn = time.perf_counter()
    settle(hierarchy, start, Progress(), lambda _: frames.append(time.perf_counter()))
    return len(start.ids), *(at - started for at in (drawn, frames[0], time.perf_counter()))


def longest_silence(job):
    """The longest time that the job goes without looking whether it is cancelled."""
    looks, stage = [], [""]

    class Watched:
        def is_set(self):
            looks.append((time.perf_counter(), stage[0]))
            return False

    progress = Progress(lambda name, _: stage.__setitem__(0, name))
    progress._cancelled = Watched()
    progress.check()
    job(progress)
    progress.check()
    gaps = np.diff([at for at, _ in looks])
    return float(gaps.sum()), float(gaps.max()), looks[gaps.argmax()][1]
