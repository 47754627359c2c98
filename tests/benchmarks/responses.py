"""How long refinements of a whole tile take, and how soon Cancel is heard."""

import time

import numpy as np
from report import row, table, timed

import sph_app as sph
from sph_app.engine.embedding.layout import begin, settle
from sph_app.engine.hierarchy.refinement import Refinement
from sph_app.engine.hierarchy.scope import FOCUS, Scope
from sph_app.engine.progress import Progress


def measure(scenes, _options):
    small = sph.build_hierarchy(scenes.image("tissue"), sph.Settings(grain_level=2))
    for level in (1, 2, 3, 4):  # loads the kernels
        sph.refine(small, level, range(500), 0.1, context=level == 2, iterations=3)
    seconds, project = timed(sph.load_project, scenes.project("tile"))
    hierarchy = project.hierarchy.reading_from(scenes.opened("tile"))
    print(f"\nOpening the tile's project: {seconds:.1f} s")
    table("Refining a cluster of the tile to about 3,000 superpixels",
          "To level", "With", "Points", "Drawn s", "Moving s", "Settled s")  # fmt: skip
    opening = hierarchy.opening_level
    around = sph.embed(hierarchy, opening, iterations=50)
    for number, level in enumerate((8, 6, 4, 2, 0)):
        above = max(level + 1, hierarchy.grains.level)
        order = hierarchy.partition(above).groups.walking_order
        for turn, extra in enumerate(("", "γ and context")):
            ids = np.roll(order, (2 * number + turn + 1) * len(order) // 11)
            selected = Scope.of(above, ids[: int(3000 / 3.1 ** (above - level))], FOCUS)
            times = refinement_times(hierarchy, selected, above - level, bool(extra), around)
            row(level, extra, *times)

    table("Longest wait for Cancel", "Build of", "Seconds in all", "Longest wait s", "In stage")
    for name in ("large", "4096 channels", "tenth of a tile"):
        image = scenes.opened(name)
        row(name, *longest_silence(lambda p, image=image: sph.build_hierarchy(image, progress=p)))


def refinement_times(hierarchy, selected, depth, widens, around):
    """From the press of Refine; what γ adds has been counted by then, while its slider moved."""
    refinement, frames = Refinement.of(hierarchy, selected, widens, Progress(), depth), []
    gamma = gamma_adding_a_third(refinement) if widens else 1
    started = time.perf_counter()
    scope = refinement.scope(hierarchy, gamma, around.scope if widens else None)
    start = begin(hierarchy, scope, "tsne", around, None, Progress())
    drawn = time.perf_counter()
    settle(hierarchy, start, Progress(), lambda _: frames.append(time.perf_counter()))
    return len(start.ids), *(at - started for at in (drawn, frames[0], time.perf_counter()))


def gamma_adding_a_third(refinement):
    """The tile repeats one scene, so a fixed γ may add each superpixel's many copies."""
    return float(np.sort(np.append(refinement.reach, 0))[-len(refinement.children) // 3 :][0])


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
