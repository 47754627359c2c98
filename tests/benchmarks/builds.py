"""`sph build` from file to saved project, beside the searches of faiss and pynndescent."""

import sys
import time
from collections import Counter
from contextlib import contextmanager

from report import answer, child, row, table, timed

STAGES = ("Preparing", "Finding", "Weighing", "Merging", "Saving")


def measure(scenes, options):
    import numpy as np
    import searches

    import sph_app as sph

    names = ("sentinel", "580", "large", "tenth", "cycif")
    seconds, peaks = time_builds(scenes, "Builds", [(name, "paper") for name in names])
    pines, paper = scenes.image("pines"), sph.Settings.preset("paper")
    times = [timed(sph.build_hierarchy, pines, paper)[0] for _ in range(4)]
    print(f"\nIndian Pines, build alone: {np.median(times[1:]):.2f} s")

    yardsticks = {} if options.no_peers else searches.measure(scenes)
    table("Ratios", "What", "Ratio")
    for name, yardstick in yardsticks.items():
        row(f"time: {name} / faiss", seconds[name, "paper"] / yardstick)
    for what, values, other in (
        ("time", seconds, "580"),
        ("time", seconds, "tenth"),
        ("memory", peaks, "tenth"),
    ):
        row(f"{what}: large / {other}", values["large", "paper"] / values[other, "paper"])


def time_builds(scenes, title, builds):
    """Seconds and peak GB of each (scene, preset). The builds take turns, since times drift."""
    import sph_app as sph

    for preset in ("paper", "auto"):  # fills the cache of compiled kernels
        child(__file__, "--sample", "pines", "--preset", preset, "-o", scenes.scratch / "pines.sph")
    runs = {build: [] for build in builds}
    for name, preset in builds * 3:
        if name != "cycif" or not runs[name, preset]:  # only its memory is a target
            output = scenes.scratch / f"{name}-{preset}.sph"
            runs[name, preset].append(
                child(__file__, scenes.path(name), "--preset", preset, "-o", output)
            )
    table(
        f"{title}, median of 3",
        "Scene",
        "Preset",
        "Seconds",
        "Peak GB",
        *STAGES,
        "Top",
        "AUE",
        "AEV",
    )
    seconds, peaks = {}, {}
    for (name, preset), each in runs.items():
        median = sorted(each, key=lambda run: run[0])[len(each) // 2]
        seconds[name, preset], peaks[name, preset], stages = median
        hierarchy = sph.load_project(scenes.project(name, preset)).hierarchy
        scores = sph.evaluate(hierarchy, scenes.image(name), scenes.truth(name))
        areas = (f"{area:.2f}" if area else "" for area in (scores.aue, scores.aev))
        row(
            name,
            preset,
            *median[:2],
            *(round(stages[s], 1) for s in STAGES),
            hierarchy.counts[-1],
            *areas,
        )
    return seconds, peaks


def build_with_stage_times(arguments):
    from sph_app.cli import build, main
    from sph_app.engine.progress import Progress

    spent, last = Counter(), ["Starting", time.perf_counter()]

    def note(stage, _fraction):
        now = time.perf_counter()
        spent[last[0]] += now - last[1]
        last[:] = stage.split(" ")[0], now

    @contextmanager
    def clock():
        yield Progress(note)
        note("", 1)

    build.progress_bar = clock
    assert main(["build", *arguments]) == 0
    answer(**spent)


if __name__ == "__main__":
    build_with_stage_times(sys.argv[1:])
