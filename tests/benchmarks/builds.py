"""`sph build` from file to saved project, beside the searches of faiss and pynndescent."""

import sys
import time
from collections import Counter
from contextlib import contextmanager

from report import answer, child, row, table, timed

STAGES = ("Preparing", "Finding", "Weighing", "Merging", "Saving")
BUILDS = (
    ("sentinel", "paper"), ("580", "paper"), ("large", "paper"), ("tenth", "paper"),
    ("cycif", "paper"), ("mibi", "auto"), ("sentinel", "auto"), ("580", "auto"),
)  # fmt: skip


def measure(scenes, options):
    import numpy as np
    import searches

    import sph_app as sph

    pines, paper = scenes.image("pines"), sph.Settings.preset("paper")
    for preset in ("paper", "auto"):  # fills the cache of compiled kernels
        child(__file__, "--sample", "pines", "--preset", preset, "-o", scenes.scratch / "pines.sph")
    table(
        "Builds, median of 3", "Scene", "Preset", "Seconds", "Peak GB", *STAGES, "Top", "AUE", "AEV"
    )
    seconds, peaks = {}, {}
    for name, preset in BUILDS:
        output = scenes.scratch / f"{name}-{preset}.sph"
        arguments = (scenes.path(name), "--preset", preset, "-o", output)
        repeats = 1 if name == "cycif" else 3  # only its memory is a target
        runs = sorted((child(__file__, *arguments) for _ in range(repeats)), key=lambda run: run[0])
        seconds[name, preset], peaks[name, preset], stages = runs[repeats // 2]
        hierarchy = sph.load_project(output).hierarchy
        scores = sph.evaluate(hierarchy, scenes.image(name), scenes.truth(name))
        row(
            name,
            preset,
            *runs[repeats // 2][:2],
            *(round(stages[stage], 1) for stage in STAGES),
            hierarchy.counts[-1],
            f"{scores.aue:.2f}" if scores.aue else "",
            f"{scores.aev:.2f}",
        )
    times = [timed(sph.build_hierarchy, pines, paper)[0] for _ in range(4)]
    print(f"\nIndian Pines, build alone: {np.median(times[1:]):.2f} s")

    yardsticks = {} if options.no_peers else searches.measure(scenes)
    table("Ratios", "What", "Ratio")
    for name, yardstick in yardsticks.items():
        row(f"{name} / faiss", seconds[name, "paper"] / yardstick)
    for what, values, first, second in (
        ("time", seconds, ("large", "paper"), ("580", "paper")),
        ("time", seconds, ("large", "paper"), ("tenth", "paper")),
        ("memory", peaks, ("large", "paper"), ("tenth", "paper")),
        ("time", seconds, ("mibi", "auto"), ("sentinel", "paper")),
        ("time", seconds, ("sentinel", "auto"), ("sentinel", "paper")),
        ("time", seconds, ("580", "auto"), ("580", "paper")),
    ):
        row(f"{what}: {' '.join(first)} / {' '.join(second)}", values[first] / values[second])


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
