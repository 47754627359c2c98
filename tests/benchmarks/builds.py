"""`sph build` from launch to saved project, beside the last release in the same run."""

import json
import os
import subprocess
import sys
import time
from itertools import product
from pathlib import Path

import numpy as np
from report import row, table
from scenes import ROOT

CHILD = """
import sys
sys.path.insert(1, {benchmarks!r})
from report import answer
from sph_app.cli import main
assert main(sys.argv[1:]) == 0
answer()
"""
# For each scene: how often it is built, and how often by the release.
RUNS = {
    "sentinel": (5, 5), "large": (1, 0), "mibi": (1, 0), "580": (1, 0), "400 channels": (1, 0),
    "4096 channels": (1, 0), "tenth of a tile": (1, 0), "tile": (1, 1), "24 fields": (5, 5),
    "79 fields": (1, 0),
}  # fmt: skip
GROWTH = (("tile", "tenth of a tile"), ("4096 channels", "400 channels"))


def measure(scenes, _options):
    release = scenes.release()
    warm = scenes.scratch / "warm.sph"  # these fill the caches of compiled kernels
    for tree, level in product((release, ROOT), "02"):
        build(tree, ["--sample", "pines", "--grain-level", level], warm)

    table("Builds", "Scene", "Seconds", "Peak GB", "Estimate GB", "Project MB", "Grain level",
          "Time to the release's", "Peak to the release's")  # fmt: skip
    seconds = {}
    for name, (own, theirs) in RUNS.items():
        arguments, runs = scenes.arguments(name), {ROOT: [], release: []}
        for turn in range(own):  # they take turns, since times drift
            runs[ROOT].append(build(ROOT, arguments, scenes.project_path(name)))
            if turn < theirs:
                runs[release].append(build(release, arguments, scenes.project_path(name, release)))
        now = np.median(runs[ROOT], axis=0)
        ratios = (now / np.median(runs[release], axis=0)).tolist() if theirs else ["", ""]
        seconds[name] = now[0]
        size = round(scenes.project_path(name).stat().st_size / 1e6)
        estimate, level = estimated(scenes, name)
        row(name, *now.tolist(), estimate, size, level, *ratios)
    table("Ratios of times", "Scene", "To", "Ratio")
    for name, other in GROWTH:
        row(name, other, seconds[name] / seconds[other])


def build(tree, arguments, output):
    """Seconds and peak GB."""
    script, started = CHILD.format(benchmarks=str(Path(__file__).parent)), time.perf_counter()
    command = [sys.executable, "-c", script, "build", *arguments, "-o", output]
    printed = subprocess.check_output(command, cwd=tree, env=os.environ | {"PYTHONPATH": str(tree)})
    return time.perf_counter() - started, json.loads(printed.splitlines()[-1])["peak"]


def estimated(scenes, name):
    """The GB that the check before a build expects, with that for reading; and the grain level."""
    from sph_app.engine.memory import build_bytes, grain_level_for
    from sph_app.engine.settings import Settings
    from sph_app.io.reading.survey import survey

    image = scenes.opened(name)
    area = image.shape[0] * image.shape[1]
    pixels = image.area
    held = 0 if not image.pixels.is_quick else survey(scenes.path(name)).memory_needed()
    needed = build_bytes(pixels, image.channel_count, Settings(), area, image)
    return (held + needed) / 1e9, grain_level_for(pixels, image.channel_count, Settings())
